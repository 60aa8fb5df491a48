//! The union of the models of a space's devices. An entity's or a field's number is its place here, and never changes.

use nearbox_sync::protocol::{Class, Column, Shape};
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Schema {
    pub entities: Vec<Entity>,
    pub last_constraint: u32,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Entity {
    /// Every name that a device has had for it, the newest first.
    pub names: Vec<String>,
    /// The highest version of a model that has declared it. Its constraints are those in force.
    pub version: u32,
    pub identity: Option<u32>,
    pub fields: Vec<Field>,
    pub unique: Vec<Constraint>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Field {
    pub names: Vec<String>,
    /// A reference's target is the number of an entity.
    pub shape: Shape,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Constraint {
    pub number: u32,
    pub columns: Vec<Column>,
}

impl Schema {
    pub fn drop_constraints_after(&mut self, last: u32) {
        self.entities.iter_mut().for_each(|entity| entity.unique.retain(|constraint| constraint.number <= last));
        self.last_constraint = last;
    }
}

impl Entity {
    pub fn name(&self) -> &str {
        &self.names[0]
    }

    pub fn describe(&self, constraint: &Constraint) -> String {
        let name = |(field, steps): &Column| {
            steps.iter().fold(self.fields[*field as usize].name().to_owned(), |name, step| name + "." + step)
        };
        format!("{} ({})", self.name(), constraint.columns.iter().map(name).collect::<Vec<_>>().join(", "))
    }
}

impl Field {
    pub fn name(&self) -> &str {
        &self.names[0]
    }

    pub fn class(&self) -> Class {
        self.shape.classes[0]
    }

    pub fn has_elements(&self) -> bool {
        merges_by_element(self.class())
    }
}

pub(super) fn merges_by_element(class: Class) -> bool {
    matches!(class, Class::Set | Class::Map | Class::Struct)
}
