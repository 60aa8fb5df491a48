//! The fields by which `put_by` finds the object to replace.

use super::bounds::Seal;
use super::{Field, Property};
use crate::model::filter::Path;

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

/// A key with a dot is quoted, so that it is refused and does not pass for two steps.
fn name(path: &Path) -> String {
    let mut name = path.field.to_string();
    for step in &path.steps {
        let quote = if step.contains('.') { "\"" } else { "" };
        name.extend([".", quote, step, quote]);
    }
    name
}

impl<T, P: Property> Key<T, P> for Field<T, P> {
    fn names(&self, _: Seal) -> Vec<String> {
        vec![name(&self.path)]
    }
}

impl<T, P: Property> Key<T, P> for Vec<Field<T, P>> {
    fn names(&self, _: Seal) -> Vec<String> {
        self.iter().map(|field| name(&field.path)).collect()
    }
}

macro_rules! tuples {
    ($(($($type:ident $at:tt),+))*) => {$(
        impl<T, P: Property, $($type),+> Key<T, P> for (Field<T, P>, $(Field<T, $type>),+) {
            fn names(&self, _: Seal) -> Vec<String> {
                vec![name(&self.0.path), $(name(&self.$at.path)),+]
            }
        }
    )*};
}

tuples!((Q 1) (Q 1, R 2) (Q 1, R 2, S 3));
