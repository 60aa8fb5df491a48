//! Changes stored bytes and then mends their checksums, so that the parsers behind the checksums are reached.
//!
//! This follows `docs/format.md` and shares no code with the engine.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

fn number(bytes: &[u8], at: usize, len: usize) -> u64 {
    bytes[at..at + len].iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn set(bytes: &mut [u8], at: usize, len: usize, value: u64) {
    bytes[at..at + len].copy_from_slice(&value.to_le_bytes()[..len]);
}

fn placed(bytes: &[u8], store: &[u8], place: u64) -> u64 {
    let salt = number(store, 0, 8) ^ number(store, 8, 8);
    (xxh3_64(bytes) ^ (salt ^ place).wrapping_mul(0x9E37_79B9_7F4A_7C15)) >> 32
}

/// The hash of as many bytes from `start` as the file has of `len`.
fn hash_from(bytes: &[u8], start: usize, len: u64) -> u64 {
    xxh3_64(&bytes[start..start.saturating_add(len as usize).min(bytes.len())])
}

/// An entry's offset and body.
pub type Entry = (usize, Range<usize>);

/// The offset of each frame of a sound segment, with its entries.
pub fn layout(segment: &[u8]) -> Vec<(usize, Vec<Entry>)> {
    let (mut frames, mut frame) = (Vec::new(), 64);
    while matches!(segment.get(frame + 4..frame + 8), Some(b"PART" | b"DONE")) {
        let (mut entries, mut entry, end) =
            (Vec::new(), frame + 40, frame + 40 + number(segment, frame + 8, 8) as usize);
        while entry < end {
            let body = entry + 24..entry + 24 + number(segment, entry + 16, 4) as usize;
            entries.push((entry, body.clone()));
            entry = body.end.next_multiple_of(8);
        }
        frames.push((frame, entries));
        frame = end;
    }
    frames
}

/// Mends `forged`, a changed copy of the segment `sound`.
pub fn mend_segment(sound: &[u8], forged: &mut [u8]) {
    let (store, position) = (&sound[16..32], |offset: usize| number(sound, 32, 4) << 32 | offset as u64);
    mend_header(forged);
    for (frame, entries) in layout(sound) {
        for (entry, _) in entries {
            set(forged, entry + 4, 4, hash_from(forged, entry + 24, number(forged, entry + 16, 4)));
            set(forged, entry, 4, placed(&forged[entry + 4..entry + 24], store, position(entry)));
        }
        mend_frame(forged, frame, store, position(frame));
    }
}

pub fn mend_header(segment: &mut [u8]) {
    set(segment, 56, 8, xxh3_64(&segment[..56]));
}

fn mend_frame(forged: &mut [u8], frame: usize, store: &[u8], position: u64) {
    set(forged, frame + 16, 8, hash_from(forged, frame + 40, number(forged, frame + 8, 8)));
    set(forged, frame, 4, placed(&forged[frame + 4..frame + 40], store, position));
}

/// Each frame of a sound encrypted segment, with its entries and their envelopes.
pub fn encrypted_layout(segment: &[u8]) -> Vec<(Range<usize>, Vec<Range<usize>>)> {
    let (mut frames, mut frame) = (Vec::new(), 64);
    while matches!(segment.get(frame + 4..frame + 8), Some(b"PART" | b"DONE")) {
        let end = frame + 40 + number(segment, frame + 8, 8) as usize;
        let entry_at =
            |start: usize| (start < end - 48).then(|| start..start + 40 + number(segment, start + 4, 4) as usize);
        frames.push((frame..end, std::iter::successors(entry_at(frame + 40), |last| entry_at(last.end)).collect()));
        frame = end;
    }
    frames
}

/// Like [`mend_segment`], for all that can be mended without the key.
pub fn mend_encrypted_segment(sound: &[u8], forged: &mut [u8]) {
    let (store, position) = (&sound[16..32], |offset: usize| number(sound, 32, 4) << 32 | offset as u64);
    for (frame, entries) in encrypted_layout(sound) {
        for Range { start, .. } in entries {
            set(forged, start, 4, placed(&forged[start + 4..start + 24], store, position(start + 40)));
        }
        mend_frame(forged, frame.start, store, position(frame.start));
    }
}

/// Mends `forged`, a changed copy of the index file `sound`.
pub fn mend_index_file(sound: &[u8], forged: &mut [u8]) {
    let footer = sound.len() - 64;
    let (store, stamp, data) =
        (&sound[footer + 16..footer + 32], number(sound, footer + 32, 8), number(sound, footer + 40, 8) as usize);
    for (page, start) in (0..data).step_by(4096).enumerate() {
        set(
            forged,
            data + 4 * page,
            4,
            placed(&forged[start..data.min(start + 4096)], store, stamp.wrapping_add(page as u64)),
        );
    }
    mend_footer(forged);
}

pub fn mend_footer(index_file: &mut [u8]) {
    let footer = index_file.len() - 64;
    set(index_file, footer, 8, xxh3_64(&index_file[footer + 8..]));
}
