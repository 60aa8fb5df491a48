//! The unique fields or paths by which `--key` finds the object that a row updates.

use anyhow::{Result, bail};
use nearbox::dynamic::{EntitySchema, Object, Value};
use nearbox::{CollectionMut, Id};

use crate::selecting;

pub struct UniqueKey {
    parts: Vec<Part>,
}

struct Part {
    path: String,
    field: String,
    /// The way from the field to the value.
    steps: Vec<String>,
}

impl UniqueKey {
    pub fn new(paths: Vec<String>, schema: &EntitySchema) -> UniqueKey {
        let part = |path: String| {
            let field = selecting::field_of(&path, schema).to_owned();
            let steps = path[field.len()..].split('.').skip(1).map(str::to_owned).collect();
            Part { path, field, steps }
        };
        UniqueKey { parts: paths.into_iter().map(part).collect() }
    }

    /// Adds the object, or updates the one that has its key. The inner result is the store's own answer.
    pub fn put(&self, objects: &mut CollectionMut<'_, Object>, object: &Object) -> Result<nearbox::Result<Id<Object>>> {
        if let Some(part) = self.parts.iter().find(|part| part.value_in(object).is_null()) {
            bail!("the key `{}` is empty", part.path);
        }
        // The row's id must not replace an object that has another key.
        let id = object.id();
        let holder = if id == Id::NEW { None } else { objects.get(id)? };
        let stored = objects.put_by(Vec::from_iter(self.parts.iter().map(|part| Object::field(&part.path))), object);
        if let Some(holder) = holder.filter(|_| stored.as_ref().is_ok_and(|&stored| stored == id))
            && let Some(part) = self.parts.iter().find(|part| part.value_in(&holder) != part.value_in(object))
        {
            bail!(
                "object {id} exists with {} = {}; pass --new-ids to give new rows ids of their own",
                part.path,
                part.value_in(&holder)
            );
        }
        Ok(stored)
    }
}

impl Part {
    fn value_in<'o>(&self, object: &'o Object) -> &'o Value<'static> {
        let mut reached = object.get(&self.field);
        for step in &self.steps {
            reached = match reached {
                Some(Value::Map(entries)) => entries.iter().find(|(key, _)| key == step).map(|(_, value)| value),
                Some(Value::List(items)) => step.parse().ok().and_then(|at: usize| items.get(at)),
                _ => None,
            };
        }
        reached.unwrap_or(&Value::Null)
    }
}
