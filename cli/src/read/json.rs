//! JSON and JSON Lines: a list of objects, or one object after another.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::value::RawValue;

use super::decode::{Lines, Text};
use super::json_table::{Orient, Table};
use super::{MAX_COLUMNS, MAX_RECORD_BYTES, Records};
use crate::cells::free_form::MAX_DEPTH;
use crate::cells::{Cell, Shape, items, members};
use crate::format::Format;
use crate::write::free_form::MARK;

pub type Members = Vec<(String, Cell)>;

/// Cuts the text into objects, so that only one at a time is in memory and each has its line.
pub struct Objects {
    text: Text,
    lines: Lines,
    line: Option<u64>,
    in_list: bool,
    /// Whether the lists inside the outermost are rows. In JSON Lines the outermost are.
    has_lists_as_rows: bool,
    format: Format,
    /// The first object, which has been read ahead to see whether it is a whole table.
    table: Option<Table>,
    columns: Vec<String>,
    positions: HashMap<String, usize>,
    /// The keys that an export has marked as free-form.
    free_form: HashSet<String>,
}

impl Objects {
    pub fn new(text: Text, format: Format, orient: Option<Orient>) -> Result<Objects> {
        let mut objects = Objects {
            text,
            lines: Lines::default(),
            line: None,
            in_list: false,
            has_lists_as_rows: orient == Some(Orient::Values),
            format,
            table: None,
            columns: Vec::new(),
            positions: HashMap::new(),
            free_form: HashSet::new(),
        };
        let is_one_object = matches!(orient, Some(Orient::Columns | Orient::Index));
        if (format == Format::Json || is_one_object) && objects.peek()? == Some(b'{') {
            let first = objects.object().with_context(|| format!("row 1 (line {})", objects.line.unwrap_or(1)))?;
            if objects.peek()?.is_none() {
                objects.line = None;
                objects.table = Some(Table::new(first, orient)?);
                return Ok(objects);
            }
            objects.table = Some(Table::single(first));
        }
        ensure!(!is_one_object, "this --orient is for a file that is one JSON object; leave it out");
        Ok(objects)
    }

    /// The next byte that is not white space.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.text.fill_buf()?.first().copied() {
                Some(space) if space.is_ascii_whitespace() => self.lines.pass(&[space]),
                next => return Ok(next),
            }
            self.text.consume(1);
        }
    }

    fn next_object(&mut self) -> Result<Option<Members>> {
        loop {
            let next = self.peek()?;
            self.line = Some(self.lines.current());
            match next {
                Some(b'{') => return self.object().map(Some),
                Some(b'[') if self.has_lists_as_rows && (self.in_list || self.format == Format::Jsonl) => {
                    return self.object().map(Some);
                }
                Some(b'[') if !self.in_list => self.in_list = true,
                Some(b']') if self.in_list => self.in_list = false,
                Some(b',') => {}
                None if self.in_list => bail!("the list is never closed; the file may have been cut short"),
                None => return Ok(None),
                Some(other) if other == b'[' || (self.in_list && self.format == Format::Jsonl) => bail!(
                    "each record must be a JSON object, and this is a list; pass --orient values if each row is a list \
                     of cells (a file of nothing but vectors goes with --vectors)"
                ),
                Some(other) => bail!(
                    "each record must be a JSON object, and this starts with '{}'; remove what is not a record (a file \
                     of nothing but vectors goes with --vectors)",
                    other.escape_ascii()
                ),
            }
            self.text.consume(1);
        }
    }

    /// Reads an object, or a list as an object whose keys are `column_1`, `column_2` and so on.
    fn object(&mut self) -> Result<Members> {
        let first_line = self.lines.current();
        self.line = Some(first_line);
        let (mut json, mut extent) = (Vec::new(), Extent::default());
        loop {
            let bytes = self.text.fill_buf()?;
            let end = bytes.iter().position(|&byte| extent.ends_with(byte));
            let taken = end.map_or(bytes.len(), |end| end + 1);
            json.extend_from_slice(&bytes[..taken]);
            self.lines.pass(&bytes[..taken]);
            self.text.consume(taken);
            ensure!(
                extent.deepest <= MAX_DEPTH + 1,
                "lists and objects nest more than {MAX_DEPTH} deep, or a bracket is not closed; close it, or write the \
                 inner ones as a string"
            );
            ensure!(
                json.len() <= MAX_RECORD_BYTES,
                "one object is longer than {} MiB; write a list of records, as pandas does with orient=\"records\"",
                MAX_RECORD_BYTES >> 20
            );
            if end.is_some() || taken == 0 {
                break;
            }
        }
        let json = without_python_floats(String::from_utf8(json)?, &extent.words);
        if self.columns.is_empty() && json.contains(MARK) {
            self.free_form = marked_keys(&json);
        }
        let parsed = if json.starts_with('[') { items(&json).map(numbered) } else { members(&json) };
        parsed.map_err(|failure| match failure.downcast_ref::<serde_json::Error>().filter(|cause| !cause.is_data()) {
            Some(syntax) => {
                let (message, line) = (syntax.to_string(), first_line + syntax.line().saturating_sub(1) as u64);
                let cause = message.split(" at line ").next().unwrap_or_default();
                anyhow!("invalid JSON on line {line}, column {}: {cause}", syntax.column())
            }
            None => failure,
        })
    }
}

/// The keys of an object whose values have the mark after them.
fn marked_keys(json: &str) -> HashSet<String> {
    let members: HashMap<String, &RawValue> = serde_json::from_str(json).unwrap_or_default();
    // Each value is a slice of `json`.
    let end = |value: &RawValue| value.get().as_ptr().addr() - json.as_ptr().addr() + value.get().len();
    members.into_iter().filter(|(_, value)| json[end(value)..].starts_with(MARK)).map(|(key, _)| key).collect()
}

fn numbered(cells: Vec<Cell>) -> Members {
    (1..).map(|number| format!("column_{number}")).zip(cells).collect()
}

/// Follows strings and brackets to find where an object ends.
#[derive(Default)]
struct Extent {
    length: usize,
    depth: usize,
    deepest: usize,
    in_string: bool,
    escaped: bool,
    /// Where a bare `NaN` or `Infinity` may start.
    words: Vec<usize>,
}

impl Extent {
    #[inline]
    fn ends_with(&mut self, byte: u8) -> bool {
        self.length += 1;
        match byte {
            _ if self.escaped => self.escaped = false,
            b'"' => self.in_string = !self.in_string,
            // No string has a line break. Ending here lets the parser report it.
            b'\n' if self.in_string => return true,
            _ if self.in_string => self.escaped = byte == b'\\',
            b'{' | b'[' => (self.depth, self.deepest) = (self.depth + 1, self.deepest.max(self.depth + 1)),
            b'}' | b']' => self.depth -= 1,
            b'N' | b'I' => self.words.push(self.length - 1),
            _ => {}
        }
        self.depth == 0
    }
}

/// Python writes `NaN` for a missing value, and `Infinity`. Neither is JSON.
fn without_python_floats(json: String, words: &[usize]) -> String {
    if words.is_empty() {
        return json;
    }
    let (mut valid, mut done) = (String::new(), 0);
    for &at in words {
        let start = at - usize::from(json[..at].ends_with('-'));
        let known = [("NaN", "null"), ("Infinity", "\"Infinity\""), ("-Infinity", "\"-Infinity\"")];
        if let Some((word, instead)) = known.iter().find(|(word, _)| start >= done && json[start..].starts_with(word)) {
            valid.extend([&json[done..start], instead]);
            done = start + word.len();
        }
    }
    valid + &json[done..]
}

impl Records for Objects {
    fn next(&mut self) -> Result<Option<Vec<Cell>>> {
        let members = match self.table.as_mut().and_then(|table| table.records.next()) {
            Some(members) => Some(members?),
            None => self.next_object()?,
        };
        let Some(members) = members else { return Ok(None) };
        let mut row = vec![Cell::Absent; self.columns.len()];
        for (key, cell) in members {
            if let Some(&at) = self.positions.get(&key) {
                row[at] = cell;
                continue;
            }
            ensure!(row.len() < MAX_COLUMNS, "the records have more than {MAX_COLUMNS} different keys");
            self.positions.insert(key.clone(), row.len());
            self.columns.push(key);
            row.push(cell);
        }
        Ok(Some(row))
    }

    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn line(&self) -> Option<u64> {
        self.line
    }

    fn declared(&self, column: usize) -> Option<Shape> {
        self.table.as_ref()?.declared.get(&self.columns[column]).map(Shape::declared)
    }

    fn is_free_form(&self, column: usize) -> bool {
        self.free_form.contains(&self.columns[column])
    }

    fn note(&self) -> Option<String> {
        self.table.as_ref()?.note.clone()
    }
}
