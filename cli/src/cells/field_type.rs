//! The types that `--type` names.

use anyhow::{Result, ensure};
use nearbox::dynamic::{Kind, Value};

use super::notation::{self, Notation};
use super::{Cell, Spelling, convert};

/// A field's type, and how the cells are written that go into it.
#[derive(Clone, Debug)]
pub struct FieldType {
    pub kind: Kind,
    pub notation: Notation,
}

/// One `--type FIELD=TYPE`.
#[derive(Clone, Debug)]
pub struct GivenType {
    pub field: String,
    /// The type as it was written.
    pub name: String,
    pub target: FieldType,
}

impl GivenType {
    pub fn parse(text: &str) -> Result<GivenType, &'static str> {
        const ADVICE: &str = "write a field, = and one of text, int, float, bool, time, any, percent, \
                              excel-date, unix-seconds and unix-millis, as in zip=text";
        let (field, name) = text.rsplit_once('=').ok_or(ADVICE)?;
        let (kind, notation) = match name {
            "text" => (Kind::Text, Notation::Plain),
            "int" => (Kind::I64, Notation::Amount),
            "float" => (Kind::F64, Notation::Amount),
            "bool" => (Kind::Bool, Notation::Plain),
            "time" => (Kind::Timestamp, Notation::Plain),
            "any" => (Kind::Any, Notation::Plain),
            "percent" => (Kind::F64, Notation::Percent),
            "excel-date" => (Kind::Timestamp, Notation::ExcelDate),
            "unix-seconds" => (Kind::Timestamp, Notation::UnixSeconds),
            "unix-millis" => (Kind::Timestamp, Notation::UnixMillis),
            _ => return Err(ADVICE),
        };
        Ok(GivenType { field: field.to_owned(), name: name.to_owned(), target: FieldType { kind, notation } })
    }
}

impl FieldType {
    /// The cell as a value of this type.
    pub fn read(&self, cell: Cell, spelling: Spelling) -> Result<Value<'static>> {
        let rewritten = self.notation.rewrite(&cell);
        let is_percentage = rewritten.is_some() && self.notation == Notation::Percent;
        let value = convert(rewritten.unwrap_or(cell), &self.kind, spelling)?;
        // The store checks this too, but only here is it known which column needs advice.
        let kind = self.kind.required();
        ensure!(is_in_range(&value, kind), "{value} does not fit the field's type, {kind}");
        Ok(match value.as_f64() {
            Some(number) if is_percentage => notation::hundredth(number).into(),
            _ => value,
        })
    }
}

/// False for a number that a field of integers cannot hold.
fn is_in_range(value: &Value<'_>, kind: &Kind) -> bool {
    let range = match kind {
        Kind::I8 => i8::MIN.into()..=i8::MAX.into(),
        Kind::I16 => i16::MIN.into()..=i16::MAX.into(),
        Kind::I32 => i32::MIN.into()..=i32::MAX.into(),
        Kind::I64 => i64::MIN.into()..=i64::MAX.into(),
        Kind::U8 => 0..=u8::MAX.into(),
        Kind::U16 => 0..=u16::MAX.into(),
        Kind::U32 => 0..=u32::MAX.into(),
        Kind::U64 => 0..=u64::MAX.into(),
        _ => return true,
    };
    match value {
        Value::Float(number) => number.fract() == 0.0 && range.contains(&(*number as i128)),
        Value::Int(_) | Value::UInt(_) => value.as_i128().is_some_and(|number| range.contains(&number)),
        _ => true,
    }
}
