//! Applies one transaction of a device, whole or not at all.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use nearbox::__sync::{Action, Edit, Op};
use nearbox_sync::protocol::Rule;

use super::checks::{check_edit, claims, clear_references, references};
use super::keys::{self, ObjectId};
use super::mapping::Mapping;
use super::object::{Author, Change, Life, Object};
use super::records::to_bytes;
use super::schema::{Entity, Schema};
use super::workspace::Workspace;

/// Why a transaction is not applied.
pub(super) enum Failure {
    Rejected(String),
    /// It is rejected for a reference to an object that the hub may have lost. A device that knows of such a loss sends its
    /// objects again, so those of this transaction must not be marked as rejected.
    Dangling(String),
    Storage(anyhow::Error),
}

impl From<anyhow::Error> for Failure {
    fn from(failure: anyhow::Error) -> Failure {
        Failure::Storage(failure)
    }
}

/// What does not change within a request.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub schema: &'a Schema,
    pub mapping: &'a Mapping,
    pub change: Change,
    pub most_object_bytes: usize,
    /// The stamp before which removals are forgotten.
    pub oldest_stamp: u64,
}

impl<'a> Context<'a> {
    fn entity(&self, (entity, _): ObjectId) -> &'a Entity {
        &self.schema.entities[entity as usize]
    }

    /// `None` for a collection that the device has dropped since.
    pub fn id_of(&self, op: &Op<'_>) -> Option<ObjectId> {
        self.mapping.incoming(op.entity).map(|(entity, _)| (entity, op.id))
    }

    /// The op's edits with the space's numbers for its fields.
    fn edits_of<'o>(&self, op: &'o Op<'o>) -> impl Iterator<Item = Edit<'o>> + use<'a, 'o> {
        let numbers = self.mapping.incoming(op.entity).map(|(_, fields)| &fields.field_numbers);
        op.edits.iter().filter_map(move |edit| Some(Edit { field: *numbers?.get(&edit.field)?, ..*edit }))
    }
}

/// An object, and what the space's other entries say of it as it was.
struct Touched {
    object: Object,
    place: Option<u64>,
    was_live: bool,
    targets: BTreeSet<ObjectId>,
    claims: Vec<Vec<u8>>,
}

/// The objects that a transaction changes. The workspace gets them only at its end.
pub(super) struct Transaction<'a, 'w, 'r> {
    context: Context<'a>,
    workspace: &'w mut Workspace<'r>,
    touched: BTreeMap<ObjectId, Touched>,
}

fn targets_of(object: &Object, entity: &Entity) -> BTreeSet<ObjectId> {
    references(object, entity).into_iter().map(|(_, target)| target).collect()
}

impl<'a, 'w, 'r> Transaction<'a, 'w, 'r> {
    pub fn new(context: Context<'a>, workspace: &'w mut Workspace<'r>) -> Self {
        Transaction { context, workspace, touched: BTreeMap::new() }
    }

    fn touch(&mut self, id: ObjectId) -> Result<&mut Touched> {
        use std::collections::btree_map::Entry;
        let entity = self.context.entity(id);
        Ok(match self.touched.entry(id) {
            Entry::Occupied(touched) => touched.into_mut(),
            Entry::Vacant(room) => {
                let (place, object) = self.workspace.object(id)?.unzip();
                let mut object = object.unwrap_or_else(|| Object::unknown(id));
                object.forget_elements_removed_before(self.context.oldest_stamp);
                let claims = claims(&object, entity).into_keys().collect();
                room.insert(Touched {
                    place,
                    was_live: object.is_live(),
                    targets: targets_of(&object, entity),
                    claims,
                    object,
                })
            }
        })
    }

    fn fetch(&mut self, ops: &[Op<'_>]) -> Result<()> {
        let context = self.context;
        self.workspace.fetch_objects(ops.iter().filter_map(|op| context.id_of(op)))
    }

    pub fn apply(&mut self, ops: &[Op<'_>], stamp: u64) -> Result<(), Failure> {
        self.fetch(ops)?;
        let context = self.context;
        let mut edits = Vec::new();
        for op in ops {
            let Some(id) = context.id_of(op) else { continue };
            let entity = context.entity(id);
            edits.clear();
            for edit in context.edits_of(op) {
                let field = &entity.fields[edit.field as usize];
                check_edit(&edit, field).map_err(|fault| {
                    Failure::Rejected(format!("a value of {}.{} {fault}", entity.name(), field.name()))
                })?;
                edits.push((edit, field.has_elements()));
            }
            let is_first = !self.touched.contains_key(&id);
            let touched = self.touch(id)?;
            touched.object.merge(
                op.action,
                &edits,
                Author { stamp, change: context.change },
                is_first && touched.place.is_none(),
            );
        }
        Ok(())
    }

    /// For a transaction that is rejected, or has been decided before: its device is to get the objects as they are.
    pub fn resend(&mut self, ops: &[Op<'_>], is_rejected: bool) -> Result<()> {
        self.fetch(ops)?;
        let context = self.context;
        for op in ops {
            let Some(id) = context.id_of(op) else { continue };
            let object = &mut self.touch(id)?.object;
            if is_rejected && object.life == Life::Unknown && matches!(op.action, Action::Create | Action::Revive) {
                object.life = Life::Rejected;
                object.fields.clear();
            }
            object.resend(op.action, context.edits_of(op).map(|edit| edit.field), context.change);
        }
        Ok(())
    }

    fn life_of(&mut self, id: ObjectId) -> Result<Life> {
        match self.touched.get(&id) {
            Some(touched) => Ok(touched.object.life),
            None => Ok(self.workspace.object(id)?.map_or(Life::Unknown, |(_, object)| object.life)),
        }
    }

    /// Applies the rules of references to removed objects, whether this transaction has removed them or refers to them.
    pub fn settle_references(&mut self) -> Result<(), Failure> {
        let context = self.context;
        // The references that this transaction adds, which the workspace does not have yet.
        let mut new_referrers: BTreeMap<ObjectId, Vec<ObjectId>> = BTreeMap::new();
        for (&id, touched) in &self.touched {
            for &target in targets_of(&touched.object, context.entity(id)).difference(&touched.targets) {
                new_referrers.entry(target).or_default().push(id);
            }
        }
        self.workspace.fetch_objects(new_referrers.keys().copied())?;
        let mut gone: BTreeSet<ObjectId> = self
            .touched
            .iter()
            .filter(|(_, touched)| touched.was_live && !touched.object.is_live())
            .map(|(&id, _)| id)
            .collect();
        let mut refused = None;
        for (&target, sources) in &new_referrers {
            let reason = || {
                let (source, target) = (context.entity(sources[0]).name(), context.entity(target).name());
                format!("a {source} refers to a {target} that the hub does not have")
            };
            match self.life_of(target)? {
                Life::Live => {}
                Life::Removed => _ = gone.insert(target),
                Life::Unknown => return Err(Failure::Dangling(reason())),
                Life::Rejected => refused = Some(Failure::Rejected(reason())),
            }
        }
        refused.map_or(Ok(()), Err)?;
        let mut unvisited = Vec::from_iter(gone.iter().copied());
        let mut affected = BTreeSet::new();
        while !unvisited.is_empty() {
            let mut sources = BTreeSet::new();
            for target in unvisited.drain(..) {
                sources.extend(self.stored_referrers(target)?);
                sources.extend(new_referrers.remove(&target).unwrap_or_default());
            }
            self.workspace.fetch_objects(sources.iter().copied())?;
            for source in sources {
                let object = &mut self.touch(source)?.object;
                if broken_references(object, context.entity(source), &gone).any(|(_, rule)| rule == Rule::Cascade) {
                    object.remove();
                    gone.insert(source);
                    unvisited.push(source);
                }
                affected.insert(source);
            }
        }
        affected.into_iter().try_for_each(|source| self.clear_or_refuse(source, &gone))
    }

    fn stored_referrers(&mut self, target: ObjectId) -> Result<Vec<ObjectId>> {
        let mut fields = self.context.schema.entities.iter().flat_map(|entity| &entity.fields);
        if !fields.any(|field| field.shape.reference.is_some_and(|reference| reference.target == target.0)) {
            return Ok(Vec::new());
        }
        Ok(self
            .workspace
            .keys_with(&keys::referrers_of(target))?
            .iter()
            .filter_map(|key| keys::object_in(key))
            .collect())
    }

    fn clear_or_refuse(&mut self, source: ObjectId, gone: &BTreeSet<ObjectId>) -> Result<(), Failure> {
        let context = self.context;
        let entity = context.entity(source);
        let object = &mut self.touch(source)?.object;
        let broken: BTreeMap<u32, Rule> = broken_references(object, entity, gone).collect();
        for (number, rule) in broken {
            let described = &entity.fields[number as usize];
            let Some((field, reference)) = object.fields.get_mut(&number).zip(described.shape.reference) else {
                continue;
            };
            if rule == Rule::Refuse {
                let target = context.schema.entities[reference.target as usize].name();
                let (name, field) = (entity.name(), described.name());
                return Err(Failure::Rejected(format!(
                    "{name}.{field} would refer to a removed {target}: one device has removed it, and another has referred to it"
                )));
            }
            clear_references(field, described.shape.is_optional, |id| gone.contains(&(reference.target, id)));
            field.change = context.change.by_hub();
        }
        Ok(())
    }

    /// Checks the unique keys and the sizes, and hands the objects to the workspace.
    pub fn commit(mut self, checks_size: bool) -> Result<(), Failure> {
        let context = self.context;
        let mut claimed: BTreeMap<Vec<u8>, (ObjectId, usize)> = BTreeMap::new();
        let clash = |(id, constraint): (ObjectId, usize)| {
            let entity = context.entity(id);
            let key = entity.describe(&entity.unique[constraint]);
            Failure::Rejected(format!("{key} is unique, and the hub has an object with the same value"))
        };
        for (&id, touched) in &self.touched {
            for (key, constraint) in claims(&touched.object, context.entity(id)) {
                claimed.insert(key, (id, constraint)).map_or(Ok(()), |other| Err(clash(other)))?;
            }
        }
        self.workspace.fetch(claimed.keys().cloned())?;
        for (key, &claim) in &claimed {
            // A holder that this transaction touches, and that still wanted the key, has been found above.
            if self
                .workspace
                .fetched(key)
                .and_then(keys::object_in)
                .is_some_and(|holder| !self.touched.contains_key(&holder))
            {
                return Err(clash(claim));
            }
        }
        let mut finished = Vec::with_capacity(self.touched.len());
        for (id, mut touched) in std::mem::take(&mut self.touched) {
            let mut bytes = to_bytes(&touched.object);
            if bytes.len() > context.most_object_bytes {
                touched.object.forget_elements_removed_before(u64::MAX);
                bytes = to_bytes(&touched.object);
            }
            if checks_size && bytes.len() > context.most_object_bytes {
                let (name, most) = (context.entity(id).name(), context.most_object_bytes);
                return Err(Failure::Rejected(format!(
                    "a {name} would take more than the hub's limit of {most} bytes"
                )));
            }
            let targets = targets_of(&touched.object, context.entity(id));
            touched.object.fields.clear();
            finished.push((id, touched, targets, bytes));
        }
        let workspace = self.workspace;
        for (id, touched, targets, bytes) in finished {
            touched.targets.difference(&targets).for_each(|&target| workspace.set(keys::referrer(target, id), None));
            targets
                .difference(&touched.targets)
                .for_each(|&target| workspace.set(keys::referrer(target, id), Some(Vec::new())));
            touched
                .claims
                .into_iter()
                .filter(|key| !claimed.contains_key(key))
                .for_each(|key| workspace.set(key, None));
            workspace.header.objects =
                workspace.header.objects + u64::from(touched.object.is_live()) - u64::from(touched.was_live);
            workspace.put_object(id, touched.place, bytes);
        }
        for (key, (id, _)) in claimed {
            if workspace.fetched(&key).and_then(keys::object_in) != Some(id) {
                workspace.set(key, Some(keys::bytes_of(id)));
            }
        }
        Ok(())
    }
}

/// The fields of an object that refer to one of `gone`, each with its rule.
fn broken_references(object: &Object, entity: &Entity, gone: &BTreeSet<ObjectId>) -> impl Iterator<Item = (u32, Rule)> {
    let broken = references(object, entity).into_iter().filter(|(_, target)| gone.contains(target));
    broken.filter_map(|(number, _)| Some((number, entity.fields[number as usize].shape.reference?.on_remove)))
}
