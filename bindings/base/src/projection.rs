//! Reads stored objects as a model sees them: its fields, in its order and under its names.
//!
//! Another program may have added, reordered or renamed fields since the model was written.

use nearbox::ErrorKind;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Value};

use crate::description::EntityDescription;
use crate::error::{Error, Result};
use crate::kinds;

/// One field of a model, and where a store has it.
pub struct Projected<'a> {
    /// What the model calls it.
    pub name: &'a str,
    /// The stored field.
    pub stored: &'a FieldSchema,
    /// The model's type, if a struct in it may call its members otherwise than the store does.
    declared: Option<Kind>,
}

/// The fields of `model` in `stored`, or all that are stored if there is no model.
pub fn project<'a>(model: Option<&'a EntityDescription>, stored: &'a EntitySchema) -> Result<Vec<Projected<'a>>> {
    let Some(model) = model else {
        return Ok(stored.fields().map(|stored| Projected { name: stored.name(), stored, declared: None }).collect());
    };
    let mut fields = Vec::with_capacity(model.fields.len());
    for field in &model.fields {
        let Some(stored) = field.find_by(|name| stored.field(name)) else {
            let message = format!("{}.{} has been dropped; take it out of the model", model.name, field.name);
            return Err(Error::refused(ErrorKind::Schema, message));
        };
        let declared = kinds::has_renamed_member(stored.kind()).then(|| field.of.resolve(Some(stored.kind())));
        fields.push(Projected { name: &field.name, stored, declared });
    }
    Ok(fields)
}

impl Projected<'_> {
    /// A stored value of the field, with the model's names for the members of its structs.
    pub fn adapt<'v>(&self, mut value: Value<'v>) -> Value<'v> {
        if let Some(declared) = &self.declared {
            rename_members(&mut value, self.stored.kind(), declared);
        }
        value
    }
}

fn rename_members(value: &mut Value<'_>, stored: &Kind, declared: &Kind) {
    if !kinds::has_renamed_member(stored) {
        return;
    }
    match (value, kinds::contents(stored).zip(kinds::contents(declared))) {
        (Value::List(items), Some((stored, declared))) => {
            items.iter_mut().for_each(|item| rename_members(item, stored, declared));
        }
        (Value::Map(entries), Some((stored, declared))) => {
            entries.iter_mut().for_each(|(_, value)| rename_members(value, stored, declared));
        }
        (Value::Map(entries), None) => {
            let mut read = std::mem::take(entries);
            for wanted in kinds::members(declared) {
                let Some(member) = kinds::member(stored, wanted.name()) else { continue };
                let Some(at) = read.iter().position(|(name, _)| name == member.name()) else { continue };
                let (_, mut value) = read.swap_remove(at);
                rename_members(&mut value, member.kind(), wanted.kind());
                entries.push((wanted.name().to_owned().into(), value));
            }
        }
        _ => {}
    }
}
