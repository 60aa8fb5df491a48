use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use nearbox::dynamic::{Kind, Object, Value};
use nearbox::{ErrorKind, Timestamp};
use nearbox_binding::{DefaultValue, FieldDescription, Mode, Native, Result, Scope, Type};

use crate::{all, keyed, keyed_notes, notes, open, put, text};

#[test]
fn a_plain_number_takes_the_stored_width_also_under_a_former_name() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let list_of = |element| Type::Optional(Box::new(Type::List(Box::new(element))));
    open(Some(folder.path()), notes(vec![FieldDescription::new("old", list_of(Type::named("int16")?))]))?.close()?;

    let renamed =
        FieldDescription { renamed_from: vec!["old".into()], ..FieldDescription::new("new", list_of(Type::Integer)) };
    let store = open(Some(folder.path()), notes(vec![renamed, FieldDescription::new("added", Type::Integer)]))?;
    let schema = Scope::Store(store).schema(Native, "Note")?;
    let kinds = Vec::from_iter(schema.fields().map(|field| (field.name(), field.kind().clone())));
    assert_eq!(kinds, [("new", Kind::I16.list().optional()), ("added", Kind::I64)]);
    Ok(())
}

#[test]
fn a_wrong_model_leaves_no_folder() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let refusal = open(Some(&path), notes(vec![text("id")])).err().unwrap();
    assert_eq!((refusal.kind(), path.exists()), (ErrorKind::Schema, false));
}

#[test]
fn only_new_objects_get_a_computed_default() -> Result<()> {
    let next = AtomicI64::new(1);
    let default = DefaultValue::Computed(Arc::new(move |_| Ok(next.fetch_add(1, Ordering::Relaxed).into())));
    let serial = FieldDescription { default: Some(default), ..FieldDescription::new("serial", Type::Integer) };
    let scope = Scope::Store(open(None, keyed_notes(vec![serial]))?);
    let by_key = || Mode::By("key".into());

    assert_eq!(put(&scope, by_key(), ["a", "b", "a"].map(keyed))?, [1, 2, 1]);
    assert_eq!(put(&scope, Mode::Put, [keyed("c").with_id(2), keyed("d").with_id(7)])?, [2, 7]);
    // Each put by id frees the key that the object had, so "a" and then "e" are new again.
    let rekeyed = [keyed("e").with_id(1), keyed("a"), keyed("f").with_id(1), keyed("e")];
    assert_eq!(put(&scope, by_key(), rekeyed)?, [1, 8, 1, 9]);

    let expected = [(1, "f", 1), (2, "c", 2), (7, "d", 3), (8, "a", 4), (9, "e", 5)];
    assert_eq!(all(&scope)?, expected.map(|(id, key, serial)| keyed(key).with("serial", serial).with_id(id)));
    Ok(())
}

#[test]
fn a_composite_key_with_a_path_finds_its_object_and_must_be_whole() -> Result<()> {
    let next = AtomicI64::new(1);
    let default = DefaultValue::Computed(Arc::new(move |_| Ok(next.fetch_add(1, Ordering::Relaxed).into())));
    let serial = FieldDescription { default: Some(default), ..FieldDescription::new("serial", Type::Integer) };
    let key = vec!["key".to_owned(), "meta.page".to_owned()];
    let mut model = notes(vec![text("key"), FieldDescription::new("meta", Type::named("any")?), serial]);
    model.unique.push(key.clone());
    let scope = Scope::Store(open(None, model)?);
    let by_key = || Mode::ByAll(key.clone());
    let note = |key, page: Value<'static>| keyed(key).with("meta", Value::Map(vec![("page".into(), page)]));

    let first = [note("a", 2.into()), note("a", 1.5.into()), note("a", 2.0.into())];
    assert_eq!(put(&scope, by_key(), first)?, [1, 2, 1]);
    assert_eq!(put(&scope, by_key(), [note("b", 2.into()), note("a", 1.5.into())])?, [3, 2]);
    assert_eq!(put(&scope, by_key(), [keyed("a")]).unwrap_err().kind(), ErrorKind::InvalidValue);
    let serials = Vec::from_iter(all(&scope)?.iter().filter_map(|note| note.get("serial")?.as_i128()));
    assert_eq!(serials, [1, 2, 3]);
    Ok(())
}

#[test]
fn ids_counted_from_0_are_refused_and_nothing_is_stored() -> Result<()> {
    let scope = Scope::Store(open(None, notes(vec![]))?);
    let refusal = put(&scope, Mode::Put, (0..3).map(|id| Object::new().with_id(id))).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::AlreadyExists);
    assert!(refusal.to_string().ends_with("(at index 1 of the batch)"), "{refusal}");
    assert_eq!(all(&scope)?, []);
    Ok(())
}

#[test]
fn a_constraint_stays_until_the_store_is_opened_by_a_newer_model_without_it() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let store = open(Some(folder.path()), notes(vec![text("key")]))?;
    let scope = Scope::Store(store.clone());
    scope.declare(Native, &[Arc::new(keyed_notes(vec![]))])?;
    scope.declare(Native, &[Arc::new(notes(vec![text("key"), text("new")]))])?;
    assert_eq!(put(&scope, Mode::Put, ["a", "a"].map(keyed)).unwrap_err().kind(), ErrorKind::Unique);
    store.close()?;

    let scope = Scope::Store(open(Some(folder.path()), notes(vec![text("key"), text("new"), text("newer")]))?);
    assert_eq!(put(&scope, Mode::Put, ["a", "a"].map(keyed))?.len(), 2);
    Ok(())
}

#[test]
fn a_date_has_no_time_of_day() {
    let dates = Type::List(Box::new(Type::Date));
    let check =
        |text: &str| dates.check(&Value::List(vec![text.parse::<Timestamp>().unwrap().into()]), &dates.resolve(None));
    assert!(check("1969-07-20").is_ok());
    assert_eq!(check("1969-07-20T20:17Z").unwrap_err().kind(), ErrorKind::InvalidValue);
}
