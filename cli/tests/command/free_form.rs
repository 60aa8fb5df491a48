//! JSON whose shape varies is kept as it is, and is reached by paths.

use std::fs;

use serde_json::{Value, json};

use crate::{Desk, imported};

/// Compact JSON, as the command writes it, so that text can be compared and no parser rounds a number.
const AWKWARD: [&str; 16] = [
    r#""=1+1""#,
    "1",
    "1.0",
    "-170141183460469231731687303715884105728",
    "340282366920938463463374607431768211455",
    "5e-324",
    "null",
    "true",
    r#""""#,
    r#""12""#,
    r#""NaN""#,
    r#""null""#,
    r#""2024-01-02""#,
    r#""é, \"so\"\r\n\t \t""#,
    r#"[1,"base64:AA==",[],{},null,0.1]"#,
    r#"{"z":{"":"PT1S"},"a":[9007199254740993,"[1]"]}"#,
];

fn lines_of(values: &[&str]) -> String {
    values.iter().zip(1..).map(|(value, id)| format!("{{\"id\":{id},\"v\":{value}}}\n")).collect()
}

fn type_of(desk: &Desk, name: &str) -> Value {
    let info = desk.lines("info s --json");
    let fields = info[0]["collections"][0]["fields"].as_array().unwrap();
    fields.iter().find(|field| field["name"] == name).unwrap()["type"].clone()
}

fn ids(desk: &Desk, options: &str) -> Value {
    desk.lines(&format!("query s c --json {options}")).as_array().unwrap().iter().map(|row| row["id"].clone()).collect()
}

fn nested(depth: usize) -> String {
    format!("{}1{}", "[".repeat(depth), "]".repeat(depth))
}

#[test]
fn values_of_several_types_read_back_as_they_were_written() {
    let many_keys = (0..300).map(|n| format!("\"k{n}\":{}", ["1", "\"a\""][n % 2])).collect::<Vec<_>>().join(",");
    for values in [
        &AWKWARD[..],
        &["1", r#""x""#],
        &[r#""x""#, r#""y""#, "[1]"],
        &[r#"{"page":3,"by":"2024-01-02"}"#, r#"{"page":"iv"}"#],
        &[r#"[1,"a"]"#],
        &[&format!("{{{many_keys}}}")],
        &[&nested(32)],
    ] {
        let desk = Desk::with("a.jsonl", lines_of(values));
        assert!(desk.notes("import s c a.jsonl").contains("free-form"), "{values:?}");
        assert_eq!(desk.run("query s c --json"), lines_of(values));
        assert_eq!(type_of(&desk, "v"), "Any");
    }
}

#[test]
fn what_one_type_holds_is_not_free_form() {
    for (values, expected) in [
        (&["1", "1.5", r#""NaN""#, r#""""#][..], "Option<f64>"),
        (&[r#""PT1S""#, r#""NaN""#, r#""x""#], "Option<String>"),
        (&["9007199254740993", "1.5"], "Option<String>"),
        (&[r#""x""#, "1", "3.14159265358979323846"], "Option<String>"),
        (&["[1]", "[]", "null"], "Option<Vec<i64>>"),
    ] {
        assert_eq!(type_of(&imported("a.jsonl", lines_of(values), ""), "v"), expected, "{values:?}");
    }
    assert_eq!(imported("a.csv", "v\nx\n1\n[1]\n{}\n", "").column("v"), json!(["x", "1", "[1]", "{}"]));
}

#[test]
fn a_column_of_json_text_is_free_form_on_request() {
    let cells = "n,v\n1,\"{\"\"a\"\": 1}\"\n2,\"\"\"12\"\"\"\n3,12\n4,\n5,007\n6,plain words\n";
    let expected = json!([{"a": 1}, "12", 12, null, "007", "plain words"]);
    assert_eq!(imported("a.csv", cells, "--type v=any").column("v"), expected);

    let desk = Desk::with("a.csv", cells);
    desk.run("import texts c a.csv");
    desk.run("export texts c a.parquet");
    desk.run("import s c a.parquet --type v=any");
    assert_eq!(desk.column("v"), expected);

    let desk = imported("a.csv", cells, "");
    desk.run("convert s c --type v=any");
    assert_eq!(desk.column("v"), expected);
    desk.run("convert s c --type v=any");
    assert_eq!(desk.column("v"), expected);

    let strings = [r#""[1]""#, r#""\u00312""#];
    assert_eq!(imported("a.jsonl", lines_of(&strings), "--type v=any").column("v"), json!(["[1]", "12"]));
}

#[test]
fn what_cannot_be_stored_is_refused_with_its_row() {
    let desk = imported("a.jsonl", "{\"v\":1}\n", "--type v=any");
    for (value, cause) in [
        ("340282366920938463463374607431768211456", "128 bits"),
        (r#"{"a":[1e999]}"#, "member `a`: element 0"),
        ("3.14159265358979323846", "without loss"),
        (r#"{"a":1,"a":2}"#, "twice"),
        (&nested(33), "32 deep"),
    ] {
        desk.write("b.jsonl", format!("{{\"v\":2}}\n{{\"v\":{value}}}\n"));
        desk.refuses("import s c b.jsonl", &["b.jsonl, row 2", cause]);
        desk.refuses("import new c b.jsonl --type v=any", &["b.jsonl, row 2", cause]);
    }
    desk.write("b.csv", "n,v\n1,2\n2,{'a': 1}\n");
    desk.refuses("import s c b.csv", &["row 2", "not valid JSON", "correct it"]);
    assert_eq!(desk.objects(), json!([{"id": 1, "v": 1}]));
}

#[test]
fn an_export_comes_back_the_same_even_if_its_values_look_typed() {
    for values in [
        &AWKWARD[..],
        &["null", "1", "1.5"],
        &[r#"{"a":1,"b":"x"}"#, r#"{"a":2}"#],
        &[r#""2024-01-02""#, r#""x""#],
        &[&nested(32)],
    ] {
        let desk = imported("a.jsonl", lines_of(values), "--type v=any");
        for format in ["csv", "tsv", "json", "jsonl", "parquet"] {
            desk.run(&format!("export s c out.{format}"));
            desk.run(&format!("import {format} c out.{format}"));
            assert_eq!(desk.run(&format!("query {format} c --json")), lines_of(values), "{format}");
            desk.run(&format!("import s c out.{format} --key id"));
            assert_eq!(desk.run("query s c --json"), lines_of(values), "{format}");
        }
        let exported: Value = serde_json::from_slice(&fs::read(desk.path("out.json")).unwrap()).unwrap();
        assert_eq!(exported, desk.objects());
    }
}

#[test]
fn text_that_ends_as_a_marked_value_does_stays_text() {
    let values = [r#""\"a\"\t \t""#, r#""b""#];
    let desk = imported("a.jsonl", lines_of(&values), "");
    desk.run("export s c out.csv");
    desk.run("import again c out.csv");
    assert_eq!(desk.run("query again c --json"), lines_of(&values));
}

const PAGES: [&str; 5] =
    [r#"{"page":7,"land":"NA"}"#, r#"{"page":"7"}"#, r#"{"page":2.5,"tags":["a"]}"#, "[1]", r#"{"page":10}"#];

#[test]
fn filters_orders_and_parameters_follow_paths() {
    for index in ["", "--index v.page"] {
        let desk = imported("a.jsonl", lines_of(&PAGES), index);
        for (options, expected) in [
            ("--where «v.page > 3»", json!([1, 5])),
            ("--where «v.page IS NULL»", json!([4])),
            ("--where «v.page = ?» --param v.page=7", json!([1])),
            ("--where «v.page = ?» --param v.page=\"7\"", json!([2])),
            ("--where «v.land = ?» --param v.land=NA", json!([1])),
            ("--where «v.tags CONTAINS ?» --param v.tags=a", json!([3])),
            ("--order v.page", json!([4, 3, 1, 5, 2])),
            ("--order -v.page", json!([2, 5, 1, 3, 4])),
        ] {
            assert_eq!(ids(&desk, options), expected, "{options} {index}");
        }
        assert_eq!(desk.run("info s").contains("index (v.page)"), !index.is_empty());
    }
}

#[test]
fn a_table_tells_a_string_from_a_number() {
    let table = imported("a.jsonl", lines_of(&["7", r#""7""#]), "").run("query s c");
    assert_eq!(Vec::from_iter(table.lines().skip(2)), [" 1  7", " 2  \"7\""]);
}

#[test]
fn a_path_is_indexed_in_a_new_field_or_after_the_advised_conversion() {
    let rows = lines_of(&[r#"{"page":1,"by":"a"}"#, r#"{"page":2,"by":"b"}"#]);
    let desk = imported("a.jsonl", &rows, "--index v.page");
    assert_eq!((type_of(&desk, "v"), desk.run("query s c --json")), (json!("Any"), rows.clone()));

    let desk = imported("a.jsonl", &rows, "");
    desk.follow(&desk.refuses("convert s c --index v.page", &["free-form"]));
    desk.run("convert s c --index v.page");
    assert!(desk.run("query s c --explain --where «v.page = 2»").contains("v.page"));
    assert_eq!(desk.run("query s c --json"), rows);
    assert!(desk.notes("convert s c --type v=text").contains("(v.page) is gone"));
    assert_eq!(desk.column("v")[0], r#"{"page":1,"by":"a"}"#);
}

#[test]
fn a_key_may_be_a_path_or_several_fields() {
    let first = r#"[{"shop":"a","v":{"sku":1},"n":1},{"shop":"b","v":{"sku":1},"n":2}]"#;
    let desk = imported("a.json", first, "--key shop,v.sku --index n,shop");
    desk.write("b.json", r#"[{"shop":"b","v":{"sku":1},"n":3},{"shop":"b","v":{"sku":"1"},"n":4}]"#);
    desk.refuses("import s c b.json", &["row 1", "--key shop,v.sku"]);
    assert!(desk.run("import s c b.json --key shop,v.sku").contains("1 added, 1 updated"));
    assert_eq!(desk.column("n"), json!([1, 3, 4]));
    assert!(desk.run("info s").contains("index (n, shop)"));

    desk.write("c.json", r#"[{"shop":"c","v":{"sku":1}},{"shop":"c","v":{}}]"#);
    desk.refuses("import s c c.json --key shop,v.sku", &["row 2", "`v.sku` is empty"]);
    desk.write("d.json", r#"[{"id":1,"shop":"a","v":{"sku":2}}]"#);
    desk.refuses("import s c d.json --key shop,v.sku", &["object 1 exists with v.sku = 1"]);
    assert_eq!(desk.column("n"), json!([1, 3, 4]));
}

#[test]
fn a_name_with_a_comma_or_a_dot_is_still_one_field() {
    let desk = imported("a.json", r#"[{"a,b":1,"v":{"x":1},"v.x":2}]"#, "--key a,b --index v.x");
    let indexes = json!([{"fields": ["v.x"], "unique": false}, {"fields": ["a,b"], "unique": true}]);
    assert_eq!(desk.lines("info s --json")[0]["collections"][0]["indexes"], indexes);
    assert_ne!(type_of(&desk, "v"), "Any");
}
