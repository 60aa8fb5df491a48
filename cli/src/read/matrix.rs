//! Binary matrices: .npy, .fvecs, .ivecs, .bvecs, and plain rows in another file.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::source::Source;
use crate::cells::vector::{self, Vector};
use crate::format::extension;

pub const NPY_MAGIC: &[u8] = b"\x93NUMPY";
/// The header of a plain matrix is far shorter. A longer one is not handed to the parser.
const MAX_HEADER_BYTES: usize = 1024;
const MAX_DIMS: u64 = vector::MAX_DIMS as u64;
/// How much is read at once. A matrix stored by columns takes one read a column for each block.
const BLOCK_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element {
    Signed(usize),
    Unsigned(usize),
    Float(usize),
    /// The upper half of an `f32`.
    BrainFloat,
}

impl Element {
    fn size(self) -> usize {
        match self {
            Element::Signed(size) | Element::Unsigned(size) | Element::Float(size) => size,
            Element::BrainFloat => 2,
        }
    }

    #[inline]
    fn read(self, bytes: &[u8], big_endian: bool) -> f64 {
        let append = |bits: u128, byte: &u8| bits << 8 | u128::from(*byte);
        let bits = if big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) };
        match self {
            Element::Unsigned(_) => bits as u64 as f64,
            Element::Signed(size) => ((bits as i64) << (64 - 8 * size) >> (64 - 8 * size)) as f64,
            Element::BrainFloat => half::bf16::from_bits(bits as u16).into(),
            Element::Float(2) => half::f16::from_bits(bits as u16).into(),
            Element::Float(4) => f32::from_bits(bits as u32).into(),
            Element::Float(8) => f64::from_bits(bits as u64),
            Element::Float(_) => long_double(bits),
        }
    }
}

/// numpy's `longdouble` is the machine's own: 80 bits on x86-64, and IEEE's 128 elsewhere.
fn long_double(bits: u128) -> f64 {
    let (top, fraction) = if cfg!(target_arch = "x86_64") {
        ((bits >> 64) as u16, (bits as u64) << 1)
    } else {
        ((bits >> 112) as u16, (bits >> 48) as u64)
    };
    let size = match i32::from(top & 0x7fff) {
        0x7fff if fraction != 0 => f64::NAN,
        exponent => (1.0 + fraction as f64 / 2_f64.powi(64)) * 2_f64.powi(exponent - 16383),
    };
    if top >> 15 == 1 { -size } else { size }
}

/// The element type that a file's name stands for, in the formats that put each vector's length before it.
pub fn vecs_element(path: &Path) -> Option<Element> {
    match extension(path).as_str() {
        "fvecs" => Some(Element::Float(4)),
        "ivecs" => Some(Element::Signed(4)),
        "bvecs" => Some(Element::Unsigned(1)),
        _ => None,
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Layout {
    Rows,
    Columns,
    /// Rows that each start with their length, in four bytes.
    CountedRows,
}

pub struct Matrix {
    file: Source,
    start: u64,
    rows: u64,
    dims: usize,
    element: Element,
    big_endian: bool,
    layout: Layout,
    next_row: u64,
    block: Vec<u8>,
}

pub struct ArrayHeader {
    pub shape: Vec<u64>,
    /// Where the numbers start.
    start: u64,
    element: Element,
    big_endian: bool,
    layout: Layout,
}

pub fn npy_header(file: impl Read) -> Result<ArrayHeader> {
    let mut head = Vec::new();
    file.take(MAX_HEADER_BYTES as u64).read_to_end(&mut head)?;
    let start = match head.strip_prefix(NPY_MAGIC) {
        Some(&[1, _, a, b, ..]) => 10 + usize::from(u16::from_le_bytes([a, b])),
        Some(&[2 | 3, _, a, b, c, d, ..]) => 12 + u32::from_le_bytes([a, b, c, d]) as usize,
        _ => bail!("this is not a .npy file; write one with numpy.save"),
    };
    let head = head.get(..start).context("the .npy header is cut short, or describes no plain matrix")?;
    // The parser multiplies the shape out, and backtracks on nested brackets.
    let numbers = head.split(|byte| !byte.is_ascii_digit()).map(<[u8]>::len);
    let is_plain = numbers.sum::<usize>() < 20 && head.iter().filter(|byte| b"([{".contains(byte)).count() < 8;
    ensure!(is_plain, "the .npy header describes no plain matrix");
    let advice = "save a matrix of real numbers, for example numpy.stack(vectors).astype('float32')";
    let header = NpyHeader::from_reader(head).with_context(|| format!("cannot read the array; {advice}"))?;
    let DType::Plain(code) = header.dtype() else { bail!("the array has named fields; {advice}") };
    let element = match (code.type_char(), code.size_field() as usize) {
        (TypeChar::Int, size @ 1..=8) => Element::Signed(size),
        (TypeChar::Uint | TypeChar::Bool, size @ 1..=8) => Element::Unsigned(size),
        (TypeChar::Float, size @ (2 | 4 | 8 | 16)) => Element::Float(size),
        _ => bail!("the array's type is {code}; {advice}"),
    };
    Ok(ArrayHeader {
        shape: header.shape().to_vec(),
        start: start as u64,
        element,
        big_endian: code.endianness() == Endianness::Big,
        layout: if header.order() == Order::Fortran { Layout::Columns } else { Layout::Rows },
    })
}

impl Matrix {
    pub fn npy(mut file: Source) -> Result<Matrix> {
        let ArrayHeader { shape, start, element, big_endian, layout } = npy_header(&mut file)?;
        let found = file.size()? - start;
        let matrix = Matrix { big_endian, layout, ..Matrix::by_rows(file, start, &shape, element)? };
        let Matrix { rows, dims, .. } = matrix;
        let needed = u128::from(rows) * dims as u128 * element.size() as u128;
        ensure!(
            needed == u128::from(found),
            "{rows} rows of {dims} numbers take {needed} bytes, and the file has {found}; it was cut short or added to"
        );
        Ok(matrix)
    }

    /// Little-endian numbers from `start` on, row after row.
    pub fn by_rows(file: Source, start: u64, shape: &[u64], element: Element) -> Result<Matrix> {
        let (rows, dims) = match *shape {
            [dims] => (1, dims),
            [rows, dims] | [rows, 1, dims] => (rows, dims),
            _ => bail!("the array's shape is {shape:?}; reshape it to one vector a row"),
        };
        ensure!(
            rows == 0 || (1..=MAX_DIMS).contains(&dims),
            "a vector has 1 to {MAX_DIMS} elements, and these have {dims}"
        );
        let (dims, layout) = (dims as usize, Layout::Rows);
        Ok(Matrix { file, start, rows, dims, element, big_endian: false, layout, next_row: 0, block: Vec::new() })
    }

    pub fn vecs(mut file: Source, element: Element) -> Result<Matrix> {
        let mut count = [0; 4];
        file.read_at(&mut count, 0).context("the file is empty or cut short")?;
        let dims = u64::from(u32::from_le_bytes(count));
        ensure!((1..=MAX_DIMS).contains(&dims), "row 1 claims {dims} elements, and a vector has 1 to {MAX_DIMS}");
        let rows = file.size()?.div_ceil(4 + dims * element.size() as u64);
        let (dims, layout) = (dims as usize, Layout::CountedRows);
        Ok(Matrix { file, start: 0, rows, dims, element, big_endian: false, layout, next_row: 0, block: Vec::new() })
    }

    fn row(&mut self, row: u64) -> Result<Option<Vector>> {
        let size = self.element.size();
        let row_bytes = self.dims * size + if self.layout == Layout::CountedRows { 4 } else { 0 };
        let within = (row % (BLOCK_BYTES / row_bytes) as u64) as usize;
        if within == 0 {
            self.load(row, row_bytes)?;
        }
        let read = |bytes: &[u8]| self.element.read(bytes, self.big_endian);
        let elements = if self.layout == Layout::Columns {
            self.block
                .chunks_exact(self.block.len() / self.dims)
                .map(|column| read(&column[within * size..][..size]))
                .collect()
        } else {
            let mut bytes = &self.block[within * row_bytes..];
            if self.layout == Layout::CountedRows {
                let (count, rest) = bytes.split_first_chunk().context("the file ends inside the vector")?;
                let count = u32::from_le_bytes(*count);
                ensure!(
                    count as usize == self.dims,
                    "the vector has {count} elements, and the first has {}",
                    self.dims
                );
                bytes = rest;
            }
            bytes
                .get(..self.dims * size)
                .context("the file ends inside the vector")?
                .chunks_exact(size)
                .map(read)
                .collect()
        };
        Ok(Vector::new(elements, self.element == Element::Signed(4)))
    }

    fn load(&mut self, first: u64, row_bytes: usize) -> Result<()> {
        let (count, size) = ((self.rows - first).min((BLOCK_BYTES / row_bytes) as u64) as usize, self.element.size());
        self.block.resize(count * row_bytes, 0);
        if self.layout == Layout::Columns {
            for (column, part) in (0..).zip(self.block.chunks_exact_mut(count * size)) {
                self.file.read_at(part, self.start + (column * self.rows + first) * size as u64)?;
            }
            return Ok(());
        }
        let offset = self.start + first * row_bytes as u64;
        self.block.truncate(self.file.size()?.saturating_sub(offset) as usize);
        Ok(self.file.read_at(&mut self.block, offset)?)
    }
}

impl Iterator for Matrix {
    type Item = Result<Option<Vector>>;

    fn next(&mut self) -> Option<Self::Item> {
        let row = self.next_row;
        self.next_row += 1;
        (row < self.rows).then(|| self.row(row))
    }
}
