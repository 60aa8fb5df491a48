//! The object database: one module for each behaviour.

// What the derive macros write must not lift a lint that a program forbids.
#![forbid(unused_imports)]

mod collections;
mod compile_errors;
mod constraints;
mod everyday_types;
mod free_form;
mod handles;
mod indexes;
mod migration;
mod model;
mod models_in_turn;
mod owners;
mod plain_structs;
mod queries;
mod queue;
mod relations;
mod skipped_releases;
mod text_filters;
mod threads;
mod transactions;
mod types;
mod upgrades_commute;
mod watching;
mod words;
