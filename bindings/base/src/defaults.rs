//! Gives a new object its model's defaults.
//!
//! The engine knows only the default that a field had when it was first stored. A model may have changed that since,
//! or compute one for each object.

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, Value};

use crate::description::{DefaultValue, EntityDescription, FieldDescription};
use crate::error::Result;
use crate::kinds;

/// The defaults of one model, for objects that name their fields as the stored schema does now.
#[derive(Default)]
pub struct Defaults<'a> {
    fields: Vec<FieldDefaults<'a>>,
}

struct FieldDefaults<'a> {
    stored: &'a FieldSchema,
    own: Option<&'a DefaultValue>,
    /// Those of the struct that the field embeds.
    embedded: Defaults<'a>,
}

impl<'a> Defaults<'a> {
    /// The defaults that `model` has for the fields of `stored`.
    pub fn new(model: &'a EntityDescription, stored: &'a EntitySchema) -> Defaults<'a> {
        Defaults::of_fields(&model.fields, &|name| stored.field(name))
    }

    fn of_fields(described: &'a [FieldDescription], named: &dyn Fn(&str) -> Option<&'a FieldSchema>) -> Defaults<'a> {
        let mut fields = Vec::new();
        for field in described {
            let Some(stored) = field.find_by(named) else { continue };
            let mut kind = stored.kind();
            while let Some(inner) = kinds::contents(kind) {
                kind = inner;
            }
            let embedded = Defaults::of_fields(field.of.embedded_fields(), &|name| kinds::member(kind, name));
            if field.default.is_some() || !embedded.fields.is_empty() {
                fields.push(FieldDefaults { stored, own: field.default.as_ref(), embedded });
            }
        }
        Defaults { fields }
    }

    /// Whether the object leaves out a field, at any depth, for which the engine might not give the model's default.
    pub(crate) fn matter_to(&self, object: &Object) -> bool {
        self.fields.iter().any(|field| match object.get(field.stored.name()) {
            None if field.is_as_stored() => false,
            given => field.has_gap(given),
        })
    }

    /// Fills in what a new object leaves out.
    pub(crate) fn fill(&self, object: &mut Object) -> Result<()> {
        for field in &self.fields {
            if let Some(value) = field.filled(object.get(field.stored.name()))? {
                object.set(field.stored.name(), value);
            }
        }
        Ok(())
    }

    fn have_gap_in(&self, value: &Value<'_>, kind: &Kind) -> bool {
        match (value, kinds::contents(kind)) {
            _ if self.fields.is_empty() => false,
            (Value::List(items), Some(inner)) => items.iter().any(|item| self.have_gap_in(item, inner)),
            (Value::Map(entries), Some(inner)) => entries.iter().any(|(_, value)| self.have_gap_in(value, inner)),
            (Value::Map(entries), None) => self.fields.iter().any(|field| {
                let given = entries.iter().find(|(name, _)| name == field.stored.name());
                field.has_gap(given.map(|(_, value)| value))
            }),
            _ => false,
        }
    }

    fn fill_in(&self, value: &mut Value<'static>, kind: &Kind) -> Result<()> {
        match (value, kinds::contents(kind)) {
            (Value::List(items), Some(inner)) => items.iter_mut().try_for_each(|item| self.fill_in(item, inner)),
            (Value::Map(entries), Some(inner)) => {
                entries.iter_mut().try_for_each(|(_, value)| self.fill_in(value, inner))
            }
            (Value::Map(entries), None) => {
                for field in &self.fields {
                    let name = field.stored.name();
                    match entries.iter_mut().find(|(given, _)| given == name) {
                        Some((_, value)) => field.embedded.fill_in(value, field.stored.kind())?,
                        None => entries.extend(field.make()?.map(|value| (name.to_owned().into(), value))),
                    }
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

impl FieldDefaults<'_> {
    fn is_as_stored(&self) -> bool {
        let stored = self.stored.default_value();
        matches!(self.own, Some(DefaultValue::Fixed(own)) if own == stored)
    }

    fn has_gap(&self, given: Option<&Value<'_>>) -> bool {
        match given {
            Some(value) => self.embedded.have_gap_in(value, self.stored.kind()),
            None => self.own.is_some(),
        }
    }

    /// The value to store in place of `given`, if that has a gap.
    fn filled(&self, given: Option<&Value<'static>>) -> Result<Option<Value<'static>>> {
        match given {
            None => self.make(),
            Some(value) if self.has_gap(given) => {
                let mut value = value.clone();
                self.embedded.fill_in(&mut value, self.stored.kind())?;
                Ok(Some(value))
            }
            Some(_) => Ok(None),
        }
    }

    /// A default that stands for "none yet" and that the field cannot hold leaves the field out.
    fn make(&self) -> Result<Option<Value<'static>>> {
        let value = match self.own {
            Some(DefaultValue::Fixed(value)) => value.clone(),
            Some(DefaultValue::Computed(factory)) => factory(self.stored.kind())?,
            None => return Ok(None),
        };
        let is_unfit_null = value.is_null() && !self.stored.kind().is_optional();
        let is_empty_vector = self.stored.vector_index().is_some() && value.list_len() == Some(0);
        Ok((!is_unfit_null && !is_empty_vector).then_some(value))
    }
}
