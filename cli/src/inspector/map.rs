//! The 2-D map: a sample of the matching objects, laid out so that similar vectors lie together.

use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use nearbox::dynamic::{FieldSchema, Metric, Object, Value};
use nearbox::{Id, Snapshot};
use serde_json::json;

use super::http::{Request, Response};
use super::layout::{self, Random};
use super::{browse, shown};
use crate::selecting;
use crate::write::{npy, value};

/// Enough to show the clusters, and few enough to lay out in about a second.
const MAX_POINTS: usize = 2000;

struct Map {
    /// The store's version, the collection, the field and the filter.
    key: (u64, String, String, Option<String>),
    total: usize,
    points: Vec<(Id<Object>, [f32; 2])>,
}

/// The last map, so that choosing another colour does not lay it out again.
#[derive(Default)]
pub struct Cache(Mutex<Option<Map>>);

pub fn answer(snapshot: &Snapshot, request: &Request, version: u64, cache: &Cache) -> Result<Response> {
    let schema = selecting::schema(snapshot, request.required("collection")?)?;
    let field = selecting::vector_field(schema, request.optional("field"))?;
    let colour = request.optional("colour").map(|name| selecting::field(schema, name)).transpose()?;
    let key =
        (version, schema.name().to_owned(), field.name().to_owned(), request.optional("where").map(str::to_owned));
    let mut cache = cache.0.lock().unwrap_or_else(PoisonError::into_inner);
    let map = match cache.take().filter(|map| map.key == key) {
        Some(map) => cache.insert(map),
        None => cache.insert(Map::new(key, snapshot, request, field)?),
    };
    let (objects, mut points) = (snapshot.dynamic(schema.name())?, Vec::new());
    for &(id, [x, y]) in &map.points {
        let Some(object) = objects.view(id)? else { continue };
        let shade = colour.map(|colour| (value(&object, colour), colour.kind())).filter(|shade| !shade.0.is_null());
        let amount = shade.as_ref().and_then(|shade| match &shade.0 {
            Value::Timestamp(instant) => Some(instant.unix_nanos() as f64),
            Value::Duration(length) => Some(length.as_secs_f64()),
            other => other.as_f64().filter(|_| shade.1.target().is_none()),
        });
        let label = shade.map(|(value, kind)| shown::preview(&value, kind));
        points.push(json!({"id": id.to_string(), "x": x, "y": y, "label": label, "amount": amount}));
    }
    Ok(Response::json(&json!({"total": map.total, "points": points})))
}

impl Map {
    fn new(
        key: (u64, String, String, Option<String>),
        snapshot: &Snapshot,
        request: &Request,
        field: &FieldSchema,
    ) -> Result<Map> {
        let index = field.vector_index().context("the field has no vector index")?;
        let mut ids = browse::matching(snapshot, request)?.filter(Object::field(field.name()).is_not_null()).ids()?;
        let total = ids.len();
        if total > MAX_POINTS {
            // Choosing by a hash of the id keeps most of the sample as objects come and go.
            ids.select_nth_unstable_by_key(MAX_POINTS, |id| Random(id.get()).next());
            ids.truncate(MAX_POINTS);
            ids.sort_unstable();
        }
        let (objects, mut kept, mut vectors) = (snapshot.dynamic(&key.1)?, Vec::new(), Vec::new());
        for id in ids {
            let vector = objects.view(id)?.map(|object| npy::elements(&value(&object, field))).unwrap_or_default();
            if vector.len() == index.dims() {
                let length = vector.iter().map(|element| element * element).sum::<f64>().sqrt();
                let scale = if index.metric() == Metric::Cosine && length > 0.0 { length } else { 1.0 };
                vectors.push(vector.iter().map(|element| (element / scale) as f32).collect());
                kept.push(id);
            }
        }
        Ok(Map { key, total, points: kept.into_iter().zip(layout::arrange(vectors)).collect() })
    }
}
