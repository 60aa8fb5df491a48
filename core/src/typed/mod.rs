//! The thin layer that ties Rust types to the engine's values, and makes a wrong filter a compile error.

mod bounds;
mod collections;
mod convert;
mod embedded;
mod field;
mod filter;
mod lend;
mod object;
pub(crate) mod plain;
mod property;
mod record;
mod reference;
pub(crate) mod survey;

pub use bounds::{
    Container, Keyed, Number, Operand, Ordered, Reference, Text, Vector, VectorElement, VectorOf, Within,
};
pub use convert::{Convert, Optionally};
pub use embedded::{Members, embedded_kind, map_of};
pub use field::Field;
pub use filter::Filter;
pub use lend::Lend;
pub use object::{Object, ObjectView};
pub use property::{Class, Property};
pub(crate) use record::RowMapper;
pub use record::{Entity, Fields, Record, RowRef, Visitor};
pub use survey::Survey;
