//! The types that a field can have, and the single values among them.

use std::time::Duration;

use super::survey::Survey;
use crate::error::Result;
use crate::model::misfit::Misfit;
use crate::model::{Kind, Timestamp, Value};

/// A type that a field can have.
///
/// | | |
/// |---|---|
/// | Numbers | every integer type and its `NonZero`, `f32`, `f64`, `bool` |
/// | Text and bytes | `String`, `Box<str>`, `Arc<str>`, `Cow<'static, str>`, `PathBuf`, `char`, `Vec<u8>` |
/// | Stored as their text | `IpAddr`, `Ipv4Addr`, `Ipv6Addr`, `SocketAddr`; with its feature, `uuid::Uuid` |
/// | Time | `SystemTime`, [`Timestamp`], `Duration`; with their features, `jiff::Timestamp` and `chrono::DateTime<Utc>` |
/// | Free-form values | [`dynamic::Value<'static>`](Value); with its feature, `serde_json::Value` and `serde_json::Map` |
/// | References | [`Id<T>`](crate::Id), and an `Option`, `Vec` or set of it |
/// | Containers | `Option`, `Vec`, `VecDeque`, arrays, boxed slices, tuples of up to 8, `BTreeSet`, `HashSet`, and `BTreeMap` or `HashMap` with `String` or integer keys |
/// | Pointers | `Arc` and `Rc`; `Box` where a field's type spells it out, alone or inside an `Option`, a list or a map |
/// | Structs and enums | with [`#[derive(Embedded)]`](derive@crate::Embedded) |
/// | Anything else | through [`Convert`](crate::Convert) |
///
/// A reference must be a field of the entity itself, and an `Option` cannot hold another. Opening refuses both.
///
/// Do not implement this trait by hand: its items are not part of the stable API.
#[diagnostic::on_unimplemented(
    message = "Nearbox cannot store a `{Self}`",
    note = "for a type of your own, add `#[derive(nearbox::Embedded)]` to it",
    note = "for a type of uuid, serde_json, jiff or chrono, enable nearbox's cargo feature of that name",
    note = "for another crate's type, write `struct AsText; impl nearbox::Convert<{Self}> for AsText {{ ... }}` and mark the field `#[nearbox(with = AsText)]`",
    note = "to leave the field out of the store, mark it `#[nearbox(skip)]`"
)]
pub trait Property: Sized + 'static {
    /// The type without its `Option`.
    type Plain: Property;

    #[doc(hidden)]
    const CLASS: Class;

    #[doc(hidden)]
    fn kind() -> Result<Kind>;

    #[doc(hidden)]
    fn to_value(&self) -> Value<'_>;

    /// `kind` is the stored type, in which an embedded struct finds its fields.
    #[doc(hidden)]
    fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit>;

    #[doc(hidden)]
    fn survey(_survey: &mut Survey) {}

    // The element type decides how its lists are stored, since Rust cannot specialise `Vec<T>`.
    #[doc(hidden)]
    fn list_kind() -> Result<Kind> {
        Self::kind().map(Kind::list)
    }

    #[doc(hidden)]
    fn list_to_value(items: &[Self]) -> Value<'_> {
        Value::List(items.iter().map(Self::to_value).collect())
    }

    /// The same from the values of the items.
    #[doc(hidden)]
    fn list_of_values(values: Vec<Value<'_>>) -> Value<'_> {
        Value::List(values)
    }

    #[doc(hidden)]
    fn list_from_value(value: Value<'_>, kind: &Kind) -> Result<Vec<Self>, Misfit> {
        elements_from_value(value, kind)
    }
}

fn elements_from_value<T: Property>(value: Value<'_>, kind: &Kind) -> Result<Vec<T>, Misfit> {
    let items = value.into_list().map_err(|other| Misfit::expected(&"a list", &other))?;
    let element = kind.element().unwrap_or(kind);
    let convert = |(at, item)| T::from_value(item, element).map_err(|misfit| misfit.within(format_args!("[{at}]")));
    items.into_iter().enumerate().map(convert).collect()
}

/// What the derive macro may ask of a type at compile time, to refuse an attribute that does not suit it.
#[derive(Clone, Copy)]
pub struct Class {
    /// Its values have an order.
    pub ordered: bool,
    /// It has an order, or is a list of values that have.
    pub indexable: bool,
    /// It is `f32` or `i32`.
    pub vector_element: bool,
    /// It is a list of `f32` or `i32`.
    pub vector: bool,
    /// It is a reference, or a list of them.
    pub refers: bool,
    /// It can be null or empty.
    pub clearable: bool,
    /// It is text.
    pub text: bool,
}

impl Class {
    /// A struct, or an enum with data.
    pub const OPAQUE: Class = Class {
        ordered: false,
        indexable: false,
        vector_element: false,
        vector: false,
        refers: false,
        clearable: false,
        text: false,
    };
    /// A single value with an order.
    pub const ORDERED: Class = Class { ordered: true, indexable: true, ..Class::OPAQUE };

    pub(super) const fn list(self) -> Class {
        Class {
            indexable: self.ordered,
            vector: self.vector_element,
            refers: self.refers,
            clearable: true,
            ..Class::OPAQUE
        }
    }
}

macro_rules! property {
    ($type:ty, $kind:ident, $class:expr, $($pattern:pat => $read:expr),+; $($lists:item)*) => {
        impl Property for $type {
            type Plain = Self;
            const CLASS: Class = $class;

            fn kind() -> Result<Kind> {
                Ok(Kind::$kind)
            }

            #[inline]
            fn to_value(&self) -> Value<'_> {
                (*self).into()
            }

            #[inline]
            fn from_value(value: Value<'_>, _: &Kind) -> Result<Self, Misfit> {
                let read = match value {
                    $($pattern => $read,)+
                    _ => None,
                };
                read.ok_or_else(|| Misfit::expected(&Kind::$kind, &value))
            }

            $($lists)*
        }
    };
}

macro_rules! integers {
    ($($type:ty => $kind:ident),*) => {$(
        property!($type, $kind, Class::ORDERED, Value::Int(number) => Self::try_from(number).ok(););
    )*};
}

/// A type whose lists are stored packed and lent from the map.
macro_rules! packed {
    ($type:ty, $kind:ident, $class:expr, $variant:ident, $list_kind:expr, $pattern:pat => $read:expr) => {
        property!($type, $kind, $class, $pattern => $read;
            fn list_kind() -> Result<Kind> {
                Ok($list_kind)
            }

            #[inline]
            fn list_to_value(items: &[Self]) -> Value<'_> {
                items.into()
            }

            fn list_of_values(values: Vec<Value<'_>>) -> Value<'_> {
                let items = values.into_iter().filter_map(|value| Self::from_value(value, &Kind::$kind).ok());
                items.collect::<Vec<Self>>().into()
            }

            #[inline]
            fn list_from_value(value: Value<'_>, kind: &Kind) -> Result<Vec<Self>, Misfit> {
                match value {
                    Value::$variant(items) => Ok(items.into_owned()),
                    other => elements_from_value(other, kind),
                }
            }
        );
    };
}

#[inline]
#[expect(clippy::cast_possible_truncation)]
fn nearest_f32(number: f64) -> f32 {
    number as f32
}

const VECTOR_ELEMENT: Class = Class { vector_element: true, ..Class::ORDERED };

integers!(i8 => I8, i16 => I16, i64 => I64, u16 => U16, u32 => U32, u64 => U64);
packed!(u8, U8, Class::ORDERED, Bytes, Kind::Bytes, Value::Int(number) => Self::try_from(number).ok());
packed!(i32, I32, VECTOR_ELEMENT, I32s, Kind::I32.list(), Value::Int(number) => Self::try_from(number).ok());
packed!(f32, F32, VECTOR_ELEMENT, F32s, Kind::F32.list(), Value::Float(number) => Some(nearest_f32(number)));
property!(i128, I128, Class::ORDERED, Value::Int(number) => Some(number););
property!(u128, U128, Class::ORDERED, Value::Int(number) => Self::try_from(number).ok(), Value::UInt(number) => Some(number););
property!(f64, F64, Class::ORDERED, Value::Float(number) => Some(number););
property!(bool, Bool, Class::ORDERED, Value::Bool(flag) => Some(flag););
property!(Timestamp, Timestamp, Class::ORDERED, Value::Timestamp(instant) => Some(instant););
property!(Duration, Duration, Class::ORDERED, Value::Duration(length) => Some(length););

impl Property for String {
    type Plain = Self;
    const CLASS: Class = Class { text: true, ..Class::ORDERED };

    fn kind() -> Result<Kind> {
        Ok(Kind::Text)
    }

    #[inline]
    fn to_value(&self) -> Value<'_> {
        self.as_str().into()
    }

    #[inline]
    fn from_value(value: Value<'_>, _: &Kind) -> Result<Self, Misfit> {
        match value {
            Value::Text(text) => Ok(text.into_owned()),
            other => Err(Misfit::expected(&Kind::Text, &other)),
        }
    }
}

impl<T: Property> Property for Option<T> {
    type Plain = T;
    const CLASS: Class = Class { clearable: true, vector_element: false, ..T::CLASS };

    fn kind() -> Result<Kind> {
        T::kind().map(Kind::optional)
    }

    fn survey(survey: &mut Survey) {
        T::survey(survey);
    }

    #[inline]
    fn to_value(&self) -> Value<'_> {
        self.as_ref().map_or(Value::Null, T::to_value)
    }

    #[inline]
    fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
        if value.is_null() { Ok(None) } else { T::from_value(value, kind).map(Some) }
    }
}

/// The type of every field of an [`Object`](crate::dynamic::Object). In a struct it is a free-form value.
impl Property for Value<'static> {
    type Plain = Self;
    const CLASS: Class = Class::ORDERED;

    fn kind() -> Result<Kind> {
        Ok(Kind::Any)
    }

    fn to_value(&self) -> Value<'_> {
        self.clone()
    }

    fn from_value(value: Value<'_>, _: &Kind) -> Result<Self, Misfit> {
        Ok(value.into_owned())
    }
}
