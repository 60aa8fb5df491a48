//! A short cut from a struct of plain fields to its record.
//!
//! Each field's type is known where it is visited, so the checks and the writing compile to a few instructions.

use std::mem::ManuallyDrop;

use super::record::{Record, Visitor};
use crate::model::conform::fits_as_is;
use crate::model::flat::{Filler, Sizer};
use crate::model::{FieldSchema, Value};

struct Checker<'a>(Sizer, std::slice::Iter<'a, FieldSchema>);

impl Visitor for Checker<'_> {
    #[inline(always)]
    fn visit(&mut self, value: Value<'_>) -> Option<()> {
        let value = &*ManuallyDrop::new(value);
        if fits_as_is(value, &self.1.next()?.kind) { self.0.add(Some(value)) } else { None }
    }
}

impl Visitor for Filler<'_> {
    #[inline(always)]
    fn visit(&mut self, value: Value<'_>) -> Option<()> {
        let value = &*ManuallyDrop::new(value);
        self.add(Some(value));
        Some(())
    }
}

/// The length of the object's record and a way to write it, if the short cut takes it. The struct's stored fields are
/// `fields`, in that order.
#[inline(always)]
pub(crate) fn record<T: Record>(object: &T, fields: &[FieldSchema]) -> Option<(usize, impl FnOnce(&mut [u8]))> {
    let mut checker = Checker(Sizer::default(), fields.iter());
    object.visit_plain(&mut checker)?;
    Some((checker.0.bytes()?, |bytes: &mut [u8]| _ = object.visit_plain(&mut Filler::new(bytes, fields.len()))))
}
