//! Checks the pointers that C passes, as far as that can be done, and turns them into references.

use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;

use nearbox_binding::Result;

use crate::error::{bad_argument, guard, nearbox_error};

/// More than any array that a call could use. A length beyond it is most likely negative or not initialised.
const MOST_ELEMENTS: usize = 1 << 28;
/// No struct of options will grow beyond this.
const MOST_OPTION_BYTES: usize = 4096;

/// The pointer that a callback is given back. The caller vouches that the callback may use it on any thread.
#[derive(Clone, Copy)]
pub(crate) struct UserData(*mut c_void);

unsafe impl Send for UserData {}

impl UserData {
    pub fn new(pointer: *mut c_void) -> UserData {
        UserData(pointer)
    }

    pub fn get(self) -> *mut c_void {
        self.0
    }
}

fn check_pointer<T>(pointer: *const T, name: &str) -> Result<()> {
    if pointer.is_null() {
        return Err(bad_argument(format!("`{name}` must not be NULL")));
    }
    if !pointer.is_aligned() {
        return Err(bad_argument(format!("`{name}` must be aligned to {} bytes", align_of::<T>())));
    }
    Ok(())
}

pub(crate) unsafe fn required<'a, T>(pointer: *const T, name: &str) -> Result<&'a T> {
    check_pointer(pointer, name).map(|()| &*pointer)
}

pub(crate) unsafe fn array<'a, T>(first: *const T, length: usize, name: &str) -> Result<&'a [T]> {
    if length == 0 {
        return Ok(&[]);
    }
    if length > MOST_ELEMENTS.min(isize::MAX as usize / size_of::<T>()) {
        return Err(bad_argument(format!("`{name}` cannot have the length {length}; the most is {MOST_ELEMENTS}")));
    }
    check_pointer(first, name).map(|()| std::slice::from_raw_parts(first, length))
}

pub(crate) fn utf8<'a>(bytes: &'a [u8], name: &str) -> Result<&'a str> {
    str::from_utf8(bytes).map_err(|fault| {
        bad_argument(format!("`{name}` is not UTF-8 at byte {}; convert it, or store it as bytes", fault.valid_up_to()))
    })
}

pub(crate) unsafe fn string<'a>(pointer: *const c_char, name: &str) -> Result<&'a str> {
    check_pointer(pointer, name)?;
    utf8(CStr::from_ptr(pointer).to_bytes(), name)
}

pub(crate) unsafe fn optional_string<'a>(pointer: *const c_char, name: &str) -> Result<Option<&'a str>> {
    if pointer.is_null() { Ok(None) } else { string(pointer, name).map(Some) }
}

pub(crate) unsafe fn strings<'a>(first: *const *const c_char, count: usize, name: &str) -> Result<Vec<&'a str>> {
    array(first, count, name)?.iter().map(|&each| string(each, name)).collect()
}

/// Copies a struct that starts with its size, and for which zeros are valid. What an older program's struct lacks is
/// zero, and what a newer one's has in addition must be.
pub(crate) unsafe fn options<T>(pointer: *const T, name: &str) -> Result<T> {
    let size = *required(pointer.cast::<usize>(), name)?;
    if size == 0 || size > MOST_OPTION_BYTES || !size.is_multiple_of(align_of::<T>()) {
        return Err(bad_argument(format!("`{name}` has the size {size}; set its field `size` to its sizeof")));
    }
    let known = size.min(size_of::<T>());
    let unknown = std::slice::from_raw_parts(pointer.cast::<u8>().add(known), size - known);
    if unknown.iter().any(|&byte| byte != 0) {
        return Err(bad_argument(format!("`{name}` sets a field that this release lacks; use a newer library")));
    }
    let mut copy = MaybeUninit::<T>::zeroed();
    copy.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(pointer.cast(), known);
    Ok(copy.assume_init())
}

/// Runs the body of an exported function that has an `out` argument, for whose type zeros are valid.
pub(crate) unsafe fn answer<T>(out: *mut T, work: impl FnOnce() -> Result<T>) -> *mut nearbox_error {
    guard(|| {
        check_pointer(out, "out")?;
        out.write_bytes(0, 1);
        out.write(work()?);
        Ok(())
    })
}

/// Likewise, where the caller may pass NULL if the answer is of no interest.
pub(crate) unsafe fn optional_answer<T>(out: *mut T, work: impl FnOnce() -> Result<T>) -> *mut nearbox_error {
    if out.is_null() { guard(|| work().map(drop)) } else { answer(out, work) }
}

/// Likewise, where the answer is a new handle.
pub(crate) unsafe fn new_handle<T>(out: *mut *mut T, work: impl FnOnce() -> Result<T>) -> *mut nearbox_error {
    answer(out, || Ok(Box::into_raw(Box::new(work()?))))
}
