//! Prints the steps of a schedule.

use std::cell::Cell;
use std::fmt::Debug;

thread_local! {
    pub static IS_ON: Cell<bool> = const { Cell::new(false) };
}

macro_rules! trace {
    ($($message:tt)*) => {
        if $crate::simulation::trace::IS_ON.get() {
            println!($($message)*);
        }
    };
}
pub(super) use trace;

/// A message up to its first list, with its length.
pub fn describe<T: serde::de::DeserializeOwned + Debug>(message: &[u8]) -> String {
    let text = format!("{:?}", nearbox_sync::protocol::decode::<T>(message).unwrap());
    let head =
        ["model:", "parts:", "ops:"].iter().find_map(|list| text.split_once(list)).map_or(&*text, |(head, _)| head);
    format!("{head} in {} bytes", message.len())
}
