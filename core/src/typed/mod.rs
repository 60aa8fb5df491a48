//! The thin layer that ties Rust types to the engine's values, and makes a wrong filter a compile error.

mod adapter;
mod bounds;
mod collections;
mod convert;
mod embedded;
mod field;
mod filter;
#[cfg(feature = "serde_json")]
mod json;
mod key;
mod lend;
mod maps;
mod object;
pub(crate) mod plain;
mod property;
mod record;
mod reference;
#[cfg(feature = "serde")]
mod serializing;
mod standard;
pub(crate) mod survey;

pub use adapter::{AsItIs, Either, Inside, Probe, Unfit, With};
pub use bounds::{
    Container, Keyed, Number, Operand, Ordered, Reference, Text, Vector, VectorElement, VectorOf, Within, Wrapper,
};
pub use convert::{Adapter, Convert};
pub use embedded::{Members, embedded_kind, map_of};
pub use field::Field;
pub use filter::Filter;
pub use key::Key;
pub(crate) use key::key_names;
pub use lend::Lend;
pub use maps::MapKey;
pub use object::{Object, ObjectView};
pub use property::{Class, Property};
pub(crate) use record::RowMapper;
pub use record::{Entity, Fields, Record, RowRef, Visitor};
pub use survey::Survey;
