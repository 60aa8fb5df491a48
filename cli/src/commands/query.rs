//! `nearbox query`

use std::io::Write;

use anyhow::Result;
use nearbox_binding::json::Json;
use nearbox_binding::{Order, Selection};

use crate::parameters::Parameters;
use crate::selecting::{self, Place};
use crate::terminal::table::{self, Heading};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    place: Place,
    /// Only objects that match, as in "price < 5 AND name LIKE 'a%'"
    #[arg(long = "where", value_name = "EXPR")]
    filter: Option<String>,
    #[command(flatten)]
    parameters: Parameters,
    /// Sort by a field, with FIELD:desc or -FIELD for highest first; repeat to break ties
    #[arg(long, value_name = "FIELD[:desc]", allow_hyphen_values = true)]
    order: Vec<String>,
    /// At most this many objects
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Skip this many objects
    #[arg(long, value_name = "N", default_value_t = 0)]
    offset: usize,
    /// Print only the number of objects
    #[arg(long)]
    count: bool,
    /// Print one whole object a line
    #[arg(long)]
    json: bool,
    /// Print the plan and run nothing
    #[arg(long, conflicts_with_all = ["count", "json"])]
    explain: bool,
}

pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let Place { store, collection } = &options.place;
    let snapshot = selecting::open_to_read(store)?.read();
    let schema = selecting::schema(&snapshot, collection)?;
    let query = options.parameters.narrow(snapshot.dynamic(collection)?.query(), options.filter.as_deref(), schema)?;
    let order = options.order.iter().map(|order| Order::parse(order, schema)).collect();
    let query = Selection { filter: None, order, offset: Some(options.offset), limit: options.limit }.apply(query);
    if options.explain {
        writeln!(out, "{}", query.explain()?.trim_end())?;
    } else if options.count {
        writeln!(out, "{}", query.count()?)?;
    } else if options.json {
        query.for_each(|object| -> Result<()> {
            let mut json = Json::default();
            json.object(&object, schema.fields());
            Ok(writeln!(out, "{}", json.text)?)
        })?;
    } else {
        let headings: Vec<Heading> = [Heading::number("id")].into_iter().chain(table::headings(schema)).collect();
        let rows = query.views()?.map(|object| {
            let object = object?;
            Ok([object.id().to_string()].into_iter().chain(table::cells(object)).collect())
        });
        table::print(out, &headings, rows)?;
    }
    Ok(())
}
