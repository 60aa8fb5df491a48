//! Records that are very long or very wide.

use serde_json::{Map, Value, json};

use crate::{Desk, imported};

#[cfg(target_os = "linux")]
#[test]
fn a_list_of_thirty_million_zeros_is_refused_within_two_gigabytes() {
    let list = format!("[{}0]", "0,".repeat(30_000_000));
    let desk = Desk::new();
    for (name, option, content) in [
        ("a.jsonl", "", format!("{{\"v\": {list}}}")),
        ("a.json", "", format!("{{\"v\": {list}}}")),
        ("a.csv", "", format!("v\n\"{list}\"\n")),
        ("v.json", "--vectors", list),
    ] {
        desk.write(name, content);
        let output = desk.shell(&format!("ulimit -v 2000000; nearbox import s c {option} {name}"));
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && message.contains("more than 4194304 values"), "{name}: {message}");
    }
}

#[test]
fn four_thousand_columns_go_in_and_out() {
    let row = |id: u64| {
        let cells = (0..4000).map(|column| (format!("c{column}"), json!(id * 10_000 + column)));
        Value::Object(cells.chain([("id".to_owned(), json!(id))]).collect::<Map<_, _>>())
    };
    let rows = json!([row(1), row(2)]);
    let desk = imported("a.json", rows.to_string(), "");
    for format in ["csv", "parquet"] {
        desk.run(&format!("export s c out.{format}"));
        desk.run(&format!("import s {format} out.{format}"));
        assert_eq!(desk.lines(&format!("query s {format} --json")), rows, "{format}");
    }
}

#[test]
fn a_name_that_is_too_long_is_not_printed_whole() {
    let desk = Desk::with("a.csv", format!("n,{}\n1,2\n", "x".repeat(100_000)));
    assert!(desk.refuses("import s c a.csv", &["column 2", "255 bytes"]).len() < 200);
}

#[test]
fn many_columns_in_another_order_go_to_their_fields() {
    let table = |columns: Vec<u32>| {
        let line =
            |prefix: &str| columns.iter().map(|column| format!("{prefix}{column}")).collect::<Vec<_>>().join(",");
        format!("{}\n{}\n", line("c"), line(""))
    };
    let desk = imported("a.csv", table((0..200).collect()), "");
    desk.write("b.csv", table((0..200).rev().collect()));
    desk.run("import s c b.csv");
    let objects = desk.objects();
    for column in 0..200 {
        assert_eq!(objects[1][format!("c{column}")], column);
    }
}
