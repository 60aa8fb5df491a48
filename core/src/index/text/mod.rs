//! Full-text indexes: for each word, the objects that have it. `docs/word-search.md` gives the reasons and the bytes.

mod builder;
mod editor;
mod index;
mod jobs;
mod merge;
mod part;
mod posting;
mod shard;
mod tokenizer;
mod words;

pub(crate) use part::Part;
pub(crate) use posting::{BLOCK_POSTINGS, Impact, Posting};
pub(crate) use tokenizer::{Token, Tokenizer};
pub(crate) use words::WordIndex;
