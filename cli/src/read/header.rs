//! Tells a row of names from a row of data, by comparing each of its cells with those below.

use std::ops::RangeInclusive;

use anyhow::{Result, bail};
use nearbox::dynamic::Kind;

use super::delimited::Field;
use super::read_again;
use crate::cells::notation::{self, Amount};
use crate::cells::{Cell, Decimal, Shape};

/// Whole numbers in this range are usual as the names of columns.
const YEARS: RangeInclusive<u32> = 1800..=2200;

/// What a cell looks like.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Look {
    Blank,
    Name,
    Number,
    Date,
    Flag,
    List,
    Link,
}

impl Look {
    fn of(text: &str) -> Look {
        let cell = Cell::Loose(text.to_owned());
        if cell.is_missing() {
            return Look::Blank;
        }
        let has_digit = text.contains(|c: char| c.is_ascii_digit());
        if has_digit && (notation::count(&cell).is_some() || Amount::of(&cell).is_some()) {
            return Look::Number;
        }
        if text.starts_with(['[', '{']) || (has_digit && text.split_whitespace().all(is_number)) {
            return Look::List;
        }
        match Shape::of(&cell).kind(Decimal::Point) {
            Kind::Timestamp => Look::Date,
            Kind::Bool => Look::Flag,
            _ if text.contains("://") => Look::Link,
            _ => Look::Name,
        }
    }
}

fn is_number(text: &str) -> bool {
    text.parse::<f64>().is_ok()
}

/// Whether a cell cannot be a column's name. Whole numbers and dates can.
fn is_never_a_name(text: &str) -> bool {
    let number =
        text.strip_prefix('[').map_or(text, |list| list.trim_start().split([',', ' ', ']']).next().unwrap_or(""));
    number.contains('.') && is_number(number)
}

/// Refuses a first row that is more likely data than names. Returns a note for one that only may be.
pub fn check(line: u64, header: &[Field], below: &[&[Field]]) -> Result<Option<String>> {
    let column = |at: usize| below.iter().filter_map(move |row| Some(row.get(at)?.text.trim()));
    let names: Vec<&str> = header.iter().map(|field| field.text.trim()).collect();
    let mut like_their_columns = Vec::new();
    let mut has_odd_name = false;
    let mut heads_other_values = false;
    for (at, name) in names.iter().enumerate() {
        let look = Look::of(name);
        let looks_below: Vec<Look> = column(at).map(Look::of).filter(|&look| look != Look::Blank).collect();
        match look {
            Look::Blank => {}
            Look::Name => heads_other_values |= !looks_below.is_empty() && !looks_below.contains(&Look::Name),
            _ if looks_below.iter().all(|&below| below == look) => like_their_columns.push(at),
            _ => has_odd_name = true,
        }
    }

    let is_year = |text: &str| text.parse().is_ok_and(|year| YEARS.contains(&year));
    let are_years =
        names.len() > 1 && like_their_columns.iter().all(|&at| is_year(names[at]) && !column(at).all(is_year));
    // pandas numbers the columns of a frame that has no names, and leaves the name of its index blank.
    let filled: Vec<&str> = names.iter().copied().skip_while(|name| name.is_empty()).collect();
    let are_positions = filled.iter().enumerate().all(|(at, name)| *name == at.to_string())
        && (names.len() > 1 || column(0).any(|cell| cell.contains('.')));
    let is_like_data = !like_their_columns.is_empty() && !heads_other_values;
    if names.iter().any(|name| is_never_a_name(name)) || (is_like_data && !are_years && !are_positions) {
        bail!(
            "line {line} looks like data, not column names; pass --no-header if it is data, or --header-line {line} if \
             it names the columns (a file of nothing but vectors goes with --vectors)"
        );
    }
    let may_be_data = is_like_data || (has_odd_name && !heads_other_values);
    Ok(may_be_data
        .then(|| format!("line {line} was taken as the header; if it is a row, {}", read_again("--no-header"))))
}
