//! What pandas writes beside a frame's values: its index, the levels of its column names, and its types.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail, ensure};
use nearbox::dynamic::Kind;

use super::json::Members;
use super::json_table::{entries, items, member};
use super::{MAX_COLUMNS, unused_name};
use crate::cells::Cell;

/// The name that `reset_index` gives to an index without one.
const INDEX: &str = "index";

/// The labels of a frame's rows, as one field for each level. The default index, 0, 1, 2, has no field.
pub struct Index {
    fields: Vec<String>,
    labels: std::vec::IntoIter<Cell>,
}

impl Index {
    pub fn new(labels: Vec<Cell>, level_names: &[Cell], columns: &[String]) -> Result<Index> {
        let given = |level: usize| level_names.get(level).and_then(Cell::as_text);
        let is_position = |(at, label): (usize, &Cell)| matches!(label, Cell::Number(text) if text.parse() == Ok(at));
        let is_default = labels.is_empty() || (given(0).is_none() && labels.iter().enumerate().all(is_position));
        let levels = if is_default { 0 } else { items(labels.first())?.map_or(1, |levels| levels.len()) };
        ensure!(levels <= MAX_COLUMNS, "the index has {levels} levels, and the limit is {MAX_COLUMNS}");
        let mut fields: Vec<String> = Vec::new();
        for level in 0..levels {
            let unnamed = if levels == 1 { INDEX.to_owned() } else { format!("level_{level}") };
            let is_taken = |name: &str| columns.iter().chain(&fields).any(|taken| taken == name);
            fields.push(unused_name(given(level).unwrap_or(&unnamed), is_taken));
        }
        Ok(Index { fields, labels: labels.into_iter() })
    }

    /// The members that the next row gets from the index.
    pub fn next_label(&mut self) -> Result<Members> {
        let label = self.labels.next().unwrap_or_default();
        let levels = match self.fields.len() {
            0 => Vec::new(),
            1 => vec![label],
            _ => items(Some(&label))?.unwrap_or_default(),
        };
        ensure!(levels.len() == self.fields.len(), "each label in `index` must have {} levels", self.fields.len());
        Ok(self.fields.iter().cloned().zip(levels).collect())
    }
}

/// Labels that were written as the keys of an object, and so as strings. They are numbers if all of them spell one.
pub fn labels_from_keys(keys: Vec<String>) -> Vec<Cell> {
    let are_numbers = keys.iter().all(|key| key.parse::<i64>().is_ok_and(|number| number.to_string() == *key));
    keys.into_iter().map(if are_numbers { Cell::Number } else { Cell::Quoted }).collect()
}

/// The names in `columns`. The levels of a MultiIndex are joined, so that `["price", "mean"]` is `price_mean`.
pub fn column_names(columns: &[Cell]) -> Result<Vec<String>> {
    ensure!(columns.len() <= MAX_COLUMNS, "there are {} columns, and the limit is {MAX_COLUMNS}", columns.len());
    let mut names = Vec::new();
    let mut seen = HashSet::new();
    for column in columns {
        let levels = items(Some(column))?.unwrap_or_else(|| vec![column.clone()]);
        let Some(mut parts) = levels.iter().map(Cell::as_text).collect::<Option<Vec<&str>>>() else {
            bail!("{column} cannot be the name of a column");
        };
        parts.retain(|part| !part.is_empty());
        let name = parts.join("_");
        ensure!(seen.insert(name.clone()), "two columns are named `{name}`; rename one");
        names.push(name);
    }
    Ok(names)
}

/// The types in the `schema` of the `table` layout, by column.
pub fn declared_kinds(schema: Option<&Cell>) -> Result<HashMap<String, Kind>> {
    let schema = entries(schema)?.unwrap_or_default();
    let mut kinds = HashMap::new();
    for field in items(member(&schema, "fields"))?.unwrap_or_default() {
        let field = entries(Some(&field))?.unwrap_or_default();
        let text = |key| member(&field, key).and_then(Cell::as_text);
        // pandas calls every column of Python objects a string, also one of lists, so that type says nothing.
        let kind = match text("type") {
            Some("integer") => Kind::I64,
            Some("number") => Kind::F64,
            Some("boolean") => Kind::Bool,
            Some("datetime") => Kind::Timestamp,
            _ => continue,
        };
        kinds.extend(text("name").map(|name| (name.to_owned(), kind)));
    }
    Ok(kinds)
}

/// An index of evenly spaced numbers, which a Parquet file has only in its metadata.
pub struct RangeIndex {
    pub field: String,
    next: i128,
    step: i128,
}

impl RangeIndex {
    /// `None` for the default index, and for metadata that does not describe these rows, which pandas ignores too.
    pub fn from_metadata(
        json: &str,
        count_rows: impl FnOnce() -> Option<i64>,
        columns: &[String],
    ) -> Option<RangeIndex> {
        let metadata: serde_json::Value = serde_json::from_str(json).ok()?;
        let range = metadata["index_columns"].as_array()?.iter().find(|index| index["kind"] == "range")?;
        let number = |key: &str| range[key].as_i64().map(i128::from);
        let start = number("start")?;
        let step = number("step").filter(|&step| step != 0)?;
        let length = (number("stop")? - start + step - step.signum()) / step;
        let name = range["name"].as_str();
        if (name.is_none() && start == 0 && step == 1) || length != i128::from(count_rows()?) {
            return None;
        }
        let field = unused_name(name.unwrap_or(INDEX), |name| columns.iter().any(|column| column == name));
        Some(RangeIndex { field, next: start, step })
    }

    pub fn next_label(&mut self) -> Cell {
        let label = self.next;
        self.next += self.step;
        Cell::Typed(label.into())
    }
}
