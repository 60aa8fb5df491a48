//! The engine's source can be read from the bottom up: each floor imports only from those below it, and no files
//! import each other in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Lowest first. Modules on one floor do not import each other. `docs/architecture.md` says what each is for.
const FLOORS: &[&[&str]] = &[
    &["error", "lock", "narrow", "primitives", "sort", "tuning"],
    &["crypto"],
    &["cancel", "disk", "model"],
    &["log"],
    &["index"],
    &["state"],
    &["recovery"],
    &["write"],
    &["upkeep"],
    &["admin"],
    &["query"],
    &["typed"],
    &["store"],
];
/// What reads a state must not reach anything that makes one.
const READERS: [&str; 2] = ["query", "typed"];
const MAKERS: [&str; 4] = ["recovery", "write", "upkeep", "admin"];

/// The path of a module below the crate's root.
type Module = Vec<String>;

/// The paths that one file names.
#[derive(Default)]
struct Paths {
    imported: Vec<String>,
    passed_on: Vec<String>,
}

struct Crate(BTreeMap<Module, Paths>);

/// Spells out the braces of a `use`.
fn expand(tree: &str) -> Vec<String> {
    let Some(close) = tree.find('}') else { return vec![tree.to_owned()] };
    let open = tree[..close].rfind('{').unwrap();
    let branches = tree[open + 1..close].split(',').filter(|branch| !branch.is_empty());
    branches.flat_map(|branch| expand(&format!("{}{branch}{}", &tree[..open], &tree[close + 1..]))).collect()
}

/// The word "use" also stands in messages.
fn starts_a_path(words: &[&str]) -> bool {
    words.first().is_some_and(|word| word.contains("::"))
}

fn paths(source: &str) -> Paths {
    let product = source.split("mod tests {").next().unwrap();
    let code: Vec<&str> = product.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
    let mut paths = Paths::default();
    for statement in code.join("\n").split(';') {
        let words: Vec<&str> = statement.split_whitespace().collect();
        if let Some(at) = (0..words.len()).find(|&at| words[at] == "use" && starts_a_path(&words[at + 1..])) {
            let is_public = at > 0 && words[at - 1].starts_with("pub");
            let list = if is_public { &mut paths.passed_on } else { &mut paths.imported };
            list.extend(expand(&words[at + 1..].concat()));
        } else {
            let tokens = statement.split(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':'));
            let inline = tokens.filter(|token| token.starts_with("crate::") || token.starts_with("super::"));
            paths.imported.extend(inline.map(str::to_owned));
        }
    }
    paths
}

impl Crate {
    fn read() -> Crate {
        let mut modules = Crate(BTreeMap::new());
        modules.read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../core/src"), &[]);
        modules
    }

    fn read_folder(&mut self, folder: &Path, parent: &[String]) {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap();
            let module =
                if ["mod", "lib"].contains(&name) { parent.to_vec() } else { [parent, &[name.into()]].concat() };
            if path.is_dir() {
                self.read_folder(&path, &module);
            } else {
                self.0.insert(module, paths(&std::fs::read_to_string(path).unwrap()));
            }
        }
    }

    /// The file that defines what `path` names in `from`, through any that only pass it on. `None` for another crate's.
    fn definer(&self, from: &Module, path: &str) -> Option<Module> {
        let mut module = from.clone();
        for (at, step) in path.split("::").enumerate() {
            let child = [&module[..], &[step.to_owned()]].concat();
            match step {
                "crate" => module.clear(),
                "super" => _ = module.pop(),
                "self" => {}
                _ if self.0.contains_key(&child) => module = child,
                _ if at == 0 => return None,
                item => {
                    let source = self.0[&module].passed_on.iter().find(|path| path.ends_with(&format!("::{item}")));
                    return source.and_then(|source| self.definer(&module, source)).or(Some(module));
                }
            }
        }
        Some(module)
    }

    fn imports(&self) -> BTreeMap<&Module, BTreeSet<Module>> {
        let of = |(module, paths): (&Module, &Paths)| {
            paths
                .imported
                .iter()
                .filter_map(|path| self.definer(module, path))
                .filter(|other| other != module)
                .collect()
        };
        self.0.iter().map(|entry| (entry.0, of(entry))).collect()
    }
}

#[test]
fn each_floor_imports_only_from_those_below_it() {
    let floor = |name: &str| {
        FLOORS.iter().position(|floor| floor.contains(&name)).unwrap_or_else(|| panic!("{name} has no floor"))
    };
    let mut crossings = 0;
    for (module, imports) in Crate::read().imports() {
        let Some(own) = module.first() else { continue };
        for other in imports.iter().filter_map(|other| other.first()).filter(|other| *other != own) {
            assert!(floor(other) < floor(own), "{module:?} imports from {other}");
            assert!(!(READERS.contains(&&**own) && MAKERS.contains(&&**other)), "{module:?} imports from {other}");
            crossings += 1;
        }
    }
    assert!(crossings > 300, "only {crossings} imports were found");
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let engine = Crate::read();
    let mut left = engine.imports();
    let file = |path: &str| -> Module { path.split('/').map(str::to_owned).collect() };
    assert!(
        left[&file("store/handle")].contains(&file("store/transaction")),
        "an item that a folder passes on is followed"
    );
    while let Some((&leaf, _)) = left.iter().find(|(_, imports)| !imports.iter().any(|other| left.contains_key(other)))
    {
        left.remove(leaf);
    }
    // What only imports a circle is not to blame.
    while let Some(&root) = left.keys().find(|&&module| !left.values().any(|imports| imports.contains(module))) {
        left.remove(root);
    }
    assert!(left.is_empty(), "these are in a circle: {:?}", left.keys());
}
