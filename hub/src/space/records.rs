//! A space's records other than its schema and its objects. They are stored by postcard, so their fields and the order of
//! those are part of the format.

use anyhow::{Context, Result};
use nearbox_sync::protocol::Mark;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(super) const FORMAT: u8 = 1;

pub(super) fn to_bytes(record: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(record).expect("a record can be written to memory")
}

pub(super) fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).context("a record of the space is malformed; restore the hub's storage from a backup")
}

/// The default is that of a space which has never been written to.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Header {
    /// Keeps its place in every later format.
    pub format: u8,
    pub space: u64,
    /// Each change of an object takes a number, and so does each commit that changes none. The version is the last.
    pub mark: Mark,
    /// The hub's time, which never goes back, in the unit of stamps.
    pub clock: u64,
    /// The removals and the commits before this version have been forgotten.
    pub horizon: u64,
    /// Drawn at each change of the schema.
    pub schema_salt: u64,
    pub objects: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Commit {
    pub salt: u64,
    pub millis: u64,
}

/// What the hub knows of the transactions of one opening of a store. It is kept for good, so that none is applied twice.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Session {
    /// The number of the last that has been decided.
    pub decided: u64,
    /// The rejections that the device may not have heard of.
    pub rejections: Vec<(u64, String)>,
    pub upload: Option<Upload>,
}

/// A transaction whose last part has yet to come.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Upload {
    pub number: u64,
    pub parts: u64,
    pub bytes: u64,
    pub millis: u64,
}

/// For the admin page.
#[derive(Serialize, Deserialize)]
pub(crate) struct Presence {
    pub name: String,
    pub millis: u64,
    /// The version that it has pulled.
    pub version: u64,
}
