//! Queries over one state: the text syntax, binding names to fields, planning, and execution.

mod access;
pub(crate) mod aggregate;
mod bind;
mod checks;
mod condition;
mod cursor;
mod feed;
mod lexer;
mod matches;
pub(crate) mod nearest;
mod order;
mod parser;
mod plan;
#[cfg(feature = "full_text")]
pub(crate) mod ranking;
mod selector;
mod sieve;
mod spec;
mod text;
mod warm_up;
#[cfg(feature = "full_text")]
mod words;

pub(crate) use bind::reference;
pub(crate) use condition::referrers;
pub(crate) use matches::{Matches, count, explain, ids};
pub(crate) use order::Sort;
pub use parser::Params;
pub(crate) use parser::parse;
pub(crate) use spec::Spec;
