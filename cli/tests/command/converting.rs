//! `nearbox convert`

use serde_json::json;

use crate::imported;

#[test]
fn ids_other_fields_and_indexes_stay() {
    let desk = imported("a.csv", "id,sku,size,embedding\n5,007,1,[1 0]\n9,012,,[0 1]\n", "--key sku --index size");
    desk.run("convert s c --type sku=int --type size=text");
    let expected = json!([
        {"id": 5, "sku": 7, "size": "1", "embedding": [1.0, 0.0]},
        {"id": 9, "sku": 12, "size": null, "embedding": [0.0, 1.0]},
    ]);
    assert_eq!(desk.objects(), expected);
    let indexes = desk.lines("info s --json")[0]["collections"][0]["indexes"].as_array().unwrap().clone();
    assert_eq!(indexes.len(), 2);
    assert!(indexes.contains(&json!({"fields": ["sku"], "unique": true})));
    assert!(indexes.contains(&json!({"fields": ["size"], "unique": false})));
    assert_eq!(desk.lines("search s c --like 5 --where sku=12 --json")[0][0]["id"], 9);
    desk.run("verify s");
}

#[test]
fn a_value_that_would_be_lost_leaves_the_store_as_it_was() {
    let table = "sku,size,weight,price,list\n7,1,1.5,$5,[1]\n007,large,2,€5,\"[1,2]\"\n";
    let desk = imported("a.csv", table, "--key sku");
    let before = desk.objects();
    for (options, cause) in [
        ("--type weight=text --type size=int", "object 2, field `size`"),
        ("--type weight=int", "object 1, field `weight`"),
        ("--type sku=int", "unique"),
        ("--type price=float", "another unit"),
        ("--type weight=time", "does not fit"),
        ("--field list", "2 numbers"),
        ("--type colour=text", "colour"),
    ] {
        desk.refuses(&format!("convert s c {options}"), &[cause]);
        assert_eq!(desk.objects(), before, "{options}");
    }
}
