//! Words and a vector in one search, and pages of either.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use nearbox::{Collection, Entity, ErrorKind, Id, Store};
use nearbox_tests::assert_fails;

use super::{assert_best, random_text, random_word};

#[derive(Entity, Clone, Debug, PartialEq)]
struct Product {
    id: Id<Product>,
    #[nearbox(full_text)]
    name: String,
    cents: u32,
    #[nearbox(vector(dims = 8, metric = "l2"))]
    at: Option<Vec<f32>>,
}

fn vector(random: &mut Rng) -> Vec<f32> {
    (0..8).map(|_| random.u8(..6).into()).collect()
}

fn products(random: &mut Rng) -> Collection<Product> {
    let products = Store::builder().entity::<Product>().in_memory().unwrap().collection().unwrap();
    let product = |at: u32| Product {
        id: Id::NEW,
        name: random_text(random),
        cents: at % 100,
        at: (!at.is_multiple_of(17)).then(|| vector(random)),
    };
    products.put_many((0..3000).map(product)).unwrap();
    products
}

#[test]
fn a_hybrid_search_fuses_its_two_parts_by_reciprocal_rank() {
    let random = &mut Rng::with_seed(1);
    let products = products(random);
    for _ in 0..60 {
        let (words, near) = (format!("{} {}", random_word(random), random_word(random)), vector(random));
        let (word_weight, vector_weight) = [(1.0, 1.0), (3.0, 0.5), (0.0, 1.0)][random.usize(..3)];
        let candidates = [10, 50][random.usize(..2)];
        let query = products.query().filter(Product::CENTS.lt(random.u32(1..100)));
        let by_words = query.clone().search(Product::NAME, &words, candidates).ids().unwrap();
        let by_vector = query.clone().nearest(Product::AT, &near, candidates).exact().ids().unwrap();
        let mut fused: BTreeMap<u64, f64> = BTreeMap::new();
        for (hit, rank) in by_words.iter().zip(1..).filter(|_| word_weight > 0.0) {
            *fused.entry(hit.id.get()).or_default() += word_weight / f64::from(60 + rank);
        }
        for (hit, rank) in by_vector.iter().zip(1..) {
            *fused.entry(hit.id.get()).or_default() += vector_weight / f64::from(60 + rank);
        }

        let search = query.search(Product::NAME, &words, 10).near(Product::AT, &near).recall(1.0);
        let search = search.weights(word_weight, vector_weight).candidates(candidates);
        let mut hits = search.find().unwrap();
        hits.extend(search.after(hits[9].score, hits[9].id).find().unwrap());
        let scores: Vec<(u64, f64)> = hits.iter().map(|hit| (hit.object.id.get(), hit.score)).collect();
        assert_best(&scores, fused.into_iter().collect(), 20, &words);
        for hit in hits {
            assert_eq!(hit.word_score, by_words.iter().find(|own| own.id == hit.id).map(|own| own.score));
            assert_eq!(hit.distance, by_vector.iter().find(|own| own.id == hit.id).map(|own| own.distance));
        }
    }
}

#[test]
fn a_word_match_filters_a_vector_search() {
    let random = &mut Rng::with_seed(2);
    let products = products(random);
    for word in ["a0", "b3", "c40"] {
        let matching = products.query().filter(Product::NAME.has_words(word) & Product::AT.is_not_null());
        let hits = matching.clone().nearest(Product::AT, &vector(random), 10).find().unwrap();
        assert_eq!(hits.len() as u64, matching.count().unwrap().min(10));
        assert!(hits.iter().all(|hit| hit.object.name.split([' ', ',', '-', '\n']).any(|own| own == word)));
    }
}

#[test]
fn pages_of_an_approximate_search_never_repeat_and_come_to_an_end() {
    let random = &mut Rng::with_seed(3);
    let products = products(random);
    let near = vector(random);
    let search = products.query().filter(Product::CENTS.lt(50)).nearest(Product::AT, &near, 70).ef(1);
    let mut seen = BTreeSet::new();
    let mut page = search.ids().unwrap();
    while let Some(last) = page.last() {
        assert!(page.iter().all(|hit| seen.insert(hit.id)));
        // A nearer object would push every hit one place back.
        products.put(&Product { id: Id::NEW, name: String::new(), cents: 0, at: Some(near.clone()) }).unwrap();
        page = search.clone().after(last.distance, last.id).ids().unwrap();
    }
    assert!((1350..=1420).contains(&seen.len()), "{}", seen.len());
}

#[test]
fn a_cursor_that_json_has_moved_by_a_bit_gives_the_same_page() {
    let random = &mut Rng::with_seed(4);
    let products = products(random);
    let near = vector(random);
    let words = products.query().search(Product::NAME, random_text(random) + " " + &random_text(random), 40);
    for search in [words.clone(), words.near(Product::AT, &near).candidates(200)] {
        let hits = search.ids().unwrap();
        assert_eq!(hits.len(), 40);
        for last in hits {
            let page = |score| search.clone().after(score, last.id).ids().unwrap();
            assert!(page(last.score.next_up()) == page(last.score) && page(last.score.next_down()) == page(last.score));
        }
    }
    let search = products.query().nearest(Product::AT, &near, 40).exact();
    for last in search.ids().unwrap().into_iter().filter(|last| last.distance > 0.0) {
        let page = |distance| search.clone().after(distance, last.id).ids().unwrap();
        assert!(
            [last.distance.next_up(), last.distance.next_down()]
                .iter()
                .all(|&moved| page(moved) == page(last.distance))
        );
    }
}

#[test]
fn a_search_that_cannot_be_done_says_why() {
    let products = products(&mut Rng::with_seed(4));
    let search = || products.query().search(Product::NAME, "a0", 10);
    assert_fails(search().near(Product::AT, &[1.0]).ids(), ErrorKind::InvalidValue, &["Product.at"]);
    assert_fails(search().near(Product::AT, &[1.0; 8]).weights(0.0, 0.0).ids(), ErrorKind::Query, &["weights"]);
    assert_fails(search().near(Product::AT, &[1.0; 8]).weights(f64::NAN, 1.0).ids(), ErrorKind::Query, &["weights"]);
    assert_fails(search().after(f64::NAN, Id::NEW).ids(), ErrorKind::Query, &["NaN"]);
    let sorted = products.query().order_by(Product::CENTS).search(Product::NAME, "a0", 10);
    assert_fails(sorted.ids(), ErrorKind::Query, &["take out order_by"]);
    let dynamic = products.store().dynamic("Product").unwrap().query();
    let cents = || nearbox::dynamic::Object::field("cents");
    assert_fails(dynamic.clone().search(cents(), "1", 1).ids(), ErrorKind::Query, &["no full-text index"]);
    assert_fails(dynamic.filter(cents().has_words("1")).ids(), ErrorKind::Query, &["only text has words"]);
    assert_eq!(products.query().search(Product::NAME, "a0", usize::MAX).ids().unwrap()[..10], search().ids().unwrap());
}
