//! The settings of a hub. The command's options are these.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};

/// The settings of a hub.
#[derive(Clone, clap::Args)]
#[non_exhaustive]
pub struct Config {
    /// A folder for the data, or a postgres:// URL
    #[arg(value_name = "FOLDER|URL", env = "NEARBOX_HUB_STORAGE", hide_env_values = true)]
    pub storage: String,
    /// The address to listen on
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7411")]
    pub listen: SocketAddr,
    /// The secret that gives access to every space.
    #[arg(skip)]
    pub secret: Option<String>,
    /// The secret that tokens are signed with, by HMAC.
    #[arg(skip)]
    pub jwt_secret: Option<String>,
    /// The password of the admin page, which is off without one.
    #[arg(skip)]
    pub admin_password: Option<String>,
    /// The public key that tokens are signed with, in PEM: RSA, P-256, P-384 or Ed25519
    #[arg(long, value_name = "FILE")]
    pub jwt_key: Option<PathBuf>,
    /// An OpenID provider whose tokens are accepted, such as `https://accounts.google.com`
    #[arg(long, value_name = "URL", requires = "audience")]
    pub oidc_issuer: Option<String>,
    /// What a token's `aud` must be, such as your client id; may be repeated
    #[arg(long, value_name = "NAME")]
    pub audience: Vec<String>,
    /// Let anyone in, without a credential. Only on a loopback address
    #[arg(long)]
    pub no_auth: bool,
    /// The certificate chain for TLS, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    /// What a device may ask of the hub.
    #[command(flatten, next_help_heading = "Limits")]
    pub limits: Limits,
}

/// What a device may ask of a hub.
#[derive(Clone, Copy, Debug, clap::Args)]
#[non_exhaustive]
#[command(about = None, long_about = None)]
pub struct Limits {
    /// The largest message, and so the largest object
    #[arg(long = "max-message", value_name = "BYTES", default_value_t = Limits::default().message_bytes)]
    pub message_bytes: usize,
    /// The largest transaction. The hub needs several times as much memory to apply it
    #[arg(long = "max-transaction", value_name = "BYTES", default_value_t = Limits::default().transaction_bytes)]
    pub transaction_bytes: u64,
    /// The most requests of one connection in a second
    #[arg(long = "max-rate", value_name = "COUNT", default_value_t = Limits::default().requests_per_second)]
    pub requests_per_second: u32,
    /// The most connections at a time
    #[arg(long = "max-connections", value_name = "COUNT", default_value_t = Limits::default().connections)]
    pub connections: usize,
    /// How long a connection may be silent, or take no bytes
    #[arg(long = "max-idle", value_name = "SECONDS", default_value_t = Limits::default().idle_seconds)]
    pub idle_seconds: u32,
    /// How long removals are remembered. A device that stays away longer gets all objects again
    #[arg(long = "keep-removals", value_name = "DAYS", default_value_t = Limits::default().removal_days)]
    pub removal_days: u32,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            message_bytes: 16 << 20,
            transaction_bytes: 512 << 20,
            requests_per_second: 2000,
            connections: 10_000,
            idle_seconds: 60,
            removal_days: 90,
        }
    }
}

impl Limits {
    pub(crate) fn removal_millis(&self) -> u64 {
        u64::from(self.removal_days) * 24 * 3600 * 1000
    }

    pub(crate) fn check(&self) -> Result<()> {
        // A device cuts a transaction into parts of 128 KiB, and takes a page of up to 300 MiB.
        ensure!(
            (256 << 10..=256 << 20).contains(&self.message_bytes),
            "--max-message must be from 262144 to 268435456"
        );
        let counts = [self.requests_per_second, self.idle_seconds, self.removal_days];
        ensure!(!counts.contains(&0) && self.connections > 0 && self.transaction_bytes > 0, "no limit can be 0");
        ensure!(self.connections <= 1 << 24, "--max-connections must be at most 16777216");
        Ok(())
    }
}

impl Config {
    /// Settings with the usual limits and no credential yet. `storage` is a folder or a `postgres://` URL.
    pub fn new(storage: impl Into<String>, listen: SocketAddr) -> Config {
        Config {
            storage: storage.into(),
            listen,
            secret: None,
            jwt_secret: None,
            admin_password: None,
            jwt_key: None,
            oidc_issuer: None,
            audience: Vec::new(),
            no_auth: false,
            tls_cert: None,
            tls_key: None,
            limits: Limits::default(),
        }
    }
}
