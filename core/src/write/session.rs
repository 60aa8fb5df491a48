//! What a synced store takes from the world: the time, and one random number each time that it is opened.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::log::StoreId;

#[cfg(feature = "testing")]
thread_local! {
    static SIMULATED: std::cell::Cell<Option<(u64, u128)>> = const { std::cell::Cell::new(None) };
}

/// Sets the time that this thread's commits see, in milliseconds, and the session of the next store that it opens.
#[cfg(feature = "testing")]
pub fn simulate_device(millis: u64, session: u128) {
    SIMULATED.set(Some((millis, session)));
}

pub(crate) struct Session {
    pub id: u128,
    /// How many global ids it has given out. They follow its own id.
    issued: u64,
}

impl Session {
    pub fn new() -> Session {
        let id = bytemuck::cast(StoreId::random());
        #[cfg(feature = "testing")]
        let id = SIMULATED.get().map_or(id, |(_, session)| session);
        Session { id, issued: 0 }
    }

    pub fn issue_id(&mut self) -> u128 {
        self.issued += 1;
        self.id.wrapping_add(self.issued.into())
    }
}

/// The next reading of a hybrid logical clock: the time, unless the device has already seen a later one.
pub(super) fn stamp_after(latest: u64) -> u64 {
    let since = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let millis = u64::try_from(since.as_millis()).unwrap_or(u64::MAX);
    #[cfg(feature = "testing")]
    let millis = SIMULATED.get().map_or(millis, |(millis, _)| millis);
    millis.saturating_mul(1 << 16).max(latest.saturating_add(1))
}
