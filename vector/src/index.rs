//! The writer's handle: applies commits, hands out snapshots and saves images.

use std::sync::{Arc, Weak};

use crate::build::{Builder, is_bulk_load, width};
use crate::error::{Error, Fault, Result};
use crate::graph::{Graph, Room};
use crate::image::{ImageWriter, Saved};
use crate::opened::Opened;
use crate::reader::{Content, Reader};
use crate::search::Experience;
use crate::settings::{Engine, MAX_DIMS, Settings};
use crate::source::{Image, Source};
use crate::workers::Job;

/// A vector index, as its one writer holds it. Searches go through a [`Reader`].
pub struct Index {
    settings: Settings,
    builder: Builder,
    /// The image that this was opened from, until the builder takes it over.
    opened: Option<Arc<Opened>>,
    /// The stamp of the last base, and the graph that it was saved from.
    base: Option<(u64, Option<Weak<Graph>>)>,
    #[cfg(feature = "hnsw_rs")]
    reference: Option<crate::reference::Reference>,
    reader: Reader,
}

fn check_settings(settings: Settings) -> Result<()> {
    let limits = [
        ("dims", Some(settings.dims), 1, MAX_DIMS),
        ("m", settings.m, 2, 128),
        ("ef_construction", settings.ef_construction, 1, 4096),
    ];
    for (name, value, least, most) in limits {
        if let Some(value) = value.filter(|value| !(least..=most).contains(value)) {
            return Err(Error::Unsupported(format!("{name} must be from {least} to {most}, not {value}")));
        }
    }
    if settings.engine == Engine::HnswRs && !cfg!(feature = "hnsw_rs") {
        return Err(Error::Unsupported("the hnsw_rs engine needs the cargo feature `hnsw_rs`".to_owned()));
    }
    Ok(())
}

impl Index {
    /// An empty index.
    pub fn new(settings: Settings) -> Result<Index> {
        check_settings(settings)?;
        Ok(Index {
            settings,
            builder: Builder::new(settings),
            opened: None,
            base: None,
            #[cfg(feature = "hnsw_rs")]
            reference: None,
            reader: Reader::new(settings, Content::Empty, Arc::default()),
        })
    }

    /// The index that a base and the latest changes to it hold. Reads little more than their headers.
    pub fn open(settings: Settings, base: Arc<dyn Image>, changes: Option<Arc<dyn Image>>) -> Result<Index> {
        let mut index = Index::new(settings)?;
        index.check_can_save()?;
        let (stamp, saved) = Saved::open(settings, width(settings), base, changes)?;
        index.base = Some((stamp, None));
        index.opened = saved.map(|saved| Arc::new(Opened::new(saved)));
        if let Some(opened) = &index.opened {
            let experience = Arc::new(Experience { calibration: opened.saved.calibration, ..Experience::default() });
            index.builder.experience = Arc::clone(&experience);
            index.reader = Reader::new(settings, Content::Opened(Arc::clone(opened)), experience);
        }
        Ok(index)
    }

    /// Whether [`Index::apply`] of a change would take time in proportion to that change alone. It would not if it had
    /// to move an opened image into memory, to review the codes, or to copy, encode or link the graph again. The size
    /// of the index plays no part: the first vectors of an empty index need a review too.
    ///
    /// `removed` is the length of that list, replaced ids included. Unknown ids in it can only make the answer false.
    pub fn is_ready_for(&self, removed: usize, added: &[u64], source: &dyn Source) -> Result<bool> {
        if removed == 0 && added.is_empty() {
            return Ok(true);
        }
        #[cfg(feature = "hnsw_rs")]
        if self.settings.engine == Engine::HnswRs {
            return Ok(self.reference.as_ref().is_some_and(|reference| reference.is_ready_for(removed, added.len())));
        }
        if self.opened.is_some() {
            return Ok(false);
        }
        self.builder.is_ready_for(removed, added, source)
    }

    /// Applies one commit. The ids in each list are distinct; a replaced id is in both, and unknown ids in `removed`
    /// are ignored. `source` has the vector of every id that is live afterwards.
    ///
    /// `progress(done, total)` is called on this thread many times a second, and cancels by returning false. After an
    /// error the index must be dropped, but its readers stay correct.
    pub fn apply(
        &mut self,
        removed: &[u64],
        added: &[u64],
        source: &dyn Source,
        progress: &mut dyn FnMut(usize, usize) -> bool,
    ) -> Result<()> {
        let total = removed.len() + added.len();
        if total == 0 {
            return Ok(());
        }
        #[cfg(feature = "hnsw_rs")]
        if self.settings.engine == Engine::HnswRs {
            let job = &mut Job::new(progress, total);
            self.reference =
                crate::reference::apply(self.reference.take(), self.settings, removed, added, source, job)?;
            job.finish()?;
            let content = self.reference.clone().map_or(Content::Empty, Content::Reference);
            self.reader = Reader::new(self.settings, content, Arc::default());
            return Ok(());
        }
        let job = &mut Job::new(progress, total);
        self.take_over(added, job)?;
        self.builder.apply(removed, added, source, job)?;
        job.finish()?;
        self.publish();
        Ok(())
    }

    /// Moves an opened image into memory, before `added` go into it.
    fn take_over(&mut self, added: &[u64], job: &mut Job<'_>) -> Result<()> {
        if let Some(opened) = &self.opened {
            let graph = if is_bulk_load(opened.saved.state, added.len()) {
                opened.take_over_alone(Room::for_ids(added), &mut || job.tick())?
            } else {
                opened.take_over(&mut || job.tick())?
            };
            self.base = self.base.take().map(|(stamp, _)| (stamp, Some(Arc::downgrade(&graph))));
            self.builder.graph = Some(graph);
            self.builder.state = opened.saved.state;
            self.opened = None;
        }
        Ok(())
    }

    fn publish(&mut self) {
        let content =
            self.builder.graph.clone().map_or(Content::Empty, |graph| Content::Memory(graph, self.builder.state));
        self.reader = Reader::new(self.settings, content, Arc::clone(&self.builder.experience));
    }

    /// A snapshot of the state after the last commit.
    pub fn reader(&self) -> Reader {
        self.reader.clone()
    }

    /// Whether this engine has images. If not, the caller rebuilds the index from its vectors.
    pub fn can_save(&self) -> bool {
        self.settings.engine == Engine::Tuned
    }

    fn check_can_save(&self) -> Result<()> {
        if self.can_save() {
            Ok(())
        } else {
            Err(Error::Unsupported("the hnsw_rs engine has no saved form".to_owned()))
        }
    }

    fn image_writer(&self) -> ImageWriter<'_> {
        let graph = self.builder.graph.as_deref();
        let state = self.builder.state;
        let calibration = self.builder.experience.calibration;
        ImageWriter { settings: self.settings, width: width(self.settings), graph, state, calibration }
    }

    /// The size of a full image. Saving can drop removed nodes, and then writes less.
    pub fn base_bytes(&self) -> usize {
        match &self.opened {
            Some(opened) => ImageWriter::base_bytes(Some(&opened.saved.codec), opened.saved.width, &opened.saved.state),
            None => ImageWriter::base_bytes(
                self.builder.graph.as_ref().map(|graph| &*graph.codec),
                width(self.settings),
                &self.builder.state,
            ),
        }
    }

    /// The size of an image of all that changed since the last base, or `None` when only a new base will do.
    pub fn changed_bytes(&self) -> Option<usize> {
        match &self.opened {
            Some(opened) => Some(opened.saved.changed_bytes()),
            None => self.base_stamp().and_then(|_| self.image_writer().changed_bytes()),
        }
    }

    /// The stamp of the last base, if that was saved from the present graph.
    fn base_stamp(&self) -> Option<u64> {
        let (stamp, graph) = self.base.as_ref()?;
        (graph.as_ref().map(Weak::as_ptr) == self.builder.graph.as_ref().map(Arc::as_ptr)).then_some(*stamp)
    }

    /// Does the part of [`Index::save_base`] that comes before its first byte and can take long, in a way that
    /// `progress` can cancel. After an error the index must be dropped, but its readers stay correct.
    pub fn prepare_base(&mut self, progress: &mut dyn FnMut(usize, usize) -> bool) -> Result<()> {
        self.check_can_save()?;
        let job = &mut Job::new(progress, 0);
        self.take_over(&[], job)?;
        if self.builder.reorder(job)? {
            self.publish();
        }
        Ok(())
    }

    /// Streams a full image to `out`. Later changes are counted from it.
    pub fn save_base(&mut self, out: &mut dyn FnMut(&[u8]) -> std::result::Result<(), Fault>) -> Result<()> {
        self.prepare_base(&mut |_, _| true)?;
        // SAFETY: only this index changes its graph, and it is borrowed exclusively.
        let stamp = unsafe { self.image_writer().write_base(out) }?;
        self.builder.graph.iter().for_each(|graph| graph.mark_saved(&self.builder.state));
        self.base = Some((stamp, self.builder.graph.as_ref().map(Arc::downgrade)));
        Ok(())
    }

    /// Streams to `out` all that changed since the last base. Needs [`Index::changed_bytes`] to be `Some`.
    pub fn save_changes(&mut self, out: &mut dyn FnMut(&[u8]) -> std::result::Result<(), Fault>) -> Result<()> {
        self.take_over(&[], &mut Job::new(&mut |_, _| true, 0))?;
        let stamp =
            self.base_stamp().ok_or_else(|| Error::Unsupported("no base matches this index; save one".to_owned()))?;
        // SAFETY: only this index changes its graph, and it is borrowed exclusively.
        unsafe { self.image_writer().write_changes(stamp, out) }
    }
}
