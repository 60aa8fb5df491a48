//! Crashes, power cuts, failing disks, damage, and the upkeep that must survive them.

mod damage;
mod format;
mod full_disk;
mod io_failures;
mod jobs;
mod malformed_input;
mod mishaps;
mod operating_system;
mod power_cuts;
mod processes;
mod restore;
mod simulated_disk;
mod upkeep;
mod workload;
