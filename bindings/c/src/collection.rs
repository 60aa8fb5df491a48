//! One collection in one scope: how it is opened, and how its objects become results.

use std::ffi::c_char;
use std::sync::Arc;

use nearbox::dynamic::{EntitySchema, Object, ObjectView};
use nearbox::{ErrorKind, Id};
use nearbox_binding::{EntityDescription, Error, Native, Reading, Result, Scope, parse_model, project};

use crate::arguments::{array, new_handle, optional_answer, optional_string, required, string};
use crate::error::{free, nearbox_error};
use crate::results::{Builder, nearbox_results};

/// The objects of one entity, in a store, a snapshot or a transaction. Its calls fail once that has ended.
#[derive(Clone)]
pub struct nearbox_collection {
    pub(crate) scope: Scope,
    pub(crate) name: String,
    pub(crate) model: Option<Arc<EntityDescription>>,
}

impl nearbox_collection {
    pub(crate) unsafe fn open(scope: Scope, name: *const c_char, model: *const c_char) -> Result<nearbox_collection> {
        let name = string(name, "name")?.to_owned();
        let Some(text) = optional_string(model, "model")? else {
            scope.schema(Native, &name)?;
            return Ok(nearbox_collection { scope, name, model: None });
        };
        let entities = parse_model(text)?;
        let Some(own) = entities.iter().find(|entity| entity.name == name).cloned() else {
            return Err(Error::refused(
                ErrorKind::Schema,
                format!("the model has no entity {name}; add it, or pass NULL"),
            ));
        };
        scope.declare(Native, &entities)?;
        Ok(nearbox_collection { scope, name, model: Some(own) })
    }

    /// Runs a read, and lets its results keep all that they point at.
    pub(crate) fn read(&self, read: impl Fn(&Reading<'_>) -> Result<nearbox_results>) -> Result<nearbox_results> {
        let (results, state) = self.scope.read_and_keep(Native, &self.name, read)?;
        Ok(results.keep((state, self.model.clone())))
    }

    /// Results that point into `reading`, for [`read`](Self::read). `None` stands for an object that was not found.
    pub(crate) fn viewed<'s>(
        &self,
        reading: &Reading<'s>,
        views: &[Option<ObjectView<'s>>],
        scores: Vec<f64>,
    ) -> Result<nearbox_results> {
        let first = views.iter().flatten().next();
        let fields = first.map(|view| project(self.model.as_deref(), view.schema())).transpose()?.unwrap_or_default();
        let mut builder = Builder::with_capacity(views.len(), fields.len());
        for view in views {
            let Some(view) = view else {
                builder.add(0, [])?;
                continue;
            };
            let values = fields.iter().map(|field| {
                let value = field.adapt(view.get(field.stored.name()).unwrap_or_default());
                (field.name, if reading.is_committed { value } else { value.into_owned() })
            });
            builder.add(view.id().get(), values)?;
        }
        Ok(builder.finish(scores))
    }

    /// Results from objects that have been copied out of the store.
    pub(crate) fn copied(&self, objects: &[Option<Object>]) -> Result<nearbox_results> {
        let stored: Arc<EntitySchema> = self.scope.schema(Native, &self.name)?;
        let fields = project(self.model.as_deref(), &stored)?;
        let mut builder = Builder::with_capacity(objects.len(), fields.len());
        for object in objects {
            let Some(object) = object else {
                builder.add(0, [])?;
                continue;
            };
            let value = |name| object.get(name).cloned().unwrap_or_default();
            let values = fields.iter().map(|field| (field.name, field.adapt(value(field.stored.name()))));
            builder.add(object.id().get(), values)?;
        }
        Ok(builder.finish(Vec::new()).keep((stored.clone(), self.model.clone())))
    }
}

/// Frees a collection's handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_collection_free(collection: *mut nearbox_collection) {
    free(collection);
}

/// Reads objects by id. The results have one for each id, in that order. Where there is none, its id is 0 and it has no fields.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_get(
    collection: *const nearbox_collection,
    ids: *const u64,
    count: usize,
    out: *mut *mut nearbox_results,
) -> *mut nearbox_error {
    new_handle(out, || {
        let collection = required(collection, "collection")?;
        let ids = array(ids, count, "ids")?;
        // A snapshot of a transaction has to flush it, which is too dear for a loop of gets and puts.
        if let Scope::Transaction(tx) = &collection.scope {
            let found = tx.run(|tx| {
                let mut objects = tx.dynamic(&collection.name)?;
                Ok(ids.iter().map(|&id| objects.get(Id::new(id))).collect::<nearbox::Result<Vec<_>>>()?)
            })?;
            return collection.copied(&found);
        }
        collection.read(|reading| {
            let views: nearbox::Result<Vec<_>> = ids.iter().map(|&id| reading.objects.view(Id::new(id))).collect();
            collection.viewed(reading, &views?, Vec::new())
        })
    })
}

/// Removes objects by id, all or none. `out` gets the number that there were, and may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_remove(
    collection: *const nearbox_collection,
    ids: *const u64,
    count: usize,
    out: *mut u64,
) -> *mut nearbox_error {
    optional_answer(out, || {
        let nearbox_collection { scope, name, .. } = required(collection, "collection")?;
        let ids = array(ids, count, "ids")?;
        scope.write(Native, |tx| Ok(tx.dynamic(name)?.remove_many(ids.iter().map(|&id| Id::new(id)))?))
    })
}
