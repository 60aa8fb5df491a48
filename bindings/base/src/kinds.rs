//! Looks inside stored types. As in the engine, a field answers to its former names unless another field has the name.

use nearbox::dynamic::{FieldSchema, Kind};

/// The type inside any options, lists and sets.
pub fn innermost(mut kind: &Kind) -> &Kind {
    while let Some(element) = kind.element() {
        kind = element;
    }
    kind.required()
}

/// The fields of an embedded struct, or the variants of an enum with data. Other types have none.
pub fn members(kind: &Kind) -> impl Iterator<Item = &FieldSchema> {
    let fields = match kind.required() {
        Kind::Struct(fields) | Kind::Union(fields) => fields.as_slice(),
        _ => &[],
    };
    fields.iter().filter(|field| !field.is_dropped())
}

/// The member that has this name, or else had it.
pub fn member<'k>(kind: &'k Kind, name: &str) -> Option<&'k FieldSchema> {
    let current = members(kind).find(|field| field.name() == name);
    current.or_else(|| members(kind).find(|field| field.former_names().iter().any(|former| former == name)))
}

/// The type of what a struct, a map or a free-form value holds under `key`.
pub fn entry<'k>(kind: &'k Kind, key: &str) -> Option<&'k Kind> {
    match kind.required() {
        Kind::Map(values) => Some(values),
        Kind::Any => Some(kind),
        _ => member(kind, key).map(FieldSchema::kind),
    }
}

/// The type of a list's or set's elements, or of a map's values.
pub fn contents(kind: &Kind) -> Option<&Kind> {
    match kind.required() {
        Kind::List(inner) | Kind::Set(inner) | Kind::Map(inner) => Some(inner),
        _ => None,
    }
}

/// Whether a member at any depth has a former name.
pub fn has_renamed_member(kind: &Kind) -> bool {
    contents(kind).is_some_and(has_renamed_member)
        || members(kind).any(|field| !field.former_names().is_empty() || has_renamed_member(field.kind()))
}

pub(crate) fn is_integer(kind: &Kind) -> bool {
    use Kind::{I8, I16, I32, I64, I128, U8, U16, U32, U64, U128};
    matches!(kind, I8 | I16 | I32 | I64 | I128 | U8 | U16 | U32 | U64 | U128)
}
