//! `nearbox search`

mod by_vector;
mod by_words;
mod hits;
mod queries;

use std::io::Write;

use anyhow::Result;
use nearbox_binding::Match;

use crate::parameters::Parameters;
use crate::ranking::Cursor;
use crate::selecting::{self, Place};

const BY_WORDS: &str = "By words";
const BY_VECTOR: &str = "By a vector";
const BY_BOTH: &str = "By both";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("target").args(["words", "vector", "like"]).required(true).multiple(true))]
#[command(group = clap::ArgGroup::new("near").args(["vector", "like"]))]
pub struct Options {
    #[command(flatten)]
    place: Place,
    /// How many objects to find
    #[arg(short, value_name = "N", default_value_t = 10)]
    k: usize,
    /// Only objects that match, as in "price < 5 AND name LIKE 'a%'"
    #[arg(long = "where", value_name = "EXPR")]
    filter: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    /// The next page: the hits after the one with this score or distance, and this id
    #[arg(long, value_name = "SCORE,ID", allow_hyphen_values = true)]
    after: Option<Cursor>,
    /// The vector field, if the collection has several; in a search by words alone, the text field
    #[arg(long, value_name = "NAME")]
    field: Option<String>,
    /// Print one line a query: a list of {"id", "distance", "object"}, with "score" and "word_score" for words
    #[arg(long)]
    json: bool,

    /// The words to find. Quotes, signs and AND have no special meaning
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = BY_WORDS)]
    words: Option<String>,
    /// Whether a text needs any of the words, all of them, or all in a row [default: any]
    #[arg(long = "match", value_name = "any|all|phrase", value_parser = need, requires = "words")]
    #[arg(help_heading = BY_WORDS)]
    need: Option<Match>,
    /// Let the last word be only the start of one
    #[arg(long, requires = "words", help_heading = BY_WORDS)]
    prefix: bool,
    /// The text field, if several have a full-text index
    #[arg(long, value_name = "NAME", requires = "words", help_heading = BY_WORDS)]
    text_field: Option<String>,

    /// The query vectors: a list such as '[0.1, 0.2]', a file of vectors, or - for standard input
    #[arg(long, value_name = "FILE-OR-JSON-LIST", allow_hyphen_values = true, help_heading = BY_VECTOR)]
    vector: Option<String>,
    /// Search with this object's vector, and leave the object out
    #[arg(long, value_name = "ID", help_heading = BY_VECTOR)]
    like: Option<u64>,
    /// The share of the true nearest to find, on average: less is faster, and 1 is exact [default: 0.98]
    #[arg(long, value_name = "SHARE", conflicts_with_all = ["ef", "exact"], allow_negative_numbers = true)]
    #[arg(requires = "near", help_heading = BY_VECTOR)]
    recall: Option<f64>,
    /// How many candidates to keep: more is slower and misses fewer
    #[arg(long, value_name = "N", conflicts_with = "words", help_heading = BY_VECTOR)]
    ef: Option<usize>,
    /// Find the true nearest, by comparing with every object
    #[arg(long, conflicts_with = "ef", requires = "near", help_heading = BY_VECTOR)]
    exact: bool,

    /// How much the words count, and how much the vector [default: 1,1]
    #[arg(long, value_name = "WORDS,VECTOR", value_parser = weights, requires_all = ["words", "near"])]
    #[arg(help_heading = BY_BOTH)]
    weights: Option<(f64, f64)>,
    /// How many objects of each ranking are fused, and at least -k [default: 100]
    #[arg(long, value_name = "N", requires_all = ["words", "near"], help_heading = BY_BOTH)]
    candidates: Option<usize>,
}

fn need(text: &str) -> Result<Match, &'static str> {
    Match::named(text).map_err(|_| "write any, all or phrase")
}

fn weights(text: &str) -> Result<(f64, f64), &'static str> {
    let both =
        text.split_once(',').and_then(|(words, vector)| words.trim().parse().ok().zip(vector.trim().parse().ok()));
    both.ok_or("write two numbers with a comma between them, as in 2,1")
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let Place { store, collection } = &options.place;
    let snapshot = selecting::open_to_read(store)?.read();
    let schema = selecting::schema(&snapshot, collection)?;
    let query = options.parameters.narrow(snapshot.dynamic(collection)?.query(), options.filter.as_deref(), schema)?;
    match &options.words {
        Some(words) => by_words::run(options, words, &snapshot, query, out),
        None => by_vector::run(options, schema, query, out),
    }
}
