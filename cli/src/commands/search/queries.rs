//! The query vectors that `--vector` gives.

use std::io::Cursor;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use nearbox::dynamic::{FieldSchema, Kind, Value};

use crate::cells::vector::{self, Vector};
use crate::read::{PrintedVectors, VectorFile, Vectors};

pub enum Queries {
    Given(String),
    File(VectorFile),
}

impl Queries {
    pub fn new(source: &str) -> Result<Queries> {
        let is_numbers =
            source.trim_start().starts_with('[') || source.split(',').all(|part| part.trim().parse::<f64>().is_ok());
        if is_numbers && !Path::new(source).is_file() {
            return Ok(Queries::Given(source.to_owned()));
        }
        VectorFile::open(Path::new(source), None).map(Queries::File)
    }

    pub fn name(&self) -> String {
        if let Queries::File(file) = self { file.name() } else { "--vector".to_owned() }
    }

    pub fn read(&self) -> Result<Vectors> {
        match self {
            Queries::File(file) => file.vectors(),
            Queries::Given(text) => {
                let vectors = PrintedVectors::new(Box::new(Cursor::new(text.clone())))?;
                Ok(Box::new(vectors.map(|vector| vector.context("--vector"))))
            }
        }
    }

    /// Checks every vector against the field, and returns how many there are.
    pub fn check(&self, field: &FieldSchema) -> Result<u64> {
        let mut count = 0;
        for vector in self.read()? {
            count += 1;
            let found = vector?.map_or(0, |vector| vector.elements.len());
            let dims = field.vector_index().map_or(found, |index| index.dims());
            ensure!(
                found == dims,
                "{}, row {count}: the vector has {found} numbers, and `{}` has {dims}",
                self.name(),
                field.name()
            );
        }
        ensure!(count > 0, "{} holds no vector", self.name());
        Ok(count)
    }

    /// The one vector, for an `option` that cannot go with several.
    pub fn only(&self, field: &FieldSchema, option: &str) -> Result<Value<'static>> {
        let count = self.check(field)?;
        ensure!(count == 1, "{option} goes with one vector, and {} has {count}; search for each in turn", self.name());
        let vector = self.read()?.next().transpose()?.flatten();
        let vector = vector.with_context(|| format!("{} holds no vector", self.name()))?;
        if takes_integers(field) && vector.fits_i32() {
            return Ok(integers(&vector).into());
        }
        Ok(vector::singles(&vector.elements)?.into())
    }
}

pub fn takes_integers(field: &FieldSchema) -> bool {
    field.kind().element() == Some(&Kind::I32)
}

/// The elements of a vector that fits `i32`.
pub fn integers(vector: &Vector) -> Vec<i32> {
    vector.elements.iter().map(|&number| number as i32).collect()
}
