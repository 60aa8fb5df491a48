//! The files of the crate can be read in order: none of them import each other in a circle.

use std::collections::BTreeMap;
use std::path::Path;

/// The path of a module below the crate's root.
type Module = Vec<String>;

fn read_modules(folder: &Path, parent: &Module, sources: &mut BTreeMap<Module, String>) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let mut module = parent.clone();
        if name != "mod" && name != "lib" {
            module.push(name.to_owned());
        }
        if path.is_dir() {
            read_modules(&path, &module, sources);
        } else {
            sources.insert(module, std::fs::read_to_string(path).unwrap());
        }
    }
}

/// The files that the paths in a file lead to. An item that a folder passes on counts as that folder's `mod.rs`.
fn imports(module: &Module, sources: &BTreeMap<Module, String>) -> Vec<Module> {
    let product = sources[module].split("mod tests {").next().unwrap();
    let code = product.lines().filter(|line| !line.trim_start().starts_with("//"));
    let words = code.flat_map(|line| line.split(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':')));
    let resolve = |path: &str| {
        let (first, rest) = path.split_once("::")?;
        let mut target = match first {
            "crate" => Module::new(),
            "super" => module[..module.len() - 1].to_vec(),
            child => [&module[..], &[child.to_owned()]].concat(),
        };
        target.extend(rest.split("::").map(str::to_owned));
        while !sources.contains_key(&target) {
            target.pop();
        }
        Some(target)
    };
    words.filter_map(resolve).filter(|target| target != module).collect()
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let mut sources = BTreeMap::new();
    read_modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Module::new(), &mut sources);
    let mut left: BTreeMap<&Module, Vec<Module>> =
        sources.keys().map(|module| (module, imports(module, &sources))).collect();
    assert!(left[&vec!["index".to_owned()]].contains(&vec!["build".to_owned()]));
    while let Some((&leaf, _)) = left.iter().find(|(_, imports)| !imports.iter().any(|it| left.contains_key(it))) {
        left.remove(leaf);
    }
    assert!(left.is_empty(), "these are in a circle, or import one: {:?}", left.keys());
}
