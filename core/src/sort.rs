//! A heapsort for short or rare lists. The standard one adds over 3 kB to a program for each type and order.

use std::cmp::Ordering;

/// Like [`slice::sort_unstable_by`], but slower.
pub(crate) fn sort_by<T>(items: &mut [T], compare: fn(&T, &T) -> Ordering) {
    for top in (0..items.len() / 2).rev() {
        sift_down(items, top, compare);
    }
    for end in (1..items.len()).rev() {
        items.swap(0, end);
        sift_down(&mut items[..end], 0, compare);
    }
}

/// Moves an item down until neither of its children is greater.
fn sift_down<T>(heap: &mut [T], mut at: usize, compare: fn(&T, &T) -> Ordering) {
    loop {
        let mut child = 2 * at + 1;
        if child + 1 < heap.len() && compare(&heap[child], &heap[child + 1]).is_lt() {
            child += 1;
        }
        if child >= heap.len() || compare(&heap[at], &heap[child]).is_ge() {
            return;
        }
        heap.swap(at, child);
        at = child;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn sorts_like_the_standard_library() {
        for len in 0..200_u32 {
            let mut items: Vec<u32> = (0..len).map(|at| (at + len).wrapping_mul(2_654_435_761) >> 25).collect();
            let mut expected = items.clone();
            expected.sort_unstable();
            super::sort_by(&mut items, Ord::cmp);
            assert_eq!(items, expected);
        }
    }
}
