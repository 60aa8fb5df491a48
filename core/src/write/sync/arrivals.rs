//! Takes on the objects of a hub's version. They come in any order, so the constraints are checked at the end.

use std::collections::HashSet;

use crate::error::{Error, Result, error};
use crate::index::{Change, Version};
use crate::log::frame;
use crate::model::conform::conform;
use crate::model::misfit::Misfit;
use crate::model::row::Row;
use crate::model::wire::{Action, Edit, Op, assemble, encode_value};
use crate::model::{EntitySchema, FieldSchema, Kind, OnRemove, Value, key};
use crate::state::{State, key_of_id, stored_id};
use crate::write::draft::Draft;
use crate::write::put::PutMode;

/// The objects that have changed so far, each as its entity and its local id.
#[derive(Default)]
pub(crate) struct Arrivals {
    pub put: Vec<(usize, u64)>,
    pub removed: Vec<(usize, u64)>,
}

/// For each field: `None` if an op does not mention it, and `Some(None)` if the object lacks it.
type Mentioned<'a> = Vec<Option<Option<Value<'a>>>>;

fn misfit_error(schema: &EntitySchema, position: usize, misfit: Misfit) -> Error {
    error!(InvalidValue, "{}.{}{misfit}", schema.name, schema.fields[position].name)
}

/// The values of an op's fields. `local_id` translates each reference, given the name of its target.
fn values_of<'a>(
    schema: &'a EntitySchema,
    op: &Op<'a>,
    local_id: &mut dyn FnMut(&str, u128) -> Result<Option<u64>>,
) -> Result<Mentioned<'a>> {
    let mut values = vec![None; schema.fields.len()];
    let mut edits: Vec<Edit<'a>> = op.edits.clone();
    edits.sort_by_key(|edit| edit.field);
    for edits in edits.chunk_by(|a, b| a.field == b.field) {
        let position = edits[0].field as usize;
        let Some(field) = schema.fields.get(position).filter(|field| !field.dropped) else { continue };
        let mut value = assemble(edits, &field.kind).map_err(|misfit| misfit_error(schema, position, misfit))?;
        if let Some((value, target)) = value.as_mut().zip(field.kind.target()) {
            let references = if let Value::List(items) = value { items } else { std::slice::from_mut(value) };
            for reference in references {
                if let Value::Bytes(bytes) = reference
                    && let Ok(global) = bytes[..].try_into()
                {
                    *reference = local_id(target, u128::from_le_bytes(global))?.into();
                }
            }
        }
        values[position] = Some(value);
    }
    Ok(values)
}

/// What an op of this device has written, by position. A reference to an object that is gone reads as null.
pub(crate) fn object_of<'a>(state: &'a State, op: &Op<'a>) -> Result<Vec<(usize, Value<'a>)>> {
    let schema = state.schema.live(op.entity as usize)?;
    let values = values_of(schema, op, &mut |target, global| state.local_id(state.schema.position(target)?, global))?;
    let mut written: Vec<_> = values.into_iter().enumerate().filter_map(|(at, value)| Some((at, value??))).collect();
    for (position, value) in &mut written {
        if let (Value::Map(entries), Kind::Struct(members)) = (value, schema.fields[*position].kind.required()) {
            // The other members have only been given their defaults.
            let is_sent = |member: &&FieldSchema| {
                let first_name = member.former_names.first().map_or(member.name(), String::as_str).as_bytes();
                op.edits.iter().any(|edit| edit.field as usize == *position && edit.element == Some(first_name))
            };
            entries.retain(|(name, _)| members.iter().filter(is_sent).any(|member| member.name() == name));
        }
    }
    Ok(written)
}

/// Unlike `==`, this holds for NaN.
fn is_same(a: &Value<'_>, b: &Value<'_>) -> bool {
    let [mut first, mut second] = [Vec::new(), Vec::new()];
    encode_value(a, &mut first);
    encode_value(b, &mut second);
    first == second
}

impl Draft {
    fn find_local_id(&mut self, entity: usize, global: u128) -> Result<Option<u64>> {
        let ids = self.state.schema.ids_of(entity)?;
        Ok(self.ordered_editor(ids, 0).holders(&key_of_id(global))?.pop())
    }

    fn issue_local_id(&mut self, entity: usize, global: u128) -> Result<u64> {
        let Some(id) = self.state.tables[entity].last_id.checked_add(1) else {
            let name = &self.state.schema.entities[entity].name;
            return Err(error!(Limit, "{name} has held the highest possible id, so no object can arrive in it"));
        };
        self.state.table_mut(entity).last_id = id;
        self.put_entry(self.state.schema.ids_of(entity)?, id, &stored_id(global))
    }

    /// For a target that has yet to arrive. It may never, so the log gets an entry that shows the id as used.
    fn hold_local_id(&mut self, entity: usize, global: u128) -> Result<u64> {
        let id = self.issue_local_id(entity, global)?;
        self.writer.appender.append(&mut self.state.segments, frame::Action::Remove, entity, id, &[]).map(|_| id)
    }
}

impl Arrivals {
    /// Applies an op. A patch of an object that is not here does nothing.
    pub fn apply(&mut self, draft: &mut Draft, op: &Op<'_>) -> Result<()> {
        let whole_schema = draft.state.schema.clone();
        let entity = op.entity as usize;
        let Some(schema) = whole_schema.entities.get(entity).filter(|schema| schema.is_synced()) else { return Ok(()) };
        let known = draft.find_local_id(entity, op.id)?;
        let location = known.map_or(Ok(None), |id| draft.state.tables[entity].ids.get(id))?;
        let id = match (op.action, known) {
            (Action::Remove | Action::Unknown, known) => {
                let Some(id) = known else { return Ok(()) };
                self.removed.extend(draft.erase((entity, id))?.then_some((entity, id)));
                return draft.erase((whole_schema.ids_of(entity)?, id)).map(drop);
            }
            (Action::Fill, _) => return Ok(()),
            (Action::Patch, _) if location.is_none() => return Ok(()),
            (_, Some(id)) => id,
            (_, None) => draft.issue_local_id(entity, op.id)?,
        };
        let mut mentioned = values_of(schema, op, &mut |target, global| {
            let target = whole_schema.position(target)?;
            draft.find_local_id(target, global)?.map_or_else(|| draft.hold_local_id(target, global), Ok).map(Some)
        })?;
        if op.action != Action::Patch {
            mentioned.iter_mut().for_each(|value| _ = value.get_or_insert(None));
        }
        let segments = location.map(|location| draft.segments_with(location)).transpose()?;
        let mut values = match segments.as_ref().zip(location) {
            None => mentioned.into_iter().map(Option::flatten).collect(),
            Some((segments, location)) => {
                let old = Row { id, cells: segments.record(location, entity, id)?, entity: schema };
                match Update::of(old, mentioned)? {
                    Update::Nothing => return Ok(()),
                    Update::Fields(values) => values,
                    Update::Afresh(values) => draft.erase((entity, id)).map(|_| values)?,
                }
            }
        };
        draft.put((entity, schema), id, PutMode::Put, &mut values)?;
        self.put.push((entity, id));
        Ok(())
    }

    /// Fails with `Unique` or `Relation` if the objects clash with those of edits that are still pending.
    pub fn check(&self, draft: &mut Draft) -> Result<()> {
        let schema = draft.state.schema.clone();
        for &(entity, id) in &self.put {
            if schema.entities[entity].indexes().any(|index| index.unique) {
                check_unique(draft, (entity, &schema.entities[entity]), id)?;
            }
        }
        let referrers: Vec<_> = (0..schema.entities.len()).map(|target| schema.referrers(target)).collect();
        let removed: HashSet<(usize, u64)> = self.removed.iter().copied().collect();
        for &(target, id) in &self.removed {
            for &(entity, position) in &referrers[target] {
                let Some(at) = schema.entities[entity].index_over(position) else { continue };
                for owner in draft.ordered_editor(entity, at).holders(&key::of(&id.into(), &Kind::U64))? {
                    // The hub applies the rules of synced entities, and sends the outcome.
                    if schema.entities[entity].is_synced() {
                        let (name, target) = (&schema.entities[entity].name, &schema.entities[target].name);
                        return Err(error!(
                            Relation,
                            "{name} {owner} refers to {target} {id}, which the hub has removed"
                        ));
                    }
                    if schema.entities[entity].fields[position].on_remove() == Some(OnRemove::Cascade) {
                        draft.remove(entity, &[owner])?;
                    } else {
                        draft.clear_references((entity, owner), position, &removed)?;
                    }
                }
            }
        }
        draft.check_forward_references()
    }
}

fn check_unique(draft: &mut Draft, (entity, schema): (usize, &EntitySchema), id: u64) -> Result<()> {
    let Some(location) = draft.state.tables[entity].ids.get(id)? else { return Ok(()) };
    let segments = draft.segments_with(location)?;
    let new = Version::stored(Row { id, cells: segments.record(location, entity, id)?, entity: schema });
    // Staged as if it were new, and never applied.
    draft.editors(entity).iter_mut().for_each(|editor| editor.stage(&Change { schema, old: None, new: Some(new) }));
    draft.check_unique(entity, schema, &new, Some(id))
}

/// What it takes to bring a stored object up to an op.
enum Update<'a> {
    Nothing,
    Fields(Vec<Option<Value<'a>>>),
    /// A put cannot make an object lack a field, so it is stored again with these.
    Afresh(Vec<Option<Value<'a>>>),
}

impl<'a> Update<'a> {
    fn of(old: Row<'a>, mut mentioned: Mentioned<'a>) -> Result<Update<'a>> {
        let mut loses_field = false;
        for (position, field) in old.entity.live_fields() {
            match &mut mentioned[position] {
                None => {}
                Some(None) => loses_field |= !old.lacks(position),
                Some(Some(value)) => {
                    conform(value, &field.kind).map_err(|misfit| misfit_error(old.entity, position, misfit))?;
                    if !old.lacks(position) && is_same(value, &old.value(position)) {
                        mentioned[position] = None;
                    }
                }
            }
        }
        if loses_field {
            for (position, _) in old.entity.live_fields().filter(|&(position, _)| !old.lacks(position)) {
                mentioned[position].get_or_insert_with(|| Some(old.value(position)));
            }
        }
        let values: Vec<_> = mentioned.into_iter().map(Option::flatten).collect();
        Ok(match values.iter().any(Option::is_some) {
            _ if loses_field => Update::Afresh(values),
            true => Update::Fields(values),
            false => Update::Nothing,
        })
    }
}
