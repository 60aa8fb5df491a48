//! Encrypts a store, decrypts it, and changes its keys.
//!
//! A conversion first writes a key file that admits the files of both kinds. It is then an ordinary compaction, and only
//! when the old files are durably gone does the key file stop admitting them. After a crash, the next writer finishes the
//! work. It always ends with an encrypted store, so a program that gives a password never finds itself writing a plain one.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::crypto::{DataKey, Former, Keys, Secret};
use crate::disk::{Keyring, file_numbers};
use crate::error::{ErrorKind, Result, error};
use crate::index::file::{self, IndexFile};
use crate::log::{self, Segment, key_file};
use crate::recovery::is_draft;
use crate::upkeep::Upkeep;
use crate::write::Writer;

pub(crate) struct Conversion<'a> {
    pub writer: &'a mut Writer,
    pub upkeep: &'a mut Upkeep,
}

impl Conversion<'_> {
    pub fn encrypt(&mut self, secret: &Secret) -> Result<()> {
        let path = self.writer.folder.path("");
        if let Some(keys) = self.writer.folder.vault.keys() {
            if !matches!(keys.former, Former::Plain) {
                let failure = error!(AlreadyExists, "{} is encrypted already; change its password", path.display());
                return Err(failure.in_file(&path));
            }
            // An earlier call has failed midway.
            self.change_secret(secret)?;
        } else {
            self.put_in_force(Keys::new(secret, DataKey::random()?, Former::Plain)?)?;
        }
        self.finish()
    }

    pub fn change_secret(&mut self, secret: &Secret) -> Result<()> {
        let keys = self.keys()?;
        self.put_in_force(Keys::new(secret, keys.current.clone(), keys.former.clone())?)
    }

    pub fn change_data_key(&mut self) -> Result<()> {
        self.finish()?;
        let keys = self.keys()?;
        self.put_in_force(keys.replaced_by(DataKey::random()?, Former::Key(keys.current.clone()))?)?;
        self.finish()
    }

    pub fn decrypt(&mut self) -> Result<()> {
        if matches!(self.keys()?.former, Former::Key(_)) {
            self.finish()?;
        }
        let keys = self.keys()?;
        self.put_in_force(keys.replaced_by(keys.current.clone(), Former::Plain)?)?;
        let keys = self.keys()?;
        let folder = self.writer.folder.clone();
        folder.vault.set(Keyring::Leaving(keys.clone()));
        self.rewrite(None).inspect_err(|_| folder.vault.set(Keyring::Open(keys)))?;
        let remove = |names: Vec<String>| key_file::remove(&folder, &file_numbers(&names, key_file::SUFFIX));
        self.writer.appender.guard(folder.list().and_then(remove))?;
        folder.vault.set(Keyring::Empty);
        Ok(())
    }

    /// Brings all files under the current key, if a conversion has begun.
    pub fn finish(&mut self) -> Result<()> {
        let Some(keys) = self.writer.folder.vault.keys() else { return Ok(()) };
        if !keys.is_converting() {
            return Ok(());
        }
        self.rewrite(Some(keys.current.id))?;
        self.put_in_force(keys.replaced_by(keys.current.clone(), Former::Nothing)?)
    }

    fn keys(&self) -> Result<Arc<Keys>> {
        let path = self.writer.folder.path("");
        let keys = self.writer.folder.vault.keys();
        keys.ok_or_else(|| error!(NotEncrypted, "{} is not encrypted; encrypt it first", path.display()).in_file(&path))
    }

    fn put_in_force(&mut self, keys: Keys) -> Result<()> {
        // A sweep that is under way would take the new key file's draft for a leftover.
        self.upkeep.pause(self.writer);
        self.writer.appender.check()?;
        self.writer.appender.check_in_place()?;
        let name = key_file::draft(&self.writer.folder, keys.record)?;
        // After a failure only a new open can tell which key file is in force.
        self.writer.appender.guard(key_file::publish(&self.writer.folder, &name))?;
        self.writer.folder.vault.set(Keyring::Open(Arc::new(keys)));
        Ok(())
    }

    /// Compacts, and durably removes every file that may have another key than this, or for `None` any key.
    fn rewrite(&mut self, key_id: Option<u64>) -> Result<()> {
        match self.upkeep.compact(self.writer) {
            Err(failure) if failure.kind() == ErrorKind::DamagedIndex => {
                self.writer.alarm.store(true, Ordering::Relaxed);
                self.upkeep.compact(self.writer)?;
            }
            outcome => outcome?,
        }
        let Writer { state, folder, .. } = &*self.writer;
        // On a full disk a compaction is content with the old checkpoint.
        if !state.key_ids().all(|id| id == key_id) {
            let path = folder.path("");
            let cause = std::io::ErrorKind::StorageFull.into();
            return Err(crate::Error::io("write new index files in", &path, cause));
        }
        let segments = state.segments.all().iter().map(|segment| Segment::name(segment.number));
        let used: Vec<String> =
            segments.chain(state.index_files.iter().map(|file| IndexFile::name(file.number))).collect();
        for name in folder.list()? {
            let holds_data = [log::SUFFIX, file::SUFFIX]
                .iter()
                .any(|suffix| !file_numbers(std::slice::from_ref(&name), suffix).is_empty());
            if is_draft(&name) || (holds_data && !used.contains(&name)) {
                folder.remove(&name)?;
            }
        }
        folder.sync()
    }
}
