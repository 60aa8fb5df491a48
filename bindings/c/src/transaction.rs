//! Write transactions, and the changes to a schema that only they can make.

use std::ffi::{c_char, c_void};

use nearbox_binding::{Host, Native, Result, Scope, Transaction};

use crate::arguments::{UserData, new_handle, required, string, strings};
use crate::collection::nearbox_collection;
use crate::error::{bad_argument, free, guard, nearbox_error, outcome_of_callback};

/// Changes that are committed together or not at all. A store has one at a time.
pub struct nearbox_transaction(pub(crate) Transaction);

/// Work in a transaction that the library ends. The handle is lent for the call, and must not be freed.
///
/// It returns NULL, or an error that undoes the changes: one from another function or from nearbox_error_new. The library takes
/// the error over, and its own call fails with the same code and message.
pub type nearbox_transaction_callback =
    Option<unsafe extern "C" fn(user_data: *mut c_void, transaction: *const nearbox_transaction) -> *mut nearbox_error>;

/// The callback as a function of a transaction.
pub(crate) unsafe fn work_of(
    callback: nearbox_transaction_callback,
    user_data: *mut c_void,
) -> Result<impl FnOnce(Transaction) -> Result<()> + Send> {
    let callback = callback.ok_or_else(|| bad_argument("`callback` must not be NULL"))?;
    let user_data = UserData::new(user_data);
    Ok(move |tx| outcome_of_callback(callback(user_data.get(), &nearbox_transaction(tx))))
}

/// Like nearbox_store_collection. Its writes are part of the transaction, and its reads see them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_transaction_collection(
    transaction: *const nearbox_transaction,
    name: *const c_char,
    model: *const c_char,
    out: *mut *mut nearbox_collection,
) -> *mut nearbox_error {
    new_handle(out, || {
        let tx = &required(transaction, "transaction")?.0;
        nearbox_collection::open(Scope::Transaction(tx.clone()), name, model)
    })
}

/// Deletes a field and its values for good.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_drop_field(
    transaction: *const nearbox_transaction,
    collection: *const c_char,
    field: *const c_char,
) -> *mut nearbox_error {
    guard(|| {
        required(transaction, "transaction")?.0.drop_field(string(collection, "collection")?, string(field, "field")?)
    })
}

/// Deletes a collection and its objects for good.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_drop_collection(
    transaction: *const nearbox_transaction,
    collection: *const c_char,
) -> *mut nearbox_error {
    guard(|| required(transaction, "transaction")?.0.drop_collection(string(collection, "collection")?))
}

/// Drops the ordered index over these fields, and with it its constraint.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_drop_index(
    transaction: *const nearbox_transaction,
    collection: *const c_char,
    fields: *const *const c_char,
    field_count: usize,
) -> *mut nearbox_error {
    guard(|| {
        let tx = &required(transaction, "transaction")?.0;
        tx.drop_index(string(collection, "collection")?, &strings(fields, field_count, "fields")?)
    })
}

/// Makes the changes visible and durable. The transaction has then ended, even on failure, and must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_commit(transaction: *mut nearbox_transaction) -> *mut nearbox_error {
    guard(|| required(transaction, "transaction")?.0.commit(Native::check_interrupt))
}

/// Undoes the changes unless they have been committed, and frees the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_transaction_free(transaction: *mut nearbox_transaction) {
    if let Some(transaction) = transaction.as_ref() {
        free(guard(|| {
            transaction.0.rollback();
            Ok(())
        }));
    }
    free(transaction);
}
