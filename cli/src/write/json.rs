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
    for (at, object) in selection.objects()?.enumerate() {
        json.text.clear();
        json.spaced_object(&object?, selection.fields.iter().copied(), |field| {
            if at == 0 && free_form::is_marked(field) { free_form::MARK } else { "" }
        });
        let before = if at > 0 { between } else { "" };
        if as_list { write!(out, "{before}\n{}", json.text) } else { writeln!(out, "{}", json.text) }?;
    }
    Ok(out.write_all(close.as_bytes())?)
}
