//! The id table: from each id to its record in the log.

mod leaf;
mod table;

pub(crate) use table::{Cursor, Difference, IdTable};
