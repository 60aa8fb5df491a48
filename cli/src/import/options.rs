//! The options of `nearbox import`.

use std::path::PathBuf;

use encoding_rs::Encoding;
use nearbox::dynamic::Metric;

use super::indexes::Indexes;
use super::spelling::Marks;
use super::syncing::Syncing;
use crate::cells::{DateOrder, Decimal, GivenType};
use crate::format::Format;
use crate::read::{Orient, Quoting, encoding_named};
use crate::selecting::Place;

const READING: &str = "Where the file does not show it";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("input").required(true).multiple(true))]
pub struct Options {
    #[command(flatten)]
    pub place: Place,
    /// Files or folders of CSV, TSV, JSON, JSON Lines, Parquet, Arrow or word2vec text, or - for standard input
    #[arg(group = "input")]
    pub records: Vec<PathBuf>,
    /// A .npy, .npz, .safetensors, .fvecs, .ivecs, .bvecs or text file with one vector for each record, or a folder of
    /// them; may be repeated
    #[arg(long, value_name = "PATH", group = "input")]
    pub vectors: Vec<PathBuf>,
    /// The array with the vectors, in an .npz or .safetensors file that has several
    #[arg(long, value_name = "NAME", requires = "vectors")]
    pub array: Option<String>,
    /// The vector field and its column [default: the collection's, or embedding]
    #[arg(long, value_name = "NAME")]
    pub field: Option<String>,
    /// How the distance between vectors is measured [default: the collection's, or cosine]
    #[arg(long, value_name = "l2|cosine|dot")]
    pub metric: Option<Metric>,
    #[command(flatten)]
    pub(super) indexes: Indexes,
    /// Make a field, a path or several of them unique, and update the object that has a row's values
    #[arg(long, value_name = "FIELD")]
    pub key: Option<String>,
    #[command(flatten)]
    pub(super) syncing: Syncing,
    /// Ask for a password, and make the new store an encrypted one. NEARBOX_PASSWORD and --key-file do so by themselves
    #[arg(long)]
    pub encrypt: bool,
    /// Give the objects new ids, and keep a column `id` as the field source_id
    #[arg(long)]
    pub new_ids: bool,

    /// A new field's type: text, int, float, bool, time, any (free-form JSON), percent, excel-date, unix-seconds or
    /// unix-millis; may be repeated
    #[arg(long = "type", value_name = "FIELD=TYPE", value_parser = GivenType::parse, help_heading = READING)]
    pub types: Vec<GivenType>,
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
    /// The table has no header; its columns are named column_1, column_2 and so on
    #[arg(long, conflicts_with = "header_line", help_heading = READING)]
    pub no_header: bool,
    /// What quotes mean in CSV and TSV
    #[arg(long, value_name = "STYLE", help_heading = READING)]
    pub quoting: Option<Quoting>,
    /// How a JSON file holds its rows
    #[arg(long, value_name = "LAYOUT", help_heading = READING)]
    pub orient: Option<Orient>,
    /// The decimal mark
    #[arg(long, value_name = "MARK", help_heading = READING)]
    pub decimal: Option<Decimal>,
    /// How to read 01/02/2024
    #[arg(long, value_name = "ORDER", help_heading = READING)]
    pub date_order: Option<DateOrder>,
}

impl Options {
    /// The last `--type` for a column.
    pub(super) fn given_type(&self, column: &str) -> Option<&GivenType> {
        self.types.iter().rfind(|given| given.field == column)
    }

    pub(super) fn marks(&self) -> Marks {
        Marks { decimal: self.decimal, date_order: self.date_order }
    }
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("give one ASCII character, or \"tab\""),
    }
}
