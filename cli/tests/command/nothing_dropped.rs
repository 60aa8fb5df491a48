//! Random tables, written in every layout, arrive with each row and each cell.

use fastrand::Rng;
use serde_json::{Map, Value, json};

use crate::Desk;

const SEEDS: u64 = 12;
const WORDS: [&str; 14] =
    ["boot", "a b", "Café", "x,y", "x;y", "\"", "5\" disk", "two\nlines", "a\tb", "NA", "007", "#1", "=1+1", "[draft"];

struct Table {
    names: Vec<String>,
    rows: Vec<Vec<Value>>,
}

impl Table {
    /// The first column tells the rows apart, and is named `id` in half of the tables.
    fn random(rng: &mut Rng) -> Table {
        let count = rng.usize(2..8);
        let first_id = rng.i64(-1..3);
        let mut ids: Vec<i64> = (first_id..).take(count).collect();
        if rng.bool() {
            rng.shuffle(&mut ids);
        }
        let mut table = Table {
            names: vec![if rng.bool() { "id" } else { "key" }.to_owned()],
            rows: ids.into_iter().map(|id| vec![json!(id)]).collect(),
        };
        for column in 0..rng.usize(1..5) {
            let kind = rng.u8(..4);
            table.names.push(format!("field_{column}"));
            for (at, row) in table.rows.iter_mut().enumerate() {
                row.push(match kind {
                    _ if at > 0 && rng.u8(..5) == 0 => Value::Null,
                    0 => json!(rng.i64(..) >> rng.u8(..64)),
                    1 => json!(f64::from(rng.i16(..)) / 4.0),
                    2 => json!(rng.bool()),
                    _ if at == 0 => json!("text"),
                    _ => json!(rng.choice(WORDS)),
                });
            }
        }
        table
    }

    fn records(&self) -> Vec<Value> {
        self.rows.iter().map(|row| self.names.iter().cloned().zip(row.clone()).collect()).collect()
    }

    /// As RFC 4180 says.
    fn delimited(&self, delimiter: &str) -> String {
        let cell = |value: &Value| match value {
            Value::Null => String::new(),
            Value::String(text) if text.contains([',', ';', '\t', '"', '\n']) => {
                format!("\"{}\"", text.replace('"', "\"\""))
            }
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        let lines = self.rows.iter().map(|row| row.iter().map(cell).collect::<Vec<_>>().join(delimiter) + "\r\n");
        self.names.join(delimiter) + "\r\n" + &lines.collect::<String>()
    }

    fn by_columns(&self, column: impl Fn(Vec<Value>) -> Value) -> String {
        let cells = |at: usize| self.rows.iter().map(|row| row[at].clone()).collect();
        let columns: Map<_, _> =
            self.names.iter().enumerate().map(|(at, name)| (name.clone(), column(cells(at)))).collect();
        json!(columns).to_string()
    }

    /// Each file's name, its content, and the answer to the question that it raises.
    fn files(&self) -> Vec<(&'static str, String, &'static str)> {
        let labelled = |cells: Vec<Value>| (0..).map(|label: u8| label.to_string()).zip(cells).collect();
        vec![
            ("commas.csv", self.delimited(","), ""),
            ("semicolons.csv", self.delimited(";"), "--decimal point"),
            ("tabs.tsv", self.delimited("\t"), "--quoting csv"),
            ("lines.jsonl", self.records().iter().map(|record| format!("{record}\n")).collect(), ""),
            ("list.json", json!({"data": self.records()}).to_string(), ""),
            ("split.json", json!({"columns": self.names, "data": self.rows}).to_string(), ""),
            ("frame.json", self.by_columns(labelled), ""),
            ("lists.json", self.by_columns(Value::Array), "--orient columns"),
        ]
    }
}

/// The object as the row that it came from. Its id is a cell only if the file's ids were taken over.
fn as_record(mut object: Map<String, Value>) -> Value {
    if let Some(id) = object.remove("source_id") {
        object.insert("id".to_owned(), id);
    } else if object.contains_key("key") {
        object.remove("id");
    }
    Value::Object(object)
}

#[test]
fn every_row_and_cell_arrives() {
    for seed in 0..SEEDS {
        let table = Table::random(&mut Rng::with_seed(seed));
        let mut expected = table.records();
        expected.sort_by_key(Value::to_string);
        for (name, content, answer) in table.files() {
            let desk = Desk::with(name, &content);
            let output = desk.command(&format!("import s c {name}")).output().unwrap();
            if !output.status.success() {
                let question = String::from_utf8_lossy(&output.stderr);
                assert!(!answer.is_empty() && question.contains(answer), "seed {seed}: {question}{content}");
                desk.run(&format!("import s c {name} {answer}"));
            }
            let objects: Vec<Map<String, Value>> = serde_json::from_value(desk.objects()).unwrap();
            let mut found: Vec<Value> = objects.into_iter().map(as_record).collect();
            found.sort_by_key(Value::to_string);
            assert_eq!(found, expected, "seed {seed}: {content}");
        }
    }
}

#[test]
fn ids_from_zero_lose_no_row_in_any_order_of_files() {
    for (first, second) in [("0,a\n1,b\n", "2,c\n"), ("1,b\n2,c\n", "0,a\n"), ("2,c\n", "1,b\n0,a\n")] {
        for options in ["", "--key id"] {
            let desk = crate::imported("a.csv", format!("id,text\n{first}"), options);
            desk.write("b.csv", format!("id,text\n{second}"));
            desk.run(&format!("import s c b.csv {options}"));
            let objects = desk.lines("query s c --json --order text");
            let texts: Vec<&Value> = objects.as_array().unwrap().iter().map(|object| &object["text"]).collect();
            assert_eq!(texts, ["a", "b", "c"], "{first}{second}{options}");
        }
    }
}

#[test]
fn what_an_import_leaves_out_or_changes_is_told() {
    for (first, second, options, note) in [
        ("a,b\n1,2\n", "a,b\n,\n3,4\n", "", "left out 1 row without any value"),
        ("a,b\n1,2\n", "a,b\n3,4\n3,5\n", "--key a", "1 row repeated the key"),
        ("id,a\n1,x\n", "id,a\n5,x\n", "--key a", "the `id` of 1 row was not used"),
        ("a\n1.5\n", "a\n3.14159265358979323846\n", "", "was rounded"),
        ("a\n1.5\n", "a\n9007199254740993\n", "", "9007199254740993"),
    ] {
        let desk = crate::imported("a.csv", first, "");
        desk.write("b.csv", second);
        let output = desk.command(&format!("import s c b.csv {options}")).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(message.contains(note), "{second}: {message}");
    }
}
