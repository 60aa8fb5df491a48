//! What a client tells its listeners.

use crate::error::Error;
use crate::outbox::Rejection;

/// Something that has happened in sync.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// The hub has accepted this device.
    #[non_exhaustive]
    Connected {
        /// Whether the credential allows writing. If not, local edits stay pending.
        may_write: bool,
    },
    /// The connection has ended or could not be made. The client tries again by itself.
    Disconnected(Error),
    /// Some of this device's edits have reached the hub.
    #[non_exhaustive]
    Sent {
        /// The bytes of those edits.
        bytes: u64,
        /// How many parts of transactions are still to be sent. A part is one small transaction, or 128 KiB of a large one.
        parts_left: u64,
    },
    /// Part of a large change has come, and is kept until the rest has.
    #[non_exhaustive]
    Receiving {
        /// The bytes so far.
        bytes: u64,
        /// About what share of the change that is, from 0 to 1.
        share: f64,
    },
    /// Changes from other devices have been committed, to these collections.
    Received(Vec<Received>),
    /// The hub has rejected a transaction of this device. It is undone here with the next changes that arrive.
    Rejected(Rejection),
}

/// The objects of one collection that have changed, by their local ids.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Received {
    /// The collection's name.
    pub collection: String,
    /// Those that were added or changed.
    pub put: Vec<u64>,
    /// Those that were removed.
    pub removed: Vec<u64>,
}
