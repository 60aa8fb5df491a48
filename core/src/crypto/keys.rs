//! A store's data keys, and the record in which the user's secret wraps them. `docs/format.md` gives the bytes.

use std::path::Path;

use bytemuck::{Pod, Zeroable, bytes_of};

use super::cipher::{Cipher, Cost, KEY_BYTES, Tag};
use super::secret::Secret;
use super::{Aead, Hidden, fastest_cipher, fill_random, stretch};
use crate::error::{Error, Result, error};

const MAGIC: [u8; 8] = *b"NBKEYS1\n";
/// How the master key comes from the secret.
const AS_IT_IS: u32 = 1;
const ARGON2ID: u32 = 2;
/// A slot is a key's id, a number that says what the slot holds, four zeros and the key.
const SLOT_BYTES: usize = 16 + KEY_BYTES;
const EMPTY_SLOT: u32 = 0;
const PLAIN_SLOT: u32 = 1;

/// A random key, from which the key of each file is derived.
#[derive(Clone)]
pub(crate) struct DataKey {
    /// Random, and named by each file that is encrypted with this key.
    pub id: u64,
    cipher: Cipher,
    bytes: Hidden,
}

impl DataKey {
    pub fn random() -> Result<DataKey> {
        let mut id = [0; 8];
        let mut bytes = Hidden::new([0; KEY_BYTES].into());
        fill_random(&mut id)?;
        fill_random(&mut bytes)?;
        Ok(DataKey { id: u64::from_le_bytes(id), cipher: fastest_cipher(), bytes })
    }

    pub fn for_segment(&self, number: u32) -> Result<Aead> {
        Aead::derive(self.cipher, &self.bytes, &number.to_le_bytes(), "nearbox segment")
    }

    pub fn for_index_file(&self, salt: &[u8]) -> Result<Aead> {
        Aead::derive(self.cipher, &self.bytes, salt, "nearbox index")
    }

    fn write(&self, slot: &mut [u8]) {
        slot[..8].copy_from_slice(&self.id.to_le_bytes());
        slot[8..12].copy_from_slice(&(self.cipher as u32).to_le_bytes());
        slot[16..].copy_from_slice(&self.bytes);
    }

    /// `None` for a cipher that this release does not know.
    fn read(slot: &[u8]) -> Option<DataKey> {
        let cipher = Cipher::from_number(slot_kind(slot))?;
        Some(DataKey { id: bytemuck::pod_read_unaligned(&slot[..8]), cipher, bytes: Hidden::new(slot[16..].into()) })
    }
}

fn slot_kind(slot: &[u8]) -> u32 {
    bytemuck::pod_read_unaligned(&slot[8..12])
}

/// What else a store's files may be while it is being converted.
#[derive(Clone)]
pub(crate) enum Former {
    Nothing,
    Plain,
    Key(DataKey),
}

#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
struct Stretching {
    method: u32,
    cost: Cost,
    salt: [u8; 16],
}

/// The key that a secret stands for. Keeping it lets the data keys be wrapped again without the password.
#[derive(Clone)]
struct Master {
    stretching: Stretching,
    key: Hidden,
}

impl Master {
    fn new(secret: &Secret) -> Result<Master> {
        secret.check()?;
        let mut stretching = Stretching { method: AS_IT_IS, ..Stretching::zeroed() };
        if secret.is_password {
            stretching.method = ARGON2ID;
            stretching.cost = Cost::USUAL;
            fill_random(&mut stretching.salt)?;
        }
        Master::of(secret, stretching)
    }

    fn of(secret: &Secret, stretching: Stretching) -> Result<Master> {
        let Stretching { cost, salt, .. } = stretching;
        let key = if secret.is_password { stretch(&secret.bytes, &salt, cost)? } else { secret.bytes.clone() };
        Ok(Master { stretching, key })
    }

    /// Each record has a salt and so a key of its own, for which a nonce of zeros will do. The cipher is always the same,
    /// so nothing that has yet to be authenticated chooses it.
    fn wrapper(&self, record: &KeyRecord) -> Result<Aead> {
        Aead::derive(Cipher::ChaCha20Poly1305, &self.key, &record.salt, "nearbox keys")
    }
}

/// What a key file holds.
#[derive(Clone, Copy, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct KeyRecord {
    magic: [u8; 8],
    stretching: Stretching,
    salt: [u8; 32],
    /// The slots of the current and the former key, encrypted.
    slots: [u8; 2 * SLOT_BYTES],
    tag: Tag,
}

impl KeyRecord {
    fn associated(&self) -> &[u8] {
        &bytes_of(self)[..std::mem::offset_of!(KeyRecord, slots)]
    }
}

/// The data keys of an open store.
pub(crate) struct Keys {
    pub current: DataKey,
    pub former: Former,
    /// The two, wrapped.
    pub record: KeyRecord,
    master: Master,
}

impl Keys {
    pub fn new(secret: &Secret, current: DataKey, former: Former) -> Result<Keys> {
        Keys::wrap(Master::new(secret)?, current, former)
    }

    /// Other data keys under the same secret.
    #[cfg(feature = "encryption")]
    pub fn replaced_by(&self, current: DataKey, former: Former) -> Result<Keys> {
        Keys::wrap(self.master.clone(), current, former)
    }

    fn wrap(master: Master, current: DataKey, former: Former) -> Result<Keys> {
        let mut slots = Hidden::new([0; 2 * SLOT_BYTES].into());
        let (first, second) = slots.split_at_mut(SLOT_BYTES);
        current.write(first);
        match &former {
            Former::Nothing => {}
            Former::Plain => second[8..12].copy_from_slice(&PLAIN_SLOT.to_le_bytes()),
            Former::Key(key) => key.write(second),
        }
        let mut record = KeyRecord { magic: MAGIC, stretching: master.stretching, ..KeyRecord::zeroed() };
        fill_random(&mut record.salt)?;
        record.tag = master.wrapper(&record)?.encrypt([0; 12], record.associated(), &mut slots);
        record.slots.copy_from_slice(&slots);
        Ok(Keys { current, former, record, master })
    }

    /// Opens the record of the store at `path`.
    pub fn unwrap(record: KeyRecord, secret: &Secret, path: &Path) -> Result<Keys> {
        let Stretching { method, cost, .. } = record.stretching;
        if record.magic != MAGIC || !(method == AS_IT_IS || (method == ARGON2ID && cost.is_bearable())) {
            return Err(unknown(path));
        }
        let needed = if method == ARGON2ID { "password" } else { "key" };
        let given = if secret.is_password { "password" } else { "key" };
        let store = path.display();
        if given != needed {
            let failure = error!(WrongKey, "{store} is encrypted with a {needed}, not a {given}; give its {needed}");
            return Err(failure.in_file(path));
        }
        let keys = Keys::unwrap_with(Master::of(secret, record.stretching)?, record, path)?;
        keys.ok_or_else(|| {
            error!(WrongKey, "the {given} for {store} is wrong; give the one that it was last encrypted with")
                .in_file(path)
        })
    }

    /// Opens a record that another process has written. `None` if that has changed the secret.
    pub fn unwrap_later(&self, record: KeyRecord, path: &Path) -> Result<Option<Keys>> {
        Keys::unwrap_with(self.master.clone(), record, path)
    }

    fn unwrap_with(master: Master, record: KeyRecord, path: &Path) -> Result<Option<Keys>> {
        let mut slots = Hidden::new(record.slots.into());
        if !master.wrapper(&record)?.decrypt([0; 12], record.associated(), &mut slots, record.tag) {
            return Ok(None);
        }
        let (first, second) = slots.split_at(SLOT_BYTES);
        let current = DataKey::read(first).ok_or_else(|| unknown(path))?;
        let former = match slot_kind(second) {
            EMPTY_SLOT => Former::Nothing,
            PLAIN_SLOT => Former::Plain,
            _ => Former::Key(DataKey::read(second).ok_or_else(|| unknown(path))?),
        };
        Ok(Some(Keys { current, former, record, master }))
    }

    pub fn is_converting(&self) -> bool {
        !matches!(self.former, Former::Nothing)
    }

    pub fn find(&self, id: u64) -> Option<&DataKey> {
        match &self.former {
            _ if self.current.id == id => Some(&self.current),
            Former::Key(former) if former.id == id => Some(former),
            _ => None,
        }
    }

    /// Whether the store may have a file with the key of this id, or for `None` a plain one.
    pub fn admits(&self, id: Option<u64>) -> bool {
        id.map_or(matches!(self.former, Former::Plain), |id| self.find(id).is_some())
    }
}

fn unknown(path: &Path) -> Error {
    error!(
        NewerFormat,
        "{} is encrypted in a way that this release does not know; open it with a newer Nearbox",
        path.display()
    )
    .in_file(path)
}
