//! The password or key of an encrypted store. It never comes from an argument, which other users can see.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result, bail, ensure};
use nearbox::{Secret, Store};
use zeroize::Zeroizing;

const PASSWORD: &str = "NEARBOX_PASSWORD";
const NEW_PASSWORD: &str = "NEARBOX_NEW_PASSWORD";
const KEY_BYTES: usize = 32;

/// A command works on one store and its copies, so it has one secret.
static SECRET: OnceLock<Secret> = OnceLock::new();

#[derive(clap::Args)]
pub struct Options {
    /// A file with the key of an encrypted store: 32 bytes, or 64 hexadecimal digits. A password comes from
    /// NEARBOX_PASSWORD or a prompt
    #[arg(long, global = true, value_name = "FILE", env = "NEARBOX_KEY_FILE", display_order = 900)]
    key_file: Option<PathBuf>,
}

impl Options {
    /// Takes the secret that the user has given, if there is one.
    pub fn adopt(&self) -> Result<()> {
        if let Some(secret) = from(self.key_file.as_deref(), PASSWORD)? {
            SECRET.get_or_init(|| secret);
        }
        Ok(())
    }
}

fn from(key_file: Option<&Path>, variable: &str) -> Result<Option<Secret>> {
    match (key_file, std::env::var_os(variable)) {
        (Some(_), Some(_)) => bail!("both a key file and {variable} are given; keep one of them"),
        (Some(path), None) => {
            read_key(path).with_context(|| format!("cannot use the key file {}", path.display())).map(Some)
        }
        (None, Some(password)) => {
            let password = password.into_string().ok().with_context(|| format!("{variable} is not valid UTF-8"))?;
            ensure!(!password.is_empty(), "{variable} is empty; set it to the password, or unset it");
            Ok(Some(password.into()))
        }
        (None, None) => Ok(None),
    }
}

fn read_key(path: &Path) -> Result<Secret> {
    const MOST_BYTES: usize = 4 * KEY_BYTES;
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MOST_BYTES));
    File::open(path)?.take(MOST_BYTES as u64).read_to_end(&mut bytes)?;
    let mut key = Zeroizing::new([0; KEY_BYTES]);
    // 32 digits are half a key, and would pass for a whole one.
    if bytes.len() == KEY_BYTES && !bytes.trim_ascii().iter().all(u8::is_ascii_hexdigit) {
        key.copy_from_slice(&bytes);
    } else if hex::decode_to_slice(bytes.trim_ascii(), &mut *key).is_err() {
        bail!("it must hold 32 random bytes, or 64 hexadecimal digits, as `openssl rand -hex 32` prints them");
    }
    Ok(Secret::key(*key))
}

/// The secret that has been given or typed so far.
pub fn known() -> Option<&'static Secret> {
    SECRET.get()
}

/// The secret for the store at `path`. The user is asked for a password if the store needs one and none was given.
pub fn for_store(path: &Path) -> Result<Option<&'static Secret>> {
    // Whatever keeps the folder from being listed is reported when it is opened.
    if known().is_none() && Store::is_encrypted(path).unwrap_or(false) {
        let typed = ask(&format!("Password for {}: ", path.display()));
        let typed =
            typed.with_context(|| format!("{} is encrypted; set {PASSWORD}, or give --key-file", path.display()))?;
        SECRET.get_or_init(|| Secret::password(&typed));
    }
    Ok(known())
}

/// The secret for a store that is about to be encrypted.
pub fn for_new_store() -> Result<&'static Secret> {
    if let Some(secret) = known() {
        return Ok(secret);
    }
    let typed = ask_twice().with_context(|| format!("there is no new password; set {PASSWORD}, or give --key-file"))?;
    Ok(SECRET.get_or_init(|| typed))
}

/// The secret that is to replace a store's own.
pub fn replacement(key_file: Option<&Path>) -> Result<Secret> {
    match from(key_file, NEW_PASSWORD)? {
        Some(secret) => Ok(secret),
        None => {
            ask_twice().with_context(|| format!("there is no new password; set {NEW_PASSWORD}, or give --new-key-file"))
        }
    }
}

/// A script is never left waiting at a prompt that nobody sees.
fn ask(prompt: &str) -> Result<Zeroizing<String>> {
    ensure!(io::stderr().is_terminal(), "there is no terminal to ask at");
    let typed = Zeroizing::new(rpassword::prompt_password(crate::terminal::printable(prompt))?);
    ensure!(!typed.is_empty(), "nothing was typed");
    Ok(typed)
}

fn ask_twice() -> Result<Secret> {
    let typed = ask("New password: ")?;
    ensure!(typed == ask("New password, again: ")?, "the two that were typed differ");
    Ok(Secret::password(&typed))
}
