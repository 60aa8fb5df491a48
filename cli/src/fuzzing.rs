//! The bodies of the targets in `cli/fuzz`. Each may refuse any input, and must never panic.

use std::io::Write;
use std::sync::LazyLock;

use clap::{Args, FromArgMatches};
use indicatif::ProgressBar;
use nearbox::Store;
use nearbox::dynamic::{FieldSchema, Kind, Object};
use nearbox_binding::json;

use crate::cells::{self, Cell, Decimal, GivenType, Shape, Spelling};
use crate::format::Format;
use crate::import::{self, Files, Interrupt};
use crate::inspector::Inspector;
use crate::read::VectorFile;
use crate::write::Selection;

pub fn delimited(input: &[u8]) {
    let options =
        ["", "--no-header", "--quoting none", "--delimiter tab", "--header-line 2", "--key a", "--decimal comma"];
    import_with_one_of(&[".csv", ".tsv", ".txt"], &options, input);
}

pub fn json(input: &[u8]) {
    let options = ["", "--orient columns", "--orient index", "--orient values", "--orient records"];
    import_with_one_of(&[".json", ".jsonl"], &options, input);
}

pub fn parquet(input: &[u8]) {
    import(".parquet", "", input);
}

/// The first byte chooses the file's name.
pub fn vectors(input: &[u8]) {
    let Some((&choice, content)) = input.split_first() else { return };
    let extensions = [".npy", ".fvecs", ".ivecs", ".bvecs", ".txt"];
    let file = file_with(extensions[usize::from(choice) % extensions.len()], content);
    let Ok(vectors) = VectorFile::open(file.path(), None).and_then(|file| file.vectors()) else { return };
    // Every vector takes at least a byte.
    assert!(vectors.map_while(Result::ok).count() <= content.len());
}

/// Numbers, times, amounts, vectors and nested values.
pub fn cells(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    let cell = Cell::Loose(text.to_owned());
    for decimal in [Decimal::Point, Decimal::Comma] {
        let _ = cells::vector::parse(text, decimal);
    }
    for name in ["int", "float", "bool", "time", "any", "percent", "excel-date", "unix-seconds", "unix-millis"] {
        let given = GivenType::parse(&format!("a={name}")).expect("the type exists");
        let _ = given.target.read(cell.clone(), Spelling::default());
    }
    for kind in [Kind::Duration, Kind::Bytes, Kind::I32.list(), Kind::Struct(vec![FieldSchema::new("a", Kind::U8)])] {
        let _ = cells::convert_typed(text.to_owned(), &kind);
    }
    // A cell fits the type that is inferred from it, and its value reads the same when it is written out.
    let shape = Shape::of(&cell);
    let decimal = shape.decimals().first().copied().unwrap_or_default();
    let date_order = shape.date_orders().first().copied().unwrap_or_default();
    let kind = shape.kind(decimal).optional();
    let value = cells::convert(cell, &kind, Spelling { decimal, date_order }).expect("the inferred type fits");
    if !value.is_null() && !shape.is_nested() {
        let written = json::plain(&value, &kind);
        assert_eq!(cells::convert_typed(written, &kind).expect("what is written can be read"), value);
    }
}

/// A request to the inspector, in which `TOKEN` stands for the right token.
pub fn request(input: &[u8]) {
    static INSPECTOR: LazyLock<Inspector> = LazyLock::new(|| {
        let table = b"name,price,picture,embedding\nboot,1.5,base64:AAEC,[1 0]\nbag,,,[0 1]\ncap,3,,\n";
        Inspector::in_memory(import(".csv", "--index name --full-text name", table).expect("the table is valid"))
    });
    let response = INSPECTOR.exchange(input);
    assert!(response.is_empty() || response.starts_with(b"HTTP/1.1 "));
}

/// The first byte chooses the file's name and an option.
fn import_with_one_of(extensions: &[&str], options: &[&str], input: &[u8]) {
    let Some((&choice, content)) = input.split_first() else { return };
    let choice = usize::from(choice);
    import(extensions[choice % extensions.len()], options[choice / extensions.len() % options.len()], content);
}

fn file_with(extension: &str, content: &[u8]) -> tempfile::NamedTempFile {
    let mut file = tempfile::Builder::new().suffix(extension).tempfile().expect("a temporary file can be made");
    file.write_all(content).expect("a temporary file can be written");
    file
}

/// The store with the file in its collection `c`, unless the file is refused. Whatever goes in must come out again.
fn import(extension: &str, options: &str, content: &[u8]) -> Option<Store> {
    let file = file_with(extension, content);
    let words = ["import", "s", "c", file.path().to_str()?].into_iter().chain(options.split_whitespace());
    let matches = import::Options::augment_args(clap::Command::new("import")).get_matches_from(words);
    let options = import::Options::from_arg_matches(&matches).expect("the options are valid");
    let files = Files::open(&options).ok()?;
    let store = Store::builder().in_memory().expect("a store in memory opens");
    let summary = import::import(&store, &files, &options, &Interrupt::default()).ok()?;

    let snapshot = store.read();
    let query: nearbox::Query<Object, _> = snapshot.dynamic("c").expect("the collection exists").query();
    assert_eq!(query.count().ok(), Some(if options.key.is_some() { summary.added } else { summary.rows }));
    let fields = snapshot.schema().entity("c")?.fields().collect();
    let selection = Selection { snapshot: &snapshot, collection: "c", query, fields, progress: ProgressBar::hidden() };
    for format in [Format::Csv, Format::Jsonl] {
        selection.write(format, &mut std::io::sink()).expect("what was imported can be exported");
    }
    Some(store)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seeds start the fuzzer off, and the finds once failed. Both are kept in a folder for each target.
    #[test]
    fn seeds_and_finds_pass_their_targets() {
        let targets = [
            ("delimited", delimited as fn(&[u8])),
            ("json", json),
            ("parquet", parquet),
            ("vectors", vectors),
            ("cells", cells),
            ("request", request),
        ];
        for (name, target) in targets {
            let folder = format!("{}/fuzz/inputs/{name}", env!("CARGO_MANIFEST_DIR"));
            for entry in std::fs::read_dir(folder).unwrap() {
                let path = entry.unwrap().path();
                println!("{}", path.display());
                target(&std::fs::read(path).unwrap());
            }
        }
    }
}
