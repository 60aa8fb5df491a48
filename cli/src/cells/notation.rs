//! Numbers that mean more than their digits: amounts with a unit, percentages, and dates that are counted.
//!
//! No cell shows for certain that it is one of these, so they are read only where `--type` says so.

use std::ops::RangeInclusive;

use nearbox::Timestamp;
use nearbox::dynamic::Value;

use super::Cell;
use super::number::{self, Decimal};

const MILLI_NANOS: i128 = 1_000_000;
const SECOND_NANOS: i128 = 1_000_000_000;
const DAY_MILLIS: f64 = 86_400_000.0;
/// The number that spreadsheets give to 1970-01-01.
const SERIAL_OF_1970: f64 = 25_569.0;
/// From 1900-03-01 to the end of 9999. Before that, spreadsheets disagree on whether 1900 had a leap day.
const SERIALS: RangeInclusive<f64> = 61.0..=2_958_466.0;
/// The codes and abbreviations of the most traded currencies. Any three capitals would also match `SKU 12`.
const CURRENCY_WORDS: [&str; 44] = [
    "USD", "EUR", "GBP", "JPY", "CNY", "RMB", "CHF", "CAD", "AUD", "NZD", "HKD", "SGD", "INR", "KRW", "SEK", "NOK",
    "DKK", "PLN", "CZK", "HUF", "RON", "RUB", "UAH", "TRY", "BRL", "MXN", "ARS", "ZAR", "AED", "SAR", "ILS", "THB",
    "IDR", "MYR", "TWD", "kr", "kr.", "zł", "Kč", "Ft", "Fr.", "Rs", "Rs.", "Rp",
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Notation {
    #[default]
    Plain,
    /// `$49.50`, `49,50 €` or `12%`, read as the number without its unit.
    Amount,
    /// `12%`, read as 0.12.
    Percent,
    /// Days since the end of 1899, as spreadsheets store dates.
    ExcelDate,
    UnixSeconds,
    UnixMillis,
}

impl Notation {
    /// The cell without this notation, or `None` if it is not written in it.
    pub fn rewrite(self, cell: &Cell) -> Option<Cell> {
        let nanos = match self {
            Notation::Plain => return None,
            Notation::Amount => return Amount::of(cell).map(|amount| Cell::Loose(amount.number)),
            Notation::Percent => {
                return Amount::of(cell).filter(|amount| amount.unit == "%").map(|amount| Cell::Loose(amount.number));
            }
            Notation::ExcelDate => {
                let days = count(cell)?.as_f64().filter(|days| SERIALS.contains(days))?;
                // Spreadsheets keep milliseconds, and the digits beyond them are rounding errors.
                ((days - SERIAL_OF_1970) * DAY_MILLIS).round() as i128 * MILLI_NANOS
            }
            Notation::UnixSeconds => ticks_as_nanos(&count(cell)?, SECOND_NANOS)?,
            Notation::UnixMillis => ticks_as_nanos(&count(cell)?, MILLI_NANOS)?,
        };
        Some(Cell::Typed(Timestamp::from_unix_nanos(nanos).into()))
    }
}

/// The number in a cell. A count of days or seconds has no marks between its thousands, so a comma is decimal.
pub fn count(cell: &Cell) -> Option<Value<'static>> {
    match cell {
        Cell::Typed(number @ (Value::Int(_) | Value::Float(_))) => Some(number.clone()),
        _ => {
            let text = cell.as_text()?.trim();
            number::nearest(text, if text.contains(',') { Decimal::Comma } else { Decimal::Point })
        }
    }
}

fn ticks_as_nanos(ticks: &Value<'_>, tick_nanos: i128) -> Option<i128> {
    if let Some(whole) = ticks.as_i128() {
        return Some(i128::from(i64::try_from(whole).ok()?) * tick_nanos);
    }
    // Near the present, a float of seconds resolves microseconds and no less.
    let micros = (ticks.as_f64()? * (tick_nanos / 1000) as f64).round();
    (micros.abs() < i64::MAX as f64).then(|| micros as i128 * 1000)
}

/// A hundredth of the number, by moving its decimal point: dividing 1.1 by 100 would not give 0.011.
pub fn hundredth(number: f64) -> f64 {
    format!("{number}e-2").parse().unwrap_or(number)
}

/// A number with a currency or a percent sign before or after it.
#[derive(Debug, PartialEq)]
pub struct Amount<'c> {
    pub unit: &'c str,
    /// With its sign, and its marks as they were written.
    pub number: String,
}

impl Amount<'_> {
    pub fn of(cell: &Cell) -> Option<Amount<'_>> {
        let text = cell.as_text()?.trim();
        // Accountants put a negative amount in parentheses.
        let enclosed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let negated = enclosed.or_else(|| text.strip_prefix(['-', '\u{2212}']));
        let text = negated.unwrap_or_else(|| text.strip_prefix('+').unwrap_or(text));

        let before = text[..text.find(|c: char| c.is_ascii_digit() || c == '-')?].trim_end();
        let (unit, digits) = if before.is_empty() || before == "." {
            let end = text.rfind(|c: char| c.is_ascii_digit())? + 1;
            (text[end..].trim_start(), &text[..end])
        } else {
            // In `$.99` the point belongs to the number, and in `Rs. 5` to the unit.
            let unit = if is_unit(before) { before } else { before.strip_suffix('.')? };
            (unit, text[unit.len()..].trim_start())
        };
        if !is_unit(unit) {
            return None;
        }
        // Beside a unit, a space can only group thousands.
        let number = format!("{}{}", if negated.is_some() { "-" } else { "" }, digits.replace(' ', "\u{a0}"));
        let is_number = [Decimal::Point, Decimal::Comma].iter().any(|&mark| number::nearest(&number, mark).is_some());
        is_number.then_some(Amount { unit, number })
    }
}

fn is_unit(text: &str) -> bool {
    // The country may come first, as in `US$` and `R$`.
    let mut signs = text.trim_start_matches(|c: char| c.is_ascii_uppercase()).chars();
    let is_sign = |c| matches!(c, '$' | '¢'..='¥' | '฿' | '\u{20a0}'..='\u{20c0}' | '円' | '元' | '￥');
    text == "%" || CURRENCY_WORDS.contains(&text) || (signs.next().is_some_and(is_sign) && signs.next().is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_come_off_either_end() {
        for (text, unit, number) in [
            ("$1,049.50", "$", "1,049.50"),
            ("-$5", "$", "-5"),
            ("$-5", "$", "-5"),
            ("($5.00)", "$", "-5.00"),
            ("$.99", "$", ".99"),
            ("R$ 3,5", "R$", "3,5"),
            ("1 049,50 €", "€", "1\u{a0}049,50"),
            ("Rs. 5", "Rs.", "5"),
            ("12 USD", "USD", "12"),
            ("-0.5%", "%", "-0.5"),
        ] {
            let cell = Cell::Loose(text.into());
            assert_eq!(Amount::of(&cell), Some(Amount { unit, number: number.into() }), "{text}");
        }
    }

    #[test]
    fn other_text_is_no_amount() {
        for text in ["5", "SKU 12", "$", "$5 or $6", "$5k", "--$5", "5 kg", "$1-2"] {
            assert_eq!(Amount::of(&Cell::Loose(text.into())), None, "{text}");
        }
    }
}
