//! How an export says that a field is free-form. Its values alone may look like those of a struct, or of floats, and an
//! import would then fill in nulls or turn 1 into 1.0.

use nearbox::dynamic::{FieldSchema, Kind};
use nearbox_binding::kinds;
use serde_json::value::RawValue;

/// In JSON and CSV this follows the field's first value. Every JSON parser passes over it, and no program writes it by
/// accident.
pub const MARK: &str = "\t \t";

/// In Parquet, the metadata under this key is a JSON list of the fields' names.
pub const PARQUET_KEY: &str = "nearbox.free_form";

/// Whether the field is free-form, or has such values inside it.
pub fn is_marked(field: &FieldSchema) -> bool {
    has_free_form(field.kind())
}

fn has_free_form(kind: &Kind) -> bool {
    *kind == Kind::Any
        || kinds::contents(kind).is_some_and(has_free_form)
        || kinds::members(kind).any(|member| has_free_form(member.kind()))
}

/// The JSON of a cell that has the mark.
pub fn without_mark(cell: &str) -> Option<&str> {
    cell.strip_suffix(MARK).filter(|json| serde_json::from_str::<&RawValue>(json).is_ok())
}
