//! Which files the paths on a command line stand for, and in what order.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::format::{extension, without_compression};
use crate::terminal::counted;

/// What is looked for in a folder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Records,
    Vectors,
}

impl Content {
    /// Groups of extensions, the likeliest data first. A folder of Arrow files often has JSON beside them that describes them.
    fn extensions(self) -> &'static [&'static [&'static str]] {
        match self {
            Content::Records => &[
                &["parquet", "pq", "arrow", "arrows", "feather", "ipc"],
                &["jsonl", "ndjson", "csv", "tsv", "tab"],
                &["json"],
            ],
            Content::Vectors => &[&["npy", "npz", "safetensors", "fvecs", "ivecs", "bvecs"]],
        }
    }

    pub fn is_named_by(self, path: &Path) -> bool {
        self.extensions().iter().any(|group| group.contains(&format_of(path).as_str()))
    }
}

fn format_of(path: &Path) -> String {
    extension(&without_compression(path))
}

/// The files of these files and folders, in natural order: part-2 comes before part-10.
pub fn shards(paths: &[PathBuf], content: Content, notes: &mut Vec<String>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if path.is_dir() {
            files.extend(files_in(path, content, notes).with_context(|| path.display().to_string())?);
        } else {
            files.push(path.clone());
        }
    }
    alphanumeric_sort::sort_path_slice(&mut files);
    let mut seen = std::collections::HashSet::new();
    for file in &files {
        let is_new = seen.insert(fs::canonicalize(file).unwrap_or_else(|_| file.clone()));
        ensure!(is_new, "{} is given twice, which would import its rows twice; give it once", file.display());
    }
    if let [first, .., last] = &files[..] {
        let count = counted(files.len() as u64, "file");
        notes.push(format!("{count} were read in turn, from {} to {}", first.display(), last.display()));
    }
    Ok(files)
}

fn files_in(folder: &Path, content: Content, notes: &mut Vec<String>) -> Result<Vec<PathBuf>> {
    let mut entries = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        // Spark leaves files such as _SUCCESS and .part-0.crc.
        if !entry.file_name().to_string_lossy().starts_with(['.', '_']) {
            entries.push(entry.path());
        }
    }
    alphanumeric_sort::sort_path_slice(&mut entries);
    let is_in = |group: &[&str], path: &PathBuf| !path.is_dir() && group.contains(&format_of(path).as_str());
    let Some(group) = content.extensions().iter().find(|group| entries.iter().any(|path| is_in(group, path))) else {
        let sought = content.extensions().concat().join(", .");
        bail!("this folder has no file that ends in .{sought}; name the files, or the folder that has them");
    };
    let (files, mut others): (Vec<_>, Vec<_>) = entries.into_iter().partition(|path| is_in(group, path));
    if let Some(odd) = files.iter().find(|file| format_of(file) != format_of(&files[0])) {
        bail!("{} and {} are in different formats; name the files to import", files[0].display(), odd.display());
    }
    // A folder may have both the records and their vectors.
    let counterpart = if content == Content::Records { Content::Vectors } else { Content::Records };
    others.retain(|path| !counterpart.is_named_by(path));
    if let Some(first) = others.first() {
        let more = if others.len() > 1 { format!(" and {} more", others.len() - 1) } else { String::new() };
        notes.push(format!("the import has left out {}{more}", first.display()));
    }
    Ok(files)
}
