//! The object database: one module for each behaviour.

mod collections;
mod compile_errors;
mod indexes;
mod migration;
mod model;
mod queries;
mod queue;
mod relations;
mod text_filters;
mod transactions;
mod types;
mod watching;
