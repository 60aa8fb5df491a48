//! Whole tables in one JSON object: what pandas writes, and a list of records under one key.

use anyhow::{Result, bail, ensure};

use super::json::Members;
use crate::cells::Cell;

/// The keys under which programs usually put their records, beside other details.
const LIST_KEYS: [&str; 5] = ["data", "records", "rows", "items", "results"];

/// The records in a file's only object, or `None` if that object is itself the record.
pub fn records(object: &Members) -> Result<Option<Vec<Members>>> {
    let list = |key: &str| object.iter().find(|member| member.0 == key).and_then(|member| items(&member.1));
    if let (Some(names), Some(rows)) = (list("columns"), list("data")) {
        return rows.iter().map(|row| named(&names, row)).collect::<Result<_>>().map(Some);
    }
    let listed = object.iter().filter(|(key, _)| object.len() == 1 || LIST_KEYS.contains(&key.as_str()));
    if let Some(records) = listed.filter_map(|member| objects(items(&member.1)?.iter())).next() {
        return Ok(Some(records));
    }
    let Some(inner) = objects(object.iter().map(|member| &member.1)).filter(|inner| !inner.is_empty()) else {
        return Ok(None);
    };
    let labels = |members: &Members| members.iter().map(|member| member.0.clone()).collect::<Vec<_>>();
    let is_numbered = |members: &Members| members.iter().all(|(key, _)| key.parse::<u64>().is_ok());
    if inner.iter().all(|column| is_numbered(column) && labels(column) == labels(&inner[0])) {
        let mut records = vec![Members::new(); inner[0].len()];
        for ((name, _), column) in object.iter().zip(inner) {
            records.iter_mut().zip(column).for_each(|(record, (_, cell))| record.push((name.clone(), cell)));
        }
        return Ok(Some(records));
    }
    ensure!(
        inner.len() == 1 && !is_numbered(object),
        "the file is one object of objects, which could be rows or columns; write a list of records, as pandas does \
         with orient=\"records\""
    );
    Ok(None)
}

fn unfolded(cell: &Cell) -> Option<Cell> {
    if let Cell::Json(json) = cell { Cell::unfold(json).ok() } else { None }
}

fn items(cell: &Cell) -> Option<Vec<Cell>> {
    if let Cell::List(items) = unfolded(cell)? { Some(items) } else { None }
}

fn objects<'a>(cells: impl Iterator<Item = &'a Cell>) -> Option<Vec<Members>> {
    cells.map(|cell| if let Cell::Map(members) = unfolded(cell)? { Some(members) } else { None }).collect()
}

fn named(names: &[Cell], row: &Cell) -> Result<Members> {
    let Some(cells) = items(row).filter(|cells| cells.len() == names.len()) else {
        bail!("each row of `data` must be a list of {} values, one for each of `columns`", names.len());
    };
    let member = |(name, cell): (&Cell, Cell)| match name {
        Cell::Quoted(name) | Cell::Number(name) => Ok((name.clone(), cell)),
        Cell::Typed(name) if name.as_str().is_some() => Ok((name.as_str().unwrap_or_default().to_owned(), cell)),
        other => bail!("{other} cannot be the name of a column"),
    };
    names.iter().zip(cells).map(member).collect()
}
