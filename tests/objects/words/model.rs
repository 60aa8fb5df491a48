//! Random histories, with jobs at each of their steps, against BM25 worked out from the texts.

use std::collections::BTreeMap;

use fastrand::Rng;
use nearbox::testing::Pace;
use nearbox::{Id, Snapshot, Store};
use nearbox_tests::{Files, memory_disk, scale, tiny};

use super::{Asked, Doc, Need, assert_best, doc, random_text};

type Model = BTreeMap<u64, Doc>;

fn scores(model: &Model, asked: &Asked) -> Vec<(u64, f64)> {
    let texts: Vec<(u64, Vec<&str>)> = model
        .iter()
        .map(|(&id, doc)| {
            (
                id,
                doc.text
                    .as_deref()
                    .unwrap_or("")
                    .split([' ', ',', '-', '\n'])
                    .filter(|word| !word.is_empty())
                    .collect(),
            )
        })
        .collect();
    let fits = |at: usize, word: &str| {
        if asked.prefix && at + 1 == asked.words.len() {
            word.starts_with(&asked.words[at])
        } else {
            word == asked.words[at]
        }
    };
    let length = asked.words.len();
    let units: Vec<std::ops::Range<usize>> = match asked.need {
        Need::Phrase => std::iter::once(0..length).collect(),
        _ => (0..length).map(|at| at..at + 1).collect(),
    };
    let count = |unit: &std::ops::Range<usize>, words: &[&str]| {
        words.windows(unit.len()).filter(|run| unit.clone().zip(*run).all(|(at, word)| fits(at, word))).count() as f64
    };
    let total = texts.len() as f64;
    let average = texts.iter().map(|(_, words)| words.len()).sum::<usize>() as f64 / total;
    let weigh = |unit| {
        let holders = texts.iter().filter(|(_, words)| count(unit, words) > 0.0).count() as f64;
        Some(((total - holders + 0.5) / (holders + 0.5)).ln()).filter(|&idf| idf > 0.0).unwrap_or(1e-6)
    };
    let weights: Vec<f64> = units.iter().map(weigh).collect();
    let mut scores = Vec::new();
    for (id, words) in &texts {
        let counts: Vec<f64> = units.iter().map(|unit| count(unit, words)).collect();
        let had = counts.iter().filter(|&&count| count > 0.0).count();
        if had == units.len() || (had > 0 && asked.need == Need::Any) {
            let damping = 1.2 * (0.25 + 0.75 * words.len() as f64 / average);
            scores.push((
                *id,
                counts.iter().zip(&weights).map(|(count, idf)| idf * count * 2.2 / (count + damping)).sum(),
            ));
        }
    }
    scores
}

fn check(snapshot: &Snapshot, model: &Model, random: &mut Rng) {
    let asked = Asked::random(random);
    let shelves = [1, 5, 10][random.usize(..3)];
    let query = snapshot.query::<Doc>().unwrap();
    let query = if shelves < 10 { query.filter(Doc::SHELF.lt(shelves)) } else { query };
    let mut expected = scores(model, &asked);
    expected.retain(|(id, _)| model[id].shelf < shelves);
    let context = format!("{asked:?} on {shelves} shelves");
    let matching = query.clone().filter(Doc::TEXT.has_words(asked.words())).ids().unwrap();
    assert!(matching.iter().map(|id| id.get()).eq(expected.iter().map(|hit| hit.0)), "{context}");

    let k = random.usize(1..12);
    let search = query.search(Doc::TEXT, asked.words(), k);
    let mut hits = search.views().unwrap();
    if let Some(last) = hits.last() {
        hits.extend(search.after(last.score, last.id).views().unwrap());
    }
    assert!(hits.iter().all(|hit| hit.object.text() == model[&hit.id.get()].text.as_deref()));
    assert_best(&hits.iter().map(|hit| (hit.id.get(), hit.score)).collect::<Vec<_>>(), expected, 2 * k, &context);
}

#[test]
fn random_histories_agree_with_a_plain_model() {
    for seed in 0..4 * scale() {
        let random = &mut Rng::with_seed(seed);
        let disk = memory_disk(&Files::new());
        let pace = [Pace::Stepwise, Pace::Background][seed as usize % 2];
        let open = || Store::builder().entity::<Doc>().pace(pace).open_on(disk.clone(), tiny()).unwrap();
        let mut store = open();
        let follower = Store::builder().entity::<Doc>().read_only().open_on(disk.clone(), tiny()).unwrap();
        let mut model = Model::new();
        let mut held = (store.read(), model.clone());
        for _ in 0..200 {
            let mut tx = store.begin().unwrap();
            let mut draft = model.clone();
            for _ in 0..[1, 1, 4, 40][random.usize(..4)] {
                let id = random.u64(1..300) << (33 * u32::from(random.u8(..10) == 0));
                match random.u16(..600) {
                    0 => assert_eq!(
                        tx.collection::<Doc>().unwrap().remove_all().unwrap(),
                        std::mem::take(&mut draft).len() as u64
                    ),
                    1..20 => check(&tx.snapshot().unwrap(), &draft, random),
                    20..150 => assert_eq!(tx.remove(Id::<Doc>::new(id)).unwrap(), draft.remove(&id).is_some()),
                    choice => {
                        // Some puts leave the text as it is.
                        let kept = draft.get(&id).filter(|_| choice < 200).map(|old| old.text.clone());
                        let text = kept.unwrap_or_else(|| (choice < 590).then(|| random_text(random)));
                        let new = Doc { text, shelf: random.u8(..10), ..doc(id, "") };
                        draft.insert(tx.put(&new).unwrap().get(), new);
                    }
                }
            }
            if random.u8(..8) > 0 {
                tx.commit().unwrap();
                model = draft;
            } else {
                drop(tx);
            }
            check(&store.read(), &model, random);
            match random.u8(..40) {
                0 => store.compact().unwrap(),
                1 | 2 => {
                    store.close().unwrap();
                    store = open();
                }
                3..8 => {
                    check(&held.0, &held.1, random);
                    held = (store.read(), model.clone());
                    store.verify().unwrap();
                }
                8..14 => {
                    store.finish_upkeep().and(follower.refresh()).unwrap();
                    check(&follower.read(), &model, random);
                }
                _ => {}
            }
        }
        assert!(store.stats().upkeep_failure.is_none());
    }
}

#[test]
fn endless_rewriting_keeps_the_index_small() {
    let random = &mut Rng::with_seed(1);
    let store = Store::builder().entity::<Doc>().open_on(memory_disk(&Files::new()), tiny()).unwrap();
    let docs = store.collection::<Doc>().unwrap();
    docs.put_many((1..=300).map(|id| doc(id, &random_text(random)))).unwrap();
    let bytes = || store.stats().collections[0].text_index_bytes;
    let fresh = bytes();
    for _ in 0..3000 {
        docs.put(&doc(random.u64(1..=300), &random_text(random))).unwrap();
        assert!((fresh / 2..4 * fresh).contains(&bytes()), "{} bytes from {fresh}", bytes());
    }
}
