//! Settles how each column writes its numbers and dates: by the user's word, its own cells, or the other columns.

use anyhow::{Result, bail};
use nearbox::dynamic::Kind;

use super::Options;
use super::survey::{Column, Survey};
use crate::cells::{DateOrder, Decimal, Shape, Spelling};
use crate::terminal::table::is_number;

/// What holds for a column whose own cells leave it open.
pub struct Habits {
    decimal: Option<Decimal>,
    date_order: Option<DateOrder>,
    given_decimal: Option<Decimal>,
    given_date_order: Option<DateOrder>,
    has_commas_between_cells: bool,
}

impl Habits {
    pub fn new(options: &Options, survey: &Survey, delimiter: Option<u8>) -> Habits {
        // A file with commas between its cells comes from where numbers have points.
        let has_commas_between_cells = delimiter == Some(b',');
        let shown = unanimous(survey, Shape::decimals).filter(|_| !has_commas_between_cells);
        Habits {
            decimal: shown.or((delimiter != Some(b';')).then_some(Decimal::Point)),
            date_order: unanimous(survey, Shape::date_orders),
            given_decimal: options.decimal,
            given_date_order: options.date_order,
            has_commas_between_cells,
        }
    }

    /// The column's spelling and type. `wanted` is the type that it must have, if that is settled.
    pub fn read(&self, column: &Column, wanted: Option<&Kind>) -> Result<(Spelling, Kind)> {
        let (shape, name) = (&column.shape, &column.name);
        let doubt = column.doubt.as_deref().unwrap_or(name);
        let decimal = self.given_decimal.or(match shape.decimals()[..] {
            [only] => Some(only),
            _ => self.decimal,
        });
        let date_order = self.given_date_order.or(match shape.date_orders()[..] {
            [only] => Some(only),
            _ => self.date_order,
        });
        let spelling = Spelling { decimal: decimal.unwrap_or_default(), date_order: date_order.unwrap_or_default() };
        // Between commas, "1,2" is as likely a list as a number, and text loses neither.
        let may_be_lists =
            self.has_commas_between_cells && self.given_decimal.is_none() && shape.decimals() == [Decimal::Comma];
        let inferred = || if may_be_lists { Kind::Text } else { shape.kind(spelling.decimal) }.optional();
        let kind = wanted.cloned().unwrap_or_else(inferred);
        if is_number(&kind) && decimal.is_none() && shape.decimals().len() > 1 {
            bail!(
                "{doubt} may have a decimal point or a decimal comma; pass --decimal point or comma, or --type {name}=text"
            );
        }
        if *kind.required() == Kind::Timestamp && date_order.is_none() && shape.date_orders().len() > 1 {
            bail!("{doubt} may have the day or the month first; pass --date-order dmy or mdy, or --type {name}=text");
        }
        Ok((spelling, kind))
    }
}

/// The one way that all columns which allow only one agree on.
fn unanimous<W: Copy + PartialEq>(survey: &Survey, ways: impl Fn(&Shape) -> Vec<W>) -> Option<W> {
    let mut settled = survey.columns.iter().map(|column| ways(&column.shape)).filter(|ways| ways.len() == 1).flatten();
    settled.next().filter(|&first| settled.all(|way| way == first))
}
