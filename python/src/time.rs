//! Instants and lengths of time, both ways. `nearbox/_time.py` has the values that `datetime` alone cannot hold.

use std::time::Duration;

use nearbox::Timestamp;
use nearbox::dynamic::Value;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDate, PyDateTime, PyDelta, PyString, PyTzInfo};

use crate::error::InvalidValueError;

const NANOS_PER_MICRO: i128 = 1000;
const NANOS_PER_SECOND: i128 = 1_000_000_000;
const SECONDS_PER_DAY: i128 = 86_400;
const MICROS_PER_DAY: i128 = SECONDS_PER_DAY * 1_000_000;
/// The days of `timedelta.max`.
const MOST_DAYS: i128 = 999_999_999;

/// The start of 1970, in each of Python's forms.
struct Epoch {
    aware: Py<PyDateTime>,
    naive: Py<PyDateTime>,
    date: Py<PyDate>,
}

fn epoch(py: Python<'_>) -> PyResult<&Epoch> {
    static EPOCH: PyOnceLock<Epoch> = PyOnceLock::new();
    EPOCH.get_or_try_init(py, || {
        let midnight = |zone| PyDateTime::new(py, 1970, 1, 1, 0, 0, 0, 0, zone).map(Bound::unbind);
        let utc = PyTzInfo::utc(py)?;
        Ok(Epoch { aware: midnight(Some(&*utc))?, naive: midnight(None)?, date: PyDate::new(py, 1970, 1, 1)?.unbind() })
    })
}

/// Reads a `date` or a `datetime`, or one of a subclass, such as pandas has.
pub fn instant_from(source: &Bound<'_, PyAny>) -> PyResult<Value<'static>> {
    let py = source.py();
    // A subclass may subtract in its own way, or overflow in doing so.
    let subtract = intern!(py, "__sub__");
    if !source.is_instance_of::<PyDateTime>() {
        let since = py.get_type::<PyDate>().call_method1(subtract, (source, &epoch(py)?.date))?;
        return Ok(Timestamp::from_unix_nanos(nanoseconds(&since)?).into());
    }
    let mut beyond_micros = 0;
    if !source.is_exact_instance_of::<PyDateTime>() {
        // pandas's NaT is the one time that differs from itself.
        if source.ne(source)? {
            return Ok(Value::Null);
        }
        if !(1..=9999).contains(&source.getattr(intern!(py, "year"))?.extract::<i64>()?) {
            return Err(InvalidValueError::new_err(format!("{source} is outside the years 1 to 9999")));
        }
        beyond_micros = optional_part(source, intern!(py, "nanosecond"))?;
    }
    let is_naive = source.call_method0(intern!(py, "utcoffset"))?.is_none();
    let start = if is_naive { &epoch(py)?.naive } else { &epoch(py)?.aware };
    let since = py.get_type::<PyDateTime>().call_method1(subtract, (source, start))?;
    Ok(Timestamp::from_unix_nanos(nanoseconds(&since)? + beyond_micros).into())
}

/// Reads a `timedelta`, or one of a subclass.
pub fn duration_from(source: &Bound<'_, PyAny>) -> PyResult<Value<'static>> {
    let mut nanos = nanoseconds(source)?;
    if !source.is_exact_instance_of::<PyDelta>() {
        nanos += optional_part(source, intern!(source.py(), "nanoseconds"))?;
    }
    duration_of_nanos(nanos)
}

pub fn duration_of_nanos(nanos: i128) -> PyResult<Value<'static>> {
    let seconds = nanos.div_euclid(NANOS_PER_SECOND);
    if seconds / SECONDS_PER_DAY > MOST_DAYS {
        return Err(InvalidValueError::new_err(format!("a duration has at most {MOST_DAYS} days")));
    }
    let seconds = u64::try_from(seconds).map_err(|_| InvalidValueError::new_err("a duration cannot be negative"))?;
    Ok(Duration::new(seconds, nanos.rem_euclid(NANOS_PER_SECOND) as u32).into())
}

fn nanoseconds(delta: &Bound<'_, PyAny>) -> PyResult<i128> {
    let py = delta.py();
    let part = |name| delta.getattr(name)?.extract::<i64>().map(i128::from);
    let seconds = part(intern!(py, "days"))? * SECONDS_PER_DAY + part(intern!(py, "seconds"))?;
    Ok(seconds * NANOS_PER_SECOND + part(intern!(py, "microseconds"))? * NANOS_PER_MICRO)
}

fn optional_part(source: &Bound<'_, PyAny>, name: &Bound<'_, PyString>) -> PyResult<i128> {
    source.getattr_opt(name)?.map_or(Ok(0), |part| part.extract::<i64>().map(i128::from))
}

pub fn instant_to(py: Python<'_>, instant: Timestamp) -> PyResult<Bound<'_, PyAny>> {
    static INSTANT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let nanos = instant.unix_nanos();
    let start = epoch(py)?.aware.bind(py);
    match plain_delta(py, nanos).and_then(|since| start.add(since).ok()) {
        Some(plain) => Ok(plain),
        None => INSTANT.import(py, "nearbox._time", "instant")?.call1((nanos,)),
    }
}

pub fn duration_to(py: Python<'_>, length: Duration) -> PyResult<Bound<'_, PyAny>> {
    static LENGTH: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let nanos = length.as_nanos() as i128;
    match plain_delta(py, nanos) {
        Some(plain) => Ok(plain.into_any()),
        None => LENGTH.import(py, "nearbox._time", "length")?.call1((nanos,)),
    }
}

/// The `timedelta` of exactly this length, if there is one.
fn plain_delta(py: Python<'_>, nanos: i128) -> Option<Bound<'_, PyDelta>> {
    if nanos % NANOS_PER_MICRO != 0 {
        return None;
    }
    let micros = nanos / NANOS_PER_MICRO;
    let days = i32::try_from(micros.div_euclid(MICROS_PER_DAY)).ok()?;
    let rest = micros.rem_euclid(MICROS_PER_DAY);
    PyDelta::new(py, days, (rest / 1_000_000) as i32, (rest % 1_000_000) as i32, false).ok()
}
