//! Which field the vectors go to, and the index that it needs.

use anyhow::{Result, bail, ensure};
use nearbox::Snapshot;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Value, VectorIndex};
use nearbox_binding::DEFAULT_METRIC;

use super::Options;
use crate::cells::vector::{self, MAX_DIMS, Vector};
use crate::cells::{Cell, Decimal};
use crate::selecting::{self, EMBEDDING};

/// The field that the options or the collection name; `None` if the collection keeps its `embedding` as an ordinary field.
pub fn name(options: &Options, snapshot: &Snapshot) -> Result<Option<String>> {
    let stored = snapshot.schema().entity(&options.place.collection);
    let Some(schema) = stored.filter(|schema| exists(schema) && options.field.is_none()) else {
        return Ok(Some(options.field.as_deref().unwrap_or(EMBEDDING).to_owned()));
    };
    let is_asked_for = !options.vectors.is_empty() || options.metric.is_some();
    let field = match selecting::vector_field(schema, None) {
        Err(_) if !is_asked_for => return Ok(None),
        field => field?,
    };
    let is_vector = is_asked_for
        || field.vector_index().is_some()
        || (holds_vectors(field) && !selecting::has_values(snapshot, schema.name(), field.name())?);
    Ok(is_vector.then(|| field.name().to_owned()))
}

pub fn exists(schema: &EntitySchema) -> bool {
    schema.fields().any(|field| field.vector_index().is_some() || field.name() == EMBEDDING)
}

pub fn holds_vectors(field: &FieldSchema) -> bool {
    matches!(field.kind().element(), Some(Kind::F32 | Kind::I32))
}

/// What the vectors seen so far have in common.
#[derive(Clone, Default)]
pub struct VectorTraits {
    /// `None` if no row has a vector.
    pub dims: Option<usize>,
    /// Whether some vector is stated to be of `i32`, or would be rounded as `f32`.
    wants_integers: bool,
    has_other_numbers: bool,
    /// Whether some vector is all zeros, which has no cosine distance.
    pub has_zero: bool,
}

impl VectorTraits {
    pub fn observe(&mut self, vector: Option<&Vector>) -> Result<()> {
        let Some(vector) = vector else { return Ok(()) };
        let found = vector.elements.len();
        let dims = *self.dims.get_or_insert(found);
        ensure!(found <= MAX_DIMS, "the vector has {found} numbers, and the limit is {MAX_DIMS}");
        ensure!(found == dims, "the vector has {found} numbers, and those before it have {dims}");
        if let Some(at) = vector.elements.iter().position(|element| !element.is_finite()) {
            bail!("number {} of the vector is {}, and all must be finite", at + 1, vector.elements[at]);
        }
        self.has_zero = self.has_zero || vector.elements.iter().all(|&element| element == 0.0);
        self.has_other_numbers = self.has_other_numbers || !vector.fits_i32();
        self.wants_integers =
            self.wants_integers || vector.is_int32 || (!self.has_other_numbers && vector.needs_integers());
        Ok(())
    }

    /// The type of a new field for these vectors.
    pub fn kind(&self) -> Kind {
        if self.wants_integers && !self.has_other_numbers { Kind::I32 } else { Kind::F32 }.list().optional()
    }

    /// The field with an index for these vectors, or with the one that it has, if they fit that.
    pub fn index(&self, field: FieldSchema, metric: Option<Metric>) -> Result<FieldSchema> {
        let Some(index) = field.vector_index() else {
            let Some(dims) = self.dims else { return Ok(field) };
            return Ok(field.with_vector_index(VectorIndex::new(dims, metric.unwrap_or(DEFAULT_METRIC))));
        };
        let name = field.name();
        let dims = self.dims.unwrap_or(index.dims());
        ensure!(
            dims == index.dims(),
            "the vectors have {dims} numbers each, and those in `{name}` have {}",
            index.dims()
        );
        ensure!(
            metric.is_none_or(|given| given == index.metric()),
            "`{name}` is indexed with {}; leave --metric out",
            index.metric()
        );
        Ok(field)
    }
}

/// Follows an ordinary column for as long as it could be one of vectors.
pub enum Candidate {
    Possible { traits: VectorTraits, has_usual_name: bool },
    Impossible,
}

impl Candidate {
    pub fn new(column: &str) -> Candidate {
        Candidate::Possible { traits: VectorTraits::default(), has_usual_name: vector::is_usual_name(column) }
    }

    pub fn observe(&mut self, cell: &Cell, decimal: Decimal) {
        let Candidate::Possible { traits, has_usual_name } = self else { return };
        // Bare numbers with commas between them are more often something else, unless the name says otherwise.
        let is_list = cell.as_text().is_none_or(|text| text.contains('[') || (*has_usual_name && text.len() > 1));
        let fits = cell.is_missing()
            || (is_list && Vector::from_cell(cell, decimal).and_then(|vector| traits.observe(vector.as_ref())).is_ok());
        if !fits || traits.dims == Some(1) {
            *self = Candidate::Impossible;
        }
    }

    /// What the column's vectors are like, if that is what it holds. Lists of whole numbers are mostly ids or counts.
    pub fn vectors(&self) -> Option<&VectorTraits> {
        let Candidate::Possible { traits, has_usual_name } = self else { return None };
        (traits.dims.is_some() && (*has_usual_name || traits.has_other_numbers)).then_some(traits)
    }
}

/// The vector as a value of the field.
pub fn value(field: &FieldSchema, vector: Option<Vector>) -> Result<Value<'static>> {
    let Some(vector) = vector else {
        ensure!(field.kind().is_optional(), "there is no vector, and `{}` needs one", field.name());
        return Ok(Value::Null);
    };
    let is_cosine = field.vector_index().is_some_and(|index| index.metric() == Metric::Cosine);
    ensure!(
        !is_cosine || vector.elements.iter().any(|&element| element != 0.0),
        "a zero vector has no cosine distance; leave it empty, or give a new field --metric l2 or dot"
    );
    vector.to_value(field.kind())
}
