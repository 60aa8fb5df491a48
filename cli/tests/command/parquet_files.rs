//! Parquet files with the types and layouts that other writers use.

use std::sync::Arc;

use parquet::column::writer::ColumnWriter;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use serde_json::{Value, json};

use crate::{Desk, imported, refused};

/// Each leaf column is its values, its definition levels and its repetition levels.
fn file(fields: &str, leaves: &[(Value, &[i16], &[i16])]) -> Vec<u8> {
    let schema = Arc::new(parse_message_type(&format!("message m {{ {fields} }}")).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    for _ in 0..2 {
        let mut group = file.next_row_group().unwrap();
        for (values, definitions, repetitions) in leaves {
            let (mut column, values) = (group.next_column().unwrap().unwrap(), values.as_array().unwrap().iter());
            macro_rules! write {
                ($writer:ident, $convert:expr) => {
                    $writer.write_batch(&values.map($convert).collect::<Vec<_>>(), Some(definitions), Some(repetitions))
                };
            }
            match column.untyped() {
                ColumnWriter::Int32ColumnWriter(writer) => write!(writer, |value| value.as_i64().unwrap() as i32),
                ColumnWriter::Int64ColumnWriter(writer) => write!(writer, |value| value.as_i64().unwrap()),
                ColumnWriter::FloatColumnWriter(writer) => write!(writer, |value| value.as_f64().unwrap() as f32),
                ColumnWriter::DoubleColumnWriter(writer) => write!(writer, |value| value.as_f64().unwrap()),
                ColumnWriter::ByteArrayColumnWriter(writer) => write!(writer, |value| value.as_str().unwrap().into()),
                _ => unreachable!(),
            }
            .unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

#[test]
fn logical_types_are_followed() {
    for (field, stored, expected) in [
        ("int64 v (TIMESTAMP(NANOS,false))", json!(1_000_000_001), json!("1970-01-01T00:00:01.000000001Z")),
        ("int64 v (TIMESTAMP_MILLIS)", json!(-1000), json!("1969-12-31T23:59:59Z")),
        ("int32 v (DATE)", json!(365), json!("1971-01-01T00:00:00Z")),
        ("int64 v (TIME(MICROS,false))", json!(3_600_500_000_i64), json!("01:00:00.5")),
        ("int64 v (INTEGER(64,false))", json!(-1), json!(u64::MAX)),
        ("int32 v (DECIMAL(9,2))", json!(-5), json!(-0.05)),
        ("float v", json!(0.1), json!(0.1)),
        ("binary v (STRING)", json!("2024-01-01"), json!("2024-01-01")),
        ("binary v", json!("abc"), json!("base64:YWJj")),
    ] {
        let bytes = file(&format!("optional {field};"), &[(json!([stored]), &[1, 0], &[0, 0])]);
        assert_eq!(imported("a.parquet", bytes, "").column("v"), json!([expected, null, expected, null]), "{field}");
    }
}

#[test]
fn nested_values_are_rebuilt() {
    let bytes = file(
        "optional group embedding (LIST) { repeated group list { optional float element; } }
         optional group parts (LIST) { repeated group list { required group element {
             required binary name (STRING); repeated int32 sizes; } } }
         optional group counts (MAP) { repeated group key_value { required binary key (STRING); optional int64 value; } }",
        &[
            (json!([1, 2]), &[3, 3, 0], &[0, 1, 0]),
            (json!(["a", "b"]), &[2, 2, 1], &[0, 1, 0]),
            (json!([7, 8]), &[3, 3, 2, 1], &[0, 2, 1, 0]),
            (json!(["x", "y"]), &[0, 2, 2], &[0, 0, 1]),
            (json!([5]), &[0, 3, 2], &[0, 0, 1]),
        ],
    );
    let objects = imported("a.parquet", bytes, "").objects();
    let parts = json!([{"name": "a", "sizes": [7, 8]}, {"name": "b", "sizes": []}]);
    assert_eq!(objects[2], json!({"id": 3, "embedding": [1.0, 2.0], "parts": parts, "counts": null}));
    assert_eq!(objects[3], json!({"id": 4, "embedding": null, "parts": [], "counts": {"x": 5, "y": null}}));
}

#[test]
fn damaged_files_never_crash_the_command() {
    let bytes = file("repeated int32 v;", &[(json!([1, 2, 3]), &[1, 1, 1], &[0, 1, 0])]);
    refused("a.parquet", &bytes[..bytes.len() - 3], &["not a whole Parquet file"]);
    for at in (4..bytes.len()).step_by(11) {
        let mut damaged = bytes.clone();
        damaged[at] ^= 0x5a;
        let status = Desk::with("a.parquet", damaged).command("import s c a.parquet").output().unwrap().status;
        assert!(matches!(status.code(), Some(0 | 1)), "byte {at}: {status}");
    }
}

#[test]
fn the_declared_type_holds_for_a_column_without_values() {
    let list = "group v (LIST) { repeated group list { required float element; } }";
    for (field, stored, defined, expected) in [
        ("double v;", json!(1.5), 1, json!(1.5)),
        ("int64 v;", json!(7), 1, json!(7)),
        ("int32 v (DATE);", json!(1), 1, json!("1970-01-02T00:00:00Z")),
        ("int32 v (DECIMAL(9,2));", json!(150), 1, json!(1.5)),
        ("binary v;", json!("abc"), 1, json!("base64:YWJj")),
        ("group v { optional int64 page; }", json!(7), 2, json!({"page": 7})),
        (list, json!(1.5), 2, json!([1.5])),
    ] {
        let field = format!("optional {field}");
        let desk = imported("a.parquet", file(&field, &[(json!([]), &[0], &[0])]), "");
        desk.write("b.parquet", file(&field, &[(json!([stored]), &[defined], &[0])]));
        desk.run("import s c b.parquet");
        assert_eq!(desk.column("v"), json!([null, null, expected, expected]), "{field}");
    }
}

#[test]
fn vectors_that_start_in_the_second_shard_are_searched() {
    let field = "optional group embeddings (LIST) { repeated group list { required float element; } }";
    let desk = imported("a.parquet", file(field, &[(json!([]), &[0], &[0])]), "");
    desk.write("b.parquet", file(field, &[(json!([1, 2]), &[2, 2], &[0, 1])]));
    desk.run("import s c b.parquet");
    assert_eq!(desk.lines("search s c --like 3 --json")[0][0]["id"], 4);
}

/// Written by `pandas.DataFrame({"name": ["boot", "sandal"]}, index=range(10, 30, 10)).to_parquet(path,
/// compression=None, use_dictionary=False, write_statistics=False, write_page_checksum=True)`.
const FROM_PANDAS: &[u8] = include_bytes!("from_pandas.parquet");

#[test]
fn an_index_that_only_the_metadata_has_becomes_a_field() {
    let expected = json!([{"id": 1, "name": "boot", "index": 10}, {"id": 2, "name": "sandal", "index": 20}]);
    assert_eq!(imported("a.parquet", FROM_PANDAS, "").objects(), expected);
}

#[test]
fn a_page_that_fails_its_checksum_is_refused() {
    let mut damaged = FROM_PANDAS.to_vec();
    damaged[FROM_PANDAS.windows(4).position(|bytes| bytes == b"boot").unwrap()] = b'f';
    refused("a.parquet", damaged, &["`name`", "checksum"]);
}
