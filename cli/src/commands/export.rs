//! `nearbox export`

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempPath;

use crate::format::{Format, extension};
use crate::parameters::Parameters;
use crate::selecting::{self, Place};
use crate::system::Access;
use crate::terminal::{counted, progress};
use crate::write::{Selection, npy};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    place: Place,
    /// A .csv, .tsv, .json, .jsonl or .parquet file; a .npy file for only the vectors; or - for standard output
    file: PathBuf,
    /// Write the vectors to this .npy file, row by row, and leave them out of the records
    #[arg(long, value_name = "FILE")]
    vectors: Option<PathBuf>,
    /// The vector field, if the collection has several
    #[arg(long, value_name = "NAME")]
    field: Option<String>,
    /// Only objects that match, as in "price < 5 AND name LIKE 'a%'"
    #[arg(long = "where", value_name = "EXPR")]
    filter: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    /// The format, where the file's name does not give it [for -: jsonl]
    #[arg(long)]
    format: Option<Format>,
}

pub fn run(options: &Options, out: &mut (impl Write + Send)) -> Result<()> {
    let (file, to_stdout) = (&options.file, options.file == Path::new("-"));
    let only_vectors = extension(file) == "npy" && options.vectors.is_none() && options.format.is_none();
    let format = options.format.or(Format::of(file)).or(to_stdout.then_some(Format::Jsonl));
    ensure!(
        format.is_some() || only_vectors,
        "cannot tell the format of {}; end its name in .csv, .tsv, .json, .jsonl or .parquet, or pass --format",
        file.display()
    );
    if let Some(path) = &options.vectors {
        ensure!(extension(path) == "npy" && path != file, "--vectors needs a file of its own that ends in .npy");
    }

    let Place { store, collection } = &options.place;
    let snapshot = selecting::open_to_read(store)?.read();
    let schema = selecting::schema(&snapshot, collection)?;
    let query = options.parameters.narrow(snapshot.dynamic(collection)?.query(), options.filter.as_deref(), schema)?;
    let count = query.count()?;
    let mut selection = Selection {
        snapshot: &snapshot,
        collection,
        query,
        fields: schema.fields().collect(),
        progress: progress::bar("Exporting", count),
    };
    let access = Access::of(store).with_context(|| format!("cannot read {}", store.display()))?;
    let mut written = Vec::new();
    if let Some(path) = options.vectors.as_ref().or(only_vectors.then_some(file)) {
        let field = selecting::vector_field(schema, options.field.as_deref())?;
        selection.fields.retain(|other| other.name() != field.name());
        written.push(Written::new(path, access, |out| npy::write(&selection, field, out))?);
    }
    match format {
        Some(format) if to_stdout => selection.write(format, out)?,
        Some(format) => written.push(Written::new(file, access, |out| selection.write(format, out))?),
        None => {}
    }
    written.into_iter().try_for_each(Written::publish)?;
    selection.progress.finish_and_clear();
    if !to_stdout && file.is_file() {
        writeln!(out, "Exported {} to {}", counted(count, "object"), file.display())?;
    }
    Ok(())
}

/// A whole file that does not have its name yet, so that a failed export leaves an older one as it was.
struct Written {
    path: PathBuf,
    /// `None` for a pipe or a device, which is written directly.
    draft: Option<TempPath>,
}

impl Written {
    fn new(path: &Path, access: Access, write: impl FnOnce(&mut BufWriter<File>) -> Result<()>) -> Result<Written> {
        let attempt = || {
            let (path, old) = (path.canonicalize().or_else(|_| std::path::absolute(path))?, path.metadata().ok());
            let (file, draft) = if old.as_ref().is_some_and(|old| !old.is_file()) {
                (File::create(&path)?, None)
            } else {
                let folder = path.parent().filter(|folder| folder.is_dir()).context("its folder does not exist")?;
                let (file, draft) = access.create_in(folder, old.as_ref())?.into_parts();
                (file, Some(draft))
            };
            let mut out = BufWriter::new(file);
            write(&mut out)?;
            out.flush()?;
            if draft.is_some() {
                out.get_ref().sync_all()?;
            }
            anyhow::Ok(Written { path, draft })
        };
        attempt().with_context(|| format!("cannot write {}", path.display()))
    }

    fn publish(self) -> Result<()> {
        let renamed = self.draft.map_or(Ok(()), |draft| draft.persist(&self.path));
        renamed.with_context(|| format!("cannot write {}", self.path.display()))
    }
}
