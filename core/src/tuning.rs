//! The sizes at which the engine acts. Tests shrink them to reach every path with little data.

/// The engine's size thresholds.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The capacity of a small store's segments, and the garbage that any store may keep.
    pub least_segment_bytes: usize,
    /// The capacity of a large store's segments.
    pub most_segment_bytes: usize,
    /// How much of a transaction is gathered before it goes to the log as a part.
    pub part_bytes: usize,
    /// The most zeros written ahead of the tail; 0 for none.
    pub zero_bytes: usize,
    /// The log written since the last checkpoint that makes another due; `None` for no checkpoints.
    pub checkpoint_bytes: Option<u64>,
    /// The same, when the store is closed.
    pub closing_checkpoint_bytes: u64,
    /// The fewest changed vectors that make a checkpoint due.
    pub checkpoint_vectors: usize,
}

impl Default for Tuning {
    fn default() -> Tuning {
        Tuning {
            // Starting a segment costs three syncs, which is a few percent of writing this much.
            least_segment_bytes: 8 << 20,
            most_segment_bytes: 64 << 20,
            // Large enough to make the system call cheap, small enough to stay in the L2 cache.
            part_bytes: 256 << 10,
            zero_bytes: 1 << 20,
            // Replaying this much after a crash takes some tenths of a second.
            checkpoint_bytes: Some(32 << 20),
            // Replaying this much takes no longer than the syncs of a checkpoint.
            closing_checkpoint_bytes: 64 << 10,
            // Linking this many again after a crash takes about a second.
            checkpoint_vectors: 10_000,
        }
    }
}

impl Tuning {
    /// Nothing outlives a store in memory, so there is nothing to prepare for.
    pub(crate) fn in_memory() -> Tuning {
        Tuning { zero_bytes: 0, checkpoint_bytes: None, ..Tuning::default() }
    }

    /// Segments grow with the log, so that small stores stay small and large ones have few files.
    pub(crate) fn segment_bytes(&self, log_bytes: u64) -> usize {
        (log_bytes / 4).clamp(self.least_segment_bytes as u64, self.most_segment_bytes as u64) as usize
    }
}
