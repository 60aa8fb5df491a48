//! What a transaction does to each object, and the parts in which it is kept and sent.

use crate::model::codec::{Decoder, Encoder};

const HAS_ELEMENT: u8 = 1;
const HAS_VALUE: u8 = 2;
const IS_LAST: u8 = 1;
const IS_STUB: u8 = 2;

/// The numbers are part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// The edits are the whole object.
    Create = 0,
    /// The same for an object whose global id comes from its identity, and so may have been in use before.
    Revive = 1,
    /// The edits are the fields that have changed.
    Patch = 2,
    /// The object is gone.
    Remove = 3,
    /// Only from a hub: it has heard of edits to the object, but not of its creation.
    Unknown = 4,
    /// Only from a device: a migration hook's values for fields that the object lacked. They lose against any edit, because
    /// another device may have been upgraded long before.
    Fill = 5,
}

/// A new value for a field, or for one element of a field that merges by element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edit<'a> {
    /// The field's position in the device's schema.
    pub field: u32,
    /// The bytes of a set's element, or the text of a map's key or of a member's name.
    pub element: Option<&'a [u8]>,
    /// `None` takes an element out, or says that the object lacks the field.
    pub value: Option<&'a [u8]>,
}

/// What happens to one object.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Op<'a> {
    /// The entity's position in the device's schema.
    pub entity: u32,
    /// The object's global id.
    pub id: u128,
    /// What happens.
    pub action: Action,
    /// Of two edits to the same place, the later counts.
    pub edits: Vec<Edit<'a>>,
}

impl<'a> Op<'a> {
    /// `None` unless the bytes are a row of whole ops. Their values are not looked at.
    pub fn read_all(bytes: &'a [u8]) -> Option<Vec<Op<'a>>> {
        let input = &mut Decoder(bytes);
        let mut ops = Vec::new();
        while !input.0.is_empty() {
            ops.push(Op::read(input)?);
        }
        Some(ops)
    }

    fn read(input: &mut Decoder<'a>) -> Option<Op<'a>> {
        const ACTIONS: [Action; 6] =
            [Action::Create, Action::Revive, Action::Patch, Action::Remove, Action::Unknown, Action::Fill];
        let entity = input.number()?;
        let id = u128::from_le_bytes(input.array()?);
        let action = *ACTIONS.get(input.number::<usize>()?)?;
        let mut edits = Vec::new();
        while let Some(field) = input.number::<u32>()?.checked_sub(1) {
            let flags = input.number::<u8>().filter(|&flags| flags <= HAS_ELEMENT | HAS_VALUE)?;
            let element = if flags & HAS_ELEMENT != 0 { Some(input.bytes()?) } else { None };
            let value = if flags & HAS_VALUE != 0 { Some(input.bytes()?) } else { None };
            edits.push(Edit { field, element, value });
        }
        Some(Op { entity, id, action, edits })
    }
}

/// Writes a row of ops.
#[derive(Default)]
pub struct OpWriter(Encoder);

impl OpWriter {
    /// Starts an op, which its edits and [`OpWriter::end`] must follow.
    pub fn begin(&mut self, entity: u32, id: u128, action: Action) {
        self.0.number(entity.into()).0.extend(id.to_le_bytes());
        self.0.number(action as u64);
    }

    /// Adds an edit to the op.
    pub fn edit(&mut self, edit: Edit<'_>) {
        let flags = edit.element.map_or(0, |_| HAS_ELEMENT) | edit.value.map_or(0, |_| HAS_VALUE);
        self.0.number(u64::from(edit.field) + 1).number(flags.into());
        for bytes in [edit.element, edit.value].into_iter().flatten() {
            self.0.bytes(bytes);
        }
    }

    /// Ends the op.
    pub fn end(&mut self) {
        self.0.number(0);
    }

    /// What has been written.
    pub fn bytes(&self) -> &[u8] {
        &self.0.0
    }

    /// Forgets all but the first `len` bytes.
    pub fn truncate(&mut self, len: usize) {
        self.0.0.truncate(len);
    }
}

/// Some ops of one transaction. Its id in the outbox is `number + index`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Part<'a> {
    /// Drawn at random each time that the store is opened, so that a copy of the folder never repeats a transaction's name.
    pub session: u128,
    /// Names the transaction within its session, and rises.
    pub number: u64,
    /// Counts the transaction's parts from 0.
    pub index: u64,
    /// Whether it ends the transaction.
    pub is_last: bool,
    /// Whether the values have been left out, because they are too large or the hub has them.
    pub is_stub: bool,
    /// The transaction's hybrid logical clock: milliseconds since 1970, above a 16-bit counter.
    pub stamp: u64,
    /// For [`Op::read_all`].
    pub ops: &'a [u8],
}

impl<'a> Part<'a> {
    /// The part as it is stored and sent.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Encoder(Vec::with_capacity(self.ops.len() + 48));
        out.0.extend(self.session.to_le_bytes());
        let flags = if self.is_last { IS_LAST } else { 0 } | if self.is_stub { IS_STUB } else { 0 };
        out.number(self.number).number(self.index).number(flags.into()).number(self.stamp).0.extend(self.ops);
        out.0
    }

    /// The ops are not looked at.
    pub fn from_bytes(bytes: &'a [u8]) -> Option<Part<'a>> {
        let input = &mut Decoder(bytes);
        let session = u128::from_le_bytes(input.array()?);
        // Half of the range leaves room to add the two, and one more.
        let number = input.number::<i64>()?.cast_unsigned();
        let index = input.number::<u32>()?.into();
        let flags: u8 = input.number()?;
        let stamp = input.number()?;
        let (is_last, is_stub) = (flags & IS_LAST != 0, flags & IS_STUB != 0);
        Some(Part { session, number, index, is_last, is_stub, stamp, ops: input.0 })
    }
}
