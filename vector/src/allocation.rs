//! Memory in proportion to a whole graph. A 32-bit process can run out of addresses for it, which is an error and no
//! reason to abort.

use crate::error::{Error, Result};

#[cold]
pub(crate) fn does_not_fit(count: usize, item_bytes: usize) -> Error {
    Error::NoRoom(format!(
        "the vector index does not fit in the address space or the memory of this {}-bit process, which has no room \
         for {count} entries of {item_bytes} bytes; index fewer or shorter vectors, or use a larger system",
        usize::BITS
    ))
}

/// An empty list with room for `count` items.
pub(crate) fn reserved<T>(count: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(count).map_err(|_| does_not_fit(count, size_of::<T>()))?;
    Ok(items)
}

/// `count` copies of `value`.
pub(crate) fn filled<T: Clone>(value: T, count: usize) -> Result<Vec<T>> {
    let mut items = reserved(count)?;
    items.resize(count, value);
    Ok(items)
}

#[test]
fn a_list_that_no_address_space_holds_is_an_error() {
    let error = filled(0u32, usize::MAX / 4).unwrap_err();
    assert!(error.to_string().contains("does not fit in the address space"), "{error}");
}
