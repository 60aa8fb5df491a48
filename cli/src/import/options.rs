//! The options of `nearbox import`.

use std::path::PathBuf;

use encoding_rs::Encoding;
use nearbox::dynamic::{Kind, Metric};

use crate::cells::{DateOrder, Decimal};
use crate::format::Format;
use crate::read::encoding_named;
use crate::selecting::Place;

const READING: &str = "Where the file does not show it";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true).multiple(true))]
pub struct Options {
    #[command(flatten)]
    pub place: Place,
    /// A CSV, TSV, JSON, JSON Lines or Parquet file, or - for standard input
    #[arg(group = "input")]
    pub records: Option<PathBuf>,
    /// A .npy, .fvecs, .ivecs, .bvecs or text file with one vector for each record
    #[arg(long, value_name = "FILE", group = "input")]
    pub vectors: Option<PathBuf>,
    /// The vector field and its column [default: the collection's, or embedding]
    #[arg(long, value_name = "NAME")]
    pub field: Option<String>,
    /// How the distance between vectors is measured [default: the collection's, or cosine]
    #[arg(long, value_name = "l2|cosine|dot")]
    pub metric: Option<Metric>,
    /// Index a field, for faster filters and sorting; may be repeated
    #[arg(long, value_name = "FIELD")]
    pub index: Vec<String>,
    /// Make a field unique, and update the object that has a row's value
    #[arg(long, value_name = "FIELD")]
    pub key: Option<String>,
    /// Give the objects new ids, and keep a column `id` as the field source_id
    #[arg(long)]
    pub new_ids: bool,

    /// A new field's type: text, int, float, bool or time; may be repeated
    #[arg(long = "type", value_name = "FIELD=TYPE", value_parser = field_type, help_heading = READING)]
    pub types: Vec<(String, Kind)>,
    /// The format of the records
    #[arg(long, help_heading = READING)]
    pub format: Option<Format>,
    /// The text's encoding, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = encoding_named, help_heading = READING)]
    pub encoding: Option<&'static Encoding>,
    /// The character between cells, or "tab"
    #[arg(long, value_name = "CHAR", value_parser = delimiter, help_heading = READING)]
    pub delimiter: Option<u8>,
    /// The line that has the column names, counted from 1
    #[arg(long, value_name = "N", help_heading = READING)]
    pub header_line: Option<u64>,
    /// The decimal mark
    #[arg(long, value_name = "MARK", help_heading = READING)]
    pub decimal: Option<Decimal>,
    /// How to read 01/02/2024
    #[arg(long, value_name = "ORDER", help_heading = READING)]
    pub date_order: Option<DateOrder>,
}

fn field_type(text: &str) -> Result<(String, Kind), &'static str> {
    let (field, kind) = match text.rsplit_once('=') {
        Some((field, "text")) => (field, Kind::Text),
        Some((field, "int")) => (field, Kind::I64),
        Some((field, "float")) => (field, Kind::F64),
        Some((field, "bool")) => (field, Kind::Bool),
        Some((field, "time")) => (field, Kind::Timestamp),
        _ => return Err("write a field, = and one of text, int, float, bool and time, as in zip=text"),
    };
    Ok((field.to_owned(), kind))
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("give one ASCII character, or \"tab\""),
    }
}
