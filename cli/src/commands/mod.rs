//! The commands other than `import` and `inspect`, each with its options.

pub mod delete;
pub mod encryption;
pub mod export;
pub mod info;
pub mod outbox;
pub mod query;
pub mod search;
pub mod sync;
pub mod upkeep;
