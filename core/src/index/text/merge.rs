//! Which parts of a full-text index to merge, and merging them.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::part::Part;
use super::posting::{MOST_TEXTS, Posting};
use super::shard::{ShardWriter, Term, inconsistent};
use crate::cancel::Cancel;
use crate::error::Result;

/// No merge makes a larger shard. That keeps its offsets within 32 bits, and the merge within some hundred megabytes.
const MOST_WEIGHT: usize = 1 << 26;
/// A part is merged with those after it unless it has more than this many halves of their weight.
const SIZE_HALVES: usize = 3;

/// The newest parts that are due to merge into one of at most `most_weight`. With `at_any_size`, all that fit are.
pub(super) fn due(parts: &[Part], most_weight: usize, at_any_size: bool) -> Option<Range<usize>> {
    let mut due = None;
    let (mut weight, mut texts) = (0, 0);
    for (at, part) in parts.iter().enumerate().rev() {
        let is_due = weight > 0 && (at_any_size || 2 * part.shard.weight() <= SIZE_HALVES * weight);
        weight += part.shard.weight();
        texts += part.shard.texts();
        if weight > most_weight.min(MOST_WEIGHT) || texts > MOST_TEXTS || part.shard.is_claimed.load(Relaxed) {
            break;
        }
        if is_due {
            due = Some(at..parts.len());
        }
    }
    due
}

/// One part with the texts that are left in these, which have no object in common.
pub(super) fn merge(parts: &[Part], cancel: &Cancel) -> Result<Part> {
    let mut writer = ShardWriter::new();
    let numbers = renumber(parts, &mut writer)?;
    let mut cursors = parts.iter().map(Cursor::new).collect::<Result<Vec<_>>>()?;
    while let Some(spelling) = cursors.iter().filter_map(|cursor| Some(cursor.term.as_ref()?.spelling)).min() {
        cancel.check()?;
        let start = writer.postings.len();
        for (cursor, numbers) in cursors.iter_mut().zip(&numbers) {
            for posting in cursor.take(spelling)? {
                let number = numbers.get(posting.text()).ok_or_else(inconsistent)?;
                writer.postings.extend(number.map(|number| Posting::new(number as usize, posting.count())));
            }
        }
        // This sort finds the ascending stretches, of which there is only one if the parts' ids do not interleave.
        writer.postings[start..].sort();
        writer.add_term(spelling, writer.postings.len());
    }
    Part::new(writer.finish())
}

/// Gives `writer` the texts that are left, in the order of their ids. Returns each one's new number, by part.
fn renumber(parts: &[Part], writer: &mut ShardWriter) -> Result<Vec<Vec<Option<u32>>>> {
    let mut texts = Vec::new();
    for (at, part) in parts.iter().enumerate() {
        let gone = part.gone()?;
        let all = part.shard.ids.all()?.iter().zip(part.shard.lengths.all()?).enumerate();
        texts.extend(all.filter(|(text, _)| !gone.has(*text)).map(|(text, (&id, &length))| (id, length, at, text)));
    }
    texts.sort();
    let mut numbers: Vec<_> = parts.iter().map(|part| vec![None; part.shard.texts()]).collect();
    for ((id, length, part, text), number) in texts.into_iter().zip(0..) {
        writer.ids.push(id);
        writer.lengths.push(length);
        numbers[part][text] = Some(number);
    }
    Ok(numbers)
}

/// Goes through the terms of one part.
struct Cursor<'a> {
    part: &'a Part,
    term: Option<Term<'a>>,
    next: usize,
}

impl<'a> Cursor<'a> {
    fn new(part: &'a Part) -> Result<Cursor<'a>> {
        let mut cursor = Cursor { part, term: None, next: 0 };
        cursor.advance().map(|()| cursor)
    }

    fn advance(&mut self) -> Result<()> {
        self.term = (self.next < self.part.shard.terms()).then(|| self.part.shard.term(self.next)).transpose()?;
        self.next += 1;
        Ok(())
    }

    /// The postings of the next term, if it has this spelling.
    fn take(&mut self, spelling: &[u8]) -> Result<&'a [Posting]> {
        let Some(term) = self.term.take_if(|term| term.spelling == spelling) else { return Ok(&[]) };
        self.advance()?;
        self.part.shard.postings(term.postings)
    }
}
