//! Ordinals: the numbers that stand for values in a column. They sort as their values do, except for text.

use crate::model::{Kind, Timestamp, Value, duration_from_nanos};
use crate::narrow::bounded;

/// Is added to a signed number to make it an unsigned one.
const ZERO: u128 = 1 << 127;
/// Every NaN has the ordinal after infinity.
pub(super) const NAN: u128 = ZERO + f64::INFINITY.to_bits() as u128 + 1;

/// A dictionary takes at most this many texts and bytes. A field with more is prose or a key, and not a label.
const MOST_TEXTS: usize = 1 << 16;
const MOST_TEXT_BYTES: usize = 4 << 20;

/// Which values the ordinals of a column stand for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Domain {
    Bool,
    Signed,
    Unsigned,
    Float,
    Timestamp,
    Duration,
    Text,
}

impl Domain {
    /// `None` for a type that no column holds.
    pub fn of(kind: &Kind) -> Option<Domain> {
        Some(match kind.required() {
            Kind::Bool => Domain::Bool,
            Kind::U128 => Domain::Unsigned,
            Kind::F32 | Kind::F64 => Domain::Float,
            Kind::Timestamp => Domain::Timestamp,
            Kind::Duration => Domain::Duration,
            Kind::Text | Kind::Enum(_) => Domain::Text,
            Kind::Bytes | Kind::Any => return None,
            kind if kind.is_ordered() => Domain::Signed,
            _ => return None,
        })
    }

    /// `None` if the value is not of this domain, or is new to a full dictionary.
    pub fn ordinal(self, value: &Value<'_>, dictionary: &mut Dictionary) -> Option<u128> {
        let signed = |number: i128| number as u128 ^ ZERO;
        Some(match (self, value) {
            (Domain::Bool, &Value::Bool(flag)) => flag.into(),
            (Domain::Signed, &Value::Int(number)) => signed(number),
            (Domain::Unsigned, &Value::Int(number)) => number.try_into().ok()?,
            (Domain::Unsigned, &Value::UInt(number)) => number,
            (Domain::Float, Value::Float(number)) if number.is_nan() => NAN,
            (Domain::Float, &Value::Float(number)) => {
                // Negating, unlike flipping the bits, joins the two zeros and leaves the low bits of an `f32` clear.
                let magnitude = i128::from(number.abs().to_bits());
                signed(if number < 0.0 { -magnitude } else { magnitude })
            }
            (Domain::Timestamp, Value::Timestamp(instant)) => signed(instant.unix_nanos()),
            (Domain::Duration, Value::Duration(length)) => length.as_nanos(),
            (Domain::Text, Value::Text(text)) => dictionary.add(text)?,
            _ => return None,
        })
    }

    /// The value of an ordinal that lies between those of two values.
    #[expect(clippy::cast_possible_truncation, reason = "the ordinal of a float has 64 bits")]
    pub fn value(self, ordinal: u128, dictionary: &Dictionary) -> Value<'_> {
        let signed = (ordinal ^ ZERO) as i128;
        match self {
            Domain::Bool => Value::Bool(ordinal == 1),
            Domain::Signed => Value::Int(signed),
            Domain::Unsigned => ordinal.into(),
            Domain::Float => {
                let magnitude = f64::from_bits(signed.unsigned_abs() as u64);
                Value::Float(if signed < 0 { -magnitude } else { magnitude })
            }
            Domain::Timestamp => Timestamp::from_unix_nanos(signed).into(),
            Domain::Duration => duration_from_nanos(ordinal as i128).into(),
            Domain::Text => dictionary.texts[ordinal as usize].as_str().into(),
        }
    }
}

/// Numbers texts as it first meets them. It only grows, so all versions of a column share it.
#[derive(Default)]
pub(super) struct Dictionary {
    texts: Vec<String>,
    /// The ordinals, in the order of their texts.
    sorted: Vec<u32>,
    pub memory_bytes: usize,
}

impl Dictionary {
    fn search(&self, text: &str) -> Result<usize, usize> {
        self.sorted.binary_search_by(|&ordinal| self.texts[ordinal as usize].as_str().cmp(text))
    }

    pub fn find(&self, text: &str) -> Option<u128> {
        self.search(text).ok().map(|at| self.sorted[at].into())
    }

    fn add(&mut self, text: &str) -> Option<u128> {
        let at = match self.search(text) {
            Ok(at) => at,
            Err(_) if self.texts.len() == MOST_TEXTS || self.memory_bytes + text.len() > MOST_TEXT_BYTES => {
                return None;
            }
            Err(at) => {
                self.sorted.insert(at, bounded(self.texts.len()));
                self.texts.push(text.to_owned());
                self.memory_bytes += text.len() + size_of::<String>() + size_of::<u32>();
                at
            }
        };
        Some(self.sorted[at].into())
    }
}
