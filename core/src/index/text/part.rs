//! A shard as one state of the store sees it: without the texts that have since been replaced or removed.

use std::sync::Arc;

use super::posting::Posting;
use super::shard::Shard;
use crate::error::Result;
use crate::index::column::{Column, Loader, Saver, Usage};

#[derive(Clone)]
pub(crate) struct Part {
    pub shard: Arc<Shard>,
    /// A bit for each text that is gone, or no words at all if none is.
    pub(super) gone: Arc<Column<u64>>,
    /// The texts that are left, and the words in them.
    pub live_texts: usize,
    pub live_words: u64,
}

/// Tells the texts of a part that are gone.
#[derive(Clone, Copy)]
pub(crate) struct Gone<'a>(&'a [u64]);

impl Gone<'_> {
    #[inline]
    pub fn has(self, text: usize) -> bool {
        self.0.get(text / 64).is_some_and(|word| word >> (text % 64) & 1 == 1)
    }

    /// How many of these postings are of texts that are left.
    pub fn count_live(self, postings: &[Posting]) -> usize {
        if self.0.is_empty() {
            postings.len()
        } else {
            postings.iter().filter(|posting| !self.has(posting.text())).count()
        }
    }
}

impl Part {
    pub(super) fn new(shard: Shard) -> Result<Part> {
        let live_words = shard.lengths.all()?.iter().map(|&length| u64::from(length)).sum();
        Ok(Part {
            live_texts: shard.texts(),
            live_words,
            gone: Arc::new(Column::Heap(Vec::new())),
            shard: Arc::new(shard),
        })
    }

    #[inline]
    pub fn gone(&self) -> Result<Gone<'_>> {
        self.gone.all().map(Gone)
    }

    /// Takes out an object's text, and says whether this part had it.
    pub(super) fn remove(&mut self, id: u64) -> Result<bool> {
        let Some(text) = self.shard.text_of(id)? else { return Ok(false) };
        if self.gone()?.has(text) {
            return Ok(false);
        }
        let words = Arc::make_mut(&mut self.gone).to_mut()?;
        words.resize(self.shard.texts().div_ceil(64), 0);
        words[text / 64] |= 1 << (text % 64);
        self.live_texts = self.live_texts.saturating_sub(1);
        self.live_words = self.live_words.saturating_sub(self.shard.lengths.get(text..text + 1)?[0].into());
        Ok(true)
    }

    pub(super) fn gone_texts(&self) -> usize {
        self.shard.texts() - self.live_texts
    }

    pub(super) fn tally(&self, usage: &mut Usage) {
        self.shard.tally(usage);
        self.gone.tally(usage);
    }

    pub(super) fn save(&self, saver: &mut Saver) -> Result<()> {
        saver.manifest.size(self.live_texts).number(self.live_words);
        self.gone.save(saver)?;
        self.shard.save(saver)
    }

    pub(super) fn load(loader: &mut Loader<'_>) -> Option<Part> {
        let live_texts = loader.manifest.number()?;
        let live_words = loader.manifest.number().filter(|&words| words < 1 << 52)?;
        let gone = Arc::new(Column::load(loader)?);
        let shard = Arc::new(Shard::load(loader).filter(|shard| live_texts <= shard.texts())?);
        Some(Part { shard, gone, live_texts, live_words })
    }
}
