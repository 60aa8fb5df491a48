//! The server through which [Nearbox](nearbox) stores sync. The command `nearbox-hub` runs it, and so can a program:
//!
//! ```
//! use nearbox_hub::{Config, Hub};
//!
//! let folder = tempfile::tempdir()?;
//! let mut config = Config::new(folder.path().to_string_lossy(), "127.0.0.1:0".parse()?);
//! config.secret = Some("open sesame".into());
//! let hub = Hub::start(config)?;
//! println!("devices connect to ws://{}/SPACE", hub.address());
//! hub.stop();
//! # Ok::<(), anyhow::Error>(())
//! ```
#![forbid(unsafe_code)]
#![deny(missing_docs)]
#![deny(clippy::unwrap_used, clippy::print_stdout, clippy::print_stderr, clippy::exit)]

mod access;
mod config;
mod server;
mod space;
mod storage;
mod tls;

pub use config::{Config, Limits};
pub use server::Hub;

/// The rules without a network, for the project's own simulation. Not part of the stable API.
#[doc(hidden)]
pub mod rules {
    pub use crate::space::{Answer, Peer, purge};
    pub use crate::storage::{Reader, Storage, Writes, open};
}
