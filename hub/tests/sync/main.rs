//! Tests of sync: the client and the hub together.

mod simulation;
mod storages;
