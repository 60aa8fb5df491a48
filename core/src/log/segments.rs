//! The row of segments that one state of the store reads from.

use std::sync::Arc;

use super::{HEADER_BYTES, Location, Position, Segment, checksum};
use crate::error::{Error, Result};

/// Consecutive segments; never none.
#[derive(Clone)]
pub(crate) struct Segments {
    first: u32,
    list: Arc<[Arc<Segment>]>,
}

impl Segments {
    pub fn new(list: Vec<Arc<Segment>>) -> Segments {
        Segments { first: list[0].number, list: list.into() }
    }

    pub fn all(&self) -> &[Arc<Segment>] {
        &self.list
    }

    pub fn first(&self) -> &Arc<Segment> {
        &self.list[0]
    }

    pub fn last(&self) -> &Arc<Segment> {
        &self.list[self.list.len() - 1]
    }

    #[inline]
    pub fn find(&self, number: u32) -> Option<&Arc<Segment>> {
        self.list.get(number.wrapping_sub(self.first) as usize)
    }

    #[inline]
    pub fn get(&self, number: u32) -> Result<&Arc<Segment>> {
        self.find(number).ok_or_else(|| self.missing(number))
    }

    #[inline]
    pub fn prefetch(&self, location: Location) {
        let at = location.position();
        self.find(at.segment()).inspect(|segment| segment.prefetch(location));
    }

    #[cold]
    pub fn missing(&self, number: u32) -> Error {
        Error::damaged(&self.first().path.with_file_name(Segment::name(number)), 0, "the file is missing")
    }

    pub fn push(&mut self, segment: Arc<Segment>) {
        *self = Segments::new([&self.list[..], &[segment]].concat());
    }

    pub fn replace_last(&mut self, segment: Arc<Segment>) {
        *self = Segments::new([&self.list[..self.list.len() - 1], &[segment]].concat());
    }

    /// Lets go of the segments before `first`, but never of the last.
    pub fn drop_before(&mut self, first: u32) {
        if first > self.first {
            *self = Segments::new(self.list[((first - self.first) as usize).min(self.list.len() - 1)..].to_vec());
        }
    }

    /// Lets go of the segments after `last`.
    pub fn drop_after(&mut self, last: u32) {
        *self = Segments::new(self.list.iter().take_while(|segment| segment.number <= last).cloned().collect());
    }

    /// A hash of the log just before `end`, which tells this store from a copy that has gone its own way.
    pub fn fingerprint(&self, end: Position) -> Option<u64> {
        let len = end.offset().min(4096);
        self.find(end.segment())?.bytes(end.offset() - len, len).map(checksum)
    }

    /// Where the log leaves a segment; `None` for the last one.
    pub fn end_of(&self, number: u32) -> Option<usize> {
        self.find(number + 1).map(|next| next.previous_end)
    }

    /// The length of the log between two positions.
    pub fn distance(&self, from: Position, to: Position) -> u64 {
        let crossed = self.list.iter().skip(1 + from.segment().saturating_sub(self.first) as usize);
        let whole: u64 = crossed.filter(|next| next.number <= to.segment()).map(|next| next.previous_end as u64).sum();
        (whole + to.offset() as u64).saturating_sub(from.offset() as u64)
    }

    /// Where the first frame is.
    pub fn start(&self) -> Position {
        self.first().position(HEADER_BYTES)
    }
}
