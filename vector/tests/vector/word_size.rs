//! What must not depend on the width of `usize`.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use nearbox_vector::{Effort, Engine, Fault, Index, Metric, Settings, Source, Vector};

const COUNT: u32 = 1500;

/// Points on a line, whose ids and bookmarks differ only in their upper halves.
struct Line {
    points: Vec<[f32; 2]>,
    bookmarks_followed: AtomicUsize,
}

impl Line {
    fn new() -> Line {
        Line { points: (0..COUNT).map(|n| [n as f32, 0.0]).collect(), bookmarks_followed: AtomicUsize::new(0) }
    }

    fn id(n: u32) -> u64 {
        u64::from(n) << 32 | 7
    }
}

impl Source for Line {
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
        Ok(Vector::F32(&self.points[usize::try_from(id >> 32)?]))
    }

    fn bookmark(&self, id: u64) -> u64 {
        !id
    }

    fn at_bookmark(&self, bookmark: u64, _dims: usize) -> Option<Vector<'_>> {
        if bookmark == 0 {
            return None;
        }
        self.bookmarks_followed.fetch_add(1, Relaxed);
        Some(self.vector(!bookmark).unwrap())
    }
}

fn index_of(line: &Line, m: usize) -> Index {
    let settings =
        Settings { dims: 2, metric: Metric::L2, engine: Engine::Tuned, m: Some(m), ef_construction: Some(16) };
    let mut index = Index::new(settings).unwrap();
    index.apply(&[], &Vec::from_iter((0..COUNT).map(Line::id)), line, &mut |_, _| true).unwrap();
    index
}

#[test]
fn ids_and_bookmarks_keep_all_64_bits() {
    let line = Line::new();
    let mut index = index_of(&line, 8);
    index.apply(&[Line::id(701)], &[], &line, &mut |_, _| true).unwrap();
    let reader = index.reader();
    line.bookmarks_followed.store(0, Relaxed);
    for effort in [Effort::Ef(20), Effort::DEFAULT, Effort::Exact] {
        let hits = reader.search(Vector::F32(&[700.25, 0.0]), 3, effort, None, &line).unwrap();
        assert_eq!(Vec::from_iter(hits.iter().map(|hit| hit.id)), [700, 699, 702].map(Line::id));
    }
    assert!(line.bookmarks_followed.load(Relaxed) > 0);
    reader.verify(&line).unwrap();
}

#[cfg(target_pointer_width = "32")]
#[test]
fn a_change_beyond_the_address_space_fails_and_leaves_readers_whole() {
    let line = Line::new();
    // A row of links takes a kilobyte.
    let mut index = index_of(&line, 128);
    let before = index.reader();
    let too_many = Vec::from_iter((0..4_500_000).map(|n| Line::id(n % COUNT) + 1 + u64::from(n)));
    let error = index.apply(&[], &too_many, &line, &mut |_, _| true).unwrap_err();
    assert!(error.to_string().contains("does not fit in the address space"), "{error}");
    assert_eq!(before.len(), COUNT as usize);
    before.verify(&line).unwrap();
}
