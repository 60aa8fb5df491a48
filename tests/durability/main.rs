//! Crashes, power cuts, failing disks, damage, and the upkeep that must survive them.

mod address_space;
mod damage;
mod encryption;
mod exchange;
mod features;
mod format;
mod full_disk;
mod io_failures;
mod jobs;
mod malformed_input;
mod mishaps;
#[cfg(unix)]
mod operating_system;
#[cfg(unix)]
mod permissions;
mod power_cuts;
mod processes;
mod readers;
mod restore;
mod simulated_disk;
mod upkeep;
mod workload;
