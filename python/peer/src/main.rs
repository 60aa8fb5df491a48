//! The Rust side of the Python package's tests and benchmark.

mod exchange;
mod notes;
mod timing;

use std::path::Path;

type Outcome = Result<(), Box<dyn std::error::Error>>;

fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match Vec::from_iter(arguments.iter().map(String::as_str))[..] {
        ["write", store] => exchange::write(Path::new(store)),
        ["check", store] => exchange::check(Path::new(store)),
        ["check-notes", store] => notes::check(Path::new(store)),
        ["time", folder, dims, metric] => timing::serve(Path::new(folder), dims.parse()?, metric.parse()?),
        _ => Err("usage: nearbox-peer write STORE | check STORE | check-notes STORE | time FOLDER DIMS METRIC".into()),
    }
}
