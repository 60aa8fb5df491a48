//! One physical column, and what its values mean.

use anyhow::{Context, Result, bail, ensure};
use nearbox::dynamic::Value;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::schema::types::ColumnDescPtr;

use crate::cells::vector::MAX_DIMS;
use crate::cells::{Cell, MAX_VALUES, too_many_values};
use crate::read::logical::{self, DAY_NANOS, decimal, instant, time_of_day};

/// Few enough records that even large pictures take little memory.
const BATCH: usize = 32;
/// As many as a batch of the longest vectors has.
const BATCH_VALUES: usize = BATCH * MAX_DIMS;
const JULIAN_DAY_OF_1970: i128 = 2_440_588;

/// The values of a batch. Those that vectors are made of stay packed.
enum Values {
    Floats(Vec<f32>),
    Integers(Vec<i32>),
    Cells(Vec<Cell>),
}

pub struct Leaf {
    column: ColumnDescPtr,
    reader: ColumnReader,
    levels: Levels,
    values: Values,
    next_level: usize,
    next_value: usize,
}

#[derive(Default)]
struct Levels {
    count: usize,
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
}

impl Levels {
    fn read<T: DataType>(&mut self, reader: &mut ColumnReaderImpl<T>) -> Result<Vec<T::T>> {
        let mut values = Vec::new();
        self.definitions.clear();
        self.repetitions.clear();
        self.count = 0;
        // A few bytes can stand for millions of equal values, so a batch of long lists ends early.
        for _ in 0..BATCH {
            let (_, _, levels) =
                reader.read_records(1, Some(&mut self.definitions), Some(&mut self.repetitions), &mut values)?;
            ensure!(levels <= MAX_VALUES, too_many_values());
            self.count += levels;
            if levels == 0 || self.count > BATCH_VALUES {
                break;
            }
        }
        ensure!(self.count > 0, "the column ends too early");
        Ok(values)
    }

    fn cells<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        cell: impl Fn(T::T) -> Result<Cell>,
    ) -> Result<Values> {
        self.read(reader)?.into_iter().map(cell).collect::<Result<_>>().map(Values::Cells)
    }
}

impl Leaf {
    pub fn new(column: ColumnDescPtr, reader: ColumnReader) -> Leaf {
        Leaf {
            column,
            reader,
            levels: Levels::default(),
            values: Values::Cells(Vec::new()),
            next_level: 0,
            next_value: 0,
        }
    }

    /// Reads more records, if the last have been used up.
    pub fn fill(&mut self) -> Result<()> {
        if self.next_level < self.levels.count {
            return Ok(());
        }
        (self.next_level, self.next_value) = (0, 0);
        let (levels, column) = (&mut self.levels, &self.column);
        let is_plain = matches!(column.converted_type(), ConvertedType::NONE | ConvertedType::INT_32);
        self.values = match &mut self.reader {
            ColumnReader::FloatColumnReader(reader) => Values::Floats(levels.read(reader)?),
            ColumnReader::Int32ColumnReader(reader) if is_plain => Values::Integers(levels.read(reader)?),
            ColumnReader::Int32ColumnReader(reader) => {
                levels.cells(reader, |number| Ok(integer(number.into(), column)))?
            }
            ColumnReader::Int64ColumnReader(reader) => levels.cells(reader, |number| Ok(integer(number, column)))?,
            ColumnReader::BoolColumnReader(reader) => levels.cells(reader, |flag| Ok(Cell::Typed(flag.into())))?,
            ColumnReader::DoubleColumnReader(reader) => {
                levels.cells(reader, |number| Ok(Cell::Typed(number.into())))?
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                levels.cells(reader, |bytes| binary(bytes.data(), column))?
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                levels.cells(reader, |bytes| binary(bytes.data(), column))?
            }
            ColumnReader::Int96ColumnReader(reader) => levels.cells(reader, |stamp| {
                let [low, high, day] = [0, 1, 2].map(|at| i128::from(stamp.data()[at]));
                Ok(instant((day - JULIAN_DAY_OF_1970) * DAY_NANOS + (high << 32 | low)))
            })?,
        };
        Ok(())
    }

    pub fn definition(&self) -> i16 {
        self.levels.definitions.get(self.next_level).copied().unwrap_or(0)
    }

    pub fn repetition(&self) -> i16 {
        self.levels.repetitions.get(self.next_level).copied().unwrap_or(0)
    }

    /// Passes a place that has no value.
    pub fn skip(&mut self) {
        self.next_level += 1;
    }

    pub fn value(&mut self) -> Result<Cell> {
        let at = self.next_value;
        (self.next_level, self.next_value) = (self.next_level + 1, at + 1);
        let cell = match &mut self.values {
            Values::Floats(values) => values.get(at).map(|&number| Cell::Single(number)),
            Values::Integers(values) => values.get(at).map(|&number| Cell::Typed(number.into())),
            Values::Cells(cells) => cells.get_mut(at).map(std::mem::take),
        };
        cell.context("the column has too few values")
    }

    /// The whole list that starts here, if it is one of 32-bit numbers with no null among them.
    pub fn packed_list(&mut self, repeats: i16) -> Option<Cell> {
        let further = self.levels.repetitions.get(self.next_level + 1..)?;
        let length = 1 + further.iter().take_while(|&&level| level == repeats).count();
        let definitions = self.levels.definitions.get(self.next_level..self.next_level + length)?;
        let range = self.next_value..self.next_value + length;
        let list: Value<'static> = match &self.values {
            _ if definitions.iter().any(|&level| level < self.column.max_def_level()) => return None,
            Values::Floats(values) => values.get(range)?.to_vec().into(),
            Values::Integers(values) => values.get(range)?.to_vec().into(),
            Values::Cells(_) => return None,
        };
        (self.next_level, self.next_value) = (self.next_level + length, self.next_value + length);
        Some(Cell::Typed(list))
    }
}

fn integer(number: i64, column: &ColumnDescPtr) -> Cell {
    let wide = i128::from(number);
    match (column.converted_type(), column.logical_type_ref()) {
        (_, Some(LogicalType::Timestamp(stamp))) => instant(wide * nanos_in(&stamp.unit)),
        (_, Some(LogicalType::Time(time))) => time_of_day(wide * nanos_in(&time.unit)),
        (ConvertedType::TIMESTAMP_MILLIS, _) => instant(wide * 1_000_000),
        (ConvertedType::TIMESTAMP_MICROS, _) => instant(wide * 1_000),
        (ConvertedType::TIME_MILLIS, _) => time_of_day(wide * 1_000_000),
        (ConvertedType::TIME_MICROS, _) => time_of_day(wide * 1_000),
        (ConvertedType::DATE, _) => instant(wide * DAY_NANOS),
        (ConvertedType::DECIMAL, _) => decimal(wide, column.type_scale().max(0)),
        (ConvertedType::UINT_32, _) => Cell::Typed((number as u32).into()),
        (ConvertedType::UINT_64, _) => Cell::Typed((number as u64).into()),
        _ => Cell::Typed(number.into()),
    }
}

fn nanos_in(unit: &TimeUnit) -> i128 {
    match unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1_000,
        TimeUnit::NANOS => 1,
    }
}

fn binary(bytes: &[u8], column: &ColumnDescPtr) -> Result<Cell> {
    let text = || str::from_utf8(bytes).context("the text is not valid UTF-8");
    Ok(match (column.converted_type(), column.logical_type_ref(), bytes) {
        (ConvertedType::UTF8 | ConvertedType::ENUM, ..) => Cell::text(text()?),
        (ConvertedType::JSON, ..) => logical::json(text()?)?,
        (ConvertedType::DECIMAL, ..) => {
            let sign = -i128::from(bytes.first().is_some_and(|byte| byte >> 7 == 1));
            let append = |number: i128, byte: &u8| number.checked_mul(256).map(|number| number | i128::from(*byte));
            let Some(unscaled) = bytes.iter().try_fold(sign, append) else {
                bail!("the decimal has more than 38 digits; cast the column to text");
            };
            decimal(unscaled, column.type_scale().max(0))
        }
        (_, Some(LogicalType::Float16), &[low, high]) => Cell::Single(half::f16::from_le_bytes([low, high]).into()),
        (_, Some(LogicalType::Uuid), _) if bytes.len() == 16 => logical::uuid(bytes.try_into()?),
        _ => Cell::Typed(bytes.to_vec().into()),
    })
}
