//! Readers of record files and vector files. Each streams, and can be started again for a second pass.

mod decode;
mod delimited;
mod dialect;
mod json;
mod json_table;
mod matrix;
mod parquet;
mod vectors;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use encoding_rs::Encoding;
use tempfile::NamedTempFile;

use crate::cells::Cell;
use crate::format::Format;
pub use decode::encoding_named;
use dialect::Dialect;
pub use vectors::{PrintedVectors, VectorFile, Vectors};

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
}

/// What a user may say about a file, where it does not show.
#[derive(Debug, Default)]
pub struct Hints {
    pub format: Option<Format>,
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub header_line: Option<u64>,
}

/// A file that can be read several times. A pipe is first copied into a temporary file.
pub struct Input {
    name: PathBuf,
    copy: Option<NamedTempFile>,
}

impl Input {
    pub fn new(path: &Path) -> Result<Input> {
        let copy = |mut pipe: Box<dyn Read>| -> io::Result<NamedTempFile> {
            let mut copy = NamedTempFile::new()?;
            io::copy(&mut pipe, &mut copy).map(|_| copy)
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

    fn open(&self) -> io::Result<File> {
        File::open(self.copy.as_ref().map_or(&*self.name, NamedTempFile::path))
    }

    /// The first bytes, unless they show a kind of file that no reader takes.
    fn magic(&self) -> Result<Vec<u8>> {
        let mut magic = Vec::new();
        self.open()?.take(8).read_to_end(&mut magic)?;
        match magic[..] {
            [b'P', b'K', 3, 4, ..] => bail!("this is a ZIP archive, such as .xlsx or .npz; save it as CSV or .npy"),
            [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => bail!("the file is compressed; unpack it first"),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => bail!("this is an Excel workbook; save it as CSV"),
            _ => Ok(magic),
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
    Json(&'static Encoding, Format),
    Parquet,
}

impl RecordFile {
    pub fn open(path: &Path, hints: &Hints) -> Result<RecordFile> {
        let (input, mut notes) = (Input::new(path)?, Vec::new());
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

    pub fn records(&self) -> Result<Box<dyn Records>> {
        let start = || -> Result<Box<dyn Records>> {
            let file = self.input.open()?;
            Ok(match self.layout {
                Layout::Delimited(encoding, dialect) => {
                    Box::new(delimited::Table::new(decode::text(file, encoding), dialect)?)
                }
                Layout::Json(encoding, format) => Box::new(json::Objects::new(decode::text(file, encoding), format)?),
                Layout::Parquet => Box::new(parquet::Rows::new(file)?),
            })
        };
        start().with_context(|| self.name())
    }
}

impl Layout {
    fn detect(input: &Input, hints: &Hints, notes: &mut Vec<String>) -> Result<Layout> {
        let (magic, format) = (input.magic()?, hints.format.or_else(|| Format::of(&input.name)));
        if magic.starts_with(matrix::NPY_MAGIC) || matrix::vecs_element(&input.name).is_some() {
            bail!("this file holds vectors, not records; pass it with --vectors");
        }
        if format == Some(Format::Parquet) || (format.is_none() && magic.starts_with(b"PAR1")) {
            return Ok(Layout::Parquet);
        }
        let encoding = hints.encoding.map_or_else(|| decode::detect(input, notes), Ok)?;
        let head = decode::head(input, encoding)?;
        let start = head.text.trim_start().chars().next();
        match (format, start) {
            (Some(Format::Jsonl), _) => Ok(Layout::Json(encoding, Format::Jsonl)),
            (_, None) => Err(anyhow!("the file is empty")),
            (Some(Format::Json), _) | (None, Some('[' | '{')) => Ok(Layout::Json(encoding, Format::Json)),
            _ => Ok(Layout::Delimited(encoding, Dialect::detect(&head, format == Some(Format::Tsv), hints, notes)?)),
        }
    }
}
