//! Looks up the postings of a query's terms, and lists the objects that have them.

use std::borrow::Cow;

use super::wanted::{Term, Wanted};
use crate::error::Result;
use crate::index::Records;
use crate::index::text::{BLOCK_POSTINGS, Impact, Part, Posting, WordIndex};
use crate::model::Need;
use crate::query::access::sort_ids;
use crate::state::State;

/// A full-text index, and the records that it is of.
pub(in crate::query) struct Source<'s> {
    pub index: &'s WordIndex,
    records: Records<'s>,
    position: usize,
}

/// The postings of one term in one part, with those of texts that are gone.
#[derive(Default)]
pub(in crate::query) struct List<'s> {
    pub postings: Cow<'s, [Posting]>,
    /// None for a list that was made for this query.
    pub impacts: &'s [Impact],
    /// How far into the first impact's block the postings begin.
    pub offset: usize,
}

/// For each part of the index, a list for each term.
pub(in crate::query) type Lists<'s> = Vec<Vec<List<'s>>>;

impl<'s> Source<'s> {
    /// `None` if the field has no full-text index.
    pub fn of(state: &'s State, entity: usize, position: usize) -> Option<Source<'s>> {
        let field = &state.schema.entities[entity].fields[position];
        field.text.as_ref()?;
        let index = state.tables[entity].index(field.text_number)?.of_kind()?;
        Some(Source { index, records: state.records(entity), position })
    }

    fn lists(&self, wanted: &Wanted) -> Result<Lists<'s>> {
        self.index.parts.iter().map(|part| wanted.terms.iter().map(|term| list(part, term)).collect()).collect()
    }

    /// The index has no positions, so the texts that have all the words of a phrase are read to find it.
    fn phrase_list(&self, wanted: &Wanted, part: &Part, lists: &[List<'_>]) -> Result<List<'s>> {
        let mut postings = Vec::new();
        let mut scratch = String::new();
        for text in texts_with_all(part, lists)? {
            let id = part.shard.id(text)?;
            let Some(location) = self.records.ids.get(id)? else { continue };
            let count = self.records.visit_at(id, location, |row| {
                Ok(wanted.count_phrase(row.value(self.position).as_str().unwrap_or_default(), &mut scratch))
            })?;
            postings.extend((count > 0).then(|| Posting::new(text, count)));
        }
        Ok(List { postings: postings.into(), ..List::default() })
    }

    fn join_phrase(&self, wanted: &Wanted, lists: Lists<'s>) -> Result<Lists<'s>> {
        if wanted.need != Need::Phrase {
            return Ok(lists);
        }
        self.index
            .parts
            .iter()
            .zip(lists)
            .map(|(part, lists)| Ok(vec![self.phrase_list(wanted, part, &lists)?]))
            .collect()
    }

    /// The ids of the objects that match, in order. `None` if that takes more than `most_postings`.
    pub fn matches<'w>(&self, wanted: &'w Wanted, most_postings: u64) -> Result<Option<&'w [u64]>> {
        if let Some(known) = wanted.matches.get() {
            return Ok(Some(known));
        }
        let lists = self.lists(wanted)?;
        let cost = |lists: &Vec<List<'_>>| {
            let lengths = lists.iter().map(|list| list.postings.len() as u64);
            if wanted.need == Need::Any { lengths.sum() } else { lengths.min().unwrap_or(0) }
        };
        if lists.iter().map(cost).sum::<u64>() > most_postings {
            return Ok(None);
        }
        let mut ids = Vec::new();
        for (part, lists) in self.index.parts.iter().zip(self.join_phrase(wanted, lists)?) {
            let texts =
                if wanted.need == Need::Any { texts_with_any(part, &lists)? } else { texts_with_all(part, &lists)? };
            for text in texts {
                ids.push(part.shard.id(text)?);
            }
        }
        sort_ids(&mut ids);
        Ok(Some(wanted.matches.get_or_init(|| ids)))
    }
}

/// The lists that a query is scored by. As in FTS5, a phrase counts as one term, and so do all words with a prefix.
pub(in crate::query) fn look_up<'s>(source: &Source<'s>, wanted: &Wanted) -> Result<Lists<'s>> {
    source.join_phrase(wanted, source.lists(wanted)?)
}

fn list<'s>(part: &'s Part, term: &Term) -> Result<List<'s>> {
    let shard = &part.shard;
    let range = shard.find(term.spelling.as_bytes())?;
    let postings = shard.postings(range.clone())?;
    let Some(prefix) = &term.prefix else {
        return Ok(List {
            postings: postings.into(),
            offset: range.start % BLOCK_POSTINGS,
            impacts: shard.impacts(range)?,
        });
    };
    // A stem can be shorter than the word that it was typed as.
    let mut all = if term.spelling.starts_with(prefix) { Vec::new() } else { postings.to_vec() };
    for at in shard.seek(prefix.as_bytes())?..shard.terms() {
        let found = shard.term(at)?;
        if !found.spelling.starts_with(prefix.as_bytes()) {
            break;
        }
        all.extend_from_slice(shard.postings(found.postings)?);
    }
    all.sort_unstable();
    let add_up = |same: &[Posting]| {
        Posting::new(same[0].text(), same.iter().fold(0, |sum, one| one.count().saturating_add(sum)))
    };
    Ok(List { postings: all.chunk_by(|a, b| a.text() == b.text()).map(add_up).collect(), ..List::default() })
}

/// Moves on to the first posting that is not before `text`, and returns its count if it is of that text.
#[inline]
pub(super) fn seek(postings: &mut &[Posting], text: usize) -> Option<u32> {
    let least = Posting::new(text, 0);
    if *postings.first()? < least {
        let mut reach = 2;
        while postings.get(reach).is_some_and(|&ahead| ahead < least) {
            reach *= 4;
        }
        let within = &postings[reach / 4..reach.min(postings.len())];
        *postings = &postings[reach / 4 + within.partition_point(|&posting| posting < least)..];
    }
    postings.first().filter(|posting| posting.text() == text).map(|posting| posting.count())
}

fn texts_with_all(part: &Part, lists: &[List<'_>]) -> Result<Vec<usize>> {
    let gone = part.gone()?;
    let mut rests: Vec<&[Posting]> = lists.iter().map(|list| &*list.postings).collect();
    rests.sort_unstable_by_key(|postings| postings.len());
    let Some((shortest, others)) = rests.split_first_mut() else { return Ok(Vec::new()) };
    let texts = shortest.iter().map(|posting| posting.text());
    Ok(texts.filter(|&text| !gone.has(text) && others.iter_mut().all(|rest| seek(rest, text).is_some())).collect())
}

/// A text comes once for each term that it has.
fn texts_with_any(part: &Part, lists: &[List<'_>]) -> Result<Vec<usize>> {
    let gone = part.gone()?;
    let texts = lists.iter().flat_map(|list| list.postings.iter()).map(|posting| posting.text());
    Ok(texts.filter(|&text| !gone.has(text)).collect())
}
