//! Matches declared entities and fields with stored ones, by name, and widens their types.

use crate::model::names::{Named, position_of, position_of_current};
use crate::model::{FieldSchema, Kind, free_form};

/// Finds or makes the stored item for each declared one.
pub(super) fn place<T: Named>(
    stored: &mut Vec<T>,
    declared: &[T],
    fresh: impl Fn(&T) -> T,
) -> Result<Vec<usize>, String> {
    let current = |stored: &[T], name: &str| position_of_current(stored, name);
    let source = |stored: &[T], item: &T| item.former_names().iter().find_map(|former| current(stored, former));
    // One rename can free the name that another wants. Each item is renamed at most once.
    let mut renamed = vec![false; stored.len()];
    // If the renamed item has since been dropped, whatever has its old name now is another item.
    let is_due = |stored: &[T], item: &T, from: &str| {
        let is_done = |old: &T| !old.is_dropped() || old.former_names().iter().any(|former| former == from);
        !stored.iter().any(|old| old.name() == item.name() && is_done(old))
    };
    while let Some((item, at)) = declared.iter().find_map(|item| {
        Some((item, source(stored, item).filter(|&at| !renamed[at] && is_due(stored, item, stored[at].name()))?))
    }) {
        stored[at].rename(item.name());
        renamed[at] = true;
    }
    let mut places: Vec<Option<usize>> = declared.iter().map(|item| current(stored, item.name())).collect();
    for (index, item) in declared.iter().enumerate() {
        if let (Some(at), Some(other)) = (places[index], source(stored, item))
            && at != other
            && !stored[at].former_names().iter().any(|former| former == stored[other].name())
        {
            return Err(format!(
                "`{}` cannot be renamed from `{}`, because the store has both; take out renamed_from, copy the data \
                 in a migration hook, and drop the old name there",
                item.name(),
                stored[other].name()
            ));
        }
        if places[index].is_none() {
            let known_as = position_of(stored, item.name()).filter(|&at| !places.contains(&Some(at)));
            places[index] = known_as.or_else(|| {
                stored.push(fresh(item));
                Some(stored.len() - 1)
            });
        }
    }
    let places: Vec<usize> = places.into_iter().flatten().collect();
    // The hooks of the releases in between use the names in between.
    for (item, &at) in declared.iter().zip(&places) {
        if renamed.get(at) == Some(&true) {
            stored[at].remember_names(item.former_names());
        }
    }
    Ok(places)
}

/// Adds, renames and widens fields, and returns the stored position of each declared one.
pub(super) fn merge_fields(
    stored: &mut Vec<FieldSchema>,
    declared: &[FieldSchema],
    owner: &str,
) -> Result<Vec<usize>, String> {
    let declared: Vec<FieldSchema> = declared.iter().filter(|field| !field.dropped).cloned().collect();
    let places = place(stored, &declared, FieldSchema::clone).map_err(|reason| format!("in {owner}, {reason}"))?;
    for (declared, &at) in declared.iter().zip(&places) {
        let field = &mut stored[at];
        let path = format!("{owner}.{}", declared.name);
        let was = field.kind.clone();
        if !widen(&mut field.kind, &declared.kind, &path)? {
            return Err(format!(
                "{path} is stored as {was}, and the model declares {}, as which the stored values cannot be read; keep the \
                 stored type, or give the field a new name, fill it in a migration hook and drop the old field there",
                declared.kind
            ));
        }
        let known = was.variants();
        for variant in field.kind.variants() {
            if !known.contains(&variant) && !field.later_variants.iter().any(|later| later == variant) {
                field.later_variants.push(variant.to_owned());
            }
        }
        field.on_remove = declared.on_remove.or(field.on_remove);
        field.owns = declared.owns;
    }
    Ok(places)
}

/// Changes `stored` to hold `declared` too. `false` if old records would not read as the declared type.
fn widen(stored: &mut Kind, declared: &Kind, path: &str) -> Result<bool, String> {
    if *declared == Kind::Any && free_form::can_read(stored) {
        *stored = Kind::Any;
    }
    if declared.is_optional() && !stored.is_optional() {
        *stored = stored.clone().optional();
    }
    match (&mut *stored, declared) {
        // A view lends `&[f32]`, which a list of integers cannot give.
        (Kind::List(old), Kind::List(new)) | (Kind::Set(old), Kind::Set(new)) if **new == Kind::F32 => Ok(old == new),
        (Kind::Optional(old), Kind::Optional(new))
        | (Kind::List(old), Kind::List(new))
        | (Kind::Set(old), Kind::Set(new))
        | (Kind::Map(old), Kind::Map(new)) => widen(old, new, path),
        (Kind::Struct(old), Kind::Struct(new)) | (Kind::Union(old), Kind::Union(new)) => {
            merge_fields(old, new, path).map(|_| true)
        }
        (Kind::Enum(old), Kind::Enum(new)) => {
            let added: Vec<String> = new.iter().filter(|variant| !old.contains(variant)).cloned().collect();
            old.extend(added);
            // Only a model that has every variant says what their order is.
            if old.len() == new.len() {
                old.clone_from(new);
            }
            Ok(true)
        }
        (old, new) if old.target().is_none() && new.target().is_none() && holds_all(new, old) => {
            *old = new.clone();
            Ok(true)
        }
        (old, new) => Ok(old == new),
    }
}

/// Whether every number of type `narrow` is exactly a number of type `wide`.
fn holds_all(wide: &Kind, narrow: &Kind) -> bool {
    let exact = match wide {
        Kind::F32 => Some((-(1 << 24), 1 << 24)),
        Kind::F64 => Some((-(1 << 53), 1 << 53)),
        integer => integer.integer_range(),
    };
    match (exact, narrow.integer_range()) {
        (Some(wide), Some(narrow)) => wide.0 <= narrow.0 && narrow.1 <= wide.1,
        _ => (wide, narrow) == (&Kind::F64, &Kind::F32),
    }
}
