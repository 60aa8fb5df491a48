//! Files of nothing but vectors.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::decode::{self, Text};
use super::matrix::{self, Matrix};
use super::{Input, MAX_RECORD_BYTES};
use crate::cells::Decimal;
use crate::cells::vector::{self, Vector};
use crate::format::extension;

/// One pass over a file's vectors. An item is `None` for a row without one.
pub type Vectors = Box<dyn Iterator<Item = Result<Option<Vector>>>>;

pub struct VectorFile(Input);

impl VectorFile {
    pub fn open(path: &Path) -> Result<VectorFile> {
        Input::new(path).map(VectorFile)
    }

    pub fn name(&self) -> String {
        self.0.name()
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
        let input = &self.0;
        if let Some(element) = matrix::vecs_element(&input.name) {
            return Ok(Box::new(Matrix::vecs(input.open()?, element)?));
        }
        let magic = input.magic()?;
        if magic.starts_with(matrix::NPY_MAGIC) || extension(&input.name) == "npy" {
            return Ok(Box::new(Matrix::npy(input.open()?)?));
        }
        ensure!(!magic.starts_with(b"PAR1"), "a Parquet file holds records; pass it without --vectors");
        let encoding = decode::detect(input, &mut Vec::new())?;
        Ok(Box::new(PrintedVectors::new(decode::text(input.open()?, encoding))?))
    }
}

/// Vectors as text: each in brackets, or each on a line.
pub struct PrintedVectors {
    text: Text,
    bracketed: bool,
    depth: usize,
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
        Ok(PrintedVectors { bracketed: start.contains(&b'['), text, depth: 0, has_header })
    }

    /// The text up to and with the next closing bracket or line end.
    fn piece(&mut self) -> Result<String> {
        let (mut piece, ends) = (Vec::new(), if self.bracketed { *b"]]" } else { *b"\r\n" });
        loop {
            let bytes = self.text.fill_buf()?;
            let end = bytes.iter().position(|byte| ends.contains(byte));
            let taken = end.map_or(bytes.len(), |end| end + 1);
            piece.extend_from_slice(&bytes[..taken]);
            self.text.consume(taken);
            ensure!(piece.len() < MAX_RECORD_BYTES, "the vector is longer than {} MiB", MAX_RECORD_BYTES >> 20);
            if end.is_some() || taken == 0 {
                return Ok(String::from_utf8(piece)?);
            }
        }
    }

    fn printed(&mut self) -> Result<Option<String>> {
        loop {
            let piece = self.piece()?;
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
            if !inner.is_empty() {
                return Ok(Some(inner.to_owned()));
            }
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
