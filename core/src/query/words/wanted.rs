//! The words of a query as terms of an index, and finding them in one text.

use std::sync::OnceLock;

use crate::error::Result;
use crate::index::text::{Token, Tokenizer};
use crate::model::{Need, TextIndex, Words};

/// The work of a search grows with the square of its words, so any after these are left out.
const MOST_WORDS: usize = 1024;

/// One word of a query.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::query) struct Term {
    /// As it is indexed.
    pub spelling: String,
    /// If it may be unfinished, the word as it was typed, which stands for every term that starts so.
    pub prefix: Option<String>,
}

impl Term {
    fn new(spelling: &str) -> Term {
        Term { spelling: spelling.to_owned(), prefix: None }
    }

    fn matches(&self, indexed: &str) -> bool {
        self.spelling == indexed || self.prefix.as_ref().is_some_and(|prefix| indexed.starts_with(prefix))
    }
}

pub(in crate::query) struct Wanted {
    tokenizer: Tokenizer,
    pub need: Need,
    /// Sorted and distinct. Glyphs count by their pairs, except for one that stands alone.
    pub terms: Vec<Term>,
    /// The words and glyphs in their order.
    sequence: Vec<Term>,
    /// The objects that match, once a plan has listed them.
    pub matches: OnceLock<Vec<u64>>,
}

impl Wanted {
    /// `usual` is what plain text asks for.
    pub fn new(words: &Words, usual: Need, index: Option<&TextIndex>) -> Result<Wanted> {
        let tokenizer = Tokenizer::new(index)?;
        let mut terms: Vec<Term> = Vec::new();
        let mut sequence: Vec<Term> = Vec::new();
        let mut last_word = None;
        // How many of the last terms are glyphs that a pair may yet stand for.
        let mut lone_glyphs = 0;
        let mut is_cut = false;
        Tokenizer::split(&words.text, &mut String::new(), |token| match token {
            _ if is_cut => {}
            Token::Word(_) | Token::Glyph(_) if sequence.len() == MOST_WORDS => is_cut = true,
            Token::Word(word) => {
                last_word = Some(word.to_owned());
                lone_glyphs = 0;
                terms.push(Term::new(&tokenizer.stem(word)));
                sequence.extend(terms.last().cloned());
            }
            Token::Glyph(glyph) => {
                last_word = None;
                lone_glyphs += 1;
                terms.push(Term::new(glyph));
                sequence.push(Term::new(glyph));
            }
            Token::Pair(pair) => {
                terms.truncate(terms.len() - std::mem::take(&mut lone_glyphs).min(2));
                terms.push(Term::new(pair));
            }
        });
        let ends_in_prefix = words.ends_in_prefix && !is_cut;
        for last in [terms.last_mut(), sequence.last_mut()].into_iter().flatten().filter(|_| ends_in_prefix) {
            last.prefix.clone_from(&last_word);
        }
        terms.sort_unstable();
        terms.dedup();
        let need = match words.need.unwrap_or(usual) {
            Need::Phrase if sequence.len() < 2 => Need::All,
            need => need,
        };
        Ok(Wanted { tokenizer, need, terms, sequence, matches: OnceLock::new() })
    }

    pub fn is_in(&self, text: &str) -> bool {
        let mut found = vec![false; self.terms.len()];
        Tokenizer::split(text, &mut String::new(), |token| {
            let indexed = match token {
                Token::Word(word) => self.tokenizer.stem(word),
                Token::Glyph(spelling) | Token::Pair(spelling) => spelling.into(),
            };
            found.iter_mut().zip(&self.terms).for_each(|(found, term)| *found |= term.matches(&indexed));
        });
        let has_all = !found.is_empty() && !found.contains(&false);
        match self.need {
            Need::Any => found.contains(&true),
            Need::All => has_all,
            Need::Phrase => has_all && self.count_phrase(text, &mut String::new()) > 0,
        }
    }

    /// How often a text has the words in their order.
    pub fn count_phrase(&self, text: &str, scratch: &mut String) -> u32 {
        // For each beginning of the phrase that the text has just had, its length.
        let mut begun: Vec<usize> = Vec::new();
        let mut count = 0;
        Tokenizer::split(text, scratch, |token| {
            let indexed = match token {
                Token::Word(word) => self.tokenizer.stem(word),
                Token::Glyph(glyph) => glyph.into(),
                Token::Pair(_) => return,
            };
            begun.push(0);
            begun.retain_mut(|length| {
                let goes_on = self.sequence[*length].matches(&indexed);
                *length += 1;
                count += u32::from(goes_on && *length == self.sequence.len());
                goes_on && *length < self.sequence.len()
            });
        });
        count
    }
}
