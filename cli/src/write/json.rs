//! JSON files and JSON Lines.

use std::io::Write;

use anyhow::Result;
use nearbox_binding::json::Json;

use super::{Selection, free_form};
use crate::cells::{Cell, Shape};

/// JSON for a file that may be imported, in which text that looks like a date or like bytes is marked as text.
pub fn for_export() -> Json {
    Json::marking(|text| !Shape::of(&Cell::Quoted(text.to_owned())).is_text())
}

/// Writes one object a line, as a list or as JSON Lines.
pub fn write(selection: &Selection<'_>, as_list: bool, out: &mut impl Write) -> Result<()> {
    let (open, between, close) = if as_list { ("[", ",", "\n]\n") } else { ("", "", "") };
    let mut json = for_export();
    out.write_all(open.as_bytes())?;
    let mut is_first = true;
    selection.for_each(|object| {
        json.text.clear();
        json.spaced_object(&object, selection.fields.iter().copied(), |field| {
            if is_first && free_form::is_marked(field) { free_form::MARK } else { "" }
        });
        let before = if std::mem::take(&mut is_first) { "" } else { between };
        Ok(if as_list { write!(out, "{before}\n{}", json.text) } else { writeln!(out, "{}", json.text) }?)
    })?;
    Ok(out.write_all(close.as_bytes())?)
}
