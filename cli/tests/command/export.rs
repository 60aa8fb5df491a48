//! Importing an export gives the same objects.

use std::fs;
use std::time::Duration;

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Object, Value, VectorIndex};
use nearbox::{Store, Timestamp};

use crate::{Desk, floats, imported};

/// Each field's type, and its value in three objects.
fn awkward_fields() -> Vec<(&'static str, Kind, [Value<'static>; 3])> {
    let text = |name, values: [&'static str; 3]| (name, Kind::Text, values.map(Value::from));
    let map = |key: &'static str, value: Value<'static>| Value::Map(vec![(key.into(), value)]);
    let instant = |nanos| Value::from(Timestamp::from_unix_nanos(nanos));
    vec![
        text("digits", ["12", "1.50", "NA"]),
        text("=dates", ["2024-01-02", "01/02/2024", ""]),
        text("formulas", ["=1+1", "'=1+1", "\t@x"]),
        text("marks", ["'", "'12", "'tis, \"so\"\r\n;=1"]),
        text("lookalikes", ["base64:AA==", "NaN", " [1] "]),
        ("gaps", Kind::Text.optional(), ["".into(), Value::Null, "null".into()]),
        ("big", Kind::U64, [u64::MAX.into(), 1_111_111_111_111_111_111_u64.into(), 0.into()]),
        ("huge", Kind::I128, [i128::MIN.into(), i128::MAX.into(), (-1).into()]),
        ("double", Kind::F64.optional(), [f64::NAN.into(), f64::NEG_INFINITY.into(), Value::Null]),
        ("tiny", Kind::F64, [5e-324.into(), 1e300.into(), 1.234.into()]),
        ("single", Kind::F32, [0.1_f32.into(), 3e38_f32.into(), 2_f32.into()]),
        ("flag", Kind::Bool.optional(), [true.into(), false.into(), Value::Null]),
        ("bytes", Kind::Bytes, [vec![0_u8, 255].into(), Vec::<u8>::new().into(), vec![1_u8].into()]),
        ("time", Kind::Timestamp, [instant(1), instant(-1), instant(0)]),
        ("far", Kind::Timestamp, [instant(1), instant(10_i128.pow(21)), instant(0)]),
        ("length", Kind::Duration, [0, 1, 90_500_000_000].map(|nanos| Duration::from_nanos(nanos).into())),
        ("tags", Kind::Text.list(), [vec!["1".into(), "2024-01-02".into()], vec![], vec!["".into()]].map(Value::List)),
        ("counts", Kind::Map(Box::new(Kind::I32)), [map("a", 1.into()), map("b", 2.into()), Value::Map(vec![])]),
        ("extras", Kind::Map(Box::new(Kind::Any)), [map("a", 1.into()), map("a", 1.5.into()), map("b", Value::Null)]),
        ("embedding", Kind::F32.list().optional(), [vec![0.1_f32, 1e-30].into(), Value::Null, vec![1_f32, 2.0].into()]),
    ]
}

fn awkward_store(desk: &Desk, name: &str, with_objects: bool) {
    let field = |(name, kind, _): &(&str, Kind, _)| match *name {
        "embedding" => FieldSchema::new(*name, kind.clone()).with_vector_index(VectorIndex::new(2, Metric::Cosine)),
        _ => FieldSchema::new(*name, kind.clone()),
    };
    let fields = awkward_fields();
    let schema = fields.iter().map(field).fold(EntitySchema::new("c"), EntitySchema::with_field);
    let objects = Store::builder().declare(schema).open(desk.path(name)).unwrap().dynamic("c").unwrap();
    for (at, id) in [2_u64, 3, 70].into_iter().enumerate().filter(|_| with_objects) {
        let object =
            fields.iter().fold(Object::new(), |object, (name, _, values)| object.with(*name, values[at].clone()));
        objects.put(&object.with_id(id)).unwrap();
    }
}

#[test]
fn every_format_comes_back_the_same() {
    let desk = Desk::new();
    awkward_store(&desk, "s", true);
    let expected = desk.run("query s c --json");
    assert!(expected.contains("\"big\":1111111111111111111,"));
    for format in ["csv", "tsv", "json", "jsonl", "parquet"] {
        for (at, vectors) in ["", "--vectors v.npy"].into_iter().enumerate() {
            desk.run(&format!("export s c out.{format} {vectors}"));
            awkward_store(&desk, &format!("typed-{format}{at}"), false);
            for store in [format!("new-{format}{at}"), format!("typed-{format}{at}")] {
                desk.run(&format!("import {store} c out.{format} {vectors}"));
                assert_eq!(desk.run(&format!("query {store} c --json")), expected, "{store}");
            }
        }
    }
}

#[test]
fn no_cell_of_text_starts_a_formula() {
    let desk = imported("a.json", r#"[{"@t":"=A1","n":-1},{"@t":"+1"},{"@t":" -x"},{"@t":"a;=1"},{"@t":"12"}]"#, "");
    let expected = "id,\"'@t\",n\n1,\"'=A1\",-1\n2,\"'+1\",\n3,\"' -x\",\n4,\"a;=1\",\n5,12,\n";
    assert_eq!(desk.run("export s c - --format csv"), expected);
}

#[test]
fn a_matrix_has_the_matching_vectors_in_order() {
    let desk = imported("a.csv", "embedding\n[1 2]\n[3 4]\n[5 6]\n", "");
    desk.run("export s c v.npy --where id>1");
    let bytes = fs::read(desk.path("v.npy")).unwrap();
    assert!(bytes.starts_with(b"\x93NUMPY") && bytes.ends_with(&floats(&[3.0, 4.0, 5.0, 6.0])));
    assert!(String::from_utf8_lossy(&bytes).contains("(2, 2"));
}

#[test]
fn a_failed_export_keeps_the_older_file() {
    let desk = imported("a.csv", "embedding\n[1 2]\n", "");
    desk.write("v.npy", "older");
    desk.refuses("export s c missing/out.csv --vectors v.npy", &["missing/out.csv"]);
    desk.refuses("export s c out.xlsx", &["--format"]);
    assert_eq!(fs::read(desk.path("v.npy")).unwrap(), b"older");
}

#[cfg(unix)]
#[test]
fn no_export_is_more_open_than_its_store() {
    use std::fs::Permissions;
    use std::os::unix::fs::PermissionsExt;

    let desk = imported("a.csv", "embedding\n[1 2]\n", "");
    let set_mode = |path, mode| fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    for (folder, files, expected) in
        [(0o700, 0o644, 0o600), (0o755, 0o600, 0o600), (0o750, 0o644, 0o640), (0o755, 0o644, 0o644)]
    {
        set_mode(desk.path("s"), folder);
        for entry in fs::read_dir(desk.path("s")).unwrap() {
            set_mode(entry.unwrap().path(), files);
        }
        desk.write("older.parquet", "");
        set_mode(desk.path("older.parquet"), 0o666);
        let script =
            "rm -f new.*; umask 0; nearbox export s c new.csv --vectors new.npy; nearbox export s c older.parquet";
        assert!(desk.shell(script).status.success());
        for name in ["new.csv", "new.npy", "older.parquet"] {
            let mode = fs::metadata(desk.path(name)).unwrap().permissions().mode() & 0o777;
            assert_eq!(mode, expected, "{name} from a folder of {folder:o} with files of {files:o}");
        }
    }
}
