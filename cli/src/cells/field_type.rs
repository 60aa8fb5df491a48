//! The types that `--type` names.

use anyhow::Result;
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
        const ADVICE: &str = "write a field, = and one of text, int, float, bool, time, percent, excel-date, \
                              unix-seconds and unix-millis, as in zip=text";
        let (field, name) = text.rsplit_once('=').ok_or(ADVICE)?;
        let (kind, notation) = match name {
            "text" => (Kind::Text, Notation::Plain),
            "int" => (Kind::I64, Notation::Amount),
            "float" => (Kind::F64, Notation::Amount),
            "bool" => (Kind::Bool, Notation::Plain),
            "time" => (Kind::Timestamp, Notation::Plain),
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
        let Some(rewritten) = self.notation.rewrite(&cell) else { return convert(cell, &self.kind, spelling) };
        let value = convert(rewritten, &self.kind, spelling)?;
        Ok(match value.as_f64() {
            Some(number) if self.notation == Notation::Percent => notation::hundredth(number).into(),
            _ => value,
        })
    }
}
