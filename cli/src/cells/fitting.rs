//! How a later file's cells fit a type that is stored already.

use nearbox::dynamic::{FieldSchema, Kind};

use super::shape::{Form, Shape};

impl Shape {
    /// The stored type, with the members added that its structs lack. They are optional, as new columns are.
    pub fn extend(&self, stored: &Kind) -> Kind {
        match (stored, &self.form) {
            (Kind::Optional(inner), _) => self.extend(inner).optional(),
            (Kind::List(element), Form::List(items)) => items.extend(element).list(),
            (Kind::Map(value), Form::Map(values)) => Kind::Map(Box::new(values.extend(value))),
            (Kind::Map(value), Form::Struct(members, _)) => {
                Kind::Map(Box::new(members.iter().fold((**value).clone(), |value, (_, shape)| shape.extend(&value))))
            }
            (Kind::Struct(fields), Form::Struct(members, _)) => {
                let mut fields = fields.clone();
                for (name, shape) in members {
                    let Some(field) = fields.iter_mut().find(|field| !field.is_dropped() && field.name() == name)
                    else {
                        fields.push(FieldSchema::new(name, shape.inner_kind(true)));
                        continue;
                    };
                    let extended = shape.extend(field.kind());
                    if extended != *field.kind() {
                        *field = FieldSchema::new(name, extended);
                    }
                }
                Kind::Struct(fields)
            }
            _ => stored.clone(),
        }
    }

    /// Whether a number, a flag, a list or an object inside the cells has only text to go to in `kind`.
    pub fn has_inner_values_for_text(&self, kind: &Kind) -> bool {
        let becomes_text = |shape: &Shape, kind: Option<&Kind>| match kind.map(Kind::required) {
            Some(Kind::Text) => shape.is_nested() || matches!(shape.form, Form::Number(_) | Form::Bool | Form::Mixed),
            Some(kind) => shape.has_inner_values_for_text(kind),
            None => false,
        };
        match &self.form {
            Form::List(items) => becomes_text(items, kind.element()),
            Form::Map(values) => becomes_text(values, kind.member("")),
            Form::Struct(members, _) => members.iter().any(|(name, shape)| becomes_text(shape, kind.member(name))),
            _ => false,
        }
    }
}
