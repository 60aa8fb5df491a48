//! The same texts and the same changes in SQLite's FTS5 give the same scores.

use fastrand::Rng;
use nearbox::{Id, Store};
use nearbox_tests::{scale, tiny};
use rusqlite::{Connection, params};

use super::{Asked, Doc, Need, assert_best, doc, random_text};

fn fts5_query(asked: &Asked) -> String {
    let star = if asked.prefix { "*" } else { "" };
    match asked.need {
        Need::Any => format!("{}{star}", asked.words.join(" OR ")),
        Need::All => format!("{}{star}", asked.words.join(" AND ")),
        Need::Phrase => format!("\"{}\"{star}", asked.words.join(" ")),
    }
}

#[test]
fn scores_are_those_of_fts5_through_puts_and_removals() {
    let mut hits = 0;
    for seed in 0..2 * scale() {
        let random = &mut Rng::with_seed(seed);
        let folder = tempfile::tempdir().unwrap();
        let store = Store::builder().entity::<Doc>().relaxed().open_tuned(&folder, tiny()).unwrap();
        let docs = store.collection::<Doc>().unwrap();
        let sqlite = Connection::open_in_memory().unwrap();
        sqlite.execute("CREATE VIRTUAL TABLE docs USING fts5(text)", []).unwrap();
        for round in 0..15 {
            let mut tx = store.begin().unwrap();
            for _ in 0..if round == 0 { 2000 } else { random.usize(1..200) } {
                let id = random.u64(1..2500);
                sqlite.execute("DELETE FROM docs WHERE rowid = ?", [id]).unwrap();
                if random.u8(..5) == 0 {
                    tx.remove(Id::<Doc>::new(id)).unwrap();
                    continue;
                }
                let new = Doc { text: (random.u8(..30) > 0).then(|| random_text(random)), ..doc(id, "") };
                sqlite.execute("INSERT INTO docs (rowid, text) VALUES (?, ?)", params![id, new.text]).unwrap();
                tx.put(&new).unwrap();
            }
            tx.commit().unwrap();
            let mut select = sqlite.prepare("SELECT rowid, -bm25(docs) FROM docs WHERE docs MATCH ?").unwrap();
            for _ in 0..30 {
                let asked = Asked::random(random);
                let k = [1, 10, 10, 200][random.usize(..4)];
                let rows = select.query_map([fts5_query(&asked)], |row| Ok((row.get(0)?, row.get(1)?))).unwrap();
                let found = docs.query().search(Doc::TEXT, asked.words(), k).ids().unwrap();
                let found: Vec<(u64, f64)> = found.iter().map(|hit| (hit.id.get(), hit.score)).collect();
                assert_best(&found, rows.map(Result::unwrap).collect(), k, &format!("seed {seed}, {asked:?}"));
                hits += found.len();
            }
        }
    }
    assert!(hits > 10_000, "{hits}");
}
