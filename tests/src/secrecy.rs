//! Runs a suite on encrypted stores, if `NEARBOX_TEST_CIPHER` is `aes` or `chacha`.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

use nearbox::testing::{Disk, assume_aes};
use nearbox::{Builder, Result, Salvaged, Secret, Store};

thread_local! {
    static CIPHER: Cell<Option<&'static str>> = const { Cell::new(None) };
}

/// Does for one test what the variable does for all.
pub fn encrypt_on_this_thread(cipher: &'static str) {
    CIPHER.set(Some(cipher));
}

/// The key of the suite's stores; `None` if they are plain.
pub fn secret() -> Option<Secret> {
    let cipher = CIPHER.get().map(str::to_owned).or_else(|| std::env::var("NEARBOX_TEST_CIPHER").ok())?;
    assert!(cipher == "aes" || cipher == "chacha", "NEARBOX_TEST_CIPHER is aes or chacha");
    assume_aes(cipher == "aes");
    Some(Secret::key([7; 32]))
}

/// Like [`Store::builder`], with the suite's key and a budget so small that generations of decrypted bytes come and go.
pub fn builder() -> Builder {
    secret().into_iter().fold(Store::builder(), Builder::secret).decryption_budget(48 << 10)
}

pub fn restore(backup: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<()> {
    match secret() {
        Some(secret) => Store::restore_encrypted(backup, path, secret),
        None => Store::restore(backup, path),
    }
}

pub fn salvage(from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<Salvaged> {
    match secret() {
        Some(secret) => Store::salvage_encrypted(from, to, secret),
        None => Store::salvage(from, to),
    }
}

pub fn restore_on(from: Arc<dyn Disk>, to: Arc<dyn Disk>) -> Result<()> {
    Store::restore_on_with(from, to, secret())
}

pub fn salvage_on(from: Arc<dyn Disk>, to: Arc<dyn Disk>) -> Result<Salvaged> {
    Store::salvage_on_with(from, to, secret())
}
