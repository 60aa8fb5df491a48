//! Whether the quotes in a table enclose cells, or are only text.
//!
//! Many programs write TSV without any quoting. Two stray quotes in such a file look like one cell that swallows the
//! rows between them.

use std::fmt;
use std::io::BufRead;

use anyhow::Result;
use encoding_rs::Encoding;

use super::delimited::{Field, Table};
use super::dialect::Dialect;
use super::{Input, Records, decode};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Quoting {
    /// Quotes enclose cells, which may then hold delimiters and line breaks.
    Csv,
    /// Quotes are text like any other, and every line is a row.
    None,
}

/// A row of several lines, each of which would also be a whole row.
#[derive(Debug)]
pub struct MergedRows {
    lines: usize,
    /// Whether the opening and the closing quote would each be a cell by itself, as in a list of words.
    quotes_stand_alone: bool,
}

impl MergedRows {
    pub fn find(row: &[Field], delimiter: u8, width: usize) -> Option<MergedRows> {
        let spanning = &row.iter().find(|field| field.quoted && field.text.contains(['\n', '\r']))?.text;
        let bounds = [char::from(delimiter), '\n', '\r'];
        let quotes_stand_alone = spanning.starts_with(bounds) && spanning.ends_with(bounds);
        // Commas and line breaks are usual in quoted prose, and a doubled quote shows that the writer does quote.
        let may_be_unquoted = delimiter == b'\t' && width > 1 && !spanning.contains('"');
        if !quotes_stand_alone && !may_be_unquoted {
            return None;
        }
        let written = |field: &Field| if field.quoted { format!("\"{}\"", field.text) } else { field.text.clone() };
        let text = row.iter().map(written).collect::<Vec<_>>().join(&bounds[0].to_string());
        let is_number = |text: &str| text.trim().parse::<f64>().is_ok();
        let mut lines = 0;
        for line in text.split(['\n', '\r']).filter(|line| !line.is_empty()) {
            let has_numbers_in_place = row
                .iter()
                .zip(line.split(bounds[0]))
                .all(|(field, cell)| quotes_stand_alone || !is_number(&field.text) || is_number(cell));
            if line.split(bounds[0]).count() != width || !has_numbers_in_place {
                return None;
            }
            lines += 1;
        }
        Some(MergedRows { lines, quotes_stand_alone })
    }
}

impl fmt::Display for MergedRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "a cell in quotes spans {} lines that could each be a row; pass --quoting none if the quotes are part of \
             the text, or --quoting csv if it is one cell",
            self.lines
        )
    }
}

impl std::error::Error for MergedRows {}

/// Whether a TSV file makes a whole table only if its quotes are text. It takes a pass, since one quote anywhere decides.
pub fn is_unquoted(input: &Input, encoding: &'static Encoding, dialect: Dialect) -> Result<bool> {
    if !has_quote(input)? {
        return Ok(false);
    }
    let read = |quoting| -> Result<()> {
        let mut table = Table::new(decode::text(input.open()?, encoding), Dialect { quoting, ..dialect })?;
        while table.next()?.is_some() {}
        Ok(())
    };
    let Err(failure) = read(Quoting::Csv) else { return Ok(false) };
    let is_undecided = failure.downcast_ref::<MergedRows>().is_some_and(|merged| !merged.quotes_stand_alone);
    Ok(!is_undecided && read(Quoting::None).is_ok())
}

fn has_quote(input: &Input) -> Result<bool> {
    let mut file = std::io::BufReader::new(input.open()?);
    loop {
        let bytes = file.fill_buf()?;
        let length = bytes.len();
        if length == 0 || bytes.contains(&b'"') {
            return Ok(length > 0);
        }
        file.consume(length);
    }
}
