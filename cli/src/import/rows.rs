//! Records and vectors, matched row by row.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use super::Options;
use crate::cells::vector::Vector;
use crate::cells::{Cell, check_size};
use crate::read::{Content, Hints, RecordFile, RecordShards, VectorFile, VectorShards, shards};

/// What is imported: the shards of the records, of the vectors, or of both.
pub struct Files {
    pub records: Vec<RecordFile>,
    pub vectors: Vec<VectorFile>,
    notes: Vec<String>,
}

impl Files {
    pub fn open(options: &Options) -> Result<Files> {
        let is_both = |path: &PathBuf| !path.is_dir() && options.vectors.contains(path);
        ensure!(!options.records.iter().any(is_both), "the records and the vectors must be two files");
        // A shell makes `--vectors *.npy` one file for the option, and the others stand by themselves.
        let is_of_vectors = |path: &PathBuf| !options.vectors.is_empty() && Content::Vectors.is_named_by(path);
        let (mut vector_paths, record_paths): (Vec<_>, Vec<_>) =
            options.records.iter().cloned().partition(is_of_vectors);
        vector_paths.extend(options.vectors.iter().cloned());

        let &Options { format, encoding, delimiter, header_line, no_header, quoting, orient, .. } = options;
        let hints = Hints { format, encoding, delimiter, header_line, no_header, quoting, orient };
        let mut files = Files { records: Vec::new(), vectors: Vec::new(), notes: Vec::new() };
        for path in shards(&record_paths, Content::Records, &mut files.notes)? {
            files.records.push(RecordFile::open(&path, &hints)?);
        }
        for path in shards(&vector_paths, Content::Vectors, &mut files.notes)? {
            files.vectors.push(VectorFile::open(&path, options.array.as_deref())?);
        }
        if files.records.is_empty() && files.vectors.iter().all(|file| file.has_words(&hints)) {
            files.records = files.vectors.drain(..).map(|file| file.into_records(&hints)).collect::<Result<_>>()?;
        }
        if let Some([first, odd]) = files.records.windows(2).find(|pair| !pair[0].is_written_like(&pair[1])) {
            bail!(
                "{} and {} differ in their format or delimiter; import them one by one, or pass --format or --delimiter",
                first.name(),
                odd.name()
            );
        }
        Ok(files)
    }

    /// What was assumed about the files. What goes for many shards is said once.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = self.notes.clone();
        let mut said = Vec::new();
        for file in &self.records {
            for note in file.notes.iter().filter(|note| !said.contains(note)).collect::<Vec<_>>() {
                said.push(note);
                notes.push(if self.records.len() > 1 { format!("{}: {note}", file.name()) } else { note.clone() });
            }
        }
        notes.extend(self.vectors.iter().find_map(VectorFile::note));
        notes
    }

    /// Starts a pass.
    pub fn rows(&self) -> Result<Rows<'_>> {
        Ok(Rows {
            files: self,
            records: (!self.records.is_empty()).then(|| RecordShards::new(&self.records)).transpose()?,
            vectors: (!self.vectors.is_empty()).then(|| VectorShards::new(&self.vectors)).transpose()?,
            number: 0,
        })
    }

    /// The character between the cells of the records, in a format that has one.
    pub fn delimiter(&self) -> Option<u8> {
        self.records.first()?.delimiter()
    }

    /// The name of the files that have the records, or else of the others.
    pub fn name(&self) -> String {
        let of_records = self.records.first().map(|first| with_shards(first.name(), self.records.len()));
        of_records.unwrap_or_else(|| self.vectors_name())
    }

    fn vectors_name(&self) -> String {
        self.vectors.first().map(|first| with_shards(first.name(), self.vectors.len())).unwrap_or_default()
    }
}

fn with_shards(first: String, count: usize) -> String {
    if count > 1 { format!("{first} with its further shards") } else { first }
}

pub struct Row {
    pub cells: Vec<Cell>,
    /// `None` if there is no file of vectors.
    pub vector: Option<Option<Vector>>,
}

pub struct Rows<'f> {
    files: &'f Files,
    records: Option<RecordShards<'f>>,
    vectors: Option<VectorShards<'f>>,
    /// How many rows have been read.
    pub number: u64,
}

impl<'f> Rows<'f> {
    pub fn next(&mut self) -> Result<Option<Row>> {
        let cells = self.next_record()?;
        let vector = self.next_vector()?;
        if let (Some(records), Some(vectors)) = (&self.records, &self.vectors) {
            if cells.is_some() != vector.is_some() {
                return self.refuse_uneven_lengths(cells.is_some());
            }
            let are_paired = self.files.records.len() == self.files.vectors.len();
            let earlier = records.position.shard.min(vectors.position.shard);
            ensure!(
                !are_paired || records.position.shard == vectors.position.shard,
                "{} and {} differ in length, so later rows would get the wrong vectors; if the shards are meant to be \
                 cut differently, join those of the vectors into one file",
                self.files.records[earlier].name(),
                self.files.vectors[earlier].name()
            );
        }
        let row = (cells.is_some() || vector.is_some()).then(|| Row { cells: cells.unwrap_or_default(), vector });
        self.number += u64::from(row.is_some());
        Ok(row)
    }

    /// One side has ended, and a row of the other has been read.
    fn refuse_uneven_lengths(&mut self, has_more_records: bool) -> Result<Option<Row>> {
        let mut longer = self.number + 1;
        while if has_more_records { self.next_record()?.is_some() } else { self.next_vector()?.is_some() } {
            longer += 1;
        }
        let (records, vectors) = if has_more_records { (longer, self.number) } else { (self.number, longer) };
        bail!(
            "{} has {records} rows and {} has {vectors} vectors; they are matched row by row, so they must be as many",
            self.files.name(),
            self.files.vectors_name()
        )
    }

    fn next_record(&mut self) -> Result<Option<Vec<Cell>>> {
        let Some(records) = &mut self.records else { return Ok(None) };
        let cells = records.next().with_context(|| self.place(None))?;
        check_size(cells.as_deref().unwrap_or_default()).with_context(|| self.place(None))?;
        Ok(cells)
    }

    fn next_vector(&mut self) -> Result<Option<Option<Vector>>> {
        self.vectors.as_mut().map_or(Ok(None), VectorShards::next)
    }

    pub fn records(&self) -> Option<&RecordShards<'f>> {
        self.records.as_ref()
    }

    pub fn columns(&self) -> &[String] {
        self.records.as_ref().map_or(&[], RecordShards::columns)
    }

    /// The file, row and column that a message is about.
    pub fn place(&self, column: Option<usize>) -> String {
        let Some(records) = &self.records else { return self.vector_place() };
        let line = records.line().map(|line| format!(" (line {line})")).unwrap_or_default();
        let column = column.map(|at| match self.columns()[at].as_str() {
            "" => format!(", column {}", at + 1),
            name => format!(", column `{name}`"),
        });
        format!("{}, row {}{line}{}", records.file().name(), records.position.row.max(1), column.unwrap_or_default())
    }

    pub fn vector_place(&self) -> String {
        let place = |vectors: &VectorShards<'_>| format!("{}, row {}", vectors.file().name(), vectors.position.row);
        self.vectors.as_ref().map(place).unwrap_or_default()
    }
}
