//! How an index file is encrypted: page by page, with a key of its own.

use bytemuck::{Pod, Zeroable};

use crate::crypto::{Aead, DataKey, Nonce, Tag, fill_random};
use crate::error::Result;

/// The nonce of the footer, which no page has.
const FOOTER_NONCE: Nonce = [0xFF; 12];

/// Stands before the footer of an encrypted file.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct KeyLabel {
    pub key_id: u64,
    /// Random, and so is the file's key. The number of a page will then do as its nonce.
    salt: [u8; 24],
    /// Vouches for the footer.
    tag: Tag,
}

pub(super) struct PageCipher {
    key: Aead,
    label: KeyLabel,
}

impl PageCipher {
    pub fn for_new_file(key: &DataKey) -> Result<PageCipher> {
        let mut label = KeyLabel { key_id: key.id, ..KeyLabel::zeroed() };
        fill_random(&mut label.salt)?;
        Ok(PageCipher { key: key.for_index_file(&label.salt)?, label })
    }

    /// `None` if the label does not vouch for the footer.
    pub fn of_file(key: &DataKey, label: KeyLabel, footer: &[u8]) -> Result<Option<PageCipher>> {
        let key = key.for_index_file(&label.salt)?;
        Ok(key.decrypt(FOOTER_NONCE, footer, &mut [], label.tag).then_some(PageCipher { key, label }))
    }

    pub fn key_id(&self) -> u64 {
        self.label.key_id
    }

    pub fn label_for(self, footer: &[u8]) -> KeyLabel {
        KeyLabel { tag: self.key.encrypt(FOOTER_NONCE, footer, &mut []), ..self.label }
    }

    pub fn encrypt(&self, page: usize, bytes: &mut [u8]) -> Tag {
        self.key.encrypt(nonce(page), &[], bytes)
    }

    #[must_use]
    pub fn decrypt(&self, page: usize, bytes: &mut [u8], tag: Tag) -> bool {
        self.key.decrypt(nonce(page), &[], bytes, tag)
    }
}

fn nonce(page: usize) -> Nonce {
    let mut nonce = Nonce::default();
    nonce[..8].copy_from_slice(&(page as u64).to_le_bytes());
    nonce
}
