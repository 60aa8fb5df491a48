//! Readers of record files and vector files. Each streams, and can be started again for a second pass.

mod decode;
mod delimited;
mod dialect;
mod header;
mod json;
mod json_table;
mod matrix;
mod pandas;
mod parquet;
mod quoting;
mod signature;
mod source;
mod vectors;
mod word_vectors;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::Encoding;
use tempfile::NamedTempFile;

use crate::cells::{Cell, Shape};
use crate::format::Format;
pub use decode::encoding_named;
use dialect::Dialect;
pub use json_table::Orient;
pub use quoting::Quoting;
use source::{CopyReader, EncryptedCopy, Source};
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

/// A file that can be read several times. A pipe is first copied into a temporary file.
pub struct Input {
    name: PathBuf,
    copy: Option<PipeCopy>,
}

enum PipeCopy {
    Plain(NamedTempFile),
    Encrypted(Arc<EncryptedCopy>),
}

impl Input {
    pub fn new(path: &Path) -> Result<Input> {
        let copy = |mut pipe: Box<dyn Read>| -> Result<PipeCopy> {
            if crate::secrets::known().is_some() {
                return Ok(PipeCopy::Encrypted(Arc::new(EncryptedCopy::new(pipe)?)));
            }
            let mut copy = NamedTempFile::new()?;
            io::copy(&mut pipe, &mut copy)?;
            Ok(PipeCopy::Plain(copy))
        };
        if path == Path::new("-") {
            return Ok(Input { name: "standard input".into(), copy: Some(copy(Box::new(io::stdin()))?) });
        }
        let open = || {
            let file = File::open(path)?;
            if file.metadata()?.is_file() { Ok(None) } else { copy(Box::new(file)).map(Some) }
        };
        Ok(Input { name: path.to_owned(), copy: open().with_context(|| format!("cannot read {}", path.display()))? })
    }

    pub fn name(&self) -> String {
        self.name.display().to_string()
    }

    fn open(&self) -> io::Result<Source> {
        match &self.copy {
            None => File::open(&self.name).map(Source::File),
            Some(PipeCopy::Plain(copy)) => File::open(copy.path()).map(Source::File),
            Some(PipeCopy::Encrypted(copy)) => Ok(Source::Copy(CopyReader::new(copy.clone(), 0))),
        }
    }

    /// The first bytes, unless they show a kind of file that no reader takes.
    fn magic(&self) -> Result<Vec<u8>> {
        let mut magic = Vec::new();
        self.open()?.take(signature::START_BYTES).read_to_end(&mut magic)?;
        match signature::foreign_format(&magic) {
            Some(message) => bail!(message),
            None => Ok(magic),
        }
    }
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

    pub fn is_parquet(&self) -> bool {
        matches!(self.layout, Layout::Parquet)
    }

    pub fn records(&self) -> Result<Box<dyn Records>> {
        let start = || -> Result<Box<dyn Records>> {
            let file = self.input.open()?;
            Ok(match self.layout {
                Layout::Delimited(encoding, dialect) => {
                    Box::new(delimited::Table::new(decode::text(file, encoding), dialect)?)
                }
                Layout::Json(encoding, format, orient) => {
                    Box::new(json::Objects::new(decode::text(file, encoding), format, orient)?)
                }
                Layout::WordVectors(encoding, layout) => {
                    Box::new(WordVectors::new(decode::text(file, encoding), layout)?)
                }
                Layout::Parquet => Box::new(parquet::Rows::new(file)?),
            })
        };
        start().with_context(|| self.name())
    }
}

impl Layout {
    fn detect(input: &Input, hints: &Hints, notes: &mut Vec<String>) -> Result<Layout> {
        const HOLDS_VECTORS: &str = "this file holds vectors, not records; pass it with --vectors";
        ensure!(matrix::vecs_element(&input.name).is_none(), HOLDS_VECTORS);
        let magic = input.magic()?;
        ensure!(!magic.starts_with(matrix::NPY_MAGIC), HOLDS_VECTORS);
        let format = hints.format.or_else(|| Format::of(&input.name));
        let is_parquet = magic.starts_with(b"PAR1") && (format.is_none() || signature::is_binary(&magic));
        if is_parquet || format == Some(Format::Parquet) {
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
