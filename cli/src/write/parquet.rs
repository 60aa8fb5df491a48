//! Parquet. Scalars and lists of them get their own types, and anything else is a JSON column.

use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use nearbox::dynamic::{FieldSchema, Kind, Value};
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::column::writer::{ColumnWriter, ColumnWriterImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;

use super::{Selection, free_form, json, values};

/// A row group holds views, not copies, and the writer streams each column of it.
const GROUP_ROWS: usize = 65_536;
/// How many objects' values are copied out at once.
const BATCH_ROWS: usize = 64;

/// The units that a timestamp may be written in, the one that more readers know first.
const TIME_UNITS: [Tick; 2] = [Tick { unit: TimeUnit::MICROS, nanos: 1000 }, Tick { unit: TimeUnit::NANOS, nanos: 1 }];

struct Tick {
    unit: TimeUnit,
    nanos: i128,
}

/// For each field, the units in which all of its values are timestamps that fit.
fn fitting_units(selection: &Selection<'_>) -> Result<Vec<Vec<Tick>>> {
    let units =
        |field: &&FieldSchema| if *field.kind().required() == Kind::Timestamp { TIME_UNITS.into() } else { Vec::new() };
    let mut fitting: Vec<Vec<Tick>> = selection.fields.iter().map(units).collect();
    selection.preview(|at, value| {
        fitting[at].retain(|tick| value.is_null() || ticks(value, tick.nanos).is_some());
        fitting[at].is_empty()
    })?;
    Ok(fitting)
}

/// How a field is written.
struct Column<'s> {
    /// `None` for the id.
    field: Option<&'s FieldSchema>,
    physical: Physical,
    logical: Option<LogicalType>,
    is_list: bool,
    /// The nanoseconds in a timestamp's unit.
    tick: i128,
}

fn scalar_type(kind: &Kind) -> Option<(Physical, Option<LogicalType>)> {
    Some(match kind {
        Kind::Bool => (Physical::BOOLEAN, None),
        Kind::I8 | Kind::I16 | Kind::I32 | Kind::U8 | Kind::U16 => (Physical::INT32, None),
        Kind::I64 | Kind::U32 => (Physical::INT64, None),
        Kind::U64 | Kind::Ref(_) => (Physical::INT64, Some(LogicalType::integer(64, false))),
        Kind::F32 => (Physical::FLOAT, None),
        Kind::F64 => (Physical::DOUBLE, None),
        Kind::Text | Kind::Enum(_) => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        Kind::Bytes => (Physical::BYTE_ARRAY, None),
        _ => return None,
    })
}

impl<'s> Column<'s> {
    fn of(field: &'s FieldSchema, tick: Option<&Tick>) -> Column<'s> {
        let kind = field.kind().required();
        let column =
            |(physical, logical), is_list, tick| Column { field: Some(field), physical, logical, is_list, tick };
        if let Some(types) = scalar_type(kind.element().unwrap_or(kind)) {
            return column(types, kind.element().is_some(), 1);
        }
        match tick {
            Some(tick) => column((Physical::INT64, Some(LogicalType::timestamp(true, tick.unit))), false, tick.nanos),
            None => column((Physical::BYTE_ARRAY, Some(LogicalType::Json)), false, 1),
        }
    }

    fn schema(&self) -> Result<Arc<Type>> {
        let name = self.field.map_or("id", FieldSchema::name);
        let leaf = |name, repetition| {
            let leaf = Type::primitive_type_builder(name, self.physical).with_logical_type(self.logical.clone());
            leaf.with_repetition(repetition).build().map(Arc::new)
        };
        if !self.is_list {
            return Ok(leaf(name, Repetition::OPTIONAL)?);
        }
        let items = Type::group_type_builder("list").with_repetition(Repetition::REPEATED);
        let items = items.with_fields(vec![leaf("element", Repetition::REQUIRED)?]).build()?;
        let list = Type::group_type_builder(name).with_logical_type(Some(LogicalType::List));
        Ok(Arc::new(list.with_repetition(Repetition::OPTIONAL).with_fields(vec![Arc::new(items)]).build()?))
    }

    fn write(&self, cells: &[Value<'_>], writer: &mut ColumnWriter<'_>) -> Result<()> {
        // An unsigned column stores the same 64 bits.
        let integer = |value: &Value<'_>| ticks(value, self.tick).unwrap_or(value.as_i128().unwrap_or(0) as i64);
        let float = |value: &Value<'_>| value.as_f64().unwrap_or(f64::NAN);
        match writer {
            ColumnWriter::BoolColumnWriter(writer) => self.batch(cells, writer, |value| *value == Value::Bool(true)),
            ColumnWriter::Int32ColumnWriter(writer) => self.batch(cells, writer, |value| integer(value) as i32),
            ColumnWriter::Int64ColumnWriter(writer) => self.batch(cells, writer, integer),
            ColumnWriter::FloatColumnWriter(writer) => self.batch(cells, writer, |value| float(value) as f32),
            ColumnWriter::DoubleColumnWriter(writer) => self.batch(cells, writer, float),
            ColumnWriter::ByteArrayColumnWriter(writer) => self.batch(cells, writer, |value| self.bytes(value)),
            _ => unreachable!("no column has another physical type"),
        }
    }

    fn bytes(&self, value: &Value<'_>) -> ByteArray {
        let kind = self.field.map_or(&Kind::U64, FieldSchema::kind);
        match value {
            Value::Text(text) if *kind != Kind::Any => (**text).into(),
            Value::Bytes(bytes) => bytes.to_vec().into(),
            other => {
                let mut json = json::for_export();
                json.value(other, kind);
                json.text.into_bytes().into()
            }
        }
    }

    fn batch<T: DataType>(
        &self,
        cells: &[Value<'_>],
        writer: &mut ColumnWriterImpl<'_, T>,
        physical: impl Fn(&Value<'_>) -> T::T,
    ) -> Result<()> {
        let (mut values, mut definitions, mut repetitions) = (Vec::new(), Vec::new(), Vec::new());
        for value in cells {
            let before = values.len();
            match value {
                Value::Null => {}
                Value::F32s(list) if self.is_list => values.extend(list.iter().map(|&item| physical(&item.into()))),
                Value::I32s(list) if self.is_list => values.extend(list.iter().map(|&item| physical(&item.into()))),
                Value::List(items) if self.is_list => values.extend(items.iter().map(&physical)),
                single => values.push(physical(single)),
            }
            let count = values.len() - before;
            let defined = i16::from(!value.is_null()) + i16::from(self.is_list && count > 0);
            definitions.extend(std::iter::repeat_n(defined, count.max(1)));
            repetitions.extend((0..count.max(1)).map(|at| i16::from(at > 0)));
        }
        writer.write_batch(&values, Some(&definitions), self.is_list.then_some(&repetitions))?;
        Ok(())
    }
}

/// A timestamp as a whole number of units, if it is one that fits.
fn ticks(value: &Value<'_>, tick: i128) -> Option<i64> {
    let Value::Timestamp(instant) = value else { return None };
    (instant.unix_nanos() / tick).try_into().ok().filter(|_| instant.unix_nanos() % tick == 0)
}

pub fn write(selection: &Selection<'_>, out: &mut (impl Write + Send)) -> Result<()> {
    let logical = Some(LogicalType::integer(64, false));
    let mut columns = vec![Column { field: None, physical: Physical::INT64, logical, is_list: false, tick: 1 }];
    for (field, units) in selection.fields.iter().zip(fitting_units(selection)?) {
        columns.push(Column::of(field, units.first()));
    }
    let fields = columns.iter().map(Column::schema).collect::<Result<_>>()?;
    let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let mut file = SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties))?;
    let marked = selection.fields.iter().filter(|field| free_form::is_marked(field));
    let marked: Vec<&str> = marked.map(|field| field.name()).collect();
    if !marked.is_empty() {
        file.append_key_value_metadata(KeyValue::new(free_form::PARQUET_KEY.into(), serde_json::to_string(&marked)?));
    }
    selection.for_each_group(GROUP_ROWS, |objects| {
        // Each row yields its values one by one, as the columns are written.
        let mut rows = Vec::new();
        for object in objects {
            rows.push([object.id().into()].into_iter().chain(values(object, selection.fields.iter().copied())));
        }
        let (mut group, mut columns) = (file.next_row_group()?, columns.iter());
        while let (Some(mut writer), Some(column)) = (group.next_column()?, columns.next()) {
            for batch in rows.chunks_mut(BATCH_ROWS) {
                let cells: Vec<Value<'_>> = batch.iter_mut().map(|row| row.next().unwrap_or_default()).collect();
                column.write(&cells, writer.untyped())?;
            }
            writer.close()?;
        }
        group.close()?;
        Ok(())
    })?;
    file.close()?;
    Ok(())
}
