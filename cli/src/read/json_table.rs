//! Whole tables in one JSON object: what pandas writes, columns as lists, and a list of records under one key.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result, bail, ensure};
use nearbox::dynamic::Kind;

use super::json::Members;
use super::pandas::{self, Index};
use super::{MAX_COLUMNS, read_again};
use crate::cells::{Cell, MAX_VALUES, members, vector};

/// The keys under which programs usually put their records, beside other details.
const LIST_KEYS: [&str; 5] = ["data", "records", "rows", "items", "results"];
/// The keys of pandas' `split` and `tight` layouts, and of a Series.
const SPLIT_KEYS: [&str; 6] = ["columns", "index", "data", "name", "index_names", "column_names"];
/// A table by columns is taken apart whole. This many cells take about a gigabyte.
const MAX_TABLE_VALUES: usize = 2 * MAX_VALUES;

/// How a JSON file holds its rows. The names are those of pandas.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Orient {
    /// Each object is one row.
    Records,
    /// One object, in which each key is a column.
    Columns,
    /// One object, in which each key is a row.
    Index,
    /// A list of rows, each a list of values.
    Values,
}

pub struct Table {
    /// Each record is taken apart only when it is read.
    pub records: Box<dyn Iterator<Item = Result<Members>>>,
    pub declared: HashMap<String, Kind>,
    pub note: Option<String>,
}

impl Table {
    fn of(records: impl Iterator<Item = Result<Members>> + 'static) -> Table {
        Table { records: Box::new(records), declared: HashMap::new(), note: None }
    }

    pub fn single(record: Members) -> Table {
        Table::of([Ok(record)].into_iter())
    }

    /// The table in a file's only object, which may also be a single record.
    pub fn new(object: Members, orient: Option<Orient>) -> Result<Table> {
        match orient {
            Some(Orient::Records | Orient::Values) => return Ok(Table::single(object)),
            Some(Orient::Columns) => return by_columns(object),
            Some(Orient::Index) => return by_index(object),
            None => {}
        }
        if let Some(table) = split(&object)? {
            return Ok(table);
        }
        if let Some(table) = listed(&object)? {
            return Ok(table);
        }
        if !object.is_empty() && object.iter().all(|(_, cell)| is_object(cell)) {
            return of_objects(object);
        }
        if object.len() > 1 && object.iter().all(|(key, cell)| is_number(key) && !is_list(cell)) {
            return Ok(Table::doubtful_single(object, "row", "--orient index"));
        }
        of_lists(object)
    }

    /// One row, with a note that each key may be a row or a column instead.
    fn doubtful_single(record: Members, part: &str, option: &str) -> Table {
        let note = format!("the file was read as one row; if each of its keys is a {part}, {}", read_again(option));
        Table { note: Some(note), ..Table::single(record) }
    }

    fn leaving_out(mut self, object: &Members, is_used: impl Fn(&str) -> bool) -> Table {
        let unused: Vec<&str> = object.iter().map(|(key, _)| key.as_str()).filter(|key| !is_used(key)).collect();
        if !unused.is_empty() {
            let keys = unused.join("`, `");
            let advice = read_again("--orient records");
            self.note = Some(format!("`{keys}` beside the rows was left out; if the whole file is one row, {advice}"));
        }
        self
    }
}

fn is_number(key: &str) -> bool {
    key.parse::<i64>().is_ok()
}

fn is_object(cell: &Cell) -> bool {
    matches!(cell, Cell::Json(json) if json.starts_with('{'))
}

fn is_list(cell: &Cell) -> bool {
    matches!(cell, Cell::Json(json) if json.starts_with('['))
}

pub fn member<'o>(object: &'o Members, key: &str) -> Option<&'o Cell> {
    object.iter().find(|(name, _)| name == key).map(|(_, cell)| cell)
}

/// The elements of a list; `None` for any other cell.
pub fn items(cell: Option<&Cell>) -> Result<Option<Vec<Cell>>> {
    match cell {
        Some(Cell::Json(json)) if json.starts_with('[') => crate::cells::items(json).map(Some),
        _ => Ok(None),
    }
}

/// The members of an object; `None` for any other cell.
pub fn entries(cell: Option<&Cell>) -> Result<Option<Members>> {
    match cell {
        Some(Cell::Json(json)) if json.starts_with('{') => members(json).map(Some),
        _ => Ok(None),
    }
}

/// `{"columns": [..], "index": [..], "data": [[..]]}`, or a Series, which has a `name` in place of the columns.
fn split(object: &Members) -> Result<Option<Table>> {
    let is_series = object.len() == 3 && ["name", "index"].iter().all(|key| member(object, key).is_some());
    let names = match items(member(object, "columns"))? {
        Some(names) => names,
        None if is_series && member(object, "index").is_some_and(is_list) => {
            vec![member(object, "name").filter(|name| !name.is_missing()).cloned().unwrap_or(Cell::text("value"))]
        }
        None => return Ok(None),
    };
    let Some(rows) = items(member(object, "data"))? else { return Ok(None) };
    let names = pandas::column_names(&names)?;
    let labels = items(member(object, "index"))?.unwrap_or_default();
    ensure!(
        labels.is_empty() || labels.len() == rows.len(),
        "`index` has {} labels and `data` has {} rows; they must be as many",
        labels.len(),
        rows.len()
    );
    let level_names = items(member(object, "index_names"))?.unwrap_or_default();
    let mut index = Index::new(labels, &level_names, &names)?;
    let records = rows.into_iter().map(move |row| {
        let cells = if is_series { Some(vec![row]) } else { items(Some(&row))? };
        let Some(cells) = cells.filter(|cells| cells.len() == names.len()) else {
            bail!("each row of `data` must be a list of {} values, one for each of `columns`", names.len());
        };
        let mut record = index.next_label()?;
        record.extend(names.iter().cloned().zip(cells));
        Ok(record)
    });
    let is_used = |key: &str| SPLIT_KEYS.contains(&key) && (is_series || key != "name");
    Ok(Some(Table::of(records).leaving_out(object, is_used)))
}

/// A list of objects under the only key, or under a usual one. pandas' `table` layout adds a `schema`.
fn listed(object: &Members) -> Result<Option<Table>> {
    for (key, cell) in object.iter().filter(|(key, _)| object.len() == 1 || LIST_KEYS.contains(&key.as_str())) {
        let Some(rows) = items(Some(cell))?.filter(|rows| rows.iter().all(is_object)) else { continue };
        let declared = pandas::declared_kinds(member(object, "schema"))?;
        let is_used = |other: &str| other == key || (other == "schema" && !declared.is_empty());
        let records = rows.into_iter().map(|row| Ok(entries(Some(&row))?.unwrap_or_default()));
        let table = Table::of(records).leaving_out(object, is_used);
        return Ok(Some(Table { declared, ..table }));
    }
    Ok(None)
}

/// An object of objects is a frame as pandas writes it by default only if each has the same numbers as its keys.
fn of_objects(object: Members) -> Result<Table> {
    let labels = |cell: &Cell| -> Result<Vec<String>> {
        Ok(entries(Some(cell))?.into_iter().flatten().map(|(label, _)| label).collect())
    };
    let first = labels(&object[0].1)?;
    let mut is_frame = first.iter().all(|label| is_number(label)) && (object.len() > 1 || !first.is_empty());
    for (_, column) in &object[1..] {
        is_frame = is_frame && labels(column)? == first;
    }
    if is_frame {
        return by_columns(object);
    }
    ensure!(
        object.len() == 1 && !is_number(&object[0].0),
        "the file is one object of objects; pass --orient columns if each is a column, as pandas writes by default, \
         --orient index if each is a row, or --orient records if the file is one row"
    );
    Ok(if first.len() > 1 {
        Table::doubtful_single(object, "column", "--orient columns")
    } else {
        Table::single(object)
    })
}

/// An object whose lists are equally long may be a table with a list for each column.
fn of_lists(object: Members) -> Result<Table> {
    let mut lengths = Vec::new();
    for (_, cell) in &object {
        lengths.extend(items(Some(cell))?.map(|items| items.len()));
    }
    let is_one_vector = matches!(&object[..], [(name, _)] if vector::is_usual_name(name));
    if lengths.is_empty() || is_one_vector || lengths.iter().any(|&length| length != lengths[0]) {
        return Ok(Table::single(object));
    }
    ensure!(
        lengths.len() < object.len(),
        "the file is one object of equally long lists; pass --orient columns if each list is a column, or --orient \
         records if the object is one row"
    );
    let may_be_table = lengths.len() > 1 && lengths[0] > 1;
    Ok(if may_be_table { Table::doubtful_single(object, "column", "--orient columns") } else { Table::single(object) })
}

/// One member of a table by columns.
enum Column {
    Cells(Vec<Cell>),
    /// A single value, which every row gets, as in a frame that pandas makes of the same object.
    Constant(Cell),
}

impl Column {
    fn take(&mut self, row: usize) -> Cell {
        match self {
            Column::Cells(cells) => cells.get_mut(row).map(std::mem::take).unwrap_or_default(),
            Column::Constant(cell) => cell.clone(),
        }
    }
}

/// Each member is a column: a list, or else an object whose keys label the rows.
fn by_columns(object: Members) -> Result<Table> {
    ensure!(object.len() <= MAX_COLUMNS, "there are {} columns, and the limit is {MAX_COLUMNS}", object.len());
    let first_list = object.iter().find(|(_, cell)| is_list(cell)).map(|(name, _)| name.clone());
    let mut names = Vec::new();
    let mut columns = Vec::new();
    let mut labels = Vec::new();
    let mut rows_by_label = HashMap::new();
    let mut rows = None;
    let mut values = 0;
    for (name, cell) in object {
        let mut cells = Vec::new();
        if let (Some(first), Some(items)) = (&first_list, items(Some(&cell))?) {
            cells = items;
            let expected = *rows.get_or_insert(cells.len());
            ensure!(cells.len() == expected, "`{name}` has {} values, and `{first}` has {expected}", cells.len());
        } else if first_list.is_none() && is_object(&cell) {
            for (label, cell) in entries(Some(&cell))?.unwrap_or_default() {
                let row = *rows_by_label.entry(label).or_insert_with_key(|label| {
                    labels.push(label.clone());
                    labels.len() - 1
                });
                cells.resize(cells.len().max(row + 1), Cell::Absent);
                cells[row] = cell;
            }
            rows = Some(labels.len());
        } else {
            names.push(name);
            columns.push(Column::Constant(cell));
            continue;
        }
        values += cells.len();
        ensure!(
            values <= MAX_TABLE_VALUES,
            "a table by columns may have {MAX_TABLE_VALUES} values; write a list of records, as pandas does with \
             orient=\"records\""
        );
        names.push(name);
        columns.push(Column::Cells(cells));
    }
    let rows = rows.context("no key of the object has a list or an object to make a column of; leave --orient out")?;
    let mut index = Index::new(pandas::labels_from_keys(labels), &[], &names)?;
    Ok(Table::of((0..rows).map(move |row| {
        let mut record = index.next_label()?;
        record.extend(names.iter().cloned().zip(columns.iter_mut().map(|column| column.take(row))));
        Ok(record)
    })))
}

/// Each member is a row: an object, or a single value as in a Series.
fn by_index(object: Members) -> Result<Table> {
    fn record(row: &Cell) -> Result<Members> {
        Ok(entries(Some(row))?.unwrap_or_else(|| vec![("value".to_owned(), row.clone())]))
    }
    let (labels, rows): (Vec<String>, Vec<Cell>) = object.into_iter().unzip();
    let mut names = HashSet::new();
    for row in &rows {
        names.extend(record(row)?.into_iter().map(|(name, _)| name));
        ensure!(names.len() <= MAX_COLUMNS, "the rows have more than {MAX_COLUMNS} different keys");
    }
    let mut index = Index::new(pandas::labels_from_keys(labels), &[], &Vec::from_iter(names))?;
    Ok(Table::of(rows.into_iter().map(move |row| {
        let mut members = index.next_label()?;
        members.extend(record(&row)?);
        Ok(members)
    })))
}
