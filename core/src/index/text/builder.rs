//! Gathers the texts of a transaction, in any order, and turns them into a shard.

use std::ops::Range;

use foldhash::HashMap;

use super::posting::{MOST_TEXTS, Posting};
use super::shard::{Shard, ShardWriter};
use super::tokenizer::{Token, Tokenizer};
use crate::narrow::bounded;

/// A builder holds this much before it becomes a shard, which takes some tens of megabytes.
const MOST_WEIGHT: usize = 4 << 20;

/// How often one text has one term.
struct Occurrence {
    term: u32,
    count: u32,
}

struct Text {
    /// `None` once it has been replaced or removed.
    id: Option<u64>,
    length: u32,
    occurrences: Range<usize>,
}

pub(super) struct ShardBuilder {
    tokenizer: Tokenizer,
    /// The number of each term.
    terms: HashMap<Box<str>, u32>,
    /// The term of each word that has been stemmed, because that is far slower than a lookup.
    stems: HashMap<Box<str>, u32>,
    spelling_bytes: usize,
    /// For each term, the place of its latest occurrence, plus one.
    latest: Vec<usize>,
    occurrences: Vec<Occurrence>,
    texts: Vec<Text>,
    /// The places of the first `indexed` texts by their ids. Only a removal needs them.
    places: HashMap<u64, usize>,
    indexed: usize,
    scratch: String,
}

impl ShardBuilder {
    pub fn new(tokenizer: Tokenizer) -> ShardBuilder {
        ShardBuilder {
            tokenizer,
            terms: HashMap::default(),
            stems: HashMap::default(),
            spelling_bytes: 0,
            latest: Vec::new(),
            occurrences: Vec::new(),
            texts: Vec::new(),
            places: HashMap::default(),
            indexed: 0,
            scratch: String::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.texts.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.texts.len() == MOST_TEXTS || self.occurrences.len() + self.spelling_bytes >= MOST_WEIGHT
    }

    pub fn add(&mut self, id: u64, text: &str) {
        let start = self.occurrences.len();
        let mut length = 0;
        let mut scratch = std::mem::take(&mut self.scratch);
        Tokenizer::split(text, &mut scratch, |token| {
            length += u32::from(!matches!(token, Token::Pair(_)));
            let term = match token {
                Token::Word(word) if self.tokenizer.stems() => self.term_of_stem(word),
                Token::Word(spelling) | Token::Glyph(spelling) | Token::Pair(spelling) => self.term(spelling),
            };
            let latest = &mut self.latest[term as usize];
            if *latest > start {
                self.occurrences[*latest - 1].count += 1;
            } else {
                self.occurrences.push(Occurrence { term, count: 1 });
                *latest = self.occurrences.len();
            }
        });
        self.scratch = scratch;
        self.texts.push(Text { id: Some(id), length, occurrences: start..self.occurrences.len() });
    }

    #[inline]
    fn term(&mut self, spelling: &str) -> u32 {
        if let Some(&term) = self.terms.get(spelling) {
            return term;
        }
        let term = bounded(self.latest.len());
        self.terms.insert(spelling.into(), term);
        self.latest.push(0);
        self.spelling_bytes += spelling.len();
        term
    }

    fn term_of_stem(&mut self, word: &str) -> u32 {
        if let Some(&term) = self.stems.get(word) {
            return term;
        }
        let term = self.term(&self.tokenizer.stem(word));
        self.stems.insert(word.into(), term);
        term
    }

    pub fn remove(&mut self, id: u64) {
        for (place, text) in self.texts.iter().enumerate().skip(self.indexed) {
            self.places.extend(text.id.map(|id| (id, place)));
        }
        self.indexed = self.texts.len();
        if let Some(place) = self.places.remove(&id) {
            self.texts[place].id = None;
        }
    }

    /// Sorts the occurrences by term. Going through the texts in the order of their ids keeps each term's in order.
    pub fn finish(self) -> Shard {
        let mut texts: Vec<(u64, &Text)> = self.texts.iter().filter_map(|text| Some((text.id?, text))).collect();
        texts.sort_unstable_by_key(|&(id, _)| id);
        let mut next = vec![0; self.latest.len()];
        for (_, text) in &texts {
            self.occurrences[text.occurrences.clone()]
                .iter()
                .for_each(|occurrence| next[occurrence.term as usize] += 1);
        }
        let mut terms: Vec<(&str, u32)> = self.terms.iter().map(|(spelling, &term)| (&**spelling, term)).collect();
        terms.sort_unstable();

        let mut writer = ShardWriter::new();
        let mut end = 0;
        for (spelling, term) in terms {
            // The count of a term's postings gives way to the place of its first.
            end += std::mem::replace(&mut next[term as usize], end);
            writer.add_term(spelling.as_bytes(), end);
        }
        writer.postings = bytemuck::zeroed_vec(end);
        for (number, (id, text)) in texts.into_iter().enumerate() {
            writer.ids.push(id);
            writer.lengths.push(text.length);
            for &Occurrence { term, count } in &self.occurrences[text.occurrences.clone()] {
                writer.postings[next[term as usize]] = Posting::new(number, count);
                next[term as usize] += 1;
            }
        }
        writer.finish()
    }
}
