//! Dates as people write them.

use nearbox::Timestamp;

/// How to read a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    /// The day comes first.
    #[default]
    Dmy,
    /// The month comes first.
    Mdy,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// No spelling of an instant is longer, so longer text need not be looked at.
const LONGEST: usize = 60;

/// The instant that `text` spells, with a year of four digits. Without an offset it is in UTC.
pub fn instant(text: &str, order: DateOrder) -> Option<Timestamp> {
    if !(8..=LONGEST).contains(&text.len()) || !text.is_ascii() {
        return None;
    }
    text.parse().ok().or_else(|| {
        let (first, rest) = word(text);
        let (second, after) = word(rest.trim_start_matches([' ', '/', '-', '.']));
        let (third, clock) = word(after.trim_start_matches([' ', '/', '-', '.', ',']));
        let mark = rest.chars().next()?;
        let (year, month, day) = match (month_named(first), month_named(second)) {
            (Some(month), _) => (third, month, second),
            (_, Some(month)) if first.len() == 4 => (first, month, third),
            (_, Some(month)) => (third, month, first),
            _ if mark == ' ' || !after.starts_with(mark) => return None,
            _ if first.len() == 4 => (first, second.parse().ok()?, third),
            _ if mark == '.' || order == DateOrder::Dmy => (third, second.parse().ok()?, first),
            _ => (third, first.parse().ok()?, second),
        };
        format!("{year}-{month:02}-{day:0>2}{}", time_of_day(clock)?).parse().ok()
    })
}

/// Splits off the leading digits, or else letters.
fn word(text: &str) -> (&str, &str) {
    let digits = text.starts_with(|c: char| c.is_ascii_digit());
    let belongs = |c: char| if digits { c.is_ascii_digit() } else { c.is_ascii_alphabetic() };
    text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len()))
}

fn month_named(word: &str) -> Option<usize> {
    let begins = |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    MONTHS.iter().position(begins).filter(|_| word.len() >= 3).map(|at| at + 1)
}

/// What follows the date, as RFC 3339 has it.
fn time_of_day(text: &str) -> Option<String> {
    if text.is_empty() {
        return Some(String::new());
    }
    let text = text.trim_start_matches([' ', ',', 'T']).to_ascii_uppercase().replace(' ', "");
    let (hour, rest) = text.trim_end_matches("UTC").trim_end_matches("GMT").split_once(':')?;
    let hour: u8 = hour.parse().ok()?;
    let hour = match (rest.contains("AM"), rest.contains("PM")) {
        (false, false) => hour,
        (_, afternoon) => (1..=12).contains(&hour).then_some(hour % 12 + 12 * u8::from(afternoon))?,
    };
    Some(format!("T{hour:02}:{}", rest.replace("AM", "").replace("PM", "")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_instant_agree() {
        let expected = "2024-03-05T14:07:00Z".parse().ok();
        for text in [
            "2024-03-05 14:07",
            "2024/3/5 14:07:00 UTC",
            "2024-03-05 15:07:00 +0100",
            "5.3.2024 14:07",
            "3/5/2024 2:07 PM",
            "05-Mar-2024 14:07",
            "March 5, 2024, 2:07pm",
        ] {
            assert_eq!(instant(text, DateOrder::Mdy), expected, "{text}");
        }
    }

    #[test]
    fn other_text_is_no_instant() {
        for text in ["2024-02-30", "05/03/24", "10 11 2024", "1.2-2024", "2024-03-05 and on", "192.168.1.1", "May 2024"]
        {
            assert_eq!(instant(text, DateOrder::Dmy), None, "{text}");
        }
    }
}
