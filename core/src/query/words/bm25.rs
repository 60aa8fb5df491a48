//! The texts with the highest BM25 scores, without scoring those that cannot be among them.
//!
//! The terms take turns to lead, rarest first. Each text of the leader's list that no earlier term had gets its whole
//! score from the lists that follow. Rare words soon fill the results, and then the bounds of the common ones say that
//! their lists, or blocks of them, need not be read.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::lists::{List, Lists, seek};
use crate::error::Result;
use crate::index::text::{BLOCK_POSTINGS, Impact, Part, Posting, WordIndex};

/// FTS5's constants: how soon repeats of a word stop counting, and how much a text's length counts.
const K1: f64 = 1.2;
const B: f64 = 0.75;
/// FTS5's weight for a word that half of all texts have, where the formula would turn negative.
const LEAST_IDF: f64 = 1e-6;
/// Raises each bound by more than the rounding of an impact.
const SLACK: f64 = 1.0 + 1e-6;

/// An object and its score. Better ones sort first: by falling score, and then by rising id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ranked {
    pub id: u64,
    pub score: f64,
}

impl Eq for Ranked {}

impl Ord for Ranked {
    fn cmp(&self, other: &Ranked) -> Ordering {
        other.score.total_cmp(&self.score).then(self.id.cmp(&other.id))
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Ranked) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The best `k` that `admits` lets in, in order. It is only asked about those that would be among the best so far.
pub(in crate::query) fn best(
    index: &WordIndex,
    lists: &Lists<'_>,
    needs_all: bool,
    k: usize,
    admits: &mut dyn FnMut(Ranked) -> Result<bool>,
) -> Result<Vec<Ranked>> {
    if k == 0 {
        return Ok(Vec::new());
    }
    let weights = weights(index, lists)?;
    let formula = Formula { per_text: K1 * (1.0 - B), per_word: K1 * B / index.average_length() };
    let mut results = Results { k, kept: BinaryHeap::new(), threshold: 0.0, admits };
    for (part, lists) in index.parts.iter().zip(lists) {
        let mut terms: Vec<Scorer<'_>> =
            weights.iter().map(|&(term, weight)| Scorer::new(&lists[term], weight, formula)).collect();
        let mut bound = 0.0;
        for term in terms.iter_mut().rev() {
            bound += term.bound;
            term.bound_from_here = bound;
        }
        search_part(part, &terms, needs_all, formula, &mut results)?;
    }
    Ok(results.kept.into_sorted_vec())
}

/// Each term's place in the query and its weight, rarest first. Every part adds up scores in this order, so that equal
/// texts get equal scores to the last bit.
fn weights(index: &WordIndex, lists: &Lists<'_>) -> Result<Vec<(usize, f64)>> {
    let mut holders: Vec<(usize, usize)> = (0..lists.first().map_or(0, Vec::len)).map(|term| (0, term)).collect();
    for (part, lists) in index.parts.iter().zip(lists) {
        let gone = part.gone()?;
        holders.iter_mut().zip(lists).for_each(|((count, _), list)| *count += gone.count_live(&list.postings));
    }
    holders.sort_unstable();
    let texts = index.texts() as f64;
    let weigh = |(holders, term): (usize, usize)| {
        let idf = ((texts - holders as f64 + 0.5) / (holders as f64 + 0.5)).ln();
        (term, (K1 + 1.0) * if idf > 0.0 { idf } else { LEAST_IDF })
    };
    Ok(holders.into_iter().map(weigh).collect())
}

#[derive(Clone, Copy)]
struct Formula {
    per_text: f64,
    per_word: f64,
}

impl Formula {
    /// What is added to a word's count to damp it, in a text of this length.
    #[inline]
    fn damping(self, length: u32) -> f64 {
        self.per_text + self.per_word * f64::from(length)
    }

    /// The least that a weight is divided by in a block.
    #[inline]
    fn divisor(self, impact: &Impact) -> f64 {
        1.0 + self.per_text * f64::from(impact.least_inverse_count)
            + self.per_word * f64::from(impact.least_length_per_count)
    }
}

/// One term in one part.
struct Scorer<'a> {
    list: &'a List<'a>,
    weight: f64,
    /// The most that it adds to a score, and that it and the terms after it add together.
    bound: f64,
    bound_from_here: f64,
}

impl<'a> Scorer<'a> {
    fn new(list: &'a List<'a>, weight: f64, formula: Formula) -> Scorer<'a> {
        let divisor = list.impacts.iter().map(|impact| formula.divisor(impact)).reduce(f64::min).unwrap_or(1.0);
        let bound = if list.postings.is_empty() { 0.0 } else { SLACK * weight / divisor };
        Scorer { list, weight, bound, bound_from_here: 0.0 }
    }

    #[inline]
    fn score(&self, count: u32, damping: f64) -> f64 {
        self.weight * f64::from(count) / (f64::from(count) + damping)
    }

    /// The postings block by block, each with the most that the term adds in it.
    fn blocks(&self, formula: Formula) -> impl Iterator<Item = (&'a [Posting], f64)> {
        let List { postings, impacts, offset } = self.list;
        let (first, rest) = postings.split_at(postings.len().min(BLOCK_POSTINGS - offset));
        let bounds = impacts.iter().map(move |impact| SLACK * self.weight / formula.divisor(impact));
        std::iter::once(first).chain(rest.chunks(BLOCK_POSTINGS)).zip(bounds.chain(std::iter::repeat(self.bound)))
    }
}

fn search_part(
    part: &Part,
    terms: &[Scorer<'_>],
    needs_all: bool,
    formula: Formula,
    results: &mut Results<'_>,
) -> Result<()> {
    let lengths = part.shard.lengths.all()?;
    let gone = part.gone()?;
    let leaders = if needs_all { terms.len().min(1) } else { terms.len() };
    // The texts that have had their whole score. Those that a bound has ruled out need no mark, since part of a score is
    // lower still.
    let mut scored = vec![0_u64; if leaders > 1 { lengths.len().div_ceil(64) } else { 0 }];
    for (at, leader) in terms.iter().enumerate().take(leaders) {
        if leader.bound_from_here < results.threshold {
            break;
        }
        let followers = &terms[at + 1..];
        let followers_bound = followers.first().map_or(0.0, |next| next.bound_from_here);
        let mut rests: Vec<&[Posting]> = followers.iter().map(|term| &*term.list.postings).collect();
        for (block, bound) in leader.blocks(formula) {
            if bound + followers_bound < results.threshold {
                continue;
            }
            'texts: for posting in block {
                let text = posting.text();
                let Some(damping) = lengths.get(text).map(|&length| formula.damping(length)) else { continue };
                let mut score = leader.score(posting.count(), damping);
                for (term, rest) in followers.iter().zip(&mut rests) {
                    if SLACK * score + term.bound_from_here < results.threshold {
                        continue 'texts;
                    }
                    match seek(rest, text) {
                        Some(count) => score += term.score(count, damping),
                        None if needs_all => continue 'texts,
                        None => {}
                    }
                }
                if score >= results.threshold && !gone.has(text) && mark(&mut scored, text) {
                    results.offer(Ranked { id: part.shard.id(text)?, score })?;
                }
            }
        }
    }
    Ok(())
}

/// Sets a text's bit, and says whether it was clear. Without bits, every text is new.
#[inline]
fn mark(bits: &mut [u64], text: usize) -> bool {
    let bit = 1 << (text % 64);
    bits.get_mut(text / 64).is_none_or(|word| std::mem::replace(word, *word | bit) & bit == 0)
}

struct Results<'a> {
    k: usize,
    /// The worst is on top.
    kept: BinaryHeap<Ranked>,
    /// No lower score can be among the best.
    threshold: f64,
    admits: &'a mut dyn FnMut(Ranked) -> Result<bool>,
}

impl Results<'_> {
    fn offer(&mut self, candidate: Ranked) -> Result<()> {
        let is_full = self.kept.len() == self.k;
        if (is_full && self.kept.peek().is_some_and(|worst| *worst < candidate)) || !(self.admits)(candidate)? {
            return Ok(());
        }
        if is_full {
            self.kept.pop();
        }
        self.kept.push(candidate);
        if let Some(worst) = self.kept.peek().filter(|_| self.kept.len() == self.k) {
            self.threshold = worst.score;
        }
        Ok(())
    }
}
