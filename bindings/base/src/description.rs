//! An entity as a class of another language describes it. It says less than a schema, because a plain integer or
//! float has no width, and more, because it knows dates, UUIDs, integer keys and defaults that are computed.

use std::iter::once;
use std::sync::Arc;

use nearbox::ErrorKind;
use nearbox::dynamic::{
    EntitySchema, FieldSchema, Kind, Metric, Object, OnRemove, Schema, TextIndex, Value, VectorIndex,
};

use crate::error::{Error, Result};
use crate::kinds;

/// The metric of a vector index that names none. It suits most embedding models.
pub const DEFAULT_METRIC: Metric = Metric::Cosine;

const NANOS_PER_DAY: i128 = 86_400 * 1_000_000_000;

/// One entity.
#[derive(Clone, Default)]
pub struct EntityDescription {
    /// The name of the collection.
    pub name: String,
    /// Earlier names, whose objects it takes over.
    pub renamed_from: Vec<String>,
    /// The fields besides the id.
    pub fields: Vec<FieldDescription>,
    /// The ordered indexes, each as the names of its fields or paths.
    pub indexes: Vec<Vec<String>>,
    /// The unique indexes, likewise.
    pub unique: Vec<Vec<String>>,
    /// Whether the objects are synced with other devices.
    pub sync: SyncMode,
}

/// Whether an entity is synced. Declaring one that is needs the cargo feature `sync`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum SyncMode {
    /// It is not, unless the store has it synced already.
    #[default]
    Local,
    /// It is.
    Synced,
    /// It is, and objects that devices create with the same value in this field become one. The field is unique.
    SyncedBy(String),
}

/// One field of an entity or of an embedded struct.
#[derive(Clone)]
pub struct FieldDescription {
    /// The stored name.
    pub name: String,
    /// Earlier names, whose values it takes over.
    pub renamed_from: Vec<String>,
    /// The type.
    pub of: Type,
    /// What a new object gets if it leaves the field out.
    pub default: Option<DefaultValue>,
    /// What removing the target of a reference does.
    pub on_remove: Option<OnRemove>,
    /// The vector index.
    pub vector: Option<VectorDescription>,
    /// The full-text index.
    pub full_text: Option<TextIndex>,
    /// Whether it is a reference that owns its targets.
    pub owns: bool,
}

/// Makes one new object's value for a field of the given stored type.
pub type Factory = Arc<dyn Fn(&Kind) -> Result<Value<'static>> + Send + Sync>;

/// The default of a field.
#[derive(Clone)]
pub enum DefaultValue {
    /// One value for all. Objects from before the field existed read as it too.
    Fixed(Value<'static>),
    /// A value for each new object, such as the present time.
    Computed(Factory),
}

/// The settings of a vector index. Those that are left out take their defaults.
#[derive(Clone, Copy, Debug, Default)]
pub struct VectorDescription {
    /// The number of elements.
    pub dims: usize,
    /// How distances are measured.
    pub metric: Option<Metric>,
    /// The links per node.
    pub m: Option<usize>,
    /// The candidates weighed per link.
    pub ef_construction: Option<usize>,
}

/// The type of a field.
#[derive(Clone)]
pub enum Type {
    /// An integer of the width that is stored already, or else of 64 bits. Widening the field would lock out a Rust
    /// program that shares the store.
    Integer,
    /// A float, by the same rule.
    Float,
    /// A day, stored as its midnight in UTC.
    Date,
    /// A UUID, stored as its hyphenated text in lower case.
    Uuid,
    /// Exactly this stored type.
    Exact(Kind),
    /// A value or null.
    Optional(Box<Type>),
    /// A list.
    List(Box<Type>),
    /// A set.
    Set(Box<Type>),
    /// A map from text.
    Map(Box<Type>),
    /// A map from integers, which are stored as their decimal digits.
    IntegerMap(Box<Type>),
    /// An embedded struct.
    Struct(Vec<FieldDescription>),
    /// Exactly one of these variants, each of which is optional.
    Union(Vec<FieldDescription>),
}

impl EntityDescription {
    /// The stored entity that this one stands for, under its present name or an earlier one.
    pub fn find_in<'s>(&self, schema: &'s Schema) -> Option<&'s EntitySchema> {
        once(&self.name).chain(&self.renamed_from).find_map(|name| schema.entity(name))
    }

    /// Refuses an object with a value that [`Type::check`] refuses.
    pub fn check(&self, object: &Object, stored: &EntitySchema) -> Result<()> {
        for field in self.fields.iter().filter(|field| field.of.needs_check()) {
            if let (Some(value), Some(stored)) = (object.get(&field.name), stored.field(&field.name)) {
                field.of.check(value, stored.kind())?;
            }
        }
        Ok(())
    }

    /// The schema to declare to a store that has `schema`.
    pub fn resolve(&self, schema: &Schema) -> EntitySchema {
        let stored = self.find_in(schema);
        let mut entity = EntitySchema::new(&self.name);
        for former in &self.renamed_from {
            entity = entity.renamed_from(former);
        }
        for field in &self.fields {
            entity = entity.with_field(field.resolve(field.find_by(|name| stored?.field(name))));
        }
        for fields in &self.indexes {
            entity = entity.with_index(&Vec::from_iter(fields.iter().map(String::as_str)));
        }
        for fields in &self.unique {
            entity = entity.with_unique(&Vec::from_iter(fields.iter().map(String::as_str)));
        }
        match &self.sync {
            SyncMode::Local => entity,
            SyncMode::Synced => entity.synced(),
            SyncMode::SyncedBy(identity) => entity.synced_by(identity),
        }
    }
}

impl FieldDescription {
    /// A field with no default and no index.
    pub fn new(name: impl Into<String>, of: Type) -> FieldDescription {
        let name = name.into();
        FieldDescription {
            name,
            renamed_from: Vec::new(),
            of,
            default: None,
            on_remove: None,
            vector: None,
            full_text: None,
            owns: false,
        }
    }

    /// The stored field that `named` gives for this one's name, or for an earlier one.
    pub(crate) fn find_by<'s>(&self, named: impl Fn(&str) -> Option<&'s FieldSchema>) -> Option<&'s FieldSchema> {
        once(&self.name).chain(&self.renamed_from).find_map(|name| named(name))
    }

    fn resolve(&self, stored: Option<&FieldSchema>) -> FieldSchema {
        let mut field = FieldSchema::new(&self.name, self.of.resolve(stored.map(FieldSchema::kind)));
        for former in &self.renamed_from {
            field = field.renamed_from(former);
        }
        if let Some(DefaultValue::Fixed(value)) = &self.default
            && !value.is_null()
        {
            field = field.with_default(value.clone());
        }
        if let Some(action) = self.on_remove {
            field = field.with_on_remove(action);
        }
        if let Some(vector) = self.vector {
            field = field.with_vector_index(vector.index());
        }
        if let Some(index) = &self.full_text {
            field = field.with_text_index(index.clone());
        }
        if self.owns { field.owning() } else { field }
    }
}

impl VectorDescription {
    /// The index with these settings.
    pub fn index(self) -> VectorIndex {
        let mut index = VectorIndex::new(self.dims, self.metric.unwrap_or(DEFAULT_METRIC));
        if let Some(m) = self.m {
            index = index.with_m(m);
        }
        if let Some(ef_construction) = self.ef_construction {
            index = index.with_ef_construction(ef_construction);
        }
        index
    }
}

impl Type {
    /// The type of single values that has this name, such as `text`, `int` or `float32`.
    pub fn named(name: &str) -> Result<Type> {
        Ok(Type::Exact(match name {
            "int" => return Ok(Type::Integer),
            "float" => return Ok(Type::Float),
            "date" => return Ok(Type::Date),
            "uuid" => return Ok(Type::Uuid),
            "any" => Kind::Any,
            "bool" => Kind::Bool,
            "int8" => Kind::I8,
            "int16" => Kind::I16,
            "int32" => Kind::I32,
            "int64" => Kind::I64,
            "int128" => Kind::I128,
            "uint8" => Kind::U8,
            "uint16" => Kind::U16,
            "uint32" => Kind::U32,
            "uint64" => Kind::U64,
            "uint128" => Kind::U128,
            "float32" => Kind::F32,
            "float64" => Kind::F64,
            "text" => Kind::Text,
            "bytes" => Kind::Bytes,
            "timestamp" => Kind::Timestamp,
            "duration" => Kind::Duration,
            _ => return Err(Error::refused(ErrorKind::Schema, format!("Nearbox cannot store a {name}"))),
        }))
    }

    /// The type to declare for a field that is stored as `stored`, if at all.
    pub fn resolve(&self, stored: Option<&Kind>) -> Kind {
        let stored = stored.map(Kind::required);
        let contents = |inner: &Type| Box::new(inner.resolve(stored.and_then(kinds::contents)));
        let members = |fields: &[FieldDescription]| {
            let named = |name: &str| kinds::member(stored?, name);
            fields.iter().map(|field| field.resolve(field.find_by(named))).collect()
        };
        match self {
            Type::Integer => stored.filter(|kind| kinds::is_integer(kind)).cloned().unwrap_or(Kind::I64),
            Type::Float if stored == Some(&Kind::F32) => Kind::F32,
            Type::Float => Kind::F64,
            Type::Date => Kind::Timestamp,
            Type::Uuid => Kind::Text,
            Type::Exact(kind) => kind.clone(),
            Type::Optional(inner) => inner.resolve(stored).optional(),
            Type::List(inner) => Kind::List(contents(inner)),
            Type::Set(inner) => Kind::Set(contents(inner)),
            Type::Map(inner) | Type::IntegerMap(inner) => Kind::Map(contents(inner)),
            Type::Struct(fields) => Kind::Struct(members(fields)),
            Type::Union(variants) => Kind::Union(members(variants)),
        }
    }

    /// Whether [`Type::check`] could refuse a value.
    pub fn needs_check(&self) -> bool {
        match self {
            Type::Date | Type::Uuid | Type::IntegerMap(_) => true,
            Type::Optional(inner) | Type::List(inner) | Type::Set(inner) | Type::Map(inner) => inner.needs_check(),
            Type::Struct(fields) | Type::Union(fields) => fields.iter().any(|field| field.of.needs_check()),
            _ => false,
        }
    }

    /// Refuses a value that the engine would take and this type could not give back: a time of day in a date, text that
    /// is no UUID, or a key that is no integer.
    pub fn check(&self, value: &Value<'_>, stored: &Kind) -> Result<()> {
        let contents = kinds::contents(stored).unwrap_or(stored);
        match (self, value) {
            (Type::Date, Value::Timestamp(time)) if time.unix_nanos() % NANOS_PER_DAY != 0 => {
                let message = format!("a date has no time of day, and {time} has one; give only its date");
                Err(Error::refused(ErrorKind::InvalidValue, message))
            }
            (Type::Uuid, Value::Text(text)) if !is_uuid(text) => {
                let message =
                    format!("`{text:.40}` is not a UUID in lower case and with hyphens; parse it as one first");
                Err(Error::refused(ErrorKind::InvalidValue, message))
            }
            (Type::IntegerMap(inner), Value::Map(entries)) => {
                if let Some((key, _)) = entries.iter().find(|(key, _)| !is_integer_key(key)) {
                    let message = format!("the keys of this map are integers, and `{key:.40}` is none");
                    return Err(Error::refused(ErrorKind::InvalidValue, message));
                }
                entries.iter().try_for_each(|(_, value)| inner.check(value, contents))
            }
            (Type::Optional(inner), _) => inner.check(value, stored),
            (Type::List(inner) | Type::Set(inner), Value::List(items)) => {
                items.iter().try_for_each(|item| inner.check(item, contents))
            }
            (Type::Map(inner), Value::Map(entries)) => {
                entries.iter().try_for_each(|(_, value)| inner.check(value, contents))
            }
            (Type::Struct(fields) | Type::Union(fields), Value::Map(entries)) => {
                for field in fields {
                    if let Some(member) = field.find_by(|name| kinds::member(stored, name))
                        && let Some((_, value)) = entries.iter().find(|(name, _)| name == member.name())
                    {
                        field.of.check(value, member.kind())?;
                    }
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// The type without its option.
    pub fn required(&self) -> &Type {
        if let Type::Optional(inner) = self { inner.required() } else { self }
    }

    /// The type of a list's or set's elements, or of a map's values.
    pub fn contents(&self) -> Option<&Type> {
        match self.required() {
            Type::List(inner) | Type::Set(inner) | Type::Map(inner) | Type::IntegerMap(inner) => Some(inner),
            _ => None,
        }
    }

    /// The type of what a struct or a map holds under `key`.
    pub fn entry(&self, key: &str) -> Option<&Type> {
        let (Type::Struct(fields) | Type::Union(fields)) = self.required() else { return self.contents() };
        let current = fields.iter().find(|field| field.name == key);
        let renamed = || fields.iter().find(|field| field.renamed_from.iter().any(|former| former == key));
        current.or_else(renamed).map(|field| &field.of)
    }

    /// The fields of the struct that this is, or that it holds in options, lists and maps.
    pub(crate) fn embedded_fields(&self) -> &[FieldDescription] {
        match self.required() {
            Type::Struct(fields) | Type::Union(fields) => fields,
            other => other.contents().map_or(&[], Type::embedded_fields),
        }
    }
}

fn is_uuid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f' | b'-'))
}

/// Whether this is the one way to write an integer. Were "07" read as 7, it could take the place of "7".
fn is_integer_key(key: &str) -> bool {
    key.parse::<i128>().is_ok_and(|number| number.to_string() == key)
        || key.parse::<u128>().is_ok_and(|number| number.to_string() == key)
}

/// The action that is spelled `clear`, `cascade` or `refuse`.
pub fn on_remove_named(name: &str) -> Result<OnRemove> {
    match name {
        "clear" => Ok(OnRemove::Clear),
        "cascade" => Ok(OnRemove::Cascade),
        "refuse" => Ok(OnRemove::Refuse),
        _ => Err(Error::refused(ErrorKind::Schema, format!("on_remove is clear, cascade or refuse, not `{name}`"))),
    }
}
