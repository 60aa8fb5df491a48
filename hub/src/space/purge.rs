//! Forgets what is older than removals are kept: tombstones, the marks of commits, unfinished uploads and absent devices.

use anyhow::Result;

use super::keys;
use super::object::Object;
use super::records::{Commit, Presence, Session, from_bytes};
use super::workspace::Workspace;
use crate::storage::Storage;

/// Other writes to the space wait for one step.
const COMMITS_PER_STEP: usize = 4096;

/// Forgets what a space has had since before the time `millis`.
pub fn purge(storage: &dyn Storage, space: &str, millis: u64) -> Result<()> {
    let mut goes_on = true;
    while goes_on {
        storage.write(space, &mut |reader| {
            let mut workspace = Workspace::new(reader)?;
            goes_on = move_horizon(&mut workspace, millis)?;
            if !goes_on {
                forget_absent(&mut workspace, millis)?;
            }
            Ok(workspace.finish(millis, &mut fastrand::Rng::new()))
        })?;
    }
    Ok(())
}

/// Returns whether there may be more to do.
fn move_horizon(workspace: &mut Workspace<'_>, millis: u64) -> Result<bool> {
    let mut old = Vec::new();
    workspace.scan_stored(keys::COMMITS.to_vec(), &keys::end_of(keys::COMMITS), |_, key, bytes| {
        let is_old = from_bytes::<Commit>(bytes)?.millis < millis;
        old.extend(is_old.then(|| keys::number_in(key)));
        Ok(is_old && old.len() < COMMITS_PER_STEP)
    })?;
    let goes_on = old.len() == COMMITS_PER_STEP;
    // The last of them stays, so that a device which has seen it can go on from there.
    let Some(horizon) = old.pop().filter(|&horizon| horizon > workspace.header.horizon) else { return Ok(false) };
    old.into_iter().for_each(|version| workspace.set(keys::commit(version), None));
    workspace.scan_stored(
        keys::feed(workspace.header.horizon + 1),
        &keys::feed(horizon + 1),
        |workspace, key, bytes| {
            let object: Object = from_bytes(bytes)?;
            if !object.is_live() {
                workspace.set(key.to_vec(), None);
                workspace.set(keys::place(object.key()), None);
            }
            Ok(true)
        },
    )?;
    workspace.header.horizon = horizon;
    workspace.write_header();
    Ok(goes_on)
}

fn forget_absent(workspace: &mut Workspace<'_>, millis: u64) -> Result<()> {
    workspace.scan_stored(keys::SESSIONS.to_vec(), &keys::end_of(keys::SESSIONS), |workspace, key, bytes| {
        let mut session: Session = from_bytes(bytes)?;
        if let Some((upload, id)) = session.upload.take_if(|upload| upload.millis < millis).zip(key.last_chunk()) {
            (0..upload.parts).for_each(|index| workspace.set(keys::upload(u128::from_be_bytes(*id), index), None));
            workspace.put(key.to_vec(), &session);
        }
        Ok(true)
    })?;
    workspace.scan_stored(keys::DEVICES.to_vec(), &keys::end_of(keys::DEVICES), |workspace, key, bytes| {
        if from_bytes::<Presence>(bytes)?.millis < millis {
            workspace.set(key.to_vec(), None);
        }
        Ok(true)
    })
}
