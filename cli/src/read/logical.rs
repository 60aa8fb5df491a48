//! The cells for the logical types that Parquet and Arrow share, so that a table imports the same from both.

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Result, anyhow, bail, ensure};
use nearbox::Timestamp;
use nearbox::dynamic::Kind;
use serde_json::value::RawValue;

use super::MAX_COLUMNS;
use crate::cells::{Cell, Spelling, convert};

pub const DAY_NANOS: i128 = 86_400_000_000_000;

pub fn instant(nanos: i128) -> Cell {
    Cell::Typed(Timestamp::from_unix_nanos(nanos).into())
}

pub fn time_of_day(nanos: i128) -> Cell {
    let stamp = Timestamp::from_unix_nanos(nanos.rem_euclid(DAY_NANOS)).to_string();
    Cell::text(stamp.trim_start_matches("1970-01-01T").trim_end_matches('Z'))
}

/// `scale` is the number of digits after the point. A negative one stands for zeros before it.
pub fn decimal(unscaled: i128, scale: i32) -> Cell {
    let places = scale.clamp(0, 100) as usize;
    let mut digits = format!("{:0>width$}", unscaled.unsigned_abs(), width = places + 1);
    if places > 0 {
        digits.insert(digits.len() - places, '.');
    } else if unscaled != 0 {
        digits += &"0".repeat(scale.clamp(-128, 0).unsigned_abs() as usize);
    }
    Cell::Number(if unscaled < 0 { format!("-{digits}") } else { digits })
}

pub fn kind_of_decimal(precision: i32, scale: i32) -> Kind {
    /// Any whole number of this many digits fits in an `i64`.
    const I64_DIGITS: i32 = 18;
    if scale > 0 {
        Kind::F64
    } else if precision.saturating_sub(scale) > I64_DIGITS {
        Kind::I128
    } else {
        Kind::I64
    }
}

pub fn uuid(bytes: &[u8; 16]) -> Cell {
    let hex = hex::encode(bytes);
    Cell::text([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-"))
}

pub fn json(text: &str) -> Result<Cell> {
    Cell::from_json(serde_json::from_str::<&RawValue>(text)?.get())
}

/// One entry of a map, from a struct of its key and its value.
pub fn entry(pair: Cell) -> Result<(String, Cell)> {
    let Cell::Map(pair) = pair else { bail!("the map is malformed") };
    let mut cells = pair.into_iter().map(|member| member.1);
    let key = convert(cells.next().unwrap_or_default(), &Kind::Text, Spelling::default())?;
    Ok((key.as_str().unwrap_or_default().to_owned(), cells.next().unwrap_or(Cell::NULL)))
}

/// The names of a file's columns, if they are few enough and all different.
pub fn column_names<'n>(names: impl ExactSizeIterator<Item = &'n str>) -> Result<Vec<String>> {
    ensure!(names.len() <= MAX_COLUMNS, "there are {} columns, and the limit is {MAX_COLUMNS}", names.len());
    let columns: Vec<String> = names.map(str::to_owned).collect();
    let mut seen = std::collections::HashSet::new();
    if let Some(name) = columns.iter().find(|&name| !seen.insert(name)) {
        bail!("two columns are named `{name}`; rename one");
    }
    Ok(columns)
}

/// The crates for both formats panic on some damaged files.
pub fn contained<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(anyhow!("the file is damaged; write it again")))
}
