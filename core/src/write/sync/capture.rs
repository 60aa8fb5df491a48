//! Turns the difference between two states into edits, in the commit that makes it. That sees every way to change an
//! object, cascades and migration hooks included.

use xxhash_rust::xxh3::xxh3_128;

use super::groups;
use super::outbox::Outbox;
use crate::error::{Result, error};
use crate::log::Location;
use crate::model::row::Row;
use crate::model::wire::{Action, Edit, Merge, OpWriter, Places, encode_value, merge_of, split};
use crate::model::{EntitySchema, Schema, Value};
use crate::narrow::bounded;
use crate::state::{State, key_of_id, stored_id};
use crate::write::draft::Draft;

/// One object that is to be sent.
struct Changed {
    entity: usize,
    id: u64,
    old: Option<Location>,
    new: Option<Location>,
    global: u128,
    action: Action,
}

impl Draft {
    /// Adds what this transaction has done to synced objects to the outbox.
    pub(in crate::write) fn capture_edits(&mut self, has_new_schema: bool) -> Result<()> {
        if has_new_schema {
            let mut schema = Schema::clone(&self.state.schema);
            schema.provide_internal_entities();
            self.set_schema(schema)?;
        }
        let before = self.writer.state.clone();
        let mut changes = Vec::new();
        let mut is_joining = false;
        for (entity, _) in self.state.entities().filter(|(_, schema)| schema.is_synced()) {
            let was_synced = before.schema.entities.get(entity).is_some_and(EntitySchema::is_synced);
            is_joining |= !was_synced && before.tables.get(entity).is_some_and(|table| table.ids.count() > 0);
            self.state.changes(was_synced.then_some(&*before), entity, &mut |change| {
                let (old, new) = (change.old, change.new);
                changes.push(Changed { entity, id: change.id, old, new, global: 0, action: Action::Patch });
                Ok(())
            })?;
        }
        if changes.is_empty() {
            return Ok(());
        }
        self.writer.appender.flush()?;
        let state = self.state.clone();
        for of_entity in changes.chunk_by_mut(|a, b| a.entity == b.entity) {
            self.give_global_ids(&state, of_entity)?;
        }
        let mut sender = Sender::new(&state, &changes, Outbox::for_edits(&state)?);
        // A store that joins sends its objects apart, so that one clash does not have all of them rejected.
        if is_joining {
            sender.send_new_apart(self)?;
        }
        sender.is_migration = state.schema.version() > before.schema.version();
        // Removals go first: an identity that is removed and made again must end up there.
        for change in changes.iter().filter(|change| change.new.is_none()) {
            sender.send(self, change)?;
        }
        for change in changes.iter().filter(|change| change.new.is_some() && !(is_joining && change.old.is_none())) {
            sender.send(self, change)?;
        }
        sender.outbox.end_transaction(self)
    }

    /// Sends objects that a hub has lost, each given by its entity and local id, in that order.
    pub fn offer(&mut self, objects: &[(usize, u64)]) -> Result<()> {
        self.writer.appender.flush()?;
        let state = self.state.clone();
        let mut changes = Vec::new();
        for &(entity, id) in objects {
            let new = state.tables[entity].ids.get(id)?;
            if let Some((global, _)) = state.global_id(state.schema.ids_of(entity)?, id)?.zip(new) {
                changes.push(Changed { entity, id, old: None, new, global, action: Action::Create });
            }
        }
        Sender::new(&state, &changes, Outbox::for_offers(&state)?).send_new_apart(self)
    }

    /// A removed object keeps its global id until the hub agrees, so that it has its local one again if the hub does not.
    fn give_global_ids(&mut self, state: &State, changes: &mut [Changed]) -> Result<()> {
        let entity = changes[0].entity;
        let ids = state.schema.ids_of(entity)?;
        let identity = state.schema.entities[entity].identity_position();
        for change in changes {
            let known = if change.old.is_some() { state.global_id(ids, change.id)? } else { None };
            let Some(location) = change.new.filter(|_| known.is_none()) else {
                change.global = known.unwrap_or_default();
                change.action = if change.new.is_some() { Action::Patch } else { Action::Remove };
                continue;
            };
            let derived = match identity {
                Some(position) => {
                    state.visit_at(entity, change.id, location, |row| Ok(id_of_identity(row, position)))?
                }
                None => None,
            };
            change.old = None;
            change.global = derived.unwrap_or_else(|| self.writer.session.issue_id());
            change.action = if derived.is_some() { Action::Revive } else { Action::Create };
            if derived.is_some() {
                for earlier in self.ordered_editor(ids, 0).holders(&key_of_id(change.global))? {
                    self.erase((ids, earlier))?;
                }
            }
            self.put_entry(ids, change.id, &stored_id(change.global))?;
        }
        Ok(())
    }
}

fn id_of_identity(row: Row<'_>, position: usize) -> Option<u128> {
    let mut bytes = Vec::new();
    encode_value(&row.value(position), &mut bytes);
    (!row.lacks(position)).then(|| xxh3_128(&bytes))
}

struct Sender<'a> {
    state: &'a State,
    /// In the order of entity and id. `state` does not have the global ids of the new ones.
    changes: &'a [Changed],
    outbox: Outbox,
    is_migration: bool,
    old: Places,
    new: Places,
}

impl<'a> Sender<'a> {
    fn new(state: &'a State, changes: &'a [Changed], outbox: Outbox) -> Sender<'a> {
        Sender { state, changes, outbox, is_migration: false, old: Places::default(), new: Places::default() }
    }

    fn place_of(&self, entity: usize, id: u64) -> Option<usize> {
        self.changes.binary_search_by_key(&(entity, id), |change| (change.entity, change.id)).ok()
    }

    /// Sends the new objects in as many transactions as their references allow.
    fn send_new_apart(&mut self, draft: &mut Draft) -> Result<()> {
        let changes = self.changes;
        let mut targets = vec![Vec::new(); changes.len()];
        for (change, targets) in changes.iter().zip(&mut targets).filter(|(change, _)| change.old.is_none()) {
            for (position, field) in self.state.schema.entities[change.entity].live_fields() {
                let Some(target) = field.kind.target() else { continue };
                let target = self.state.schema.position(target)?;
                self.state.visit(change.entity, change.id, |row| {
                    targets.extend(row.value(position).references().filter_map(|id| self.place_of(target, id)));
                    Ok(())
                })?;
            }
        }
        for group in groups::in_order(&targets) {
            for change in group.into_iter().map(|at| &changes[at]).filter(|change| change.old.is_none()) {
                self.send(draft, change)?;
            }
            self.outbox.end_transaction(draft)?;
        }
        Ok(())
    }

    fn send(&mut self, draft: &mut Draft, change: &Changed) -> Result<()> {
        if self.is_migration && change.action == Action::Patch {
            self.send_op(draft, change, Action::Fill)?;
        }
        self.send_op(draft, change, change.action)
    }

    fn send_op(&mut self, draft: &mut Draft, change: &Changed, action: Action) -> Result<()> {
        let Changed { entity, id, .. } = *change;
        let state = self.state;
        self.outbox.make_room(draft)?;
        let start = self.outbox.ops.bytes().len();
        self.outbox.ops.begin(bounded(entity), change.global, action);
        let without_edits = self.outbox.ops.bytes().len();
        match (change.old, change.new) {
            (_, None) => {}
            (None, Some(new)) => state.visit_at(entity, id, new, |new| self.write_edits(action, None, new))?,
            (Some(old), Some(new)) => state.visit_at(entity, id, old, |old| {
                state.visit_at(entity, id, new, |new| self.write_edits(action, Some(old), new))
            })?,
        }
        if change.action == Action::Patch && self.outbox.ops.bytes().len() == without_edits {
            self.outbox.ops.truncate(start);
        } else {
            self.outbox.ops.end();
        }
        Ok(())
    }

    fn write_edits(&mut self, action: Action, old: Option<Row<'_>>, new: Row<'_>) -> Result<()> {
        for (position, field) in new.entity.live_fields().filter(|&(position, _)| !new.lacks(position)) {
            let fills = self.is_migration && old.is_some_and(|old| old.lacks(position));
            if fills != (action == Action::Fill) {
                continue;
            }
            split(self.global_value(new, position)?, &field.kind, &mut self.new);
            if let Some(old) = old {
                // An object that lacks a field reads as its default, and putting that back is no edit.
                split(self.global_value(old, position)?, &field.kind, &mut self.old);
                if self.old == self.new {
                    continue;
                }
                if Some(position) == new.entity.identity_position() && !old.lacks(position) {
                    return Err(error!(
                        InvalidValue,
                        "{}.{} is the identity of object {}, and cannot change; remove the object, and put one with a new id",
                        new.entity.name,
                        field.name,
                        new.id
                    ));
                }
            }
            let old = old.filter(|old| !old.lacks(position)).map(|_| &self.old);
            write_difference(&mut self.outbox.ops, bounded(position), merge_of(&field.kind), old, &self.new);
        }
        Ok(())
    }

    /// The value of a field, with global ids in the place of local ones.
    fn global_value<'r>(&self, row: Row<'r>, position: usize) -> Result<Value<'r>> {
        let value = row.value(position);
        let Some(target) = row.entity.fields[position].kind.target() else { return Ok(value) };
        let target = self.state.schema.position(target)?;
        let mut globals = Vec::new();
        for id in value.references().filter(|_| !row.lacks(position)) {
            let global = match self.place_of(target, id) {
                Some(at) => Some(self.changes[at].global),
                None => self.state.global_id(self.state.schema.ids_of(target)?, id)?,
            };
            let name = &self.state.schema.entities[target].name;
            let lost = || error!(Damaged, "{name} {id} has lost its global id; put it again, with any change");
            globals.push(Value::Bytes(global.ok_or_else(lost)?.to_le_bytes().to_vec().into()));
        }
        Ok(if value.list_len().is_some() { Value::List(globals) } else { globals.pop().unwrap_or_default() })
    }
}

fn write_difference(ops: &mut OpWriter, field: u32, merge: Merge, old: Option<&Places>, new: &Places) {
    if old.is_none_or(|old| old.whole != new.whole) {
        ops.edit(Edit { field, element: None, value: Some(&new.whole) });
    }
    for (element, value) in &new.elements {
        if old.is_none_or(|old| old.elements.get(element) != Some(value)) {
            ops.edit(Edit { field, element: Some(element), value: Some(value) });
        }
    }
    // A struct that has become null gets all its members again with its next value.
    let old_elements = old.filter(|_| merge != Merge::Struct).into_iter().flat_map(|old| old.elements.keys());
    for element in old_elements.filter(|element| !new.elements.contains_key(*element)) {
        ops.edit(Edit { field, element: Some(element), value: None });
    }
}
