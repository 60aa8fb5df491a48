//! Fields and their types. Each is made of the other: the type of an embedded struct is a list of fields.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use super::names::Named;
use super::{TextIndex, Timestamp, Value, VectorIndex};

/// The stored type of a property.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// `bool`
    Bool,
    /// `i8`
    I8,
    /// `i16`
    I16,
    /// `i32`
    I32,
    /// `i64`
    I64,
    /// `i128`
    I128,
    /// `u8`
    U8,
    /// `u16`
    U16,
    /// `u32`
    U32,
    /// `u64`
    U64,
    /// `u128`
    U128,
    /// `f32`
    F32,
    /// `f64`
    F64,
    /// `String`
    Text,
    /// `Vec<u8>`
    Bytes,
    /// An instant, to the nanosecond.
    Timestamp,
    /// A length of time, to the nanosecond.
    Duration,
    /// An enum without data, stored as the name of the variant.
    Enum(Vec<String>),
    /// A reference to an object of the named entity.
    Ref(String),
    /// A value or null.
    Optional(Box<Kind>),
    /// A list.
    List(Box<Kind>),
    /// A set, stored in order.
    Set(Box<Kind>),
    /// A map from text to values, stored in the order of its keys.
    Map(Box<Kind>),
    /// An embedded struct. In a stored schema, fields that were [dropped](FieldSchema::is_dropped) keep their places.
    Struct(Vec<FieldSchema>),
    /// An enum with data. Each variant is an optional field, and exactly one is not null.
    Union(Vec<FieldSchema>),
    /// A free-form value, as in JSON: null, a boolean, a finite number, text, or a list or map of these, at most 32 deep.
    Any,
}

impl Kind {
    /// This type, or null. [`Kind::Any`] has null already, and stays as it is.
    pub fn optional(self) -> Kind {
        if matches!(self, Kind::Any) { self } else { Kind::Optional(Box::new(self)) }
    }

    /// A list of this type.
    pub fn list(self) -> Kind {
        Kind::List(Box::new(self))
    }

    /// The type without its [`Kind::Optional`].
    #[inline]
    pub fn required(&self) -> &Kind {
        match self {
            Kind::Optional(inner) => inner,
            kind => kind,
        }
    }

    /// Whether null is allowed.
    pub fn is_optional(&self) -> bool {
        matches!(self, Kind::Optional(_) | Kind::Any)
    }

    /// The type of the elements, if this is a list or a set, optional or not.
    pub fn element(&self) -> Option<&Kind> {
        match self.required() {
            Kind::List(element) | Kind::Set(element) => Some(element),
            _ => None,
        }
    }

    /// The entity referred to, if this is a reference or a list or set of them.
    pub fn target(&self) -> Option<&str> {
        match self.element().unwrap_or(self.required()) {
            Kind::Ref(target) => Some(target),
            _ => None,
        }
    }

    /// The type of a struct's field or a union's variant by its name, or of any value of a map or a free-form value.
    pub fn member(&self, name: &str) -> Option<&Kind> {
        match self.required() {
            Kind::Map(values) => Some(values),
            Kind::Any => Some(self),
            kind => kind.members().iter().find(|field| !field.dropped && field.name() == name).map(FieldSchema::kind),
        }
    }

    /// The fields of a struct or the variants of a union, dropped ones included; empty for other types.
    pub(crate) fn members(&self) -> &[FieldSchema] {
        match self.required() {
            Kind::Struct(fields) | Kind::Union(fields) => fields,
            _ => &[],
        }
    }

    /// The type of what a list, set, map or free-form value holds.
    pub(crate) fn contents(&self) -> &Kind {
        match self.required() {
            Kind::List(inner) | Kind::Set(inner) | Kind::Map(inner) => inner,
            kind => kind,
        }
    }

    /// The type inside all options, lists, sets and maps.
    pub(crate) fn innermost(&self) -> &Kind {
        match self {
            Kind::Optional(inner) | Kind::List(inner) | Kind::Set(inner) | Kind::Map(inner) => inner.innermost(),
            kind => kind,
        }
    }

    pub(crate) fn innermost_mut(&mut self) -> &mut Kind {
        match self {
            Kind::Optional(inner) | Kind::List(inner) | Kind::Set(inner) | Kind::Map(inner) => inner.innermost_mut(),
            kind => kind,
        }
    }

    /// The names of the variants, if the innermost type is an enum.
    pub(crate) fn variants(&self) -> Vec<&str> {
        match self.innermost() {
            Kind::Enum(variants) => variants.iter().map(String::as_str).collect(),
            Kind::Union(variants) => {
                variants.iter().filter(|variant| !variant.dropped).map(FieldSchema::name).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The least and greatest value of an integer type.
    #[inline]
    pub(crate) fn integer_range(&self) -> Option<(i128, u128)> {
        Some(match self {
            Kind::I8 => (i8::MIN.into(), i8::MAX as u128),
            Kind::I16 => (i16::MIN.into(), i16::MAX as u128),
            Kind::I32 => (i32::MIN.into(), i32::MAX as u128),
            Kind::I64 => (i64::MIN.into(), i64::MAX as u128),
            Kind::I128 => (i128::MIN, i128::MAX as u128),
            Kind::U8 => (0, u8::MAX.into()),
            Kind::U16 => (0, u16::MAX.into()),
            Kind::U32 => (0, u32::MAX.into()),
            Kind::U64 | Kind::Ref(_) => (0, u64::MAX.into()),
            Kind::U128 => (0, u128::MAX),
            _ => return None,
        })
    }

    pub(crate) fn is_float(&self) -> bool {
        matches!(self, Kind::F32 | Kind::F64)
    }

    pub(crate) fn is_number(&self) -> bool {
        self.is_float() || self.integer_range().is_some()
    }

    pub(crate) fn is_text(&self) -> bool {
        matches!(self, Kind::Text | Kind::Enum(_))
    }

    /// Whether lists of this type are stored as `i32`. Narrower types are too, so that widening them to `i32`
    /// can lend the old records as they are.
    pub(crate) fn packs_as_i32(&self) -> bool {
        matches!(self, Kind::I8 | Kind::I16 | Kind::I32 | Kind::U8 | Kind::U16)
    }

    /// Whether values have an order, and so can be compared, sorted and indexed.
    pub(crate) fn is_ordered(&self) -> bool {
        !matches!(self.required(), Kind::List(_) | Kind::Set(_) | Kind::Map(_) | Kind::Struct(_) | Kind::Union(_))
    }

    /// What a field of this type reads as in objects stored without it, unless it declares a default.
    pub(crate) fn zero(&self) -> Value<'static> {
        let entry = |field: &FieldSchema, value| (Cow::Owned(field.name.to_string()), value);
        match self {
            Kind::Optional(_) | Kind::Any => Value::Null,
            Kind::Bool => Value::Bool(false),
            Kind::F32 | Kind::F64 => Value::Float(0.0),
            Kind::Text => "".into(),
            Kind::Bytes => Value::Bytes(Cow::Borrowed(&[])),
            Kind::Timestamp => Timestamp::default().into(),
            Kind::Duration => std::time::Duration::ZERO.into(),
            Kind::Enum(variants) => variants.first().cloned().into(),
            Kind::List(_) | Kind::Set(_) => Value::List(Vec::new()),
            Kind::Map(_) | Kind::Struct(_) => Value::Map(Vec::new()),
            Kind::Union(variants) => Value::Map(
                variants
                    .iter()
                    .filter(|variant| !variant.dropped)
                    .take(1)
                    .map(|first| entry(first, first.kind.required().zero()))
                    .collect(),
            ),
            _ => Value::Int(0),
        }
    }
}

/// The type as Rust spells it.
impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = |fields: &[FieldSchema]| {
            fields.iter().filter(|field| !field.dropped).map(FieldSchema::name).collect::<Vec<_>>().join(", ")
        };
        match self {
            Kind::Text => f.write_str("String"),
            Kind::Bytes => f.write_str("Vec<u8>"),
            Kind::Timestamp => f.write_str("Timestamp"),
            Kind::Duration => f.write_str("Duration"),
            Kind::Any => f.write_str("Any"),
            Kind::Enum(variants) => write!(f, "enum {{ {} }}", variants.join(", ")),
            Kind::Ref(target) => write!(f, "Id<{target}>"),
            Kind::Optional(inner) => write!(f, "Option<{inner}>"),
            Kind::List(element) => write!(f, "Vec<{element}>"),
            Kind::Set(element) => write!(f, "Set<{element}>"),
            Kind::Map(value) => write!(f, "Map<String, {value}>"),
            Kind::Struct(fields) => write!(f, "struct {{ {} }}", names(fields)),
            Kind::Union(variants) => write!(f, "enum with data {{ {} }}", names(variants)),
            primitive => f.write_str(&format!("{primitive:?}").to_ascii_lowercase()),
        }
    }
}

/// One property of an entity or an embedded struct.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct FieldSchema {
    pub(crate) name: Arc<str>,
    pub(crate) former_names: Arc<[String]>,
    pub(crate) dropped: bool,
    pub(crate) kind: Kind,
    pub(crate) default: Value<'static>,
    /// The variants that the field's enum has gained since it was first stored, which an older model lacks.
    pub(crate) later_variants: Vec<String>,
    pub(crate) on_remove: Option<OnRemove>,
    pub(crate) owns: bool,
    pub(crate) vector: Option<VectorIndex>,
    pub(crate) vector_number: u32,
    pub(crate) text: Option<TextIndex>,
    pub(crate) text_number: u32,
}

impl FieldSchema {
    /// A field whose default is null, zero, false, empty or the first variant, as its type allows.
    pub fn new(name: impl AsRef<str>, kind: Kind) -> FieldSchema {
        FieldSchema {
            name: name.as_ref().into(),
            former_names: Arc::default(),
            dropped: false,
            default: kind.zero(),
            kind,
            later_variants: Vec::new(),
            on_remove: None,
            owns: false,
            vector: None,
            vector_number: 0,
            text: None,
            text_number: 0,
        }
    }

    /// Sets what the field reads as in objects stored without it. It is fixed when the field is first stored.
    pub fn with_default(mut self, value: impl Into<Value<'static>>) -> FieldSchema {
        self.default = value.into();
        self
    }

    /// Indexes a list of `f32` or `i32` for nearest-neighbour search.
    pub fn with_vector_index(mut self, index: VectorIndex) -> FieldSchema {
        self.vector = Some(index);
        self
    }

    /// Indexes a text for word search.
    pub fn with_text_index(mut self, index: TextIndex) -> FieldSchema {
        self.text = Some(index);
        self
    }

    /// Makes this reference own its targets: an object is removed together with the last of its owners.
    pub fn owning(mut self) -> FieldSchema {
        self.owns = true;
        self
    }

    /// Sets what happens to this reference when its target is removed.
    pub fn with_on_remove(mut self, action: OnRemove) -> FieldSchema {
        self.on_remove = Some(action);
        self
    }

    /// Takes over the values stored under an earlier name. Give every name that the field has had, oldest first.
    pub fn renamed_from(mut self, name: impl Into<String>) -> FieldSchema {
        self.former_names = self.former_names.iter().cloned().chain([name.into()]).collect();
        self
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The names that it has had before, oldest first.
    pub fn former_names(&self) -> &[String] {
        &self.former_names
    }

    /// Whether this is only the place of a deleted field. Such fields show only inside a [`Kind::Struct`].
    pub fn is_dropped(&self) -> bool {
        self.dropped
    }

    /// The type.
    pub fn kind(&self) -> &Kind {
        &self.kind
    }

    /// What the field reads as in objects stored without it.
    pub fn default_value(&self) -> &Value<'static> {
        &self.default
    }

    /// The vector index, if the field has one.
    pub fn vector_index(&self) -> Option<&VectorIndex> {
        self.vector.as_ref()
    }

    /// The full-text index, if the field has one.
    pub fn text_index(&self) -> Option<&TextIndex> {
        self.text.as_ref()
    }

    /// Whether the field is a reference that [owns](FieldSchema::owning) its targets.
    pub fn is_owning(&self) -> bool {
        self.owns
    }

    /// What happens when the target is removed, if the field is a reference.
    pub fn on_remove(&self) -> Option<OnRemove> {
        let implied = if matches!(self.kind, Kind::Ref(_)) { OnRemove::Refuse } else { OnRemove::Clear };
        self.kind.target().map(|_| self.on_remove.unwrap_or(implied))
    }
}

impl Named for FieldSchema {
    fn name(&self) -> &str {
        &self.name
    }

    fn former_names(&self) -> &[String] {
        &self.former_names
    }

    fn is_dropped(&self) -> bool {
        self.dropped
    }

    fn set_names(&mut self, name: &str, former_names: Vec<String>) {
        self.name = name.into();
        self.former_names = former_names.into();
    }
}

/// What happens to an object when the target of one of its references is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OnRemove {
    /// An optional reference becomes null, and a list loses the element. The default for both.
    Clear,
    /// The referring object is removed too.
    Cascade,
    /// The removal fails. The default for a reference that cannot be null.
    Refuse,
}
