//! Brings the claims on unique keys up to a change of the schema.

use std::collections::BTreeMap;

use anyhow::Result;

use super::checks::claims;
use super::keys;
use super::object::Object;
use super::records::from_bytes;
use super::schema::Schema;
use super::workspace::Workspace;

pub(super) fn drop_claims(workspace: &mut Workspace<'_>, old: &Schema, new: &Schema) -> Result<()> {
    let numbers = |schema: &Schema| -> Vec<u32> {
        schema.entities.iter().flat_map(|entity| &entity.unique).map(|constraint| constraint.number).collect()
    };
    let kept = numbers(new);
    for dropped in numbers(old).into_iter().filter(|number| !kept.contains(number)) {
        workspace.keys_with(&keys::claims_of(dropped))?.into_iter().for_each(|key| workspace.set(key, None));
    }
    Ok(())
}

/// The inner error names a new constraint that the objects break. Nothing has then been written.
pub(super) fn add_claims(workspace: &mut Workspace<'_>, old: &Schema, new: &Schema) -> Result<Result<(), String>> {
    if new.last_constraint == old.last_constraint {
        return Ok(Ok(()));
    }
    let mut holders = BTreeMap::new();
    let mut broken = None;
    workspace.scan_stored(keys::FEED.to_vec(), &keys::end_of(keys::FEED), |_, _, bytes| {
        let object: Object = from_bytes(bytes)?;
        let entity = &new.entities[object.entity as usize];
        for (key, at) in claims(&object, entity) {
            if entity.unique[at].number > old.last_constraint && holders.insert(key, object.key()).is_some() {
                broken = Some(entity.describe(&entity.unique[at]));
            }
        }
        Ok(broken.is_none())
    })?;
    if let Some(key) = broken {
        let advice = "change one from a device that has the earlier version";
        return Ok(Err(format!("{key} cannot be unique, because two objects have the same value; {advice}")));
    }
    holders.into_iter().for_each(|(key, holder)| workspace.set(key, Some(keys::bytes_of(holder))));
    Ok(Ok(()))
}
