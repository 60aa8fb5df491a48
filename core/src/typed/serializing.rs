//! Ids, timestamps and dynamic values for serde.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Object, ObjectView};
use crate::model::{Id, MAX_NESTING, Timestamp, Value};

/// As a plain number.
impl<T> Serialize for Id<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(self.get())
    }
}

impl<'de, T> Deserialize<'de> for Id<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u64::deserialize(deserializer).map(Id::new)
    }
}

/// As text in RFC 3339, or in a binary format as nanoseconds since 1970.
impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_i128(self.unix_nanos())
        }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
        } else {
            i128::deserialize(deserializer).map(Timestamp::from_unix_nanos)
        }
    }
}

/// As the plain value, without the name of its variant.
impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Value::Null => serializer.serialize_unit(),
            Value::Bool(flag) => serializer.serialize_bool(*flag),
            // Not every format has 128-bit integers.
            &Value::Int(number) => match (i64::try_from(number), u64::try_from(number)) {
                (Ok(signed), _) => serializer.serialize_i64(signed),
                (_, Ok(unsigned)) => serializer.serialize_u64(unsigned),
                _ => serializer.serialize_i128(number),
            },
            Value::UInt(number) => serializer.serialize_u128(*number),
            Value::Float(number) => serializer.serialize_f64(*number),
            Value::Text(text) => serializer.serialize_str(text),
            Value::Bytes(bytes) => serializer.serialize_bytes(bytes),
            Value::Timestamp(instant) => instant.serialize(serializer),
            Value::Duration(length) => length.serialize(serializer),
            Value::I32s(list) => list.serialize(serializer),
            Value::F32s(list) => list.serialize(serializer),
            Value::List(items) => items.serialize(serializer),
            Value::Map(entries) => serializer.collect_map(entries.iter().map(|(key, value)| (key, value))),
        }
    }
}

/// From a format that describes itself, such as JSON. A timestamp comes back as the text that it was written as.
impl<'de> Deserialize<'de> for Value<'_> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // An object is one level around its values.
        deserializer.deserialize_any(ValueReader { levels: MAX_NESTING + 1 })
    }
}

/// Reads a value in which lists and maps nest at most `levels` deep.
#[derive(Clone, Copy)]
struct ValueReader {
    levels: usize,
}

impl ValueReader {
    fn inner<E: de::Error>(self) -> Result<ValueReader, E> {
        let levels = self
            .levels
            .checked_sub(1)
            .ok_or_else(|| E::custom(format_args!("a value nests at most {MAX_NESTING} deep")))?;
        Ok(ValueReader { levels })
    }
}

impl<'de> de::DeserializeSeed<'de> for ValueReader {
    type Value = Value<'static>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value<'static>, D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! visit_plain {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E>(self, value: $type) -> Result<Value<'static>, E> {
            Ok(Value::from(value).into_owned())
        }
    )*};
}

impl<'de> Visitor<'de> for ValueReader {
    type Value = Value<'static>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value")
    }

    visit_plain! {
        visit_bool: bool, visit_i64: i64, visit_i128: i128, visit_u64: u64, visit_u128: u128, visit_f64: f64,
        visit_str: &str, visit_string: String, visit_bytes: &[u8]
    }

    fn visit_unit<E>(self) -> Result<Value<'static>, E> {
        Ok(Value::Null)
    }

    fn visit_none<E>(self) -> Result<Value<'static>, E> {
        Ok(Value::Null)
    }

    fn visit_some<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value<'static>, D::Error> {
        deserializer.deserialize_any(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value<'static>, A::Error> {
        let inner = self.inner()?;
        std::iter::from_fn(|| items.next_element_seed(inner).transpose()).collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value<'static>, A::Error> {
        let inner = self.inner()?;
        let mut entries = Vec::new();
        while let Some(key) = map.next_key::<String>()? {
            entries.push((Cow::Owned(key), map.next_value_seed(inner)?));
        }
        Ok(Value::Map(entries))
    }
}

fn serialize_object<S: Serializer>(
    serializer: S,
    id: Id<Object>,
    fields: Vec<(&str, impl Serialize)>,
) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(Some(1 + fields.len()))?;
    map.serialize_entry("id", &id)?;
    fields.iter().try_for_each(|(name, value)| map.serialize_entry(name, value))?;
    map.end()
}

/// As a map of its id and its values.
impl Serialize for Object {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_object(serializer, self.id(), self.iter().collect())
    }
}

impl Serialize for ObjectView<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_object(serializer, self.id(), self.iter().collect())
    }
}

/// From a map. Without an `id`, the object is new.
impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Value::Map(mut entries) = Value::deserialize(deserializer)? else {
            return Err(de::Error::custom("an object is a map from the names of its fields to their values"));
        };
        let mut id = 0;
        for (_, given) in entries.extract_if(.., |(name, _)| name == "id") {
            let number = given.as_i128().and_then(|number| u64::try_from(number).ok());
            id =
                number.ok_or_else(|| de::Error::custom(format_args!("an id is a whole number from 0, not {given}")))?;
        }
        Ok(Object::from_iter(entries).with_id(id))
    }
}
