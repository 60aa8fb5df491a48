//! How a frame is encrypted: each entry by itself, behind an envelope, and a trailer that vouches for the whole.
//!
//! A record can then be read without its frame. The frame's checksum is of the encrypted bytes, so telling a torn tail
//! from a whole frame needs no key.

use bytemuck::{Pod, Zeroable, bytes_of};
use rkyv::util::AlignedVec;

use super::frame::{ENTRY_HEADER_BYTES, EntryHeader, FRAME_HEADER_BYTES, FrameHeader};
use super::{Position, StoreId, placed_checksum};
use crate::crypto::{Aead, Nonce, Tag, fill_random};
use crate::error::Result;
use crate::narrow::{bounded, low_half};

pub(crate) const ENVELOPE_BYTES: usize = size_of::<Envelope>();
pub(crate) const TRAILER_BYTES: usize = size_of::<Trailer>();

/// Room for one decrypted entry.
pub(crate) type Scratch = AlignedVec<16>;

/// Drawn from the operating system for each frame. A position alone would not do for a nonce: it comes again after a
/// power cut or a rollback, and in every backup.
type Random = [u8; 12];

fn nonce(random: Random, at: Position) -> Nonce {
    let mut nonce = random;
    nonce.iter_mut().zip(low_half(at.0).to_le_bytes()).for_each(|(byte, offset)| *byte ^= offset);
    nonce
}

/// Stands just before its entry, and goes by the entry's position.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Envelope {
    /// Lets salvage find the next entry without trying to decrypt at every word.
    check: u32,
    entry_bytes: u32,
    random: Random,
    zero: u32,
    tag: Tag,
}

impl Envelope {
    fn fields(&self) -> &[u8] {
        &bytes_of(self)[4..std::mem::offset_of!(Envelope, tag)]
    }

    fn associated(&self, at: Position) -> [u8; 28] {
        let mut associated = [0; 28];
        associated[..8].copy_from_slice(&at.0.to_le_bytes());
        associated[8..].copy_from_slice(self.fields());
        associated
    }

    pub fn is_sound(&self, store: StoreId, at: Position) -> bool {
        self.check == placed_checksum(self.fields(), store, at.0) && self.entry_bytes().is_multiple_of(8)
    }

    pub fn entry_bytes(&self) -> usize {
        self.entry_bytes as usize
    }

    pub fn belongs_to(&self, trailer: &Trailer) -> bool {
        self.random == trailer.random
    }

    /// Decrypts `entry` into `scratch`, and gives its header if it is what was written at `at`.
    #[inline]
    pub fn open(&self, key: &Aead, at: Position, entry: &[u8], scratch: &mut Scratch) -> Option<EntryHeader> {
        scratch.clear();
        scratch.extend_from_slice(entry);
        if !key.decrypt(nonce(self.random, at), &self.associated(at), scratch, self.tag) {
            return None;
        }
        let header: EntryHeader = bytemuck::pod_read_unaligned(scratch.get(..ENTRY_HEADER_BYTES)?);
        (header.entry_bytes() == entry.len()).then_some(header)
    }
}

/// Ends a frame.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Trailer {
    /// The tag of the frame before, or zeros if that is plain or there is none. So no frame can be left out.
    pub link: Tag,
    random: Random,
    zero: u32,
    tag: Tag,
}

impl Trailer {
    fn associated(&self, at: Position, header: FrameHeader) -> [u8; 80] {
        let mut associated = [0; 80];
        associated[..8].copy_from_slice(&at.0.to_le_bytes());
        associated[8..48].copy_from_slice(bytes_of(&header.without_checksums()));
        associated[48..].copy_from_slice(&bytes_of(self)[..std::mem::offset_of!(Trailer, tag)]);
        associated
    }

    /// Whether the key's owner has written this trailer for a frame at `at` with this header.
    pub fn is_authentic(&self, key: &Aead, at: Position, header: FrameHeader) -> bool {
        key.decrypt(nonce(self.random, at), &self.associated(at, header), &mut [], self.tag)
    }
}

/// Where a frame is to go.
#[derive(Clone, Copy)]
pub(super) struct Destination<'a> {
    pub key: &'a Aead,
    pub store: StoreId,
    pub at: Position,
    pub link: Tag,
}

/// Encrypts a frame in place and adds its trailer, which `header` has counted. The frame has room for its header and
/// before each entry for an envelope.
pub(super) fn encrypt_frame(frame: &mut Vec<u8>, header: FrameHeader, to: Destination<'_>) -> Result<()> {
    let mut random = Random::default();
    fill_random(&mut random)?;
    let mut offset = FRAME_HEADER_BYTES;
    while let Some((room, rest)) = frame[offset..].split_first_chunk_mut::<ENVELOPE_BYTES>() {
        let len = bytemuck::pod_read_unaligned::<EntryHeader>(&rest[..ENTRY_HEADER_BYTES]).entry_bytes();
        let at = to.at.after(offset + ENVELOPE_BYTES);
        let mut envelope = Envelope { entry_bytes: bounded(len), random, ..Envelope::zeroed() };
        envelope.check = placed_checksum(envelope.fields(), to.store, at.0);
        envelope.tag = to.key.encrypt(nonce(random, at), &envelope.associated(at), &mut rest[..len]);
        room.copy_from_slice(bytes_of(&envelope));
        offset += ENVELOPE_BYTES + len;
    }
    let mut trailer = Trailer { link: to.link, random, ..Trailer::zeroed() };
    trailer.tag = to.key.encrypt(nonce(random, to.at), &trailer.associated(to.at, header), &mut []);
    frame.extend_from_slice(bytes_of(&trailer));
    Ok(())
}
