//! An object as the hub has it, and how an op merges into it. These records are part of the format.

use std::collections::BTreeMap;

use nearbox::__sync::{Action, Edit};
use nearbox_sync::protocol::ByteBuf;
use serde::{Deserialize, Serialize};

use super::keys::ObjectId;

/// The bytes of a null.
pub(super) const NULL: &[u8] = &[0];
/// The session that stands for no device, so that every device is sent the change.
const HUB: u64 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Life {
    /// Edits to it have come, and its creation has not. That happens after the hub was restored, or has forgotten its removal.
    Unknown,
    Live,
    Removed,
    /// The transaction that created it was rejected.
    Rejected,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Object {
    pub entity: u32,
    pub id: [u8; 16],
    pub life: Life,
    /// The stamp of its last creation by identity. An older removal was meant for an earlier object.
    revived: u64,
    /// When all of it last had to be sent.
    pub whole: Change,
    pub fields: BTreeMap<u32, Field>,
}

/// A device whose version is before this one needs the change, unless it is the session that has made it.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Change {
    pub version: u64,
    pub session: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Field {
    pub value: Cell,
    /// An element that was taken out stays for a while, so that an older edit does not bring it back.
    pub elements: BTreeMap<ByteBuf, Cell>,
    pub change: Change,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Cell {
    pub bytes: Option<ByteBuf>,
    stamp: u64,
}

/// Who makes an edit, and when.
#[derive(Clone, Copy)]
pub(super) struct Author {
    pub stamp: u64,
    pub change: Change,
}

impl Change {
    pub fn by_hub(self) -> Change {
        Change { session: HUB, ..self }
    }

    /// Whether a device needs it that has the version `since`, and need not be sent what `own_session` has made.
    pub fn is_news(self, since: u64, own_session: Option<u64>) -> bool {
        self.version > since && (self.session == HUB || Some(self.session) != own_session)
    }
}

impl Cell {
    /// Of two edits with one stamp, the one that comes later wins. Returns whether this one has.
    fn write(&mut self, bytes: Option<&[u8]>, stamp: u64) -> bool {
        let wins = stamp >= self.stamp;
        if wins {
            *self = Cell { bytes: bytes.map(ByteBuf::from), stamp };
        }
        wins
    }
}

impl Field {
    pub fn present_elements(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let is_null = self.value.bytes.as_ref().is_some_and(|bytes| **bytes == NULL);
        let elements = self.elements.iter().filter(move |_| !is_null);
        elements.filter_map(|(element, cell)| Some((&element[..], &cell.bytes.as_ref()?[..])))
    }

    /// The edits that give a device the field as it is.
    pub fn edits(&self, position: u32) -> impl Iterator<Item = Edit<'_>> {
        let whole = Edit { field: position, element: None, value: self.value.bytes.as_ref().map(|bytes| &bytes[..]) };
        let element = move |(element, value)| Edit { field: position, element: Some(element), value: Some(value) };
        [whole].into_iter().chain(self.present_elements().map(element))
    }
}

impl Object {
    pub fn unknown((entity, id): ObjectId) -> Object {
        Object {
            entity,
            id: id.to_le_bytes(),
            life: Life::Unknown,
            revived: 0,
            whole: Change::default(),
            fields: BTreeMap::new(),
        }
    }

    pub fn key(&self) -> ObjectId {
        (self.entity, u128::from_le_bytes(self.id))
    }

    pub fn is_live(&self) -> bool {
        self.life == Life::Live
    }

    pub fn remove(&mut self) {
        self.life = Life::Removed;
        self.fields.clear();
    }

    /// `edits` name the hub's fields, each with whether that merges by element. `is_new` says that the hub has had no record of
    /// the object, so that its author has it just as it will be.
    pub fn merge(&mut self, action: Action, edits: &[(Edit<'_>, bool)], author: Author, is_new: bool) {
        if action == Action::Fill {
            return self.merge(Action::Patch, edits, Author { stamp: 0, ..author }, is_new);
        }
        let creates = matches!(action, Action::Create | Action::Revive);
        match (action, self.life) {
            (Action::Remove, _) if author.stamp >= self.revived => return self.remove(),
            (Action::Remove | Action::Unknown, _) => return self.whole = author.change.by_hub(),
            // A removal beats an edit.
            (Action::Create | Action::Patch, Life::Removed) | (Action::Patch, Life::Rejected) => return,
            _ => {}
        }
        if creates {
            self.life = Life::Live;
            self.whole = if is_new { author.change } else { author.change.by_hub() };
        }
        if action == Action::Revive {
            self.revived = self.revived.max(author.stamp);
        }
        for (edit, has_elements) in edits {
            let field = self.fields.entry(edit.field).or_default();
            let cell = match edit.element {
                Some(element) => field.elements.entry(ByteBuf::from(element)).or_default(),
                None => &mut field.value,
            };
            let is_as_sent = cell.write(edit.value, author.stamp) && (!has_elements || (creates && is_new));
            field.change = if is_as_sent { author.change } else { author.change.by_hub() };
        }
    }

    /// Has what an op would have changed sent again as it is, so that the op's device gives up its own values.
    pub fn resend(&mut self, action: Action, fields: impl Iterator<Item = u32>, change: Change) {
        if !matches!(action, Action::Patch | Action::Fill) {
            self.whole = change.by_hub();
        } else if self.is_live() {
            fields.for_each(|field| self.fields.entry(field).or_default().change = change.by_hub());
        }
    }

    pub fn forget_elements_removed_before(&mut self, stamp: u64) {
        for field in self.fields.values_mut() {
            field.elements.retain(|_, cell| cell.bytes.is_some() || cell.stamp >= stamp);
        }
    }
}
