//! Tells watchers that there has been a commit, at a cost to the writer that no slow watcher can raise.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, Weak};
use std::task::Waker;

use crate::error::Result;
use crate::lock::lock;
use crate::log::Scratch;
use crate::model::Id;
use crate::state::State;

/// A watcher that falls this many ids behind is told to reload instead, which bounds its memory to a few MB.
const MOST_PENDING_IDS: usize = 1 << 16;

/// What has happened to a collection since its watch last yielded.
///
/// Each id is listed once, by what happened to it last. A put that changes nothing is not listed.
#[non_exhaustive]
pub struct Changes<T> {
    /// The objects that were added or replaced, by rising id.
    pub put: Vec<Id<T>>,
    /// The objects that were removed, by rising id.
    pub removed: Vec<Id<T>>,
    /// The watcher fell far behind, or the changes could not be listed. The lists are empty: read the collection afresh.
    pub lagged: bool,
}

impl<T> Clone for Changes<T> {
    fn clone(&self) -> Self {
        Changes { put: self.put.clone(), removed: self.removed.clone(), lagged: self.lagged }
    }
}

impl<T> fmt::Debug for Changes<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes")
            .field("put", &self.put)
            .field("removed", &self.removed)
            .field("lagged", &self.lagged)
            .finish()
    }
}

/// Each id with whether its object now exists.
type ChangedIds = Vec<(u64, bool)>;

#[derive(Default)]
pub(super) struct Watchers(Mutex<Subscribers>);

#[derive(Default)]
struct Subscribers {
    inboxes: Vec<Weak<Inbox>>,
    closed: bool,
}

pub(super) struct Inbox {
    /// The collection that matters, or `None` for all.
    entity: Option<usize>,
    wants_ids: bool,
    pub mail: Mutex<Mail>,
    pub arrived: Condvar,
}

#[derive(Default)]
pub(super) struct Mail {
    pub news: bool,
    pub closed: bool,
    pub waker: Option<Waker>,
    /// Whether each changed object now exists.
    ids: BTreeMap<u64, bool>,
    lagged: bool,
}

impl Watchers {
    /// A watcher of results starts with news, so that it yields at once.
    pub fn subscribe(&self, entity: Option<usize>, wants_ids: bool) -> Arc<Inbox> {
        let mut subscribers = lock(&self.0);
        let mail = Mutex::new(Mail { news: !wants_ids, closed: subscribers.closed, ..Mail::default() });
        let inbox = Arc::new(Inbox { entity, wants_ids, mail, arrived: Condvar::new() });
        subscribers.inboxes.retain(|inbox| inbox.strong_count() > 0);
        subscribers.inboxes.push(Arc::downgrade(&inbox));
        inbox
    }

    /// `swap` publishes `state` and returns the one before. It runs under the lock, so that a new watcher hears of
    /// exactly the commits that it has not seen.
    pub fn announce(&self, state: &State, swap: impl FnOnce() -> Arc<State>) {
        let (before, inboxes) = {
            let mut subscribers = lock(&self.0);
            subscribers.inboxes.retain(|inbox| inbox.strong_count() > 0);
            (swap(), subscribers.inboxes.clone())
        };
        let changed = |entity: usize| {
            before.tables.get(entity).map(|old| old.version) != state.tables.get(entity).map(|new| new.version)
        };
        let mut listed: Vec<Option<Result<ChangedIds>>> = Vec::new();
        for inbox in inboxes.iter().filter_map(Weak::upgrade) {
            match inbox.entity {
                Some(entity) if changed(entity) && inbox.wants_ids => {
                    listed.resize(listed.len().max(entity + 1), None);
                    inbox.post_ids(listed[entity].get_or_insert_with(|| changed_ids(&before, state, entity)));
                }
                Some(entity) if !changed(entity) => {}
                None if !(0..state.tables.len()).any(changed) => {}
                _ => inbox.wake(lock(&inbox.mail), |mail| mail.news = true),
            }
        }
    }

    pub fn close(&self) {
        let inboxes = std::mem::replace(&mut *lock(&self.0), Subscribers { inboxes: Vec::new(), closed: true }).inboxes;
        inboxes
            .iter()
            .filter_map(Weak::upgrade)
            .for_each(|inbox| inbox.wake(lock(&inbox.mail), |mail| mail.closed = true));
    }
}

/// A record that has only moved, in a compaction that a read-only store catches up with, has not changed.
fn changed_ids(before: &State, state: &State, entity: usize) -> Result<ChangedIds> {
    let mut ids = Vec::new();
    let mut old_scratch = Scratch::new();
    let mut new_scratch = Scratch::new();
    state.schema.live(entity)?;
    state.changes(Some(before), entity, &mut |change| {
        let same = match change.old.zip(change.new) {
            Some((old, new)) => {
                before.body_at(entity, change.id, old, &mut old_scratch)?
                    == state.body_at(entity, change.id, new, &mut new_scratch)?
            }
            None => false,
        };
        ids.extend((!same).then_some((change.id, change.new.is_some())));
        Ok(())
    })?;
    Ok(ids)
}

impl Inbox {
    fn post_ids(&self, ids: &Result<ChangedIds>) {
        if ids.as_ref().is_ok_and(Vec::is_empty) {
            return;
        }
        self.wake(lock(&self.mail), |mail| {
            match ids {
                // One commit is always told in full, however large.
                Ok(ids) if !mail.lagged && mail.ids.len() <= MOST_PENDING_IDS => mail.ids.extend(ids.iter().copied()),
                _ => (mail.ids, mail.lagged) = (BTreeMap::new(), true),
            }
            mail.news = true;
        });
    }

    fn wake(&self, mut mail: MutexGuard<'_, Mail>, change: impl FnOnce(&mut Mail)) {
        change(&mut mail);
        let waker = mail.waker.take();
        drop(mail);
        self.arrived.notify_all();
        waker.into_iter().for_each(Waker::wake);
    }

    pub fn take_changes<T>(&self) -> Option<Changes<T>> {
        let mut mail = lock(&self.mail);
        let ids = std::mem::take(&mut mail.ids);
        let lagged = std::mem::take(&mut mail.lagged);
        drop(mail);
        let those =
            |wanted: bool| ids.iter().filter(|(_, exists)| **exists == wanted).map(|(&id, _)| Id::new(id)).collect();
        (lagged || !ids.is_empty()).then(|| Changes { put: those(true), removed: those(false), lagged })
    }
}
