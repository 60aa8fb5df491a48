//! The second pass: every row is stored, or none.

use std::ops::ControlFlow;

use anyhow::{Context, Result, anyhow, ensure};
use nearbox::dynamic::{Kind, Object, Value};
use nearbox::{CollectionMut, ErrorKind, Id, Store};

use super::interrupt::Interrupt;
use super::plan::{Key, Plan, Role};
use super::rows::{Files, Row, Rows};
use super::{survey, vector_field};
use crate::cells::vector::Vector;
use crate::cells::{Cell, convert_typed};
use crate::required_keys::RequiredKeys;
use crate::terminal::{counted, progress, shell_word};

pub struct Loaded {
    /// How many objects are new.
    pub added: u64,
    pub notes: Vec<String>,
}

pub fn load(store: &Store, files: &Files, plan: &Plan, expected: u64, interrupt: &Interrupt) -> Result<Loaded> {
    let mut tx = store.begin()?;
    tx.declare([&plan.schema])?;
    let mut objects = tx.dynamic(plan.schema.name())?;
    let before = objects.count()?;
    let required_keys = RequiredKeys::of(&plan.schema);
    let mut rows = files.rows()?;
    let mut updates = Updates::default();
    let progress = progress::bar("Storing", expected);
    while let Some(row) = rows.next()? {
        interrupt.check()?;
        let object = object(row, plan, &rows)?;
        let id = put_whole(&mut objects, &object, plan, &required_keys).with_context(|| rows.place(None))?;
        if plan.key.is_some() {
            updates.ids.push(id.get());
            updates.other_ids += u64::from(object.id() != Id::NEW && object.id() != id);
        }
        progress.inc(1);
    }
    ensure!(rows.number == expected, "the files changed while they were read; import them again");
    progress.finish_and_clear();
    let added = objects.count()? - before;
    let committed = tx.commit_with(|_| interrupt.check().map_or(ControlFlow::Break(()), ControlFlow::Continue));
    committed.or_else(|failure| interrupt.check().and(Err(failure.into())))?;
    Ok(Loaded { added, notes: updates.notes() })
}

/// What `--key` has done that the counts of added and updated objects do not show.
#[derive(Default)]
struct Updates {
    /// The object that each row went to.
    ids: Vec<u64>,
    /// How many rows updated an object whose id is not the one in their column `id`.
    other_ids: u64,
}

impl Updates {
    fn notes(mut self) -> Vec<String> {
        let rows = self.ids.len();
        self.ids.sort_unstable();
        self.ids.dedup();
        let mut notes = Vec::new();
        if self.ids.len() < rows {
            let repeats = counted((rows - self.ids.len()) as u64, "row");
            notes.push(format!("{repeats} repeated the key of an earlier row in the file, and replaced its values"));
        }
        if self.other_ids > 0 {
            let rows = counted(self.other_ids, "row");
            notes.push(format!("the `id` of {rows} was not used, because an object that is updated keeps its own"));
        }
        notes
    }
}

fn object(row: Row, plan: &Plan, rows: &Rows<'_>) -> Result<Object> {
    let vector_entry = |vector| match &plan.vector {
        Some(field) => vector_field::value(field, vector).map(|value| Some((field.name().into(), value))),
        None => Ok(None),
    };
    let mut id = Id::NEW;
    let mut entries = Vec::with_capacity(row.cells.len() + 1);
    for (at, (cell, role)) in row.cells.into_iter().zip(&plan.roles).enumerate() {
        let place = || rows.place(Some(at));
        match role {
            _ if cell == Cell::Absent => {}
            Role::Unused => {}
            Role::Id => id = Id::new(survey::as_id(&cell).context("this is no id").with_context(place)?),
            Role::Field(target) => {
                // It would be empty text, and make one object of all such rows on all devices.
                if cell == Cell::NULL && plan.schema.identity() == Some(&*target.name) {
                    return Err(anyhow!("the identity is empty; give the row one").context(place()));
                }
                let value = match cell {
                    Cell::Typed(Value::Text(json)) if target.has_json_in_strings => {
                        convert_typed(json.into_owned(), &Kind::Any)
                    }
                    cell => target.field_type.read(cell, target.spelling),
                };
                let value = value.map_err(|cause| match &target.remedy {
                    Some(remedy) => anyhow!("{cause:#}; {remedy}"),
                    None => cause,
                });
                entries.push((target.name.clone(), value.with_context(place)?));
            }
            Role::Vector => {
                let vector = Vector::from_cell(&cell, plan.vector_decimal).with_context(place)?;
                entries.extend(vector_entry(vector).with_context(place)?);
            }
        }
    }
    if let Some(vector) = row.vector {
        entries.extend(vector_entry(vector).with_context(|| rows.vector_place())?);
    }
    Ok(Object::from_iter(entries).with_id(id))
}

/// A row may leave out a required key only if it turns out to update an object.
fn put_whole(
    objects: &mut CollectionMut<'_, Object>,
    object: &Object,
    plan: &Plan,
    required_keys: &RequiredKeys,
) -> Result<Id<Object>> {
    let Err(left_out) = required_keys.check(object) else { return put(objects, object, plan) };
    if plan.key.is_none() {
        return Err(left_out);
    }
    let before = objects.count()?;
    let id = put(objects, object, plan)?;
    if objects.count()? > before { Err(left_out) } else { Ok(id) }
}

fn put(objects: &mut CollectionMut<'_, Object>, object: &Object, plan: &Plan) -> Result<Id<Object>> {
    let id = object.id();
    let stored = match &plan.key {
        None => objects.insert(object),
        Some(Key::Id) => objects.put(object),
        Some(Key::Unique(key)) => key.put(objects, object)?,
    };
    stored.map_err(|failure| match failure.kind() {
        ErrorKind::AlreadyExists => anyhow!(
            "object {id} exists already; pass --key id to update objects by their ids, or --new-ids to add the rows"
        ),
        ErrorKind::Unique => {
            let message = failure.to_string();
            let cause = message.rsplit_once("; ").map_or(&*message, |(cause, _)| cause);
            let is_key = |fields: &[String]| cause.contains(&format!("({})", fields.join(", ")));
            match plan.schema.indexes().find(|index| is_key(index.fields())).filter(|_| plan.key.is_none()) {
                Some(index) => {
                    anyhow!("{cause}; pass --key {} to update that object", shell_word(&index.fields().join(",")))
                }
                None => anyhow!("{cause}; change or remove the row"),
            }
        }
        _ => failure.into(),
    })
}
