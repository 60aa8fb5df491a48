//! The field that each column goes to.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, ensure};
use nearbox::dynamic::{EntitySchema, FieldSchema};

use super::Options;
use super::survey::Survey;
use crate::cells::MAX_NAME;
use crate::read::unused_name;

/// The field that keeps a column `id` whose values cannot be the objects' ids.
const SOURCE_ID: &str = "source_id";

pub struct Naming<'a> {
    options: &'a Options,
    survey: &'a Survey,
    stored: Option<&'a EntitySchema>,
    columns: HashSet<&'a str>,
    /// The stored fields that no column names exactly, by their names in lower case.
    unclaimed: HashMap<String, &'a str>,
    given_out: HashSet<String>,
}

impl<'a> Naming<'a> {
    pub fn new(options: &'a Options, survey: &'a Survey, stored: Option<&'a EntitySchema>) -> Naming<'a> {
        let columns: HashSet<&str> = survey.columns.iter().map(|column| column.name.as_str()).collect();
        let mut unclaimed = HashMap::new();
        for name in stored.into_iter().flat_map(EntitySchema::fields).map(FieldSchema::name) {
            if !columns.contains(name) {
                unclaimed.entry(name.to_ascii_lowercase()).or_insert(name);
            }
        }
        Naming { options, survey, stored, columns, unclaimed, given_out: HashSet::new() }
    }

    /// `id` for the objects' own ids, and `None` for a column that has neither a name nor values.
    pub fn field_for(&mut self, at: usize, notes: &mut Vec<String>) -> Result<Option<String>> {
        let column = &self.survey.columns[at];
        ensure!(
            column.name.len() <= MAX_NAME,
            "the name of column {}, `{:.40}...`, is longer than {MAX_NAME} bytes; shorten it",
            at + 1,
            column.name
        );
        let unused = |base: &str| unused_name(base, |name| self.columns.contains(name));
        // This also finds a field by a name that it had before.
        let stored_as = |name: &str| self.stored?.field(name).map(FieldSchema::name);
        let name = match column.name.as_str() {
            "" if column.shape.is_blank() => return Ok(None),
            "" => unused(&format!("column_{}", at + 1)),
            "id" => {
                let kept_as = unused(SOURCE_ID);
                let is_typed = self.options.given_type("id").is_some();
                if stored_as(&kept_as).is_none() {
                    if self.survey.has_ids && !self.options.new_ids && !is_typed {
                        return Ok(Some("id".to_owned()));
                    }
                    notes.push(format!(
                        "the objects have ids of their own, from 1; the column `id` is kept as `{kept_as}`"
                    ));
                }
                kept_as
            }
            name => {
                let in_other_case = || self.unclaimed.get(&name.to_ascii_lowercase()).copied();
                stored_as(name).or_else(in_other_case).unwrap_or(name).to_owned()
            }
        };
        ensure!(self.given_out.insert(name.clone()), "two columns are both for the field `{name}`; rename one");
        Ok(Some(name))
    }
}
