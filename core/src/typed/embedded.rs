//! What `#[derive(Embedded)]` calls to describe, write and read structs and enums.

use std::any::type_name;
use std::borrow::Cow;
use std::cell::RefCell;

use super::Property;
use crate::error::{Result, error};
use crate::model::misfit::{Misfit, Outdated};
use crate::model::{FieldSchema, Kind, Value, names};

/// Runs `describe` for the type `T`, unless it is already being described: it would then contain itself.
pub fn embedded_kind<T>(describe: fn() -> Result<Kind>) -> Result<Kind> {
    thread_local!(static OPEN: RefCell<Vec<&'static str>> = const { RefCell::new(Vec::new()) });
    struct Close;
    impl Drop for Close {
        fn drop(&mut self) {
            OPEN.with_borrow_mut(Vec::pop);
        }
    }
    let name = type_name::<T>();
    if OPEN.with_borrow(|open| open.contains(&name)) {
        return Err(error!(Schema, "{name} contains itself; make it an entity that refers to its own kind"));
    }
    OPEN.with_borrow_mut(|open| open.push(name));
    let _close = Close;
    describe()
}

/// The value of a struct with these fields.
pub fn map_of<'a, const N: usize>(fields: [(&'static str, Value<'a>); N]) -> Value<'a> {
    Value::Map(fields.into_iter().map(|(name, value)| (Cow::Borrowed(name), value)).collect())
}

/// The fields of a stored struct, or the one variant of a stored enum, to be taken by name.
pub struct Members<'a, 'k> {
    entries: Vec<(Cow<'a, str>, Value<'a>)>,
    fields: &'k [FieldSchema],
}

impl<'a, 'k> Members<'a, 'k> {
    /// Opens a value of the stored type `kind`.
    pub fn new(value: Value<'a>, kind: &'k Kind) -> Result<Self, Misfit> {
        match value {
            Value::Map(entries) => Ok(Members { entries, fields: kind.members() }),
            other => Err(Misfit::expected(kind, &other)),
        }
    }

    /// The struct may know a field by a former name.
    fn remove(&mut self, name: &str) -> Option<(Value<'a>, &'k Kind)> {
        let field = &self.fields[names::position_of(self.fields, name)?];
        let entry = self.entries.iter_mut().find(|(key, _)| key == field.name())?;
        Some((std::mem::take(&mut entry.1), &field.kind))
    }

    /// Takes a field.
    pub fn take<T: Property>(&mut self, name: &str) -> Result<T, Misfit> {
        let (value, kind) =
            self.remove(name).ok_or_else(|| Misfit::new(format!("the field `{name}` is not stored")))?;
        T::from_value(value, kind).map_err(|misfit| misfit.within(format_args!(".{name}")))
    }

    /// Takes the fields of a variant, if it is the one stored.
    pub fn variant(&mut self, name: &str) -> Result<Option<Members<'a, 'k>>, Misfit> {
        self.remove(name).map(|(value, kind)| Members::new(value, kind)).transpose()
    }

    /// The error for a stored variant that the enum lacks.
    pub fn unknown(&self) -> Misfit {
        Members::unknown_variant(&self.entries.first().map(|entry| &*entry.0).into())
    }

    /// The same, for an enum without data.
    pub fn unknown_variant(name: &Value<'_>) -> Misfit {
        Misfit::new(format!(
            "the stored variant {name} is not in the enum; declare it again, or replace it in a migration hook"
        ))
        .caused_by(Outdated::Variant)
    }
}
