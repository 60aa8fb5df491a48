//! Word search and hybrid search.

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod against_fts5;
mod hybrid;
mod languages;
mod model;
mod upgrades;

use fastrand::Rng;
use nearbox::{Collection, Entity, Id, Store, Words};

#[derive(Entity, Clone, Debug, PartialEq)]
struct Doc {
    id: Id<Doc>,
    #[nearbox(full_text)]
    text: Option<String>,
    #[nearbox(index)]
    shelf: u8,
}

fn doc(id: u64, text: &str) -> Doc {
    Doc { id: Id::new(id), text: Some(text.to_owned()), shelf: (id % 10) as u8 }
}

/// The texts, with ids from 1.
fn docs(texts: &[&str]) -> Collection<Doc> {
    let docs = Store::builder().entity::<Doc>().in_memory().unwrap().collection().unwrap();
    docs.put_many((1..).zip(texts).map(|(id, text)| doc(id, text))).unwrap();
    docs
}

/// The ids that a search finds, in order of id. The filter must find the same, with the index and without.
fn found(docs: &Collection<Doc>, words: Words) -> Vec<u64> {
    let hits = docs.query().search(Doc::TEXT, words.clone(), 100).ids().unwrap();
    let mut ids: Vec<Id<Doc>> = hits.iter().map(|hit| hit.id).collect();
    ids.sort();
    let filter = Doc::TEXT.has_words(words);
    assert_eq!(docs.query().filter(filter.clone()).ids().unwrap(), ids);
    assert_eq!(docs.query().filter(!!filter).ids().unwrap(), ids);
    ids.into_iter().map(Id::get).collect()
}

/// A few words are in most texts, and most are rare.
fn random_word(random: &mut Rng) -> String {
    let rank = (300_f64.powf(random.f64()) as usize).saturating_sub(1);
    format!("{}{}", ["a", "ab", "b", "ba", "c"][rank % 5], rank / 5)
}

fn random_text(random: &mut Rng) -> String {
    let length = [0, 1, 3, 8, 8, 8, 40][random.usize(..7)];
    (0..length).map(|_| random_word(random) + [" ", ", ", "-", "\n"][random.usize(..4)]).collect()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Need {
    Any,
    All,
    Phrase,
}

#[derive(Debug)]
struct Asked {
    words: Vec<String>,
    need: Need,
    prefix: bool,
}

impl Asked {
    fn random(random: &mut Rng) -> Asked {
        let need = [Need::Any, Need::Any, Need::All, Need::Phrase][random.usize(..4)];
        let mut words: Vec<String> = Vec::new();
        for _ in 0..random.usize(1..if need == Need::Any { 7 } else { 4 }) {
            words.extend(Some(random_word(random)).filter(|word| need == Need::Phrase || !words.contains(word)));
        }
        Asked { words, need, prefix: random.u8(..4) == 0 }
    }

    fn words(&self) -> Words {
        let text = self.words.join(" ").to_uppercase();
        let words = match self.need {
            Need::Any => Words::any(text),
            Need::All => Words::all(text),
            Need::Phrase => Words::phrase(text),
        };
        if self.prefix { words.prefix() } else { words }
    }
}

/// `actual` must be the best of `all`, where scores that differ only by rounding may change places.
#[track_caller]
fn assert_best(actual: &[(u64, f64)], mut all: Vec<(u64, f64)>, k: usize, context: &str) {
    all.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
    let is_close = |a: f64, b: f64| (a - b).abs() <= 1e-11 * a.abs();
    assert_eq!(actual.len(), k.min(all.len()), "{context}");
    assert!(actual.is_sorted_by(|a, b| a.1 > b.1 || (a.1 == b.1 && a.0 < b.0)), "{context}");
    for (&(id, score), &(_, expected)) in actual.iter().zip(&all) {
        let own = all.iter().find(|other| other.0 == id).unwrap_or_else(|| panic!("{id} is no match: {context}")).1;
        assert!(is_close(score, own) && is_close(score, expected), "{id}: {score}, {own}, {expected}: {context}");
    }
}

#[test]
fn what_a_user_types_is_never_a_syntax_error() {
    let docs = docs(&["AND the \"red\" boot", "code AB-123/x (new)", "NEAR or not"]);
    for (typed, expected) in [
        ("\"red", vec![1]),
        ("boot*", vec![1]),
        ("-boot +", vec![1]),
        ("AND", vec![1]),
        ("NEAR(", vec![3]),
        ("text:ab-123", vec![2]),
        ("'; DROP TABLE \0 \u{fffd}", vec![]),
        ("", vec![]),
        (" * ", vec![]),
    ] {
        assert_eq!(found(&docs, Words::any(typed)), expected, "{typed}");
    }
    assert_eq!(found(&docs, Words::all("?!").prefix()), [0; 0]);
    assert_eq!(found(&docs, Words::any("ab ".repeat(100_000))), found(&docs, Words::any("ab")));
    assert_eq!(found(&docs, Words::any("zz ".repeat(1024) + "ab")), [0; 0]);
}

#[test]
fn plain_text_means_any_word_to_a_search_and_all_to_a_filter() {
    let docs = docs(&["red boots", "red bag", "boots of red leather", "blue"]);
    let hits = docs.query().search(Doc::TEXT, "red boots", 10).find().unwrap();
    assert_eq!(hits.iter().map(|hit| hit.object.id.get()).collect::<Vec<_>>(), [1, 3, 2]);
    for (filter, expected) in [
        ("text MATCH 'boots red'", vec![1, 3]),
        ("text MATCH ANY 'bag blue'", vec![2, 4]),
        ("text match phrase 'red boots'", vec![1]),
        ("text MATCH PREFIX 'red b'", vec![1, 2, 3]),
        ("text NOT MATCH PHRASE PREFIX 'red b'", vec![3, 4]),
    ] {
        let ids = docs.query().filter(nearbox::Filter::parse(filter).unwrap()).ids().unwrap();
        assert_eq!(ids.into_iter().map(Id::get).collect::<Vec<_>>(), expected, "{filter}");
    }
    let narrow = docs.query().filter(Doc::TEXT.has_words("bag"));
    assert!(narrow.explain().unwrap().contains("full-text index"));
}

#[test]
fn a_watch_yields_when_its_hits_change() {
    let docs = docs(&["red boots", "blue bag"]);
    let mut watch = docs.query().search(Doc::TEXT, "red", 10).watch();
    assert_eq!(watch.next().unwrap().unwrap().len(), 1);
    docs.put(&doc(3, "green hat")).unwrap();
    assert!(watch.next_timeout(std::time::Duration::ZERO).is_none());
    docs.put(&doc(2, "red bag")).unwrap();
    assert_eq!(watch.next().unwrap().unwrap(), docs.query().search(Doc::TEXT, "red", 10).find_async().wait().unwrap());
}
