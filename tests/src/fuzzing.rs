//! The fuzz targets. Whatever the input, each must end without a panic, a hang or a huge allocation.
//!
//! For the three file targets the input is a list of patches to the stored fixture, whose checksums are then mended.

use std::sync::{Arc, LazyLock};

use nearbox::dynamic::{Object, Value};
use nearbox::testing::{MemoryDisk, Tuning};
use nearbox::{Filter, Params, Store};

use crate::forgery::{layout, mend_index_file, mend_segment};
use crate::{Files, fixture, memory_disk};

/// A target returns whether its input got past the parser.
pub type Target = fn(&[u8]) -> bool;

pub const TARGETS: [(&str, Target); 4] =
    [("frame", frame), ("record", record), ("checkpoint", checkpoint), ("filter", filter)];

static FIXTURE: LazyLock<Files> = LazyLock::new(fixture);

/// Each four bytes of input choose one of `places` and the byte to write there.
fn forge(input: &[u8], suffix: &str, places: fn(&[u8]) -> Vec<usize>, mend: fn(&[u8], &mut [u8])) -> Files {
    let mut files = FIXTURE.clone();
    let (name, sound) = FIXTURE.iter().rfind(|(name, _)| name.ends_with(suffix)).unwrap();
    let (forged, places) = (files.get_mut(name).unwrap(), places(sound));
    for &[low, middle, high, byte] in input.as_chunks().0 {
        forged[places[u32::from_le_bytes([low, middle, high, 0]) as usize % places.len()]] = byte;
    }
    mend(sound, forged);
    files
}

/// The headers of the segment, its frames and their entries.
pub fn frame(input: &[u8]) -> bool {
    let headers = |segment: &[u8]| {
        let frames = layout(segment).into_iter().flat_map(|(frame, entries)| {
            (frame..frame + 40).chain(entries.into_iter().flat_map(|(at, _)| at..at + 24))
        });
        (0..56).chain(frames).collect()
    };
    exercise_log(forge(input, ".log", headers, mend_segment), input)
}

/// The bodies of the entries: records and catalogs.
pub fn record(input: &[u8]) -> bool {
    let bodies = |segment: &[u8]| {
        layout(segment).into_iter().flat_map(|(_, entries)| entries).flat_map(|(_, body)| body).collect()
    };
    exercise_log(forge(input, ".log", bodies, mend_segment), input)
}

/// The manifest, the id tables, the runs and the vector images.
pub fn checkpoint(input: &[u8]) -> bool {
    exercise(&forge(input, ".index", |file| (0..file.len()).collect(), mend_index_file))
}

pub fn filter(input: &[u8]) -> bool {
    static STORE: LazyLock<Store> =
        LazyLock::new(|| Store::builder().read_only().open_on(memory_disk(&FIXTURE), Tuning::default()).unwrap());
    let params = Params::new().with_named("list", vec![1, 2]).with_named("text", "a");
    let query = |filter| STORE.dynamic("Sample").unwrap().query().filter(filter);
    let Ok(query) = Filter::parse_with(&String::from_utf8_lossy(input), &params).map(query) else { return false };
    let (ids, count) = (query.ids(), query.count());
    assert_eq!(ids.as_ref().ok().map(|ids| ids.len() as u64), count.ok());
    ids.is_ok()
}

fn exercise_log(mut files: Files, input: &[u8]) -> bool {
    if input.len() % 2 == 1 {
        files.retain(|name, _| name.ends_with(".log"));
    }
    let _ = Store::salvage_on(memory_disk(&files), Arc::new(MemoryDisk::default()));
    exercise(&files)
}

/// Errors are fine here: the files are wrong.
fn exercise(files: &Files) -> bool {
    let Ok(store) = Store::builder().open_on(memory_disk(files), Tuning::default()) else { return false };
    let snapshot = store.read();
    for entity in snapshot.schema().entities() {
        let Ok(objects) = snapshot.dynamic(entity.name()) else { continue };
        let all = objects.all().unwrap_or_default();
        for field in entity.fields() {
            let name = || Object::field(field.name());
            let value = all.first().and_then(|object| object.get(field.name())).cloned().unwrap_or(Value::Null);
            let _ = objects.query().filter(name().ge(value)).order_by_desc(name()).find();
            if let Some(index) = field.vector_index() {
                let _ = objects.query().nearest(name(), &vec![1.0; index.dims()], 3).find();
            }
        }
        if let Ok(objects) = store.dynamic(entity.name()) {
            let _ = objects.put_many(all.iter().take(2));
            let _ = objects.remove_many(all.last().map(Object::id));
        }
    }
    let _ = (store.verify(), store.compact());
    true
}
