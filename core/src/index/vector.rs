//! Joins a vector index to the log, which owns the real vectors, and to the checkpoint files.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::cast_slice;
use nearbox_vector::{Fault, Image, Index, Source, Vector};

use super::column::{Loader, Saver, Usage};
use super::file::{Blob, IndexFileWriter};
use super::ids::IdTable;
use crate::error::{Error, Result, error};
use crate::log::{Location, Position, Segments};
use crate::model::{VectorIndex, row};

/// Codes are aligned to cache lines.
const IMAGE_ALIGNMENT: usize = 64;

/// The vectors of one field, as one state of the store has them.
pub(crate) struct LogVectors<'a> {
    pub segments: &'a Segments,
    /// Where the committed log ends. A rollback can remove the segments past it, and their numbers are then used again.
    pub end: Position,
    pub ids: &'a IdTable,
    pub entity: usize,
    pub position: usize,
}

impl<'a> LogVectors<'a> {
    /// The vector in the record at `location`, if it has one.
    #[inline]
    pub fn at(&self, id: u64, location: Location) -> Result<Option<Vector<'a>>> {
        let at = location.position();
        Ok(row::vector(self.segments.get(at.segment())?.record(at.offset(), self.entity, id)?, self.position))
    }

    #[inline]
    fn expected(&self, id: u64, location: Option<Location>) -> Result<Vector<'a>> {
        let vector = location.map_or(Ok(None), |location| self.at(id, location))?;
        vector.ok_or_else(|| error!(DamagedIndex, "a vector index lists object {id}, which has no vector"))
    }
}

impl Source for LogVectors<'_> {
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
        Ok(self.expected(id, self.ids.get(id)?)?)
    }

    /// Goes stage by stage, so that the cache misses of different ids overlap.
    fn vectors<'a>(&'a self, ids: &[u64], out: &mut Vec<Vector<'a>>) -> Result<(), Fault> {
        const BATCH: usize = 16;
        for ids in ids.chunks(BATCH) {
            let mut locations = [None; BATCH];
            ids.iter().for_each(|&id| self.ids.prefetch(id));
            for (&id, location) in ids.iter().zip(&mut locations) {
                *location = self.ids.get(id)?.inspect(|&location| self.segments.prefetch(location));
            }
            for location in locations.iter().flatten() {
                let at = location.position();
                self.segments.find(at.segment()).inspect(|segment| segment.prefetch_cells(at.offset()));
            }
            for (&id, location) in ids.iter().zip(locations) {
                out.push(self.expected(id, location)?);
            }
        }
        Ok(())
    }

    /// The position of the values, which have passed their checksum. The lowest bit says that they are integers.
    /// Searches ask only about committed records, so the position holds in every state that reaches past it.
    fn bookmark(&self, id: u64) -> u64 {
        let find = || {
            let location = self.ids.get(id).ok()??;
            let segment = self.segments.find(location.position().segment())?;
            let (values, integers) = match self.at(id, location).ok()?? {
                Vector::F32(values) => (values.as_ptr().addr(), false),
                Vector::I32(values) => (values.as_ptr().addr(), true),
            };
            Some(segment.position(values - segment.bytes(0, 0)?.as_ptr().addr()).0 | u64::from(integers))
        };
        find().unwrap_or(0)
    }

    fn at_bookmark(&self, bookmark: u64, dims: usize) -> Option<Vector<'_>> {
        let at = Some(Position(bookmark & !1)).filter(|&at| at < self.end)?;
        let bytes = self.segments.find(at.segment())?.bytes(at.offset(), 4 * dims)?;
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
}

/// A function and not a `From`, which would put the vector crate into the public API.
pub(crate) fn own_error(error: nearbox_vector::Error) -> Error {
    match error {
        nearbox_vector::Error::Source(fault) => fault.downcast().map_or_else(Error::custom, |own| *own),
        nearbox_vector::Error::Malformed(what) => error!(DamagedIndex, "a saved vector index is malformed: {what}"),
        nearbox_vector::Error::Unsupported(what) => error!(Schema, "{what}"),
        nearbox_vector::Error::Cancelled => error!(Cancelled, "the work was cancelled, and nothing was stored"),
    }
}

/// The images of a vector index in the last checkpoint.
#[derive(Clone)]
pub(crate) struct Images {
    base: Blob,
    changes: Option<Blob>,
}

impl Images {
    pub fn load(loader: &mut Loader<'_>) -> Option<Option<Images>> {
        let mut blobs = loader.list(|loader| loader.blob(IMAGE_ALIGNMENT))?.into_iter();
        Some(blobs.next().map(|base| Images { base, changes: blobs.next() }))
    }
}

/// The writer's side of one vector index.
pub(crate) struct Graph {
    pub number: u32,
    pub index: Index,
    pub images: Option<Images>,
    /// The vectors added and removed since the last checkpoint.
    pub unsaved: usize,
}

impl Graph {
    pub fn new(number: u32, settings: &VectorIndex) -> Result<Graph> {
        Ok(Graph { number, index: Index::new(settings.settings()).map_err(own_error)?, images: None, unsaved: 0 })
    }

    pub fn open(number: u32, settings: &VectorIndex, images: Images) -> Result<Graph> {
        let image = |blob: &Blob| Arc::new(blob.clone()) as Arc<dyn Image>;
        let index = Index::open(settings.settings(), image(&images.base), images.changes.as_ref().map(image));
        Ok(Graph { number, index: index.map_err(own_error)?, images: Some(images), unsaved: 0 })
    }

    /// The saved base, if the next checkpoint is better off keeping it than writing another.
    fn lasting_base(&self, afresh: bool) -> Option<&Images> {
        // Changes are written whole each time, so they stay a small part of the base.
        let few_changes = || self.index.changed_bytes().is_some_and(|bytes| bytes <= self.index.base_bytes() / 8);
        self.images.as_ref().filter(|_| !afresh && (self.unsaved == 0 || few_changes()))
    }

    pub fn tally(&self, usage: &mut Usage, afresh: bool) {
        match self.lasting_base(afresh) {
            _ if !self.index.can_save() => {}
            None => usage.unsaved += self.index.base_bytes() as u64,
            Some(images) => {
                usage.add(&images.base);
                match &images.changes {
                    _ if self.unsaved > 0 => usage.unsaved += self.index.changed_bytes().unwrap_or(0) as u64,
                    Some(changes) => usage.add(changes),
                    None => {}
                }
            }
        }
    }

    pub fn save(&mut self, saver: &mut Saver, afresh: bool) -> Result<()> {
        if !self.index.can_save() {
            saver.manifest.size(0);
            return Ok(());
        }
        let Some(Images { base, changes }) = self.lasting_base(afresh).cloned() else {
            // The index now counts its changes from the new base, even if this checkpoint fails.
            self.images = None;
            saver.manifest.size(1);
            let mut write = |file: &mut IndexFileWriter| {
                self.index.save_base(&mut |bytes| Ok(file.write(bytes)?)).map_err(own_error)
            };
            return saver.stream(IMAGE_ALIGNMENT, &mut write);
        };
        saver.manifest.size(1 + usize::from(self.unsaved > 0 || changes.is_some()));
        saver.keep(&base, IMAGE_ALIGNMENT)?;
        if self.unsaved == 0 {
            return changes.map_or(Ok(()), |changes| saver.keep(&changes, IMAGE_ALIGNMENT));
        }
        let mut write = |file: &mut IndexFileWriter| {
            self.index.save_changes(&mut |bytes| Ok(file.write(bytes)?)).map_err(own_error)
        };
        saver.stream(IMAGE_ALIGNMENT, &mut write)
    }
}
