//! Imports into a collection that exists.

use nearbox::{Entity, Id, Store};
use serde_json::json;

use crate::{Desk, imported};

#[test]
fn a_second_file_follows_the_stored_settings() {
    let desk = imported("a.csv", "zip,vec\n007,[3 4]\n", "--field vec --metric l2 --index zip");
    desk.write("b.csv", "vec,ZIP,note\n[0 0],12,new\n");
    desk.refuses("import s c b.csv --metric dot", &["indexed with l2"]);
    desk.run("import s c b.csv");
    assert_eq!((desk.column("zip"), desk.column("note")), (json!(["007", "12"]), json!([null, "new"])));
    assert_eq!(desk.lines("search s c --like 1 --json")[0][0]["distance"], 5.0);
    assert_eq!(
        desk.lines("info s --json")[0]["collections"][0]["indexes"],
        json!([{"fields": ["zip"], "unique": false}])
    );
    desk.write("c.csv", "vec\n[1 2 3]\n");
    desk.refuses("import s c c.csv", &["c.csv", "3 numbers", "have 2"]);
}

#[test]
fn a_key_updates_only_the_columns_given() {
    let desk = imported("a.csv", "sku,n,embedding\na,1,[1 0]\nb,2,[0 1]\n", "--key sku");
    desk.write("b.csv", "sku,n\nc,3\nb,20\n");
    desk.refuses("import s c b.csv", &["row 2", "unique", "--key"]);
    assert!(desk.run("import s c b.csv --key sku").contains("1 added, 1 updated"));
    assert_eq!((desk.column("id"), desk.column("n")), (json!([1, 2, 3]), json!([1, 20, 3])));
    assert_eq!(desk.column("embedding"), json!([[1.0, 0.0], [0.0, 1.0], null]));
    desk.write("c.csv", "sku,n\n,4\n");
    desk.refuses("import s c c.csv --key sku", &["row 1", "is empty"]);
    desk.write("d.csv", "id,sku\n1,z\n");
    desk.refuses("import s c d.csv --key sku", &["object 1 exists"]);
}

#[test]
fn ids_replace_objects_only_when_asked_to() {
    let desk = imported("a.csv", "id,n\n1,10\n", "");
    desk.write("b.csv", "id,n\n1,11\n");
    desk.refuses("import s c b.csv", &["object 1 exists", "--key id", "--new-ids"]);
    desk.run("import s c b.csv --key id");
    desk.run("import s c a.csv --new-ids");
    assert_eq!(desk.objects(), json!([{"id": 1, "n": 11, "source_id": null}, {"id": 2, "n": 10, "source_id": 1}]));
}

#[test]
fn a_later_file_of_ids_from_zero_goes_to_the_same_field() {
    let desk = imported("a.csv", "id,n\n0,a\n1,b\n", "--key id");
    desk.write("b.csv", "id,n\n1,B\n2,c\n");
    desk.run("import s c b.csv --key id");
    assert_eq!((desk.column("source_id"), desk.column("n")), (json!([0, 1, 2]), json!(["a", "B", "c"])));
}

#[test]
fn an_application_reads_what_was_added_to_its_store() {
    #[derive(Entity, Debug, PartialEq)]
    struct Part {
        id: Id<Part>,
        name: String,
        count: u8,
    }
    let desk = Desk::with("a.csv", "name,count,extra\n12,7,x\n,8,y\n");
    let open = || Store::builder().entity::<Part>().open(desk.path("s")).unwrap();
    drop(open());
    desk.run("import s Part a.csv");
    desk.write("b.csv", "name,count\nb,300\n");
    desk.refuses("import s Part b.csv", &["row 1", "count", "300"]);
    let part = |id, name: &str, count| Part { id: Id::new(id), name: name.into(), count };
    assert_eq!(open().collection::<Part>().unwrap().all().unwrap(), [part(1, "12", 7), part(2, "", 8)]);
}

#[test]
fn a_code_does_not_update_the_object_with_its_number() {
    let desk = imported("a.csv", "sku,name\n7,boot\n", "--key sku");
    desk.write("b.csv", "sku,name\n8,cap\n007,sock\n");
    desk.refuses("import s c b.csv --key sku", &["b.csv, row 2", "`sku`", "007", "--type sku=int"]);
    assert_eq!(desk.column("name"), json!(["boot"]));
    desk.run("import s c b.csv --key sku --type sku=int");
    assert_eq!(desk.column("name"), json!(["sock", "cap"]));
}

#[test]
fn an_integer_written_as_a_float_is_not_rounded() {
    let desk = imported("a.csv", "n\n1\n", "");
    desk.write("b.csv", "n\n9007199254740993.0\n2e3\n");
    desk.run("import s c b.csv");
    assert_eq!(desk.column("n"), json!([1, 9_007_199_254_740_993_u64, 2000]));
    desk.write("c.csv", "n\n9.007199254740993e15\n");
    desk.refuses("import s c c.csv", &["c.csv, row 1", "`n`", "does not fit"]);
}
