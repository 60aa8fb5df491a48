//! Lends a graph the real vectors, which the log owns, and the bytes of its saved images.

use std::ops::Range;

use bytemuck::cast_slice;
use nearbox_vector::{Fault, Image, Source, Vector};

use crate::cancel::cancelled;
use crate::error::{Error, Result, error};
use crate::index::file::Blob;
use crate::index::records::Records;
use crate::log::{Location, Position};

/// The vectors of one field, as one state of the store has them.
#[derive(Clone, Copy)]
pub(crate) struct LogVectors<'a> {
    pub records: Records<'a>,
    pub position: usize,
}

pub(super) fn bits(vector: Vector<'_>) -> &[u8] {
    match vector {
        Vector::F32(floats) => cast_slice(floats),
        Vector::I32(integers) => cast_slice(integers),
    }
}

impl<'a> LogVectors<'a> {
    /// The vector in the record at `location`, if it has one.
    #[inline]
    fn at(&self, id: u64, location: Location) -> Result<Option<Vector<'a>>> {
        Ok(self.records.row_at(id, location)?.vector(self.position))
    }

    #[inline]
    fn expected(&self, id: u64, location: Option<Location>) -> Result<Vector<'a>> {
        let vector = location.map_or(Ok(None), |location| self.at(id, location))?;
        vector.ok_or_else(|| lacks_vector(id))
    }
}

fn lacks_vector(id: u64) -> Error {
    error!(DamagedIndex, "a vector index lists object {id}, which has no vector")
}

impl Source for LogVectors<'_> {
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
        Ok(self.expected(id, self.records.ids.get(id)?)?)
    }

    /// Goes stage by stage, so that the cache misses of different ids overlap.
    fn vectors<'a>(&'a self, ids: &[u64], out: &mut Vec<Vector<'a>>) -> Result<(), Fault> {
        const BATCH: usize = 16;
        for ids in ids.chunks(BATCH) {
            let mut locations = [None; BATCH];
            ids.iter().for_each(|&id| self.records.ids.prefetch(id));
            for (&id, location) in ids.iter().zip(&mut locations) {
                *location = self.records.ids.get(id)?.inspect(|&location| self.records.segments.prefetch(location));
            }
            locations.iter().flatten().for_each(|&location| self.records.segments.prefetch_cells(location));
            // The first read of a record checks all of it, while the next one arrives.
            let prefetch_body = |at: usize| {
                if let Some(&Some(location)) = locations.get(at) {
                    let segment = self.records.segments.find(location.position().segment());
                    segment.inspect(|segment| segment.prefetch_body(location));
                }
            };
            prefetch_body(0);
            for (at, (&id, location)) in ids.iter().zip(locations).enumerate() {
                prefetch_body(at + 1);
                out.push(self.expected(id, location)?);
            }
        }
        Ok(())
    }

    fn visit(&self, ids: &[u64], visit: &mut dyn FnMut(Vector<'_>)) -> Result<(), Fault> {
        if !self.records.segments.is_encrypted() {
            let mut vectors = Vec::with_capacity(ids.len());
            self.vectors(ids, &mut vectors)?;
            vectors.into_iter().for_each(visit);
            return Ok(());
        }
        for &id in ids {
            let location = self.records.ids.get(id)?.ok_or_else(|| lacks_vector(id))?;
            self.records.visit_at(id, location, |row| {
                row.vector(self.position).map(&mut *visit).ok_or_else(|| lacks_vector(id))
            })?;
        }
        Ok(())
    }

    fn is_short_of_room(&self) -> bool {
        !self.records.segments.has_room()
    }

    /// The position of the values, which have passed their checksum. The lowest bit says that they are integers.
    /// Only a committed record gets one, so the position holds in every state that reaches past it.
    fn bookmark(&self, id: u64) -> u64 {
        let find = || {
            let location = self.records.ids.get(id).ok()?.filter(|location| location.position() < self.records.end)?;
            let vector = self.at(id, location).ok()??;
            Some(
                self.records.segments.position_of(location, bits(vector))?.0
                    | u64::from(matches!(vector, Vector::I32(_))),
            )
        };
        find().unwrap_or(0)
    }

    fn at_bookmark(&self, bookmark: u64, dims: usize) -> Option<Vector<'_>> {
        let at = Some(Position(bookmark & !1)).filter(|&at| at < self.records.end)?;
        let bytes = self.records.segments.checked_bytes(at, 4 * dims)?;
        Some(if bookmark & 1 == 0 { Vector::F32(cast_slice(bytes)) } else { Vector::I32(cast_slice(bytes)) })
    }
}

impl Image for Blob {
    fn size(&self) -> usize {
        self.len
    }

    fn read(&self, range: Range<usize>) -> Result<&[u8], Fault> {
        Ok(Blob::read(self, range)?)
    }

    fn read_once(&self, range: Range<usize>, visit: &mut dyn FnMut(&[u8])) -> Result<(), Fault> {
        Ok(Blob::read_once(self, range, visit)?)
    }
}

/// A function and not a `From`, which would put the vector crate into the public API.
pub(crate) fn own_error(error: nearbox_vector::Error) -> Error {
    match error {
        nearbox_vector::Error::Source(fault) => fault.downcast().map_or_else(Error::custom, |own| *own),
        nearbox_vector::Error::Malformed(what) => error!(DamagedIndex, "a saved vector index is malformed: {what}"),
        nearbox_vector::Error::Unsupported(what) => error!(Schema, "{what}"),
        nearbox_vector::Error::NoRoom(what) => {
            error!(Limit, "{what}").caused_by(std::io::Error::from(std::io::ErrorKind::OutOfMemory))
        }
        nearbox_vector::Error::Cancelled => cancelled(),
    }
}
