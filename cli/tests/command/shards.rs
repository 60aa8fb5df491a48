//! Several files as one table, and compressed ones. `python/tests/test_published_files.py` has the files that other
//! libraries write.

use std::io::Write;

use serde_json::json;

use crate::{Desk, floats, npy};

fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

fn zstd(content: &[u8]) -> Vec<u8> {
    zstd::encode_all(content, 0).unwrap()
}

fn column_of(numbers: &[f32]) -> Vec<u8> {
    npy("<f4", false, &format!("({}, 1)", numbers.len()), &floats(numbers))
}

fn with_folder(files: &[(&str, &[u8])]) -> Desk {
    let desk = Desk::new();
    std::fs::create_dir(desk.path("data")).unwrap();
    for (name, content) in files {
        desk.write(&format!("data/{name}"), content);
    }
    desk
}

#[test]
fn shards_are_read_in_natural_order_with_their_vectors() {
    let files: [(&str, &[u8]); 9] = [
        ("part-10.csv", b"n\n4\n"),
        ("part-2.csv.gz", &gzip(b"n\n3\n")),
        ("part-1.csv", b"n\n1\n2\n"),
        ("part-10.npy", &column_of(&[40.0])),
        ("part-2.npy.zst", &zstd(&column_of(&[30.0]))),
        ("part-1.npy", &column_of(&[10.0, 20.0])),
        ("_SUCCESS", b""),
        ("info.json", b"{}"),
        ("README.md", b"# Data"),
    ];
    let listed = "data/part-10.csv data/part-1.csv data/part-2.csv.gz --vectors data/part-10.npy data/part-1.npy data/part-2.npy.zst";
    for arguments in ["data --vectors data", listed] {
        let desk = with_folder(&files);
        let notes = desk.notes(&format!("import s c {arguments} --metric l2"));
        assert_eq!(desk.column("n"), json!([1, 2, 3, 4]));
        assert_eq!(desk.column("embedding"), json!([[10.0], [20.0], [30.0], [40.0]]));
        assert!(notes.contains("3 files were read"), "{notes}");
        assert_eq!(notes.contains("README.md and 1 more"), arguments != listed, "{notes}");
    }
}

#[test]
fn columns_are_matched_by_name_and_typed_by_all_shards() {
    let desk = with_folder(&[("1.csv", b"a,b\n1,x\n"), ("2.csv", b"a,b\n"), ("3.csv", b"c,b,a\ntrue,y,2.5\n")]);
    assert!(desk.notes("import s c data").contains("3.csv has other columns"));
    assert_eq!(
        desk.objects(),
        json!([{"id": 1, "a": 1.0, "b": "x", "c": null}, {"id": 2, "a": 2.5, "b": "y", "c": true}])
    );
}

#[test]
fn a_fault_in_any_shard_is_placed_and_nothing_is_stored() {
    let desk = with_folder(&[("1.jsonl", b"{\"a\": 1}\n{\"a\": 2}\n"), ("2.jsonl", b"{\"a\": 3}\n{\"a\": \n")]);
    desk.refuses("import s c data", &["2.jsonl, row 2"]);
    desk.refuses("import s c data data/1.jsonl", &["1.jsonl is given twice"]);
    with_folder(&[("1.csv", b"name\nAda\n"), ("2.csv", b"Grace\nAlan\n")])
        .refuses("import s c data", &["2.csv", "header"]);
    with_folder(&[("1.csv", b"a\n1\n"), ("2.jsonl", b"{}")]).refuses("import s c data", &["different formats"]);
    with_folder(&[("1.csv", b"a,b\n1,2\n"), ("2.csv", b"a;b\n1;2\n")]).refuses("import s c data", &["delimiter"]);
    with_folder(&[("photo.png", b"")]).refuses("import s c data", &["no file that ends in .parquet"]);
}

#[test]
fn shards_of_vectors_must_be_as_long_as_those_of_their_records() {
    let (one, two) = (column_of(&[1.0]), column_of(&[1.0, 2.0]));
    let desk = with_folder(&[("1.csv", b"n\n1\n2\n"), ("2.csv", b"n\n3\n"), ("1.npy", &one), ("2.npy", &two)]);
    desk.refuses("import s c data --vectors data", &["1.csv and", "1.npy differ in length"]);
    desk.refuses("import s c data --vectors data/2.npy", &["has 3 rows", "has 2 vectors"]);
    desk.write("all.npy", column_of(&[1.0, 2.0, 3.0]));
    desk.run("import s c data --vectors all.npy");
}

#[test]
fn compressed_text_is_read_whole_or_refused() {
    let rows: String = (0..30_000).map(|number| format!("{{\"n\": {number}}}\n")).collect();
    let (first, second) = rows.as_bytes().split_at(1000);
    for (name, compress) in [("a.jsonl.gz", gzip as fn(&[u8]) -> Vec<u8>), ("a.jsonl.zst", zstd), ("download", gzip)] {
        // Files that have been joined are one, as for zcat.
        let packed = [compress(first), compress(second)].concat();
        let desk = Desk::with(name, &packed);
        desk.run(&format!("import s c {name}"));
        assert_eq!(desk.run("query s c --count"), "30000\n");
        for length in [4, packed.len() / 2, packed.len() - 1] {
            Desk::with(name, &packed[..length]).refuses(&format!("import s c {name}"), &[name, "damaged or cut short"]);
        }
    }
}

#[test]
fn a_shell_gets_its_completions() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let script = Desk::new().run(&format!("completions {shell}"));
        assert!(script.contains("change-password") && script.contains("full-text"), "{shell}");
    }
}
