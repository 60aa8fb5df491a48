//! JSON and JSON Lines.

use serde_json::json;

use crate::{imported, refused};

#[test]
fn usual_layouts_give_the_same_objects() {
    for (name, text) in [
        ("a.jsonl", "{\"n\":1,\"t\":\"a}\"}\r\n\r\n{\"t\":null,\"n\":2}"),
        ("a.jsonl", "\u{feff}{\"n\":1,\"t\":\"a}\"}\n{\"n\":2,\"t\":NaN}\n"),
        ("a.json", "[\n {\"n\": 1, \"t\": \"a}\"},\n {\"n\": 2}\n]"),
        ("a.json", "{\"n\":1,\"t\":\"a}\"}\n{\"n\":2}"),
        ("a.json", r#"{"n":{"0":1,"1":2},"t":{"0":"a}","1":null}}"#),
        ("a.json", r#"{"columns":["n","t"],"index":[0,1],"data":[[1,"a}"],[2,null]]}"#),
        ("a.json", r#"{"total":2,"data":[{"n":1,"t":"a}"},{"n":2}]}"#),
        ("download", r#"[{"n":1,"t":"a}"},{"n":2}]"#),
    ] {
        let expected = json!([{"id": 1, "n": 1, "t": "a}"}, {"id": 2, "n": 2, "t": null}]);
        assert_eq!(imported(name, text, "").objects(), expected, "{text}");
    }
}

#[test]
fn values_keep_their_types() {
    let objects = json!([
        {"id": 1, "digits": "12", "big": u64::MAX, "tags": ["a"], "at": {"x": 1.5, "name": "n"}, "counts": {"a": 1}},
        {"id": 2, "digits": "", "big": 0, "tags": [], "at": {"x": 2.0, "name": null}, "counts": {"b": 2}},
    ]);
    let desk = imported("a.json", objects.to_string(), "");
    assert_eq!(desk.objects(), objects);
    assert_eq!(desk.run("query s c --count --where «at.x > 1.7 OR tags CONTAINS 'z'»"), "1\n");
}

#[test]
fn values_of_several_types_become_text_on_request() {
    let desk = imported("a.jsonl", "{\"v\":1.50}\n{\"v\":\"x\"}\n{\"v\":[true]}\n", "--type v=text");
    assert_eq!(desk.column("v"), json!(["1.50", "x", "[true]"]));
}

#[test]
fn broken_json_is_refused_with_its_place() {
    refused("a.jsonl", "{\"a\":1}\n\n{\"a\":}\n", &["row 2 (line 3)", "column 6"]);
    refused("a.jsonl", "{\"a\":1}\n{\"a\":\"cut", &["row 2"]);
    refused("a.json", "[{\"a\":1},\n", &["cut short"]);
    refused("a.json", "[[1,2]]", &["--vectors"]);
    refused("a.json", "// exported\n[{}]", &["line 1", "remove what is not a record"]);
    refused("a.jsonl", "{\"a\":1,\"a\":2}", &["`a` appears twice"]);
    refused("a.json", r#"{"0":{"a":1},"1":{"a":2}}"#, &["orient"]);
    refused("a.jsonl", format!("{{\"a\":{}", "[".repeat(100_000)), &["nest"]);
}

#[test]
fn any_index_of_pandas_but_the_default_becomes_a_field() {
    let split = |index: &str| format!(r#"{{"columns": ["price"], "index": {index}, "data": [[1.5], [2.5]]}}"#);
    let tight = r#"{"index": [0, 1], "columns": ["price"], "data": [[1.5], [2.5]], "index_names": ["shelf"],
                    "column_names": [null]}"#;
    for (text, field, labels) in [
        (split(r#"["boot", "bag"]"#), "index", json!(["boot", "bag"])),
        (split("[1, 0]"), "index", json!([1, 0])),
        (split("[1, 2]"), "index", json!([1, 2])),
        (split(r#"[["a", 1], ["a", 2]]"#), "level_1", json!([1, 2])),
        (tight.to_owned(), "shelf", json!([0, 1])),
        (r#"{"price": {"7": 1.5, "3": 2.5}}"#.to_owned(), "index", json!([7, 3])),
        (r#"{"index": {"7": 0, "3": 0}, "price": {"7": 1.5, "3": 2.5}}"#.to_owned(), "index_2", json!([7, 3])),
        (r#"{"name": "price", "index": ["a", "b"], "data": [1.5, 2.5]}"#.to_owned(), "index", json!(["a", "b"])),
    ] {
        let desk = imported("a.json", &text, "");
        assert_eq!((desk.column(field), desk.column("price")), (labels, json!([1.5, 2.5])), "{text}");
    }
    refused("a.json", split(r#"["boot"]"#), &["1 labels", "2 rows"]);
}

#[test]
fn the_types_in_a_table_schema_hold_for_an_empty_column() {
    let table = |price: &str| {
        format!(
            r#"{{"schema": {{"fields": [{{"name": "price", "type": "number"}}]}}, "data": [{{"price": {price}}}]}}"#
        )
    };
    let desk = imported("a.json", table("null"), "");
    desk.write("b.json", table("1.5"));
    desk.run("import s c b.json");
    assert_eq!(desk.column("price"), json!([null, 1.5]));
}

#[test]
fn a_new_key_inside_an_object_is_added_as_a_new_column_is() {
    for (first, second, expected) in [
        (r#"{"page": 1}"#, r#"{"author": "x"}"#, json!([{"page": 1, "author": null}, {"page": null, "author": "x"}])),
        (
            r#"{"at": {"x": 1}, "n": "a"}"#,
            r#"{"at": {"y": true}}"#,
            json!([{"at": {"x": 1, "y": null}, "n": "a"}, {"at": {"x": null, "y": true}, "n": null}]),
        ),
        (r#"[{"a": 1}]"#, r#"[{"b": "x"}]"#, json!([[{"a": 1, "b": null}], [{"a": null, "b": "x"}]])),
    ] {
        let desk = imported("a.jsonl", format!("{{\"meta\": {first}}}"), "");
        desk.write("b.jsonl", format!("{{\"meta\": {second}}}"));
        desk.run("import s c b.jsonl");
        assert_eq!(desk.column("meta"), expected);
    }
}
