//! The standard library's other texts, pointers and tuples as fields.

use std::borrow::Cow;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use super::bounds::{Known, Seal};
use super::embedded::{Members, map_of};
use super::{Class, Container, Operand, Ordered, Property, Survey, Text, Within};
use crate::error::Result;
use crate::model::misfit::Misfit;
use crate::model::{FieldSchema, Kind, Value};

macro_rules! texts {
    ($($type:ty => $to_value:expr),*) => {$(
        impl Property for $type {
            type Plain = Self;
            const CLASS: Class = String::CLASS;

            fn kind() -> Result<Kind> {
                Ok(Kind::Text)
            }

            fn to_value(&self) -> Value<'_> {
                $to_value(self)
            }

            fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
                String::from_value(value, kind).map(Self::from)
            }
        }

        impl Known for $type {}
        impl Ordered for $type {}
        impl Text for $type {}

        impl Container for $type {
            type Item = String;
        }

        impl Operand<$type> for &str {
            fn into_value(self, _: Seal) -> Value<'static> {
                self.to_owned().into()
            }
        }
    )*};
}

texts!(Box<str> => text, Rc<str> => text, Arc<str> => text, Cow<'static, str> => text, PathBuf => path);

fn text(text: &str) -> Value<'_> {
    text.into()
}

/// A path that is not Unicode stays bytes, which a put refuses: no text would give it back.
fn path(path: &std::path::Path) -> Value<'_> {
    path.to_str().map_or(path.as_os_str().as_encoded_bytes().into(), Value::from)
}

macro_rules! shared {
    ($($pointer:ident),*) => {$(
        impl<T: Property> Property for $pointer<T> {
            type Plain = T::Plain;
            const CLASS: Class = Class { vector_element: false, ..T::CLASS };

            fn kind() -> Result<Kind> {
                T::kind()
            }

            fn survey(survey: &mut Survey) {
                T::survey(survey);
            }

            fn to_value(&self) -> Value<'_> {
                T::to_value(self)
            }

            fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
                T::from_value(value, kind).map($pointer::new)
            }
        }

        impl<T> Known for $pointer<T> {}
        impl<T: Ordered> Ordered for $pointer<T> {}

        impl<T: Within> Within for $pointer<T> {
            type Struct = T::Struct;
        }
    )*};
}

shared!(Rc, Arc);

/// A tuple is stored as a tuple struct is, with its positions as the names of its fields.
macro_rules! tuples {
    ($(($($type:ident $at:tt),+))*) => {$(
        impl<$($type: Property),+> Property for ($($type,)+) {
            type Plain = Self;
            const CLASS: Class = Class::OPAQUE;

            fn kind() -> Result<Kind> {
                Ok(Kind::Struct(vec![$(FieldSchema::new(stringify!($at), $type::kind()?)),+]))
            }

            fn survey(survey: &mut Survey) {
                $($type::survey(survey);)+
            }

            fn to_value(&self) -> Value<'_> {
                map_of([$((stringify!($at), self.$at.to_value())),+])
            }

            fn from_value(value: Value<'_>, kind: &Kind) -> Result<Self, Misfit> {
                let mut members = Members::new(value, kind)?;
                Ok(($(members.take::<$type>(stringify!($at))?,)+))
            }
        }
    )*};
}

tuples! {
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}
