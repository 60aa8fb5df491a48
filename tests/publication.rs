//! Model-checks how a commit reaches readers, under every order that a processor such as ARM's may show its writes in.
//!
//! The engine's own `Window` and `Published` are compiled here, against loom's atomics and locks.
#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

use std::sync::Arc;

use loom::cell::UnsafeCell;
use published::Published;
use snapshot::State;
use window::Window;

#[allow(dead_code)]
#[path = "../core/src/state/published.rs"]
mod published;
#[path = "../core/src/disk/window.rs"]
mod window;

mod primitives {
    pub use loom::sync::RwLock;
    pub use loom::sync::atomic::{AtomicPtr, AtomicUsize, Ordering};
}

mod snapshot {
    pub struct State {
        /// Where the log ends.
        pub end: usize,
    }
}

/// A file of three bytes. As on Windows, each new length gets a view of its own, whose address here is that length.
struct Tail {
    window: Window,
    bytes: [UnsafeCell<usize>; 3],
    is_mapped: [UnsafeCell<bool>; 4],
}

// SAFETY: loom fails the test if two threads reach a cell without one of them coming first.
unsafe impl Sync for Tail {}

impl Tail {
    fn new() -> Arc<Tail> {
        let tail = Tail {
            window: Window::new(std::ptr::without_provenance_mut(1), 1),
            bytes: [1, 0, 0].map(UnsafeCell::new),
            is_mapped: [false, true, false, false].map(UnsafeCell::new),
        };
        Arc::new(tail)
    }

    fn append(&self, end: usize) {
        // SAFETY: see `Sync`.
        self.is_mapped[end].with_mut(|is_mapped| unsafe { *is_mapped = true });
        self.window.move_to(std::ptr::without_provenance_mut(end));
        // SAFETY: see `Sync`.
        self.bytes[end - 1].with_mut(|byte| unsafe { *byte = end });
        self.window.grow_to(end);
    }

    /// Reads the byte before `end`, if the window shows it.
    fn read(&self, end: usize) -> Option<usize> {
        let reach = self.window.covering(end)?.addr();
        assert!(reach >= end, "the view ends before the byte");
        // SAFETY: see `Sync`.
        assert!(self.is_mapped[reach].with(|is_mapped| unsafe { *is_mapped }));
        // SAFETY: see `Sync`.
        Some(self.bytes[end - 1].with(|byte| unsafe { *byte }))
    }
}

#[test]
fn whatever_a_window_shows_is_written_and_inside_its_view() {
    loom::model(|| {
        let tail = Tail::new();
        let writer = tail.clone();
        let writing = loom::thread::spawn(move || (2..=3).for_each(|end| writer.append(end)));
        for end in 1..=3 {
            assert!(tail.read(end).is_none_or(|byte| byte == end));
        }
        writing.join().unwrap();
    });
}

#[test]
fn a_snapshot_can_read_all_of_its_log_and_snapshots_never_go_back() {
    loom::model(|| {
        let tail = Tail::new();
        let published = Arc::new(Published::new(Arc::new(State { end: 1 })));
        let (writers_tail, writers_published) = (tail.clone(), published.clone());
        let writing = loom::thread::spawn(move || {
            for end in 2..=3 {
                writers_tail.append(end);
                writers_published.replace(Arc::new(State { end }));
            }
        });
        let mut last_end = 1;
        for _ in 0..2 {
            let state = published.get();
            assert!(state.end >= last_end);
            assert_eq!(tail.read(state.end), Some(state.end));
            last_end = state.end;
        }
        writing.join().unwrap();
    });
}
