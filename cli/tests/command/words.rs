//! Searching by words, alone and with a vector, and paging any search.

use serde_json::{Value, json};

use crate::{Desk, imported};

const PRODUCTS: &str = "name,maker,price,embedding
Red boots,Acme,10,[1 0]
Boots for a red carpet,Zed,20,[2 0]
Blue boot,Acme,30,[3 0]
Café chair,Zed,40,[4 0]
Table,Acme,50,[5 0]
Lamp,Acme,60,
Green hat,Acme,70,[7 0]
";

fn shop(options: &str) -> Desk {
    imported("a.csv", PRODUCTS, &format!("--metric l2 {options}"))
}

fn hits(desk: &Desk, options: &str) -> Vec<Value> {
    desk.lines(&format!("search s c --json {options}"))[0].as_array().unwrap().clone()
}

fn ids(desk: &Desk, options: &str) -> Value {
    hits(desk, options).iter().map(|hit| hit["id"].clone()).collect()
}

#[test]
fn options_say_which_texts_match() {
    let desk = shop("--full-text name");
    for (options, expected) in [
        ("--words «blue red»", json!([3, 1, 2])),
        ("--words «boots red» --match all", json!([1, 2])),
        ("--words «red boots» --match phrase", json!([1])),
        ("--words CAFE", json!([4])),
        ("--words cha", json!([])),
        ("--words cha --prefix", json!([4])),
        ("--words red --where «price > ?» --param price=10", json!([2])),
        ("--words «-\"table (AND* NEAR/»", json!([5])),
        ("--words «»", json!([])),
    ] {
        assert_eq!(ids(&desk, options), expected, "{options}");
    }
    assert_eq!(desk.run("query s c --count --where «name MATCH 'red carpet'»"), "1\n");
}

#[test]
fn the_score_is_bm25() {
    let desk = shop("--full-text name");
    // One of seven texts has the word, and it has one word where the average is 15 / 7.
    let expected = (6.5_f64 / 1.5).ln() * 2.2 / (1.0 + 1.2 * (0.25 + 0.75 * 7.0 / 15.0));
    let hit = &hits(&desk, "--words table")[0];
    assert!((hit["score"].as_f64().unwrap() - expected).abs() < 1e-6, "{hit}");
    assert_eq!((&hit["distance"], &hit["object"]["price"]), (&json!(null), &json!(50)));
    assert!(desk.run("search s c --words table").contains(&format!(" 5  {expected:.6}  Table")));
}

#[test]
fn an_index_is_added_later_and_keeps_its_stemming() {
    let desk = shop("");
    desk.refuses("search s c --words boot", &["no full-text index", "--full-text"]);
    desk.refuses("convert s c --full-text price", &["--type price=text"]);
    desk.refuses("convert s c --full-text name --stemming klingon", &["klingon", "english"]);
    desk.run("convert s c --full-text name --stemming English");
    assert_eq!(ids(&desk, "--words boot"), json!([1, 3, 2]));

    desk.write("b.csv", "name\nBoots\n");
    desk.run("import s c b.csv --full-text name");
    desk.run("convert s c --type name=text");
    assert_eq!(ids(&desk, "--words boot"), json!([8, 1, 3, 2]));
    let info = desk.run("info s");
    assert!(info.contains("full text, english stems") && info.contains("of full-text indexes"), "{info}");

    desk.run("convert s c --full-text name --stemming none");
    assert_eq!(ids(&desk, "--words boot"), json!([3]));
    desk.run("verify s");
}

#[test]
fn a_new_column_whose_words_are_indexed_is_text() {
    let desk = imported("a.json", r#"[{"title":1984},{"title":"Emma"}]"#, "--full-text title");
    assert_eq!(hits(&desk, "--words 1984")[0]["object"]["title"], "1984");
}

#[test]
fn one_of_several_fields_must_be_named() {
    let desk = shop("--full-text name --full-text maker");
    desk.refuses("search s c --words zed", &["name, maker", "--text-field"]);
    assert_eq!(ids(&desk, "--words zed --text-field maker"), json!([2, 4]));
    assert_eq!(ids(&desk, "--words zed --field maker"), json!([2, 4]));
}

#[test]
fn a_vector_or_an_object_makes_the_search_hybrid() {
    let desk = shop("--full-text name");
    let found = hits(&desk, "--words red --vector [7,0] --weights 2,1 -k 3");
    // By the vector the order is 7, 5, 4, 3, 2, 1.
    let expected = [(1, 2.0 / 61.0 + 1.0 / 66.0), (2, 2.0 / 62.0 + 1.0 / 65.0), (7, 1.0 / 61.0)];
    assert_eq!(found.len(), expected.len());
    for (hit, (id, score)) in found.iter().zip(expected) {
        assert!(hit["id"] == id && (hit["score"].as_f64().unwrap() - score).abs() < 1e-12, "{hit}");
    }
    assert_eq!((&found[2]["word_score"], &found[2]["distance"]), (&json!(null), &json!(0.0)));
    assert_eq!(ids(&desk, "--words red --vector [7,0] --candidates 2 -k 2 --exact"), json!([1, 7]));
    assert_eq!(ids(&desk, "--words red --like 1 --where «price < 50»"), json!([2, 3, 4]));

    desk.refuses("search s c --words red --like 6", &["object 6 has no vector"]);
    desk.refuses("search s c --words red --like 99", &["no object 99"]);
    desk.refuses("search s c --words red --vector [1,2,3]", &["3 numbers"]);
    desk.write("two.txt", "1 0\n2 0\n");
    desk.refuses("search s c --words red --vector two.txt", &["one vector"]);
    desk.refuses("search s c --words red --weights 1,2", &["--vector"]);
    desk.refuses("search s c --like 1 --vector [1,0]", &["cannot be used with"]);
}

#[test]
fn pages_join_up_without_repeats() {
    let rows = (0..23).map(|n| format!("{} hat,[{} 1]\n", ["red", "red red", "big red"][n % 3], n % 5));
    let desk =
        imported("a.csv", format!("name,embedding\n{}", String::from_iter(rows)), "--full-text name --metric dot");
    for search in ["--words red", "--vector [1,1]", "--like 3", "--words red --vector [1,1]", "--words red --like 3"] {
        let mut paged = Vec::new();
        let mut after = String::new();
        loop {
            let line = format!("{search} -k 4 {after}");
            paged.extend(hits(&desk, &line));
            let notes = desk.notes(&format!("search s c {line}"));
            let Some((_, next)) = notes.split_once("pass ") else { break };
            after = next.to_owned();
        }
        assert!(paged.len() >= 22, "{search}");
        assert_eq!(paged, hits(&desk, &format!("{search} -k 30")), "{search}");
    }
    desk.refuses("search s c --words red --after 3", &["a comma and its id"]);
}
