//! Reads the folders that `make_datasets.py` writes, for the examples and benchmarks. Users' own files go through the
//! `nearbox import` command.

use std::io::{Error, Result};
use std::path::{Path, PathBuf};

/// The rows of a two-dimensional array.
pub struct Matrix<T> {
    pub values: Vec<T>,
    pub columns: usize,
}

impl<T> Matrix<T> {
    pub fn rows(&self) -> std::slice::ChunksExact<'_, T> {
        self.values.chunks_exact(self.columns)
    }

    pub fn row(&self, at: usize) -> &[T] {
        &self.values[at * self.columns..][..self.columns]
    }
}

/// Vectors, queries and the right answers.
pub struct Dataset {
    pub name: String,
    pub metric: String,
    pub base: Matrix<f32>,
    pub queries: Matrix<f32>,
    /// For each query, the 100 nearest rows of `base`, nearest first.
    pub truth: Matrix<i32>,
    /// For each row of `base`, the first column of `meta.csv` after the row number.
    pub labels: Vec<String>,
}

/// The folder of the sample that ships with the repository.
pub fn sample_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("sample")
}

impl Dataset {
    pub fn read(folder: &Path) -> Result<Dataset> {
        let changed = |how: &str| Error::other(format!("{}: {how}; run make_datasets.py again", folder.display()));
        let label = |line: &String| {
            let (row, rest) = line.split_once(',').unwrap_or_default();
            let label = rest.split(',').next().filter(|label| row.parse::<u32>().is_ok() && label.trim() == *label);
            let label = label.ok_or_else(|| changed(&format!("meta.csv has the line `{line}`")))?;
            Ok(label.trim_matches('"').to_owned())
        };
        let data = Dataset {
            name: folder
                .canonicalize()
                .unwrap_or_default()
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
            metric: read_lines(&folder.join("metric.txt"))?.concat().trim_matches(['\u{feff}', ' ', '\t']).to_owned(),
            base: read_floats(&folder.join("base.npy"))?,
            queries: read_floats(&folder.join("queries.npy"))?,
            truth: Array::read(&folder.join("truth.npy"))?.decode("<i4", i32::from_le_bytes)?,
            labels: read_lines(&folder.join("meta.csv"))?.iter().skip(1).map(label).collect::<Result<_>>()?,
        };
        let Dataset { base, queries, truth, labels, .. } = &data;
        if labels.len() != base.rows().len()
            || truth.rows().len() != queries.rows().len()
            || base.columns != queries.columns
        {
            return Err(changed("the files' sizes do not match"));
        }
        Ok(data)
    }
}

pub fn read_lines(path: &Path) -> Result<Vec<String>> {
    Ok(String::from_utf8_lossy(&read(path)?).lines().map(str::to_owned).collect())
}

pub fn read_bytes(path: &Path) -> Result<Matrix<u8>> {
    Array::read(path)?.decode("|u1", u8::from_le_bytes)
}

fn read_floats(path: &Path) -> Result<Matrix<f32>> {
    let array = Array::read(path)?;
    array
        .decode("<f2", |bytes| from_half(u16::from_le_bytes(bytes)))
        .or_else(|_| array.decode("<f4", f32::from_le_bytes))
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path)
        .map_err(|cause| Error::other(format!("cannot read {}: {cause}; see datasets/README.md", path.display())))
}

/// A finite float16. Its bits, moved into place, are an `f32` that is 2^112 too small.
fn from_half(bits: u16) -> f32 {
    f32::from_bits(u32::from(bits & 0x8000) << 16 | u32::from(bits & 0x7FFF) << 13) * 2.0_f32.powi(112)
}

/// A `.npy` file.
struct Array<'p> {
    path: &'p Path,
    bytes: Vec<u8>,
}

impl<'p> Array<'p> {
    fn read(path: &'p Path) -> Result<Array<'p>> {
        Ok(Array { path, bytes: read(path)? })
    }

    fn decode<T, const N: usize>(&self, dtype: &str, value: fn([u8; N]) -> T) -> Result<Matrix<T>> {
        let parse = || {
            let (length, rest) = self.bytes.strip_prefix(b"\x93NUMPY\x01\x00")?.split_first_chunk()?;
            let (header, data) = rest.split_at_checked(u16::from_le_bytes(*length).into())?;
            let shape = str::from_utf8(header)
                .ok()?
                .strip_prefix(&format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ("))?;
            let (rows, columns) = shape.split_once(')')?.0.split_once(", ")?;
            let (rows, columns) = (rows.parse::<usize>().ok()?, columns.parse().ok().filter(|&columns| columns > 0)?);
            let whole = rows.checked_mul(columns)?.checked_mul(N)? == data.len();
            whole.then(|| Matrix { values: data.as_chunks().0.iter().copied().map(value).collect(), columns })
        };
        parse().ok_or_else(|| {
            Error::other(format!(
                "{} is not a whole 2-D array of {dtype}, as make_datasets.py writes",
                self.path.display()
            ))
        })
    }
}

#[test]
fn the_sample_decodes_to_vectors_that_give_its_stored_answers() {
    let Dataset { base, queries, truth, labels, .. } = Dataset::read(&sample_folder()).unwrap();
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| f64::from(a * b)).sum::<f64>();
    for (query, nearest) in queries.rows().zip(truth.rows()).take(10) {
        let similarity = |row: &usize| dot(query, base.row(*row)) / dot(base.row(*row), base.row(*row)).sqrt();
        assert_eq!((0..labels.len()).max_by(|a, b| similarity(a).total_cmp(&similarity(b))), Some(nearest[0] as usize));
    }
    assert_eq!([0x3C00, 0xC000, 0x0001].map(from_half), [1.0, -2.0, 2.0_f32.powi(-24)]);
}
