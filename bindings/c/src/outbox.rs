//! The edits that wait for the hub, and those that it has rejected.

use nearbox::dynamic::{Object, Value};
use nearbox_binding::{id_of_edit, name_of_edit};
use nearbox_sync::Edit;

use crate::arguments::{answer, new_handle, optional_answer};
use crate::error::nearbox_error;
use crate::results::{Builder, nearbox_results};
use crate::store::{nearbox_store, store_at};

fn map_of(fields: &Object) -> Value<'static> {
    Value::Map(fields.iter().map(|(name, value)| (name.to_owned().into(), value.clone())).collect())
}

fn value_of(edit: &Edit) -> Value<'static> {
    Value::Map(vec![
        ("collection".into(), edit.collection.clone().into()),
        ("kind".into(), name_of_edit(edit.kind).into()),
        ("id".into(), id_of_edit(edit).into()),
        ("fields".into(), map_of(&edit.object)),
        ("taken_out".into(), map_of(&edit.taken_out)),
    ])
}

/// Counts the transactions that the hub has yet to acknowledge.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_pending(store: *const nearbox_store, out: *mut u64) -> *mut nearbox_error {
    answer(out, || Ok(nearbox_sync::pending(&store_at(store)?.engine()?.read(), 0)?.transactions))
}

/// Reads the transactions that the hub has rejected, oldest first. They are kept until they are dismissed.
///
/// Each is an object with the fields "reason" and "edits". An edit is a map of "collection", "kind" ("create", "update" or
/// "remove"), "id" (null once the object is gone), "fields" (the new values) and "taken_out" (what left a set or a map).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_rejections(
    store: *const nearbox_store,
    out: *mut *mut nearbox_results,
) -> *mut nearbox_error {
    new_handle(out, || {
        let mut builder = Builder::default();
        for rejection in nearbox_sync::rejections(&store_at(store)?.engine()?.read())? {
            let edits = Value::List(rejection.edits.iter().map(value_of).collect());
            builder.add(rejection.id, [("reason", rejection.reason.into()), ("edits", edits)])?;
        }
        Ok(builder.finish(Vec::new()))
    })
}

/// Forgets a rejection. `out` says whether there was one with that id, and may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_dismiss(store: *const nearbox_store, id: u64, out: *mut bool) -> *mut nearbox_error {
    optional_answer(out, || Ok(nearbox_sync::dismiss(store_at(store)?.engine_for_writing()?, id)?))
}
