//! The object database: one module for each behaviour.

mod collections;
mod compile_errors;
mod handles;
mod indexes;
mod migration;
mod model;
mod models_in_turn;
mod plain_structs;
mod queries;
mod queue;
mod relations;
mod text_filters;
mod transactions;
mod types;
mod watching;
