//! What a 32-bit program meets: ids beyond its `usize`, and stores beyond its address space.

use nearbox::testing::Tuning;
use nearbox::{Builder, Collection, Entity, ErrorKind, Id, Store};
use nearbox_tests::{Files, assert_fails, secrecy, tiny};

use crate::simulated_disk::SimulatedDisk;

#[derive(Entity, Clone, Debug, PartialEq)]
struct Blob {
    id: Id<Blob>,
    #[nearbox(index)]
    number: u64,
    bytes: Vec<u8>,
}

fn builder() -> Builder {
    secrecy::builder().entity::<Blob>()
}

fn blob(id: u64) -> Blob {
    Blob { id: Id::new(id), number: id, bytes: vec![id as u8; 500] }
}

fn blobs(store: nearbox::Result<Store>) -> Collection<Blob> {
    store.unwrap().collection().unwrap()
}

#[test]
fn ids_that_differ_only_above_bit_32_are_different_objects() {
    let disk = SimulatedDisk::holding(&Files::new());
    let stored = blobs(builder().open_on(disk, tiny()));
    stored.put_many((1..=600).map(blob)).unwrap();
    for is_saved in [false, true] {
        if is_saved {
            stored.store().compact().unwrap();
        }
        for high in [1 << 32, 1 << 40, 1 << 63] {
            let twin = Id::new(high + 7);
            assert_eq!((stored.get(twin).unwrap(), stored.remove(twin).unwrap()), (None, false));
            stored.put(&blob(twin.get())).unwrap();
            assert_eq!(stored.get(twin).unwrap(), Some(blob(twin.get())));
            assert_eq!(stored.query().filter(Blob::NUMBER.gt(600)).ids().unwrap(), [twin]);
            assert!(stored.remove(twin).unwrap());
        }
        assert_eq!(stored.all().unwrap(), (1..=600).map(blob).collect::<Vec<_>>());
    }
}

#[test]
fn a_store_stops_growing_while_there_is_room_to_remove_and_compact() {
    let disk = SimulatedDisk::holding(&Files::new());
    let tuning = Tuning { most_log_bytes: 200 << 10, ..tiny() };
    let fill = |stored: &Collection<Blob>, from: u64| (from..).find(|&id| stored.put(&blob(id)).is_err()).unwrap();
    let stored = blobs(builder().open_on(disk.clone(), tuning));
    let refused = fill(&stored, 1);
    assert!((200..400).contains(&refused), "{refused}");
    assert_fails(
        stored.put_many((1000..1100).map(blob)),
        ErrorKind::Limit,
        &["address space", "remove objects", "64-bit"],
    );
    drop(stored);

    let stored = blobs(builder().open_on(disk, tuning));
    assert_eq!(stored.all().unwrap(), (1..refused).map(blob).collect::<Vec<_>>());
    stored.remove_many((100..refused).map(Id::new)).and(stored.store().compact()).unwrap();
    assert!(fill(&stored, 100) > 200);
    stored.store().verify().unwrap();
}

#[test]
fn a_store_that_cannot_be_mapped_says_so_and_stays_whole() {
    let disk = SimulatedDisk::holding(&Files::new());
    let stored = blobs(builder().open_on(disk.clone(), tiny()));
    stored.put_many((1..=50).map(blob)).and(stored.store().finish_upkeep()).unwrap();
    disk.controls().is_out_of_address_space = true;
    assert_fails(stored.put_many((51..=200).map(blob)), ErrorKind::Limit, &["out of address space", "is whole"]);
    assert_eq!(stored.count().unwrap(), 50);
    drop(stored);

    let before = disk.cached_files();
    assert_fails(builder().open_on(disk.clone(), tiny()), ErrorKind::Limit, &["out of address space", "64-bit"]);
    assert!(before.iter().all(|(name, bytes)| name.starts_with('.') || disk.cached_files()[name] == *bytes));
    disk.controls().is_out_of_address_space = false;
    let stored = blobs(builder().open_on(disk, tiny()));
    assert_eq!(stored.all().unwrap(), (1..=50).map(blob).collect::<Vec<_>>());
}

/// Each of these stores maps a segment of half a gigabyte, though its file is small.
#[cfg(all(unix, target_pointer_width = "32"))]
#[test]
fn the_real_address_space_runs_out_in_the_same_way() {
    let Some(folder) = crate::operating_system::alone("address_space::the_real_address_space_runs_out_in_the_same_way")
    else {
        return;
    };
    let huge = Tuning { least_segment_bytes: 1 << 29, most_segment_bytes: 1 << 29, ..tiny() };
    blobs(builder().open_tuned(&folder, huge)).put_many((1..=50).map(blob)).unwrap();
    let opened: Vec<_> = (0..9).map(|_| builder().read_only().open(&folder)).collect();
    assert_fails(opened.into_iter().last().unwrap(), ErrorKind::Limit, &["out of address space"]);
    assert_eq!(blobs(builder().open(&folder)).store().verify().unwrap().objects, 50);
}
