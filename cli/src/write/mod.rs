//! Writers of record files and .npy. What they write, the readers take back as the same objects.

pub mod delimited;
pub mod free_form;
pub mod json;
pub mod npy;
pub mod parquet;

use std::io::Write;

use anyhow::Result;
use indicatif::ProgressBar;
use nearbox::dynamic::{FieldSchema, Object, ObjectView, Value};
use nearbox::{Query, Snapshot};
use nearbox_binding::json::values;

use crate::format::Format;

/// The objects and fields to write.
pub struct Selection<'s> {
    pub query: Query<Object, &'s Snapshot>,
    pub fields: Vec<&'s FieldSchema>,
    pub progress: ProgressBar,
}

impl<'s> Selection<'s> {
    /// The objects, moving the progress bar on.
    fn objects(&self) -> Result<impl Iterator<Item = nearbox::Result<ObjectView<'s>>> + use<'s>> {
        self.progress.set_position(0);
        Ok(self.progress.wrap_iter(self.query.views()?))
    }

    /// One field's values, for a look at them before anything is written.
    fn column<'a>(&self, field: &'a FieldSchema) -> Result<impl Iterator<Item = Result<Value<'s>>> + use<'a, 's>> {
        Ok(self.query.views()?.map(|object| Ok(value(&object?, field))))
    }

    /// Shows `visit` every value with the position of its field, for a look at them before anything is written. It
    /// stops early once `visit` has said of every field, by returning `true`, that it has seen enough.
    fn preview(&self, mut visit: impl FnMut(usize, &Value<'_>) -> bool) -> Result<()> {
        for object in self.query.views()? {
            let mut has_seen_enough = true;
            for (at, value) in values(&object?, self.fields.iter().copied()).enumerate() {
                has_seen_enough &= visit(at, &value);
            }
            if has_seen_enough {
                break;
            }
        }
        Ok(())
    }

    pub fn write(&self, format: Format, out: &mut (impl Write + Send)) -> Result<()> {
        match format {
            Format::Csv => delimited::write(self, b',', out),
            Format::Tsv => delimited::write(self, b'\t', out),
            Format::Json => json::write(self, true, out),
            Format::Jsonl => json::write(self, false, out),
            Format::Parquet => parquet::write(self, out),
        }
    }
}

pub fn value<'s>(object: &ObjectView<'s>, field: &FieldSchema) -> Value<'s> {
    object.get(field.name()).unwrap_or_default()
}
