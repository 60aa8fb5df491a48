//! Storing objects.

use std::ffi::c_char;

use nearbox_binding::{Defaults, Mode, Native, Put, Result};

use crate::arguments::{array, required, strings};
use crate::collection::nearbox_collection;
use crate::error::{bad_argument, guard, nearbox_error};
use crate::input;
use crate::value::nearbox_object;

unsafe fn store(
    collection: *const nearbox_collection,
    mode: &Mode,
    objects: *const nearbox_object,
    count: usize,
    ids: *mut u64,
) -> Result<()> {
    let nearbox_collection { scope, name, model } = required(collection, "collection")?;
    let objects = array(objects, count, "objects")?;
    if !ids.is_aligned() {
        return Err(bad_argument("`ids` must be aligned as a uint64_t is"));
    }
    let schema = scope.schema(Native, name)?;
    let model = model.clone().or_else(|| scope.model_of(&schema));
    let defaults = model.as_ref().map(|model| Defaults::new(model, &schema)).unwrap_or_default();
    let read = |given: &nearbox_object| {
        let object = input::object(given)?;
        if let Some(model) = &model {
            model.check(&object, &schema)?;
        }
        Ok(object)
    };
    let put = Put { scope, collection: name, mode, defaults: &defaults };
    let stored = match objects {
        [only] => vec![put.one(Native, read(only)?)?],
        _ => put.many(Native, objects.iter().map(read))?,
    };
    if !ids.is_null() {
        ids.copy_from_nonoverlapping(stored.as_ptr(), stored.len());
    }
    Ok(())
}

/// Adds objects, or replaces those that have their ids. `ids` is NULL, or has room for the id of each and is written only on
/// success.
///
/// On a store's collection this is one transaction. In a transaction's, the objects before a failure stay in it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_put(
    collection: *const nearbox_collection,
    objects: *const nearbox_object,
    count: usize,
    ids: *mut u64,
) -> *mut nearbox_error {
    guard(|| store(collection, &Mode::Put, objects, count, ids))
}

/// Like nearbox_put, but fails if an id is taken.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_insert(
    collection: *const nearbox_collection,
    objects: *const nearbox_object,
    count: usize,
    ids: *mut u64,
) -> *mut nearbox_error {
    guard(|| store(collection, &Mode::Insert, objects, count, ids))
}

/// Like nearbox_put, but fails unless each object exists.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_update(
    collection: *const nearbox_collection,
    objects: *const nearbox_object,
    count: usize,
    ids: *mut u64,
) -> *mut nearbox_error {
    guard(|| store(collection, &Mode::Update, objects, count, ids))
}

/// Like nearbox_put, but an object replaces the one that has the same values in `key`, which names the fields of a unique index.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_put_by(
    collection: *const nearbox_collection,
    key: *const *const c_char,
    key_count: usize,
    objects: *const nearbox_object,
    count: usize,
    ids: *mut u64,
) -> *mut nearbox_error {
    guard(|| {
        let key = strings(key, key_count, "key")?.into_iter().map(str::to_owned).collect();
        store(collection, &Mode::ByAll(key), objects, count, ids)
    })
}
