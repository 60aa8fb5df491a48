//! Faults that users of other vector stores have reported.

use nearbox::dynamic::{Metric, Object, SearchEngine, VectorIndex};
use nearbox::{Filter, Id};

use crate::{ENGINES, builder, ids, judge, nearest, point, points, random_vector};

#[test]
fn a_removed_vector_is_not_found_and_a_replaced_one_is_found_once() {
    for engine in ENGINES {
        let points = points(2, Metric::L2, engine);
        points.put_many([point(1, &[0.0, 0.0]), point(2, &[0.0, 5.0]), point(3, &[3.0, 0.0])]).unwrap();
        points.remove(Id::new(1)).unwrap();
        assert_eq!(ids(&nearest(&points, &[0.0, 0.0], 1)), [3]);
        points.put(&point(3, &[6.0, 8.0])).unwrap();
        let hits = nearest(&points, &[0.0, 0.0], 10);
        assert_eq!(hits.iter().map(|hit| (hit.id.get(), hit.distance)).collect::<Vec<_>>(), [(2, 5.0), (3, 10.0)]);
    }
}

#[test]
fn filling_and_emptying_again_and_again_always_gives_live_hits() {
    for engine in ENGINES {
        let points = points(16, Metric::Cosine, engine);
        let random = &mut fastrand::Rng::with_seed(1);
        for _ in 0..5 {
            let stored = points.put_many((0..500).map(|_| point(0, &random_vector(random, 16)))).unwrap();
            let hits = nearest(&points, &random_vector(random, 16), 10);
            assert!(hits.len() == 10 && hits.iter().all(|hit| stored.contains(&hit.id)));
            points.remove_all().unwrap();
        }
    }
}

#[test]
fn a_filter_that_all_the_nearest_fail_gives_the_nearest_that_match() {
    for (engine, field) in ENGINES.into_iter().flat_map(|engine| [(engine, "group"), (engine, "shade")]) {
        let points = points(2, Metric::L2, engine);
        points.put_many((1..=3000).map(|id| point(id, &[id as f32, 0.0]).with(field, i32::from(id > 1500)))).unwrap();
        let far = points.query().filter(Filter::parse(&format!("{field} = 1")).unwrap());
        assert_eq!(ids(&far.nearest(Object::field("at"), &[0.0, 0.0], 2).ids().unwrap()), [1501, 1502]);
    }
}

#[test]
fn pages_of_equal_vectors_go_by_id() {
    for engine in ENGINES {
        let points = points(4, Metric::L2, engine);
        points.put_many((0..3000).map(|_| point(0, &[1.0, 2.0, 3.0, 4.0]))).unwrap();
        let page = |k: usize| ids(&nearest(&points, &[1.0; 4], k)).split_off(k - 10);
        assert_eq!([10, 20, 30, 40].map(page).concat(), Vec::from_iter(1..=40));
    }
}

#[test]
fn an_outlier_finds_itself() {
    for engine in ENGINES {
        let points = points(8, Metric::L2, engine);
        let random = &mut fastrand::Rng::with_seed(2);
        points.put_many((0..100).map(|_| point(0, &random_vector(random, 8)))).unwrap();
        points.put(&point(0, &[1e4; 8])).unwrap();
        assert_eq!(ids(&nearest(&points, &[1e4; 8], 1)), [101]);
        assert_eq!(nearest(&points, &[0.0; 8], 101).len(), 101);
    }
}

#[test]
fn an_empty_index_closes_and_reopens() {
    for engine in ENGINES {
        let folder = tempfile::tempdir().unwrap();
        let open = || {
            builder(Some(VectorIndex::new(3, Metric::Dot).with_engine(engine)))
                .open(&folder)
                .unwrap()
                .dynamic("Point")
                .unwrap()
        };
        open().store().compact().unwrap();
        assert_eq!(nearest(&open(), &[1.0; 3], 5), []);
        open().put(&point(0, &[1.0; 3])).unwrap();
        assert_eq!(nearest(&open(), &[1.0; 3], 5)[0].distance, -3.0);
    }
}

#[test]
fn a_crowd_of_copies_hides_nothing() {
    let points = points(32, Metric::L2, SearchEngine::Tuned);
    let random = &mut fastrand::Rng::with_seed(3);
    let copy = random_vector(random, 32);
    points.put_many((0..1000).map(|_| point(0, &copy))).unwrap();
    points
        .put_many((0..60).map(|_| point(0, &copy.iter().map(|x| x + random.f32() * 1e-4).collect::<Vec<_>>())))
        .unwrap();
    let distant: Vec<Vec<f32>> =
        (0..20).map(|_| random_vector(random, 32).iter().map(|x| x * 50.0).collect()).collect();
    for (id, vector) in
        points.put_many(distant.iter().map(|vector| point(0, vector))).unwrap().into_iter().zip(&distant)
    {
        assert_eq!(nearest(&points, vector, 1)[0].id, id);
    }
    assert_eq!(ids(&nearest(&points, &copy, 1000)), (1..=1000).collect::<Vec<_>>());
}

#[test]
fn long_parallel_vectors_are_at_cosine_distance_zero() {
    for engine in ENGINES {
        let points = points(8192, Metric::Cosine, engine);
        let vector = random_vector(&mut fastrand::Rng::with_seed(4), 8192);
        points
            .put_many([3.0, 1e-3, 7e15].map(|factor| point(0, &vector.iter().map(|x| x * factor).collect::<Vec<_>>())))
            .unwrap();
        let hits = nearest(&points, &vector, 3);
        assert!(hits.len() == 3 && hits.iter().all(|hit| (0.0..1e-6).contains(&hit.distance)), "{hits:?}");
    }
}

#[test]
fn recall_holds_after_removing_a_fifth() {
    let points = points(24, Metric::L2, SearchEngine::Tuned);
    let random = &mut fastrand::Rng::with_seed(5);
    let vectors: Vec<Vec<f32>> = (0..10_000).map(|_| random_vector(random, 24)).collect();
    points.put_many(vectors.iter().map(|vector| point(0, vector))).unwrap();
    points.remove_many((5..=10_000).step_by(5).map(Id::new)).unwrap();
    let live: Vec<(u64, &[f32])> = (1..).zip(vectors.iter().map(Vec::as_slice)).filter(|(id, _)| id % 5 != 0).collect();
    let queries = (0..50).map(|_| random_vector(random, 24));
    let found: usize = queries.map(|query| judge(&nearest(&points, &query, 10), 10, Metric::L2, &query, &live)).sum();
    assert!(found >= 480, "{found} of 500");
}

/// An id, a group and a vector.
type Row = (u64, i32, Vec<f32>);

/// `distinct` vectors, each stored 30 times in random groups from 0 to 99.
fn copies(distinct: usize) -> (nearbox::Collection<Object>, Vec<Row>) {
    let random = &mut fastrand::Rng::with_seed(5);
    let index = nearbox::dynamic::VectorIndex::new(8, Metric::L2).with_ef_construction(32);
    let points = crate::builder(Some(index)).in_memory().unwrap().dynamic("Point").unwrap();
    let vectors: Vec<Vec<f32>> = (0..distinct).map(|_| random_vector(random, 8)).collect();
    let rows: Vec<_> = (1..)
        .zip(vectors.iter().cycle().take(30 * distinct))
        .map(|(id, at)| (id, random.i32(0..100), at.clone()))
        .collect();
    points.put_many(rows.iter().map(|(id, group, at)| point(*id, at).with("group", *group))).unwrap();
    (points, rows)
}

fn recall_at_copies(points: &nearbox::Collection<Object>, rows: &[Row], groups: i32, k: usize) -> f64 {
    let matches: Vec<(u64, &[f32])> = rows.iter().filter(|row| row.1 < groups).map(|row| (row.0, &row.2[..])).collect();
    let right = |(_, _, query): &(_, _, Vec<f32>)| {
        let search = points.query().filter(Object::field("group").lt(groups)).nearest(Object::field("at"), query, k);
        assert!(search.explain().unwrap().contains("walk"));
        crate::judge(&search.ids().unwrap(), k, Metric::L2, query, &matches)
    };
    rows[..50].iter().map(right).sum::<usize>() as f64 / (50 * k) as f64
}

#[test]
fn a_filter_finds_its_matches_among_copies() {
    let (points, rows) = copies(2000);
    let recall = recall_at_copies(&points, &rows, 20, 10);
    assert!(recall >= 0.98, "{recall}");
}

#[test]
fn removing_some_copies_hides_none_of_the_others() {
    let (points, mut rows) = copies(600);
    let mut random = fastrand::Rng::with_seed(6);
    for round in 0..5 {
        points.remove_many(rows.extract_if(.., |_| random.u8(..100) < 15).map(|row| nearbox::Id::new(row.0))).unwrap();
        let recalls = [10, 40].map(|k| recall_at_copies(&points, &rows, 100, k));
        assert!(recalls.iter().all(|&recall| recall >= 0.98), "round {round}: {recalls:?}");
    }
    points.store().verify().unwrap();
}
