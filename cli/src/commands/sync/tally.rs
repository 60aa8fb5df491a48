//! What one run of `nearbox sync` has sent, received and had rejected.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use anyhow::Result;
use nearbox_sync::{Event, Received};

use crate::terminal::{counted, printable, shell_word, size};

/// A store that joins can have a rejection for each of its objects.
const MOST_REASONS: usize = 10;

#[derive(Default)]
pub struct Tally {
    pub has_connected: bool,
    sent_bytes: u64,
    /// By collection.
    arrivals: BTreeMap<String, Arrived>,
    rejected: u64,
    first_reasons: Vec<String>,
}

/// The changes to one collection.
#[derive(Default)]
pub struct Arrived {
    put: u64,
    removed: u64,
}

impl Arrived {
    pub fn add(&mut self, received: &Received) {
        self.put += received.put.len() as u64;
        self.removed += received.removed.len() as u64;
    }

    pub fn print(&self, collection: &str, out: &mut impl Write) -> Result<()> {
        Ok(writeln!(
            out,
            "Received in {}: {} added or changed, {} removed",
            printable(collection),
            self.put,
            self.removed
        )?)
    }
}

impl Tally {
    pub fn add(&mut self, event: &Event) {
        match event {
            Event::Connected { .. } => self.has_connected = true,
            Event::Sent { bytes, .. } => self.sent_bytes += bytes,
            Event::Received(collections) => {
                for received in collections {
                    self.arrivals.entry(received.collection.clone()).or_default().add(received);
                }
            }
            Event::Rejected(rejection) => {
                self.rejected += 1;
                if self.first_reasons.len() < MOST_REASONS {
                    self.first_reasons.push(rejection.reason.clone());
                }
            }
            _ => {}
        }
    }

    /// `pending` is how many transactions the store has yet to send.
    pub fn print(&self, store: &Path, pending: u64, out: &mut impl Write) -> Result<()> {
        let sent =
            if self.sent_bytes == 0 { "nothing".to_owned() } else { format!("{} of edits", size(self.sent_bytes)) };
        writeln!(out, "Sent {sent}; {} pending", counted(pending, "transaction"))?;
        if self.arrivals.is_empty() {
            writeln!(out, "Received nothing")?;
        }
        for (collection, arrived) in &self.arrivals {
            arrived.print(collection, out)?;
        }
        if self.rejected > 0 {
            let command = format!("nearbox rejections {}", shell_word(&store.to_string_lossy()));
            writeln!(out, "The hub rejected {}, which `{command}` shows:", counted(self.rejected, "transaction"))?;
        }
        for reason in &self.first_reasons {
            writeln!(out, "  {}", printable(reason))?;
        }
        Ok(())
    }
}
