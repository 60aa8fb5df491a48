//! Finds a table's delimiter and its header, from its first rows.

use std::cmp::Reverse;

use anyhow::{Result, bail};

use super::Hints;
use super::decode::Head;
use super::delimited::{Field, Splitter};
use crate::cells::{Cell, Shape};

const SAMPLE_ROWS: usize = 60;

#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub delimiter: u8,
    /// Whether quotes enclose cells. Many TSV files have them only as part of the text.
    pub quoting: bool,
    pub header_line: u64,
}

impl Dialect {
    pub fn detect(head: &Head, is_tsv: bool, hints: &Hints, notes: &mut Vec<String>) -> Result<Dialect> {
        let usual: &[u8] = if is_tsv { b"\t,;" } else { b",;\t|" };
        let delimiters = hints.delimiter.as_ref().map_or(usual, std::slice::from_ref);
        let mut samples = Vec::new();
        for &delimiter in delimiters {
            let dialect = Dialect { delimiter, quoting: true, header_line: hints.header_line.unwrap_or(1) };
            let mut sample = Sample::take(head, dialect);
            if sample.is_broken && delimiter == b'\t' {
                sample = Sample::take(head, Dialect { quoting: false, ..dialect });
            }
            if hints.header_line.is_none() {
                sample.skip_title();
            }
            samples.push(sample);
        }
        let Some(best) = samples.into_iter().min_by_key(|sample| Reverse(sample.score())) else {
            bail!("there is no delimiter to try");
        };
        if let Some(header) = best.rows.first().filter(|_| hints.header_line.is_none()) {
            if header.fields.iter().any(|field| is_data(&field.text)) {
                bail!(
                    "line {} looks like data, not column names; add a header, or pass --header-line to say where it \
                     is (a file of nothing but vectors goes with --vectors)",
                    header.line
                );
            }
            if best.has_title {
                notes.push(format!(
                    "line {} was taken as the header, and the text above it skipped (see --header-line)",
                    header.line
                ));
            }
        }
        Ok(best.dialect)
    }
}

/// Whether a cell cannot be a column's name. Whole numbers and dates can.
fn is_data(text: &str) -> bool {
    let text = text.trim();
    let number =
        text.strip_prefix('[').map_or(text, |list| list.trim_start().split([',', ' ', ']']).next().unwrap_or(""));
    number.contains('.') && number.parse::<f64>().is_ok()
}

struct Row {
    line: u64,
    fields: Vec<Field>,
}

impl Row {
    fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !field.is_blank()).count()
    }

    fn is_all_names(&self) -> bool {
        let is_name = |text: &str| !text.starts_with('[') && Shape::of(&Cell::Loose(text.to_owned())).is_text();
        self.fields.iter().all(|field| field.is_blank() || is_name(field.text.trim()))
    }
}

/// The first rows as one dialect reads them, from the header on.
struct Sample {
    dialect: Dialect,
    rows: Vec<Row>,
    is_broken: bool,
    has_title: bool,
}

impl Sample {
    fn take(head: &Head, dialect: Dialect) -> Sample {
        let mut splitter = Splitter::new(head.text.as_bytes(), dialect);
        let (mut rows, mut is_broken) = (Vec::new(), false);
        loop {
            match splitter.row() {
                Ok(Some(fields)) if splitter.line >= dialect.header_line && rows.len() < SAMPLE_ROWS => {
                    rows.push(Row { line: splitter.line, fields });
                }
                Ok(Some(_)) => {}
                Ok(None) => break,
                // The head may end in the middle of a cell.
                Err(_) => {
                    is_broken = head.is_whole || matches!(splitter.row(), Ok(Some(_)));
                    break;
                }
            }
        }
        Sample { dialect, rows, is_broken, has_title: false }
    }

    /// Drops the narrow rows that stand above a row of names.
    fn skip_title(&mut self) {
        let mut widths: Vec<usize> = self.rows.iter().map(Row::filled).collect();
        widths.sort_unstable();
        let Some(&usual) = widths.get(widths.len() * 3 / 4) else { return };
        // A pandas header has no name above the index.
        let is_narrow = |row: &Row| row.filled() + usize::from(row.fields[0].is_blank()) < usual;
        let at = self.rows.iter().take_while(|row| is_narrow(row)).count();
        let (above, [header, below @ ..]) = self.rows.split_at(at) else { return };
        let Some(last) = above.last() else { return };
        let stands_apart = above.iter().all(|row| row.filled() == 1) || header.line > last.line + 1;
        let heads_data = below.first().is_some_and(|row| !row.is_all_names());
        // Among three or more names, some may be years or dates.
        if (header.is_all_names() && heads_data) || (stands_apart && (header.is_all_names() || header.filled() > 2)) {
            (self.dialect.header_line, self.has_title) = (header.line, true);
            self.rows.drain(..at);
        }
    }

    /// The best dialect splits the header, and gives the most rows as many cells. A tie goes to the usual one.
    fn score(&self) -> (bool, usize) {
        let width = self.rows.first().map_or(0, |header| header.fields.len());
        let fitting = self.rows.iter().filter(|row| row.fields.len() == width).count();
        let skipped = usize::from(self.has_title);
        if width > 1 { (true, 2 * fitting - skipped) } else { (false, 0) }
    }
}
