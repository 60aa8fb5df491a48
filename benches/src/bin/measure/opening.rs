//! Open plus first search, with a warm page cache: of the whole set, of a tenth of it, and after a crash.

use std::path::Path;

use nearbox::dynamic::SearchEngine;
use nearbox_benches::passes::{median, timed};
use nearbox_benches::vectors::{K, Loaded, metric_of, nearest, objects, open, rows, schema};
use nearbox_benches::{Result, scratch};
use nearbox_datasets::Dataset;

/// The store saves its index when a sixteenth of the vectors are new. A crash just before that is the worst.
const UNSAVED_SHARE: f64 = 1.0 / 16.5;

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

    let first_search = |folder: &Path, query| -> Result<f64> {
        let search = |vectors| rows(&nearest(&vectors, query, K)).map(|_| vectors);
        Ok(timed(|| search(open(folder)?))?.0)
    };
    let (mut of_whole, mut of_tenth) = (Vec::new(), Vec::new());
    for query in data.queries.rows().take(21) {
        of_whole.push(1e3 * first_search(whole.folder.path(), query)?);
        of_tenth.push(1e3 * first_search(tenth.folder.path(), query)?);
    }
    let (name, of_whole, of_tenth) = (&data.name, median(&of_whole), median(&of_tenth));
    let ratio = of_whole / of_tenth;
    println!("{name}: open plus first search {of_whole:.1} ms, and {of_tenth:.1} ms for a tenth: {ratio:.2} x");
    let (seconds, load) = (first_search(crashed.path(), data.queries.row(0))?, whole.load_seconds);
    println!("{name}: after a crash {seconds:.2} s, which is {:.3} of the load time of {load:.1} s", seconds / load);

    // The largest set takes minutes to load, so its recall is reported from this store too.
    whole.vectors = open(whole.folder.path())?;
    crate::recall::report(data, &whole)
}
