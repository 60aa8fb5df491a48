//! Parquet. Records are put together from the columns a few at a time, whatever the size of a row group.

mod declared;
mod leaf;
mod tree;

use std::collections::HashSet;

use anyhow::{Context, Result, ensure};
use parquet::basic::Compression;
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::Records;
use super::logical::{column_names, contained};
use super::pandas::RangeIndex;
use crate::cells::{Cell, Shape};
use crate::read::source::Source;
use crate::write::free_form::PARQUET_KEY;
use leaf::Leaf;
use tree::Node;

pub struct Rows {
    file: SerializedFileReader<Source>,
    columns: Vec<String>,
    nodes: Vec<Node>,
    leaves: Vec<Leaf>,
    /// The last column, if pandas left an index in the metadata.
    index: Option<RangeIndex>,
    /// The columns that an export has named as free-form.
    free_form: HashSet<String>,
    next_group: usize,
    left_in_group: i64,
}

impl Rows {
    pub fn new(file: Source) -> Result<Rows> {
        let file = contained(|| Ok(SerializedFileReader::new(file)?)).context("this is not a whole Parquet file")?;
        let metadata = file.metadata().file_metadata();
        let fields = metadata.schema().get_fields();
        let mut columns = column_names(fields.iter().map(|field| field.name()))?;
        let entry = |key: &str| metadata.key_value_metadata()?.iter().find(|entry| entry.key == key)?.value.as_ref();
        let index =
            entry("pandas").and_then(|json| RangeIndex::from_metadata(json, || Some(metadata.num_rows()), &columns));
        let free_form = entry(PARQUET_KEY).and_then(|json| serde_json::from_str(json).ok()).unwrap_or_default();
        columns.extend(index.as_ref().map(|index| index.field.clone()));
        let nodes = tree::of(fields)?;
        Ok(Rows { file, columns, nodes, leaves: Vec::new(), index, free_form, next_group: 0, left_in_group: 0 })
    }

    fn read(&mut self) -> Result<Option<Vec<Cell>>> {
        while self.left_in_group <= 0 {
            if self.next_group == self.file.num_row_groups() {
                return Ok(None);
            }
            let group = self.file.get_row_group(self.next_group)?;
            self.leaves.clear();
            for (at, column) in group.metadata().columns().iter().enumerate() {
                ensure!(
                    column.compression() != Compression::LZO,
                    "LZO compression is not supported; write the file with Snappy, zstd, gzip, Brotli or LZ4"
                );
                self.leaves.push(Leaf::new(column.column_descr_ptr(), group.get_column_reader(at)?));
            }
            (self.next_group, self.left_in_group) = (self.next_group + 1, group.metadata().num_rows());
        }
        self.left_in_group -= 1;
        let cell =
            |(node, name): (&Node, &String)| node.record(&mut self.leaves).with_context(|| format!("column `{name}`"));
        let mut cells = self.nodes.iter().zip(&self.columns).map(cell).collect::<Result<Vec<_>>>()?;
        cells.extend(self.index.as_mut().map(RangeIndex::next_label));
        Ok(Some(cells))
    }
}

impl Records for Rows {
    fn next(&mut self) -> Result<Option<Vec<Cell>>> {
        contained(|| self.read())
    }

    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn is_free_form(&self, column: usize) -> bool {
        self.free_form.contains(&self.columns[column])
    }

    fn declared(&self, column: usize) -> Option<Shape> {
        Some(self.nodes.get(column)?.shape(self.file.metadata().file_metadata().schema_descr(), false))
    }
}
