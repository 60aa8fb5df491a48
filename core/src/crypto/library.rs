//! The calls of ring and argon2.

use std::mem::MaybeUninit;

use argon2::{Algorithm, Argon2, Block, Params, Version};
use ring::aead::{self, Aad, LessSafeKey, UnboundKey};
use ring::hkdf;
use ring::rand::{SecureRandom, SystemRandom};
use zeroize::{Zeroize, Zeroizing};

use super::cipher::{Cipher, Cost, KEY_BYTES, Nonce, Tag};
use crate::error::{Result, error};

/// The bytes of a key or a password. They are overwritten when this is dropped.
pub(crate) type Hidden = Zeroizing<Box<[u8]>>;

pub(crate) fn fill_random(bytes: &mut [u8]) -> Result<()> {
    SystemRandom::new().fill(bytes).map_err(|_| error!(Io, "the operating system gives no random bytes for encryption"))
}

pub(crate) fn fastest_cipher() -> Cipher {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let has_aes = is_x86_feature_detected!("aes") && is_x86_feature_detected!("pclmulqdq");
    #[cfg(target_arch = "aarch64")]
    let has_aes = std::arch::is_aarch64_feature_detected!("aes");
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
    let has_aes = false;
    #[cfg(feature = "testing")]
    let has_aes = super::witness::has_aes().unwrap_or(has_aes);
    if has_aes { Cipher::Aes256Gcm } else { Cipher::ChaCha20Poly1305 }
}

/// The key that Argon2id makes of a password.
pub(crate) fn stretch(password: &[u8], salt: &[u8], cost: Cost) -> Result<Hidden> {
    let refused = |cause: argon2::Error| error!(InvalidValue, "the password cannot be made into a key: {cause}");
    let params = Params::new(cost.memory_kib, cost.passes, cost.lanes, Some(KEY_BYTES)).map_err(refused)?;
    // The key can be worked out from this memory, which argon2 would free as it is.
    let mut blocks = Zeroizing::new(Vec::new());
    blocks.try_reserve_exact(params.block_count()).map_err(|_| {
        error!(Limit, "checking the password takes {} MiB of memory, which is not free", cost.memory_kib >> 10)
    })?;
    blocks.resize(params.block_count(), Block::default());
    let mut key = Hidden::new([0; KEY_BYTES].into());
    let argon = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    argon.hash_password_into_with_memory(password, salt, &mut key, &mut *blocks).map_err(refused)?;
    Ok(key)
}

/// A cipher with its key.
pub(crate) struct Aead {
    /// Always initialized. ring does not wipe its keys, and only a `MaybeUninit` may be overwritten with zeros.
    key: Box<MaybeUninit<LessSafeKey>>,
    #[cfg(feature = "testing")]
    fingerprint: Tag,
}

const _: () = assert!(!std::mem::needs_drop::<LessSafeKey>());

impl Drop for Aead {
    fn drop(&mut self) {
        MaybeUninit::zeroize(&mut self.key);
    }
}

impl Aead {
    /// The key comes from `parent` through HKDF-SHA-256.
    pub fn derive(cipher: Cipher, parent: &[u8], salt: &[u8], info: &str) -> Result<Aead> {
        let algorithm = match cipher {
            Cipher::Aes256Gcm => &aead::AES_256_GCM,
            Cipher::ChaCha20Poly1305 => &aead::CHACHA20_POLY1305,
        };
        let extracted = hkdf::Salt::new(hkdf::HKDF_SHA256, salt).extract(parent);
        let info = [info.as_bytes()];
        let expanded = extracted.expand(&info, algorithm).expect("HKDF can give a key of this length");
        let key = LessSafeKey::new(UnboundKey::from(expanded));
        Ok(Aead {
            #[cfg(feature = "testing")]
            fingerprint: encrypt(&key, [0xA5; 12], &[], &mut []),
            key: Box::new(MaybeUninit::new(key)),
        })
    }

    #[inline]
    #[allow(unsafe_code)]
    fn key(&self) -> &LessSafeKey {
        // SAFETY: `derive` has initialized it, and only `drop` changes it.
        unsafe { self.key.assume_init_ref() }
    }

    /// Encrypts in place. The tag also vouches for `associated`. No nonce may be used twice.
    #[inline]
    pub fn encrypt(&self, nonce: Nonce, associated: &[u8], bytes: &mut [u8]) -> Tag {
        let tag = encrypt(self.key(), nonce, associated, bytes);
        #[cfg(feature = "testing")]
        super::witness::note(super::witness::Encryption { key: self.fingerprint, nonce, tag });
        tag
    }

    /// Decrypts in place, and says whether the tag holds. If not, the bytes are useless.
    #[inline]
    #[must_use]
    pub fn decrypt(&self, nonce: Nonce, associated: &[u8], bytes: &mut [u8], tag: Tag) -> bool {
        let nonce = aead::Nonce::assume_unique_for_key(nonce);
        self.key().open_in_place_separate_tag(nonce, Aad::from(associated), tag.into(), bytes, 0..).is_ok()
    }
}

#[inline]
fn encrypt(key: &LessSafeKey, nonce: Nonce, associated: &[u8], bytes: &mut [u8]) -> Tag {
    let tag = key.seal_in_place_separate_tag(aead::Nonce::assume_unique_for_key(nonce), Aad::from(associated), bytes);
    bytemuck::pod_read_unaligned(tag.expect("a record is far shorter than the ciphers allow").as_ref())
}
