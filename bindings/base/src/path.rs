//! What one column of an index is over: a field, or a path into its maps and free-form values.

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Value};

use crate::kinds;

/// A stored field, and the steps from it.
pub(crate) struct FieldPath<'a> {
    pub field: &'a FieldSchema,
    steps: Vec<&'a str>,
}

impl<'a> FieldPath<'a> {
    /// Finds the field by its present name or a former one. As in the engine, a name with dots that no field has is
    /// taken apart.
    pub fn find(entity: &'a EntitySchema, name: &'a str) -> Option<FieldPath<'a>> {
        if let Some(field) = entity.field(name) {
            return Some(FieldPath { field, steps: Vec::new() });
        }
        let (first, rest) = name.split_once('.')?;
        Some(FieldPath { field: entity.field(first)?, steps: rest.split('.').collect() })
    }

    /// The path as the stored schema spells it.
    pub fn name(&self) -> String {
        self.name_from(self.field.name())
    }

    /// The path as a model spells it that knows the field as `field`.
    pub fn name_from(&self, field: &str) -> String {
        self.steps.iter().fold(field.to_owned(), |name, step| name + "." + step)
    }

    /// The type at the end, if the steps lead anywhere.
    pub fn kind(&self) -> Option<&'a Kind> {
        self.steps.iter().try_fold(self.field.kind(), |kind, step| kinds::entry(kind, step))
    }

    /// What the steps lead to in a value of the field, unless that is null. A step into a list is a position.
    pub fn follow<'v>(&self, whole: &'v Value<'static>) -> Option<&'v Value<'static>> {
        let mut reached = whole;
        for step in &self.steps {
            reached = match reached {
                Value::Map(entries) => entries.iter().find(|(key, _)| key == step).map(|(_, value)| value)?,
                Value::List(items) => items.get(step.parse::<usize>().ok()?)?,
                _ => return None,
            };
        }
        (!reached.is_null()).then_some(reached)
    }
}
