//! The fields by which `put_by` finds the object to replace.

use super::bounds::Seal;
use super::{Field, Property};

/// The fields of a unique index of `T`: one [`Field`], a tuple of two to four, or a `Vec` of one type. `P` is the type
/// of the first.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a field of `{T}`, or a tuple of its fields")]
pub trait Key<T, P> {
    #[doc(hidden)]
    fn names(&self, _: Seal) -> Vec<String>;
}

pub(crate) fn key_names<T, P>(key: &impl Key<T, P>) -> Vec<String> {
    key.names(Seal)
}

impl<T, P: Property> Key<T, P> for Field<T, P> {
    fn names(&self, _: Seal) -> Vec<String> {
        vec![self.path.to_string()]
    }
}

impl<T, P: Property> Key<T, P> for Vec<Field<T, P>> {
    fn names(&self, _: Seal) -> Vec<String> {
        self.iter().map(|field| field.path.to_string()).collect()
    }
}

macro_rules! tuples {
    ($(($($type:ident $at:tt),+))*) => {$(
        impl<T, P: Property, $($type),+> Key<T, P> for (Field<T, P>, $(Field<T, $type>),+) {
            fn names(&self, _: Seal) -> Vec<String> {
                vec![self.0.path.to_string(), $(self.$at.path.to_string()),+]
            }
        }
    )*};
}

tuples!((Q 1) (Q 1, R 2) (Q 1, R 2, S 3));
