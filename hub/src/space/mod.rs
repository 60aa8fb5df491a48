//! The rules of one space: how edits merge, which are rejected, and what a device is sent. Nothing here knows of sockets, of
//! the time, or of the kind of storage.

mod checks;
mod constraints;
mod keys;
mod mapping;
mod object;
mod overview;
mod peer;
mod pull;
mod purge;
mod push;
mod records;
mod schema;
mod transaction;
mod workspace;

pub(crate) use overview::{ShownObject, objects, summary, version};
pub use peer::{Answer, Peer};
pub use purge::purge;
