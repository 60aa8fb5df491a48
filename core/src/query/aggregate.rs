//! Minimum, maximum, sum, mean and distinct values of a field over a query's results. Null and NaN are left out, and so
//! are the lists and maps among free-form values.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::bind::{single_place, sort_key};
use super::condition::Place;
use super::order::Sort;
use super::{Matches, Spec};
use crate::error::{Result, error};
use crate::model::filter::Path;
use crate::model::{Kind, Value};
use crate::state::State;

fn each_value(state: &State, spec: &Spec, place: &Place<'_>, visit: &mut dyn FnMut(u64, Value<'_>)) -> Result<()> {
    Matches::new(state, spec)?.visit(|row| {
        let value = place.value(&row);
        if value.compare(&value).is_some() {
            visit(row.id, value);
        }
        Ok(())
    })
}

/// The value that compares as `wanted` with all others, and its type.
pub(crate) fn extreme<'s>(
    state: &'s State,
    spec: &Spec,
    by: &Sort,
    wanted: Ordering,
) -> Result<(Option<Value<'s>>, &'s Kind)> {
    let by = sort_key(state.schema.live(spec.entity)?, by)?;
    let mut best = None;
    let mut key = Vec::new();
    let mut best_key = Vec::new();
    each_value(state, spec, &by.place, &mut |id, value| {
        key.clear();
        by.push(&mut key, &value);
        if best.is_none() || key.cmp(&best_key) == wanted {
            best = Some(id);
            std::mem::swap(&mut key, &mut best_key);
        }
    })?;
    let row = best.map_or(Ok(None), |id| state.row(spec.entity, id))?;
    Ok((row.map(|row| by.place.value(&row)), by.place.kind))
}

/// The values in order, and their type.
pub(crate) fn distinct<'s>(state: &'s State, spec: &Spec, by: &Sort) -> Result<(Vec<Value<'s>>, &'s Kind)> {
    let by = sort_key(state.schema.live(spec.entity)?, by)?;
    let mut values = BTreeMap::new();
    let mut key = Vec::new();
    each_value(state, spec, &by.place, &mut |_, value| {
        key.clear();
        by.push(&mut key, &value);
        if !values.contains_key(&key) {
            values.insert(key.clone(), value.into_owned());
        }
    })?;
    Ok((values.into_values().collect(), by.place.kind))
}

/// An exact sum of integers, or a compensated one of floats.
#[derive(Default)]
pub(crate) struct Total {
    count: u64,
    is_float: bool,
    /// The integer sum is `carries` times 2^128 plus `low`.
    low: u128,
    carries: i64,
    float: f64,
    lost: f64,
}

pub(crate) fn total(state: &State, spec: &Spec, path: &Path) -> Result<Total> {
    let place = single_place(state.schema.live(spec.entity)?, path)?;
    if !place.kind.required().is_number() && *place.kind != Kind::Any {
        return Err(path.error(&format!("`{path}` is {}, not a number", place.kind)));
    }
    let mut total = Total { is_float: place.kind.required().is_float(), ..Total::default() };
    each_value(state, spec, &place, &mut |_, value| total.add(&value))?;
    Ok(total)
}

impl Total {
    fn add(&mut self, value: &Value<'_>) {
        // A free-form value need not be a number.
        let Some(number) = value.as_f64() else { return };
        self.count += 1;
        let (bits, negative) = match *value {
            Value::Int(number) => (number as u128, number < 0),
            Value::UInt(number) => (number, false),
            _ => {
                self.is_float = true;
                let (large, small) =
                    if self.float.abs() >= number.abs() { (self.float, number) } else { (number, self.float) };
                self.float = large + small;
                self.lost += (large - self.float) + small;
                return;
            }
        };
        let (low, carried) = self.low.overflowing_add(bits);
        self.low = low;
        self.carries = self.carries + i64::from(carried) - i64::from(negative);
    }

    pub fn sum(&self) -> Result<Value<'static>> {
        match self.carries {
            _ if self.is_float => {
                let floats = if self.float.is_finite() { self.float + self.lost } else { self.float };
                Ok(Value::Float(floats + self.integers_as_float()))
            }
            0 => Ok(self.low.into()),
            -1 if (self.low as i128) < 0 => Ok(Value::Int(self.low as i128)),
            _ => Err(error!(Limit, "the sum does not fit in 128 bits")),
        }
    }

    fn integers_as_float(&self) -> f64 {
        match self.carries {
            -1 if self.low.cast_signed() < 0 => self.low.cast_signed() as f64,
            carries => carries as f64 * u128::MAX as f64 + self.low as f64,
        }
    }

    pub fn mean(&self) -> Option<f64> {
        let beyond = || self.integers_as_float();
        (self.count > 0)
            .then(|| self.sum().ok().and_then(|sum| sum.as_f64()).unwrap_or_else(beyond) / self.count as f64)
    }
}
