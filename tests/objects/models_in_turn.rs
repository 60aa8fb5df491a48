//! Older, newer and partial models that open one store in turn.

use std::path::Path;

use nearbox::dynamic::OnRemove;
use nearbox::{Collection, Embedded, Entity, ErrorKind, Id, Store};
use nearbox_tests::assert_fails;

/// A version of the entity `Row`.
macro_rules! row {
    ($name:ident { $($fields:tt)* }) => {
        #[derive(Entity, Default)]
        #[nearbox(name = "Row")]
        struct $name { id: Id<$name>, $($fields)* }
    };
}

row!(Bare {});

fn open<T: Entity>(folder: impl AsRef<Path>) -> Collection<T> {
    Store::builder().entity::<T>().open(folder).unwrap().collection().unwrap()
}

fn two_bare_rows() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    open(&folder).put_many([Bare::default(), Bare::default()]).unwrap();
    folder
}

#[test]
fn an_older_model_does_not_rename_again_what_took_the_old_name() {
    row!(Plain { price: i64 });
    row!(Split {
        #[nearbox(renamed_from = "price")]
        euros: i64,
        price: i64
    });
    let folder = tempfile::tempdir().unwrap();
    let id = open(&folder).put(&Plain { id: Id::NEW, price: 5 }).unwrap();
    open(&folder).put(&Split { id: Id::new(1), euros: 5, price: 500 }).unwrap();
    open::<Plain>(&folder).store().write(|tx| tx.drop_field("Row", "euros")).unwrap();
    drop(open::<Split>(&folder));
    assert_eq!(open::<Plain>(&folder).get(id).unwrap().unwrap().price, 500);
}

#[test]
fn an_older_model_finds_its_structs_and_gives_no_element_the_data_of_another() {
    #[derive(Embedded)]
    struct Payee {
        name: u8,
        account: u8,
    }
    #[derive(Embedded)]
    struct Named {
        name: u8,
    }
    row!(New { payees: Vec<Payee> });
    row!(Old { payees: Vec<Named> });
    let folder = tempfile::tempdir().unwrap();
    open(&folder)
        .put(&New { id: Id::NEW, payees: [1, 2].map(|name| Payee { name, account: 10 * name }).into() })
        .unwrap();

    let (rows, with) = (open::<Old>(&folder), |names: &[u8]| names.iter().map(|&name| Named { name }).collect());
    assert_eq!(rows.query().filter(Old::PAYEES.contains(Named { name: 2 })).count().unwrap(), 1);
    assert_fails(rows.put(&Old { id: Id::new(1), payees: with(&[1, 3]) }), ErrorKind::InvalidValue, &["Row.payees"]);
    rows.put_many([&[1][..], &[1, 3]].map(|names| Old { id: Id::new(1), payees: with(names) })).unwrap();
    drop(rows);
    assert!(open::<New>(&folder).all().unwrap()[0].payees.iter().map(|payee| payee.account).eq([10, 0]));

    open::<Old>(&folder).store().write(|tx| tx.drop_field("Row", "payees.account")).unwrap();
    open(&folder).put(&Old { id: Id::new(1), payees: with(&[4, 5]) }).unwrap();
}

#[test]
fn objects_from_before_a_unique_field_hold_no_value_in_it() {
    row!(Keyed {
        #[nearbox(unique)]
        email: String
    });
    row!(Unkeyed { email: String });
    let folder = two_bare_rows();
    let rows = open::<Keyed>(&folder);
    rows.put_many(rows.all().unwrap()).unwrap();
    assert_eq!(rows.put_by(Keyed::EMAIL, &Keyed::default()).unwrap().get(), 3);
    assert_fails(rows.put(&Keyed::default()), ErrorKind::Unique, &["object 3"]);
    drop(rows);
    drop(open::<Unkeyed>(&folder));
    assert_eq!(open::<Keyed>(&folder).count().unwrap(), 3);
}

#[test]
fn a_new_field_that_old_objects_can_have_no_value_for_is_refused() {
    row!(Lettered { letter: char });
    row!(Owned { owner: Id<Owned> });
    let folder = two_bare_rows();
    assert_fails(Store::builder().entity::<Lettered>().open(&folder), ErrorKind::Schema, &["Row.letter", "default"]);
    assert_fails(Store::builder().entity::<Owned>().open(&folder), ErrorKind::Relation, &["`owner`", "migration hook"]);
    let owned = [1, 2].map(|id| Owned { id: Id::new(id), owner: Id::new(1) });
    let fill = |tx: &mut nearbox::Transaction| tx.collection::<Owned>()?.update_many(owned);
    Store::builder().entity::<Owned>().migration(1, fill).open(&folder).unwrap();
    assert_fails(open(&folder).put(&Bare::default()), ErrorKind::Relation, &["`owner`"]);
}

#[test]
fn an_older_model_leaves_a_removal_rule_in_force() {
    row!(Strict { #[nearbox(on_remove = "refuse")] up: Option<Id<Strict>> });
    row!(Silent { up: Option<Id<Silent>> });
    let folder = two_bare_rows();
    drop(open::<Strict>(&folder));
    assert_eq!(open::<Silent>(&folder).schema().unwrap().field("up").unwrap().on_remove(), Some(OnRemove::Refuse));
}

#[test]
fn a_hook_may_drop_what_only_a_skipped_release_had() {
    let folder = two_bare_rows();
    let model = Store::builder().entity::<crate::collections::Note>();
    let store =
        model.migration(1, |tx| tx.drop_field("Row", "legacy").and(tx.drop_collection("Old"))).open(&folder).unwrap();
    assert_fails(store.write(|tx| tx.drop_field("Note", "legacy")), ErrorKind::Schema, &["no field `legacy`"]);
}
