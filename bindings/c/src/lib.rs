//! The C interface. It checks pointers and converts values, and leaves all else to `nearbox-binding`.
//!
//! The comments on public items become those of `include/nearbox.h`, and so are written for C programmers. The rules at the
//! top of that header, which come from `cbindgen.toml`, are the contract of every `unsafe` function here.
#![allow(non_camel_case_types, reason = "the types have the names that C knows them by")]
#![allow(clippy::missing_safety_doc, unsafe_op_in_unsafe_fn, reason = "all rests on the one contract in the header")]
#![deny(clippy::unwrap_used, clippy::print_stdout, clippy::print_stderr)]

mod admin;
mod arguments;
mod collection;
mod error;
mod input;
#[cfg(feature = "sync")]
mod link;
#[cfg(feature = "sync")]
mod outbox;
mod put;
mod query;
mod results;
mod search;
mod snapshot;
mod store;
mod transaction;
mod value;
mod watch;
mod worker;

use std::ffi::{CString, c_char};

/// The library's version, such as "0.1.0". The text is never freed.
#[unsafe(no_mangle)]
pub extern "C" fn nearbox_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Frees a string that the library has written to an `out` argument.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_string_free(string: *mut c_char) {
    if !string.is_null() {
        drop(CString::from_raw(string));
    }
}
