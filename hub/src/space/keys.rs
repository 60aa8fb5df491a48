//! The keys of a space's entries. The first byte says what an entry is. Numbers are big-endian, so that they sort.

/// An entity's number in the space, and an object's global id.
pub(super) type ObjectId = (u32, u128);

pub(super) const HEADER: &[u8] = b"h";
pub(super) const SCHEMA: &[u8] = b"m";
pub(super) const COMMITS: &[u8] = b"c";
pub(super) const DEVICES: &[u8] = b"d";
pub(super) const FEED: &[u8] = b"f";
pub(super) const SESSIONS: &[u8] = b"s";

/// The first key after all that start with `prefix`, whose first byte is a letter.
pub(super) fn end_of(prefix: &[u8]) -> Vec<u8> {
    let mut end = prefix.to_vec();
    while end.pop_if(|last| *last == u8::MAX).is_some() {}
    end.last_mut().into_iter().for_each(|last| *last += 1);
    end
}

fn numbered(kind: &[u8], number: u64) -> Vec<u8> {
    [kind, &number.to_be_bytes()].concat()
}

/// The number at the end of a key of [`commit`] or [`feed`], or in the value of a key of [`place`].
pub(super) fn number_in(bytes: &[u8]) -> u64 {
    bytes.last_chunk().map_or(0, |number| u64::from_be_bytes(*number))
}

pub(super) fn commit(version: u64) -> Vec<u8> {
    numbered(COMMITS, version)
}

pub(super) fn device(id: u64) -> Vec<u8> {
    numbered(DEVICES, id)
}

/// An object is stored under the number of its last change, so that a pull is one scan.
pub(super) fn feed(number: u64) -> Vec<u8> {
    numbered(FEED, number)
}

pub(super) fn bytes_of((entity, id): ObjectId) -> Vec<u8> {
    [&entity.to_be_bytes()[..], &id.to_be_bytes()].concat()
}

/// The object at the end of a key of [`referrer`], or in the value of a key of [`claim`].
pub(super) fn object_in(bytes: &[u8]) -> Option<ObjectId> {
    let (rest, id) = bytes.split_last_chunk()?;
    Some((u32::from_be_bytes(*rest.last_chunk()?), u128::from_be_bytes(*id)))
}

/// Where in the feed an object is.
pub(super) fn place(object: ObjectId) -> Vec<u8> {
    [b"o", &bytes_of(object)[..]].concat()
}

pub(super) fn places_of(entity: u32) -> Vec<u8> {
    [b"o", &entity.to_be_bytes()[..]].concat()
}

pub(super) fn referrers_of(target: ObjectId) -> Vec<u8> {
    [b"r", &bytes_of(target)[..]].concat()
}

pub(super) fn referrer(target: ObjectId, source: ObjectId) -> Vec<u8> {
    [referrers_of(target), bytes_of(source)].concat()
}

pub(super) fn claims_of(constraint: u32) -> Vec<u8> {
    [b"u", &constraint.to_be_bytes()[..]].concat()
}

/// Who holds some values of a unique constraint. They are hashed, because PostgreSQL limits the length of a key.
pub(super) fn claim(constraint: u32, values: &[u8]) -> Vec<u8> {
    [&claims_of(constraint), &ring::digest::digest(&ring::digest::SHA256, values).as_ref()[..20]].concat()
}

pub(super) fn session(id: u128) -> Vec<u8> {
    [SESSIONS, &id.to_be_bytes()].concat()
}

/// A part of the transaction that a session is sending.
pub(super) fn upload(session: u128, index: u64) -> Vec<u8> {
    [b"p", &session.to_be_bytes()[..], &index.to_be_bytes()].concat()
}
