//! How far a device has come. It is stored in the same commit as whatever it describes.

use nearbox::__sync::{Ledger, Records, Replica};
use nearbox::Snapshot;
use serde::{Deserialize, Serialize};

use crate::error::unreadable;
use crate::protocol::{Mark, Resume};

/// The fields and their order are part of the format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// Random; 0 until the store has first been synced.
    pub device: u64,
    /// The id of the space that the store belongs to; 0 until that is known.
    pub space: u64,
    /// The latest commit of the hub that the device has heard of.
    pub seen: Mark,
    /// The version of the hub that the store shows, under its pending edits.
    pub cursor: Option<u64>,
    /// A hash of the fields that the cursor holds for.
    pub model: u64,
    /// Where the staged pages end.
    pub staged: Option<Resume>,
    /// The outcome of the outbox is known up to this id.
    pub settled: u64,
    /// Nothing is pulled until the outbox is settled up to this id.
    pub hold_until: u64,
    /// Whether the hub has lost commits, so that an object which it lacks is to be sent, and not removed.
    pub hub_is_behind: bool,
}

impl Progress {
    pub fn read(snapshot: &Snapshot) -> nearbox::Result<Progress> {
        let Some(bytes) = Records(snapshot).entry(Ledger::Notes, Ledger::PROGRESS)? else {
            return Ok(Progress::default());
        };
        postcard::from_bytes(&bytes).map_err(|_| unreadable("the client's progress"))
    }

    pub fn write(&self, replica: &mut Replica) -> nearbox::Result<()> {
        replica.put_entry(Ledger::Notes, Ledger::PROGRESS, &to_bytes(self)).map(drop)
    }
}

pub(crate) fn to_bytes(record: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(record).expect("a record can be written to memory")
}
