//! A synced store's part in its commits: noting what must be sent, and taking on what has arrived.

mod arrivals;
mod capture;
mod groups;
mod outbox;

pub(crate) use arrivals::{Arrivals, object_of};
