//! Measures what criterion cannot: recall under filters and change, opening, memory and space.

mod awkward;
mod change;
mod filters;
mod life;
mod opening;
mod recall;
mod scale;
mod traffic;
mod worker;

use std::path::Path;

use nearbox_benches::Result;
use nearbox_datasets::Dataset;

const USAGE: &str = "\
usage: measure recall|filters|churn|busy|opening|growth DATA_FOLDER
       measure awkward|scale|space|queue|overwrite|watches

  recall   default and requested recall, the default's cost, and whether stored vectors find themselves
  filters  recall and speed under random and opposed filters
  churn    a store whose vectors have all been replaced five times, against a fresh one
  busy     search latency during a bulk load
  opening  open plus first search, also after a crash
  growth   a store grown in small commits against a bulk load, and then started cold
  awkward  recall on duplicates, outliers, offsets, shifts and extreme sizes
  scale    load time and heap for ten million objects
  space    the folder's size under endless overwriting
  queue    queued puts against single commits
  overwrite  the most written during one put into a large store
  watches  an async read while thousands of watches are woken";

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let data = |folder: &str| Dataset::read(Path::new(folder));
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["recall", folder] => recall::run(&data(folder)?),
        ["filters", folder] => filters::run(&data(folder)?),
        ["churn", folder] => change::churn(&data(folder)?),
        ["busy", folder] => change::busy(&data(folder)?),
        ["opening", folder] => opening::run(&data(folder)?),
        ["growth", folder] => life::growth(&data(folder)?),
        ["overwrite"] => life::overwrite(),
        ["watches"] => life::watches(),
        ["awkward"] => awkward::run(),
        ["scale"] => scale::ten_million(),
        ["space"] => scale::space(),
        ["queue"] => scale::queue(),
        // These two are started by other benchmarks.
        ["worker", folder, engine] => worker::run(&data(folder)?, engine),
        ["heap", folder] => scale::report_heap(Path::new(folder)),
        _ => {
            eprintln!("{USAGE}");
            std::process::exit(2)
        }
    }
}
