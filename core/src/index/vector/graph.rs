//! The writable side of a vector index: links changes into the graph, and saves its images.

use std::sync::Arc;
use std::time::{Duration, Instant};

use nearbox_vector::{Image, Index, Reader};

use super::backlog::{Backlog, Mark};
use super::source::{LogVectors, own_error};
use crate::cancel::Cancel;
use crate::error::{Result, error};
use crate::index::column::{Loader, Saver, Usage};
use crate::index::file::Blob;
use crate::index::file_writer::IndexFileWriter;
use crate::model::VectorIndex;
use crate::model::row::Row;

/// Codes are aligned to cache lines.
const IMAGE_ALIGNMENT: usize = 64;
/// What linking one vector is taken to cost until it has been measured.
const FIRST_LINK_TIME: Duration = Duration::from_micros(100);
/// Each new measurement of that has a weight of one in this many.
const LINK_TIME_SAMPLES: u32 = 4;

/// The images of a vector index in the last checkpoint.
#[derive(Clone)]
pub(super) struct Images {
    base: Blob,
    changes: Option<Blob>,
}

impl Images {
    /// `None` if the index was not saved.
    pub fn load(loader: &mut Loader<'_>) -> Result<Option<Images>> {
        let blobs = loader.list(|loader| loader.blob(IMAGE_ALIGNMENT)).ok_or_else(|| loader.malformed())?;
        let mut blobs = blobs.into_iter();
        Ok(blobs.next().map(|base| Images { base, changes: blobs.next() }))
    }
}

/// The changes that bring a graph up to one state of the log.
pub(super) struct Batch {
    removed: Vec<u64>,
    added: Vec<u64>,
    end: Mark,
    /// Whether linking it takes time in proportion to the batch, and not to the graph.
    pub is_incremental: bool,
}

/// Only one holder at a time can use it, and it cannot roll back.
pub(super) struct WritableGraph {
    index: Index,
    settings: VectorIndex,
    /// How much of the backlog it has.
    pub linked: Mark,
    /// About how long linking one vector takes.
    pub link_time: Duration,
    /// False while it is being changed, and so for good if that fails.
    pub is_sound: bool,
    pub images: Option<Images>,
    has_unsaved: bool,
}

impl WritableGraph {
    pub fn empty(settings: VectorIndex) -> Result<WritableGraph> {
        Ok(WritableGraph::new(Index::new(settings.settings()).map_err(own_error)?, settings, None))
    }

    pub fn open(settings: VectorIndex, images: Images) -> Result<WritableGraph> {
        let image = |blob: &Blob| Arc::new(blob.clone()) as Arc<dyn Image>;
        let index = Index::open(settings.settings(), image(&images.base), images.changes.as_ref().map(image));
        Ok(WritableGraph::new(index.map_err(own_error)?, settings, Some(images)))
    }

    fn new(index: Index, settings: VectorIndex, images: Option<Images>) -> WritableGraph {
        WritableGraph {
            index,
            settings,
            linked: Mark::default(),
            link_time: FIRST_LINK_TIME,
            is_sound: true,
            images,
            has_unsaved: false,
        }
    }

    pub fn reader(&self) -> Reader {
        self.index.reader()
    }

    /// What the graph lacks of `backlog`, which leads to `source`.
    pub fn batch(&self, backlog: &Backlog, source: &LogVectors<'_>) -> Result<Batch> {
        let unlinked = backlog.after(self.linked).unlinked();
        let mut added = Vec::with_capacity(unlinked.added.len());
        for id in unlinked.added {
            let Some(location) = source.records.ids.get(id)? else { continue };
            // A put checks its own vector, but these may be older than the index.
            let check = |row: Row<'_>| Ok(row.vector(source.position).map(|vector| self.settings.check(vector)));
            let Some(checked) = source.records.visit_at(id, location, check)? else { continue };
            checked.map_err(|reason| {
                let entity = source.records.schema;
                error!(
                    InvalidValue,
                    "{}.{} of object {id} cannot be indexed: {reason}; correct the object first, or use a migration hook",
                    entity.name,
                    entity.fields[source.position].name
                )
            })?;
            added.push(id);
        }
        let is_incremental = self.index.is_ready_for(unlinked.outdated.len(), &added, source).map_err(own_error)?;
        Ok(Batch { removed: unlinked.outdated, added, end: backlog.end(), is_incremental })
    }

    /// `progress` gets the work done and its total, and returns whether to go on.
    pub fn link(
        &mut self,
        batch: &Batch,
        source: &LogVectors<'_>,
        progress: &mut dyn FnMut(usize, usize) -> bool,
    ) -> Result<()> {
        let count = batch.removed.len().max(batch.added.len());
        let started = Instant::now();
        self.is_sound = false;
        self.index.apply(&batch.removed, &batch.added, source, progress).map_err(own_error)?;
        self.is_sound = true;
        self.linked = batch.end;
        self.has_unsaved |= count > 0;
        if batch.is_incremental && count > 0 {
            let measured = started.elapsed().div_f64(count as f64);
            self.link_time = (self.link_time * (LINK_TIME_SAMPLES - 1) + measured) / LINK_TIME_SAMPLES;
        }
        Ok(())
    }

    /// The saved images, if the next checkpoint is better off keeping their base than writing another.
    fn lasting_images(&self, afresh: bool) -> Option<&Images> {
        // Changes are written whole each time, so they stay a small part of the base.
        let has_few_changes = || self.index.changed_bytes().is_some_and(|bytes| bytes <= self.index.base_bytes() / 8);
        self.images.as_ref().filter(|_| !afresh && (!self.has_unsaved || has_few_changes()))
    }

    pub fn tally(&self, usage: &mut Usage, afresh: bool) {
        let Some(images) = self.lasting_images(afresh) else {
            usage.unsaved += self.index.base_bytes() as u64;
            return;
        };
        usage.add(&images.base);
        if self.has_unsaved {
            usage.unsaved += self.index.changed_bytes().unwrap_or(0) as u64;
        } else if let Some(changes) = &images.changes {
            usage.add(changes);
        }
    }

    /// Does the slow part of saving a new base, if one is to be saved, while it can still be cancelled.
    pub fn prepare_save(&mut self, afresh: bool, cancel: &Cancel) -> Result<()> {
        if self.lasting_images(afresh).is_none() {
            // The graph is about to count its changes from the new base, even if the checkpoint fails.
            self.images = None;
            self.is_sound = false;
            self.index.prepare_base(&mut |_, _| !cancel.is_set()).map_err(own_error)?;
            self.is_sound = true;
        }
        Ok(())
    }

    /// Follows [`WritableGraph::prepare_save`].
    pub fn save(&mut self, saver: &mut Saver) -> Result<()> {
        let Some(Images { base, changes }) = self.images.clone() else {
            saver.manifest.size(1);
            return saver.stream(IMAGE_ALIGNMENT, &mut |file: &mut IndexFileWriter| {
                self.index.save_base(&mut |bytes| Ok(file.write(bytes)?)).map_err(own_error)
            });
        };
        saver.manifest.size(1 + usize::from(self.has_unsaved || changes.is_some()));
        saver.keep(&base, IMAGE_ALIGNMENT)?;
        if !self.has_unsaved {
            return changes.map_or(Ok(()), |changes| saver.keep(&changes, IMAGE_ALIGNMENT));
        }
        saver.stream(IMAGE_ALIGNMENT, &mut |file: &mut IndexFileWriter| {
            self.index.save_changes(&mut |bytes| Ok(file.write(bytes)?)).map_err(own_error)
        })
    }

    pub fn mark_saved(&mut self, images: Option<Images>) {
        self.images = images;
        self.has_unsaved = false;
    }
}
