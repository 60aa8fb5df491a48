//! What the benchmarks share. Everything goes through the public API of `nearbox`.

pub mod objects;
pub mod passes;
pub mod vectors;

use std::path::Path;

pub type Result<T, E = nearbox::BoxError> = std::result::Result<T, E>;

/// A new folder under `target`. The system's temporary folder may be in memory, where a sync costs nothing.
pub fn scratch() -> Result<tempfile::TempDir> {
    let parent = Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/bench-stores");
    std::fs::create_dir_all(&parent)?;
    Ok(tempfile::tempdir_in(parent)?)
}
