//! The formats of record files.

use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Csv,
    Tsv,
    Json,
    Jsonl,
    Parquet,
}

impl Format {
    /// The format that a file's name stands for.
    pub fn of(path: &Path) -> Option<Format> {
        Some(match extension(path).as_str() {
            "csv" => Format::Csv,
            "tsv" | "tab" => Format::Tsv,
            "json" => Format::Json,
            "jsonl" | "ndjson" => Format::Jsonl,
            "parquet" | "pq" => Format::Parquet,
            _ => return None,
        })
    }
}

/// The end of a file's name, in lower case.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// The name without `.gz` or `.zst` at its end.
pub fn without_compression(path: &Path) -> PathBuf {
    let is_compressed = ["gz", "gzip", "zst", "zstd"].contains(&extension(path).as_str());
    if is_compressed { path.with_extension("") } else { path.to_owned() }
}
