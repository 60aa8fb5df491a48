//! Writes a record without nested values in one step. The bytes are those that rkyv's serializer would give.

use bytemuck::cast_slice;

use super::{MAX_RECORD_BYTES, Value};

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
fn cell<'a>(value: &'a Option<Value<'_>>) -> Option<(u8, Content<'a>)> {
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
    (u64::from(to.wrapping_sub(from) as u32) | (len as u64) << 32).to_le_bytes()
}

/// The record of these values, written into `bytes`; `None` if one is nested or wide, or the record is too large.
#[inline]
pub(crate) fn archive<'b>(values: &[Option<Value<'_>>], bytes: &'b mut Vec<u8>) -> Option<&'b [u8]> {
    let mut outside = 0;
    for value in values {
        if let (_, Content::Outside(data, width)) = cell(value)? {
            outside = aligned(outside, width) + data.len();
        }
    }
    let cells = aligned(outside, 4);
    let root = cells + CELL_BYTES * values.len();
    if root + POINTER_BYTES > MAX_RECORD_BYTES {
        return None;
    }
    bytes.clear();
    bytes.resize(root + POINTER_BYTES, 0);
    let mut free = 0;
    for (value, at) in values.iter().zip((cells..).step_by(CELL_BYTES)) {
        let (tag, content) = cell(value)?;
        bytes[at] = tag;
        match content {
            Content::Inline(bits) => bytes[at + 1..at + 9].copy_from_slice(&bits.to_le_bytes()),
            Content::Outside(data, width) => {
                let start = aligned(free, width);
                free = start + data.len();
                bytes[start..free].copy_from_slice(data);
                let len = data.len() >> width.trailing_zeros();
                bytes[at + 4..at + CELL_BYTES].copy_from_slice(&pointer(at + 4, start, len));
            }
        }
    }
    bytes[root..].copy_from_slice(&pointer(root, cells, values.len()));
    Some(bytes)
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
            assert_eq!(archive(&values, &mut vec![9; 3]), Archiver::default().archive(&cells.collect()), "{values:?}");
        }
    }
    assert_eq!(archive(&[Some(u64::MAX.into())], &mut Vec::new()), None);
}
