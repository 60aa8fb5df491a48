//! Filters, sorting and paging, and the calls that take them.

use std::ffi::c_char;

use nearbox::dynamic::{Object, Schema};
use nearbox::{Filter, Params};
use nearbox_binding::{Native, Order, Result, Selection};

use crate::arguments::{answer, array, new_handle, optional_answer, optional_string, options, required, strings};
use crate::collection::nearbox_collection;
use crate::error::{bad_argument, c_string, nearbox_error};
use crate::input;
use crate::results::nearbox_results;
use crate::value::{nearbox_entry, nearbox_value};

/// Which objects a call is about. NULL in its place stands for all, in the order of their ids.
#[repr(C)]
pub struct nearbox_query {
    pub size: usize,
    /// A condition such as "label = ? AND price < :most", or NULL for all objects.
    pub filter: *const c_char,
    /// The values for each `?`.
    pub params: *const nearbox_value,
    pub param_count: usize,
    /// The values for each `:name`, named without the colon.
    pub named_params: *const nearbox_entry,
    pub named_param_count: usize,
    /// The fields to sort by. "-price" puts the highest first.
    pub order_by: *const *const c_char,
    pub order_by_count: usize,
    /// How many objects to skip.
    pub offset: usize,
    /// Whether `limit` counts.
    pub has_limit: bool,
    /// How many objects to give at most.
    pub limit: usize,
}

impl nearbox_query {
    unsafe fn filter(&self) -> Result<Option<Filter<Object>>> {
        let Some(text) = optional_string(self.filter, "filter")? else {
            if self.param_count > 0 || self.named_param_count > 0 {
                return Err(bad_argument("the query has parameters and no filter; give it one"));
            }
            return Ok(None);
        };
        let mut params = Params::new();
        for param in array(self.params, self.param_count, "params")? {
            params = params.with(input::value(param, "params")?);
        }
        for param in array(self.named_params, self.named_param_count, "named_params")? {
            let name = input::name_of(param)?;
            params = params.with_named(name, input::value(&param.value, name)?);
        }
        Ok(Some(Filter::parse_with(text, &params)?))
    }
}

/// What a query selects from a collection that `schema` has.
pub(crate) unsafe fn selection(query: *const nearbox_query, schema: &Schema, collection: &str) -> Result<Selection> {
    if query.is_null() {
        return Ok(Selection::default());
    }
    let query = options(query, "query")?;
    if query.limit > 0 && !query.has_limit {
        return Err(bad_argument("the query has a `limit`; set `has_limit` too"));
    }
    let keys = strings(query.order_by, query.order_by_count, "order_by")?;
    let parse_all = |entity| keys.iter().map(|key| Order::parse(key, entity)).collect();
    Ok(Selection {
        filter: query.filter()?,
        order: schema.entity(collection).map(parse_all).unwrap_or_default(),
        offset: (query.offset > 0).then_some(query.offset),
        limit: query.has_limit.then_some(query.limit),
    })
}

/// The same in a collection's present state.
pub(crate) unsafe fn selection_in(query: *const nearbox_query, collection: &nearbox_collection) -> Result<Selection> {
    collection.scope.read(Native, &collection.name, |reading| selection(query, reading.schema, &collection.name))
}

/// Reads the objects that a query selects.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_find(
    collection: *const nearbox_collection,
    query: *const nearbox_query,
    out: *mut *mut nearbox_results,
) -> *mut nearbox_error {
    new_handle(out, || {
        let collection = required(collection, "collection")?;
        collection.read(|reading| {
            let query = selection(query, reading.schema, &collection.name)?.apply(reading.objects.query());
            let views: nearbox::Result<Vec<_>> = query.views()?.map(|view| view.map(Some)).collect();
            collection.viewed(reading, &views?, Vec::new())
        })
    })
}

/// Counts the objects that a query selects.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_count(
    collection: *const nearbox_collection,
    query: *const nearbox_query,
    out: *mut u64,
) -> *mut nearbox_error {
    answer(out, || {
        let nearbox_collection { scope, name, .. } = required(collection, "collection")?;
        scope.read(Native, name, |reading| {
            Ok(selection(query, reading.schema, name)?.apply(reading.objects.query()).count()?)
        })
    })
}

/// Says how a query would run, for people to read. Free the text with nearbox_string_free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_explain(
    collection: *const nearbox_collection,
    query: *const nearbox_query,
    out: *mut *mut c_char,
) -> *mut nearbox_error {
    answer(out, || {
        let nearbox_collection { scope, name, .. } = required(collection, "collection")?;
        let plan = scope.read(Native, name, |reading| {
            Ok(selection(query, reading.schema, name)?.apply(reading.objects.query()).explain()?)
        })?;
        Ok(c_string(&plan).into_raw())
    })
}

/// Removes the objects that a query selects, all or none. Here the query must not be NULL; one without a filter removes
/// everything. `out` gets their number, and may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_remove_where(
    collection: *const nearbox_collection,
    query: *const nearbox_query,
    out: *mut u64,
) -> *mut nearbox_error {
    optional_answer(out, || {
        let collection = required(collection, "collection")?;
        required(query.cast::<usize>(), "query")?;
        let selection = selection_in(query, collection)?;
        collection.scope.write(Native, |tx| {
            let mut objects = tx.dynamic(&collection.name)?;
            let ids = selection.apply(objects.query()?).ids()?;
            Ok(objects.remove_many(ids)?)
        })
    })
}
