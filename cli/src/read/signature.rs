//! Tells the kinds of file by their first bytes. For those that no reader takes, it says how to get one that it does.

use std::path::Path;

use encoding_rs::Encoding;

use super::matrix::{self, Element};

/// How much of a file is looked at. A tar archive has its mark at byte 257.
pub const START_BYTES: u64 = 512;
/// One in nine random bytes is a control character, and in text hardly any is.
const BYTES_PER_CONTROL: usize = 16;

const UNPACK: &str = "unpack it first";
const SAVE_AS_TABLE: &str = "save the table as CSV or Parquet";
const SAVE_AS_MATRIX: &str = "save the vectors with numpy.save, and pass that file with --vectors";
const NEWER_FEATHER: &str = "write it again with pyarrow.feather.write_feather, which uses version 2";
const NOT_A_TABLE: &str = "import a table that holds its path or its vector";

/// A binary format that is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Binary {
    ArrowFile,
    ArrowStream,
    Npy,
    Parquet,
    Safetensors,
    Vecs(Element),
    /// Only .npz is read.
    Zip,
}

impl Binary {
    pub fn of(name: &Path, start: &[u8]) -> Option<Binary> {
        const MARKS: [(&[u8], Binary); 5] = [
            (b"ARROW1\0", Binary::ArrowFile),
            (b"\xff\xff\xff\xff", Binary::ArrowStream),
            (matrix::NPY_MAGIC, Binary::Npy),
            (b"PAR1", Binary::Parquet),
            (b"PK\x03\x04", Binary::Zip),
        ];
        if let Some(element) = matrix::vecs_element(name) {
            return Some(Binary::Vecs(element));
        }
        // The length of its header in eight bytes, and then that header as JSON.
        if matches!(start, [_, _, _, _, 0, 0, 0, 0, b'{', ..]) {
            return Some(Binary::Safetensors);
        }
        MARKS.into_iter().find(|(mark, _)| start.starts_with(mark)).map(|(_, format)| format)
    }
}

struct Signature {
    offset: usize,
    marks: &'static [&'static [u8]],
    name: &'static str,
    advice: &'static str,
}

const fn at_start(marks: &'static [&'static [u8]], name: &'static str, advice: &'static str) -> Signature {
    Signature { offset: 0, marks, name, advice }
}

/// Marks that no table starts with.
const CERTAIN: [Signature; 15] = [
    at_start(&[b"\xfd7zXZ\0"], "compressed with xz", UNPACK),
    at_start(&[b"\x04\x22\x4d\x18"], "compressed with LZ4", UNPACK),
    Signature { offset: 4, marks: &[b"1AY&SY"], name: "compressed with bzip2", advice: UNPACK },
    at_start(&[b"7z\xbc\xaf\x27\x1c", b"Rar!\x1a\x07"], "a 7-Zip or RAR archive", UNPACK),
    at_start(&[b"\xd0\xcf\x11\xe0"], "an Excel workbook", "save it as CSV"),
    at_start(&[b"FEA1\0"], "a Feather file of version 1", NEWER_FEATHER),
    at_start(&[b"\x89HDF\r\n"], "an HDF5 file", SAVE_AS_MATRIX),
    at_start(&[b"SQLite format 3\0"], "an SQLite database", SAVE_AS_TABLE),
    at_start(&[b"Obj\x01"], "an Avro file", SAVE_AS_TABLE),
    at_start(&[b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"], "a Python pickle", "save it as Parquet or .npy"),
    at_start(&[b"\xba\x16\x4f\x2f"], "a fastText model", "import its .vec file"),
    at_start(&[b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a"], "a picture", NOT_A_TABLE),
    at_start(&[b"%PDF-"], "a PDF document", NOT_A_TABLE),
    at_start(&[b"<?xml", b"<!DOCTYPE", b"<!doctype", b"<html"], "XML or a web page", "get the data as CSV or JSON"),
    at_start(&[b"version https://git-lfs"], "a Git LFS pointer", "fetch the file itself with `git lfs pull`"),
];

/// Marks that could also start a header, such as `ORCID`, and so count only in a file that is not text.
const IF_BINARY: [Signature; 7] = [
    at_start(&[b"FEA1"], "a Feather file of version 1", NEWER_FEATHER),
    at_start(&[b"ORC"], "an ORC file", SAVE_AS_TABLE),
    at_start(&[b"GGUF"], "a GGUF model", SAVE_AS_MATRIX),
    at_start(&[b"Ix", b"Iw", b"IHN"], "a FAISS index", SAVE_AS_MATRIX),
    at_start(&[b"MATLAB"], "a MATLAB file", SAVE_AS_MATRIX),
    Signature { offset: 8, marks: &[b"DUCK"], name: "a DuckDB database", advice: SAVE_AS_TABLE },
    Signature { offset: 257, marks: &[b"ustar"], name: "a tar archive", advice: UNPACK },
];

/// What the file is and what to do about it, if its start shows a format that is not read.
pub fn foreign_format(start: &[u8]) -> Option<String> {
    let is_binary = is_binary(start);
    let mut signatures = CERTAIN.iter().chain(IF_BINARY.iter().filter(|_| is_binary));
    let found = signatures.find(|signature| {
        let rest = start.get(signature.offset..).unwrap_or_default();
        signature.marks.iter().any(|mark| rest.starts_with(mark))
    });
    if let Some(Signature { name, advice, .. }) = found {
        return Some(format!("this is {name}; {advice}"));
    }
    let first_line = start.split(|&byte| byte == b'\n').next().and_then(|line| str::from_utf8(line).ok());
    (is_binary && first_line.and_then(super::word_vectors::Counts::parse).is_some())
        .then(|| "this is word2vec's binary format; save it as text, in gensim with binary=False".to_owned())
}

/// Whether the bytes are text in none of the encodings that are read.
pub fn is_binary(start: &[u8]) -> bool {
    // Shift codes and the escape character belong to some Japanese encodings.
    let is_control = |unit: u16| unit < 0x20 && !b"\t\n\x0c\r\x0e\x0f\x1b".contains(&(unit as u8));
    let is_utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = start.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
        units.iter().all(|&unit| !is_control(unit)) && units.iter().any(|&unit| unit < 0x80)
    };
    let controls = start.iter().filter(|&&byte| is_control(byte.into())).count();
    controls > 1
        && controls * BYTES_PER_CONTROL > start.len()
        && Encoding::for_bom(start).is_none()
        && !is_utf16(u16::from_le_bytes)
        && !is_utf16(u16::from_be_bytes)
}
