//! `nearbox delete`

use std::io::Write;

use anyhow::Result;

use crate::parameters::Parameters;
use crate::selecting::{self, Place};
use crate::terminal::{counted, printable, progress};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("which").required(true))]
pub struct Options {
    #[command(flatten)]
    place: Place,
    /// The objects that match, as in "price < 5 AND name LIKE 'a%'"
    #[arg(long = "where", value_name = "EXPR", group = "which")]
    filter: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    /// Every object; the collection itself stays
    #[arg(long, group = "which", conflicts_with = "given")]
    all: bool,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let store = selecting::open_to_write(&options.place.store)?;
    let (objects, spinner) = (store.dynamic(&options.place.collection)?, progress::spinner("Deleting"));
    let removed = match options.filter.as_deref() {
        Some(text) => options.parameters.narrow(objects.query(), Some(text), &objects.schema()?)?.remove()?,
        None => objects.remove_all()?,
    };
    store.close()?;
    spinner.finish_and_clear();
    Ok(writeln!(out, "Deleted {} from {}", counted(removed, "object"), printable(&options.place.collection))?)
}
