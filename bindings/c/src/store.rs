//! Opening and closing a store, and the ways into it.

use std::ffi::{c_char, c_void};
use std::sync::Arc;

use nearbox_binding::{Hook, Host, Native, OpenOptions, Result, Scope, Store, parse_model};

use crate::arguments::{array, new_handle, optional_string, options, required};
use crate::collection::nearbox_collection;
use crate::error::{free, guard, nearbox_error};
use crate::input;
use crate::snapshot::nearbox_snapshot;
use crate::transaction::{nearbox_transaction, nearbox_transaction_callback, work_of};
use crate::value::nearbox_value;

/// An open store.
pub struct nearbox_store(Store);

/// A step that changes stored data when a program is upgraded. It runs once, inside nearbox_open and on its thread.
#[repr(C)]
pub struct nearbox_migration {
    /// From 1. The steps above the store's version run in rising order, all in one transaction. A new store skips them.
    pub version: u32,
    pub callback: nearbox_transaction_callback,
    pub user_data: *mut c_void,
}

/// How to open a store.
#[repr(C)]
pub struct nearbox_open_options {
    pub size: usize,
    /// The store's folder, which is created if need be. NULL gives a new store in memory.
    pub path: *const c_char,
    /// The entities that the stored schema is brought up to, such as "Task { title: text; done: bool [index] }", or NULL.
    pub model: *const c_char,
    pub migrations: *const nearbox_migration,
    pub migration_count: usize,
    /// For an encrypted store: a password as text, or a key as 32 bytes.
    pub secret: nearbox_value,
    /// Writes nothing, and opens beside a writer.
    pub read_only: bool,
    /// Fails where there is no store.
    pub must_exist: bool,
    /// Lets commits return before they are on disk. A power cut may then undo the last ones.
    pub relaxed: bool,
    /// The memory for an encrypted store's decrypted bytes.
    pub decryption_budget: usize,
}

pub(crate) unsafe fn store_at<'a>(store: *const nearbox_store) -> Result<&'a Store> {
    Ok(&required(store, "store")?.0)
}

unsafe fn open_options(given: &nearbox_open_options) -> Result<OpenOptions> {
    let mut migrations = Vec::new();
    for step in array(given.migrations, given.migration_count, "migrations")? {
        let hook: Hook = Box::new(work_of(step.callback, step.user_data)?);
        migrations.push((step.version, hook));
    }
    Ok(OpenOptions {
        path: optional_string(given.path, "path")?.map(Into::into),
        model: parse_model(optional_string(given.model, "model")?.unwrap_or_default())?,
        migrations,
        read_only: given.read_only,
        must_exist: given.must_exist,
        relaxed: given.relaxed,
        secret: input::secret(&given.secret)?,
        decryption_budget: (given.decryption_budget > 0).then_some(given.decryption_budget),
    })
}

/// Opens a store, and recovers and migrates it if need be.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_open(
    settings: *const nearbox_open_options,
    out: *mut *mut nearbox_store,
) -> *mut nearbox_error {
    new_handle(out, || Store::open(open_options(&options(settings, "settings")?)?).map(nearbox_store))
}

/// Makes everything durable, releases the folder and ends any link and watch. It waits for an open transaction. Further calls
/// on the store and its collections fail, closing again does nothing, and the handle must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_close(store: *const nearbox_store) -> *mut nearbox_error {
    guard(|| store_at(store)?.close())
}

/// Frees a store's handle. A store that has not been closed closes when its collections, transactions, watches and link have been
/// freed too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_store_free(store: *mut nearbox_store) {
    free(store);
}

/// A collection of the store. Each of its reads sees the latest commit, and each write is a transaction.
///
/// With NULL as `model`, objects are read with all their stored fields. Otherwise the stored schema is first brought up to the
/// model, which must have an entity `name`, and objects are read with exactly that entity's fields, in its order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_store_collection(
    store: *const nearbox_store,
    name: *const c_char,
    model: *const c_char,
    out: *mut *mut nearbox_collection,
) -> *mut nearbox_error {
    new_handle(out, || nearbox_collection::open(Scope::Store(store_at(store)?.clone()), name, model))
}

/// Takes a snapshot of the store as it is now.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_read(
    store: *const nearbox_store,
    out: *mut *mut nearbox_snapshot,
) -> *mut nearbox_error {
    new_handle(out, || store_at(store)?.read().map(nearbox_snapshot))
}

/// Waits for any other writer, and starts a transaction.
///
/// A write that goes past the transaction, from the thread that began it or last used it, fails with NEARBOX_CODE_NESTED_WRITE
/// once the transaction has been idle for 10 seconds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_begin(
    store: *const nearbox_store,
    out: *mut *mut nearbox_transaction,
) -> *mut nearbox_error {
    // The handle may move to any thread, so none is known to hold it.
    new_handle(out, || store_at(store)?.begin(Arc::new(|| false)).map(nearbox_transaction))
}

/// Runs `callback` in a transaction on this thread, and commits unless it fails. Here a write that goes past the transaction
/// fails at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_write(
    store: *const nearbox_store,
    callback: nearbox_transaction_callback,
    user_data: *mut c_void,
) -> *mut nearbox_error {
    guard(|| {
        let work = work_of(callback, user_data)?;
        let tx = store_at(store)?.begin_on_this_thread()?;
        work(tx.clone()).inspect_err(|_| tx.rollback())?;
        tx.commit(Native::check_interrupt)
    })
}
