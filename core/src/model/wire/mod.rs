//! Edits as they wait in a store's outbox and travel between devices. `docs/sync-protocol.md` gives the bytes.

mod field;
mod op;
mod value;

pub use field::{Merge, merge_of};
pub(crate) use field::{Places, assemble, split};
pub use op::{Action, Edit, Op, OpWriter, Part};
pub use value::{decode_value, encode_value, is_value};
