//! Writes a record without nested values in one step. The bytes are those that rkyv's serializer would give.

use bytemuck::cast_slice;

use super::{MAX_RECORD_BYTES, Value};
use crate::narrow::low_half;

const CELL_BYTES: usize = 12;
const POINTER_BYTES: usize = 8;

/// What a cell holds after its tag.
enum Content<'a> {
    Inline(u64),
    /// Bytes that the cell points to, and the size of one element, which is also their alignment.
    Outside(&'a [u8], usize),
}

/// The tag and content of a value's cell; `None` if it has to go through the serializer.
#[inline(always)]
fn cell<'a>(value: Option<&'a Value<'_>>) -> Option<(u8, Content<'a>)> {
    let integer = |number: i128| Some((3, Content::Inline(i64::try_from(number).ok()? as u64)));
    match value {
        None => Some((0, Content::Inline(0))),
        Some(Value::Null) => Some((1, Content::Inline(0))),
        Some(Value::Bool(flag)) => Some((2, Content::Inline((*flag).into()))),
        Some(Value::Int(number)) => integer(*number),
        Some(Value::Timestamp(instant)) => integer(instant.unix_nanos()),
        Some(Value::Float(number)) => Some((5, Content::Inline(number.to_bits()))),
        Some(Value::Text(text)) => Some((6, Content::Outside(text.as_bytes(), 1))),
        Some(Value::Bytes(bytes)) => Some((7, Content::Outside(bytes, 1))),
        Some(Value::I32s(list)) => Some((8, Content::Outside(cast_slice(list), 4))),
        Some(Value::F32s(list)) => Some((9, Content::Outside(cast_slice(list), 4))),
        _ => None,
    }
}

#[inline(always)]
fn aligned(offset: usize, alignment: usize) -> usize {
    (offset + alignment - 1) & !(alignment - 1)
}

/// A relative pointer at `from` to `len` elements at `to`.
#[inline(always)]
fn pointer(from: usize, to: usize, len: usize) -> [u8; POINTER_BYTES] {
    (u64::from(low_half(to.wrapping_sub(from) as u64)) | (len as u64) << 32).to_le_bytes()
}

/// Adds up the length of a record, value by value.
#[derive(Default)]
pub(crate) struct Sizer {
    outside: usize,
    cells: usize,
}

impl Sizer {
    /// `None` if the value is nested or wide.
    #[inline(always)]
    pub fn add(&mut self, value: Option<&Value<'_>>) -> Option<()> {
        if let (_, Content::Outside(data, width)) = cell(value)? {
            self.outside = aligned(self.outside, width) + data.len();
        }
        self.cells += 1;
        Some(())
    }

    /// `None` if the record is too large.
    #[inline(always)]
    pub fn bytes(&self) -> Option<usize> {
        let bytes = aligned(self.outside, 4) + CELL_BYTES * self.cells + POINTER_BYTES;
        (bytes <= MAX_RECORD_BYTES).then_some(bytes)
    }
}

/// Writes the values that a [`Sizer`] has taken, over as many zeros as that has asked for.
pub(crate) struct Filler<'b> {
    bytes: &'b mut [u8],
    /// Where the next cell goes, and the next bytes that a cell points to.
    next_cell: usize,
    free: usize,
}

impl<'b> Filler<'b> {
    #[inline(always)]
    pub fn new(bytes: &'b mut [u8], cells: usize) -> Filler<'b> {
        let root = bytes.len() - POINTER_BYTES;
        let next_cell = root - CELL_BYTES * cells;
        bytes[root..].copy_from_slice(&pointer(root, next_cell, cells));
        Filler { bytes, next_cell, free: 0 }
    }

    #[inline(always)]
    pub fn add(&mut self, value: Option<&Value<'_>>) {
        let Some((tag, content)) = cell(value) else { return };
        let (outside, cells) = self.bytes.split_at_mut(self.next_cell);
        let place = &mut cells[..CELL_BYTES];
        place[0] = tag;
        match content {
            Content::Inline(bits) => place[1..9].copy_from_slice(&bits.to_le_bytes()),
            Content::Outside(data, width) => {
                let start = aligned(self.free, width);
                self.free = start + data.len();
                outside[start..self.free].copy_from_slice(data);
                place[4..].copy_from_slice(&pointer(self.next_cell + 4, start, data.len() >> width.trailing_zeros()));
            }
        }
        self.next_cell += CELL_BYTES;
    }
}

/// The length of the record of these values; `None` if they have to go through the serializer.
#[inline]
pub(crate) fn size(values: &[Option<Value<'_>>]) -> Option<usize> {
    let mut sizer = Sizer::default();
    values.iter().try_for_each(|value| sizer.add(value.as_ref()))?;
    sizer.bytes()
}

/// Writes their record over that many zeros.
#[inline]
pub(crate) fn write(values: &[Option<Value<'_>>], bytes: &mut [u8]) {
    let mut filler = Filler::new(bytes, values.len());
    values.iter().for_each(|value| filler.add(value.as_ref()));
}

#[test]
fn every_short_record_equals_that_of_rkyv() {
    use super::record::{Archiver, Cell};
    use super::{Kind, Timestamp};

    let instant = Timestamp::from_unix_nanos(-5);
    let scalars = [Value::Null, true.into(), (-2).into(), i64::MAX.into(), instant.into(), 0.1.into()];
    let lists = ["".into(), "héllo!".into(), vec![7_u8].into(), vec![-1, 2].into(), Vec::<f32>::new().into()];
    let choices: Vec<_> =
        scalars.into_iter().chain(lists).chain([vec![0.5_f32].into()]).map(Some).chain([None]).collect();
    for count in 0..4 {
        for code in 0..choices.len().pow(count) {
            let choose = |at| choices[code / choices.len().pow(at) % choices.len()].clone();
            let values: Vec<Option<Value<'_>>> = (0..count).map(choose).collect();
            let cells = values.iter().map(|value| value.as_ref().map_or(Cell::Absent, |it| Cell::new(it, &Kind::Bool)));
            let mut bytes = vec![0; size(&values).expect("no value is nested")];
            write(&values, &mut bytes);
            assert_eq!(Some(&bytes[..]), Archiver::default().archive(&cells.collect()), "{values:?}");
        }
    }
    assert_eq!(size(&[Some(u64::MAX.into())]), None);
}
