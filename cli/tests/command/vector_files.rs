//! Files of vectors.

use serde_json::json;

use crate::{Desk, floats, imported, npy, refused};

#[test]
fn every_type_order_and_layout_gives_the_same_vectors() {
    let by_rows = [1_i16, 2, 3, -4, 5, 6];
    let each = |numbers: [i16; 6], bytes: fn(i16) -> Vec<u8>| numbers.into_iter().flat_map(bytes).collect::<Vec<u8>>();
    let matrix = |descr, bytes| npy(descr, false, "(2, 3)", &each(by_rows, bytes));
    let counted =
        |first: &[f32], second: &[f32]| [&[3, 0, 0, 0], &*floats(first), &[3, 0, 0, 0], &floats(second)].concat();
    for (name, bytes) in [
        ("v.npy", matrix("<f4", |n| f32::from(n).to_le_bytes().into())),
        ("v.npy", matrix(">f8", |n| f64::from(n).to_be_bytes().into())),
        ("v.npy", matrix("<f2", |n| half::f16::from_f32(n.into()).to_le_bytes().into())),
        ("v.npy", matrix("|i1", |n| vec![n as u8])),
        ("v.npy", matrix(">i2", |n| n.to_be_bytes().into())),
        ("v.npy", matrix("<i8", |n| i64::from(n).to_le_bytes().into())),
        ("v.npy", npy("<i2", true, "(2, 3)", &each([1, -4, 2, 5, 3, 6], |n| n.to_le_bytes().into()))),
        ("v.fvecs", counted(&[1.0, 2.0, 3.0], &[-4.0, 5.0, 6.0])),
        ("v.json", "[\n [1, 2, 3],\n [-4, 5, 6]\n]\n".into()),
        ("v.jsonl", "[1,2,3]\n[-4,5,6]".into()),
        ("v.txt", "# from savetxt\n1e0 2 3\r\n-4 5 6\r\n\r\n".into()),
        ("v.csv", "0,1,2\n1.0,2.0,3.0\n-4.0,5.0,6.0\n,,\n".into()),
        ("v.csv", "\u{feff}1,2,3\r-4,5,6\r".into()),
    ] {
        let desk = Desk::with(name, &bytes);
        desk.run(&format!("import s c --vectors {name}"));
        assert_eq!(desk.column("embedding"), json!([[1.0, 2.0, 3.0], [-4.0, 5.0, 6.0]]), "{name} {bytes:?}");
    }
}

#[test]
fn integer_files_keep_every_digit() {
    let desk = Desk::with("v.ivecs", [2, i32::MAX, -1].map(i32::to_le_bytes).concat());
    desk.write("v.bvecs", [2, 0, 0, 0, 255, 7]);
    desk.run("import s c --vectors v.ivecs --metric l2");
    desk.run("import s c --vectors v.bvecs");
    assert_eq!(desk.column("embedding"), json!([[i32::MAX, -1], [255, 7]]));
    assert_eq!(desk.lines("search s c --vector [2147483646,-1] -k 1 --json")[0][0]["distance"], 1.0);
}

#[test]
fn a_matrix_by_columns_is_read_across_blocks() {
    let (rows, dims) = (300, 4096);
    let numbers = (0..rows * dims).flat_map(|at| f64::from(at % rows * dims + at / rows).to_le_bytes());
    let desk = Desk::with("v.npy", npy("<f8", true, "(300, 4096)", &numbers.collect::<Vec<u8>>()));
    desk.run("import s c --vectors v.npy");
    let last: Vec<f64> = (299 * dims..300 * dims).map(f64::from).collect();
    assert_eq!(desk.lines("query s c --json --offset 299")[0]["embedding"], json!(last));
}

#[test]
fn rows_and_vectors_must_be_as_many() {
    let desk = Desk::with("v.npy", npy("<f4", false, "(3, 1)", &floats(&[1.0, 2.0, 3.0])));
    for (rows, count) in [("a\n", "1 rows"), ("a\nb\nc\nd\ne\n", "5 rows")] {
        desk.write("a.csv", format!("name\n{rows}"));
        desk.refuses("import s c a.csv --vectors v.npy", &["a.csv", count, "v.npy", "3 vectors"]);
    }
}

#[test]
fn broken_files_are_refused() {
    for (name, bytes, cause) in [
        ("v.npy", npy("<f4", false, "(2, 2)", &floats(&[1.0; 3])), "cut short"),
        ("v.npy", npy("<f4", false, "(99999999999, 99999999999)", &[]), "no plain matrix"),
        ("v.npy", npy("<f4", false, "(2, 2, 2)", &floats(&[1.0; 8])), "reshape"),
        ("v.npy", npy("|O", false, "(2,)", &[]), "numpy.stack"),
        ("v.npy", npy("<c8", false, "(1, 1)", &[0; 8]), "real numbers"),
        ("v.npy", npy("<f8", false, "(1, 1)", &1e300_f64.to_le_bytes()), "too large"),
        ("v.npy", npy("<f4", false, "(2, 2)", &floats(&[1.0, 1.0, 1.0, f32::INFINITY])), "row 2"),
        ("v.npy", "text".into(), "numpy.save"),
        ("v.bvecs", vec![1, 0, 0, 0, 9, 2, 0, 0, 0, 9, 9], "row 2"),
        ("v.bvecs", vec![2, 0, 0, 0, 9, 9, 2, 0], "ends inside"),
        ("v.csv", "#DIV/0!,2\n3,4".into(), "row 1"),
        ("v.json", "[[1, 2], [3, 4]".into(), "cut short"),
        ("v.json", "[[[1, 2], [3, 4]], [[5, 6], [7, 8]]]".into(), "reshape"),
        ("v.jsonl", "[[1, 2], [3, 4]]\n[[5, 6], [7, 8]]\n".into(), "reshape"),
        ("v.txt", "[[[1 2]\n  [3 4]]\n\n [[5 6]\n  [7 8]]]".into(), "reshape"),
        ("v.txt", "[[1 2]\n ...\n [3 4]]".into(), "\"...\""),
    ] {
        Desk::with(name, bytes).refuses(&format!("import s c --vectors {name}"), &[name, cause]);
    }
}

#[test]
fn word_vectors_give_words_and_vectors() {
    let expected = json!([
        {"id": 1, "word": "cat", "embedding": [0.5, 0.25, 1.0]},
        {"id": 2, "word": "\"", "embedding": [1.0, 0.25, 0.5]},
    ]);
    for (name, text) in [
        ("word2vec.txt", "2 3\ncat 0.5 0.25 1\n\" 1 0.25 0.5\n"),
        ("fasttext.vec", "2 3\r\ncat 0.5 0.25 1 \r\n\" 1 0.25 0.5 \r\n"),
        ("old-mac.txt", "2 3\rcat 0.5 0.25 1\r\" 1 0.25 0.5\r"),
        ("glove.txt", "cat 0.5 0.25 1\n\" 1 0.25 0.5"),
    ] {
        for option in ["", "--vectors"] {
            let desk = Desk::with(name, text);
            desk.run(&format!("import s c {option} {name}"));
            assert_eq!(desk.objects(), expected, "{option} {name}");
        }
    }
    let desk = imported("a.txt", "3 2\n007 1 2\nNA 3 4\nNew York 5 6\n", "");
    assert_eq!(desk.column("word"), json!(["007", "NA", "New York"]));
}

#[test]
fn word_vectors_that_are_cut_short_are_refused() {
    refused("a.txt", "3 2\ncat 1 2\ndog 3 4\n", &["announces 3 words", "has 2"]);
    refused("a.txt", "2 2\ncat 1 2\ndog 3", &["line 3", "2 numbers"]);
}

#[test]
fn a_column_with_a_usual_name_for_vectors_is_searched_at_once() {
    for name in ["embeddings", "vector", "Vec", "title_vector", "ada_embedding", "emb"] {
        let desk = imported("a.csv", format!("n,{name}\na,\"[1, 0.5]\"\nb,[0 1]\n"), "");
        desk.run("import s c a.csv");
        assert_eq!(desk.lines("search s c --like 2 -k 1 --json")[0][0]["id"], 4, "{name}");
    }
}
