//! Crashes, power cuts, failing disks, damage, and the upkeep that must survive them.

mod damage;
mod format;
mod io_failures;
mod malformed_input;
mod mishaps;
mod power_cuts;
mod processes;
mod simulated_disk;
mod upkeep;
mod workload;
