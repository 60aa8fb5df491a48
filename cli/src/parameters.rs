//! `--param`: values for a filter, written as the cells of a file are.

use anyhow::{Context, Result};
use nearbox::bounds::Source;
use nearbox::dynamic::{EntitySchema, Kind, Object};
use nearbox::{Filter, Params, Query};

use crate::cells::convert_typed;
use crate::selecting;

#[derive(clap::Args)]
pub struct Parameters {
    /// The value of the next ? in --where, read as an import reads a cell for FIELD; may be repeated
    #[arg(long = "param", value_name = "FIELD=VALUE", requires = "filter")]
    given: Vec<String>,
}

impl Parameters {
    /// The query with the filter that `text` spells, if there is one.
    pub fn narrow<S: Source>(
        &self,
        query: Query<Object, S>,
        text: Option<&str>,
        schema: &EntitySchema,
    ) -> Result<Query<Object, S>> {
        let Some(text) = text else { return Ok(query) };
        let mut params = Params::new();
        for given in &self.given {
            let context = || format!("--param {given}");
            let (path, cell) = given.split_once('=').context("write FIELD=VALUE").with_context(context)?;
            let kind = kind_at(schema, path).with_context(context)?;
            // A single value for a list is an element, as in `tags CONTAINS ?`.
            let kind = kind.element().filter(|_| !cell.trim_start().starts_with('[')).unwrap_or(kind);
            params = params.with(convert_typed(cell.to_owned(), kind).with_context(context)?);
        }
        Ok(query.filter(Filter::parse_with(text, &params)?))
    }
}

/// The type of a field, or of a member that a dotted path leads to.
fn kind_at<'s>(schema: &'s EntitySchema, path: &str) -> Result<&'s Kind> {
    if path == "id" {
        return Ok(&Kind::U64);
    }
    let Some((field, steps)) = path.split_once('.').filter(|_| schema.field(path).is_none()) else {
        return Ok(selecting::field(schema, path)?.kind());
    };
    steps.split('.').try_fold(selecting::field(schema, field)?.kind(), |kind, step| {
        kind.element().unwrap_or(kind).member(step).with_context(|| format!("{kind} has no member `{step}`"))
    })
}
