//! The messages between a device and a hub. `docs/sync-protocol.md` explains them. Not part of the stable API, though
//! their bytes are.
#![allow(missing_docs)]

use nearbox::__sync::{Edit, Op, OpWriter, Part};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub use serde_bytes::ByteBuf;

/// The first byte of every message.
pub const VERSION: u8 = 1;
/// A decoded model takes many times its bytes.
pub const MOST_HELLO_BYTES: usize = 1 << 20;
/// What a push or a page holds, unless one object is larger.
pub const BATCH_BYTES: usize = 512 << 10;
/// More than a message needs beside its parts or ops.
pub const ENVELOPE_BYTES: usize = 256;

/// One commit of a hub. The salt tells it from a commit that got the same number after the hub was restored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    pub version: u64,
    pub salt: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Request {
    Hello(Hello),
    Push(Push),
    Pull(Pull),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hello {
    /// Only for the admin page.
    pub device: u64,
    pub name: String,
    /// Of this opening of the store, so that the hub need not send its own edits back.
    pub session: u64,
    pub model: Model,
    /// Whether it has edits to send. They may be what makes the hub's objects fit a new unique key.
    pub has_pending: bool,
}

/// The synced entities of one device.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Model {
    /// That of the last migration hook.
    pub version: u32,
    pub entities: Vec<EntityModel>,
    /// The names of the collections that it has dropped.
    pub dropped: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EntityModel {
    /// How this device's ops name the entity.
    pub position: u32,
    /// The present name, and then the former ones.
    pub names: Vec<String>,
    pub identity: Option<u32>,
    pub fields: Vec<FieldModel>,
    pub unique: Vec<Vec<Column>>,
    /// The names of the fields that it has dropped.
    pub dropped: Vec<String>,
}

/// A field's position, and the steps of a path into it.
pub type Column = (u32, Vec<String>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FieldModel {
    pub position: u32,
    pub names: Vec<String>,
    pub shape: Shape,
}

/// As much of a field's type as a hub must know.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    /// The field's own class, then that of what it contains, and so on.
    pub classes: Vec<Class>,
    pub is_optional: bool,
    pub reference: Option<Reference>,
    pub vector: Option<Vector>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Class {
    Bool,
    Number,
    Text,
    Bytes,
    Timestamp,
    Duration,
    Reference,
    List,
    Set,
    Map,
    Struct,
    Union,
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reference {
    /// The position of an entity.
    pub target: u32,
    pub on_remove: Rule,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Rule {
    Clear,
    Cascade,
    Refuse,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Vector {
    pub dims: u32,
    /// Whether a vector of zeros is refused, as it is under the cosine.
    pub needs_length: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Push {
    /// The latest commit that the device has heard of.
    pub seen: Mark,
    /// The device knows the outcome of its outbox up to this id.
    pub settled: u64,
    /// Consecutive parts of the outbox, each behind its length in four bytes.
    pub parts: ByteBuf,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pull {
    pub seen: Mark,
    /// The version that the device has; `None` asks for everything.
    pub since: Option<u64>,
    /// Where the page before has ended.
    pub resume: Option<Resume>,
    /// Whether the hub may leave out the values that this session has itself sent.
    pub skips_own: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Resume {
    /// The hub's version at the first page.
    pub started: u64,
    pub after: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    /// It keeps the first place and its form in every version.
    Refused(Refusal, String),
    Welcome(Welcome),
    Pushed(Pushed),
    Page(Page),
    /// The hub does not know the commit that the device has seen.
    Reset(Reset),
    /// A hint that there is something to pull. It answers no request.
    Changed {
        version: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    Version,
    Malformed,
    Denied,
    Expired,
    Schema,
    TooLarge,
    /// The request was not looked at, and may be sent again after a pause.
    TooFast,
    Idle,
    Unavailable,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Welcome {
    /// Drawn when the space was first written to; 0 before that.
    pub space: u64,
    pub may_write: bool,
    pub most_message_bytes: u64,
    /// Whether the device's new unique keys are not in force. It is to send its edits, and then say hello again.
    pub is_provisional: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Pushed {
    pub mark: Mark,
    pub clock: u64,
    /// The id of the last part of the last transaction that is now decided; 0 if none is.
    pub settled: u64,
    /// The id of the part to send next.
    pub next: u64,
    /// The numbers of the transactions that had been decided before.
    pub repeated: Vec<u64>,
    /// The number of each rejected transaction, with the reason.
    pub rejections: Vec<(u64, String)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Page {
    pub mark: Mark,
    pub clock: u64,
    pub after: u64,
    /// Whether this page and those before it give the hub's objects at `mark`.
    pub is_last: bool,
    pub ops: ByteBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reset {
    /// It has forgotten which objects were removed since then.
    Expired,
    /// It has been restored from a backup, and has lost commits.
    Restored,
}

/// Why some bytes are no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    Version(u8),
    Malformed,
}

/// A reply has the id of its request, and a hint has 0.
pub fn encode(id: u64, message: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(&(id, message), vec![VERSION]).expect("a message can be written to memory")
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<(u64, T), Unreadable> {
    match bytes.split_first() {
        Some((&VERSION, rest)) => match postcard::take_from_bytes(rest) {
            Ok((message, [])) => Ok(message),
            _ => Err(Unreadable::Malformed),
        },
        Some((&other, _)) => Err(Unreadable::Version(other)),
        None => Err(Unreadable::Malformed),
    }
}

/// The id of a request and the number of its kind, without reading all of it.
fn head_of(request: &[u8]) -> Option<(u64, u32)> {
    postcard::take_from_bytes(request.get(1..)?).ok().map(|(head, _)| head)
}

pub fn id_of(request: &[u8]) -> u64 {
    head_of(request).map_or(0, |(id, _)| id)
}

pub fn is_hello(request: &[u8]) -> bool {
    matches!(head_of(request), Some((_, 0)))
}

pub fn is_pull(request: &[u8]) -> bool {
    matches!(head_of(request), Some((_, 2)))
}

impl Push {
    pub fn add(&mut self, part: &[u8]) {
        self.parts.extend(u32::try_from(part.len()).unwrap_or(u32::MAX).to_le_bytes());
        self.parts.extend_from_slice(part);
    }

    /// The parts; an item is `None` where they are malformed.
    pub fn parts(&self) -> impl Iterator<Item = Option<Part<'_>>> {
        let mut rest = &self.parts[..];
        std::iter::from_fn(move || {
            let bytes = std::mem::take(&mut rest);
            if bytes.is_empty() {
                return None;
            }
            let split = bytes
                .split_first_chunk()
                .and_then(|(len, bytes)| bytes.split_at_checked(u32::from_le_bytes(*len) as usize));
            Some(split.and_then(|(part, after)| {
                rest = after;
                Part::from_bytes(part)
            }))
        })
    }
}

/// The part without its values: it only says which fields of which objects the transaction has touched.
pub fn stub_of(part: &Part<'_>) -> Option<Vec<u8>> {
    let mut ops = OpWriter::default();
    for op in Op::read_all(part.ops)? {
        ops.begin(op.entity, op.id, op.action);
        for edits in op.edits.chunk_by(|a, b| a.field == b.field) {
            ops.edit(Edit { field: edits[0].field, element: None, value: None });
        }
        ops.end();
    }
    Some(Part { is_stub: true, ops: ops.bytes(), ..*part }.to_bytes())
}
