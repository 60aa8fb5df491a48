//! `serde_json::Value` as a free-form field.

use std::borrow::Cow;

use serde_json::{Map, Number, Value as Json};

use super::bounds::{Known, Seal};
use super::{Class, Container, Keyed, Operand, Ordered, Property};
use crate::error::Result;
use crate::model::misfit::Misfit;
use crate::model::{Kind, MAX_NESTING, Value};

impl Property for Json {
    type Plain = Self;
    const CLASS: Class = Class::ORDERED;

    fn kind() -> Result<Kind> {
        Ok(Kind::Any)
    }

    fn to_value(&self) -> Value<'_> {
        self.into()
    }

    fn from_value(value: Value<'_>, _: &Kind) -> Result<Json, Misfit> {
        from_value(value)
    }
}

/// A JSON object is stored as a map of free-form values.
impl Property for Map<String, Json> {
    type Plain = Self;
    const CLASS: Class = Class::OPAQUE;

    fn kind() -> Result<Kind> {
        Ok(Kind::Map(Box::new(Kind::Any)))
    }

    fn to_value(&self) -> Value<'_> {
        Value::Map(self.iter().map(|(key, value)| (Cow::from(key), value.into())).collect())
    }

    fn from_value(value: Value<'_>, _: &Kind) -> Result<Self, Misfit> {
        match from_value(value)? {
            Json::Object(entries) => Ok(entries),
            other => Err(Misfit::expected(&"a map", &Value::from(&other))),
        }
    }
}

macro_rules! with_paths {
    ($($type:ty),*) => {$(
        impl Known for $type {}

        impl Keyed for $type {
            type Entry = Value<'static>;
        }

        impl Container for $type {
            type Item = Value<'static>;
        }
    )*};
}

with_paths!(Json, Map<String, Json>);

impl Ordered for Json {}

impl Operand<Value<'static>> for Json {
    fn into_value(self, _: Seal) -> Value<'static> {
        Value::from(&self).into_owned()
    }
}

/// What nests deeper than a store takes is cut off just past that depth, so that a put refuses it.
impl<'a> From<&'a Json> for Value<'a> {
    fn from(json: &'a Json) -> Value<'a> {
        to_value(json, MAX_NESTING + 1)
    }
}

fn to_value(json: &Json, levels: usize) -> Value<'_> {
    match json {
        _ if levels == 0 => Value::Null,
        Json::Null => Value::Null,
        Json::Bool(flag) => Value::Bool(*flag),
        Json::Number(number) => {
            let integer = number.as_i128().map(Value::Int).or(number.as_u128().map(Value::UInt));
            // With serde_json's arbitrary precision a number can be longer still. A put refuses the infinity.
            integer.unwrap_or(Value::Float(number.as_f64().filter(|_| number.is_f64()).unwrap_or(f64::INFINITY)))
        }
        Json::String(text) => text.into(),
        Json::Array(items) => Value::List(items.iter().map(|item| to_value(item, levels - 1)).collect()),
        Json::Object(entries) => {
            Value::Map(entries.iter().map(|(key, value)| (Cow::from(key), to_value(value, levels - 1))).collect())
        }
    }
}

fn from_value(value: Value<'_>) -> Result<Json, Misfit> {
    let number = |number: Option<Number>| {
        let reason = || {
            format!(
                "serde_json has no number {value}; an integer beyond 64 bits needs its feature `arbitrary_precision`"
            )
        };
        number.map(Json::Number).ok_or_else(|| Misfit::new(reason()))
    };
    match value {
        Value::Null => Ok(Json::Null),
        Value::Bool(flag) => Ok(Json::Bool(flag)),
        Value::Int(integer) => number(Number::from_i128(integer)),
        Value::UInt(integer) => number(Number::from_u128(integer)),
        Value::Float(float) => number(Number::from_f64(float)),
        Value::Text(text) => Ok(Json::String(text.into_owned())),
        Value::Map(entries) => {
            let entry = |(key, value): (Cow<'_, str>, _)| Ok((key.into_owned(), from_value(value)?));
            entries.into_iter().map(entry).collect::<Result<_, _>>().map(Json::Object)
        }
        other => {
            let items = other.into_list().map_err(|other| Misfit::expected(&"a free-form value", &other))?;
            items.into_iter().map(from_value).collect::<Result<_, _>>().map(Json::Array)
        }
    }
}
