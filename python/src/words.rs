//! Searches by words, and by words and a vector together.

use nearbox::dynamic::{EntitySchema, Kind, Value};
use nearbox_binding::{Hybrid, Match, NoSuchField, Reading, WordSearch};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use crate::arrays::{elements, numbers};
use crate::error::{QueryError, Result};
use crate::layout::Layout;
use crate::{from_python, hit, search, selection};

/// The arguments of `Collection.search`, which Python gives as a dict.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Arguments<'py> {
    text: Bound<'py, PyAny>,
    k: Bound<'py, PyAny>,
    filter: Bound<'py, PyAny>,
    params: Bound<'py, PyAny>,
    field: Option<String>,
    need: String,
    prefix: bool,
    after: Bound<'py, PyAny>,
    vector: Option<Bound<'py, PyAny>>,
    vector_field: Option<String>,
    weights: Option<Bound<'py, PyAny>>,
    candidates: Bound<'py, PyAny>,
    recall: Option<f64>,
}

impl<'py> Arguments<'py> {
    /// Runs the search and makes its `nearbox.Scored`s.
    pub fn search(&self, layout: &Layout, reading: &Reading<'_>) -> Result<Bound<'py, PyList>> {
        let py = self.text.py();
        if !self.text.is_instance_of::<PyString>() {
            return Err(QueryError::new_err("search takes words as a str; for a vector alone, call nearest").into());
        }
        let text = from_python::text(&self.text)?;
        let entity = reading.schema.entity(layout.name()).unwrap_or(&layout.schema);
        let field = self.field.clone().map_or_else(|| only_text_field(entity), Ok)?;
        let options = WordSearch {
            filter: selection::filter(&self.filter, &self.params, reading.schema, layout.name())?,
            need: Match::named(&self.need)?,
            prefix: self.prefix,
            after: hit::SCORED.last_of_page(&self.after)?,
            hybrid: self.hybrid(entity)?,
        };
        let search = options.apply(reading.objects.query(), &field, &text, selection::count("k", &self.k)?)?;
        let hits = PyList::empty(py);
        for found in py.detach(|| search.views())? {
            // SAFETY: the search was made from this reading.
            let object = unsafe { layout.viewed(py, reading, found.object) }?;
            hits.append(hit::scored(&found, object)?)?;
        }
        Ok(hits)
    }

    fn hybrid(&self, entity: &EntitySchema) -> PyResult<Option<Hybrid>> {
        let Some(vector) = &self.vector else { return self.check_words_alone().map(|()| None) };
        let field = self.vector_field.clone().map_or_else(|| search::only_vector_field(entity, "vector_field"), Ok)?;
        let array = numbers(vector, 1)?;
        let takes_integers = entity.field(&field).and_then(|field| field.kind().element()) == Some(&Kind::I32);
        let vector: Value<'static> =
            if takes_integers { elements::<i32>(&array)?.into() } else { elements::<f32>(&array)?.into() };
        Ok(Some(Hybrid {
            field,
            vector,
            weights: self.weights.as_ref().map(weights).transpose()?,
            candidates: selection::optional_count("candidates", &self.candidates)?,
            recall: self.recall,
        }))
    }

    fn check_words_alone(&self) -> PyResult<()> {
        let options = [
            ("vector_field", self.vector_field.is_some()),
            ("weights", self.weights.is_some()),
            ("candidates", !self.candidates.is_none()),
            ("recall", self.recall.is_some()),
        ];
        match options.into_iter().find(|&(_, is_given)| is_given) {
            Some((name, _)) => Err(QueryError::new_err(format!("{name}= is for a hybrid search; give vector= too"))),
            None => Ok(()),
        }
    }
}

fn weights(given: &Bound<'_, PyAny>) -> PyResult<(f64, f64)> {
    let unfit = |_| QueryError::new_err("weights is a pair of numbers: for the words, and for the vector");
    let [words, vector]: [f64; 2] = given.extract().map_err(unfit)?;
    Ok((words, vector))
}

fn only_text_field(entity: &EntitySchema) -> PyResult<String> {
    let name = entity.name();
    match nearbox_binding::only_text_field(entity) {
        Ok(only) => Ok(only.name().to_owned()),
        Err(NoSuchField::Missing) => {
            Err(QueryError::new_err(format!("{name} has no full-text index; mark a str field with FullText()")))
        }
        Err(NoSuchField::Several(names)) => Err(QueryError::new_err(format!(
            "{name} has several full-text fields; choose one of {} with field=",
            names.join(", ")
        ))),
    }
}
