//! What a hub does unasked: purging, and learning of other hubs' commits.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::runtime::Runtime;

use super::shared::{Shared, now_millis};
use crate::space;

const PURGE_INTERVAL: Duration = Duration::from_secs(3600);
/// A hint from the database can be lost, so each space with devices here is also looked at this often.
const POLL_INTERVAL: Duration = Duration::from_secs(2);

pub(super) fn start(runtime: &Runtime, shared: &Arc<Shared>) {
    runtime.spawn(repeat(shared.clone(), PURGE_INTERVAL, "purge", purge));
    if shared.storage.is_shared() {
        runtime.spawn(repeat(shared.clone(), POLL_INTERVAL, "poll the database", poll));
        runtime.spawn(repeat(shared.clone(), POLL_INTERVAL, "listen to the database", listen));
    }
}

async fn repeat(shared: Arc<Shared>, interval: Duration, action: &'static str, chore: fn(&Shared) -> Result<()>) {
    loop {
        if let Err(failure) = shared.blocking(chore).await {
            log::warn!("cannot {action}: {failure:#}");
        }
        tokio::time::sleep(interval).await;
    }
}

fn purge(shared: &Shared) -> Result<()> {
    let before = now_millis().saturating_sub(shared.limits.removal_millis());
    for name in shared.storage.spaces()?.iter().take_while(|_| !*shared.is_stopping.borrow()) {
        if let Err(failure) = space::purge(&*shared.storage, name, before) {
            log::warn!("cannot purge {name}: {failure:#}");
        }
    }
    Ok(())
}

fn look_at(shared: &Shared, name: &str) -> Result<()> {
    let Some(room) = shared.rooms().get(name).cloned() else { return Ok(()) };
    space::version(&*shared.storage, name).map(|version| room.announce(version))
}

fn poll(shared: &Shared) -> Result<()> {
    shared.storage.check()?;
    let names: Vec<String> = shared.rooms().keys().cloned().collect();
    for name in names {
        if let Err(failure) = look_at(shared, &name) {
            log::warn!("cannot poll {name}: {failure:#}");
        }
    }
    Ok(())
}

fn listen(shared: &Shared) -> Result<()> {
    shared.storage.listen(&mut |name| {
        // If this fails, polling does it.
        let _ = name.map(|name| look_at(shared, name));
        !*shared.is_stopping.borrow()
    })
}
