//! The hits of one search, as a table or as JSON.

use std::io::Write;

use anyhow::Result;
use nearbox::dynamic::{EntitySchema, Kind, ObjectView, Value};
use nearbox_binding::json::Json;

use super::Options;
use crate::ranking::Cursor;
use crate::terminal::table::{self, Heading};
use crate::terminal::{self, rounded};

pub struct Page<'s> {
    /// The names of the figures to show. The hits are in the order of the first.
    pub measures: &'static [&'static str],
    pub rows: Vec<Row<'s>>,
}

pub struct Row<'s> {
    pub object: ObjectView<'s>,
    /// In the order of the measures. A hit that only one ranking has found lacks the figure of the other.
    pub figures: Vec<Option<f64>>,
}

impl Page<'_> {
    pub fn print(&self, options: &Options, schema: &EntitySchema, out: &mut impl Write) -> Result<()> {
        if options.json {
            return Ok(writeln!(out, "{}", self.json(schema))?);
        }
        let mut headings = vec![Heading::number("id")];
        headings.extend(self.measures.iter().copied().map(Heading::number));
        headings.extend(table::headings(schema));
        let rows = self.rows.iter().map(|row| {
            let mut cells = vec![row.object.id().to_string()];
            cells.extend(row.figures[..self.measures.len()].iter().map(|figure| figure.map(shown).unwrap_or_default()));
            cells.extend(table::cells(row.object));
            Ok(cells)
        });
        table::print(out, &headings, rows)
    }

    /// Says how to go on from a full table, whose figures are too rounded to show it.
    pub fn mention_next(&self, options: &Options, out: &mut impl Write) -> Result<()> {
        let last = self.rows.last().filter(|_| self.rows.len() == options.k && !options.json);
        if let Some(last) = last
            && let Some(score) = last.figures[0]
        {
            out.flush()?;
            let cursor = Cursor { score, id: last.object.id().get() };
            terminal::tell("note", &format!("for the next page, pass --after {cursor}"));
        }
        Ok(())
    }

    fn json(&self, schema: &EntitySchema) -> String {
        let mut json = Json::default();
        json.text.push('[');
        for (at, row) in self.rows.iter().enumerate() {
            json.text += &format!("{}{{\"id\":{}", if at > 0 { "," } else { "" }, row.object.id());
            for (measure, figure) in self.measures.iter().zip(&row.figures) {
                json.text += &format!(",\"{measure}\":");
                json.value(&figure.map_or(Value::Null, Value::Float), &Kind::F64);
            }
            json.text += ",\"object\":";
            json.object(&row.object, schema.fields());
            json.text.push('}');
        }
        json.text + "]"
    }
}

fn shown(figure: f64) -> String {
    if figure.abs() < 1e9 { format!("{:.6}", figure + 0.0) } else { rounded(figure, 7) }
}
