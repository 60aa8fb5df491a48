//! Storing objects.

use std::ffi::{c_char, c_void};
use std::ptr::null;

use nearbox_binding::{Defaults, Mode, Native, Put, Result};

use crate::arguments::{array, required, strings};
use crate::collection::nearbox_collection;
use crate::error::{bad_argument, guard, nearbox_error, outcome_of_callback};
use crate::input;
use crate::value::nearbox_object;

/// With the longest vectors a step takes 8 MiB, and with the smallest objects its call is a small part of its time.
const OBJECTS_PER_STEP: usize = 256;

/// Points `objects` at `count` objects of a batch, from the one at `first`, and returns NULL. They stay the program's, and must
/// last until the next call or the end of the batch. Or it returns an error, which the library takes over and fails with.
pub type nearbox_batch_callback = Option<
    unsafe extern "C" fn(
        user_data: *mut c_void,
        first: usize,
        count: usize,
        objects: *mut *const nearbox_object,
    ) -> *mut nearbox_error,
>;

/// Stores `count` objects. `object_at` is asked for each in turn, and what it gives is used before it is asked again.
unsafe fn store_each(
    collection: *const nearbox_collection,
    mode: &Mode,
    count: usize,
    mut object_at: impl FnMut(usize) -> Result<nearbox_object>,
    ids: *mut u64,
) -> Result<()> {
    let nearbox_collection { scope, name, model } = required(collection, "collection")?;
    if !ids.is_aligned() {
        return Err(bad_argument("`ids` must be aligned as a uint64_t is"));
    }
    let schema = scope.schema(Native, name)?;
    let model = model.clone().or_else(|| scope.model_of(&schema));
    let defaults = model.as_ref().map(|model| Defaults::new(model, &schema)).unwrap_or_default();
    let mut read = |at| {
        let object = input::object(&object_at(at)?)?;
        if let Some(model) = &model {
            model.check(&object, &schema)?;
        }
        Ok(object)
    };
    let put = Put { scope, collection: name, mode, defaults: &defaults };
    let stored = if count == 1 { vec![put.one(Native, read(0)?)?] } else { put.many(Native, (0..count).map(read))? };
    if !ids.is_null() {
        ids.copy_from_nonoverlapping(stored.as_ptr(), stored.len());
    }
    Ok(())
}

unsafe fn store(
    collection: *const nearbox_collection,
    mode: &Mode,
    objects: *const nearbox_object,
    count: usize,
    ids: *mut u64,
) -> Result<()> {
    let objects = array(objects, count, "objects")?;
    store_each(collection, mode, count, |at| Ok(objects[at]), ids)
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

/// Like nearbox_put, for a batch that need not be laid out all at once. `callback` is asked for a few hundred objects at a time, in
/// order and on this thread. It must not write to the store.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_put_batch(
    collection: *const nearbox_collection,
    callback: nearbox_batch_callback,
    user_data: *mut c_void,
    count: usize,
    ids: *mut u64,
) -> *mut nearbox_error {
    guard(|| {
        let callback = callback.ok_or_else(|| bad_argument("`callback` must not be NULL"))?;
        let mut step: *const [nearbox_object] = &[];
        let object_at = |at: usize| {
            if at.is_multiple_of(OBJECTS_PER_STEP) {
                let length = OBJECTS_PER_STEP.min(count - at);
                let mut objects = null();
                outcome_of_callback(callback(user_data, at, length, &raw mut objects))?;
                step = array(objects, length, "objects")?;
            }
            Ok((*step)[at % OBJECTS_PER_STEP])
        };
        store_each(collection, &Mode::Put, count, object_at, ids)
    })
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
