//! The ciphers that a store can have, and the cost of turning a password into a key.

use bytemuck::{Pod, Zeroable};

pub(crate) const KEY_BYTES: usize = 32;
pub(crate) type Nonce = [u8; 12];
pub(crate) type Tag = [u8; 16];

/// The numbers are part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cipher {
    Aes256Gcm = 2,
    /// For processors without instructions for AES, such as that of a Raspberry Pi 4.
    ChaCha20Poly1305 = 3,
}

impl Cipher {
    pub fn from_number(number: u32) -> Option<Cipher> {
        [Cipher::Aes256Gcm, Cipher::ChaCha20Poly1305].into_iter().find(|&cipher| cipher as u32 == number)
    }
}

/// The parameters of Argon2id.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Cost {
    pub memory_kib: u32,
    pub passes: u32,
    pub lanes: u32,
}

impl Cost {
    /// What RFC 9106 recommends where 2 GiB cannot be spared.
    pub const USUAL: Cost = Cost { memory_kib: 64 << 10, passes: 3, lanes: 4 };

    /// A key file is read before anything vouches for it, so it must not be able to ask for any amount of work.
    pub fn is_bearable(self) -> bool {
        (1..=16).contains(&self.lanes)
            && (1..=16).contains(&self.passes)
            && (8 * self.lanes..=1 << 20).contains(&self.memory_kib)
    }
}
