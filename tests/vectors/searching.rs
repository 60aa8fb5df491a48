use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nearbox::dynamic::{Metric, Object, SearchEngine, VectorIndex};
use nearbox::{Entity, ErrorKind, Filter, Id};
use nearbox_tests::{assert_fails, secrecy};

use crate::{ENGINES, builder, ids, nearest, point, points, random_vector};

#[derive(Entity, Clone, Debug, PartialEq)]
struct Album {
    id: Id<Album>,
    year: u16,
}

#[derive(Entity, Clone, Debug, PartialEq)]
struct Photo {
    id: Id<Photo>,
    album: Id<Album>,
    #[nearbox(vector(dims = 2, metric = "l2"))]
    place: Vec<i32>,
    #[nearbox(vector(dims = 2))]
    look: Option<Vec<f32>>,
}

fn photo(id: u64) -> Photo {
    let look = id.is_multiple_of(2).then(|| vec![1.0, id as f32]);
    Photo { id: Id::new(id), album: Id::new(1 + id % 3), place: vec![i32::MAX - id as i32, 0], look }
}

fn photos() -> nearbox::Collection<Photo> {
    let store = secrecy::builder().entity::<Photo>().entity::<Album>().in_memory().unwrap();
    store.collection().unwrap().put_many([2001, 2002, 2003].map(|year| Album { id: Id::NEW, year })).unwrap();
    store.collection().unwrap().put_many((1..=9).map(photo)).unwrap();
    store.collection().unwrap()
}

#[test]
fn integer_and_optional_vectors_are_searched_side_by_side() {
    let photos = photos();
    let hits = photos.query().nearest(Photo::PLACE, &[i32::MAX, 0], 2).find().unwrap();
    assert_eq!(
        hits.into_iter().map(|hit| (hit.object, hit.distance)).collect::<Vec<_>>(),
        [(photo(1), 1.0), (photo(2), 2.0)]
    );
    let snapshot = photos.store().read();
    let views = snapshot.query::<Photo>().unwrap().nearest(Photo::LOOK, &[0.0, 1.0], 100).views().unwrap();
    assert_eq!(views.iter().map(|hit| hit.object.look().unwrap()[1]).collect::<Vec<_>>(), [8.0, 6.0, 4.0, 2.0]);
}

#[test]
fn a_search_takes_relations_a_maximum_distance_and_an_object() {
    let photos = photos();
    let found =
        |search: &nearbox::Nearest<Photo>| search.ids().unwrap().iter().map(|hit| hit.id.get()).collect::<Vec<_>>();
    let search = photos.query().nearest(Photo::PLACE, &[i32::MAX, 0], 9);
    let of_2001 = search.clone().filter(Photo::ALBUM.matches(Album::YEAR.eq(2001)));
    assert_eq!(found(&of_2001), [3, 6, 9]);
    photos.store().write(|tx| tx.put(&Album { id: Id::new(2), year: 2001 })).unwrap();
    assert_eq!(found(&of_2001), [1, 3, 4, 6, 7, 9]);
    assert_eq!(found(&search.max_distance(3.0)), [1, 2, 3]);
    assert_eq!(found(&photos.query().nearest_to(Photo::PLACE, Id::new(5), 2)), [4, 6]);
    assert_fails(
        photos.query().nearest_to(Photo::LOOK, Id::new(5), 2).ids(),
        ErrorKind::InvalidValue,
        &["object 5 has no vector"],
    );
    assert_fails(photos.query().nearest_to(Photo::LOOK, Id::new(50), 2).ids(), ErrorKind::NotFound, &["Photo 50"]);
}

#[test]
fn a_bad_vector_is_refused_by_name_and_nothing_is_stored() {
    let cases: [(&[f32], &str); 4] =
        [(&[1.0], "1"), (&[1.0, f32::NAN], "NaN"), (&[f32::INFINITY, 1.0], "inf"), (&[0.0, 0.0], "zero")];
    for (engine, (vector, value)) in ENGINES.into_iter().flat_map(|engine| cases.map(|case| (engine, case))) {
        let points = points(2, Metric::Cosine, engine);
        assert_fails(
            points.put_many([point(0, &[1.0, 2.0]), point(0, vector)]),
            ErrorKind::InvalidValue,
            &["Point.at", value],
        );
        assert_fails(
            points.query().nearest(Object::field("at"), vector, 1).ids(),
            ErrorKind::InvalidValue,
            &["Point.at", value],
        );
        assert_eq!(points.count().unwrap(), 0);
    }
}

#[test]
fn a_batch_gives_what_single_searches_give() {
    let points = points(20, Metric::Dot, SearchEngine::Tuned);
    let random = &mut fastrand::Rng::with_seed(1);
    points.put_many((0..3000).map(|_| point(0, &random_vector(random, 20)))).unwrap();
    let queries: Vec<Vec<f32>> = (0..50).map(|_| random_vector(random, 20)).collect();
    let batch = points.query().nearest_many(Object::field("at"), &queries, 5).ids().unwrap();
    assert_eq!(batch, queries.iter().map(|query| nearest(&points, query, 5)).collect::<Vec<_>>());
}

#[test]
fn explain_says_whether_a_search_scans_or_walks() {
    let points = points(8, Metric::L2, SearchEngine::Tuned);
    let random = &mut fastrand::Rng::with_seed(2);
    points
        .put_many(
            (0..40_000).map(|at| point(0, &random_vector(random, 8)).with("group", at % 1000).with("shade", at % 2)),
        )
        .unwrap();
    let search = points.query().nearest(Object::field("at"), &[0.0; 8], 10);
    let plan = |filter: &str| search.clone().filter(Filter::parse(filter).unwrap()).explain().unwrap();
    assert!(
        search.explain().unwrap().starts_with("walk the graph")
            && search.clone().exact().explain().unwrap().starts_with("scan")
    );
    assert!(plan("group = 7").contains("index Point (group)\nscan 40 vectors"), "{}", plan("group = 7"));
    assert!(plan("shade = 1").contains("testing the filter on the way"));
}

#[test]
fn adding_or_changing_an_index_builds_it_with_progress_and_an_unchanged_vector_is_not_linked_again() {
    let folder = tempfile::tempdir().unwrap();
    let linked = Arc::new(Mutex::new(Vec::new()));
    let open = |index| {
        let linked = linked.clone();
        builder(index)
            .on_progress(move |progress| linked.lock().unwrap().push((progress.done, progress.total)))
            .open(&folder)?
            .dynamic("Point")
    };
    let last_report = || std::mem::take(&mut *linked.lock().unwrap()).pop();
    open(None).unwrap().put_many((1..=3000).map(|id| point(id, &[id as f32, 1.0]))).unwrap();
    assert_fails(open(Some(VectorIndex::new(3, Metric::L2))), ErrorKind::InvalidValue, &["Point.at of object 1"]);
    for (metric, best) in [(Metric::L2, 7), (Metric::Dot, 3000)] {
        assert_eq!(ids(&nearest(&open(Some(VectorIndex::new(2, metric))).unwrap(), &[7.0, 1.0], 1)), [best]);
        assert_eq!(last_report(), Some((3000, 3000)));
    }
    let points = open(Some(VectorIndex::new(2, Metric::Dot))).unwrap();
    points.put_many((1..=3000).map(|id| point(id, &[id as f32, 1.0]).with("shade", 1))).unwrap();
    assert_eq!(last_report(), None);
}

#[test]
fn a_cancelled_commit_stores_nothing_and_the_index_recovers() {
    let folder = tempfile::tempdir().unwrap();
    let random = &mut fastrand::Rng::with_seed(3);
    let points = builder(Some(VectorIndex::new(16, Metric::L2))).open(&folder).unwrap().dynamic("Point").unwrap();
    points.put(&point(1, &[9.0; 16])).unwrap();
    let mut tx = points.store().begin().unwrap();
    tx.dynamic("Point").unwrap().put_many((1..5000).map(|id| point(id, &random_vector(random, 16)))).unwrap();
    assert_fails(tx.commit_with(|_| ControlFlow::Break(())), ErrorKind::Cancelled, &[]);
    assert_eq!(ids(&nearest(&points, &[0.0; 16], 5)), [1]);
    points.put(&point(2, &[1.0; 16])).unwrap();
    assert_eq!(ids(&nearest(&points, &[0.0; 16], 5)), [2, 1]);
    points.store().verify().unwrap();
}

#[test]
fn a_watched_search_yields_when_its_hits_change() {
    let points = points(1, Metric::L2, SearchEngine::Tuned);
    points.put(&point(1, &[5.0])).unwrap();
    let mut watch = points.query().nearest(Object::field("at"), &[0.0], 1).watch();
    let mut news = || watch.next_timeout(Duration::ZERO).map(|hits| ids(&hits.unwrap()));
    assert_eq!(news(), Some(vec![1]));
    points.put(&point(2, &[9.0])).unwrap();
    assert_eq!(news(), None);
    points.put(&point(2, &[1.0])).unwrap();
    assert_eq!(news(), Some(vec![2]));
}
