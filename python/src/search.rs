//! Nearest-neighbour searches, for one vector and for a batch.

use nearbox::bounds::Targets;
use nearbox::dynamic::{EntitySchema, Kind, Object, Value};
use nearbox::{Field, Hit, Nearest, Query, Snapshot};
use nearbox_binding::{Effort, NoSuchField, Reading};
use numpy::prelude::*;
use numpy::{PyArray1, PyUntypedArray};
use pyo3::prelude::*;
use pyo3::types::{PyList, PySlice};

use crate::arrays::{numbers, with_elements};
use crate::error::{Failure, LimitError, QueryError, Result};
use crate::layout::Layout;
use crate::{fork, from_python, hit, selection};

/// Queries between two looks for Ctrl-C: a fraction of a second, and enough to keep many threads busy.
const QUERIES_PER_STEP: usize = 2048;
/// The same for exact searches, each of which reads every match.
const EXACT_QUERIES_PER_STEP: usize = 64;
/// The two result arrays then take 3 GiB. A larger request is more likely a mistake than a need.
const MOST_RESULTS: usize = 1 << 28;

/// `k`, `where`, `params`, `recall`, `ef`, `field`, `exact`, `max_distance` and `after`, as Python gives them.
pub type Arguments<'py> = (
    Bound<'py, PyAny>,
    Bound<'py, PyAny>,
    Bound<'py, PyAny>,
    Option<f64>,
    Bound<'py, PyAny>,
    Option<String>,
    bool,
    Option<f64>,
    Bound<'py, PyAny>,
);

pub struct Search {
    field: Field<Object, Value<'static>>,
    takes_integers: bool,
    k: usize,
    /// The distance and id of the last hit of the page before.
    after: Option<(f64, u64)>,
    options: nearbox_binding::Search,
}

type Prepared<'s, Q = nearbox::bounds::One> = Nearest<Object, &'s Snapshot, Q>;

impl Search {
    pub fn new(layout: &Layout, reading: &Reading<'_>, arguments: &Arguments<'_>) -> Result<Search> {
        let (k, text, params, recall, ef, field, exact, max_distance, after) = arguments;
        let field = field.clone().map_or_else(|| only_vector_field(&layout.schema, "field"), Ok)?;
        let element = layout.schema.field(&field).and_then(|field| field.kind().element());
        Ok(Search {
            takes_integers: element == Some(&Kind::I32),
            field: Object::field(field),
            k: selection::count("k", k)?,
            after: hit::HIT.last_of_page(after)?,
            options: nearbox_binding::Search {
                filter: selection::filter(text, params, reading.schema, layout.name())?,
                effort: Effort::from_options(*recall, selection::optional_count("ef", ef)?, *exact)?,
                max_distance: *max_distance,
            },
        })
    }

    fn tune<'s, Q: Targets>(
        &self,
        reading: &Reading<'s>,
        start: impl FnOnce(Query<Object, &'s Snapshot>, Field<Object, Value<'static>>) -> Prepared<'s, Q>,
    ) -> Prepared<'s, Q> {
        self.options.apply(start(reading.objects.query(), self.field.clone()))
    }

    fn page<'s>(&self, search: Prepared<'s>) -> Prepared<'s> {
        match self.after {
            Some((distance, id)) => search.after(distance, id.into()),
            None => search,
        }
    }

    pub fn near_vector<'py>(
        &self,
        layout: &Layout,
        reading: &Reading<'_>,
        vector: &Bound<'py, PyAny>,
    ) -> Result<Bound<'py, PyList>> {
        let array = numbers(vector, 1)?;
        let search = if self.takes_integers {
            with_elements(&array, |vector: &[i32]| self.tune(reading, |query, of| query.nearest(of, vector, self.k)))?
        } else {
            with_elements(&array, |vector: &[f32]| self.tune(reading, |query, of| query.nearest(of, vector, self.k)))?
        };
        // SAFETY: the search was made from this reading.
        unsafe { hits(vector.py(), layout, reading, &self.page(search)) }
    }

    pub fn near_object<'py>(
        &self,
        layout: &Layout,
        reading: &Reading<'_>,
        id: &Bound<'py, PyAny>,
    ) -> Result<Bound<'py, PyList>> {
        let number = from_python::id(id)?;
        let search = self.tune(reading, |query, field| query.nearest_to(field, number.into(), self.k));
        // SAFETY: the search was made from this reading.
        unsafe { hits(id.py(), layout, reading, &self.page(search)) }
    }

    /// The ids and the distances, each with a row for each query.
    pub fn near_each<'py>(
        &self,
        reading: &Reading<'_>,
        queries: &Bound<'py, PyAny>,
        threads: Option<usize>,
    ) -> Result<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let (py, queries) = (queries.py(), numbers(queries, 2)?);
        let (rows, k) = (queries.shape()[0], self.k);
        if rows.max(1).saturating_mul(k.max(1)) > MOST_RESULTS {
            let message =
                format!("{rows} queries with k = {k} ask for more than {MOST_RESULTS} results; split the batch");
            return Err(LimitError::new_err(message).into());
        }
        let (mut ids, mut distances) = (vec![-1_i64; rows * k], vec![f32::INFINITY; rows * k]);
        let stride = if self.options.effort == Effort::Exact { EXACT_QUERIES_PER_STEP } else { QUERIES_PER_STEP };
        for start in (0..rows.max(1)).step_by(stride) {
            py.check_signals()?;
            let step = queries.get_item(PySlice::new(py, start as isize, (start + stride) as isize, 1))?;
            let found =
                self.step(reading, step.cast().map_err(PyErr::from)?, threads).map_err(|failure| match start {
                    0 => failure,
                    _ => failure.noting(py, &format!("counting from row {start}")),
                })?;
            for (row, hits) in found.iter().enumerate() {
                for (at, hit) in ((start + row) * k..).zip(hits) {
                    ids[at] = hit.id.get().try_into().map_err(|_| too_wide(hit.id.get()))?;
                    distances[at] = hit.distance as f32;
                }
            }
        }
        let (ids, distances) = (PyArray1::from_vec(py, ids), PyArray1::from_vec(py, distances));
        Ok((ids.reshape([rows, k])?.into_any(), distances.reshape([rows, k])?.into_any()))
    }

    fn step(
        &self,
        reading: &Reading<'_>,
        queries: &Bound<'_, PyUntypedArray>,
        threads: Option<usize>,
    ) -> Result<Vec<Vec<Hit<Object, ()>>>> {
        fn rows<T>(flat: &[T], count: usize, dims: usize) -> impl Iterator<Item = &[T]> {
            (0..count).map(move |row| &flat[row * dims..][..dims])
        }
        let (py, count, dims) = (queries.py(), queries.shape()[0], queries.shape()[1]);
        let search = if self.takes_integers {
            with_elements(queries, |flat: &[i32]| {
                self.tune(reading, |query, of| query.nearest_many(of, rows(flat, count, dims), self.k))
            })?
        } else {
            with_elements(queries, |flat: &[f32]| {
                self.tune(reading, |query, of| query.nearest_many(of, rows(flat, count, dims), self.k))
            })?
        };
        if threads == Some(1) || count <= 1 {
            return Ok(py.detach(|| search.threads(1).ids())?);
        }
        let pool = fork::search_pool(py)?;
        let search = search.threads(threads.unwrap_or(usize::MAX).min(pool.current_num_threads()));
        Ok(py.detach(|| pool.install(|| search.ids()))?)
    }
}

fn too_wide(id: u64) -> PyErr {
    LimitError::new_err(format!("the id {id} does not fit in an int64 array; use nearest for this collection"))
}

/// `option` is the argument that chooses among several.
pub fn only_vector_field(schema: &EntitySchema, option: &str) -> PyResult<String> {
    let entity = schema.name();
    match nearbox_binding::only_vector_field(schema) {
        Ok(only) => Ok(only.name().to_owned()),
        Err(NoSuchField::Missing) => {
            Err(QueryError::new_err(format!("{entity} has no vector index; declare one to search it")))
        }
        Err(NoSuchField::Several(names)) => Err(QueryError::new_err(format!(
            "{entity} has several vector fields; choose one of {} with {option}=",
            names.join(", ")
        ))),
    }
}

/// Runs a search and makes its `nearbox.Hit`s.
///
/// # Safety
///
/// `search` must come from `reading`.
unsafe fn hits<'py>(
    py: Python<'py>,
    layout: &Layout,
    reading: &Reading<'_>,
    search: &Prepared<'_>,
) -> Result<Bound<'py, PyList>> {
    let found = py.detach(|| search.views())?;
    let hit = |hit: Hit<Object, _>| {
        // SAFETY: the caller vouches for where the views come from.
        let object = unsafe { layout.viewed(py, reading, hit.object) }?;
        hit::new(hit.id.get(), hit.distance, object).map_err(Failure::from)
    };
    Ok(PyList::new(py, found.into_iter().map(hit).collect::<Result<Vec<_>>>()?)?)
}
