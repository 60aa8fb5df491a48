//! Saved images of a graph. `docs/vector-search.md` describes the bytes.

mod header;
mod load;
mod saved;
mod write;

pub(crate) use saved::Saved;
pub(crate) use write::ImageWriter;
