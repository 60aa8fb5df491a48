//! Reads the values and objects that C passes.

use std::time::Duration;

use nearbox::dynamic::{Object, Value};
use nearbox::{ErrorKind, Secret, Timestamp};
use nearbox_binding::{Error, Result};

use crate::arguments::{array, required, utf8};
use crate::error::bad_argument;
use crate::value::{self, nearbox_entry, nearbox_object, nearbox_value};

/// The engine's limit is lower. This one keeps a list that holds itself from using up the stack.
const MOST_LEVELS: usize = 64;
pub(crate) const NANOS_PER_SECOND: u32 = 1_000_000_000;

/// The value, which borrows its text and arrays from the caller. `name` is for messages.
pub(crate) unsafe fn value<'a>(given: &nearbox_value, name: &str) -> Result<Value<'a>> {
    nested_value(given, name, 0)
}

unsafe fn nested_value<'a>(given: &nearbox_value, name: &str, level: usize) -> Result<Value<'a>> {
    if level > MOST_LEVELS {
        return Err(Error::refused(ErrorKind::Limit, format!("`{name}` nests too deep, or holds itself")));
    }
    if given.nanos >= NANOS_PER_SECOND {
        return Err(bad_argument(format!("`{name}` has {} nanos, which is a second or more", given.nanos)));
    }
    let bytes = || array(given.data.cast::<u8>(), given.length, name);
    Ok(match given.tag {
        value::NEARBOX_NULL => Value::Null,
        value::NEARBOX_BOOL => Value::Bool(given.integer != 0),
        value::NEARBOX_INT => given.integer.into(),
        value::NEARBOX_UINT => given.integer.cast_unsigned().into(),
        value::NEARBOX_BIG_INT => big_integer(utf8(bytes()?, name)?, name)?,
        value::NEARBOX_FLOAT => given.real.into(),
        value::NEARBOX_TEXT => utf8(bytes()?, name)?.into(),
        value::NEARBOX_BYTES => bytes()?.into(),
        value::NEARBOX_TIMESTAMP => {
            let nanos = i128::from(given.integer) * i128::from(NANOS_PER_SECOND) + i128::from(given.nanos);
            Timestamp::from_unix_nanos(nanos).into()
        }
        value::NEARBOX_DURATION => Duration::new(given.integer.cast_unsigned(), given.nanos).into(),
        value::NEARBOX_FLOATS => array(given.data.cast::<f32>(), given.length, name)?.into(),
        value::NEARBOX_INTS => array(given.data.cast::<i32>(), given.length, name)?.into(),
        value::NEARBOX_LIST => {
            let items = array(given.data.cast::<nearbox_value>(), given.length, name)?;
            Value::List(items.iter().map(|item| nested_value(item, name, level + 1)).collect::<Result<_>>()?)
        }
        value::NEARBOX_MAP => {
            let entries = array(given.data.cast::<nearbox_entry>(), given.length, name)?;
            let read = |entry| Ok((name_of(entry)?.into(), nested_value(&entry.value, name, level + 1)?));
            Value::Map(entries.iter().map(read).collect::<Result<_>>()?)
        }
        tag => return Err(bad_argument(format!("`{name}` has the tag {tag}, which is none of nearbox.h's"))),
    })
}

fn big_integer(digits: &str, name: &str) -> Result<Value<'static>> {
    let number = digits.parse::<i128>().map(Value::from).or_else(|_| digits.parse::<u128>().map(Value::from));
    number.map_err(|_| {
        Error::refused(ErrorKind::InvalidValue, format!("`{name}` is {digits:.50}, which is no integer of 128 bits"))
    })
}

pub(crate) unsafe fn name_of<'a>(entry: &nearbox_entry) -> Result<&'a str> {
    utf8(array(entry.name.cast(), entry.name_length, "name")?, "name")
}

pub(crate) unsafe fn object(given: &nearbox_object) -> Result<Object> {
    let read = |entry| {
        let name = name_of(entry)?;
        Ok((name, value(&entry.value, name)?))
    };
    let object: Object = array(given.fields, given.field_count, "fields")?.iter().map(read).collect::<Result<_>>()?;
    if object.iter().count() < given.field_count {
        return Err(Error::refused(ErrorKind::InvalidValue, "an object has two fields of one name; take one out"));
    }
    Ok(object.with_id(given.id))
}

pub(crate) unsafe fn secret(given: &nearbox_value) -> Result<Option<Secret>> {
    match value(given, "secret")? {
        Value::Null => Ok(None),
        Value::Text(password) => Ok(Some(Secret::password(&password))),
        Value::Bytes(key) => match (*key).try_into() {
            Ok(key) => Ok(Some(Secret::key(key))),
            Err(_) => Err(bad_argument(format!("a key has 32 bytes, not {}; pass a password as text", key.len()))),
        },
        _ => Err(bad_argument("`secret` must be text for a password, or bytes for a key")),
    }
}

pub(crate) unsafe fn required_secret(given: *const nearbox_value) -> Result<Secret> {
    secret(required(given, "secret")?)?.ok_or_else(|| bad_argument("`secret` must be a password or a key, not null"))
}
