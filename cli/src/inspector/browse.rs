//! The answers that only read.

use std::time::Instant;

use anyhow::{Context, Result, bail};
use indicatif::ProgressBar;
use nearbox::dynamic::{Kind, Object, ObjectView, Value};
use nearbox::{Query, Snapshot, Store};
use nearbox_binding::Order;
use nearbox_binding::json::{describe, plain};
use serde_json::json;

use super::http::{Request, Response};
use super::shown::{self, Detail};
use crate::commands::info;
use crate::selecting;
use crate::write::{Selection, json as json_file, value};

const PAGE: usize = 50;
const MAX_PAGE: usize = 500;

pub fn store(store: &Store, version: u64, writable: bool) -> Response {
    let mut description = describe(store, |schema, field, description| {
        let kind = field.kind();
        description["family"] = shown::family(field).into();
        description["optional"] = kind.is_optional().into();
        description["target"] = kind.target().into();
        description["indexes"] = info::indexes_over(schema, field).into();
        description["default"] =
            Some(field.default_value()).filter(|value| !value.is_null()).map(|value| plain(value, kind)).into();
        description["choices"] = match kind.required() {
            Kind::Bool => json!(["false", "true"]),
            Kind::Enum(variants) => json!(variants),
            _ => json!(null),
        };
    });
    (description["version"], description["writable"]) = (version.into(), writable.into());
    Response::json(&description)
}

pub fn matching<'s>(snapshot: &'s Snapshot, request: &Request) -> Result<Query<Object, &'s Snapshot>> {
    selecting::matching(snapshot, request.required("collection")?, request.optional("where"))
}

fn orders(snapshot: &Snapshot, request: &Request) -> Result<Vec<Order>> {
    let schema = selecting::schema(snapshot, request.required("collection")?)?;
    Ok(Vec::from_iter(request.optional("order").map(|order| Order::parse(order, schema))))
}

fn in_order(query: Query<Object, &Snapshot>, order: impl IntoIterator<Item = Order>) -> Query<Object, &Snapshot> {
    nearbox_binding::Selection { order: Vec::from_iter(order), ..Default::default() }.apply(query)
}

pub fn named_object<'s>(snapshot: &'s Snapshot, request: &Request) -> Result<ObjectView<'s>> {
    let (collection, id) = (request.required("collection")?, request.number("id")?.context("the id is missing")?);
    selecting::object(snapshot, collection, id)
}

pub fn page_size(request: &Request) -> Result<usize> {
    Ok(request.number("limit")?.unwrap_or(PAGE).min(MAX_PAGE))
}

pub fn objects(snapshot: &Snapshot, request: &Request) -> Result<Response> {
    let (started, query) = (Instant::now(), matching(snapshot, request)?);
    let total = query.count()? as usize;
    let start = request.number("offset")?.unwrap_or(0).min(total);
    let end = (start + page_size(request)?).min(total);
    let orders = orders(snapshot, request)?.into_iter().chain([Order { field: "id".to_owned(), descending: false }]);
    // A page costs by how many objects come before it, so a late one is read from the other end.
    let backwards = start > total / 2;
    let page = if backwards {
        in_order(query, orders.map(Order::reversed)).offset(total - end)
    } else {
        in_order(query, orders).offset(start)
    };
    let objects = page.limit(end - start).views()?.map(|object| Ok(shown::object(&object?, Detail::Preview)));
    let mut objects = objects.collect::<Result<Vec<_>>>()?;
    if backwards {
        objects.reverse();
    }
    Ok(Response::json(&json!({"total": total, "objects": objects, "seconds": started.elapsed().as_secs_f64()})))
}

/// One object in full, and how many others refer to it through each field.
pub fn object(snapshot: &Snapshot, request: &Request) -> Result<Response> {
    let object = named_object(snapshot, request)?;
    let mut backlinks = Vec::new();
    for schema in snapshot.schema().entities() {
        for field in schema.fields().filter(|field| field.kind().target() == Some(object.schema().name())) {
            let test = if field.kind().element().is_some() { "CONTAINS" } else { "=" };
            let filter = format!("\"{}\" {test} {}", field.name().replace('"', "\"\""), object.id());
            let count = selecting::matching(snapshot, schema.name(), Some(&filter))?.count()?;
            backlinks
                .push(json!({"collection": schema.name(), "field": field.name(), "where": filter, "count": count}));
        }
    }
    let mut answer = shown::object(&object, Detail::Whole);
    answer["backlinks"] = backlinks.into();
    Ok(Response::json(&answer))
}

pub fn similar(snapshot: &Snapshot, request: &Request) -> Result<Response> {
    let (started, object) = (Instant::now(), named_object(snapshot, request)?);
    let field = Object::field(selecting::vector_field(object.schema(), request.optional("field"))?.name());
    let hits = matching(snapshot, request)?.nearest_to(field, object.id(), page_size(request)?).views()?;
    let seconds = started.elapsed().as_secs_f64();
    let hits = hits.iter().map(|hit| {
        let mut shown = shown::object(&hit.object, Detail::Preview);
        shown["distance"] = hit.distance.into();
        shown
    });
    let origin = shown::object(&object, Detail::Preview);
    Ok(Response::json(&json!({"origin": origin, "objects": hits.collect::<Vec<_>>(), "seconds": seconds})))
}

pub fn bytes(snapshot: &Snapshot, request: &Request) -> Result<Response> {
    let object = named_object(snapshot, request)?;
    let Value::Bytes(bytes) = value(&object, selecting::field(object.schema(), request.required("field")?)?) else {
        bail!("the field holds no bytes");
    };
    Ok(Response::new(shown::picture_type(&bytes).unwrap_or("application/octet-stream"), bytes.into_owned()))
}

/// Every match as a JSON list, as `nearbox export` writes it.
pub fn download(snapshot: Snapshot, request: &Request) -> Result<Response> {
    // A wrong filter or order must fail before the answer has begun.
    let order = orders(&snapshot, request)?;
    in_order(matching(&snapshot, request)?, order.clone()).explain()?;
    let collection = request.required("collection")?.to_owned();
    let filter = request.optional("where").map(str::to_owned);
    Ok(Response::streamed_json(move |mut out| {
        let query = in_order(selecting::matching(&snapshot, &collection, filter.as_deref())?, order);
        let fields = selecting::schema(&snapshot, &collection)?.fields().collect();
        json_file::write(
            &Selection { snapshot: &snapshot, collection: &collection, query, fields, progress: ProgressBar::hidden() },
            true,
            &mut out,
        )
    }))
}
