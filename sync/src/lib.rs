//! Keeps the objects of a [Nearbox](nearbox) store the same on every device, through a hub.
//!
//! Mark an entity, start a [`Client`], and go on using the store as before. A commit never waits for the network: its
//! edits are sent when there is one. What arrives from other devices is searchable at once, and wakes watches.
//!
//! ```no_run
//! use nearbox::{Entity, Id, Store};
//!
//! #[derive(Entity)]
//! #[nearbox(sync)]
//! struct Task {
//!     id: Id<Task>,
//!     title: String,
//!     done: bool,
//! }
//!
//! let store = Store::builder().entity::<Task>().open("tasks.nearbox")?;
//! let client = nearbox_sync::Client::builder("wss://hub.example/team-7").secret("open sesame").start(&store)?;
//! store.collection::<Task>()?.put(&Task { id: Id::NEW, title: "Buy milk".into(), done: false })?;
//! client.wait(std::time::Duration::from_secs(10))?;
//! # Ok::<(), nearbox::BoxError>(())
//! ```
#![forbid(unsafe_code)]
#![deny(missing_docs)]
#![deny(clippy::unwrap_used, clippy::print_stdout, clippy::print_stderr, clippy::exit)]

mod client;
mod device;
mod error;
mod event;
mod link;
mod outbox;
mod progress;
#[doc(hidden)]
pub mod protocol;
mod socket;

pub use client::{Builder, Client};
#[doc(hidden)]
pub use device::Device;
pub use error::{Error, ErrorKind, Result};
pub use event::{Event, Received};
pub use outbox::{Edit, EditKind, Pending, Rejection, dismiss, pending, rejections};
