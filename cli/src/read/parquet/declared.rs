//! The type that a physical column declares, whatever values it has.

use nearbox::dynamic::Kind;
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::schema::types::ColumnDescriptor;

use crate::read::logical::kind_of_decimal;

/// The type of the cells that a leaf yields. `None` for JSON and for Arrow's null type, which say nothing.
pub fn kind(column: &ColumnDescriptor, in_list: bool) -> Option<Kind> {
    use ConvertedType as Converted;
    Some(match (column.converted_type(), column.logical_type_ref()) {
        (Converted::JSON, _) | (_, Some(LogicalType::Unknown)) => return None,
        (Converted::TIMESTAMP_MILLIS | Converted::TIMESTAMP_MICROS | Converted::DATE, _) => Kind::Timestamp,
        (_, Some(LogicalType::Timestamp(_))) => Kind::Timestamp,
        (Converted::UTF8 | Converted::ENUM | Converted::TIME_MILLIS | Converted::TIME_MICROS, _) => Kind::Text,
        (_, Some(LogicalType::Time(_) | LogicalType::Uuid)) => Kind::Text,
        (Converted::DECIMAL, _) => kind_of_decimal(column.type_precision(), column.type_scale().max(0)),
        (Converted::UINT_64, _) => Kind::U64,
        (_, Some(LogicalType::Float16)) => Kind::F32,
        (converted, _) => match column.physical_type() {
            Physical::BOOLEAN => Kind::Bool,
            // Such lists stay packed, because they may be vectors.
            Physical::INT32 if in_list && matches!(converted, Converted::NONE | Converted::INT_32) => Kind::I32,
            Physical::INT32 | Physical::INT64 => Kind::I64,
            Physical::INT96 => Kind::Timestamp,
            Physical::FLOAT => Kind::F32,
            Physical::DOUBLE => Kind::F64,
            Physical::BYTE_ARRAY | Physical::FIXED_LEN_BYTE_ARRAY => Kind::Bytes,
        },
    })
}
