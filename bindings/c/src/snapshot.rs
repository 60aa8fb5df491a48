//! Snapshots.

use std::ffi::c_char;

use nearbox_binding::{Scope, Snapshot};

use crate::arguments::{new_handle, required};
use crate::collection::nearbox_collection;
use crate::error::{free, nearbox_error};

/// The whole store at one moment, which later commits do not change. It keeps files from being deleted, so do not hold one for ever.
pub struct nearbox_snapshot(pub(crate) Snapshot);

impl Drop for nearbox_snapshot {
    fn drop(&mut self) {
        self.0.close();
    }
}

/// Like nearbox_store_collection, for reading only. The snapshot must have the model's fields already.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_snapshot_collection(
    snapshot: *const nearbox_snapshot,
    name: *const c_char,
    model: *const c_char,
    out: *mut *mut nearbox_collection,
) -> *mut nearbox_error {
    new_handle(out, || {
        nearbox_collection::open(Scope::Snapshot(required(snapshot, "snapshot")?.0.clone()), name, model)
    })
}

/// Ends a snapshot for its collections too, and frees the handle. Results that were read from it stay valid.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_snapshot_free(snapshot: *mut nearbox_snapshot) {
    free(snapshot);
}
