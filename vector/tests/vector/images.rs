//! Saving, opening, and images that make no sense.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use nearbox_vector::{Effort, Engine, Error, Fault, Image, Index, Metric, Settings, Source, Vector};

use crate::awkward_data::{Random, plain};
use crate::store::{Store, Vectors, open, settings};

#[test]
fn an_empty_index_reopens_and_a_small_one_stays_small() {
    let mut store = Store::new(settings(4, Metric::L2, Engine::Tuned));
    for _ in 0..2 {
        store.save();
        store.reopen();
        assert_eq!(store.snapshot().search(&[0.; 4], 3), []);
    }
    store.commit(&[], [(u64::MAX, vec![1.; 4])].into());
    store.save();
    store.reopen();
    assert_eq!(store.snapshot().search(&[0.; 4], 3)[0].id, u64::MAX);
    assert!(store.base.len() < 1024 && store.index.reader().memory_bytes() < 1024);
}

struct Counted(Vec<u8>, AtomicUsize);

impl Image for Counted {
    fn size(&self) -> usize {
        self.0.len()
    }

    fn read(&self, range: Range<usize>) -> Result<&[u8], Fault> {
        self.1.fetch_add(range.len(), Relaxed);
        Ok(&self.0[range])
    }
}

#[test]
fn an_image_serves_the_first_searches_and_memory_the_later_ones() {
    let (rows, queries) = plain(5000, 1, 50);
    let mut store = Store::with(settings(50, Metric::Cosine, Engine::Tuned), &rows, 1000);
    store.save();
    let expected = store.snapshot().search(&queries[0], 10);
    let image = Arc::new(Counted(store.base.clone(), AtomicUsize::new(0)));
    store.index = Index::open(store.settings, image.clone(), None).unwrap();
    assert!(image.1.swap(0, Relaxed) < 1024);
    let snapshot = store.snapshot();
    assert_eq!(snapshot.search(&queries[0], 10), expected);
    assert!(image.1.load(Relaxed) < store.base.len() / 5);
    let moved = (0..10_000).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(1));
        let before = image.1.load(Relaxed);
        assert_eq!(snapshot.search(&queries[0], 10), expected);
        image.1.load(Relaxed) == before
    });
    assert!(moved);
}

/// A store with two codes per node, a base, and changes that replace, remove and append.
fn with_changes(count: usize) -> (Store, Vec<Vec<f32>>) {
    let (rows, queries) = plain(count, 8, 400);
    let mut store = Store::with(settings(400, Metric::L2, Engine::Tuned), &rows, count);
    store.save();
    for id in [3, 5000, 5001] {
        store.commit(&[id + 7], [(id, queries[id as usize % 8].clone())].into());
        store.save();
        store.reopen();
    }
    (store, queries)
}

#[test]
fn changes_are_small_and_accumulate_across_reopening() {
    let (store, queries) = with_changes(1200);
    assert!(store.changes.as_ref().unwrap().len() < store.base.len() / 20);
    assert!(store.snapshot().recall(&queries, 5, Effort::Ef(30)) >= 0.95);
    store.snapshot().only(|id| id % 3 == 0).recall(&queries[..2], 5, Effort::Exact);
    store.snapshot().verify();
}

#[test]
fn mismatched_images_and_vectors_are_refused() {
    let (store, _) = with_changes(300);
    let (other, _) = with_changes(299);
    let refused = |settings, base: &[u8], changes: Option<&[u8]>, word: &str| {
        assert!(matches!(open(settings, base, changes), Err(Error::Malformed(why)) if why.contains(word)), "{word}");
    };
    refused(store.settings, &other.base, store.changes.as_deref(), "another base");
    refused(Settings { metric: Metric::Dot, ..store.settings }, &store.base, None, "other settings");
    refused(store.settings, store.changes.as_ref().unwrap(), None, "another kind");
    refused(store.settings, &store.base[..store.base.len() - 64], None, "cut short");
    refused(store.settings, &[&store.base[..8], &[2], &store.base[9..]].concat(), None, "version 2");

    let mut changed = store.vectors.clone();
    changed.0.insert(42, changed.0[&43].clone());
    assert!(matches!(store.index.reader().verify(&changed), Err(Error::Malformed(why)) if why.contains("id 42 ")));
}

/// Has a vector for any id, so that damage to an id does not end a call early.
struct Lenient(Vectors);

impl Source for Lenient {
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
        self.0.vector(id).or_else(|_| self.0.vector(1))
    }
}

#[test]
fn damaged_images_give_errors_or_answers_but_never_panic() {
    let (rows, queries) = plain(500, 1, 30);
    let narrow = Settings { m: Some(4), ef_construction: Some(8), ..settings(30, Metric::L2, Engine::Tuned) };
    let mut store = Store::with(narrow, &rows, 500);
    store.commit(&(2..50).collect::<Vec<_>>(), Default::default());
    store.save();
    store.commit(&[60], [(900, queries[0].clone())].into());
    store.save();
    let source = Lenient(store.vectors.clone());
    let query = Vector::F32(&queries[0]);
    let mut random = Random(4);
    let exercise = |base: &[u8], changes: &[u8]| -> Result<(), Error> {
        let mut index = open(narrow, base, Some(changes))?;
        let reader = index.reader();
        for effort in [Effort::Ef(3), Effort::DEFAULT, Effort::Exact] {
            let _ = reader.search(query, 3, effort, None, &source);
        }
        let _ = reader.search_where(query, 1, Effort::Ef(1), &mut |id| Ok(id % 2 == 0), 99, &source);
        let _ = reader
            .select(&[1, 70, 80])
            .and_then(|among| reader.search(query, 2, Effort::DEFAULT, Some(&among), &source));
        let _ = (reader.ids(), reader.memory_bytes(), index.changed_bytes(), reader.verify(&source));
        index.apply(&(100..160).collect::<Vec<_>>(), &[901, 902], &source, &mut |_, _| true)?;
        index.reader().search(query, 3, Effort::Ef(3), None, &source)?;
        index.save_base(&mut |_| Ok(()))
    };
    let mut refusals = 0;
    for round in 0..1200 {
        let mut images = [store.base.clone(), store.changes.clone().unwrap()];
        let image = &mut images[round % 2];
        for _ in 0..1 + round % 3 * (round % 7) {
            let at = 4 * random.below(if round % 5 < 2 { 26 } else { image.len() / 4 });
            let old = u32::from_le_bytes(image[at..at + 4].try_into().unwrap());
            let choices =
                [0, u32::MAX, old ^ 1 << random.below(32), old.wrapping_add(1), random.below(500) as u32 | 1 << 31];
            image[at..at + 4].copy_from_slice(&choices[random.below(5)].to_le_bytes());
        }
        match exercise(&images[0], &images[1]) {
            Ok(()) => {}
            Err(Error::Malformed(_)) => refusals += 1,
            Err(other) => panic!("round {round}: {other}"),
        }
    }
    assert!((300..1100).contains(&refusals), "{refusals}");
}

#[test]
fn long_codes_are_shortened_only_where_the_data_allows() {
    const DIMS: usize = 1536;
    let mut random = Random(5);
    let noise = ((0..600).map(|_| random.noise(DIMS)).collect(), (0..20).map(|_| random.noise(DIMS)).collect());
    for ((rows, queries), shortened) in [(plain(600, 20, DIMS), true), (noise, false)] {
        let mut store = Store::with(settings(DIMS, Metric::L2, Engine::Tuned), &rows, 600);
        store.save();
        // The header gives the lines of a walk code. Two bits for every value take seven.
        assert_eq!(store.base[104] < 7, shortened, "{} lines", store.base[104]);
        store.reopen();
        store.snapshot().verify();
        assert!(store.snapshot().recall(&queries, 10, Effort::DEFAULT) >= 0.98);
    }
}
