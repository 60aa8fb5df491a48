//! Arrow's files and streams, which include Feather from version 2. One batch of records is in memory at a time.

mod cells;

use anyhow::{Context, Result};
use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::SchemaRef;

use super::logical::{column_names, contained};
use super::pandas::RangeIndex;
use super::signature::Binary;
use super::{Input, Records};
use crate::cells::{Cell, MAX_VALUES, Shape};

pub struct Rows {
    batches: Box<dyn RecordBatchReader>,
    schema: SchemaRef,
    columns: Vec<String>,
    shapes: Vec<Shape>,
    /// The last column, if pandas left an index in the metadata.
    index: Option<RangeIndex>,
    batch: RecordBatch,
    next_row: usize,
}

fn batches(input: &Input) -> Result<Box<dyn RecordBatchReader>> {
    let open = || -> Result<Box<dyn RecordBatchReader>> {
        Ok(if input.binary_format()? == Some(Binary::ArrowStream) {
            Box::new(StreamReader::try_new_buffered(input.open()?, None)?)
        } else {
            Box::new(FileReader::try_new_buffered(input.source()?, None)?)
        })
    };
    contained(open).context("this is not a whole Arrow file")
}

fn count_rows(input: &Input) -> Result<i64> {
    contained(|| batches(input)?.map(|batch| Ok(batch?.num_rows() as i64)).sum())
}

impl Rows {
    pub fn new(input: &Input) -> Result<Rows> {
        let batches = batches(input)?;
        let schema = batches.schema();
        let mut columns = column_names(schema.fields().iter().map(|field| field.name().as_str()))?;
        let shape = |field: &arrow_schema::FieldRef| {
            cells::shape(field, false).with_context(|| format!("column `{}`", field.name()))
        };
        let shapes = schema.fields().iter().map(shape).collect::<Result<_>>()?;
        let of_pandas = schema.metadata().get("pandas");
        let index = of_pandas.and_then(|json| RangeIndex::from_metadata(json, || count_rows(input).ok(), &columns));
        columns.extend(index.as_ref().map(|index| index.field.clone()));
        let batch = RecordBatch::new_empty(schema.clone());
        Ok(Rows { batches, schema, columns, shapes, index, batch, next_row: 0 })
    }

    fn read(&mut self) -> Result<Option<Vec<Cell>>> {
        while self.next_row == self.batch.num_rows() {
            let Some(batch) = self.batches.next() else { return Ok(None) };
            self.batch = batch.context("the file is damaged or cut short")?;
            self.next_row = 0;
        }
        let mut reader = cells::Reader { values_left: MAX_VALUES };
        let mut record = Vec::with_capacity(self.columns.len());
        for (field, array) in self.schema.fields().iter().zip(self.batch.columns()) {
            let cell = reader.cell(field, array, self.next_row);
            record.push(cell.with_context(|| format!("column `{}`", field.name()))?);
        }
        record.extend(self.index.as_mut().map(RangeIndex::next_label));
        self.next_row += 1;
        Ok(Some(record))
    }
}

impl Records for Rows {
    fn next(&mut self) -> Result<Option<Vec<Cell>>> {
        contained(|| self.read())
    }

    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn declared(&self, column: usize) -> Option<Shape> {
        self.shapes.get(column).cloned()
    }
}
