//! Checks the pointers that C passes, as far as that can be done, and turns them into references.

use std::ffi::{CStr, c_char, c_void};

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

/// Copies a struct that starts with its size. What a newer program's struct has in addition must be zero.
///
/// None has grown yet. When one does, accept exactly the sizes that it has had, and fill the rest with zeros. Any smaller size
/// is a slip such as `sizeof pointer`, and would drop a filter or a path unnoticed.
pub(crate) unsafe fn options<T>(pointer: *const T, name: &str) -> Result<T> {
    check_pointer(pointer, name)?;
    let size = pointer.cast::<usize>().read();
    if !(size_of::<T>()..=MOST_OPTION_BYTES).contains(&size) {
        return Err(bad_argument(format!("`{name}` has the size {size}; set its field `size` to the struct's sizeof")));
    }
    let unknown = std::slice::from_raw_parts(pointer.add(1).cast::<u8>(), size - size_of::<T>());
    if unknown.iter().any(|&byte| byte != 0) {
        return Err(bad_argument(format!("`{name}` sets a field that this release lacks; use a newer library")));
    }
    Ok(pointer.read())
}

/// Runs the body of an exported function that has an `out` argument, for whose type zeros are valid. `out` is written last,
/// because it may also be an input.
pub(crate) unsafe fn answer<T>(out: *mut T, work: impl FnOnce() -> Result<T>) -> *mut nearbox_error {
    let error = guard(|| {
        check_pointer(out, "out")?;
        out.write(work()?);
        Ok(())
    });
    if !error.is_null() && !out.is_null() && out.is_aligned() {
        out.write_bytes(0, 1);
    }
    error
}

/// Likewise, where the caller may pass NULL if the answer is of no interest.
pub(crate) unsafe fn optional_answer<T>(out: *mut T, work: impl FnOnce() -> Result<T>) -> *mut nearbox_error {
    if out.is_null() { guard(|| work().map(drop)) } else { answer(out, work) }
}

/// Likewise, where the answer is a new handle.
pub(crate) unsafe fn new_handle<T>(out: *mut *mut T, work: impl FnOnce() -> Result<T>) -> *mut nearbox_error {
    answer(out, || Ok(Box::into_raw(Box::new(work()?))))
}
