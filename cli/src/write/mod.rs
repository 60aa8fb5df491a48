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
    pub snapshot: &'s Snapshot,
    pub collection: &'s str,
    pub query: Query<Object, &'s Snapshot>,
    pub fields: Vec<&'s FieldSchema>,
    pub progress: ProgressBar,
}

impl Selection<'_> {
    /// Shows `visit` each object, and moves the progress bar on.
    fn for_each(&self, mut visit: impl FnMut(ObjectView<'_>) -> Result<()>) -> Result<()> {
        self.progress.set_position(0);
        self.query.for_each(|object| visit(object).inspect(|()| self.progress.inc(1)))
    }

    /// Shows `visit` the objects `size` at a time. An encrypted store keeps a group decrypted only until the next.
    fn for_each_group(&self, size: usize, mut visit: impl FnMut(&[ObjectView<'_>]) -> Result<()>) -> Result<()> {
        self.progress.set_position(0);
        for ids in self.query.ids()?.chunks(size) {
            let snapshot = self.snapshot.clone();
            let objects = snapshot.dynamic(self.collection)?;
            visit(&ids.iter().filter_map(|&id| objects.view(id).transpose()).collect::<nearbox::Result<Vec<_>>>()?)?;
            self.progress.inc(ids.len() as u64);
        }
        Ok(())
    }

    /// Shows `visit` every value with the position of its field, for a look at them before anything is written. It
    /// stops early once `visit` has said of every field, by returning `true`, that it has seen enough.
    fn preview(&self, mut visit: impl FnMut(usize, &Value<'_>) -> bool) -> Result<()> {
        let mut has_seen_enough = false;
        let outcome = self.query.for_each(|object| {
            has_seen_enough = true;
            for (at, value) in values(&object, self.fields.iter().copied()).enumerate() {
                has_seen_enough &= visit(at, &value);
            }
            if has_seen_enough { Err(nearbox::Error::custom("enough has been seen")) } else { Ok(()) }
        });
        if has_seen_enough { Ok(()) } else { Ok(outcome?) }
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
