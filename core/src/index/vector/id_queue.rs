//! A list of ids that grows at the end, shrinks at the start, and is cheap to clone.

use std::sync::Arc;

/// A commit copies the last chunk.
const CHUNK_IDS: usize = 256;

#[derive(Clone, Default)]
pub(super) struct IdQueue {
    /// How many ids have left.
    start: usize,
    chunks: Arc<Vec<Arc<[u64]>>>,
    last_chunk: Vec<u64>,
}

impl IdQueue {
    pub fn len(&self) -> usize {
        self.chunks.len() * CHUNK_IDS + self.last_chunk.len()
    }

    /// How many ids have left.
    pub fn start(&self) -> usize {
        self.start
    }

    /// How many ids were ever pushed.
    pub fn end(&self) -> usize {
        self.start + self.len()
    }

    pub fn push(&mut self, id: u64) {
        self.last_chunk.push(id);
        if self.last_chunk.len() == CHUNK_IDS {
            Arc::make_mut(&mut self.chunks).push(self.last_chunk[..].into());
            self.last_chunk.clear();
        }
    }

    /// Counts an id as pushed and gone at once. The queue must be empty.
    pub fn skip(&mut self) {
        self.start += 1;
    }

    /// The ids behind the first `count` that were ever pushed.
    pub fn after(&self, count: usize) -> Vec<u64> {
        let skipped = count.saturating_sub(self.start).min(self.len());
        let mut ids = Vec::new();
        for chunk in &self.chunks[skipped / CHUNK_IDS..] {
            ids.extend_from_slice(chunk);
        }
        ids.extend_from_slice(&self.last_chunk);
        ids.drain(..skipped % CHUNK_IDS);
        ids
    }

    pub fn without_first(&self, count: usize) -> IdQueue {
        let mut rest = IdQueue { start: count.max(self.start), ..IdQueue::default() };
        self.after(count).into_iter().for_each(|id| rest.push(id));
        rest
    }

    pub fn sorted(&self) -> Vec<u64> {
        let mut ids = self.after(0);
        ids.sort_unstable();
        ids.dedup();
        ids
    }
}
