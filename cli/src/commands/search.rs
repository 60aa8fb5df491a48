//! `nearbox search`

use std::io::{Cursor, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, ObjectView};
use nearbox::{Id, Query, Snapshot};
use nearbox_binding::json::Json;
use nearbox_binding::{Effort, Search};

use crate::cells::vector::{self, Vector};
use crate::parameters::Parameters;
use crate::read::{PrintedVectors, VectorFile, Vectors};
use crate::selecting::{self, Place};
use crate::terminal::table::{self, Heading};
use crate::terminal::{progress, rounded};

/// How many query vectors are searched at once, in parallel.
const BATCH: usize = 256;

type Hits<'s> = Vec<nearbox::Hit<Object, ObjectView<'s>>>;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("target").required(true))]
pub struct Options {
    #[command(flatten)]
    place: Place,
    /// The query vectors: a list such as '[0.1, 0.2]', a file of vectors, or - for standard input
    #[arg(long, value_name = "FILE-OR-JSON-LIST", group = "target", allow_hyphen_values = true)]
    vector: Option<String>,
    /// Search with this object's vector, and leave the object out
    #[arg(long, value_name = "ID", group = "target")]
    like: Option<u64>,
    /// How many objects to find
    #[arg(short, value_name = "N", default_value_t = 10)]
    k: usize,
    /// Only objects that match, as in "price < 5 AND name LIKE 'a%'"
    #[arg(long = "where", value_name = "EXPR")]
    filter: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    /// The share of the true nearest to find, on average: less is faster, and 1 is exact [default: 0.98]
    #[arg(long, value_name = "SHARE", conflicts_with_all = ["ef", "exact"], allow_negative_numbers = true)]
    recall: Option<f64>,
    /// How many candidates to keep: more is slower and misses fewer
    #[arg(long, value_name = "N")]
    ef: Option<usize>,
    /// Find the true nearest, by comparing with every object
    #[arg(long, conflicts_with = "ef")]
    exact: bool,
    /// The vector field, if the collection has several
    #[arg(long, value_name = "NAME")]
    field: Option<String>,
    /// Print one line a query vector: a list of {"id", "distance", "object"}
    #[arg(long)]
    json: bool,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let Place { store, collection } = &options.place;
    let snapshot = selecting::open_to_read(store)?.read();
    let schema = selecting::schema(&snapshot, collection)?;
    let field = selecting::vector_field(schema, options.field.as_deref())?;
    let query = options.parameters.narrow(snapshot.dynamic(collection)?.query(), options.filter.as_deref(), schema)?;
    let Some(source) = &options.vector else {
        let search = query.nearest_to(Object::field(field.name()), Id::new(options.like.unwrap_or(0)), options.k);
        return options.print(&options.effort()?.apply(search).views()?, schema, out);
    };

    // All are checked first, so that a script never gets the answers to only some.
    let queries = Queries::new(source)?;
    let mut count = 0;
    for vector in queries.read()? {
        count += 1;
        let found = vector?.map_or(0, |vector| vector.elements.len());
        let dims = field.vector_index().map_or(found, |index| index.dims());
        ensure!(
            found == dims,
            "{}, row {count}: the vector has {found} numbers, and `{}` has {dims}",
            queries.name(),
            field.name()
        );
    }
    ensure!(count > 0, "{} holds no vector", queries.name());
    let progress = progress::bar("Searching", count);
    let (mut vectors, mut done) = (queries.read()?.filter_map(Result::transpose), 0);
    while done < count {
        let batch = vectors.by_ref().take(BATCH).collect::<Result<Vec<_>>>()?;
        ensure!(!batch.is_empty(), "{} changed while it was read", queries.name());
        let results = options.search(query.clone(), field, &batch)?;
        progress.suspend(|| {
            for hits in &results {
                done += 1;
                if count > 1 && !options.json {
                    writeln!(out, "{}Query {done}", if done > 1 { "\n" } else { "" })?;
                }
                options.print(hits, schema, out)?;
            }
            anyhow::Ok(out.flush()?)
        })?;
        progress.set_position(done);
    }
    Ok(())
}

impl Options {
    fn effort(&self) -> Result<Search> {
        Ok(Search { effort: Effort::from_options(self.recall, self.ef, self.exact)?, ..Search::default() })
    }

    fn search<'s>(
        &self,
        query: Query<Object, &'s Snapshot>,
        field: &FieldSchema,
        batch: &[Vector],
    ) -> Result<Vec<Hits<'s>>> {
        let path = Object::field(field.name());
        let search = if field.kind().element() == Some(&Kind::I32) && batch.iter().all(Vector::fits_i32) {
            let integers = |vector: &Vector| vector.elements.iter().map(|&number| number as i32).collect::<Vec<_>>();
            query.nearest_many(path, batch.iter().map(integers), self.k)
        } else {
            let vectors = batch.iter().map(|vector| vector::singles(&vector.elements)).collect::<Result<Vec<_>>>()?;
            query.nearest_many(path, vectors, self.k)
        };
        Ok(self.effort()?.apply(search).views()?)
    }

    fn print(&self, hits: &Hits<'_>, schema: &EntitySchema, out: &mut impl Write) -> Result<()> {
        if self.json {
            let mut json = Json::default();
            for (at, hit) in hits.iter().enumerate() {
                json.text += &format!("{}{{\"id\":{},\"distance\":", if at > 0 { "," } else { "" }, hit.id);
                json.value(&hit.distance.into(), &Kind::F64);
                json.text += ",\"object\":";
                json.object(&hit.object, schema.fields());
                json.text.push('}');
            }
            return Ok(writeln!(out, "[{}]", json.text)?);
        }
        let headings: Vec<Heading> =
            ["id", "distance"].map(Heading::number).into_iter().chain(table::headings(schema)).collect();
        let distance =
            |distance: f64| if distance.abs() < 1e9 { format!("{:.6}", distance + 0.0) } else { rounded(distance, 7) };
        let rows = hits.iter().map(|hit| {
            Ok([hit.id.to_string(), distance(hit.distance)].into_iter().chain(table::cells(hit.object)).collect())
        });
        table::print(out, &headings, rows)
    }
}

enum Queries {
    Given(String),
    File(VectorFile),
}

impl Queries {
    fn new(source: &str) -> Result<Queries> {
        let is_numbers =
            source.trim_start().starts_with('[') || source.split(',').all(|part| part.trim().parse::<f64>().is_ok());
        if is_numbers && !Path::new(source).is_file() {
            return Ok(Queries::Given(source.to_owned()));
        }
        VectorFile::open(Path::new(source)).map(Queries::File)
    }

    fn name(&self) -> String {
        if let Queries::File(file) = self { file.name() } else { "--vector".to_owned() }
    }

    fn read(&self) -> Result<Vectors> {
        match self {
            Queries::File(file) => file.vectors(),
            Queries::Given(text) => {
                let vectors = PrintedVectors::new(Box::new(Cursor::new(text.clone())))?;
                Ok(Box::new(vectors.map(|vector| vector.context("--vector"))))
            }
        }
    }
}
