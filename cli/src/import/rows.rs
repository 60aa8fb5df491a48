//! Records and vectors, matched row by row.

use anyhow::{Context, Result, bail, ensure};

use super::Options;
use crate::cells::vector::Vector;
use crate::cells::{Cell, check_size};
use crate::read::{Hints, RecordFile, Records, VectorFile, Vectors};

/// What is imported: at least one of the two.
pub struct Files {
    pub records: Option<RecordFile>,
    pub vectors: Option<VectorFile>,
}

impl Files {
    pub fn open(options: &Options) -> Result<Files> {
        ensure!(options.records != options.vectors, "the records and the vectors must be two files");
        let &Options { format, encoding, delimiter, header_line, no_header, quoting, orient, .. } = options;
        let hints = Hints { format, encoding, delimiter, header_line, no_header, quoting, orient };
        let records = options.records.as_deref().map(|path| RecordFile::open(path, &hints)).transpose()?;
        match options.vectors.as_deref().map(VectorFile::open).transpose()? {
            Some(vectors) if records.is_none() && vectors.has_words(&hints) => {
                Ok(Files { records: Some(vectors.into_records(&hints)?), vectors: None })
            }
            vectors => Ok(Files { records, vectors }),
        }
    }

    /// What was assumed about the files.
    pub fn notes(&self) -> Vec<String> {
        let of_records = self.records.iter().flat_map(|file| file.notes.iter().cloned());
        of_records.chain(self.vectors.as_ref().and_then(VectorFile::note)).collect()
    }

    /// Starts a pass.
    pub fn rows(&self) -> Result<Rows<'_>> {
        let records = self.records.as_ref().map(RecordFile::records).transpose()?;
        Ok(Rows {
            files: self,
            records,
            vectors: self.vectors.as_ref().map(VectorFile::vectors).transpose()?,
            number: 0,
        })
    }

    /// The name of the file that has the records, or else of the other.
    pub fn name(&self) -> String {
        self.records.as_ref().map_or_else(|| self.vectors_name(), RecordFile::name)
    }

    fn vectors_name(&self) -> String {
        self.vectors.as_ref().map(VectorFile::name).unwrap_or_default()
    }
}

pub struct Row {
    pub cells: Vec<Cell>,
    /// `None` if there is no file of vectors.
    pub vector: Option<Option<Vector>>,
}

pub struct Rows<'f> {
    files: &'f Files,
    records: Option<Box<dyn Records>>,
    vectors: Option<Vectors>,
    /// How many rows have been read.
    pub number: u64,
}

impl Rows<'_> {
    pub fn next(&mut self) -> Result<Option<Row>> {
        let before = self.number;
        let cells = self.next_record()?;
        let vector = self.vectors.as_mut().and_then(Iterator::next).transpose()?;
        if self.records.is_some() && self.vectors.is_some() && cells.is_some() != vector.is_some() {
            while self.next_record()?.is_some() {}
            let vectors =
                before + u64::from(vector.is_some()) + self.vectors.take().map_or(0, |rest| rest.count() as u64);
            bail!(
                "{} has {} rows and {} has {vectors} vectors; they are matched row by row, so they must be as many",
                self.files.name(),
                self.number,
                self.files.vectors_name()
            );
        }
        let row = (cells.is_some() || vector.is_some()).then(|| Row { cells: cells.unwrap_or_default(), vector });
        self.number = before + u64::from(row.is_some());
        Ok(row)
    }

    fn next_record(&mut self) -> Result<Option<Vec<Cell>>> {
        let Some(records) = &mut self.records else { return Ok(None) };
        self.number += 1;
        let cells = records.next().with_context(|| self.place(None))?;
        check_size(cells.as_deref().unwrap_or_default()).with_context(|| self.place(None))?;
        self.number -= u64::from(cells.is_none());
        Ok(cells)
    }

    pub fn records(&self) -> Option<&dyn Records> {
        self.records.as_deref()
    }

    pub fn columns(&self) -> &[String] {
        self.records.as_ref().map_or(&[], |records| records.columns())
    }

    /// The file, row and column that a message is about.
    pub fn place(&self, column: Option<usize>) -> String {
        let line = self.records.as_ref().and_then(|records| records.line()).map(|line| format!(" (line {line})"));
        let column = column.map(|at| match self.columns()[at].as_str() {
            "" => format!(", column {}", at + 1),
            name => format!(", column `{name}`"),
        });
        format!("{}, row {}{}{}", self.files.name(), self.number, line.unwrap_or_default(), column.unwrap_or_default())
    }

    pub fn vector_place(&self) -> String {
        format!("{}, row {}", self.files.vectors_name(), self.number)
    }
}
