//! Searching, querying, deleting and upkeep.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use nearbox::Store;
use nearbox::dynamic::Object;
use serde_json::json;

use crate::{Desk, floats, imported, npy};

fn point(n: u32) -> [f32; 2] {
    [(n * 37 % 101) as f32 + n as f32 / 1024.0, (n * n % 89) as f32]
}

fn points() -> Desk {
    let rows: String = (1..=300).map(|n| format!("{},[{} {}]\n", n % 3, point(n)[0], point(n)[1])).collect();
    imported("a.csv", format!("kind,embedding\n{rows}"), "--metric l2 --index kind")
}

#[test]
fn search_agrees_with_brute_force() {
    let (desk, queries) = (points(), [[10.3, 20.1], [77.7, 3.2]]);
    desk.write("q.npy", npy("<f4", false, "(2, 2)", &floats(queries.as_flattened())));
    for options in
        ["q.npy --exact", "q.npy --ef 300", "q.npy --recall 0.999", "q.npy --recall 1", "[[10.3,20.1],[77.7,3.2]]"]
    {
        let lines = desk.lines(&format!("search s c -k 4 --where kind=1 --json --vector {options}"));
        assert_eq!(lines.as_array().unwrap().len(), 2);
        for (line, query) in lines.as_array().unwrap().iter().zip(queries) {
            let distance = |n: &u32| f64::from((point(*n)[0] - query[0]).hypot(point(*n)[1] - query[1]));
            let mut expected: Vec<u32> = (1..=300).filter(|n| n % 3 == 1).collect();
            expected.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
            assert_eq!(line.as_array().unwrap().len(), 4);
            for (hit, n) in line.as_array().unwrap().iter().zip(expected) {
                assert_eq!(
                    (&hit["id"], &hit["object"]["id"], &hit["object"]["kind"]),
                    (&json!(n), &json!(n), &json!(1))
                );
                assert!((hit["distance"].as_f64().unwrap() - distance(&n)).abs() < 1e-3);
            }
        }
    }
}

#[test]
fn queries_filter_sort_limit_and_count() {
    let desk = points();
    assert_eq!(desk.run("query s c --count --where «kind != 0»"), "200\n");
    let found = desk.lines("query s c --json --order kind:desc --order id:desc --limit 2");
    assert_eq!([&found[0]["id"], &found[1]["id"], &found[2]], [&json!(299), &json!(296), &json!(null)]);
    assert_eq!(desk.lines("query s c --json --order -kind --order=-id --limit 2"), found);
}

#[test]
fn tables_shorten_vectors_and_defuse_control_characters() {
    let desk = imported("a.json", r#"[{"name":"\u001b[31m猫","n":12,"embedding":[0.123456,2,3,4,5]}]"#, "");
    let expected = [
        "id  name           n  embedding",
        "--  ------------  --  --------------------------",
        " 1  \\u{1b}[31m猫  12  [0.1235, 2, 3, … 5 values]",
    ];
    assert_eq!(desk.run("query s c").lines().collect::<Vec<_>>(), expected);
}

#[test]
fn mistakes_are_named() {
    let desk = points();
    desk.refuses("query s cc", &["did you mean `c`"]);
    desk.refuses("query s c --where knd=1", &["did you mean `kind`"]);
    desk.refuses("search s c --vector [1,2,3]", &["3 numbers", "has 2"]);
    desk.refuses("search s c --like 999", &["999"]);
    desk.refuses("search s c --like 1 --ef 5 --exact", &["--exact"]);
    desk.refuses("search s c --like 1 --recall 0.9 --ef 5", &["--recall", "--ef"]);
    desk.refuses("search s c --like 1 --recall 0.9 --exact", &["--recall", "--exact"]);
    desk.refuses("search s c --like 1 --recall 95", &["recall of 95", "at most 1"]);
    desk.refuses("search s c --vector [1,2] --recall -0.5", &["recall of -0.5", "above 0"]);
    desk.refuses("delete s c", &["--all"]);
    desk.refuses("delete s c --where «»", &["error"]);
    assert_eq!(desk.run("query s c --count"), "300\n");
}

#[test]
fn info_shows_no_recall_for_an_index_too_small_to_measure_it() {
    let desk = points();
    assert!(!desk.run("info s").contains("recall"));
    let vector = &desk.lines("info s --json")[0]["collections"][0]["fields"][1]["vector"];
    assert_eq!(*vector, json!({"dims": 2, "metric": "l2", "measured_recall": null}));
}

#[test]
fn info_shows_the_recall_that_a_large_index_measured() {
    let rows: String = (1..=6000).map(|n| format!("[{} {}]\n", point(n)[0], point(n)[1])).collect();
    let desk = imported("a.csv", format!("embedding\n{rows}"), "--metric l2");
    let vector = &desk.lines("info s --json")[0]["collections"][0]["fields"][0]["vector"];
    let recall = vector["measured_recall"].as_f64().unwrap();
    assert!((0.95..=1.0).contains(&recall), "{recall}");
    assert!(desk.run("info s").contains(&format!("by embedding have a measured recall of {recall:.3}")));
}

#[test]
fn only_import_creates_a_store() {
    let lines =
        ["query s c", "search s c --like 1", "export s c a.csv", "delete s c --all", "backup s t", "salvage s t"];
    for line in lines.into_iter().chain(["info s", "verify s", "compact s", "inspect s --write"]) {
        Desk::new().refuses(line, &["no store"]);
    }
}

#[test]
fn reading_works_beside_an_application_and_writing_is_refused() {
    let desk = points();
    let application = Store::builder().open(desk.path("s")).unwrap();
    application.dynamic("c").unwrap().put(&Object::new().with("embedding", vec![500_f32, 0.0])).unwrap();
    assert_eq!(desk.lines("search s c --vector 499,0 --json")[0][0]["id"], 301);
    for line in ["info s", "verify s", "export s c out.csv", "backup s copy"] {
        desk.run(line);
    }
    assert_eq!(desk.run("query copy c --count"), "301\n");
    for line in ["import s c a.csv", "delete s c --all", "compact s"] {
        desk.refuses(line, &["another process"]);
    }
}

#[test]
fn deleting_and_compacting_keep_the_rest() {
    let desk = points();
    let kept = desk.run("query s c --json --where kind=2");
    assert!(desk.run("delete s c --where kind<2").contains("200 objects"));
    desk.run("compact s");
    assert_eq!(desk.run("query s c --json"), kept);
    desk.run("delete s c --all");
    assert_eq!(desk.run("search s c --vector [1,1] --json"), "[]\n");
}

#[test]
fn verify_finds_damage_and_salvage_copies_the_rest() {
    let desk = imported("a.csv", "name\nthe first object\nthe second object\nthe third object\n", "");
    for file in fs::read_dir(desk.path("s")).unwrap().map(|entry| entry.unwrap().path()) {
        let mut bytes = fs::read(&file).unwrap();
        if let Some(at) = bytes.windows(6).position(|part| part == b"second") {
            bytes[at] ^= 1;
            fs::write(file, bytes).unwrap();
        }
    }
    desk.refuses("verify s", &["damaged"]);
    assert!(desk.run("salvage s rescued").contains("Lost:"));
    let rescued = desk.lines("query rescued c --json");
    assert_eq!(rescued, json!([{"id": 1, "name": "the first object"}, {"id": 3, "name": "the third object"}]));
}

#[test]
fn pipes_work_in_both_directions() {
    let desk = Desk::new();
    let mut import = desk.command("import s c -").stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    import.stdin.take().unwrap().write_all("{\"n\":1}\n".repeat(5000).as_bytes()).unwrap();
    assert!(import.wait().unwrap().success());
    assert_eq!(desk.run("query s c --count"), "5000\n");
    for line in ["query s c", "query s c --json", "export s c -", "export s c - --format parquet", "info s"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = desk.command(line).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{line}: {output:?}");
    }
}

#[test]
fn a_backup_can_be_put_back() {
    let desk = points();
    let all = desk.run("query s c --json");
    for line in ["backup s copy", "delete s c --where kind<2", "compact s", "compact s"] {
        desk.run(line);
    }
    desk.refuses("restore s copy", &["give the backup first"]);
    let application = Store::builder().open(desk.path("s")).unwrap();
    desk.refuses("restore copy s", &["another process"]);
    drop(application);
    assert!(desk.run("restore copy s").contains("300 objects"));
    assert_eq!(desk.run("query s c --json"), all);
}

#[test]
fn a_backup_has_the_index_files() {
    let desk = points();
    desk.run("backup s copy");
    let index_files = |store| {
        let paths = fs::read_dir(desk.path(store)).unwrap().map(|entry| entry.unwrap().path());
        let paths = paths.filter(|path| path.extension().is_some_and(|extension| extension == "index"));
        paths.map(|path| fs::read(path).unwrap()).collect::<Vec<_>>()
    };
    assert_eq!(index_files("s").len(), 1);
    assert!(index_files("copy") == index_files("s"));
}
