//! What Arrow's types declare, and the cells for their values.

use anyhow::{Context, Result, bail};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType, downcast_dictionary_array};
use arrow_schema::{DataType, Field, TimeUnit};
use nearbox::dynamic::{Kind, Value};

use crate::cells::{Cell, Shape, too_many_values};
use crate::read::logical::{self, DAY_NANOS, decimal, instant, kind_of_decimal, time_of_day};

const JSON: Option<&str> = Some("arrow.json");
const UUID: Option<&str> = Some("arrow.uuid");
/// A boolean in a byte.
const BOOL8: Option<&str> = Some("arrow.bool8");

/// The type of a field's cells, as Parquet would declare it. It fails for a type that is not read.
pub fn shape(field: &Field, in_list: bool) -> Result<Shape> {
    use DataType::*;
    let kind = match field.data_type() {
        Null => return Ok(Shape::default()),
        Utf8 | LargeUtf8 | Utf8View if field.extension_type_name() == JSON => return Ok(Shape::default()),
        List(item) | LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item) => {
            return Ok(Shape::list(shape(item, true)?));
        }
        Struct(members) => {
            let shapes = members.iter().map(|member| Ok((member.name().clone(), shape(member, false)?)));
            return Ok(Shape::structure(shapes.collect::<Result<_>>()?));
        }
        Map(pairs, _) => match pairs.data_type() {
            Struct(pair) if pair.len() == 2 => return Ok(Shape::map(shape(&pair[1], false)?)),
            _ => bail!("the map is malformed"),
        },
        Dictionary(_, values) => return shape(&field.clone().with_data_type((**values).clone()), false),
        Int8 if field.extension_type_name() == BOOL8 => Kind::Bool,
        Boolean => Kind::Bool,
        // Such lists stay packed, because they may be vectors.
        Int32 if in_list => Kind::I32,
        Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 | Duration(_) => Kind::I64,
        UInt64 => Kind::U64,
        Float16 | Float32 => Kind::F32,
        Float64 => Kind::F64,
        &(Decimal32(precision, scale) | Decimal64(precision, scale) | Decimal128(precision, scale)) => {
            kind_of_decimal(precision.into(), scale.into())
        }
        Timestamp(..) | Date32 | Date64 => Kind::Timestamp,
        Utf8 | LargeUtf8 | Utf8View | Time32(_) | Time64(_) => Kind::Text,
        FixedSizeBinary(16) if field.extension_type_name() == UUID => Kind::Text,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Kind::Bytes,
        other => bail!("the type {other} is not supported; cast the column to another, such as text"),
    };
    Ok(Shape::declared(&kind))
}

fn number<T: ArrowPrimitiveType>(array: &dyn Array, row: usize) -> T::Native {
    array.as_primitive::<T>().value(row)
}

fn typed(value: impl Into<Value<'static>>) -> Cell {
    Cell::Typed(value.into())
}

/// The count of a time's unit.
fn ticks(array: &dyn Array, row: usize) -> Result<i128> {
    use {DataType::*, TimeUnit::*};
    Ok(match array.data_type() {
        Timestamp(Second, _) => number::<TimestampSecondType>(array, row).into(),
        Timestamp(Millisecond, _) => number::<TimestampMillisecondType>(array, row).into(),
        Timestamp(Microsecond, _) => number::<TimestampMicrosecondType>(array, row).into(),
        Timestamp(Nanosecond, _) => number::<TimestampNanosecondType>(array, row).into(),
        Duration(Second) => number::<DurationSecondType>(array, row).into(),
        Duration(Millisecond) => number::<DurationMillisecondType>(array, row).into(),
        Duration(Microsecond) => number::<DurationMicrosecondType>(array, row).into(),
        Duration(Nanosecond) => number::<DurationNanosecondType>(array, row).into(),
        Time32(Second) => number::<Time32SecondType>(array, row).into(),
        Time32(Millisecond) => number::<Time32MillisecondType>(array, row).into(),
        Time64(Microsecond) => number::<Time64MicrosecondType>(array, row).into(),
        Time64(Nanosecond) => number::<Time64NanosecondType>(array, row).into(),
        other => bail!("the type {other} is malformed"),
    })
}

fn nanos_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

/// A value that holds no others.
fn single(field: &Field, array: &dyn Array, row: usize) -> Result<Cell> {
    use DataType::*;
    let extension = field.extension_type_name();
    let text = |text: &str| if extension == JSON { logical::json(text) } else { Ok(Cell::text(text)) };
    Ok(match *array.data_type() {
        Null => Cell::NULL,
        Boolean => typed(array.as_boolean().value(row)),
        Int8 if extension == BOOL8 => typed(number::<Int8Type>(array, row) != 0),
        Int8 => typed(number::<Int8Type>(array, row)),
        Int16 => typed(number::<Int16Type>(array, row)),
        Int32 => typed(number::<Int32Type>(array, row)),
        Int64 => typed(number::<Int64Type>(array, row)),
        UInt8 => typed(number::<UInt8Type>(array, row)),
        UInt16 => typed(number::<UInt16Type>(array, row)),
        UInt32 => typed(number::<UInt32Type>(array, row)),
        UInt64 => typed(number::<UInt64Type>(array, row)),
        Float16 => Cell::Single(number::<Float16Type>(array, row).into()),
        Float32 => Cell::Single(number::<Float32Type>(array, row)),
        Float64 => typed(number::<Float64Type>(array, row)),
        Decimal32(_, scale) => decimal(number::<Decimal32Type>(array, row).into(), scale.into()),
        Decimal64(_, scale) => decimal(number::<Decimal64Type>(array, row).into(), scale.into()),
        Decimal128(_, scale) => decimal(number::<Decimal128Type>(array, row), scale.into()),
        Date32 => instant(i128::from(number::<Date32Type>(array, row)) * DAY_NANOS),
        Date64 => instant(i128::from(number::<Date64Type>(array, row)) * nanos_in(TimeUnit::Millisecond)),
        Timestamp(unit, _) => instant(ticks(array, row)? * nanos_in(unit)),
        Time32(unit) | Time64(unit) => time_of_day(ticks(array, row)? * nanos_in(unit)),
        Duration(_) => typed(ticks(array, row)?),
        Utf8 => text(array.as_string::<i32>().value(row))?,
        LargeUtf8 => text(array.as_string::<i64>().value(row))?,
        Utf8View => text(array.as_string_view().value(row))?,
        Binary => typed(array.as_binary::<i32>().value(row).to_vec()),
        LargeBinary => typed(array.as_binary::<i64>().value(row).to_vec()),
        BinaryView => typed(array.as_binary_view().value(row).to_vec()),
        FixedSizeBinary(16) if extension == UUID => logical::uuid(array.as_fixed_size_binary().value(row).try_into()?),
        FixedSizeBinary(_) => typed(array.as_fixed_size_binary().value(row).to_vec()),
        ref other => bail!("the type {other} is not supported"),
    })
}

/// Reads the cells of one record.
pub struct Reader {
    /// How many more values its lists may have. A few bytes can stand for a list of billions of nulls.
    pub values_left: usize,
}

impl Reader {
    pub fn cell(&mut self, field: &Field, array: &dyn Array, row: usize) -> Result<Cell> {
        if array.is_null(row) {
            return Ok(Cell::NULL);
        }
        match array.data_type() {
            DataType::List(item) => self.list(item, &array.as_list::<i32>().value(row)),
            DataType::LargeList(item) => self.list(item, &array.as_list::<i64>().value(row)),
            DataType::ListView(item) => self.list(item, &array.as_list_view::<i32>().value(row)),
            DataType::LargeListView(item) => self.list(item, &array.as_list_view::<i64>().value(row)),
            DataType::FixedSizeList(item, _) => self.list(item, &array.as_fixed_size_list().value(row)),
            DataType::Struct(members) => {
                let mut entries = Vec::with_capacity(members.len());
                for (member, values) in members.iter().zip(array.as_struct().columns()) {
                    entries.push((member.name().clone(), self.cell(member, values, row)?));
                }
                Ok(Cell::Map(entries))
            }
            DataType::Map(pair, _) => {
                let pairs = self.items(pair, &array.as_map().value(row))?;
                pairs.into_iter().map(logical::entry).collect::<Result<_>>().map(Cell::Map)
            }
            _ => downcast_dictionary_array! {
                array => self.cell(field, array.values(), array.key(row).unwrap_or_default()),
                _ => single(field, array, row),
            },
        }
    }

    fn list(&mut self, item: &Field, items: &dyn Array) -> Result<Cell> {
        match items.data_type() {
            _ if items.is_empty() || items.null_count() > 0 => {}
            DataType::Float32 => return self.packed(items.as_primitive::<Float32Type>().values()),
            DataType::Int32 => return self.packed(items.as_primitive::<Int32Type>().values()),
            _ => {}
        }
        self.items(item, items).map(Cell::List)
    }

    fn packed<T: Clone>(&mut self, numbers: &[T]) -> Result<Cell>
    where
        Vec<T>: Into<Value<'static>>,
    {
        self.take_values(numbers.len())?;
        Ok(typed(numbers.to_vec()))
    }

    fn items(&mut self, item: &Field, items: &dyn Array) -> Result<Vec<Cell>> {
        self.take_values(items.len())?;
        (0..items.len()).map(|at| self.cell(item, items, at)).collect()
    }

    fn take_values(&mut self, count: usize) -> Result<()> {
        self.values_left = self.values_left.checked_sub(count).with_context(too_many_values)?;
        Ok(())
    }
}
