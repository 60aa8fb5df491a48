//! Describes a store's synced entities to a hub.

use nearbox::__sync::{Records, SyncedEntity};
use nearbox::Snapshot;
use nearbox::dynamic::{FieldSchema, Kind, Metric, OnRemove};
use xxhash_rust::xxh3::Xxh3;

use crate::progress::to_bytes;
use crate::protocol::{Class, EntityModel, FieldModel, Model, Reference, Rule, Shape, Vector};

pub(super) fn model_of(snapshot: &Snapshot) -> Model {
    let entities = Records(snapshot).entities();
    let describe = |entity: &SyncedEntity<'_>| {
        let identity = entity.fields.iter().find(|(_, field)| Some(field.name()) == entity.schema.identity());
        let describe_field = |&(position, field): &(u32, &FieldSchema)| FieldModel {
            position,
            names: names(field.name(), field.former_names()),
            shape: shape_of(field, &entities),
        };
        EntityModel {
            position: entity.position,
            names: names(entity.schema.name(), entity.schema.former_names()),
            identity: identity.map(|(position, _)| *position),
            fields: entity.fields.iter().map(describe_field).collect(),
            unique: entity.unique.clone(),
            dropped: entity.dropped.clone(),
        }
    };
    let dropped = Records(snapshot).dropped_collections();
    Model { version: snapshot.schema().version(), entities: entities.iter().map(describe).collect(), dropped }
}

/// A hash of the places that the store has for values. One that is new here may have values on the hub, which a cursor has passed.
pub(super) fn hash_of_places(snapshot: &Snapshot) -> u64 {
    let mut hash = Xxh3::new();
    for entity in Records(snapshot).entities() {
        hash.update(&to_bytes(&(entity.position, entity.schema.former_names(), entity.fields.len())));
        for (position, field) in entity.fields {
            hash.update(&to_bytes(&(position, field.former_names())));
            hash_members(field.kind(), &mut hash);
        }
    }
    hash.digest()
}

fn hash_members(kind: &Kind, hash: &mut Xxh3) {
    match kind {
        Kind::Optional(inner) | Kind::List(inner) | Kind::Set(inner) | Kind::Map(inner) => hash_members(inner, hash),
        Kind::Struct(members) | Kind::Union(members) => {
            hash.update(&to_bytes(&members.len()));
            members.iter().for_each(|member| hash_members(member.kind(), hash));
        }
        _ => {}
    }
}

fn names(present: &str, former: &[String]) -> Vec<String> {
    [present.to_owned()].into_iter().chain(former.iter().cloned()).collect()
}

fn shape_of(field: &FieldSchema, entities: &[SyncedEntity<'_>]) -> Shape {
    let target = entities.iter().find(|entity| Some(entity.schema.name()) == field.kind().target());
    let on_remove = match field.on_remove() {
        Some(OnRemove::Clear) => Rule::Clear,
        Some(OnRemove::Cascade) => Rule::Cascade,
        _ => Rule::Refuse,
    };
    let kinds = std::iter::successors(Some(field.kind().required()), |kind| match kind {
        Kind::List(inner) | Kind::Set(inner) | Kind::Map(inner) => Some(inner.required()),
        _ => None,
    });
    Shape {
        classes: kinds.map(class_of).collect(),
        is_optional: field.kind().is_optional(),
        reference: target.map(|target| Reference { target: target.position, on_remove }),
        vector: field
            .vector_index()
            .map(|index| Vector { dims: index.dims() as u32, needs_length: index.metric() == Metric::Cosine }),
    }
}

/// The types of one class can be versions of each other, as a number can widen.
fn class_of(kind: &Kind) -> Class {
    match kind {
        Kind::Bool => Class::Bool,
        Kind::Text | Kind::Enum(_) => Class::Text,
        Kind::Bytes => Class::Bytes,
        Kind::Timestamp => Class::Timestamp,
        Kind::Duration => Class::Duration,
        Kind::Ref(_) => Class::Reference,
        Kind::List(_) => Class::List,
        Kind::Set(_) => Class::Set,
        Kind::Map(_) => Class::Map,
        Kind::Struct(_) => Class::Struct,
        Kind::Union(_) => Class::Union,
        Kind::Any => Class::Any,
        _ => Class::Number,
    }
}
