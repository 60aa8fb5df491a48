//! The header of an image, and the padding of its sections.

use bytemuck::{Pod, Zeroable};

use crate::calibration::Calibration;
use crate::graph::GraphState;
use crate::kernel::LINE;

pub(super) const BASE_MAGIC: [u8; 8] = *b"NBXVBASE";
pub(super) const CHANGES_MAGIC: [u8; 8] = *b"NBXVDIFF";
pub(super) const VERSION: u32 = 1;

/// The first bytes of both kinds of image.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Header {
    pub magic: [u8; 8],
    pub version: u32,
    pub dims: u32,
    pub metric: u32,
    pub width: u32,
    pub bits: u32,
    pub state: GraphState,
    /// For each part, how many items of the base this image replaces.
    pub replaced: [u32; 5],
    pub scale: f64,
    /// Names a base, and ties changes to it.
    pub stamp: u64,
    /// The length of a walk code.
    pub lines: u32,
    pub calibration: Calibration,
}

pub(super) const HEADER: usize = size_of::<Header>();
const _: () = assert!(HEADER == 2 * LINE);

/// Every section starts on a cache line.
pub(super) fn padded(bytes: usize) -> usize {
    bytes.next_multiple_of(LINE)
}
