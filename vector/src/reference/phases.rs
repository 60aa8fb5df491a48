//! A lock that any number of searches can hold together, or any number of insertions, but never both kinds.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Phase {
    #[default]
    Search,
    Insert,
}

impl Phase {
    fn other(self) -> Phase {
        if self == Phase::Search { Phase::Insert } else { Phase::Search }
    }
}

#[derive(Default)]
struct Counts {
    /// For each phase, the threads that hold the lock.
    holding: [usize; 2],
    waiting: [usize; 2],
    /// The phase that goes first when both wait. They take turns, so neither starves.
    preferred: Phase,
}

impl Counts {
    fn admit(&self, phase: Phase) -> bool {
        let other = phase.other() as usize;
        self.holding[other] == 0 && (self.waiting[other] == 0 || self.preferred == phase)
    }
}

#[derive(Default)]
pub(super) struct PhaseLock {
    counts: Mutex<Counts>,
    changed: Condvar,
}

impl PhaseLock {
    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn enter(&self, phase: Phase) -> PhaseGuard<'_> {
        let mut counts = self.counts();
        counts.waiting[phase as usize] += 1;
        while !counts.admit(phase) {
            counts = self.changed.wait(counts).unwrap_or_else(PoisonError::into_inner);
        }
        counts.waiting[phase as usize] -= 1;
        counts.holding[phase as usize] += 1;
        PhaseGuard { lock: self, phase }
    }
}

pub(super) struct PhaseGuard<'a> {
    lock: &'a PhaseLock,
    phase: Phase,
}

impl Drop for PhaseGuard<'_> {
    fn drop(&mut self) {
        let mut counts = self.lock.counts();
        counts.holding[self.phase as usize] -= 1;
        counts.preferred = self.phase.other();
        if counts.holding[self.phase as usize] == 0 && counts.waiting != [0, 0] {
            self.lock.changed.notify_all();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::SeqCst;

    use super::{Phase, PhaseLock};

    #[test]
    fn the_phases_never_overlap() {
        let lock = PhaseLock::default();
        let inside = [AtomicUsize::new(0), AtomicUsize::new(0)];
        let start = Barrier::new(4);
        let run = |phase: Phase| {
            start.wait();
            for _ in 0..200 {
                let _guard = lock.enter(phase);
                inside[phase as usize].fetch_add(1, SeqCst);
                std::thread::yield_now();
                assert_eq!(inside[phase.other() as usize].load(SeqCst), 0);
                inside[phase as usize].fetch_sub(1, SeqCst);
            }
        };
        std::thread::scope(|scope| {
            for phase in [Phase::Search, Phase::Insert, Phase::Search, Phase::Insert] {
                scope.spawn(move || run(phase));
            }
        });
    }
}
