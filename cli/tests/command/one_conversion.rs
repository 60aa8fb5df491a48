//! A value means the same as a file's cell, a filter's parameter or literal, and an exported cell.

use std::time::Duration;

use base64::Engine;
use fastrand::Rng;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, Value};
use nearbox::{Store, Timestamp};

use crate::{Desk, imported};

const SEEDS: u64 = 4;
const ROWS: usize = 3;

/// A value, and two spellings of it that are made without the command's own code.
struct Sample {
    value: Value<'static>,
    cell: String,
    literal: String,
}

fn sample(kind: &Kind, rng: &mut Rng) -> Sample {
    let bare = |value: Value<'static>, text: String| Sample { value, cell: text.clone(), literal: text };
    let quoted = |value: Value<'static>, cell: String| Sample {
        value,
        literal: format!("'{}'", cell.replace('\'', "''")),
        cell,
    };
    match kind {
        Kind::Bool => {
            let flag = rng.bool();
            bare(flag.into(), flag.to_string())
        }
        Kind::I8 | Kind::I64 | Kind::U64 | Kind::I128 => {
            let number: i128 = match kind {
                Kind::I8 => rng.i8(..).into(),
                Kind::I64 => rng.i64(..).into(),
                Kind::U64 => rng.u64(..).into(),
                _ => rng.i128(..),
            };
            bare(number.into(), number.to_string())
        }
        Kind::F32 => {
            let number = (rng.f32() - 0.5) * 10_f32.powi(rng.i32(-30..30));
            bare(number.into(), format!("{number:?}"))
        }
        Kind::F64 => {
            let number = (rng.f64() - 0.5) * 10_f64.powi(rng.i32(-200..200));
            bare(number.into(), format!("{number:?}"))
        }
        Kind::Timestamp => {
            let day = rng.i128(1..=31);
            let hour = rng.i128(0..24);
            let nanos = rng.i128(0..1_000_000_000);
            let offset = rng.i128(-12..=12);
            let seconds = (day - 1) * 86_400 + (hour - offset) * 3600;
            let text = format!("1970-01-{day:02}T{hour:02}:00:00.{nanos:09}{offset:+03}:00");
            quoted(Timestamp::from_unix_nanos(seconds * 1_000_000_000 + nanos).into(), text)
        }
        Kind::Duration => {
            let length = Duration::new(rng.u64(..100_000), rng.u32(..1_000_000_000));
            bare(length.into(), format!("{}.{:09}", length.as_secs(), length.subsec_nanos()))
        }
        Kind::Bytes => {
            let bytes: Vec<u8> = (0..rng.usize(1..5)).map(|_| rng.u8(..)).collect();
            let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
            let cell = format!("base64:{}", base64::engine::general_purpose::STANDARD.encode(&bytes));
            Sample { value: bytes.into(), cell, literal: format!("x'{hex}'") }
        }
        Kind::Enum(variants) => {
            let variant = variants[rng.usize(..variants.len())].clone();
            quoted(variant.clone().into(), variant)
        }
        _ => {
            let texts =
                ["007", "1e3", "NA", "NaN", "null", "true", "2024-01-02", "it's", " a ", "=1", "[1]", "a=b", "ß\"\n"];
            let text = texts[rng.usize(..texts.len())];
            quoted(text.into(), text.to_owned())
        }
    }
}

fn kinds() -> Vec<Kind> {
    let variants = ["None", "web", "7"].map(str::to_owned);
    let numbers = [Kind::I8, Kind::I64, Kind::U64, Kind::I128, Kind::F32, Kind::F64];
    let others = [Kind::Bool, Kind::Timestamp, Kind::Duration, Kind::Bytes, Kind::Text, Kind::Enum(variants.into())];
    numbers.into_iter().chain(others).collect()
}

/// Makes a store whose fields `f0`, `f1` and so on have these types.
fn declare(desk: &Desk, store: &str, kinds: &[Kind], is_indexed: bool) {
    let mut schema = EntitySchema::new("c");
    for (at, kind) in kinds.iter().enumerate() {
        let name = format!("f{at}");
        schema = schema.with_field(FieldSchema::new(&name, kind.clone().optional()));
        if is_indexed {
            schema = schema.with_index(&[&name]);
        }
    }
    Store::builder().declare(schema).open(desk.path(store)).unwrap().close().unwrap();
}

#[track_caller]
fn assert_holds(desk: &Desk, store: &str, rows: &[Vec<Sample>]) {
    let objects: Vec<Object> = Store::builder().open(desk.path(store)).unwrap().dynamic("c").unwrap().all().unwrap();
    assert_eq!(objects.len(), rows.len());
    for (object, row) in objects.iter().zip(rows) {
        for (at, sample) in row.iter().enumerate() {
            assert_eq!(object.get(&format!("f{at}")), Some(&sample.value), "{store}: {}", sample.cell);
        }
    }
}

#[test]
fn a_cell_reads_back_equal_is_found_by_its_value_and_survives_an_export() {
    let kinds = kinds();
    for seed in 0..SEEDS {
        let mut rng = Rng::with_seed(seed);
        let rows: Vec<Vec<Sample>> =
            (0..ROWS).map(|_| kinds.iter().map(|kind| sample(kind, &mut rng)).collect()).collect();
        let mut table = (0..kinds.len()).map(|at| format!("f{at}")).collect::<Vec<_>>().join(",");
        for row in &rows {
            let cells: Vec<String> =
                row.iter().map(|sample| format!("\"{}\"", sample.cell.replace('"', "\"\""))).collect();
            table += &format!("\n{}", cells.join(","));
        }
        let desk = Desk::with("a.csv", table);
        declare(&desk, "s", &kinds, seed % 2 == 0);
        desk.run("import s c a.csv");
        assert_holds(&desk, "s", &rows);

        for (at, sample) in rows[0].iter().enumerate() {
            let equal = format!("{}\n", rows.iter().filter(|row| row[at].value == sample.value).count());
            let Sample { cell, literal, .. } = sample;
            for filter in [format!("«f{at} = {literal}»"), format!("«f{at} = ?» --param «f{at}={cell}»")] {
                assert_eq!(desk.run(&format!("query s c --count --where {filter}")), equal, "seed {seed}: {filter}");
            }
        }
        for format in ["csv", "jsonl", "parquet"] {
            desk.run(&format!("export s c out.{format}"));
            declare(&desk, format, &kinds, false);
            desk.run(&format!("import {format} c out.{format}"));
            assert_holds(&desk, format, &rows);
        }
    }
}

#[test]
fn every_command_with_a_filter_takes_parameters() {
    let records = r#"[{"day": "2024-03-25", "tags": ["007"], "at": {"x": 1.5}, "embedding": [1, 0]},
                      {"day": "2024-03-26", "tags": ["7"], "at": {"x": 2.5}, "embedding": [0, 1]}]"#;
    let desk = imported("a.json", records, "");
    let filter =
        "--where «day = ? AND tags CONTAINS ? AND at.x < ?» --param day=25.3.2024 --param tags=007 --param at.x=2";
    assert_eq!(desk.lines(&format!("search s c --vector [0,1] --json {filter}"))[0][0]["id"], 1);
    assert_eq!(desk.lines(&format!("export s c - {filter}")).as_array().unwrap().len(), 1);
    desk.refuses("delete s c --where day=? --param day=01/02/2024", &["day or the month first"]);
    desk.refuses("delete s c --where day=? --param 2024-03-25", &["FIELD=VALUE"]);
    desk.run(&format!("delete s c {filter}"));
    assert_eq!(desk.column("id"), serde_json::json!([2]));
}

#[test]
fn a_new_object_gets_the_defaults_and_needs_its_required_key() {
    let schema = EntitySchema::new("c")
        .with_field(FieldSchema::new("sku", Kind::Text))
        .with_field(FieldSchema::new("name", Kind::Text))
        .with_field(FieldSchema::new("stock", Kind::I64).with_default(5))
        .with_unique(&["sku"]);
    let desk = Desk::with("a.csv", "sku\na\n");
    Store::builder().declare(schema).open(desk.path("s")).unwrap().close().unwrap();
    desk.run("import s c a.csv --key sku");
    desk.write("b.csv", "name\nboot\n");
    desk.refuses("import s c b.csv", &["row 1", "`sku` is unique"]);
    assert_eq!(desk.objects(), serde_json::json!([{"id": 1, "sku": "a", "name": "", "stock": 5}]));
}
