//! A search for the objects nearest to each query vector, or to another object.

use std::io::Write;

use anyhow::{Result, bail, ensure};
use nearbox::dynamic::{EntitySchema, FieldSchema, Object, ObjectView, Value};
use nearbox::{Id, Query, Snapshot};
use nearbox_binding::{Effort, Search};

use super::Options;
use super::hits::{Page, Row};
use super::queries::{Queries, integers, takes_integers};
use crate::cells::vector::{self, Vector};
use crate::selecting;
use crate::terminal::progress;

/// How many query vectors are searched at once, in parallel.
const BATCH: usize = 256;

type Hits<'s> = Vec<nearbox::Hit<Object, ObjectView<'s>>>;

pub fn run(
    options: &Options,
    schema: &EntitySchema,
    query: Query<Object, &Snapshot>,
    out: &mut impl Write,
) -> Result<()> {
    let field = selecting::vector_field(schema, options.field.as_deref())?;
    let path = Object::field(field.name());
    let mut search = match (&options.vector, options.after) {
        (None, _) => query.nearest_to(path, Id::new(options.like.unwrap_or(0)), options.k),
        (Some(source), None) => return run_all(options, schema, field, &Queries::new(source)?, query, out),
        (Some(source), Some(_)) => match Queries::new(source)?.only(field, "--after")? {
            Value::I32s(vector) => query.nearest(path, &vector[..], options.k),
            Value::F32s(vector) => query.nearest(path, &vector[..], options.k),
            other => bail!("{other} is no vector"),
        },
    };
    if let Some(last) = options.after {
        search = search.after(last.score, Id::new(last.id));
    }
    let page = page(&effort(options)?.apply(search).views()?);
    page.print(options, schema, out)?;
    page.mention_next(options, out)
}

fn run_all(
    options: &Options,
    schema: &EntitySchema,
    field: &FieldSchema,
    queries: &Queries,
    query: Query<Object, &Snapshot>,
    out: &mut impl Write,
) -> Result<()> {
    // All are checked first, so that a script never gets the answers to only some.
    let count = queries.check(field)?;
    let progress = progress::bar("Searching", count);
    let mut vectors = queries.read()?.filter_map(Result::transpose);
    let mut done = 0;
    while done < count {
        let batch = vectors.by_ref().take(BATCH).collect::<Result<Vec<_>>>()?;
        ensure!(!batch.is_empty(), "{} changed while it was read", queries.name());
        let results = search_batch(options, query.clone(), field, &batch)?;
        progress.suspend(|| {
            for hits in &results {
                done += 1;
                if count > 1 && !options.json {
                    writeln!(out, "{}Query {done}", if done > 1 { "\n" } else { "" })?;
                }
                let page = page(hits);
                page.print(options, schema, out)?;
                if count == 1 {
                    page.mention_next(options, out)?;
                }
            }
            anyhow::Ok(out.flush()?)
        })?;
        progress.set_position(done);
    }
    Ok(())
}

fn effort(options: &Options) -> Result<Search> {
    Ok(Search { effort: Effort::from_options(options.recall, options.ef, options.exact)?, ..Search::default() })
}

fn search_batch<'s>(
    options: &Options,
    query: Query<Object, &'s Snapshot>,
    field: &FieldSchema,
    batch: &[Vector],
) -> Result<Vec<Hits<'s>>> {
    let path = Object::field(field.name());
    let search = if takes_integers(field) && batch.iter().all(Vector::fits_i32) {
        query.nearest_many(path, batch.iter().map(integers), options.k)
    } else {
        let vectors = batch.iter().map(|vector| vector::singles(&vector.elements)).collect::<Result<Vec<_>>>()?;
        query.nearest_many(path, vectors, options.k)
    };
    Ok(effort(options)?.apply(search).views()?)
}

fn page<'s>(hits: &Hits<'s>) -> Page<'s> {
    let rows = hits.iter().map(|hit| Row { object: hit.object, figures: vec![Some(hit.distance)] });
    Page { measures: &["distance"], rows: rows.collect() }
}
