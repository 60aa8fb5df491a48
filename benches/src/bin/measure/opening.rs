//! Open plus first search, with a warm page cache: of the whole set, of a tenth of it, and after a crash.

use std::path::Path;

use nearbox::dynamic::SearchEngine;
use nearbox_benches::passes::{median, timed};
use nearbox_benches::vectors::{K, Loaded, metric_of, nearest, objects, open, rows, schema};
use nearbox_benches::{Result, scratch};
use nearbox_datasets::Dataset;

/// The store saves its index when a fifth of the vectors are new. A crash just before that is the worst.
const UNSAVED_SHARE: f64 = 1.0 / 5.1;

pub fn run(data: &Dataset) -> Result<()> {
    let (objects, schema) =
        (objects(data.base.rows()), schema(data.base.columns, metric_of(data)?, SearchEngine::Tuned));
    let tenth = Loaded::new(schema.clone(), &objects[..objects.len() / 10])?;
    let (saved, unsaved) = objects.split_at(objects.len() - (UNSAVED_SHARE * objects.len() as f64) as usize);
    let (mut whole, crashed) = (Loaded::new(schema, saved)?, scratch()?);
    whole.load_seconds += timed(|| whole.vectors.put_many(unsaved))?.0;
    // A copy of an open store's files is what a killed process leaves.
    for file in std::fs::read_dir(&whole.folder)? {
        let file = file?;
        std::fs::copy(file.path(), crashed.path().join(file.file_name()))?;
        std::fs::File::open(crashed.path().join(file.file_name()))?.sync_all()?;
    }
    [&whole, &tenth].iter().try_for_each(|loaded| loaded.vectors.store().close())?;

    // The milliseconds for the open, and for the open and the search.
    let first_search = |folder: &Path, query| -> Result<[f64; 2]> {
        let (opening, vectors) = timed(|| open(folder))?;
        Ok([1e3 * opening, 1e3 * (opening + timed(|| rows(&nearest(&vectors, query, K)))?.0)])
    };
    let (mut of_whole, mut of_tenth) = (Vec::new(), Vec::new());
    for query in data.queries.rows().take(21) {
        of_whole.push(first_search(whole.folder.path(), query)?);
        of_tenth.push(first_search(tenth.folder.path(), query)?);
    }
    let medians =
        |passes: Vec<[f64; 2]>| [0, 1].map(|at| median(&passes.iter().map(|pass| pass[at]).collect::<Vec<_>>()));
    let (name, [opening, of_whole], [opening_tenth, of_tenth]) = (&data.name, medians(of_whole), medians(of_tenth));
    let ratio = of_whole / of_tenth;
    println!("{name}: open plus first search {of_whole:.1} ms, and {of_tenth:.1} ms for a tenth: {ratio:.2} x");
    println!("{name}: of that, the open takes {opening:.1} ms, and {opening_tenth:.1} ms for a tenth");
    let load = whole.load_seconds;
    let (opening, recovered) = timed(|| open(crashed.path()))?;
    let (search, _) = timed(|| rows(&nearest(&recovered, data.queries.row(0), K)))?;
    let seconds = opening + search;
    println!("{name}: after a crash {seconds:.2} s, which is {:.3} of the load time of {load:.1} s", seconds / load);
    let (next_search, _) = timed(|| rows(&nearest(&recovered, data.queries.row(1), K)))?;
    let (linking, ()) = timed(|| recovered.store().finish_upkeep())?;
    println!("{name}: a search then takes {:.1} ms, until upkeep has ended after {linking:.1} s", 1e3 * next_search);
    Ok(())
}
