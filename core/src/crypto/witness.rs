//! Lets the project's tests see each use of a nonce on their thread, and choose the cipher.

use std::cell::{Cell, RefCell};

/// One call of a cipher.
#[derive(Clone, Copy, Debug)]
pub struct Encryption {
    /// The same for equal keys, and different for others.
    pub key: [u8; 16],
    /// The nonce.
    pub nonce: [u8; 12],
    /// Under one key and nonce, the same only for the same bytes.
    pub tag: [u8; 16],
}

thread_local! {
    static RECORD: RefCell<Option<Vec<Encryption>>> = const { RefCell::new(None) };
    static HAS_AES: Cell<Option<bool>> = const { Cell::new(None) };
}

/// Runs `work`, and returns what it has encrypted on this thread.
pub fn record_encryptions(work: impl FnOnce()) -> Vec<Encryption> {
    RECORD.set(Some(Vec::new()));
    work();
    RECORD.take().unwrap_or_default()
}

/// Makes this thread choose the cipher of new data keys as if the processor had, or lacked, instructions for AES.
pub fn assume_aes(has_aes: bool) {
    HAS_AES.set(Some(has_aes));
}

pub(super) fn has_aes() -> Option<bool> {
    HAS_AES.get()
}

pub(super) fn note(encryption: Encryption) {
    RECORD.with_borrow_mut(|record| record.as_mut().map(|record| record.push(encryption)));
}
