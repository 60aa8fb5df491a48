//! Disk space that is set aside, so that a full disk is no trap.
//!
//! In a log, even removing an object takes room, and getting room back takes a copy of what is live in the oldest
//! segment. The space for both is held past the end of the head file, and is given up when the disk is full.

use crate::disk::File;
use crate::error::Result;

/// Room for some thousand removals and a catalog, however small the store.
const LEAST_BYTES: u64 = 64 << 10;
/// A block of most file systems.
const LEAST_STEP_BYTES: u64 = 4096;
/// The room for removals, as a share of that for compaction.
const REMOVAL_SHARE: u64 = 4;

/// What a transaction does for the disk's space, and so how much of the reserve it may use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// None.
    Adding,
    /// All but the part that compaction needs.
    Removing,
    /// All: it ends by freeing at least as much.
    Freeing,
}

#[derive(Default)]
pub(super) struct Reserve {
    /// The length of the longest segment before the tail.
    longest_segment: u64,
    /// What is known to be held, and what was last asked for. The disk may not have had that much.
    held: u64,
    asked: u64,
    /// Whether any has been given up, and must be back before anything is added.
    is_spent: bool,
    has_spent_removal_room: bool,
}

impl Reserve {
    pub fn fit_segments(&mut self, longest: usize) {
        self.longest_segment = longest as u64;
    }

    pub fn is_spent(&self) -> bool {
        self.is_spent
    }

    /// Rounded up to an eighth of a power of two, so that a growing log seldom asks for more.
    fn for_compaction(&self, tail_bytes: usize) -> u64 {
        let bytes = self.longest_segment.max(tail_bytes as u64) + LEAST_BYTES;
        bytes.next_multiple_of((bytes.next_power_of_two() / 8).max(LEAST_BYTES))
    }

    fn for_removals(&self, tail_bytes: usize) -> u64 {
        (self.for_compaction(tail_bytes) / REMOVAL_SHARE).max(LEAST_BYTES)
    }

    fn wanted(&self, tail_bytes: usize) -> u64 {
        self.for_compaction(tail_bytes) + self.for_removals(tail_bytes)
    }

    /// Goes on with what the last writer has left. Opening the store again must not hand a spent reserve to puts.
    pub fn take_over(&mut self, head: &File, tail_bytes: usize) {
        let found = head.reserved();
        if found >= LEAST_BYTES {
            self.held = found;
            self.is_spent = found < self.wanted(tail_bytes);
            self.has_spent_removal_room = found <= self.for_compaction(tail_bytes);
        }
    }

    /// Brings the reserve to the size that the log needs. That only fails if it has been spent: a store that has never
    /// had one goes on with what the disk can spare.
    pub fn fill(&mut self, head: &File, tail_bytes: usize) -> Result<()> {
        let wanted = self.wanted(tail_bytes);
        if !self.is_spent && (wanted..2 * wanted).contains(&self.asked) {
            return Ok(());
        }
        if self.held >= 2 * wanted {
            self.shrink_to(head, 0);
        }
        self.asked = wanted;
        let mut bytes = wanted;
        while bytes > self.held && bytes >= LEAST_BYTES {
            match self.grow_to(head, bytes) {
                Err(failure) if self.is_spent => return Err(failure),
                _ => bytes /= 2,
            }
        }
        self.is_spent = false;
        self.has_spent_removal_room = false;
        Ok(())
    }

    /// Takes back as much of what was spent as the disk has, before another program does.
    pub fn regain(&mut self, head: &File, tail_bytes: usize) {
        let wanted = self.wanted(tail_bytes);
        let mut step = wanted.saturating_sub(self.held);
        while self.is_spent && self.held < wanted && step >= LEAST_STEP_BYTES {
            if self.grow_to(head, wanted.min(self.held + step)).is_err() {
                step /= 2;
            }
        }
        self.has_spent_removal_room &= self.held <= self.for_compaction(tail_bytes);
        if self.is_spent && self.held >= wanted {
            self.asked = wanted;
            self.is_spent = false;
        }
    }

    /// Gives up some of what `purpose` may use, and says whether there was any.
    pub fn spend(&mut self, head: &File, purpose: Purpose, tail_bytes: usize) -> bool {
        let for_removals = if self.has_spent_removal_room { 0 } else { self.for_removals(tail_bytes).min(self.held) };
        let kept = match purpose {
            // Removals go on while a compaction runs, so their room goes last.
            Purpose::Freeing if self.held > for_removals => for_removals,
            Purpose::Freeing | Purpose::Removing if for_removals > 0 => {
                self.has_spent_removal_room = true;
                self.held - for_removals
            }
            _ => return false,
        };
        self.shrink_to(head, kept);
        self.is_spent = true;
        true
    }

    fn grow_to(&mut self, head: &File, bytes: u64) -> Result<()> {
        // A request that fails may keep what it has got.
        head.reserve(bytes).inspect_err(|_| self.shrink_to(head, self.held))?;
        self.held = bytes;
        Ok(())
    }

    fn shrink_to(&mut self, head: &File, bytes: u64) {
        head.release();
        self.held = bytes;
        if bytes > 0 && head.reserve(bytes).is_err() {
            head.release();
            self.held = 0;
        }
    }
}
