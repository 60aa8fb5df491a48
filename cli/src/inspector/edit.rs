//! Creating, changing and deleting one object. The store is open for writing only while that takes.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use nearbox::Id;
use nearbox::dynamic::{Kind, Object, Value};
use serde_json::json;

use super::http::{Request, Response};
use crate::cells::{Cell, Shape, Spelling, convert};
use crate::selecting;

/// `body` has the fields that change, each as the text that was typed or as null.
pub fn apply(path: &Path, request: &Request, body: &str) -> Result<Response> {
    let store = selecting::open_to_write(path)?;
    let (objects, id) = (store.dynamic(request.required("collection")?)?, request.number("id")?.map(Id::new));
    let id = if request.method == "DELETE" {
        let id = id.context("the id is missing")?;
        ensure!(objects.remove(id)?, "object {id} has been deleted already");
        id
    } else {
        let (schema, mut object) = (objects.schema()?, Object::new());
        for (name, text) in serde_json::from_str::<BTreeMap<String, Option<String>>>(body)? {
            let value = typed(text, selecting::field(&schema, &name)?.kind()).with_context(|| name.clone())?;
            object.set(name, value);
        }
        match id {
            Some(id) => objects.update(&object.with_id(id)).map(|()| id)?,
            None => objects.insert(&object)?,
        }
    };
    store.close()?;
    Ok(Response::json(&json!({"id": id.to_string()})))
}

fn typed(text: Option<String>, kind: &Kind) -> Result<Value<'static>> {
    let Some(text) = text else { return Ok(Value::Null) };
    let cell = if text == "NaN" { Cell::Quoted(text) } else { Cell::Loose(text) };
    let is_doubtful = *kind.required() == Kind::Timestamp && !Shape::of(&cell).date_orders().is_empty();
    ensure!(!is_doubtful, "write the date as 2026-12-20 or 2026-12-20T14:30:00Z");
    convert(cell, kind, Spelling::default())
}
