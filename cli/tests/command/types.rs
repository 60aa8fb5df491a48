//! Inferred types lose nothing.

use serde_json::json;

use crate::imported;

#[test]
fn each_column_keeps_its_values() {
    for (cells, expected) in [
        ("12|007", json!(["12", "007"])),
        ("1111111111111111111|-9223372036854775808", json!([1111111111111111111_i64, i64::MIN])),
        ("18446744073709551615|1", json!([u64::MAX, 1])),
        ("9007199254740993|0.5", json!(["9007199254740993", "0.5"])),
        ("1|2.5|1e3", json!([1.0, 2.5, 1000.0])),
        ("1||NA|NaN", json!([1, null, null, null])),
        ("DE||NA|null", json!(["DE", null, "NA", "null"])),
        ("+4930123|+331", json!(["+4930123", "+331"])),
        ("\"1,2\"|\"3,10\"", json!(["1,2", "3,10"])),
        ("TRUE|false", json!([true, false])),
        ("2024-01-01|soon", json!(["2024-01-01", "soon"])),
        ("\"[\"\"a\"\"]\"|[]", json!([["a"], []])),
        ("[draft]|[1]", json!(["[draft]", "[1]"])),
    ] {
        let rows: String = cells.split('|').map(|cell| format!("x,{cell}\n")).collect();
        assert_eq!(imported("a.csv", format!("k,v\n{rows}"), "").column("v"), expected, "{cells}");
    }
}

#[test]
fn the_last_row_counts_too() {
    let desk = imported("a.csv", format!("zip,size\n{}01234,0.5\n", "12345,1\n".repeat(150_000)), "");
    let found = desk.lines("query s c --json --where «id IN (1, 150001)»");
    assert_eq!(found, json!([{"id": 1, "zip": "12345", "size": 1.0}, {"id": 150_001, "zip": "01234", "size": 0.5}]));
}

#[test]
fn an_id_column_gives_the_ids_or_is_kept_beside_them() {
    assert_eq!(imported("a.csv", "id,n\n7,1\n3,2\n", "").objects(), json!([{"id": 3, "n": 2}, {"id": 7, "n": 1}]));
    for (ids, kept) in
        [("0\n1", json!([0, 1])), ("b\na", json!(["b", "a"])), ("5\n5", json!([5, 5])), ("01\n02", json!(["01", "02"]))]
    {
        let desk = imported("a.csv", format!("id\n{ids}\n"), "");
        assert_eq!((desk.column("id"), desk.column("source_id")), (json!([1, 2]), kept));
    }
}

#[test]
fn rows_without_a_vector_are_stored_and_never_found() {
    let desk = imported("a.csv", "n,embedding\n1,\n2,[1 0]\n3,[]\n4,[nan nan]\n", "");
    assert_eq!(desk.column("embedding"), json!([null, [1.0, 0.0], null, null]));
    assert_eq!(desk.lines("search s c --vector [1,1] --json")[0].as_array().unwrap().len(), 1);
}

#[test]
fn integers_that_a_float_would_round_make_an_integer_vector() {
    assert_eq!(imported("a.csv", "embedding\n[16777217 1]\n", "").column("embedding"), json!([[16777217, 1]]));
}
