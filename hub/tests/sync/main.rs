//! Tests of sync: the client and the hub together. `hub/check` runs them on PostgreSQL too.

mod access;
mod exchange;
mod fuzzing;
mod processes;
mod relay;
mod reported_faults;
mod serving;
mod simulation;
mod site;
mod storages;
mod stores;
mod values;
mod versions;
