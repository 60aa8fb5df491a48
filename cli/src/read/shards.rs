//! Several files that are read as one, each after the other.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Result, ensure};

use super::{MAX_COLUMNS, RecordFile, Records, VectorFile, Vectors};
use crate::cells::vector::Vector;
use crate::cells::{Cell, Shape};

/// Where a pass is.
#[derive(Clone, Copy, Default)]
pub struct Position {
    pub shard: usize,
    /// The row within the shard, from 1.
    pub row: u64,
}

/// One pass over the records of all shards. Columns are matched by name, and a shard need not have them all.
pub struct RecordShards<'f> {
    files: &'f [RecordFile],
    current: Box<dyn Records>,
    pub position: Position,
    columns: Vec<String>,
    /// The places in `columns` that have each name. A table may have a name twice, such as the empty one.
    places_by_name: HashMap<String, Vec<usize>>,
    /// For each column of the current shard its place in `columns`, and how often the shard has had each name.
    places: Vec<usize>,
    name_counts: HashMap<String, usize>,
    /// How many columns the shards before the current one have.
    earlier_columns: usize,
    free_form: BTreeSet<usize>,
    notes: Vec<String>,
    uneven_shard: Option<usize>,
}

impl<'f> RecordShards<'f> {
    /// There must be a file.
    pub fn new(files: &'f [RecordFile]) -> Result<RecordShards<'f>> {
        let mut shards = RecordShards {
            files,
            current: files[0].records()?,
            position: Position::default(),
            columns: Vec::new(),
            places_by_name: HashMap::new(),
            places: Vec::new(),
            name_counts: HashMap::new(),
            earlier_columns: 0,
            free_form: BTreeSet::new(),
            notes: Vec::new(),
            uneven_shard: None,
        };
        shards.place_new_columns()?;
        Ok(shards)
    }

    pub fn file(&self) -> &RecordFile {
        &self.files[self.position.shard]
    }

    fn place_new_columns(&mut self) -> Result<()> {
        for name in &self.current.columns()[self.places.len()..] {
            let known = self.places_by_name.entry(name.clone()).or_default();
            let count = self.name_counts.entry(name.clone()).or_default();
            if *count == known.len() {
                known.push(self.columns.len());
                self.columns.push(name.clone());
            }
            self.places.push(known[*count]);
            *count += 1;
        }
        ensure!(self.columns.len() <= MAX_COLUMNS, "the files have more than {MAX_COLUMNS} columns between them");
        Ok(())
    }

    fn own_column(&self, place: usize) -> Option<usize> {
        self.places.iter().position(|&other| other == place)
    }

    fn finish_shard(&mut self) -> Result<()> {
        if self.earlier_columns > 0 && !self.places.is_empty() {
            ensure!(
                self.places.iter().any(|&place| place < self.earlier_columns),
                "this file shares no column with those before it; each shard needs the header, and another table \
                 needs an import of its own"
            );
            if self.places.len() != self.earlier_columns || self.columns.len() != self.earlier_columns {
                self.uneven_shard.get_or_insert(self.position.shard);
            }
        }
        let is_free_form = |&(own, _): &(usize, &usize)| self.current.is_free_form(own);
        self.free_form.extend(self.places.iter().enumerate().filter(is_free_form).map(|(_, &place)| place));
        let prefix = if self.files.len() > 1 { format!("{}: ", self.file().name()) } else { String::new() };
        self.notes.extend(self.current.note().map(|note| prefix + &note));
        self.earlier_columns = self.columns.len();
        Ok(())
    }

    fn arrange(&self, cells: Vec<Cell>) -> Vec<Cell> {
        if self.position.shard == 0 {
            return cells;
        }
        let mut arranged = vec![Cell::Absent; self.columns.len()];
        for (cell, &place) in cells.into_iter().zip(&self.places) {
            arranged[place] = cell;
        }
        arranged
    }

    /// The next record's cells, in the order of the columns. After `None` it must not be called again.
    pub fn next(&mut self) -> Result<Option<Vec<Cell>>> {
        loop {
            self.position.row += 1;
            let cells = self.current.next()?;
            self.place_new_columns()?;
            if let Some(cells) = cells {
                return Ok(Some(self.arrange(cells)));
            }
            self.finish_shard()?;
            let Some(next) = self.files.get(self.position.shard + 1) else { return Ok(None) };
            self.position = Position { shard: self.position.shard + 1, row: 0 };
            self.places.clear();
            self.name_counts.clear();
            self.current = next.records()?;
        }
    }

    /// The names of the columns seen so far.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    pub fn line(&self) -> Option<u64> {
        self.current.line()
    }

    /// The type that the current shard declares for a column.
    pub fn declared(&self, column: usize) -> Option<Shape> {
        self.current.declared(self.own_column(column)?)
    }

    pub fn vector_column(&self) -> Option<usize> {
        self.places.get(self.current.vector_column()?).copied()
    }

    /// After the pass: whether a shard is an export in which the column is free-form.
    pub fn is_free_form(&self, column: usize) -> bool {
        self.free_form.contains(&column)
    }

    /// After the pass: what the user should check.
    pub fn notes(&self) -> Vec<String> {
        let uneven = self.uneven_shard.map(|shard| {
            format!(
                "{} has other columns than the files before it; what a file lacks is null",
                self.files[shard].name()
            )
        });
        self.notes.iter().cloned().chain(uneven).collect()
    }
}

/// One pass over the vectors of all shards. An item is `None` for a row without one.
pub struct VectorShards<'f> {
    files: &'f [VectorFile],
    current: Vectors,
    pub position: Position,
}

impl<'f> VectorShards<'f> {
    /// There must be a file.
    pub fn new(files: &'f [VectorFile]) -> Result<VectorShards<'f>> {
        Ok(VectorShards { files, current: files[0].vectors()?, position: Position::default() })
    }

    pub fn file(&self) -> &VectorFile {
        &self.files[self.position.shard]
    }

    pub fn next(&mut self) -> Result<Option<Option<Vector>>> {
        loop {
            if let Some(vector) = self.current.next() {
                self.position.row += 1;
                return vector.map(Some);
            }
            let Some(next) = self.files.get(self.position.shard + 1) else { return Ok(None) };
            self.position = Position { shard: self.position.shard + 1, row: 0 };
            self.current = next.vectors()?;
        }
    }
}
