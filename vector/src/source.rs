//! What an index reads from its owner: the real vectors, and its saved images.

use std::ops::Range;

use crate::error::Fault;

/// A borrowed vector.
#[derive(Clone, Copy, Debug)]
pub enum Vector<'a> {
    /// 32-bit floats.
    F32(&'a [f32]),
    /// 32-bit integers.
    I32(&'a [i32]),
}

/// The real vectors, which the index does not hold.
pub trait Source: Sync {
    /// The vector stored under `id`.
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault>;

    /// Appends the vector of each id to `out`, in order. An implementation can overlap the look-ups.
    fn vectors<'a>(&'a self, ids: &[u64], out: &mut Vec<Vector<'a>>) -> Result<(), Fault> {
        for &id in ids {
            out.push(self.vector(id)?);
        }
        Ok(())
    }

    /// Shows `visit` the vector of each id, in order. Passes over many vectors use this, so that a source which has to
    /// make them, as by decrypting, need not keep them all.
    fn visit(&self, ids: &[u64], visit: &mut dyn FnMut(Vector<'_>)) -> Result<(), Fault> {
        let mut vectors = Vec::with_capacity(ids.len());
        self.vectors(ids, &mut vectors)?;
        vectors.into_iter().for_each(visit);
        Ok(())
    }

    /// Whether lending a vector would take memory that the source cannot spare, so that [`Source::visit`] is better.
    fn is_short_of_room(&self) -> bool {
        false
    }

    /// A number that leads straight to the vector now stored under `id`, or 0. The index keeps it in memory until that
    /// vector is removed, and may show it to the source of any other snapshot.
    fn bookmark(&self, _id: u64) -> u64 {
        0
    }

    /// The vector of `dims` values at a bookmark, if this source can still reach it there.
    fn at_bookmark(&self, _bookmark: u64, _dims: usize) -> Option<Vector<'_>> {
        None
    }
}

/// The bytes that [`Index::save_base`](crate::Index::save_base) or
/// [`Index::save_changes`](crate::Index::save_changes) wrote.
pub trait Image: Send + Sync {
    /// The length in bytes.
    fn size(&self) -> usize;

    /// The bytes in `range`, or an error if they are damaged or out of bounds.
    fn read(&self, range: Range<usize>) -> Result<&[u8], Fault>;

    /// Says that the bytes in `range` were copied into memory, so a mapped file can give up their pages. They must
    /// stay readable.
    fn release(&self, _range: Range<usize>) {}

    /// Shows `visit` the bytes in `range`, which it copies, and releases them.
    fn read_once(&self, range: Range<usize>, visit: &mut dyn FnMut(&[u8])) -> Result<(), Fault> {
        visit(self.read(range.clone())?);
        self.release(range);
        Ok(())
    }
}
