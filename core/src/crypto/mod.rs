//! Keys, and the ciphers that they are for. Nothing here reads or writes a file.
//!
//! Without the cargo feature `encryption`, `no_library` stands in for the ciphers. The floors above then compile as they
//! are, and test [`ENABLED`] where that lets the compiler leave their code out.

mod cipher;
mod keys;
#[cfg(feature = "encryption")]
mod library;
#[cfg(not(feature = "encryption"))]
mod no_library;
mod secret;
#[cfg(all(feature = "encryption", feature = "testing"))]
pub mod witness;

pub(crate) use cipher::{Nonce, Tag};
pub(crate) use keys::{DataKey, Former, KeyRecord, Keys};
#[cfg(feature = "encryption")]
pub(crate) use library::{Aead, Hidden, fastest_cipher, fill_random, stretch};
#[cfg(not(feature = "encryption"))]
pub(crate) use no_library::{Aead, Hidden, fastest_cipher, fill_random, stretch};
pub use secret::Secret;

pub(crate) const ENABLED: bool = cfg!(feature = "encryption");
