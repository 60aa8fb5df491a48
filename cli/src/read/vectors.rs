//! Files of nothing but vectors.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::Encoding;

use super::arrays::{self, Choice};
use super::decode::{self, Text};
use super::matrix::Matrix;
use super::signature::Binary;
use super::word_vectors::WordLayout;
use super::{Hints, Input, RecordFile};
use crate::cells::Decimal;
use crate::cells::vector::{self, Vector};
use crate::format::extension;

/// One pass over a file's vectors. An item is `None` for a row without one.
pub type Vectors = Box<dyn Iterator<Item = Result<Option<Vector>>>>;

pub struct VectorFile {
    input: Input,
    /// Which array is read, in a file that may have several.
    array: Choice,
}

impl VectorFile {
    /// `array` names the one to read in a file that has several.
    pub fn open(path: &Path, array: Option<&str>) -> Result<VectorFile> {
        let input = Input::new(path)?;
        let name = input.name();
        let choose = || match input.binary_format()? {
            Some(Binary::Zip) => arrays::from_npz(&input, array),
            Some(Binary::Safetensors) => arrays::choose_tensor(&input, array).map(|choice| (input, choice)),
            _ if array.is_some() => bail!("only .npz and .safetensors files have named arrays; leave out --array"),
            _ => Ok((input, Choice::default())),
        };
        let (input, array) = choose().context(name)?;
        Ok(VectorFile { input, array })
    }

    pub fn name(&self) -> String {
        self.input.name()
    }

    /// Whether each vector has a word before it, which makes the file one of records.
    pub fn has_words(&self, hints: &Hints) -> bool {
        let head = self.encoding(hints).and_then(|encoding| decode::head(&self.input, encoding));
        head.is_ok_and(|head| WordLayout::detect(&head).is_some())
    }

    pub fn into_records(self, hints: &Hints) -> Result<RecordFile> {
        RecordFile::new(self.input, hints)
    }

    /// What a pass leaves out, for the user to check.
    pub fn note(&self) -> Option<String> {
        if let Some(note) = &self.array.note {
            return Some(format!("{}: {note}", self.name()));
        }
        let encoding = self.encoding(&Hints::default()).ok()?;
        let printed = PrintedVectors::new(decode::text(self.input.open().ok()?, encoding)).ok()?;
        printed
            .has_header
            .then(|| format!("the first line of {} only numbers the columns, and was left out", self.name()))
    }

    /// Fails for a file that is not text.
    fn encoding(&self, hints: &Hints) -> Result<&'static Encoding> {
        ensure!(self.input.binary_format()?.is_none());
        hints.encoding.map_or_else(|| decode::detect(&self.input, &mut Vec::new()), Ok)
    }

    /// Errors name the file and the row.
    pub fn vectors(&self) -> Result<Vectors> {
        let name = self.name();
        let vectors = self.start().with_context(|| name.clone())?;
        Ok(Box::new(
            vectors.zip(1_u64..).map(move |(vector, row)| vector.with_context(|| format!("{name}, row {row}"))),
        ))
    }

    fn start(&self) -> Result<Vectors> {
        let input = &self.input;
        match input.binary_format()? {
            Some(Binary::Vecs(element)) => return Ok(Box::new(Matrix::vecs(input.source()?, element)?)),
            Some(Binary::Npy | Binary::Zip) => return Ok(Box::new(Matrix::npy(input.source()?)?)),
            Some(Binary::Safetensors) => return Ok(Box::new(arrays::tensor(input, &self.array.name)?)),
            Some(Binary::Parquet) => bail!("a Parquet file holds records; pass it without --vectors"),
            Some(Binary::ArrowFile | Binary::ArrowStream) => {
                bail!("an Arrow file holds records; pass it without --vectors")
            }
            None => {}
        }
        input.magic()?;
        ensure!(extension(&input.unpacked_name()) != "npy", "this is not a .npy file; write one with numpy.save");
        let encoding = decode::detect(input, &mut Vec::new())?;
        ensure!(
            WordLayout::detect(&decode::head(input, encoding)?).is_none(),
            "this file holds words with their vectors; import it by itself, as the records"
        );
        Ok(Box::new(PrintedVectors::new(decode::text(input.open()?, encoding))?))
    }
}

/// Vectors as text: each in brackets, or each on a line.
pub struct PrintedVectors {
    text: Text,
    bracketed: bool,
    depth: usize,
    /// The fewest brackets that have been open since the last vector; `None` before the first.
    least_depth: Option<usize>,
    /// How many brackets are open between two vectors. In a matrix that is the same throughout.
    row_depth: Option<usize>,
    /// Whether the next line only numbers the columns, as pandas does above a matrix of floats.
    has_header: bool,
}

impl PrintedVectors {
    pub fn new(mut text: Text) -> Result<PrintedVectors> {
        let start = text.fill_buf()?.trim_ascii_start();
        ensure!(!start.starts_with(b"{"), "this file holds records, and a list of numbers is expected");
        let first = start.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
        let mut cells = first.split(|byte| b",;\t".contains(byte)).enumerate();
        let has_header = start.contains(&b'.') && cells.all(|(at, cell)| cell == at.to_string().as_bytes());
        Ok(PrintedVectors {
            bracketed: start.contains(&b'['),
            text,
            depth: 0,
            least_depth: None,
            row_depth: None,
            has_header,
        })
    }

    fn printed(&mut self) -> Result<Option<String>> {
        loop {
            let piece = decode::read_through(&mut self.text, if self.bracketed { b"]" } else { b"\r\n" })?;
            if !self.bracketed && !piece.is_empty() {
                let is_blank = piece.chars().all(|c| c.is_whitespace() || ",;".contains(c));
                if is_blank || piece.starts_with("# ") || std::mem::take(&mut self.has_header) {
                    continue;
                }
                return Ok(Some(piece));
            }
            let (between, inner) = piece.split_at(piece.rfind('[').unwrap_or(piece.len()));
            ensure!(!between.contains("..."), "the vectors were printed with \"...\", so rows are missing");
            let is_cut = !piece.ends_with(']') && (self.depth > 0 || !inner.is_empty());
            ensure!(!is_cut, "a bracket is never closed; the file may have been cut short");
            if piece.is_empty() {
                return Ok(None);
            }
            let rest = between.trim_matches(|c: char| c.is_whitespace() || "[],\"".contains(c));
            if !rest.is_empty() && !rest.starts_with("array(") && !rest.starts_with("tensor(") && !rest.ends_with(')') {
                bail!("{:?} stands between the vectors; write [] for a row without one", format!("{rest:.40}"));
            }
            self.depth = (self.depth + piece.matches('[').count()).saturating_sub(1);
            if inner.is_empty() {
                self.least_depth = self.least_depth.map(|least| least.min(self.depth));
                continue;
            }
            if let Some(between) = self.least_depth.replace(self.depth) {
                ensure!(
                    *self.row_depth.get_or_insert(between) == between,
                    "the array has more than two dimensions; reshape it to one vector a row"
                );
            }
            return Ok(Some(inner.to_owned()));
        }
    }
}

impl Iterator for PrintedVectors {
    type Item = Result<Option<Vector>>;

    fn next(&mut self) -> Option<Self::Item> {
        let printed = self.printed().transpose()?;
        Some(printed.and_then(|text| Ok(Vector::new(vector::parse(&text, Decimal::Point)?, false))))
    }
}
