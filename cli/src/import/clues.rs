//! Signs that a column holds amounts or counted dates. They lead to a note, and never change how a cell is read.

use std::ops::RangeInclusive;

use nearbox::dynamic::Kind;

use crate::cells::notation::{self, Amount};
use crate::cells::{Cell, Decimal, Shape, unrounded};

/// The numbers that are dates from about 1927 to 2064 in a spreadsheet, and from 1980 to 2096 in Unix time.
const COUNTED_DATES: [Counting; 3] = [
    Counting { range: 10_000.0..=60_000.0, meaning: "a spreadsheet's date", type_name: "excel-date" },
    Counting { range: 3.2e8..=4e9, meaning: "a time in seconds since 1970", type_name: "unix-seconds" },
    Counting { range: 3.2e11..=4e12, meaning: "a time in milliseconds since 1970", type_name: "unix-millis" },
];
/// 2010 to 2035 in a spreadsheet and in milliseconds: narrow enough to mention in a column whose name does not help.
const RECENT_DATES: [RangeInclusive<f64>; 2] = [40_179.0..=49_674.0, 1.262e12..=2.083e12];
const DATE_WORDS: [&str; 16] = [
    "date", "day", "time", "stamp", "datum", "fecha", "created", "updated", "modified", "birth", "born", "due", "when",
    "start", "_at", "_on",
];
const QUANTITY_WORDS: [&str; 12] =
    ["id", "zip", "code", "count", "number", "price", "cost", "amount", "total", "salary", "size", "population"];

struct Counting {
    range: RangeInclusive<f64>,
    meaning: &'static str,
    type_name: &'static str,
}

/// A way to read a whole column that `--type` would choose.
pub struct Suggestion {
    /// The first cell that shows it, and what that seems to be.
    pub finding: String,
    pub type_name: &'static str,
}

#[derive(Default)]
pub struct Clues {
    is_named_as_date: bool,
    is_named_as_quantity: bool,
    /// Whether some value is neither a number, with or without a unit, nor a date. That ends the search.
    has_other_values: bool,
    has_dates: bool,
    first_amount: Option<String>,
    unit: String,
    /// The first amount in another unit than the one before.
    pub other_unit: Option<String>,
    /// Whether some number or amount may not be whole.
    pub has_fractions: bool,
    /// The amounts without their units.
    pub amounts: Shape,
    first_number: Option<String>,
    /// The least and the greatest of the numbers without a unit.
    numbers: Option<RangeInclusive<f64>>,
}

impl Clues {
    pub fn new(column: &str) -> Clues {
        let name = column.to_lowercase();
        let is_quantity = |word: &str| QUANTITY_WORDS.contains(&word);
        Clues {
            is_named_as_date: DATE_WORDS.iter().any(|word| name.contains(word)),
            is_named_as_quantity: name.split(|c: char| !c.is_alphabetic()).any(is_quantity),
            ..Clues::default()
        }
    }

    pub fn observe(&mut self, cell: &Cell, describe: impl Fn() -> String) {
        if self.has_other_values || cell.is_missing() {
            return;
        }
        if let Some(number) = notation::count(cell).and_then(|number| number.as_f64()) {
            self.first_number.get_or_insert_with(describe);
            self.has_fractions |= number.fract() != 0.0;
            let range = self.numbers.take().unwrap_or(number..=number);
            self.numbers = Some(range.start().min(number)..=range.end().max(number));
        } else if let Some(amount) = Amount::of(cell) {
            self.has_fractions |= unrounded(&amount.number, Decimal::Point).is_none();
            self.amounts.observe(&Cell::Loose(amount.number.clone()));
            if self.first_amount.is_none() {
                self.first_amount = Some(describe());
                self.unit = amount.unit.to_owned();
            } else if amount.unit != self.unit {
                self.other_unit.get_or_insert_with(describe);
            }
        } else if cell.as_text().is_none() {
            self.has_other_values = true;
        } else {
            match Shape::of(cell).kind(Decimal::Point) {
                Kind::Timestamp => self.has_dates = true,
                // Grouped by thousands, as no date is.
                Kind::I64 | Kind::F64 => self.is_named_as_quantity = true,
                _ => self.has_other_values = true,
            }
        }
    }

    /// Whether the column is one of amounts that no single number type can hold, because their units differ.
    pub fn has_several_units(&self) -> bool {
        self.other_unit.is_some() && !self.has_other_values
    }

    /// `wants_times` says that the column is known to be for a field of timestamps.
    pub fn suggestion(&self, wants_times: bool) -> Option<Suggestion> {
        if self.has_other_values {
            return None;
        }
        if let Some(cell) = &self.first_amount {
            let (meaning, type_name) =
                if self.unit == "%" { ("a percentage", "percent") } else { ("an amount of money", "float") };
            let finding = format!("{cell} looks like {meaning}");
            return (!self.has_dates && self.other_unit.is_none()).then_some(Suggestion { finding, type_name });
        }
        let numbers = self.numbers.as_ref()?;
        let are_within = |range: &RangeInclusive<f64>| range.contains(numbers.start()) && range.contains(numbers.end());
        let counting = COUNTED_DATES.iter().find(|counting| are_within(&counting.range))?;
        let is_likely = wants_times
            || self.has_dates
            || (!self.is_named_as_quantity && (self.is_named_as_date || RECENT_DATES.iter().any(are_within)));
        let finding = format!("{} may be {}", self.first_number.as_ref()?, counting.meaning);
        is_likely.then_some(Suggestion { finding, type_name: counting.type_name })
    }
}
