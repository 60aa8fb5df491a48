//! Vectors as a numpy matrix, one row an object.

use std::io::Write;

use anyhow::{Result, bail};
use nearbox::dynamic::{FieldSchema, Kind, Value};
use npyz::{AutoSerialize, WriteOptions, WriterBuilder};

use super::{Selection, value};

/// An object without a vector gets a row of NaN. Integer vectors are then written as `float64`, which holds both.
pub fn write(selection: &Selection<'_>, field: &FieldSchema, out: &mut impl Write) -> Result<()> {
    let (mut dims, mut rows, mut has_gaps) = (field.vector_index().map(|index| index.dims()), 0, false);
    selection.query.for_each(|object| {
        let length = elements(&value(&object, field)).len();
        if length > 0 && *dims.get_or_insert(length) != length {
            bail!("the lists in `{}` differ in length, so they make no matrix", field.name());
        }
        (rows, has_gaps) = (rows + 1, has_gaps || length == 0);
        Ok(())
    })?;
    let shape = [rows, dims.unwrap_or(1) as u64];
    match field.kind().element() {
        Some(Kind::F32) => matrix(selection, field, shape, out, |number| number as f32),
        Some(Kind::I32) if !has_gaps => matrix(selection, field, shape, out, |number| number as i32),
        Some(Kind::I32 | Kind::F64) => matrix(selection, field, shape, out, |number| number),
        _ => bail!("`{}` is {}, not a vector", field.name(), field.kind()),
    }
}

/// The numbers in a list; none for anything else.
pub fn elements(vector: &Value<'_>) -> Vec<f64> {
    match vector {
        Value::F32s(list) => list.iter().map(|&number| number.into()).collect(),
        Value::I32s(list) => list.iter().map(|&number| number.into()).collect(),
        Value::List(items) => items.iter().map(Value::as_f64).collect::<Option<_>>().unwrap_or_default(),
        _ => Vec::new(),
    }
}

fn matrix<T: AutoSerialize>(
    selection: &Selection<'_>,
    field: &FieldSchema,
    shape: [u64; 2],
    out: &mut impl Write,
    narrow: impl Fn(f64) -> T,
) -> Result<()> {
    let mut writer = WriteOptions::<T>::new().default_dtype().shape(&shape).writer(out).begin_nd()?;
    selection.for_each(|object| {
        let mut row = elements(&value(&object, field));
        row.resize(shape[1] as usize, f64::NAN);
        Ok(writer.extend(row.into_iter().map(&narrow))?)
    })?;
    Ok(writer.finish()?)
}
