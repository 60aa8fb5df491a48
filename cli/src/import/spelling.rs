//! Settles how each column writes its numbers and dates: by the user's word, its own cells, or the other columns.

use anyhow::{Result, bail};
use nearbox::dynamic::Kind;

use super::advice::type_option;
use super::column::Column;
use crate::cells::{DateOrder, Decimal, Shape, Spelling};
use crate::terminal::table::is_number;

/// A decimal mark and an order of day and month, as far as they are known.
#[derive(Clone, Copy, Default)]
pub struct Marks {
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
}

pub struct Habits {
    given: Marks,
    /// What holds for a column whose own cells leave it open.
    usual: Marks,
    has_commas_between_cells: bool,
}

impl Habits {
    pub fn new(given: Marks, columns: &[Column], delimiter: Option<u8>) -> Habits {
        // A file with commas between its cells comes from where numbers have points.
        let has_commas_between_cells = delimiter == Some(b',');
        let shown = unanimous(columns, Shape::decimals).filter(|_| !has_commas_between_cells);
        let usual = Marks {
            decimal: shown.or((delimiter != Some(b';')).then_some(Decimal::Point)),
            date_order: unanimous(columns, Shape::date_orders),
        };
        Habits { given, usual, has_commas_between_cells }
    }

    /// For cells that have no file around them to show its habits.
    pub fn unknown(given: Marks) -> Habits {
        Habits { given, usual: Marks::default(), has_commas_between_cells: false }
    }

    /// The mark of a column whose cells allow both.
    pub fn decimal(&self) -> Option<Decimal> {
        self.given.decimal.or(self.usual.decimal)
    }

    /// The column's spelling and type. Options call it `name`, and `wanted` is its type, if that is settled.
    pub fn read(&self, column: &Column, name: &str, wanted: Option<&Kind>) -> Result<(Spelling, Kind)> {
        let shape = &column.shape;
        let doubt = column.doubt.as_deref().unwrap_or(name);
        let decimal = self.given.decimal.or(match shape.decimals()[..] {
            [only] => Some(only),
            _ => self.usual.decimal,
        });
        let date_order = self.given.date_order.or(match shape.date_orders()[..] {
            [only] => Some(only),
            _ => self.usual.date_order,
        });
        let spelling = Spelling { decimal: decimal.unwrap_or_default(), date_order: date_order.unwrap_or_default() };
        // Between commas, "1,2" is as likely a list as a number, and text loses neither.
        let may_be_lists =
            self.has_commas_between_cells && self.given.decimal.is_none() && shape.decimals() == [Decimal::Comma];
        let inferred = || if may_be_lists { Kind::Text } else { shape.kind(spelling.decimal) }.optional();
        let kind = wanted.cloned().unwrap_or_else(inferred);
        if is_number(&kind) && decimal.is_none() && shape.decimals().len() > 1 {
            bail!(
                "{doubt} may have a decimal point or a decimal comma; pass --decimal point or comma, or {}",
                type_option(name, "text")
            );
        }
        if *kind.required() == Kind::Timestamp && date_order.is_none() && shape.date_orders().len() > 1 {
            bail!(
                "{doubt} may have the day or the month first; pass --date-order dmy or mdy, or {}",
                type_option(name, "text")
            );
        }
        Ok((spelling, kind))
    }
}

/// The one way that all columns which allow only one agree on.
fn unanimous<W: Copy + PartialEq>(columns: &[Column], ways: impl Fn(&Shape) -> Vec<W>) -> Option<W> {
    let mut settled = columns.iter().map(|column| ways(&column.shape)).filter(|ways| ways.len() == 1).flatten();
    settled.next().filter(|&first| settled.all(|way| way == first))
}
