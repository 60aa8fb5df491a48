//! Removing objects, and what that means for the objects that refer to them.

use std::collections::HashSet;

use super::{Draft, PutMode};
use crate::error::{Result, error};
use crate::index::Change;
use crate::index::ids::IdTable;
use crate::log::frame::Action;
use crate::model::row::Row;
use crate::model::{FieldSchema, Kind, OnRemove, Value, key};

/// An object: its entity and its id.
type Object = (usize, u64);

impl Draft {
    /// Removes those of the objects that exist and returns how many did. A refused removal changes nothing.
    pub fn remove(&mut self, entity: usize, ids: &[u64]) -> Result<u64> {
        self.state.schema.live(entity)?;
        if self.state.schema.referrers(entity).is_empty() && !self.is_owner(entity) {
            return ids.iter().try_fold(0, |count, &id| Ok(count + u64::from(self.erase((entity, id))?)));
        }
        let mut doomed = Vec::new();
        let mut seen = HashSet::new();
        for &id in ids {
            if self.state.tables[entity].ids.get(id)?.is_some() && seen.insert((entity, id)) {
                doomed.push((entity, id));
            }
        }
        let count = doomed.len() as u64;
        let orphans = self.trace_references(&mut doomed, &mut seen)?;
        doomed.into_iter().try_for_each(|object| self.erase(object).map(drop))?;
        orphans.into_iter().try_for_each(|(object, position)| self.clear_references(object, position, &seen))?;
        Ok(count)
    }

    /// Adds the objects that cascade or lose their last owner to `doomed`, and returns the surviving objects and fields to be cleared.
    fn trace_references(
        &mut self,
        doomed: &mut Vec<Object>,
        seen: &mut HashSet<Object>,
    ) -> Result<Vec<(Object, usize)>> {
        let schema = self.state.schema.clone();
        let referrers: Vec<_> = (0..schema.entities.len()).map(|target| schema.referrers(target)).collect();
        let mut references = Vec::new();
        let mut next = 0;
        while let Some(&(target, id)) = doomed.get(next) {
            next += 1;
            for child in self.children((target, id))? {
                if !seen.contains(&child) && !self.has_other_owner(child, &referrers[child.0], seen)? {
                    seen.insert(child);
                    doomed.push(child);
                }
            }
            for &(entity, position) in &referrers[target] {
                let Some(at) = schema.entities[entity].index_over(position) else { continue };
                let key = key::of(&id.into(), &Kind::U64);
                for owner in self.ordered_editor(entity, at).holders(&key)? {
                    self.check_settled_rule(entity, position)?;
                    match schema.entities[entity].fields[position].on_remove() {
                        Some(OnRemove::Cascade) => {
                            doomed.extend(seen.insert((entity, owner)).then_some((entity, owner)))
                        }
                        _ => references.push(((entity, owner), position, (target, id))),
                    }
                }
            }
        }
        let mut orphans = Vec::new();
        let mut listed = HashSet::new();
        for ((entity, owner), position, (target, id)) in
            references.into_iter().filter(|(owner, ..)| !seen.contains(owner))
        {
            let field = &schema.entities[entity].fields[position];
            if field.on_remove() == Some(OnRemove::Refuse) {
                let target = &schema.entities[target].name;
                let entity = &schema.entities[entity].name;
                let field = &field.name;
                return Err(error!(
                    Relation,
                    "{target} {id} cannot be removed while {entity} {owner} refers to it through `{field}`; remove or change that object first"
                ));
            }
            // An object is rewritten once for each field, however many targets it loses.
            if listed.insert((entity, owner, position)) {
                orphans.push(((entity, owner), position));
            }
        }
        Ok(orphans)
    }

    /// Whether an entity has a reference that owns its targets, or had one before this transaction.
    fn is_owner(&self, entity: usize) -> bool {
        let committed = self.writer.state.schema.entities.get(entity);
        committed
            .into_iter()
            .chain([&self.state.schema.entities[entity]])
            .flat_map(|entity| entity.fields())
            .any(|field| field.owns)
    }

    /// The objects that one owns.
    fn children(&mut self, (entity, id): Object) -> Result<Vec<Object>> {
        let mut children = Vec::new();
        if !self.is_owner(entity) {
            return Ok(children);
        }
        self.state_with(entity, id)?;
        let Some(row) = self.state.row(entity, id)? else { return Ok(children) };
        for (position, field) in row.entity.live_fields() {
            let Some(target) = field.kind.target() else { continue };
            let target = self.state.schema.position(target)?;
            for child in row.value(position).references() {
                self.check_settled_owner(entity, position)?;
                if field.owns && self.state.tables[target].ids.get(child)?.is_some() {
                    children.push((target, child));
                }
            }
        }
        Ok(children)
    }

    /// Whether an object that is not `doomed` owns `child` through one of the fields that refer to its entity.
    fn has_other_owner(&mut self, child: Object, fields: &[(usize, usize)], doomed: &HashSet<Object>) -> Result<bool> {
        let key = key::of(&child.1.into(), &Kind::U64);
        for &(entity, position) in fields {
            let schema = &self.state.schema.entities[entity];
            let Some(at) = schema.index_over(position).filter(|_| schema.fields[position].owns) else { continue };
            let owners = self.ordered_editor(entity, at).holders(&key)?;
            if owners.into_iter().any(|owner| (entity, owner) != child && !doomed.contains(&(entity, owner))) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Like [`Draft::check_settled_rule`], for a change of whether a field owns its targets.
    fn check_settled_owner(&self, entity: usize, position: usize) -> Result<()> {
        let schema = &self.state.schema.entities[entity];
        let field = &schema.fields[position];
        let stored = self.writer.state.schema.entities.get(entity).and_then(|stored| stored.fields.get(position));
        if self.migrating && stored.is_some_and(|stored| stored.owns != field.owns) {
            return Err(error!(
                Schema,
                "a migration hook removes an object in an upgrade that changes whether {}.{} owns its targets; let the hook \
                 first clear that field",
                schema.name,
                field.name
            ));
        }
        Ok(())
    }

    /// A migration hook may be older than a change of `on_remove`, or as old, and would mean another outcome in each case.
    fn check_settled_rule(&self, entity: usize, position: usize) -> Result<()> {
        let schema = &self.state.schema.entities[entity];
        let field = &schema.fields[position];
        let stored = self.writer.state.schema.entities.get(entity).and_then(|stored| stored.fields.get(position));
        let cascades = |field: &FieldSchema| field.on_remove() == Some(OnRemove::Cascade);
        if self.migrating && stored.is_some_and(|stored| cascades(stored) != cascades(field)) {
            return Err(error!(
                Schema,
                "a migration hook removes an object that {}.{} refers to, in an upgrade that changes its on_remove; let the \
                 hook first clear or remove the referring objects",
                schema.name,
                field.name
            ));
        }
        Ok(())
    }

    pub(super) fn clear_references(
        &mut self,
        (entity, id): Object,
        position: usize,
        removed: &HashSet<Object>,
    ) -> Result<()> {
        let state = self.state_with(entity, id)?;
        let Some(row) = state.row(entity, id)? else { return Ok(()) };
        let kind = &row.entity.fields[position].kind;
        let target = state.schema.position(kind.target().unwrap_or_default())?;
        let mut values = vec![None; row.entity.fields.len()];
        values[position] = Some(match kind.element() {
            Some(_) => Value::List(
                row.value(position)
                    .references()
                    .filter(|&id| !removed.contains(&(target, id)))
                    .map(Value::from)
                    .collect(),
            ),
            None => Value::Null,
        });
        let schema = self.state.schema.clone();
        self.store((entity, &schema.entities[entity]), id, PutMode::Update, &mut values).map(drop)
    }

    /// Removes one object with no regard for references.
    pub(super) fn erase(&mut self, (entity, id): Object) -> Result<bool> {
        let Some(location) = self.state.tables[entity].ids.get(id)? else { return Ok(false) };
        if !self.state.tables[entity].indexes.is_empty() {
            let segments = self.segments_with(location)?;
            let whole_schema = self.state.schema.clone();
            let schema = &whole_schema.entities[entity];
            let row = Row { id, cells: segments.record(location, entity, id)?, entity: schema };
            for editor in self.editors(entity) {
                editor.stage(&Change { schema, old: Some(row), new: None });
                editor.apply(id)?;
            }
        }
        self.writer.appender.append(&mut self.state.segments, Action::Remove, entity, id, &[])?;
        self.state.table_mut(entity).ids.remove(id)?;
        Ok(true)
    }

    pub fn remove_all(&mut self, entity: usize) -> Result<u64> {
        self.state.schema.live(entity)?;
        let table = &self.state.tables[entity];
        let tables = &self.state.tables;
        let count = table.ids.count();
        let referrers = self.state.schema.referrers(entity);
        if self.is_owner(entity) || referrers.iter().any(|&(other, _)| other != entity && tables[other].ids.count() > 0)
        {
            let mut ids = Vec::new();
            table.ids.for_each(&mut |id, _| {
                ids.push(id);
                Ok(())
            })?;
            return self.remove(entity, &ids);
        }
        if count > 0 {
            self.writer.appender.append(&mut self.state.segments, Action::Clear, entity, 0, &[])?;
            self.state.table_mut(entity).ids = IdTable::default();
            self.editors(entity).iter_mut().try_for_each(|editor| editor.clear())?;
        }
        Ok(count)
    }
}
