//! `nearbox encrypt`, `decrypt`, `change-password` and `change-data-key`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use nearbox::Store;

use super::upkeep::during;
use crate::secrets;
use crate::selecting::{open_to_write, open_with};

#[derive(clap::Args)]
pub struct NewSecret {
    /// The store's folder
    store: PathBuf,
    /// A file with the new key. A new password comes from NEARBOX_NEW_PASSWORD or a prompt
    #[arg(long, value_name = "FILE")]
    new_key_file: Option<PathBuf>,
}

pub fn encrypt(path: &Path, out: &mut impl Write) -> Result<()> {
    if Store::is_encrypted(path)? {
        // Opening finishes an encryption that was cut short.
        let store = open_to_write(path)?;
        let stats = store.stats();
        if let Some(failure) = stats.upkeep_failure.filter(|_| stats.is_converting) {
            return Err(failure.into());
        }
        store.close()?;
        return Ok(writeln!(out, "{} is encrypted already", path.display())?);
    }
    let store = open_with(Store::builder().must_exist(), path, None)?;
    let secret = secrets::for_new_store()?;
    during("Encrypting", || store.encrypt(secret).and_then(|()| store.close()))?;
    Ok(writeln!(out, "Encrypted {}", path.display())?)
}

fn open_encrypted(path: &Path) -> Result<Store> {
    ensure!(Store::is_encrypted(path)?, "{} is not encrypted; `nearbox encrypt` encrypts a store", path.display());
    open_to_write(path)
}

pub fn decrypt(path: &Path, out: &mut impl Write) -> Result<()> {
    let store = open_encrypted(path)?;
    during("Decrypting", || store.decrypt().and_then(|()| store.close()))?;
    Ok(writeln!(out, "Decrypted {}", path.display())?)
}

pub fn change_password(options: &NewSecret, out: &mut impl Write) -> Result<()> {
    let store = open_encrypted(&options.store)?;
    store.change_password(secrets::replacement(options.new_key_file.as_deref())?).and_then(|()| store.close())?;
    let secret = if options.new_key_file.is_some() { "key" } else { "password" };
    Ok(writeln!(out, "{} has its new {secret}; its backups keep the old one", options.store.display())?)
}

pub fn change_data_key(path: &Path, out: &mut impl Write) -> Result<()> {
    let store = open_encrypted(path)?;
    during("Encrypting", || store.change_data_key().and_then(|()| store.close()))?;
    Ok(writeln!(out, "Encrypted {} with a new data key", path.display())?)
}
