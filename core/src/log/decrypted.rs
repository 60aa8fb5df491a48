//! Reads the records of an encrypted segment through its arena.

use super::Segment;
use super::envelope::Scratch;
use super::frame::{ENTRY_HEADER_BYTES, EntryHeader};
use crate::disk::Arena;
use crate::error::{Error, Result};
use crate::model::record::{Stored, StoredRecord};

/// The cells of the object's record at `offset`, if the arena has them.
#[inline]
#[allow(unsafe_code)]
pub(super) fn kept(arena: &Arena, offset: usize, entity: usize, id: u64) -> Option<&[Stored]> {
    if !arena.has_piece_at(offset) {
        return None;
    }
    let header: EntryHeader = bytemuck::pod_read_unaligned(arena.get(offset, ENTRY_HEADER_BYTES)?);
    let entry = arena.get(offset, ENTRY_HEADER_BYTES + header.body_bytes())?;
    // SAFETY: each piece is an entry whose body has passed rkyv's validation, in `keep`.
    let cells = unsafe { rkyv::access_unchecked::<StoredRecord>(&entry[ENTRY_HEADER_BYTES..]) };
    ((header.id, header.entity()) == (id, entity)).then_some(cells)
}

/// Decrypts and checks the record, and adds it to the arena.
pub(super) fn keep<'a>(
    segment: &Segment,
    arena: &'a Arena,
    offset: usize,
    entity: usize,
    id: u64,
) -> Result<&'a [Stored]> {
    let mut entry = Scratch::new();
    segment.checked_record(offset, entity, id, &mut entry)?;
    arena.add(offset, &entry).map_err(|cause| Error::no_address_space(&segment.path, cause))?;
    kept(arena, offset, entity, id).ok_or_else(|| segment.damaged(offset, "the file has changed while it was open"))
}
