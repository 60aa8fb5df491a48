//! Refuses an upgrade after which values would read as empty, because they stay behind in a field whose name the model
//! no longer has.

use crate::error::{Result, error};
use crate::model::evolve::same_shape;
use crate::model::names::position_of;
use crate::model::record::Stored;
use crate::model::row::field_value;
use crate::model::{EntitySchema, FieldSchema, Schema};
use crate::state::State;

/// A new field, and a stored one beside it that the model leaves out and that is probably the same.
struct Suspect {
    /// The positions of the fields that lead to their struct.
    path: Vec<usize>,
    new: Member,
    left_out: Member,
    advice: String,
}

struct Member {
    position: usize,
    field: FieldSchema,
}

impl Member {
    /// A hook that puts a whole object back stores the default of a field that it knows nothing of.
    fn is_empty_in(&self, cells: &[Stored]) -> bool {
        let cell = cells.get(self.position);
        matches!(cell, Some(Stored::Null)) || field_value(cell, &self.field) == field_value(None, &self.field)
    }
}

/// `state` has the model, and has been through its hooks. `before` is the schema that the store was found with.
pub(crate) fn check_nothing_is_stranded(state: &State, before: &Schema) -> Result<()> {
    let bindings = &state.bindings;
    for (declared, (_, placement)) in bindings.declared.iter().zip(&bindings.types) {
        match before.entities.get(placement.entity) {
            Some(old) => {
                check_fields(state, placement.entity, old, &state.schema.entities[placement.entity], declared)?
            }
            None => check_new_entity(state, before, placement.entity)?,
        }
    }
    Ok(())
}

/// Checks one collection of `state`, which was stored as `old` and becomes `now` by being `declared`.
pub(super) fn check_fields(
    state: &State,
    entity: usize,
    old: &EntitySchema,
    now: &EntitySchema,
    declared: &EntitySchema,
) -> Result<()> {
    let mut search = Search { path: Vec::new(), suspects: Vec::new() };
    search.compare(&old.fields, &now.fields, &declared.fields, &declared.name);
    for suspect in search.suspects {
        state.tables[entity].ids.for_each(&mut |id, location| {
            if state.visit_at(entity, id, location, |row| Ok(suspect.shows_in(row.cells, &suspect.path)))? {
                return Err(error!(Schema, "{}", suspect.advice));
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Refuses a collection in which a hook has dropped the field `missed`, which the store never had, while values stay in
/// a field that the model leaves out. That one may have had the name in a skipped release.
pub(super) fn check_missed_field(state: &State, entity: usize, missed: &str) -> Result<()> {
    let schema = &state.schema.entities[entity];
    let Some((_, placement)) = state.bindings.types.iter().find(|(_, placement)| placement.entity == entity) else {
        return Ok(());
    };
    for (position, field) in schema.live_fields().filter(|(at, _)| !placement.fields.contains(at)) {
        let left_out = Member { position, field: field.clone() };
        state.tables[entity].ids.for_each(&mut |id, location| {
            if state.visit_at(entity, id, location, |row| Ok(left_out.is_empty_in(row.cells)))? {
                return Ok(());
            }
            Err(error!(
                Schema,
                "a migration hook drops {}.{missed}, which the store never had, and the model leaves out `{name}`; if they \
                 are the same field, start the hook by declaring `{missed}` as renamed from `{name}`, and if not, declare \
                 or drop `{name}`",
                schema.name,
                name = field.name
            ))
        })?;
    }
    Ok(())
}

/// The same for a collection, `missed`, that a hook has found empty because the store never had it.
pub(super) fn check_missed_collection(state: &State, missed: &str) -> Result<()> {
    match state.entities().find(|&(at, _)| is_left_out(state, at)) {
        None => Ok(()),
        Some((_, left_out)) => Err(error!(
            Schema,
            "a migration hook uses the collection {missed}, which the store never had, and the model leaves out {name}; if \
             they are the same, start the hook by declaring {missed} as renamed from {name}, and if not, declare or drop {name}",
            name = left_out.name
        )),
    }
}

/// Whether a collection has objects, and is not in the model.
fn is_left_out(state: &State, entity: usize) -> bool {
    !state.schema.entities[entity].is_internal()
        && state.tables[entity].ids.count() > 0
        && state.bindings.types.iter().all(|(_, placement)| placement.entity != entity)
}

/// A collection that is renamed from a name that the store never had may have had another before that.
fn check_new_entity(state: &State, before: &Schema, entity: usize) -> Result<()> {
    let new = &state.schema.entities[entity];
    let was_stored = |name: &String| state.schema.entities.iter().any(|stored| stored.name == *name);
    if new.former_names.is_empty() || new.former_names.iter().any(was_stored) || state.tables[entity].ids.count() > 0 {
        return Ok(());
    }
    let is_alike =
        |old: &EntitySchema| 2 * old.fields().filter(|f| new.field(&f.name).is_some()).count() > old.fields().count();
    for (at, old) in state.entities().take_while(|(at, _)| *at < before.entities.len()) {
        if is_left_out(state, at) && is_alike(old) {
            let unknown = new.former_names.join(", ");
            return Err(error!(
                Schema,
                "{} is renamed from {unknown}, which the store never had, and the model leaves out {name}; if that is \
                 the same collection, add renamed_from = \"{name}\", and if not, declare or drop it",
                new.name,
                name = old.name
            ));
        }
    }
    Ok(())
}

struct Search {
    path: Vec<usize>,
    suspects: Vec<Suspect>,
}

impl Search {
    /// Compares the fields of one struct: as they were stored, as they are now, and as they are declared.
    fn compare(&mut self, old: &[FieldSchema], now: &[FieldSchema], declared: &[FieldSchema], owner: &str) {
        let places: Vec<Option<usize>> = declared.iter().map(|field| position_of(now, &field.name)).collect();
        let left_out: Vec<usize> =
            (0..old.len()).filter(|&at| !now[at].dropped && !places.contains(&Some(at))).collect();
        for (field, &place) in declared.iter().zip(&places) {
            let Some(at) = place else { continue };
            if let Some(old) = old.get(at) {
                let [old, now, declared] = [old, &now[at], field].map(|field| field.kind.innermost().members());
                self.path.push(at);
                self.compare(old, now, declared, &format!("{owner}.{}", field.name));
                self.path.pop();
                continue;
            }
            for &other in &left_out {
                if let Some(cause) = why_same(field, &now[other], now) {
                    let advice = format!(
                        "{owner}.{} {cause}, and would read as empty while the values stay in `{name}`; if they are the \
                         same field, add renamed_from = \"{name}\", and if not, declare `{name}` or drop it in a migration hook",
                        field.name,
                        name = now[other].name
                    );
                    let [new, left_out] = [at, other].map(|position| Member { position, field: now[position].clone() });
                    self.suspects.push(Suspect { path: self.path.clone(), new, left_out, advice });
                }
            }
        }
    }
}

/// Why a new field is probably one that the model leaves out.
fn why_same(new: &FieldSchema, left_out: &FieldSchema, stored: &[FieldSchema]) -> Option<String> {
    let is_positional = |field: &FieldSchema| field.name.bytes().all(|byte| byte.is_ascii_digit());
    if is_positional(new) != is_positional(left_out) {
        return Some("changes between a tuple's field and a named one".to_owned());
    }
    let was_stored = |name: &String| stored.iter().any(|field| field.name() == name);
    let new_kind = new.kind.required();
    let old_kind = left_out.kind.required();
    let is_alike = same_shape(new_kind, old_kind) || (new_kind.is_number() && old_kind.is_number());
    let skips_a_name = !new.former_names.is_empty() && !new.former_names.iter().any(was_stored);
    (skips_a_name && is_alike)
        .then(|| format!("is renamed from `{}`, which the store never had", new.former_names.join("`, `")))
}

impl Suspect {
    /// Whether the struct at `path` inside `cells` has a value in the field that is left out, and none in the new one.
    fn shows_in(&self, cells: &[Stored], path: &[usize]) -> bool {
        match path.split_first() {
            Some((&at, rest)) => cells.get(at).is_some_and(|cell| self.shows_inside(cell, rest)),
            None => self.new.is_empty_in(cells) && !self.left_out.is_empty_in(cells),
        }
    }

    fn shows_inside(&self, cell: &Stored, path: &[usize]) -> bool {
        match cell {
            Stored::Struct(cells) => self.shows_in(cells, path),
            Stored::List(cells) | Stored::Map(cells) => cells.iter().any(|cell| self.shows_inside(cell, path)),
            _ => false,
        }
    }
}
