//! Gathers the Rust snippets of the README and the manual, for `manual.rs` to compile and run.

use std::path::Path;

fn main() {
    for (page, file, before, after) in [
        ("../README.md", "readme.rs", "", ""),
        ("../docs/guide.md", "guide.rs", "{\n", "\n}"),
        ("../docs/encryption.md", "encryption.rs", "{\n", "\n}"),
        ("../docs/sync.md", "sync.rs", "{\n", "\n}"),
    ] {
        println!("cargo::rerun-if-changed={page}");
        let text = std::fs::read_to_string(page).unwrap();
        let code: String = text.split("```rust\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
        assert!(!code.is_empty(), "{page} has no Rust snippets");
        std::fs::write(Path::new(&std::env::var_os("OUT_DIR").unwrap()).join(file), [before, &code, after].concat())
            .unwrap();
    }
}
