//! What a user opens an encrypted store with.

use std::fmt;

use super::Hidden;
use super::cipher::KEY_BYTES;
use crate::error::{Result, error};

const MOST_PASSWORD_BYTES: usize = 4096;

/// A password or a key. A `&str` or a `String` converts into the first, and a `[u8; 32]` into the second.
///
/// It never prints its bytes, and overwrites them when it is dropped.
#[derive(Clone)]
pub struct Secret {
    pub(super) bytes: Hidden,
    pub(super) is_password: bool,
}

impl Secret {
    /// A password of 1 to 4,096 bytes, taken exactly as it is. Checking it takes 64 MiB and some tenths of a second, on
    /// purpose.
    pub fn password(password: &str) -> Secret {
        Secret { bytes: Hidden::new(password.as_bytes().into()), is_password: true }
    }

    /// A key of random bytes, such as one that the system's key store keeps. It is not made harder to guess.
    pub fn key(key: [u8; KEY_BYTES]) -> Secret {
        Secret { bytes: Hidden::new(key.into()), is_password: false }
    }

    /// An empty password is usually a variable that was never set.
    pub(crate) fn check(&self) -> Result<()> {
        match self.bytes.len() {
            0 => Err(error!(InvalidValue, "the password is empty; give one, or none at all for a plain store")),
            1..=MOST_PASSWORD_BYTES => Ok(()),
            _ => Err(error!(Limit, "a password has at most {MOST_PASSWORD_BYTES} bytes")),
        }
    }
}

impl From<&str> for Secret {
    fn from(password: &str) -> Secret {
        Secret::password(password)
    }
}

impl From<&String> for Secret {
    fn from(password: &String) -> Secret {
        Secret::password(password)
    }
}

impl From<String> for Secret {
    fn from(password: String) -> Secret {
        let secret = Secret::password(&password);
        #[cfg(feature = "encryption")]
        drop(zeroize::Zeroizing::new(password));
        secret
    }
}

impl From<[u8; KEY_BYTES]> for Secret {
    fn from(key: [u8; KEY_BYTES]) -> Secret {
        Secret::key(key)
    }
}

impl From<&Secret> for Secret {
    fn from(secret: &Secret) -> Secret {
        secret.clone()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_password { "Secret::password(..)" } else { "Secret::key(..)" })
    }
}
