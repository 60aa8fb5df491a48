//! The catalog: what the log holds besides objects, and its bytes.

use std::sync::Arc;

use rkyv::util::AlignedVec;

use super::codec::{Decoder, Encoder};
use super::record::{self, Archiver, Cell};
use super::schema::Role;
use super::validate::{validate_entity, validate_schema};
use super::{
    EntitySchema, FieldPath, FieldSchema, IndexSchema, Kind, MAX_NESTING, Metric, OnRemove, Schema, SearchEngine,
    TextIndex, VectorIndex, row,
};

/// The schema and the counters that must outlive compaction. The last one in the log is in force.
#[derive(Clone)]
pub(crate) struct Catalog {
    pub schema: Arc<Schema>,
    /// For each entity, the highest id that it has ever held.
    pub last_ids: Vec<u64>,
    /// Segments before this one hold nothing live.
    pub first_segment: u32,
}

// A value's position in each of these is its code in the format.
const SIMPLE_KINDS: [Kind; 17] = {
    use Kind::*;
    [Bool, I8, I16, I32, I64, I128, U8, U16, U32, U64, U128, F32, F64, Text, Bytes, Timestamp, Duration]
};
const ON_REMOVE: [Option<OnRemove>; 4] = [None, Some(OnRemove::Clear), Some(OnRemove::Cascade), Some(OnRemove::Refuse)];
const METRICS: [Metric; 3] = [Metric::L2, Metric::Cosine, Metric::Dot];
const ENGINES: [SearchEngine; 2] = [SearchEngine::Tuned, SearchEngine::HnswRs];

// Bits that a feature has added to a number, which is the same as before in a store without that feature.
const DROPPED: usize = 1;
const SYNCED: usize = 2;
const HAS_IDENTITY: usize = 4;
const INTERNAL: usize = 8;
const HAS_PATHS: usize = 4;
const OWNS: usize = 4;
const HAS_VECTOR_INDEX: usize = 1;
const HAS_TEXT_INDEX: usize = 2;

fn bit(bit: usize, is_set: bool) -> usize {
    if is_set { bit } else { 0 }
}

fn code<T: PartialEq>(codes: &[T], value: &T) -> usize {
    codes.iter().position(|known| known == value).unwrap_or(codes.len())
}

fn decoded<T: Clone>(codes: &[T], input: &mut Decoder<'_>) -> Option<T> {
    codes.get(input.number::<usize>()?).cloned()
}

impl Catalog {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Encoder::default();
        out.number(self.first_segment.into()).list(&self.last_ids, |out, &id| _ = out.number(id));
        out.0.extend(schema_bytes(&self.schema));
        out.0
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Catalog> {
        let input = &mut Decoder(bytes);
        let first_segment = input.number()?;
        let last_ids = input.list(Decoder::number)?;
        let schema =
            Schema { version: input.number()?, last_index: input.number()?, entities: input.list(read_entity)? };
        validate_schema(&schema).ok()?;
        let whole = input.0.is_empty() && last_ids.len() == schema.entities.len();
        whole.then(|| Catalog { schema: Arc::new(schema), last_ids, first_segment })
    }
}

/// Comparing these tells whether a schema has changed, which `==` cannot when a default is NaN.
pub(crate) fn schema_bytes(schema: &Schema) -> Vec<u8> {
    let mut out = Encoder::default();
    out.number(schema.version.into()).number(schema.last_index.into()).list(&schema.entities, write_entity);
    out.0
}

fn write_names(out: &mut Encoder, names: &[String]) {
    out.list(names, |out, name| _ = out.text(name));
}

fn write_entity(out: &mut Encoder, entity: &EntitySchema) {
    write_names(out.text(&entity.name), &entity.former_names);
    match &entity.role {
        Role::Local => out.size(bit(DROPPED, entity.dropped)),
        Role::Synced { identity: None } => out.size(SYNCED),
        Role::Synced { identity: Some(field) } => out.size(SYNCED | HAS_IDENTITY).text(field),
        Role::Internal => out.size(INTERNAL),
    };
    out.list(&entity.fields, write_field).list(&entity.indexes, |out, index| {
        let uniqueness = usize::from(index.unique) + usize::from(index.unique_since_upgrade);
        let has_paths = index.columns.iter().any(|column| !column.steps.is_empty());
        out.number(index.number.into()).size(uniqueness | bit(HAS_PATHS, has_paths));
        out.list(&index.columns, |out, column| {
            out.size(column.position);
            if has_paths {
                write_names(out, &column.steps);
            }
        });
    });
}

fn read_entity(input: &mut Decoder<'_>) -> Option<EntitySchema> {
    let name = input.text()?;
    let former_names = input.list(Decoder::text)?;
    let marks: usize = input.number()?;
    let role = match marks {
        0 | DROPPED => Role::Local,
        SYNCED => Role::Synced { identity: None },
        INTERNAL => Role::Internal,
        _ if marks == SYNCED | HAS_IDENTITY => Role::Synced { identity: Some(input.text()?) },
        _ => return None,
    };
    let fields = input.list(|input| read_field(input, 0))?;
    let mut entity = EntitySchema { former_names, dropped: marks == DROPPED, role, fields, ..EntitySchema::new(name) };
    entity.indexes = input.list(|input| read_index(input, &entity))?;
    validate_entity(&mut entity).ok()?;
    Some(entity)
}

fn read_index(input: &mut Decoder<'_>, entity: &EntitySchema) -> Option<IndexSchema> {
    let number = input.number()?;
    let marks: usize = input.number()?;
    let uniqueness = marks & !HAS_PATHS;
    let columns = input.list(|input| {
        let position =
            input.number().filter(|&at: &usize| entity.fields.get(at).is_some_and(|field| !field.dropped))?;
        let steps = if marks & HAS_PATHS == 0 { Vec::new() } else { input.list(Decoder::text)? };
        Some(FieldPath { position, steps }).filter(|column| column.find_kind(entity).is_some())
    })?;
    let fields = columns.iter().map(|column| column.name(entity)).collect();
    Some(IndexSchema { fields, unique: uniqueness != 0, unique_since_upgrade: uniqueness == 2, number, columns })
}

fn write_field(out: &mut Encoder, field: &FieldSchema) {
    write_names(out.text(&field.name), &field.former_names);
    write_kind(out.flag(field.dropped), &field.kind);
    let mut archiver = Archiver::default();
    let mut cells = vec![Cell::new(&field.default, &field.kind)];
    cells.extend(field.later_variants.iter().map(|variant| Cell::Text(variant)));
    out.bytes(archiver.archive(&cells).unwrap_or_default());
    out.size(code(&ON_REMOVE, &field.on_remove) | bit(OWNS, field.owns));
    out.size(bit(HAS_VECTOR_INDEX, field.vector.is_some()) | bit(HAS_TEXT_INDEX, field.text.is_some()));
    if let Some(index) = &field.vector {
        out.number(field.vector_number.into()).size(index.dims);
        out.size(code(&METRICS, &index.metric)).size(code(&ENGINES, &index.engine));
        out.size(index.m.unwrap_or(0)).size(index.ef_construction.unwrap_or(0));
    }
    if let Some(index) = &field.text {
        out.number(field.text_number.into()).text(index.stemming().unwrap_or_default());
    }
}

fn read_field(input: &mut Decoder<'_>, depth: usize) -> Option<FieldSchema> {
    let name = input.text()?;
    let former_names = input.list(Decoder::text)?;
    let dropped = input.flag()?;
    let mut field =
        FieldSchema { former_names: former_names.into(), dropped, ..FieldSchema::new(name, read_kind(input, depth)?) };
    let mut default = AlignedVec::<16>::new();
    default.extend_from_slice(input.bytes()?);
    let (default, later_variants) = record::validate(&default)?.split_first()?;
    field.default = row::decode(default, &field.kind).into_owned();
    for variant in later_variants {
        field.later_variants.push(row::decode(variant, &Kind::Text).as_str()?.to_owned());
    }
    let rule: usize = input.number()?;
    field.on_remove = *ON_REMOVE.get(rule & !OWNS)?;
    field.owns = rule & OWNS != 0;
    let indexes: usize = input.number()?;
    if indexes & HAS_VECTOR_INDEX != 0 {
        field.vector_number = input.number()?;
        field.vector = Some(VectorIndex {
            dims: input.number()?,
            metric: decoded(&METRICS, input)?,
            engine: decoded(&ENGINES, input)?,
            m: Some(input.number()?).filter(|&m| m > 0),
            ef_construction: Some(input.number()?).filter(|&ef| ef > 0),
        });
    }
    if indexes & HAS_TEXT_INDEX != 0 {
        field.text_number = input.number()?;
        field.text = Some(TextIndex { stemming: Some(input.text()?).filter(|language| !language.is_empty()) });
    }
    Some(field)
}

fn write_kind(out: &mut Encoder, kind: &Kind) {
    match kind {
        Kind::Enum(variants) => write_names(out.size(32), variants),
        Kind::Ref(target) => _ = out.size(33).text(target),
        Kind::Optional(inner) => write_kind(out.size(34), inner),
        Kind::List(inner) => write_kind(out.size(35), inner),
        Kind::Set(inner) => write_kind(out.size(36), inner),
        Kind::Map(inner) => write_kind(out.size(37), inner),
        Kind::Struct(fields) => _ = out.size(38).list(fields, write_field),
        Kind::Union(variants) => _ = out.size(39).list(variants, write_field),
        Kind::Any => _ = out.size(40),
        simple => _ = out.size(code(&SIMPLE_KINDS, simple)),
    }
}

fn read_kind(input: &mut Decoder<'_>, depth: usize) -> Option<Kind> {
    if depth > MAX_NESTING {
        return None;
    }
    let inner = |input: &mut Decoder<'_>| read_kind(input, depth + 1).map(Box::new);
    Some(match input.number::<usize>()? {
        32 => Kind::Enum(input.list(Decoder::text)?),
        33 => Kind::Ref(input.text()?),
        34 => Kind::Optional(inner(input)?),
        35 => Kind::List(inner(input)?),
        36 => Kind::Set(inner(input)?),
        37 => Kind::Map(inner(input)?),
        38 => Kind::Struct(input.list(|input| read_field(input, depth + 1))?),
        39 => Kind::Union(input.list(|input| read_field(input, depth + 1))?),
        40 => Kind::Any,
        simple => SIMPLE_KINDS.get(simple)?.clone(),
    })
}
