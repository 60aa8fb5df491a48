//! CSV and TSV.

use std::collections::{HashMap, HashSet};
use std::io::BufRead;

use anyhow::{Context, Result, bail, ensure};
use csv_core::ReadFieldResult;

use super::decode::{Lines, Text};
use super::dialect::Dialect;
use super::quoting::{MergedRows, Quoting};
use super::{MAX_COLUMNS, MAX_RECORD_BYTES, Records};
use crate::cells::Cell;
use crate::terminal::counted;
use crate::write::delimited::unmark;
use crate::write::free_form::without_mark;

/// One cell as it is written.
pub struct Field {
    pub text: String,
    pub quoted: bool,
}

impl Field {
    pub fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }
}

/// Splits text into rows of fields. It drives `csv_core` by the field to learn which were quoted, and to refuse
/// broken quoting, which the parser would take for one long cell.
pub struct Splitter<R> {
    source: R,
    parser: csv_core::Reader,
    dialect: Dialect,
    lines: Lines,
    /// The line on which the last row starts.
    pub line: u64,
    /// In a table of one column, `""` is how a row with an empty cell is told from a blank line.
    has_one_column: bool,
    /// How many rows of empty cells have been passed. In a table of one column, a blank line may be such a row.
    skipped: u64,
    raw: Vec<u8>,
    unescaped: Vec<u8>,
}

impl<R: BufRead> Splitter<R> {
    pub fn new(source: R, dialect: Dialect) -> Splitter<R> {
        let quoting = dialect.quoting == Quoting::Csv;
        let parser = csv_core::ReaderBuilder::new().delimiter(dialect.delimiter).quoting(quoting).build();
        Splitter {
            source,
            parser,
            dialect,
            lines: Lines::default(),
            line: 0,
            has_one_column: false,
            skipped: 0,
            raw: Vec::new(),
            unescaped: vec![0; 1024],
        }
    }

    /// The next row that is not blank.
    pub fn row(&mut self) -> Result<Option<Vec<Field>>> {
        let (mut row, mut bytes) = (Vec::new(), 0);
        loop {
            self.raw.clear();
            let line_before = self.lines.current();
            let next = self.skip_padding(row.is_empty())?;
            if row.is_empty() {
                self.line = self.lines.current();
                if next.is_none() {
                    return Ok(None);
                }
                if self.has_one_column {
                    self.skipped += self.line - line_before;
                }
            }
            let quoted = self.dialect.quoting == Quoting::Csv && next == Some(b'"');
            let (field, is_last) = self.field(quoted).with_context(|| format!("column {}", row.len() + 1))?;
            bytes += field.text.len() + size_of::<Field>();
            ensure!(bytes <= MAX_RECORD_BYTES, "the row is longer than {} MiB", MAX_RECORD_BYTES >> 20);
            row.push(field);
            if is_last {
                if !row.iter().all(Field::is_blank) || (self.has_one_column && row[0].quoted) {
                    return Ok(Some(row));
                }
                self.skipped += u64::from(row.len() > 1 || self.has_one_column);
                (row, bytes) = (Vec::new(), 0);
            }
        }
    }

    /// Moves the spaces before a field into `raw`, passes empty lines before a row, and returns the next byte.
    fn skip_padding(&mut self, starts_row: bool) -> Result<Option<u8>> {
        loop {
            match self.source.fill_buf()?.first().copied() {
                Some(b' ') if self.dialect.delimiter != b' ' => self.raw.push(b' '),
                Some(end @ (b'\r' | b'\n')) if starts_row => {
                    self.raw.clear();
                    self.lines.pass(&[end]);
                }
                next => return Ok(next),
            }
            self.source.consume(1);
            ensure!(self.raw.len() <= MAX_RECORD_BYTES, "the row is longer than {} MiB", MAX_RECORD_BYTES >> 20);
        }
    }

    fn field(&mut self, quoted: bool) -> Result<(Field, bool)> {
        let mut length = 0;
        let is_last = loop {
            let input = self.source.fill_buf()?;
            let (outcome, read, written) = self.parser.read_field(input, &mut self.unescaped[length..]);
            let ends_with_mark = read > 0 && matches!(outcome, ReadFieldResult::Field { .. });
            self.raw.extend_from_slice(&input[..read - usize::from(ends_with_mark)]);
            self.lines.pass(&input[..read]);
            self.source.consume(read);
            length += written;
            ensure!(
                length <= MAX_RECORD_BYTES,
                "the cell is longer than {} MiB; is a quote left open?",
                MAX_RECORD_BYTES >> 20
            );
            match outcome {
                ReadFieldResult::InputEmpty => {}
                ReadFieldResult::OutputFull => self.unescaped.resize(length * 2, 0),
                ReadFieldResult::Field { record_end } => break record_end,
                ReadFieldResult::End => break true,
            }
        };
        let raw = str::from_utf8(&self.raw)?;
        if quoted {
            let padded = raw.trim_start_matches(' ');
            let inner = padded[1..].trim_end_matches(' ').strip_suffix('"');
            if inner.is_some_and(|inner| inner.split("\"\"").all(|part| !part.contains('"'))) {
                let padding = padded.len() - padded.trim_end_matches(' ').len();
                let text = str::from_utf8(&self.unescaped[..length - padding])?.to_owned();
                return Ok((Field { text, quoted }, is_last));
            }
            // Text such as `"Hamlet" and other plays` was never quoted, and is kept as it stands.
            if raw.contains([char::from(self.dialect.delimiter), '\n', '\r']) || raw.matches('"').count() == 1 {
                bail!(
                    "a quote is never closed, or one inside the cell is not doubled; write \" as \"\" in a quoted cell, \
                     or pass --quoting none if all quotes are part of the text"
                );
            }
        }
        Ok((Field { text: raw.to_owned(), quoted: false }, is_last))
    }
}

/// The rows below the header.
pub struct Table {
    splitter: Splitter<Text>,
    columns: Vec<String>,
    /// How many cells a row must have: unnamed columns at the end may be left out.
    least: usize,
    /// Whether there is a space after each delimiter, which is then no part of the cell.
    padded: bool,
    /// Whether the header starts as an export's does.
    exported: bool,
    /// The first row of a table without a header, which was read to count the columns.
    first_row: Option<Vec<Field>>,
    /// The columns that an export has marked as free-form.
    free_form: HashSet<usize>,
}

impl Table {
    pub fn new(text: Text, dialect: Dialect) -> Result<Table> {
        let mut splitter = Splitter::new(text, dialect);
        let header = loop {
            let row = splitter.row().with_context(|| format!("line {}", splitter.line))?;
            let row = row.with_context(|| format!("there is no header on or after line {}", dialect.header_line))?;
            if splitter.line >= dialect.header_line {
                break row;
            }
        };
        ensure!(header.len() <= MAX_COLUMNS, "there are {} columns, and the limit is {MAX_COLUMNS}", header.len());
        splitter.has_one_column = header.len() == 1;
        splitter.skipped = 0;
        let padded = header.len() > 1 && header[1..].iter().all(|field| field.text.starts_with(' ') && !field.quoted);
        if !dialect.has_header {
            let columns = (1..=header.len()).map(|number| format!("column_{number}")).collect();
            let least = header.len();
            return Ok(Table {
                splitter,
                columns,
                least,
                padded,
                exported: false,
                first_row: Some(header),
                free_form: HashSet::new(),
            });
        }
        let exported = header[0].text == "id" && !header[0].quoted;
        let mut columns: Vec<String> = Vec::new();
        let mut positions = HashMap::new();
        for field in &header {
            let name = unmark(&field.text).filter(|_| exported && field.quoted);
            let name = name.unwrap_or(if exported && field.quoted { &field.text } else { field.text.trim() });
            if let Some(first) = positions.insert(name, columns.len()).filter(|_| !name.is_empty()) {
                let (line, first, second) = (splitter.line, first + 1, columns.len() + 1);
                bail!(
                    "line {line}: columns {first} and {second} are both named `{name}`; rename one, or pass --no-header if \
                     the line is data"
                );
            }
            columns.push(name.to_owned());
        }
        let least = columns.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        Ok(Table { splitter, columns, least, padded, exported, first_row: None, free_form: HashSet::new() })
    }

    fn cell(&self, field: Field, exported: bool) -> Cell {
        match field.text.as_str() {
            "NaN" if exported && field.quoted => Cell::Quoted(field.text),
            text if exported && field.quoted => unmark(text).map(Cell::text).unwrap_or(Cell::Loose(field.text)),
            "" => Cell::NULL,
            _ if self.padded && !field.quoted && field.is_blank() => Cell::NULL,
            text if self.padded && !field.quoted => Cell::Loose(text.trim().to_owned()),
            _ => Cell::Loose(field.text),
        }
    }
}

impl Records for Table {
    fn next(&mut self) -> Result<Option<Vec<Cell>>> {
        let row = if self.first_row.is_some() { self.first_row.take() } else { self.splitter.row()? };
        let Some(mut row) = row else { return Ok(None) };
        let found = row.len();
        let expected = self.columns.len();
        let Dialect { delimiter, is_quoting_given, .. } = self.splitter.dialect;
        if !is_quoting_given && let Some(merged) = MergedRows::find(&row, delimiter, expected) {
            return Err(merged.into());
        }
        ensure!(
            found >= self.least,
            "the row ends before column `{}`: it has {found} of the header's {expected} cells",
            self.columns[found]
        );
        ensure!(
            row.iter().skip(expected).all(Field::is_blank),
            "the row has {found} cells and the header has {expected}; put quotes around a cell that contains {:?}",
            char::from(delimiter)
        );
        row.truncate(expected);
        let exported = self.exported && !row[0].quoted;
        for (at, field) in row.iter_mut().enumerate().filter(|(_, field)| exported && field.quoted) {
            if let Some(json) = without_mark(&field.text) {
                field.text.truncate(json.len());
                self.free_form.insert(at);
            }
        }
        Ok(Some(row.into_iter().map(|field| self.cell(field, exported)).collect()))
    }

    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn line(&self) -> Option<u64> {
        Some(self.splitter.line)
    }

    fn is_free_form(&self, column: usize) -> bool {
        self.free_form.contains(&column)
    }

    fn note(&self) -> Option<String> {
        let skipped = self.splitter.skipped;
        (skipped > 0).then(|| format!("left out {} without any value", counted(skipped, "row")))
    }
}
