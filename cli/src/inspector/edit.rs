//! Creating, changing and deleting one object. The store is open for writing only while that takes.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use nearbox::Id;
use nearbox::dynamic::{Object, Value};
use serde_json::json;

use super::http::{Request, Response};
use crate::cells::convert_typed;
use crate::required_keys::RequiredKeys;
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
            let field = selecting::field(&schema, &name)?;
            let value = text.map_or(Ok(Value::Null), |text| convert_typed(text, field.kind()));
            object.set(field.name(), value.context(name)?);
        }
        match id {
            Some(id) => objects.update(&object.with_id(id)).map(|()| id)?,
            None => {
                RequiredKeys::of(&schema).check(&object)?;
                objects.insert(&object)?
            }
        }
    };
    store.close()?;
    Ok(Response::json(&json!({"id": id.to_string()})))
}
