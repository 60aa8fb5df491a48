//! Readers of record files and vector files. Each streams, and can be started again for a second pass.

mod arrays;
mod arrow;
mod decode;
mod delimited;
mod dialect;
mod folder;
mod header;
mod input;
mod json;
mod json_table;
mod logical;
mod matrix;
mod pandas;
mod parquet;
mod quoting;
mod shards;
mod signature;
mod source;
mod vectors;
mod word_vectors;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::Encoding;

use crate::cells::{Cell, Shape};
use crate::format::Format;
pub use decode::encoding_named;
use dialect::Dialect;
pub use folder::{Content, shards};
use input::Input;
pub use json_table::Orient;
pub use quoting::Quoting;
pub use shards::{RecordShards, VectorShards};
use signature::Binary;
pub use vectors::{PrintedVectors, VectorFile, Vectors};
use word_vectors::{WordLayout, WordVectors};

/// The most text that one record may have. It bounds the heap when a quote or bracket is never closed.
const MAX_RECORD_BYTES: usize = 64 << 20;
/// A store's limit on the fields of a collection.
const MAX_COLUMNS: usize = 4096;

/// One pass over a file's records.
pub trait Records {
    /// The next record's cells, in the order of the columns. Those at the end may be left out.
    fn next(&mut self) -> Result<Option<Vec<Cell>>>;

    /// The names of the columns seen so far.
    fn columns(&self) -> &[String];

    /// The line on which the last record starts, in a format that has lines.
    fn line(&self) -> Option<u64> {
        None
    }

    /// The type that the file declares for a column. It holds even if the column has no value.
    fn declared(&self, _column: usize) -> Option<Shape> {
        None
    }

    /// Whether the records so far have shown that the file is an export in which the column is free-form.
    fn is_free_form(&self, _column: usize) -> bool {
        false
    }

    /// The column that holds the vectors, in a format that has no names for its columns.
    fn vector_column(&self) -> Option<usize> {
        None
    }

    /// What the pass has left out so far, for the user to check.
    fn note(&self) -> Option<String> {
        None
    }
}

/// `base`, or else the first of `base_2`, `base_3` and so on that is free.
pub fn unused_name(base: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut name = base.to_owned();
    let mut count = 1;
    while is_taken(&name) {
        count += 1;
        name = format!("{base}_{count}");
    }
    name
}

/// The advice to read a file another way. Into the same collection, that would add its rows a second time.
pub fn read_again(options: &str) -> String {
    format!("import into a new collection with {options}")
}

/// What a user may say about a file, where it does not show.
#[derive(Debug, Default)]
pub struct Hints {
    pub format: Option<Format>,
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub header_line: Option<u64>,
    pub no_header: bool,
    pub quoting: Option<Quoting>,
    pub orient: Option<Orient>,
}

/// A file of records, and how to read it.
pub struct RecordFile {
    input: Input,
    layout: Layout,
    /// What was assumed about the file, for the user to check.
    pub notes: Vec<String>,
}

enum Layout {
    Delimited(&'static Encoding, Dialect),
    Json(&'static Encoding, Format, Option<Orient>),
    WordVectors(&'static Encoding, WordLayout),
    Parquet,
    Arrow,
}

impl RecordFile {
    pub fn open(path: &Path, hints: &Hints) -> Result<RecordFile> {
        RecordFile::new(Input::new(path)?, hints)
    }

    fn new(input: Input, hints: &Hints) -> Result<RecordFile> {
        let mut notes = Vec::new();
        let layout = Layout::detect(&input, hints, &mut notes).with_context(|| input.name())?;
        Ok(RecordFile { input, layout, notes })
    }

    pub fn name(&self) -> String {
        self.input.name()
    }

    /// The character between the cells, in a format that has one.
    pub fn delimiter(&self) -> Option<u8> {
        if let Layout::Delimited(_, dialect) = &self.layout { Some(dialect.delimiter) } else { None }
    }

    /// Whether the format declares the types of its columns.
    pub fn is_typed(&self) -> bool {
        matches!(self.layout, Layout::Parquet | Layout::Arrow)
    }

    /// Whether the cells of both files mean the same, so that they can be shards of one table.
    pub fn is_written_like(&self, other: &RecordFile) -> bool {
        std::mem::discriminant(&self.layout) == std::mem::discriminant(&other.layout)
            && self.delimiter() == other.delimiter()
    }

    pub fn records(&self) -> Result<Box<dyn Records>> {
        let start = || -> Result<Box<dyn Records>> {
            let text = |encoding| self.input.open().map(|file| decode::text(file, encoding));
            Ok(match self.layout {
                Layout::Delimited(encoding, dialect) => Box::new(delimited::Table::new(text(encoding)?, dialect)?),
                Layout::Json(encoding, format, orient) => {
                    Box::new(json::Objects::new(text(encoding)?, format, orient)?)
                }
                Layout::WordVectors(encoding, layout) => Box::new(WordVectors::new(text(encoding)?, layout)?),
                Layout::Parquet => Box::new(parquet::Rows::new(self.input.source()?)?),
                Layout::Arrow => Box::new(arrow::Rows::new(&self.input)?),
            })
        };
        start().with_context(|| self.name())
    }
}

impl Layout {
    fn detect(input: &Input, hints: &Hints, notes: &mut Vec<String>) -> Result<Layout> {
        const HOLDS_VECTORS: &str = "this file holds vectors, not records; pass it with --vectors";
        let format = hints.format.or_else(|| Format::of(&input.unpacked_name()));
        match input.binary_format()? {
            Some(Binary::Zip) => arrays::check_npz(input).and_then(|()| bail!(HOLDS_VECTORS))?,
            Some(Binary::Npy | Binary::Safetensors | Binary::Vecs(_)) => bail!(HOLDS_VECTORS),
            Some(Binary::ArrowFile | Binary::ArrowStream) => return Ok(Layout::Arrow),
            // A table's header may start with the same letters.
            Some(Binary::Parquet) if format.is_none() || signature::is_binary(&input.magic()?) => {
                return Ok(Layout::Parquet);
            }
            Some(Binary::Parquet) | None => {}
        }
        input.magic()?;
        if format == Some(Format::Parquet) {
            return Ok(Layout::Parquet);
        }
        let encoding = hints.encoding.map_or_else(|| decode::detect(input, notes), Ok)?;
        let head = decode::head(input, encoding)?;
        if format == Some(Format::Jsonl) {
            return Ok(Layout::Json(encoding, Format::Jsonl, hints.orient));
        }
        ensure!(!head.text.trim().is_empty(), "the file is empty");
        let is_table =
            hints.format.is_some() || hints.delimiter.is_some() || hints.header_line.is_some() || hints.no_header;
        // A comma before the numbers makes a line of CSV, in a file that is named as one.
        let has_cells = format.is_some() && head.text.lines().next().is_some_and(|line| line.contains([',', ';']));
        if let Some(layout) = WordLayout::detect(&head).filter(|_| !is_table && !has_cells) {
            return Ok(Layout::WordVectors(encoding, layout));
        }
        if format == Some(Format::Json) || (format.is_none() && head.text.trim_start().starts_with(['[', '{'])) {
            return Ok(Layout::Json(encoding, Format::Json, hints.orient));
        }
        let mut dialect = Dialect::detect(&head, format == Some(Format::Tsv), hints, notes)?;
        if dialect.delimiter == b'\t' && hints.quoting.is_none() {
            if dialect.quoting == Quoting::Csv && quoting::is_unquoted(input, encoding, dialect)? {
                dialect.quoting = Quoting::None;
            }
            if dialect.quoting == Quoting::None {
                notes.push("the file's quotes enclose no cells, so they were kept as text (see --quoting)".to_owned());
            }
        }
        Ok(Layout::Delimited(encoding, dialect))
    }
}
