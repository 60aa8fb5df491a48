//! Whether an entity is synced between devices, and the rules that a synced one must keep.

use super::schema::Role;
use super::{EntitySchema, FieldPath, Kind, OnRemove, Schema, names};
use crate::error::{Result, error};

impl EntitySchema {
    /// Syncs the objects with other devices, through the crate `nearbox-sync`. A stored entity stays synced for good.
    pub fn synced(self) -> EntitySchema {
        if self.is_synced() { self } else { EntitySchema { role: Role::Synced { identity: None }, ..self } }
    }

    /// Like [`synced`](Self::synced), and makes `field` unique. Objects that devices create with the same value in it become
    /// one object. The value of a stored object cannot change.
    pub fn synced_by(self, field: &str) -> EntitySchema {
        EntitySchema { role: Role::Synced { identity: Some(field.to_owned()) }, ..self }.with_unique(&[field])
    }

    /// Whether the objects are synced with other devices.
    pub fn is_synced(&self) -> bool {
        matches!(self.role, Role::Synced { .. })
    }

    /// The name of the field that was given to [`synced_by`](Self::synced_by).
    pub fn identity(&self) -> Option<&str> {
        self.identity_position().map(|position| self.fields[position].name())
    }

    pub(crate) fn identity_position(&self) -> Option<usize> {
        let Role::Synced { identity: Some(name) } = &self.role else { return None };
        names::position_of(&self.fields, name)
    }

    pub(crate) fn is_internal(&self) -> bool {
        self.role == Role::Internal
    }

    /// Takes on the role of a model whose fields have been merged into these. One that leaves out `sync` changes nothing:
    /// the other devices would miss its edits.
    pub(crate) fn merge_role(&mut self, declared: &EntitySchema) -> Result<()> {
        match (&self.role, &declared.role) {
            (Role::Local, role) => self.role = role.clone(),
            (_, Role::Synced { identity: Some(name) })
                if names::position_of(&self.fields, name) != self.identity_position() =>
            {
                return Err(error!(
                    Schema,
                    "{} is synced already, and cannot take `{name}` as its identity; keep it as it was, or copy the objects \
                     into a new entity",
                    self.name
                ));
            }
            _ => {}
        }
        Ok(())
    }
}

/// Checks that every device can keep the schema's references, whatever arrives from the others.
pub(super) fn validate_roles(schema: &Schema) -> Result<()> {
    for entity in schema.entities() {
        let name = &entity.name;
        if entity.is_synced() && !cfg!(feature = "sync") {
            return Err(error!(Schema, "{name} is synced; add the crate nearbox-sync to this program"));
        }
        if let Role::Synced { identity: Some(field) } = &entity.role
            && !entity.identity_position().is_some_and(|position| can_identify(entity, position))
        {
            return Err(error!(
                Schema,
                "the identity of {name} must be a unique field of text, bytes or an integer that is not optional, and \
                 `{field}` is not one"
            ));
        }
        for field in entity.fields() {
            let Some(target) = field.kind.target().and_then(|target| schema.entity(target)) else { continue };
            let (field_name, target_name) = (field.name(), &target.name);
            if entity.is_synced() && !target.is_synced() {
                return Err(error!(
                    Schema,
                    "{name} is synced, and `{field_name}` refers to {target_name}, which is not; sync {target_name} too"
                ));
            }
            if !entity.is_synced() && target.is_synced() && (field.owns || field.on_remove() == Some(OnRemove::Refuse))
            {
                return Err(error!(
                    Schema,
                    "{name}.{field_name} cannot own or hold on to a {target_name}, which other devices may remove; sync \
                     {name} too, or make the reference optional or cascade"
                ));
            }
        }
    }
    Ok(())
}

fn can_identify(entity: &EntitySchema, position: usize) -> bool {
    let kind = &entity.fields[position].kind;
    let is_plain =
        matches!(kind, Kind::Text | Kind::Bytes) || (kind.integer_range().is_some() && kind.target().is_none());
    is_plain && entity.indexes().any(|index| index.unique && index.columns == [FieldPath::of_field(position)])
}
