//! The sizes at which the engine acts. Tests shrink them to reach every path with little data.

/// The engine's size thresholds.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The capacity of a small store's segments, and the garbage that any store may keep.
    pub least_segment_bytes: usize,
    /// The capacity of a large store's segments.
    pub most_segment_bytes: usize,
    /// The capacity of all segments together, past which nothing is added.
    pub most_log_bytes: u64,
    /// How much of a transaction is gathered before it goes to the log as a part.
    pub part_bytes: usize,
    /// The most zeros written ahead of the tail; 0 for none.
    pub zero_bytes: usize,
    /// The log written since the last checkpoint that makes another due; `None` for no checkpoints.
    pub checkpoint_bytes: Option<u64>,
    /// The same, when the store is closed.
    pub closing_checkpoint_bytes: u64,
    /// The fewest changed vectors that make a checkpoint due. A commit of as many always links them itself.
    pub checkpoint_vectors: usize,
    /// The most memory that the filter columns of one vector index take.
    pub column_bytes: usize,
}

impl Default for Tuning {
    fn default() -> Tuning {
        Tuning {
            // Starting a segment costs three syncs, which is a few percent of writing this much.
            least_segment_bytes: 8 << 20,
            most_segment_bytes: 64 << 20,
            // A 32-bit process has 2 to 4 GiB, which the indexes, compaction and the program itself also need.
            most_log_bytes: if usize::BITS < 64 { 1 << 30 } else { u64::MAX },
            // Large enough to make the system call cheap, small enough to stay in the L2 cache.
            part_bytes: 256 << 10,
            zero_bytes: 1 << 20,
            // Replaying this much after a crash takes some tenths of a second.
            checkpoint_bytes: Some(32 << 20),
            // Replaying this much takes no longer than the syncs of a checkpoint.
            closing_checkpoint_bytes: 64 << 10,
            // Linking this many again after a crash takes about a second.
            checkpoint_vectors: 10_000,
            // Holds ten columns of 20 bits for ten million vectors, whose graph takes over ten times as much.
            column_bytes: 256 << 20,
        }
    }
}

impl Tuning {
    /// Nothing outlives a store in memory, so there is nothing to prepare for.
    pub(crate) fn in_memory() -> Tuning {
        Tuning { zero_bytes: 0, checkpoint_bytes: None, ..Tuning::default() }
    }

    /// Segments grow with the log, so that large stores have few files. They stay a small share of it, because the
    /// space to copy one is kept in reserve.
    pub(crate) fn segment_bytes(&self, log_bytes: u64) -> usize {
        usize::try_from(log_bytes / 32).unwrap_or(usize::MAX).clamp(self.least_segment_bytes, self.most_segment_bytes)
    }

    /// How much compaction appends at a time, and so the longest that a writer waits for it: a millisecond or two.
    pub(crate) fn slice_bytes(&self) -> usize {
        self.least_segment_bytes / 4
    }

    /// The size of the parts of a transaction in the outbox. A transfer that breaks off goes on from a part.
    #[cfg(feature = "sync")]
    pub(crate) fn outbox_part_bytes(&self) -> usize {
        self.part_bytes / 2
    }

    /// The most entries that a small commit merges in an ordered index, which takes some tens of microseconds.
    pub(crate) fn merged_entries(&self) -> usize {
        self.part_bytes / 16
    }

    /// The most unlinked vectors of earlier commits that a small commit links along with its own.
    pub(crate) fn inherited_vectors(&self) -> usize {
        (self.checkpoint_vectors / 40).max(2)
    }

    /// Scanning this many unlinked vectors adds a few percent to a search, which is not worth loading a graph for.
    pub(crate) fn negligible_vectors(&self) -> usize {
        self.checkpoint_vectors / 300
    }

    /// Any work on a graph of this many vectors takes some milliseconds, and is not worth a job.
    pub(crate) fn small_graph_vectors(&self) -> usize {
        self.checkpoint_vectors / 10
    }
}
