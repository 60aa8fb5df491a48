//! Saved images of a graph. `docs/vector-search.md` describes the bytes.

mod load;
mod saved;
mod write;

use bytemuck::{Pod, Zeroable};

pub(crate) use load::Opened;
pub(crate) use saved::Saved;
pub(crate) use write::Plan;

use crate::graph::State;
use crate::kernel::LINE;

const BASE_MAGIC: [u8; 8] = *b"NBXVBASE";
const CHANGES_MAGIC: [u8; 8] = *b"NBXVDIFF";
const VERSION: u32 = 1;

/// The first bytes of both kinds of image.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    dims: u32,
    metric: u32,
    width: u32,
    bits: u32,
    state: State,
    /// For each part, how many items of the base this image replaces.
    replaced: [u32; 5],
    scale: f64,
    /// Names a base, and ties changes to it.
    stamp: u64,
    /// The length of a walk code.
    lines: u32,
    reserved: [u8; 20],
}

const HEADER: usize = size_of::<Header>();
const _: () = assert!(HEADER == 2 * LINE);

/// Every section starts on a cache line.
fn padded(bytes: usize) -> usize {
    bytes.next_multiple_of(LINE)
}
