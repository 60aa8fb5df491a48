//! Frames, which hold a transaction, and the entries inside them.

use bytemuck::{Pod, Zeroable, bytes_of};

use super::{Position, StoreId, checksum, placed_checksum};
use crate::narrow::{bounded, index, low_half};

pub(crate) const FRAME_HEADER_BYTES: usize = size_of::<FrameHeader>();
pub(crate) const ENTRY_HEADER_BYTES: usize = size_of::<EntryHeader>();

/// Entries written ahead of their commit, so that a transaction need not fit in memory.
const PART: [u8; 4] = *b"PART";
/// The last entries of a transaction. It commits them and the parts that share its `start`.
const COMMIT: [u8; 4] = *b"DONE";

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct FrameHeader {
    check: u32,
    kind: [u8; 4],
    payload_bytes: u64,
    payload_check: u64,
    /// Where the transaction began.
    start: u64,
    /// How far the log was durable when this frame was written.
    synced: u64,
}

impl FrameHeader {
    /// A header that has yet to get its checksums.
    pub fn new(payload_bytes: usize, commits: bool, start: Position, synced: Position) -> FrameHeader {
        let kind = if commits { COMMIT } else { PART };
        FrameHeader { kind, payload_bytes: payload_bytes as u64, start: start.0, synced: synced.0, ..Self::zeroed() }
    }

    /// Writes the header, with its checksums, at the start of a frame that goes to the log at `at`.
    pub fn write_into(mut self, frame: &mut [u8], store: StoreId, at: Position) {
        let (room, payload) = frame.split_at_mut(FRAME_HEADER_BYTES);
        self.payload_check = checksum(payload);
        self.check = placed_checksum(&bytes_of(&self)[4..], store, at.0);
        room.copy_from_slice(bytes_of(&self));
    }

    pub fn without_checksums(self) -> FrameHeader {
        FrameHeader { check: 0, payload_check: 0, ..self }
    }

    pub fn has_known_kind(&self) -> bool {
        [PART, COMMIT].contains(&self.kind)
    }

    /// Whether this is a header that was written at `at`, in a segment of `capacity` bytes.
    pub fn is_sound(&self, store: StoreId, at: Position, capacity: usize) -> bool {
        self.has_known_kind()
            && self.check == placed_checksum(&bytes_of(self)[4..], store, at.0)
            && self.payload_bytes.is_multiple_of(8)
            && self.payload_bytes <= capacity as u64
    }

    pub fn vouches_for(&self, payload: &[u8]) -> bool {
        checksum(payload) == self.payload_check
    }

    pub fn frame_bytes(&self) -> usize {
        FRAME_HEADER_BYTES.saturating_add(index(self.payload_bytes))
    }

    pub fn commits(&self) -> bool {
        self.kind == COMMIT
    }

    pub fn start(&self) -> Position {
        Position(self.start)
    }

    pub fn synced(&self) -> Position {
        Position(self.synced)
    }
}

/// What an entry does. The numbers are part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// The body is the object's record.
    Put = 1,
    Remove = 2,
    /// Removes every object of the entity.
    Clear = 3,
    /// The body is the catalog.
    Catalog = 4,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct EntryHeader {
    check: u32,
    body_check: u32,
    pub id: u64,
    body_bytes: u32,
    entity: u16,
    action: u16,
}

impl EntryHeader {
    /// A header that [`seal_entries`] has yet to give its checksums. An encrypted entry never gets them.
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "a schema has fewer entities")]
    pub fn unsealed(action: Action, entity: usize, id: u64, body_bytes: usize) -> EntryHeader {
        let body_bytes = bounded(body_bytes);
        let entity = entity as u16;
        let action = action as u16;
        EntryHeader { check: 0, body_check: 0, id, body_bytes, entity, action }
    }

    /// Whether this is a header that was written at `at`.
    #[inline]
    pub fn is_sound(&self, store: StoreId, at: Position) -> bool {
        self.check == placed_checksum(&bytes_of(self)[4..], store, at.0)
    }

    #[inline]
    pub fn body_bytes(&self) -> usize {
        self.body_bytes as usize
    }

    #[inline]
    pub fn vouches_for(&self, body: &[u8]) -> bool {
        self.body_check == low_half(checksum(body))
    }

    #[inline]
    pub fn action(&self) -> Option<Action> {
        [Action::Put, Action::Remove, Action::Clear, Action::Catalog]
            .get(usize::from(self.action).wrapping_sub(1))
            .copied()
    }

    #[inline]
    pub fn entity(&self) -> usize {
        self.entity.into()
    }

    #[inline]
    pub fn puts(&self, entity: usize, id: u64) -> bool {
        (self.id, self.entity(), self.action()) == (id, entity, Some(Action::Put))
    }

    /// The whole entry, with its padding. A length that no body has is cut, so that sums of it fit in 32 bits.
    #[inline]
    pub fn entry_bytes(&self) -> usize {
        entry_bytes(self.body_bytes().min(1 << 30))
    }
}

#[inline]
pub(crate) fn entry_bytes(body_bytes: usize) -> usize {
    ENTRY_HEADER_BYTES + body_bytes.next_multiple_of(8)
}

/// Fills in the checksums of the entries in `payload`, which goes to the log at `at`. Bodies and headers get a pass
/// each, because hashing bytes that have only just been written stalls the processor.
pub(super) fn seal_entries(payload: &mut [u8], store: StoreId, at: Position) {
    fn each(payload: &mut [u8], seal: impl Fn(usize, &mut [u8; ENTRY_HEADER_BYTES], &[u8])) {
        let mut offset = 0;
        while let Some((header, rest)) = payload[offset..].split_first_chunk_mut() {
            let body_bytes = bytemuck::cast::<[u8; ENTRY_HEADER_BYTES], EntryHeader>(*header).body_bytes as usize;
            seal(offset, header, &rest[..body_bytes]);
            offset += entry_bytes(body_bytes);
        }
    }
    each(payload, |_, header, body| header[4..8].copy_from_slice(&low_half(checksum(body)).to_le_bytes()));
    each(payload, |offset, header, _| {
        let check = placed_checksum(&header[4..], store, at.after(offset).0);
        header[..4].copy_from_slice(&check.to_le_bytes());
    });
}
