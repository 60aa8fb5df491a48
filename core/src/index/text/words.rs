//! The full-text index of one field in one state of the store.

use super::part::Part;
use super::tokenizer::Tokenizer;
use crate::error::Result;
use crate::model::TextIndex;

/// Every object has a text in exactly one part. One without a value has the empty text, as a row has in FTS5.
#[derive(Clone)]
pub(crate) struct WordIndex {
    pub(super) number: u32,
    pub(super) position: usize,
    pub tokenizer: Tokenizer,
    /// Oldest first.
    pub parts: Vec<Part>,
}

impl WordIndex {
    pub fn empty(number: u32, position: usize, settings: &TextIndex) -> Result<WordIndex> {
        Ok(WordIndex { number, position, tokenizer: Tokenizer::new(Some(settings))?, parts: Vec::new() })
    }

    pub(super) fn with_parts(&self, parts: Vec<Part>) -> WordIndex {
        WordIndex { number: self.number, position: self.position, tokenizer: self.tokenizer, parts }
    }

    pub fn texts(&self) -> usize {
        self.parts.iter().map(|part| part.live_texts).sum()
    }

    pub fn average_length(&self) -> f64 {
        self.parts.iter().map(|part| part.live_words as f64).sum::<f64>() / self.texts().max(1) as f64
    }
}
