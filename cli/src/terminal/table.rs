//! Rows in aligned columns.

use std::io::{self, IsTerminal, Write};

use anyhow::Result;
use nearbox::dynamic::{EntitySchema, Kind, ObjectView};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::{brief, printable};

/// The widths are taken from this many rows, so that any number can be streamed.
const MEASURED_ROWS: usize = 1000;
/// On a terminal, longer cells are cut. Elsewhere they only stick out.
const MAX_WIDTH: usize = 60;

pub struct Heading {
    name: String,
    to_the_right: bool,
}

impl Heading {
    pub fn text(name: &str) -> Heading {
        Heading { name: name.to_owned(), to_the_right: false }
    }

    pub fn number(name: &str) -> Heading {
        Heading { name: name.to_owned(), to_the_right: true }
    }
}

/// The headings for [`cells`].
pub fn headings(schema: &EntitySchema) -> impl Iterator<Item = Heading> {
    schema.fields().map(|field| Heading { name: field.name().to_owned(), to_the_right: is_number(field.kind()) })
}

/// An object's fields, without its id.
pub fn cells(object: ObjectView<'_>) -> impl Iterator<Item = String> {
    object.schema().fields().zip(object.iter()).map(|(field, (_, value))| brief(&value, field.kind()))
}

pub fn is_number(kind: &Kind) -> bool {
    use Kind::*;
    matches!(kind.required(), I8 | I16 | I32 | I64 | I128 | U8 | U16 | U32 | U64 | U128 | F32 | F64)
}

pub fn print(
    out: &mut impl Write,
    headings: &[Heading],
    rows: impl Iterator<Item = Result<Vec<String>>>,
) -> Result<()> {
    let cuts = io::stdout().is_terminal();
    let shown = |cell: &str| if cuts { cut(printable(cell)) } else { printable(cell) };
    let mut rows = rows.map(|row| Ok(row?.iter().map(|cell| shown(cell)).collect()));
    let mut first: Vec<Vec<String>> = rows.by_ref().take(MEASURED_ROWS).collect::<Result<_>>()?;
    first.insert(0, headings.iter().map(|heading| shown(&heading.name)).collect());
    let width = |at: usize| first.iter().map(|row| row[at].width()).max().unwrap_or(0).min(MAX_WIDTH);
    let widths: Vec<usize> = (0..headings.len()).map(width).collect();
    first.insert(1, widths.iter().map(|&width| "-".repeat(width)).collect());
    for row in first.into_iter().map(Ok).chain(rows) {
        let mut line = String::new();
        for ((cell, heading), width) in row?.iter().zip(headings).zip(&widths) {
            let gap = " ".repeat(width.saturating_sub(cell.width()));
            line.extend(if heading.to_the_right { [&gap, cell, "  "] } else { [cell, &gap, "  "] });
        }
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}

fn cut(cell: String) -> String {
    if cell.width() <= MAX_WIDTH {
        return cell;
    }
    let mut used = 0;
    let fits = |c: &char| {
        used += c.width().unwrap_or(0);
        used < MAX_WIDTH
    };
    cell.chars().take_while(fits).chain(['…']).collect()
}
