//! Lays out objects for C. Text, bytes and vectors are not copied: they point into the snapshot that the results keep.

use std::any::Any;
use std::borrow::Cow;
use std::ptr::null;

use nearbox::ErrorKind;
use nearbox::dynamic::Value;
use nearbox_binding::{Error, Result};

use crate::error::free;
use crate::input::NANOS_PER_SECOND;
use crate::value::{self, nearbox_entry, nearbox_object, nearbox_value};

/// Objects that have been read. All that they point at stays valid and unchanged until this is freed, whatever becomes of
/// their store, snapshot or collection. Until then the files that they lie in are kept too, so free results soon.
#[derive(Default)]
pub struct nearbox_results {
    objects: Vec<nearbox_object>,
    scores: Vec<f64>,
    /// The fields of all objects, one after the other.
    fields: Vec<nearbox_entry>,
    /// The owners of what the values point at.
    kept: Vec<Box<dyn Any>>,
}

/// Results that are being made. Its owner must [`keep`](nearbox_results::keep) whatever a value borrows from.
#[derive(Default)]
pub(crate) struct Builder(nearbox_results);

impl nearbox_results {
    pub(crate) fn keep(mut self, owner: impl Any) -> nearbox_results {
        self.kept.push(Box::new(owner));
        self
    }
}

/// Go's collector takes the made-up address of an empty slice for a corrupt pointer.
fn start_of<T>(elements: &[T]) -> *const T {
    if elements.is_empty() { null() } else { elements.as_ptr() }
}

impl Builder {
    pub fn with_capacity(objects: usize, fields_of_each: usize) -> Builder {
        Builder(nearbox_results {
            objects: Vec::with_capacity(objects),
            fields: Vec::with_capacity(objects * fields_of_each),
            ..nearbox_results::default()
        })
    }

    pub fn add<'a>(&mut self, id: u64, fields: impl IntoIterator<Item = (&'a str, Value<'a>)>) -> Result<()> {
        let before = self.0.fields.len();
        for (name, value) in fields {
            let entry = self.entry(name.into(), value)?;
            self.0.fields.push(entry);
        }
        self.0.objects.push(nearbox_object { id, fields: null(), field_count: self.0.fields.len() - before });
        Ok(())
    }

    pub fn finish(self, scores: Vec<f64>) -> nearbox_results {
        let mut results = self.0;
        let mut rest = &results.fields[..];
        for object in &mut results.objects {
            let own;
            (own, rest) = rest.split_at(object.field_count);
            object.fields = start_of(own);
        }
        results.scores = scores;
        results
    }

    fn entry(&mut self, name: Cow<'_, str>, value: Value<'_>) -> Result<nearbox_entry> {
        let name = self.text(value::NEARBOX_TEXT, name);
        Ok(nearbox_entry { name: name.data.cast(), name_length: name.length, value: self.value(value)? })
    }

    fn value(&mut self, value: Value<'_>) -> Result<nearbox_value> {
        Ok(match value {
            Value::Null => value::nearbox_null(),
            Value::Bool(truth) => value::nearbox_bool(truth),
            Value::Int(number) => match (i64::try_from(number), u64::try_from(number)) {
                (Ok(signed), _) => value::nearbox_int(signed),
                (_, Ok(unsigned)) => value::nearbox_uint(unsigned),
                _ => self.text(value::NEARBOX_BIG_INT, number.to_string().into()),
            },
            Value::UInt(number) => self.text(value::NEARBOX_BIG_INT, number.to_string().into()),
            Value::Float(number) => value::nearbox_float(number),
            Value::Text(text) => self.text(value::NEARBOX_TEXT, text),
            Value::Bytes(bytes) => self.array(value::NEARBOX_BYTES, bytes),
            Value::Timestamp(instant) => {
                let per_second = i128::from(NANOS_PER_SECOND);
                let seconds = instant.unix_nanos().div_euclid(per_second).try_into().map_err(|_| unreadable(&value))?;
                value::nearbox_timestamp(seconds, instant.unix_nanos().rem_euclid(per_second) as u32)
            }
            Value::Duration(length) => value::nearbox_duration(length.as_secs(), length.subsec_nanos()),
            Value::F32s(list) => self.array(value::NEARBOX_FLOATS, list),
            Value::I32s(list) => self.array(value::NEARBOX_INTS, list),
            Value::List(items) => {
                let items: Vec<_> = items.into_iter().map(|item| self.value(item)).collect::<Result<_>>()?;
                self.array(value::NEARBOX_LIST, items.into())
            }
            Value::Map(entries) => {
                let entries: Vec<_> =
                    entries.into_iter().map(|(name, value)| self.entry(name, value)).collect::<Result<_>>()?;
                self.array(value::NEARBOX_MAP, entries.into())
            }
            other => return Err(unreadable(&other)),
        })
    }

    fn text(&mut self, tag: u32, text: Cow<'_, str>) -> nearbox_value {
        match text {
            Cow::Borrowed(text) => self.array(tag, text.as_bytes().into()),
            Cow::Owned(text) => self.array(tag, text.into_bytes().into()),
        }
    }

    fn array<T: Clone + 'static>(&mut self, tag: u32, elements: Cow<'_, [T]>) -> nearbox_value {
        let value = nearbox_value::of_array(tag, start_of(&elements), elements.len());
        if let Cow::Owned(owned) = elements {
            self.0.kept.push(Box::new(owned));
        }
        value
    }
}

fn unreadable(value: &Value<'_>) -> Error {
    Error::refused(ErrorKind::Limit, format!("a nearbox_value cannot hold {value}; leave its field out of the model"))
}

/// How many objects there are.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_results_count(results: *const nearbox_results) -> usize {
    results.as_ref().map_or(0, |results| results.objects.len())
}

/// The objects, or NULL if there are none. The array belongs to the results.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_results_objects(results: *const nearbox_results) -> *const nearbox_object {
    results.as_ref().map_or(null(), |results| start_of(&results.objects))
}

/// For each object of a search, its distance, or its score if there were words. NULL for other results, and if there are no
/// objects. The array belongs to the results.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_results_scores(results: *const nearbox_results) -> *const f64 {
    results.as_ref().map_or(null(), |results| start_of(&results.scores))
}

/// Frees results, and all that they point at.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbox_results_free(results: *mut nearbox_results) {
    free(results);
}
