//! Finds a table's delimiter and its header, from its first rows.

use std::cmp::Reverse;

use anyhow::{Result, bail};

use super::decode::Head;
use super::delimited::{Field, Splitter};
use super::{Hints, Quoting, header, read_again};
use crate::cells::{Cell, Shape};

const SAMPLE_ROWS: usize = 60;

#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub delimiter: u8,
    pub quoting: Quoting,
    /// Whether the user chose the quoting, so that no cell puts it in doubt.
    pub is_quoting_given: bool,
    /// The line on which the table starts.
    pub header_line: u64,
    pub has_header: bool,
}

impl Dialect {
    pub fn detect(head: &Head, is_tsv: bool, hints: &Hints, notes: &mut Vec<String>) -> Result<Dialect> {
        let usual: &[u8] = if is_tsv { b"\t,;" } else { b",;\t|" };
        let delimiters = hints.delimiter.as_ref().map_or(usual, std::slice::from_ref);
        let seeks_header = hints.header_line.is_none() && !hints.no_header;
        let mut samples = Vec::new();
        for &delimiter in delimiters {
            let dialect = Dialect {
                delimiter,
                quoting: hints.quoting.unwrap_or(Quoting::Csv),
                is_quoting_given: hints.quoting.is_some(),
                header_line: hints.header_line.unwrap_or(1),
                has_header: !hints.no_header,
            };
            let mut sample = Sample::take(head, dialect);
            if sample.is_broken && delimiter == b'\t' && hints.quoting.is_none() {
                sample = Sample::take(head, Dialect { quoting: Quoting::None, ..dialect });
            }
            if seeks_header {
                sample.skip_title();
            }
            // Without a tab, such a file has one column, and its commas are text.
            if is_tsv && hints.delimiter.is_none() && delimiter != b'\t' && sample.title == Title::Doubtful {
                continue;
            }
            samples.push(sample);
        }
        let Some(best) = samples.into_iter().min_by_key(|sample| Reverse(sample.score())) else {
            bail!("there is no delimiter to try");
        };
        if let Some((header, below)) = best.rows.split_first().filter(|_| seeks_header) {
            let below: Vec<&[Field]> = below.iter().map(|row| &row.fields[..]).collect();
            notes.extend(header::check(header.line, &header.fields, &below)?);
            if best.title == Title::Doubtful {
                bail!(
                    "the first line may be a title or the name of the only column; pass --header-line {} if it is a \
                     title, or else --header-line 1, with a --delimiter that the text does not contain",
                    header.line
                );
            }
            if best.title == Title::Skipped {
                notes.push(format!(
                    "line {} was taken as the header, and the text above it skipped (see --header-line)",
                    header.line
                ));
            }
        }
        if hints.delimiter.is_none() && best.has_spaces_between_cells() {
            let advice = read_again("--delimiter ' '");
            notes.push(format!("the file was read as one column; if spaces separate its cells, {advice}"));
        }
        Ok(best.dialect)
    }
}

struct Row {
    line: u64,
    fields: Vec<Field>,
}

impl Row {
    fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !field.is_blank()).count()
    }

    /// How many cells at the start may be blank because pandas writes no names above the levels of an index.
    fn index_levels(&self) -> usize {
        let blanks = self.fields.iter().take_while(|field| field.is_blank()).count();
        if blanks + self.filled() == self.fields.len() { blanks } else { blanks.min(1) }
    }

    fn is_all_names(&self) -> bool {
        self.fields.iter().all(may_be_name)
    }

    /// Whether a space follows each delimiter, as it does in a sentence.
    fn is_prose(&self) -> bool {
        self.fields.len() > 1 && self.fields[1..].iter().all(|field| field.text.starts_with(' '))
    }
}

fn may_be_name(field: &Field) -> bool {
    let text = field.text.trim();
    text.is_empty() || (!text.starts_with('[') && Shape::of(&Cell::Loose(text.to_owned())).is_text())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Title {
    None,
    Skipped,
    /// What was skipped may as well be the start of a table of one column.
    Doubtful,
}

/// The first rows as one dialect reads them, from the header on.
struct Sample {
    dialect: Dialect,
    rows: Vec<Row>,
    is_broken: bool,
    title: Title,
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
        Sample { dialect, rows, is_broken, title: Title::None }
    }

    /// Drops the narrow rows that stand above a row of names.
    fn skip_title(&mut self) {
        let mut widths: Vec<usize> = self.rows.iter().map(Row::filled).collect();
        widths.sort_unstable();
        let Some(&usual) = widths.get(widths.len() * 3 / 4) else { return };
        let is_narrow = |row: &Row| row.filled() + row.index_levels() < usual;
        let at = self.sentences().unwrap_or_else(|| self.rows.iter().take_while(|row| is_narrow(row)).count());
        let (above, [header, below @ ..]) = self.rows.split_at(at) else { return };
        let Some(last) = above.last() else { return };
        let stands_apart = above.iter().all(|row| row.filled() == 1) || header.line > last.line + 1;
        let heads_data = below.first().is_some_and(|row| !row.is_all_names());
        // Among three or more names, some may be years or dates.
        let has_names = header.is_all_names() || (header.filled() > 2 && may_be_name(&header.fields[0]));
        if (header.is_all_names() && heads_data) || (stands_apart && has_names) {
            let is_one_column = above.iter().all(|row| row.fields.len() == 1) && header.line == at as u64 + 1;
            let is_word = above[0].fields[0].text.trim().chars().all(|c| c.is_alphanumeric() || c == '_');
            let signs = [is_word, header.is_prose(), !heads_data].into_iter().filter(|&sign| sign).count();
            self.title = if is_one_column && signs > 1 { Title::Doubtful } else { Title::Skipped };
            self.dialect.header_line = header.line;
            self.rows.drain(..at);
        }
    }

    /// How many rows are a title or a comment whose commas make it as wide as the table below.
    fn sentences(&self) -> Option<usize> {
        let at = self.rows.iter().take_while(|row| row.is_prose() || row.filled() == 1).count();
        let ([.., last], [header, first, ..]) = self.rows.split_at(at) else { return None };
        let stands_apart = header.line > last.line + 1 || last.fields[0].text.starts_with('#');
        let is_table = header.is_all_names() && !first.is_all_names() && first.line == header.line + 1;
        (stands_apart && is_table).then_some(at)
    }

    /// Whether every line is one cell of equally many words, with a number in the same place below the first.
    fn has_spaces_between_cells(&self) -> bool {
        let lines: Vec<Vec<&str>> = self.rows.iter().map(|row| row.fields[0].text.split(' ').collect()).collect();
        let [first, below @ ..] = &lines[..] else { return false };
        let is_numbers = |at: usize| below.iter().all(|words| words[at].parse::<f64>().is_ok());
        self.rows.iter().all(|row| row.fields.len() == 1)
            && first.len() > 1
            && !below.is_empty()
            && below.iter().all(|words| words.len() == first.len())
            && (0..first.len()).any(is_numbers)
    }

    /// The best dialect splits the header, and gives the most rows as many cells. A tie goes to the usual one.
    fn score(&self) -> (bool, usize) {
        let width = self.rows.first().map_or(0, |header| header.fields.len());
        let fitting = self.rows.iter().filter(|row| row.fields.len() == width).count();
        let skipped = usize::from(self.title != Title::None);
        if width > 1 { (true, 2 * fitting - skipped) } else { (false, 0) }
    }
}
