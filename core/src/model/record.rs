//! The record: an rkyv archive of cells, one per field, at the field's stable position.
//!
//! Cells say little about types. The schema gives them their meaning, which lets a type widen without a rewrite.

use std::num::NonZeroUsize;

use bytemuck::cast_slice;
use rkyv::rancor::Failure;
use rkyv::ser::allocator::Arena;
use rkyv::util::AlignedVec;
use rkyv::validation::Validator;
use rkyv::validation::archive::ArchiveValidator;
use rkyv::vec::ArchivedVec;
use rkyv::with::InlineAsBox;

use super::{FieldSchema, Kind, MAX_NESTING, Value, names};

/// The variants and their order are part of the format. Numbers are byte arrays to keep a cell at 12 bytes.
#[derive(Clone, rkyv::Archive, rkyv::Serialize)]
#[rkyv(serialize_bounds(__S: rkyv::ser::Writer + rkyv::ser::Allocator, __S::Error: rkyv::rancor::Source))]
#[rkyv(bytecheck(bounds(__C: rkyv::validation::ArchiveContext, __C::Error: rkyv::rancor::Source)))]
pub(crate) enum Cell<'a> {
    /// The object was stored without this field, which reads as its default.
    Absent,
    Null,
    Bool(bool),
    Int([u8; 8]),
    /// An integer beyond 64 signed bits: 16 bytes, then 1 if they are unsigned.
    Wide(Box<[u8; 17]>),
    Float([u8; 8]),
    Text(#[rkyv(with = InlineAsBox)] &'a str),
    Bytes(#[rkyv(with = InlineAsBox)] &'a [u8]),
    I32s(#[rkyv(with = InlineAsBox)] &'a [Word]),
    F32s(#[rkyv(with = InlineAsBox)] &'a [Word]),
    List(#[rkyv(omit_bounds)] Vec<Cell<'a>>),
    /// Keys and values in turn.
    Map(#[rkyv(omit_bounds)] Vec<Cell<'a>>),
    Struct(#[rkyv(omit_bounds)] Vec<Cell<'a>>),
}

/// An aligned little-endian `i32` or `f32`, which bytemuck lends as the native type.
#[derive(
    Clone,
    Copy,
    PartialEq,
    bytemuck::Pod,
    bytemuck::Zeroable,
    rkyv::Archive,
    rkyv::Serialize,
    rkyv::Portable,
    rkyv::bytecheck::CheckBytes,
)]
#[rkyv(as = Self)]
#[bytecheck(crate = rkyv::bytecheck)]
#[repr(C, align(4))]
pub(crate) struct Word([u8; 4]);

/// A cell as it lies in the log.
pub(crate) type Stored = ArchivedCell<'static>;
pub(crate) type StoredRecord = ArchivedVec<Stored>;

/// Validates a record's bytes, which must be aligned to 4.
pub(crate) fn validate(bytes: &[u8]) -> Option<&StoredRecord> {
    let depth = NonZeroUsize::new(2 * MAX_NESTING + 8);
    let mut validator = Validator::new(ArchiveValidator::with_max_depth(bytes, depth), ());
    rkyv::api::access_with_context::<StoredRecord, _, Failure>(bytes, &mut validator).ok()
}

/// Reusable buffers for writing records.
#[derive(Default)]
pub(crate) struct Archiver {
    bytes: AlignedVec<16>,
    arena: Arena,
}

impl Archiver {
    /// `None` if the record is too large for rkyv's 32-bit offsets.
    pub fn archive(&mut self, cells: &Vec<Cell<'_>>) -> Option<&[u8]> {
        self.bytes.clear();
        let mut serializer = rkyv::ser::Serializer::new(&mut self.bytes, self.arena.acquire(), ());
        rkyv::api::serialize_using::<_, Failure>(cells, &mut serializer).ok()?;
        Some(&self.bytes)
    }
}

/// An upper bound on the bytes that these cells take in a record.
pub(crate) fn size_bound(cells: &[Cell<'_>]) -> usize {
    const CELL_AND_PADDING: usize = size_of::<Stored>() + 3;
    let outside = |cell: &Cell<'_>| match cell {
        Cell::Wide(bytes) => bytes.len(),
        Cell::Text(text) => text.len(),
        Cell::Bytes(bytes) => bytes.len(),
        Cell::I32s(list) => size_of_val(*list),
        Cell::F32s(list) => size_of_val(*list),
        Cell::List(cells) | Cell::Map(cells) | Cell::Struct(cells) => size_bound(cells),
        _ => 0,
    };
    cells.iter().map(|cell| CELL_AND_PADDING + outside(cell)).sum()
}

impl<'a> Cell<'a> {
    /// The cell for a value that conforms to `kind`. Fields that an embedded struct leaves out are absent.
    #[inline]
    pub fn new(value: &'a Value<'_>, kind: &Kind) -> Cell<'a> {
        match value {
            Value::Null => Cell::Null,
            Value::Bool(flag) => Cell::Bool(*flag),
            Value::Int(number) => Cell::integer(*number),
            Value::UInt(number) => Cell::wide(*number, true),
            Value::Float(number) => Cell::Float(number.to_le_bytes()),
            Value::Text(text) => Cell::Text(text),
            Value::Bytes(bytes) => Cell::Bytes(bytes),
            Value::Timestamp(instant) => Cell::integer(instant.unix_nanos()),
            Value::Duration(length) => Cell::integer(length.as_nanos() as i128),
            Value::I32s(list) => Cell::I32s(cast_slice(list)),
            Value::F32s(list) => Cell::F32s(cast_slice(list)),
            nested => Cell::nested(nested, kind.required()),
        }
    }

    #[inline]
    fn integer(number: i128) -> Cell<'a> {
        i64::try_from(number).map_or_else(|_| Cell::wide(number as u128, false), |small| Cell::Int(small.to_le_bytes()))
    }

    fn wide(bits: u128, unsigned: bool) -> Cell<'a> {
        let mut bytes = Box::new([u8::from(unsigned); 17]);
        bytes[..16].copy_from_slice(&bits.to_le_bytes());
        Cell::Wide(bytes)
    }

    #[inline(never)]
    fn nested(value: &'a Value<'_>, kind: &Kind) -> Cell<'a> {
        let inner = kind.contents();
        match (value, kind) {
            (Value::List(items), Kind::List(_) | Kind::Set(_) | Kind::Any) => {
                Cell::List(items.iter().map(|item| Cell::new(item, inner)).collect())
            }
            (Value::Map(entries), Kind::Map(_) | Kind::Any) => {
                Cell::Map(entries.iter().flat_map(|(key, value)| [Cell::Text(key), Cell::new(value, inner)]).collect())
            }
            (Value::Map(entries), Kind::Struct(fields) | Kind::Union(fields)) => {
                // The other variants of a union are null, so that they inherit nothing.
                let unset = |_| if matches!(kind, Kind::Union(_)) { Cell::Null } else { Cell::Absent };
                let mut cells: Vec<Cell<'a>> = fields.iter().map(unset).collect();
                for (name, value) in entries {
                    if let Some(at) = names::position_of(fields, name) {
                        cells[at] = Cell::new(value, &fields[at].kind);
                    }
                }
                Cell::Struct(cells)
            }
            _ => Cell::Absent,
        }
    }

    /// The stored cell again, without the fields that have been dropped from `kind`.
    pub fn copy(stored: &'a Stored, kind: &Kind) -> Cell<'a> {
        match (stored, kind.required()) {
            (Stored::Null, _) => Cell::Null,
            (Stored::Bool(flag), _) => Cell::Bool(*flag),
            (Stored::Int(bytes), _) => Cell::Int(*bytes),
            (Stored::Wide(bytes), _) => Cell::Wide(Box::new(**bytes)),
            (Stored::Float(bytes), _) => Cell::Float(*bytes),
            (Stored::Text(text), _) => Cell::Text(text),
            (Stored::Bytes(bytes), _) => Cell::Bytes(bytes),
            (Stored::I32s(list), _) => Cell::I32s(list),
            (Stored::F32s(list), _) => Cell::F32s(list),
            (Stored::List(cells), Kind::List(_) | Kind::Set(_) | Kind::Any) => {
                Cell::List(cells.iter().map(|cell| Cell::copy(cell, kind.contents())).collect())
            }
            (Stored::Map(cells), Kind::Map(_) | Kind::Any) => {
                Cell::Map(cells.iter().map(|cell| Cell::copy(cell, kind.contents())).collect())
            }
            (Stored::Struct(cells), kind) => Cell::Struct(copy_fields(cells, kind.members())),
            _ => Cell::Absent,
        }
    }
}

pub(crate) fn copy_fields<'a>(cells: &'a [Stored], fields: &[FieldSchema]) -> Vec<Cell<'a>> {
    let copy = |(cell, field): (&'a Stored, &FieldSchema)| {
        if field.dropped { Cell::Absent } else { Cell::copy(cell, &field.kind) }
    };
    cells.iter().zip(fields).map(copy).collect()
}
