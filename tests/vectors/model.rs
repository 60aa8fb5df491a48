//! Random puts, removals, rollbacks, reopenings and filtered searches.

use std::collections::BTreeMap;

use fastrand::Rng;
use nearbox::dynamic::{Object, SearchEngine, VectorIndex};
use nearbox::{Filter, Id, Snapshot};
use nearbox_tests::scale;

use crate::{METRICS, builder, judge, random_vector};

/// Group, shade and vector, by id.
type Model = BTreeMap<u64, (i32, i32, Option<Vec<f32>>)>;

#[derive(Default)]
struct Recall {
    found: usize,
    wanted: usize,
}

fn check(snapshot: &Snapshot, model: &Model, index: VectorIndex, random: &mut Rng, recall: &mut Recall) {
    let group = random.i32(0..20);
    let shade = random.i32(0..3);
    type Passes<'a> = &'a dyn Fn(i32, i32) -> bool;
    let filters: [(String, Passes); 4] = [
        (String::new(), &|_, _| true),
        (format!("group = {group}"), &|g, _| g == group),
        (format!("shade <> {shade}"), &|_, s| s != shade),
        (format!("group >= {group} AND shade = {shade}"), &|g, s| g >= group && s == shade),
    ];
    for (text, test) in filters {
        let live = model.iter().filter(|(_, (group, shade, _))| test(*group, *shade));
        let matches: Vec<(u64, &[f32])> =
            live.filter_map(|(&id, (.., vector))| Some((id, vector.as_deref()?))).collect();
        let vector = random_vector(random, index.dims());
        let k = [1, 10, 10, 50, usize::MAX][random.usize(..5)];
        let query =
            Filter::parse(&text).into_iter().fold(snapshot.dynamic("Point").unwrap().query(), nearbox::Query::filter);
        let search = query.nearest(Object::field("at"), &vector, k);
        let hits = search.ids().unwrap();
        let exact = search.exact().ids().unwrap();
        assert_eq!(judge(&exact, k, index.metric(), &vector, &matches), exact.len(), "{text}");
        let found = judge(&hits, k, index.metric(), &vector, &matches);
        if k < usize::MAX {
            *recall = Recall { found: recall.found + found, wanted: recall.wanted + hits.len() };
        }
    }
}

fn run(seed: u64, engine: SearchEngine, most_ids: u64) {
    let folder = tempfile::tempdir().unwrap();
    let random = &mut Rng::with_seed(seed);
    let index = VectorIndex::new([3, 40, 17][seed as usize / 3 % 3], METRICS[seed as usize % 3]).with_engine(engine);
    let tuning = crate::tuning(256 << 10, 500);
    let open = || builder(Some(index)).relaxed().open_tuned(&folder, tuning).unwrap();
    let mut store = open();
    let mut model = Model::new();
    let mut recall = Recall::default();
    let mut held = (store.read(), model.clone());
    for _ in 0..30 {
        let mut tx = store.begin().unwrap();
        let mut draft = model.clone();
        for _ in 0..[1, 20, most_ids / 4][random.usize(..3)] {
            let id = random.u64(1..most_ids);
            let mut points = tx.dynamic("Point").unwrap();
            if random.u8(..4) == 0 {
                assert_eq!(points.remove(Id::new(id)).unwrap(), draft.remove(&id).is_some());
                continue;
            }
            let kept = draft.get(&id).filter(|_| random.u8(..4) == 0).map(|old| old.2.clone());
            let vector = kept.unwrap_or_else(|| (random.u8(..10) > 0).then(|| random_vector(random, index.dims())));
            let group = random.i32(0..20);
            let shade = random.i32(0..3);
            points
                .put(&Object::new().with_id(id).with("group", group).with("shade", shade).with("at", vector.clone()))
                .unwrap();
            draft.insert(id, (group, shade, vector));
        }
        if random.u8(..3) == 0 {
            check(&tx.snapshot().unwrap(), &draft, index, random, &mut recall);
        }
        if random.u8(..5) > 0 {
            tx.commit().unwrap();
            model = draft;
        } else {
            drop(tx);
        }
        match random.u8(..10) {
            0 => store.compact().unwrap(),
            1 | 2 => {
                drop(store);
                store = open();
            }
            3 => {
                check(&held.0, &held.1, index, random, &mut recall);
                held = (store.read(), model.clone());
            }
            _ => {}
        }
        check(&store.read(), &model, index, random, &mut recall);
    }
    store.verify().unwrap();
    assert!(recall.found as f64 >= 0.95 * recall.wanted as f64, "seed {seed}: {} of {}", recall.found, recall.wanted);
}

#[test]
fn the_tuned_engine_agrees_with_brute_force() {
    (0..6 * scale()).for_each(|seed| run(seed, SearchEngine::Tuned, 3000));
}

#[test]
fn the_reference_engine_agrees_with_brute_force() {
    (3..6).for_each(|seed| run(seed, SearchEngine::HnswRs, 400));
}
