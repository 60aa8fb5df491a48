//! Hooks that run under a later model than their own, and changes that would leave values unread.

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, Value};
use nearbox::{Builder, Embedded, Entity, ErrorKind, Id, Result, Store, Transaction};
use nearbox_tests::{assert_fails, read_files};

/// A version of the entity `Row`.
macro_rules! row {
    ($name:ident { $($fields:tt)* }) => {
        #[derive(Entity, Debug)]
        #[nearbox(name = "Row")]
        struct $name { id: Id<$name>, $($fields)* }
    };
}

row!(First { name: String, price: String });

fn stored<T: Entity>(objects: &[T]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    Store::builder().entity::<T>().open(&folder).unwrap().collection::<T>().unwrap().put_many(objects).unwrap();
    folder
}

fn first_release() -> tempfile::TempDir {
    stored(&[(" Emma ", "1.5"), ("Emma", "20")].map(|(name, price)| First {
        id: Id::NEW,
        name: name.into(),
        price: price.into(),
    }))
}

fn model<T: Entity>() -> Builder {
    Store::builder().entity::<T>()
}

fn upgraded<T: Entity>(model: Builder, folder: &tempfile::TempDir) -> Vec<T> {
    let store = model.open(folder).unwrap();
    store.verify().unwrap();
    store.collection::<T>().unwrap().all().unwrap()
}

#[track_caller]
fn assert_refused(model: Builder, folder: &tempfile::TempDir, parts: &[&str]) {
    let before = read_files(folder.path());
    assert_fails(model.open(folder), ErrorKind::Schema, parts);
    assert!(read_files(folder.path()) == before);
}

/// Sets `to` in every row, from the row as it is.
fn fill(tx: &mut Transaction, to: &str, value: impl Fn(&Object) -> Value<'static>) -> Result<()> {
    let mut rows = tx.dynamic("Row")?;
    for row in rows.query()?.find()? {
        rows.update(&Object::new().with_id(row.id()).with(to, value(&row)))?;
    }
    Ok(())
}

fn trim(tx: &mut Transaction, field: &str) -> Result<()> {
    fill(tx, field, |row| row.get(field).and_then(Value::as_str).unwrap_or("").trim().to_owned().into())
}

fn price_to_cents(tx: &mut Transaction) -> Result<()> {
    let euros = |row: &Object| row.get("price").and_then(Value::as_str).unwrap_or("0").parse::<f64>().unwrap();
    fill(tx, "cents", |row| ((euros(row) * 100.0) as i64).into())?;
    tx.drop_field("Row", "price")
}

fn cents_to_mills(tx: &mut Transaction) -> Result<()> {
    fill(tx, "mills", |row| (10 * row.get("cents").and_then(Value::as_i128).unwrap_or(0)).into())?;
    tx.drop_field("Row", "cents")
}

#[test]
fn a_hook_finds_a_field_by_any_name_that_it_has_had() {
    row!(Third {
        #[nearbox(renamed_from = "name", renamed_from = "label")]
        title: String
    });
    for known_as in ["name", "label", "title"] {
        let rows = upgraded::<Third>(model::<Third>().migration(1, move |tx| trim(tx, known_as)), &first_release());
        assert_eq!(rows[0].title, "Emma");
    }
    let set_in_place = |tx: &mut Transaction| {
        let mut rows = tx.dynamic("Row")?;
        let row = rows.get(Id::new(1))?.unwrap().with("name", "Ann");
        assert_eq!((row.get("title"), row.iter().count()), (Some(&"Ann".into()), 2));
        rows.update(&row)
    };
    assert_eq!(upgraded::<Third>(model::<Third>().migration(1, set_in_place), &first_release())[0].title, "Ann");
}

#[test]
fn a_hook_finds_the_field_of_an_embedded_struct_by_its_former_name() {
    #[derive(Embedded, Debug)]
    struct Old {
        town: String,
    }
    #[derive(Embedded, Debug)]
    struct New {
        #[nearbox(renamed_from = "town")]
        city: String,
    }
    row!(Before { homes: Vec<Old> });
    row!(After { homes: Vec<New> });
    for known_as in ["town", "city"] {
        let folder =
            stored(&[Before { id: Id::NEW, homes: [" Oslo", "Rome"].map(|town| Old { town: town.into() }).into() }]);
        let trim_towns = move |row: &Object| {
            let Some(Value::List(mut homes)) = row.get("homes").cloned() else { panic!("a list is stored") };
            for home in &mut homes {
                let Value::Map(entries) = home else { panic!("a struct is stored") };
                let town = &mut entries.iter_mut().find(|(name, _)| name == known_as).unwrap().1;
                *town = town.as_str().unwrap().trim().to_owned().into();
            }
            Value::List(homes)
        };
        let store = model::<After>().migration(1, move |tx| fill(tx, "homes", trim_towns)).open(&folder).unwrap();
        let homes = ["Oslo", "Rome"].map(|city| Value::Map(vec![("city".into(), city.into())]));
        let row = store.dynamic("Row").unwrap().get(Id::new(1)).unwrap().unwrap();
        assert_eq!(row.get("homes"), Some(&Value::List(homes.into())));
    }
}

#[test]
fn hooks_pass_values_through_a_field_or_collection_that_the_model_no_longer_has() {
    row!(Third { mills: i64 });
    let chained = model::<Third>().migration(1, price_to_cents).migration(2, cents_to_mills);
    assert!(upgraded::<Third>(chained, &first_release()).iter().map(|row| row.mills).eq([1500, 20_000]));

    let stage = |tx: &mut Transaction| tx.dynamic("Staged")?.put(&Object::new().with("tags", vec!["a", "b"])).map(drop);
    let unstage = |tx: &mut Transaction| {
        let tags = tx.dynamic("Staged")?.get(Id::new(1))?.unwrap().get("tags").unwrap().list_len().unwrap();
        fill(tx, "mills", |_| tags.into()).and(tx.drop_collection("Staged"))
    };
    assert_eq!(
        upgraded::<Third>(model::<Third>().migration(1, stage).migration(2, unstage), &first_release())[0].mills,
        2
    );

    let folder = first_release();
    assert_fails(
        model::<Third>().migration(1, price_to_cents).open(&folder),
        ErrorKind::InvalidValue,
        &["no field `cents`"],
    );
    let partly = |tx: &mut Transaction| tx.dynamic("Row")?.update(&Object::new().with_id(1).with("cents", 1));
    let unknown_default = model::<Third>().migration(1, partly).migration(2, cents_to_mills);
    assert_fails(unknown_default.open(&folder), ErrorKind::Schema, &["Row.cents", "object 2"]);
    assert_eq!(upgraded::<First>(model::<First>(), &folder)[0].price, "1.5");
}

#[test]
fn a_name_can_come_back_with_another_type() {
    row!(Renamed {
        #[nearbox(index, renamed_from = "cents")]
        price: i64
    });
    let rows = upgraded::<Renamed>(model::<Renamed>().migration(1, price_to_cents), &first_release());
    assert!(rows.iter().map(|row| row.price).eq([150, 2000]));

    row!(Added { cents: i64, price: bool });
    let rows = upgraded::<Added>(model::<Added>().migration(1, price_to_cents), &first_release());
    assert_eq!((rows[0].cents, rows[0].price), (150, false));
    let parts = ["Row.price is stored as String"];
    assert_fails(model::<Added>().migration(1, |_| Ok(())).open(first_release()), ErrorKind::Schema, &parts);
    let typed = |tx: &mut Transaction| tx.collection::<Added>().map(drop);
    assert_fails(model::<Added>().migration(1, typed).open(first_release()), ErrorKind::Schema, &parts);
}

#[test]
fn a_hook_reads_integers_from_a_field_that_has_since_become_a_float() {
    row!(Counted { count: i32 });
    row!(Weighed { count: f64 });
    let double = |tx: &mut Transaction| {
        fill(tx, "count", |row| (2 * row.get("count").and_then(Value::as_i128).unwrap_or(0)).into())
    };
    let folder = stored(&[Counted { id: Id::NEW, count: 21 }]);
    assert_eq!(upgraded::<Weighed>(model::<Weighed>().migration(1, double), &folder)[0].count, 42.0);
    assert_eq!(Value::Float(42.0).as_i128(), None);
}

#[test]
fn an_earlier_hook_need_not_meet_a_constraint_that_a_later_one_prepares() {
    row!(Keyed {
        #[nearbox(unique)]
        name: String
    });
    let trimmed = || model::<Keyed>().migration(1, |tx| trim(tx, "name"));
    assert_fails(trimmed().migration(2, |_| Ok(())).open(first_release()), ErrorKind::Unique, &["objects 1 and 2"]);
    let deduplicated = trimmed().migration(2, |tx| tx.remove(Id::<Keyed>::new(2)).map(drop));
    assert_eq!(upgraded::<Keyed>(deduplicated, &first_release())[0].name, "Emma");
}

#[test]
fn a_rename_that_skips_a_name_is_refused() {
    row!(Third {
        #[nearbox(renamed_from = "label")]
        title: String,
        price: String
    });
    assert_refused(model::<Third>(), &first_release(), &["Row.title", "renamed_from = \"name\""]);

    let folder = first_release();
    let store = Store::builder().open(&folder).unwrap();
    let late = EntitySchema::new("Row").with_field(FieldSchema::new("title", Kind::Text).renamed_from("label"));
    assert_fails(store.write(|tx| tx.declare([late])), ErrorKind::Schema, &["renamed_from = \"name\""]);

    #[derive(Entity)]
    #[nearbox(renamed_from = "Line")]
    struct Item {
        id: Id<Item>,
        name: String,
        price: String,
    }
    assert_refused(model::<Item>(), &first_release(), &["Item", "renamed_from = \"Row\""]);
}

#[test]
fn a_variant_that_names_its_fields_keeps_their_values_or_is_refused() {
    #[derive(Embedded, Debug)]
    enum Tuple {
        Card(String),
    }
    #[derive(Embedded, Debug)]
    enum Named {
        Card { number: String },
    }
    #[derive(Embedded, Debug, PartialEq)]
    enum Renamed {
        Card {
            #[nearbox(renamed_from = "0")]
            number: String,
        },
    }
    row!(Before { paid: Vec<Tuple> });
    row!(Careless { paid: Vec<Named> });
    row!(Careful { paid: Vec<Renamed> });
    let folder = stored(&[Before { id: Id::NEW, paid: vec![Tuple::Card("42".into())] }]);
    assert_refused(model::<Careless>(), &folder, &["Row.paid.Card.number", "renamed_from = \"0\""]);
    assert_eq!(upgraded::<Careful>(model::<Careful>(), &folder)[0].paid, [Renamed::Card { number: "42".into() }]);

    let folder = stored(&[Careless { id: Id::NEW, paid: vec![Named::Card { number: "42".into() }] }]);
    assert_refused(model::<Before>(), &folder, &["renamed_from = \"number\""]);
}

#[test]
fn a_variant_can_go_once_no_object_has_it() {
    #[derive(Embedded, Debug)]
    enum Three {
        Red,
        Green,
        Blue,
    }
    #[derive(Embedded, Debug, PartialEq)]
    enum Two {
        Green,
        Blue,
    }
    #[derive(Embedded, Debug)]
    enum Wide {
        Cash,
        Card(u8),
    }
    #[derive(Embedded, Debug, PartialEq)]
    enum Narrow {
        Card(u8),
    }
    row!(Before { colour: Three, paid: Wide });
    row!(After { colour: Two, paid: Narrow });
    let before = |colour, paid| Before { id: Id::NEW, colour, paid };
    for (odd, variant) in [(before(Three::Red, Wide::Card(2)), "'Red'"), (before(Three::Blue, Wide::Cash), "'Cash'")] {
        let folder = stored(&[before(Three::Green, Wide::Card(1)), odd]);
        assert_refused(model::<After>(), &folder, &["object 2", variant, "migration hook"]);
        let cleaned = || model::<After>().migration(1, |tx| tx.dynamic("Row")?.remove(Id::new(2)).map(drop));
        for _ in 0..2 {
            let rows = upgraded::<After>(cleaned(), &folder);
            assert_eq!((&rows[0].colour, &rows[0].paid), (&Two::Green, &Narrow::Card(1)));
        }
        let older = model::<Before>().open(&folder).unwrap().collection::<Before>().unwrap();
        older.put(&before(Three::Red, Wide::Cash)).unwrap();
        older.store().compact().unwrap();
        assert!(matches!(
            older.all().unwrap()[..],
            [Before { paid: Wide::Card(1), .. }, Before { paid: Wide::Cash, .. }]
        ));
    }
}

#[test]
fn an_array_of_another_length_is_refused() {
    row!(Flat { at: Option<[i16; 2]> });
    row!(Deep { at: Option<[i16; 3]> });
    let folder = stored(&[None, Some([1, 2])].map(|at| Flat { id: Id::NEW, at }));
    assert_refused(model::<Deep>(), &folder, &["Row.at", "expected 3 elements", "migration hook"]);
    let extended = model::<Deep>().migration(1, |tx| fill(tx, "at", |_| vec![1, 2, 0].into()));
    assert_eq!(upgraded::<Deep>(extended, &folder)[1].at, Some([1, 2, 0]));
}

#[test]
fn a_reference_does_not_bind_to_a_namesake() {
    mod shop {
        #[derive(nearbox::Entity)]
        pub struct Item {
            id: nearbox::Id<Item>,
        }
    }
    mod stock {
        #[derive(nearbox::Entity)]
        pub struct Item {
            id: nearbox::Id<Item>,
        }
    }
    row!(Order { items: Vec<Id<shop::Item>> });
    let parts = ["shop::Item", "stock::Item", "name = \"...\""];
    assert_fails(model::<Order>().entity::<stock::Item>().in_memory(), ErrorKind::Schema, &parts);
    model::<Order>().entity::<shop::Item>().in_memory().unwrap();
}

#[test]
fn a_hook_can_move_and_edit_the_structs_of_a_list_whose_field_is_renamed() {
    #[derive(Embedded, Debug)]
    struct Old {
        pos: i32,
    }
    #[derive(Embedded, Debug)]
    struct New {
        #[nearbox(renamed_from = "pos")]
        rank: i32,
    }
    row!(Before { steps: Vec<Old> });
    row!(After { steps: Vec<New> });
    for known_as in ["pos", "rank"] {
        let folder = stored(&[Before { id: Id::NEW, steps: [1, 2, 3].map(|pos| Old { pos }).into() }]);
        let without_first = move |row: &Object| {
            let Some(Value::List(steps)) = row.get("steps") else { panic!("a list is stored") };
            let renumbered = |(number, step): (i32, &Value<'static>)| {
                let Value::Map(mut entries) = step.clone() else { panic!("a struct is stored") };
                entries.iter_mut().find(|(name, _)| name == known_as).unwrap().1 = number.into();
                Value::Map(entries)
            };
            Value::List((1..).zip(&steps[1..]).map(renumbered).collect())
        };
        let rows =
            upgraded::<After>(model::<After>().migration(1, move |tx| fill(tx, "steps", without_first)), &folder);
        assert!(rows[0].steps.iter().map(|step| step.rank).eq([1, 2]));
    }
}

#[test]
fn a_hook_that_puts_whole_objects_back_does_not_hide_stranded_values() {
    row!(Third {
        #[nearbox(renamed_from = "label")]
        title: String,
        price: String
    });
    let rewrite = |tx: &mut Transaction| {
        let mut rows = tx.dynamic("Row")?;
        let all = rows.query()?.find()?;
        rows.update_many(all)
    };
    assert_fails(model::<Third>().migration(1, rewrite).open(first_release()), ErrorKind::Schema, &["Row.title"]);
}

#[test]
fn a_hook_that_converts_what_only_a_skipped_rename_would_have_given_it_is_refused() {
    row!(Third { slug: String, price: String });
    let to_slug = |tx: &mut Transaction| {
        fill(tx, "slug", |row| row.get("title").and_then(Value::as_str).unwrap_or("").trim().to_lowercase().into())?;
        tx.drop_field("Row", "title")
    };
    let folder = first_release();
    assert_fails(model::<Third>().migration(1, to_slug).open(&folder), ErrorKind::Schema, &["Row.title", "`name`"]);
    let as_advised = move |tx: &mut Transaction| {
        tx.declare([EntitySchema::new("Row").with_field(FieldSchema::new("title", Kind::Text).renamed_from("name"))])?;
        to_slug(tx)
    };
    assert_eq!(upgraded::<Third>(model::<Third>().migration(1, as_advised), &folder)[0].slug, "emma");

    let empty_out = |tx: &mut Transaction| tx.dynamic("Renamed")?.count().and(tx.drop_collection("Renamed"));
    let moved = Store::builder().declare(EntitySchema::new("Other")).migration(1, empty_out).migration(2, |_| Ok(()));
    assert_fails(moved.open(first_release()), ErrorKind::Schema, &["Renamed", "leaves out Row"]);
}

#[test]
fn a_dropped_name_can_come_back_with_the_same_type() {
    let dropped =
        model::<First>().migration(1, |tx| tx.drop_field("Row", "price").and(tx.drop_index("Row", &["name"])));
    let rows = upgraded::<First>(dropped, &first_release());
    assert_eq!((&*rows[0].name, &*rows[0].price), (" Emma ", ""));
}

#[test]
fn a_hook_does_not_cascade_by_a_rule_that_may_be_newer_than_itself() {
    row!(Clearing { up: Option<Id<Clearing>> });
    row!(Cascading { #[nearbox(on_remove = "cascade")] up: Option<Id<Cascading>> });
    let folder = stored(&[None, Some(Id::new(1))].map(|up| Clearing { id: Id::NEW, up }));
    let remove = |tx: &mut Transaction| tx.dynamic("Row")?.remove(Id::new(1)).map(drop);
    assert_refused(model::<Cascading>().migration(1, remove), &folder, &["Row.up", "on_remove"]);
}

#[test]
fn a_hook_can_filter_an_empty_collection_by_a_field_that_no_put_has_made() {
    row!(Third { mills: i64 });
    let filtering =
        |tx: &mut Transaction| tx.dynamic("Row")?.query()?.filter(Object::field("cents").gt(0)).find().map(drop);
    let chained = model::<Third>().migration(1, price_to_cents).migration(2, filtering);
    assert!(upgraded::<Third>(chained, &stored::<First>(&[])).is_empty());
}

#[test]
fn an_older_program_still_opens_a_store_that_has_gained_a_variant() {
    #[derive(Embedded, Debug)]
    enum Two {
        Open,
        Done,
    }
    #[derive(Embedded, Debug)]
    enum Three {
        Open,
        Done,
        Late,
    }
    row!(Before { state: Two });
    row!(After { state: Three });
    let folder = stored(&[Before { id: Id::NEW, state: Two::Done }]);
    model::<After>().open(&folder).unwrap().write(|tx| tx.put(&After { id: Id::NEW, state: Three::Late })).unwrap();
    let older = model::<Before>().open(&folder).unwrap().collection::<Before>().unwrap();
    assert!(matches!(older.get(Id::new(1)), Ok(Some(Before { state: Two::Done, .. }))));
    assert_fails(older.get(Id::new(2)), ErrorKind::InvalidValue, &["'Late'"]);
    drop(older);
    assert_fails(model::<Before>().migration(1, |_| Ok(())).open(&folder), ErrorKind::Schema, &["'Late'"]);
}
