//! What a build without the cargo feature `encryption` has in the place of `library`. No key can be made of it.

use std::convert::Infallible;

use super::cipher::{Cipher, Cost, Nonce, Tag};
use crate::error::{Error, Result, error};

pub(crate) type Hidden = Box<Box<[u8]>>;

fn missing() -> Error {
    error!(NewerFormat, "build this program with nearbox's cargo feature `encryption`")
}

pub(crate) fn fill_random(_bytes: &mut [u8]) -> Result<()> {
    Err(missing())
}

pub(crate) fn fastest_cipher() -> Cipher {
    Cipher::ChaCha20Poly1305
}

pub(crate) fn stretch(_password: &[u8], _salt: &[u8], _cost: Cost) -> Result<Hidden> {
    Err(missing())
}

pub(crate) struct Aead(Infallible);

impl Aead {
    pub fn derive(_cipher: Cipher, _parent: &[u8], _salt: &[u8], _info: &str) -> Result<Aead> {
        Err(missing())
    }

    pub fn encrypt(&self, _nonce: Nonce, _associated: &[u8], _bytes: &mut [u8]) -> Tag {
        match self.0 {}
    }

    pub fn decrypt(&self, _nonce: Nonce, _associated: &[u8], _bytes: &mut [u8], _tag: Tag) -> bool {
        match self.0 {}
    }
}
