//! Numbers as people write them.

use std::borrow::Cow;

use nearbox::dynamic::Value;

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    #[default]
    Point,
    /// 1.234,5
    Comma,
}

/// Any 17 digits name one `f64`, and no program prints more of one by accident.
const FLOAT_DIGITS: usize = 17;
/// Integers up to this size are exact as floats.
pub const EXACT_IN_FLOAT: u128 = 1 << 53;
/// From here on an `f64` cannot tell hundredths apart, so 17 digits may be an amount or an id that it would change.
const COARSE: f64 = (1u64 << 46) as f64;

/// The number, unless storing the text as one would lose something: a leading zero, a plus sign, or digits.
pub fn lossless(text: &str, decimal: Decimal) -> Option<Value<'static>> {
    let plain = plain(text, decimal)?;
    let digits = plain.trim_start_matches(['+', '-']);
    if matches!(digits.as_bytes(), [b'0', b'0'..=b'9', ..]) {
        return None;
    }
    match value(&plain)? {
        Value::Float(number) => holds(number, digits).then_some(Value::Float(number)),
        _ if plain.starts_with('+') => None,
        integer => Some(integer),
    }
}

/// The nearest number, for a field that is known to be numeric.
pub fn nearest(text: &str, decimal: Decimal) -> Option<Value<'static>> {
    value(&plain(text, decimal)?)
}

/// Whether the text is a number with more digits than the nearest `f64` has.
pub fn is_rounded(text: &str) -> bool {
    let Some(plain) = plain(text, Decimal::Point) else { return false };
    let digits = plain.trim_start_matches(['+', '-']);
    matches!(value(&plain), Some(Value::Float(number)) if number.is_finite() && !holds(number, digits))
}

/// The number for a field of integers, unless it has a fraction or is a float too large to have kept its last digits.
pub fn unrounded(text: &str, decimal: Decimal) -> Option<Value<'static>> {
    let plain = plain(text, decimal)?;
    let is_zeros = |fraction: &str| !fraction.is_empty() && fraction.bytes().all(|byte| byte == b'0');
    let whole = plain.split_once('.').filter(|(whole, fraction)| !whole.is_empty() && is_zeros(fraction));
    value(whole.map_or(&plain, |parts| parts.0)).filter(|number| match number {
        Value::Float(float) => float.fract() == 0.0 && float.abs() < EXACT_IN_FLOAT as f64 && !is_rounded(&plain),
        _ => true,
    })
}

/// The words that JSON writers use for the floats that JSON lacks.
pub fn non_finite(text: &str) -> Option<f64> {
    matches!(text, "NaN" | "Infinity" | "-Infinity").then(|| text.parse().ok())?
}

fn value(plain: &str) -> Option<Value<'static>> {
    let integer = plain.parse::<i128>().map(Value::from).or_else(|_| plain.parse::<u128>().map(Value::from));
    integer.ok().or_else(|| {
        let number: f64 = plain.parse().ok()?;
        (number.is_finite() || !plain.contains(|c: char| c.is_ascii_digit())).then_some(Value::Float(number))
    })
}

/// Whether `number` has every digit of its unsigned spelling.
fn holds(number: f64, spelling: &str) -> bool {
    if !number.is_finite() {
        return !number.is_nan();
    }
    fn significant(spelling: &str) -> impl Iterator<Item = u8> {
        let mantissa = spelling.split(['e', 'E']).next().unwrap_or_default();
        mantissa.trim_matches(['0', '.']).bytes().filter(u8::is_ascii_digit)
    }
    let rounds_back = |count: usize| significant(&format!("{:.*e}", count - 1, number.abs())).eq(significant(spelling));
    match significant(spelling).count() {
        0 => true,
        count @ 1..=FLOAT_DIGITS if number.abs() >= COARSE && !spelling.contains(['e', 'E']) => {
            let is_shortest = significant(&format!("{:e}", number.abs())).eq(significant(spelling));
            spelling.contains('.') && (is_shortest || rounds_back(count))
        }
        1..=FLOAT_DIGITS => number != 0.0 && spelling.contains(['.', 'e', 'E']),
        count => count < 100 && rounds_back(count),
    }
}

/// The spelling that Rust parses: no marks between the thousands, and a decimal point.
fn plain(text: &str, decimal: Decimal) -> Option<Cow<'_, str>> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let unsigned = text.strip_prefix(['-', '+', '\u{2212}']).unwrap_or(text);
    if !unsigned.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
        return ["inf", "Inf", "Infinity", "NaN"].contains(&unsigned).then_some(text.into());
    }
    // Plain spaces are left out: they also group telephone and account numbers.
    let is_grouping = |c: char| c == other || matches!(c, '\u{a0}' | '\u{202f}' | '\u{2019}');
    if text.is_ascii() && !text.contains(',') && (decimal == Decimal::Point || !text.contains('.')) {
        return Some(text.into());
    }
    let (whole, fraction) = unsigned.split_once(mark).map_or((unsigned, None), |(whole, rest)| (whole, Some(rest)));
    let groups: Vec<&str> = whole.split(|c| is_grouping(c) || (c == ' ' && fraction.is_some())).collect();
    let is_group = |group: &&str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit());
    let leads = |group: &str| (1..=3).contains(&group.len()) && !group.starts_with('0');
    if groups.len() > 1 && !(leads(groups[0]) && groups[1..].iter().all(is_group)) {
        return None;
    }
    let sign = text[..text.len() - unsigned.len()].replace('\u{2212}', "-");
    Some(format!("{sign}{}{}{}", groups.concat(), fraction.map_or("", |_| "."), fraction.unwrap_or("")).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_in_both_styles() {
        for (text, decimal, expected) in [
            ("-12", Decimal::Point, Value::Int(-12)),
            ("1,234,567", Decimal::Point, Value::Int(1_234_567)),
            ("1,234.5", Decimal::Point, Value::Float(1234.5)),
            ("1.234,5", Decimal::Comma, Value::Float(1234.5)),
            ("\u{2212}1\u{a0}234,5", Decimal::Comma, Value::Float(-1234.5)),
            ("1,5E-3", Decimal::Comma, Value::Float(0.0015)),
            ("1.000000000000000056e-01", Decimal::Point, Value::Float(0.1)),
            ("-inf", Decimal::Point, Value::Float(f64::NEG_INFINITY)),
        ] {
            assert_eq!(lossless(text, decimal), Some(expected), "{text}");
        }
    }

    #[test]
    fn what_a_number_would_not_keep_is_no_number() {
        let long = format!("1{}", "0".repeat(45));
        for text in ["007", "+4930123", "1e999", "1e-999", "3.14159265358979323846", "1,23", "030 123", ".", &long] {
            assert_eq!(lossless(text, Decimal::Point), None, "{text}");
        }
    }
}
