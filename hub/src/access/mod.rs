//! Who may read and write which space.

mod provider;
mod signatures;
mod token;

use anyhow::{Result, bail, ensure};
use ring::digest::{SHA256, digest};

use self::token::Tokens;
use crate::config::Config;

const MOST_SPACE_BYTES: usize = 255;

/// What a credential allows in one space.
#[derive(Clone, Copy)]
pub(crate) struct Grant {
    pub may_write: bool,
    /// In seconds since 1970.
    pub expires: Option<u64>,
}

/// Why a device is not let in. The texts are sent to it.
pub(crate) enum Denial {
    Unauthenticated(&'static str),
    Forbidden(&'static str),
    Unavailable(&'static str),
}

/// A secret as its hash, so that the time of a comparison says nothing of it.
pub(crate) struct Password(Vec<u8>);

impl Password {
    pub fn new(password: &str) -> Password {
        Password(digest(&SHA256, password.as_bytes()).as_ref().to_vec())
    }

    pub fn is(&self, given: &[u8]) -> bool {
        digest(&SHA256, given).as_ref() == self.0
    }
}

pub(crate) struct Access {
    is_open: bool,
    secret: Option<Password>,
    tokens: Option<Tokens>,
}

impl Access {
    pub fn new(config: &Config) -> Result<Access> {
        let is_sendable = |secret: &String| {
            !secret.is_empty()
                && secret.trim() == secret
                && secret.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic())
        };
        ensure!(config.secret.iter().all(is_sendable), "NEARBOX_SYNC_SECRET must be printable ASCII, and not empty");
        let tokens = Tokens::new(config)?;
        match (config.no_auth, config.secret.is_some() || tokens.is_some()) {
            (false, false) => bail!(
                "the hub has no credential to check; set NEARBOX_SYNC_SECRET, or give --jwt-key or --oidc-issuer, or for \
                 trying it out on this machine, --no-auth"
            ),
            (true, true) => bail!("--no-auth would make the credentials useless; leave out the one or the others"),
            (true, false) => {
                ensure!(config.listen.ip().is_loopback(), "--no-auth needs a loopback address, such as 127.0.0.1")
            }
            (false, true) => {}
        }
        Ok(Access { is_open: config.no_auth, secret: config.secret.as_deref().map(Password::new), tokens })
    }

    pub fn is_open(&self) -> bool {
        self.is_open
    }

    /// It may block, to fetch a provider's keys.
    pub fn grant(&self, credential: Option<&str>, space: &str) -> Result<Grant, Denial> {
        let everything = Grant { may_write: true, expires: None };
        match (credential, &self.tokens) {
            _ if self.is_open => Ok(everything),
            (None, _) => Err(Denial::Unauthenticated("give the client a secret or a token")),
            (Some(given), _) if self.secret.as_ref().is_some_and(|secret| secret.is(given.as_bytes())) => {
                Ok(everything)
            }
            (Some(token), Some(tokens)) if token.split('.').count() == 3 => tokens.grant(token, space),
            (Some(_), _) => Err(Denial::Unauthenticated("the secret is wrong")),
        }
    }
}

pub(crate) fn is_space_name(name: &str) -> bool {
    (1..=MOST_SPACE_BYTES).contains(&name.len())
        && !name.starts_with('.')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte))
}
