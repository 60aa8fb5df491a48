//! An instant in time, and its RFC 3339 spelling.

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::error::{Error, error};
use crate::narrow::bounded;

const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;
/// The calendar repeats every 400 years, which have this many days.
const CYCLE_DAYS: i128 = 146_097;

/// An instant, as nanoseconds since 1970-01-01T00:00:00Z.
///
/// It prints in RFC 3339, in UTC. It parses from `2026-12-20`, optionally followed by `T` or a space, a time
/// (`14:30`, `14:30:05.25`) and an offset (`Z`, `+01:00`). Without an offset the time is UTC.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i128);

impl Timestamp {
    /// The instant this many nanoseconds after the start of 1970.
    pub const fn from_unix_nanos(nanos: i128) -> Timestamp {
        Timestamp(nanos)
    }

    /// Nanoseconds since the start of 1970.
    pub const fn unix_nanos(self) -> i128 {
        self.0
    }

    /// The present instant.
    pub fn now() -> Timestamp {
        SystemTime::now().into()
    }

    /// The same instant as a [`SystemTime`], if this platform can represent it.
    pub fn to_system_time(self) -> Option<SystemTime> {
        let distance = duration_from_nanos(self.0.checked_abs()?)?;
        if self.0 < 0 { UNIX_EPOCH.checked_sub(distance) } else { UNIX_EPOCH.checked_add(distance) }
    }
}

#[expect(clippy::cast_possible_truncation, reason = "the remainder is below a billion")]
pub(crate) fn duration_from_nanos(nanos: i128) -> Option<Duration> {
    Some(Duration::new(u64::try_from(nanos.div_euclid(SECOND)).ok()?, nanos.rem_euclid(SECOND) as u32))
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Timestamp {
        Timestamp(match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos() as i128,
            Err(before) => -(before.duration().as_nanos() as i128),
        })
    }
}

fn month_lengths(year: i128) -> [i128; 12] {
    let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    [31, 28 + i128::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
}

/// Days from the start of 1970 to the start of `year`.
fn year_start(year: i128) -> i128 {
    let leap_years_before =
        |year: i128| (year - 1).div_euclid(4) - (year - 1).div_euclid(100) + (year - 1).div_euclid(400);
    365 * (year - 1970) + leap_years_before(year) - leap_years_before(1970)
}

impl fmt::Display for Timestamp {
    #[expect(clippy::cast_possible_truncation, reason = "the remainder is less than a day")]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let days = self.0.div_euclid(DAY);
        let nanos = self.0.rem_euclid(DAY) as u64;
        // The estimate is at most one year off.
        let mut year = 1971 + (days * 400).div_euclid(CYCLE_DAYS);
        while year_start(year) > days {
            year -= 1;
        }
        let mut month = 0;
        let mut day = days - year_start(year);
        while day >= month_lengths(year)[month] {
            day -= month_lengths(year)[month];
            month += 1;
        }
        let seconds = nanos / 1_000_000_000;
        let fraction = nanos % 1_000_000_000;
        if (0..=9999).contains(&year) { write!(f, "{year:04}") } else { write!(f, "{year:+07}") }?;
        write!(f, "-{:02}-{:02}T", month + 1, day + 1)?;
        write!(f, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
        if fraction > 0 {
            f.write_str(format!(".{fraction:09}").trim_end_matches('0'))?;
        }
        f.write_str("Z")
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Timestamp, Error> {
        Spelling(text.trim()).instant().ok_or_else(|| {
            error!(InvalidValue, "{text:.60?} is not a timestamp; write it as 2026-12-20 or 2026-12-20T14:30:00Z")
        })
    }
}

/// What is left of a timestamp's text.
struct Spelling<'a>(&'a str);

impl Spelling<'_> {
    fn instant(&mut self) -> Option<Timestamp> {
        let year = match self.sign() {
            Some(sign) => sign * self.digits(4, 12)?.0,
            None => self.digits(4, 4)?.0,
        };
        let month = self.after("-")?.pair(12)?.checked_sub(1).and_then(|month| usize::try_from(month).ok())?;
        let lengths = month_lengths(year);
        let day = self.after("-")?.pair(lengths[month]).filter(|&day| day > 0)?;
        let mut nanos = (year_start(year) + lengths[..month].iter().sum::<i128>() + day - 1) * DAY;
        if self.after("Tt ").is_some() {
            nanos += (self.pair(23)? * 60 + self.after(":")?.pair(59)?) * 60 * SECOND;
            if self.after(":").is_some() {
                nanos += self.pair(59)? * SECOND;
                if self.after(".").is_some() {
                    let (fraction, places) = self.digits(1, 9)?;
                    nanos += fraction * 10_i128.pow(9 - bounded(places));
                }
            }
            if let Some(sign) = self.sign() {
                let hours = self.pair(23)?;
                let minutes = if self.after(":").is_none() && self.0.is_empty() { 0 } else { self.pair(59)? };
                nanos -= sign * (hours * 60 + minutes) * 60 * SECOND;
            } else {
                self.after("Zz");
            }
        }
        self.0.is_empty().then_some(Timestamp(nanos))
    }

    fn after(&mut self, any_of: &str) -> Option<&mut Self> {
        self.0 = self.0.strip_prefix(|c| any_of.contains(c))?;
        Some(self)
    }

    fn sign(&mut self) -> Option<i128> {
        if self.after("-").is_some() { Some(-1) } else { self.after("+").map(|_| 1) }
    }

    fn digits(&mut self, fewest: usize, most: usize) -> Option<(i128, usize)> {
        let count = self.0.bytes().take(most).take_while(u8::is_ascii_digit).count();
        let (digits, rest) = self.0.split_at(count);
        self.0 = rest;
        (count >= fewest).then(|| (digits.bytes().fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0')), count))
    }

    fn pair(&mut self, highest: i128) -> Option<i128> {
        self.digits(2, 2).map(|(number, _)| number).filter(|&number| number <= highest)
    }
}
