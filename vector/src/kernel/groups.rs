//! What the wide kernels share. They score codes in groups of four, and prefetch the groups to come.

use super::layout::{LAST_LINE, LINE};

/// How many codes ahead to prefetch, by the lines in a code: some 30 lines, a little more than can be under way, and
/// at least the next four.
pub(super) const CODES_AHEAD: [u8; 7] = [0, 16, 16, 8, 8, 5, 4];

/// Clears the trailer from a code's last line.
pub(super) static VALUES_ONLY: [u8; LINE] = {
    let mut mask = [0; LINE];
    let mut i = 0;
    while i < LAST_LINE {
        mask[i] = 0xff;
        i += 1;
    }
    mask
};

/// The codes of the four slots from `first` on. Past the end, the last slot stands in.
#[inline(always)]
pub(super) fn addresses(table: *const u8, size: usize, slots: &[u32], first: usize) -> [*const u8; 4] {
    let [a, b, c, d] = match slots.get(first..).and_then(<[u32]>::first_chunk) {
        Some(&four) => four,
        None => {
            let last = slots.len() - 1;
            [slots[first.min(last)], slots[(first + 1).min(last)], slots[(first + 2).min(last)], slots[last]]
        }
    };
    let address = |slot: u32| table.wrapping_add(slot as usize * size);
    [address(a), address(b), address(c), address(d)]
}
