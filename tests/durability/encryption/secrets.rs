//! Passwords and keys, right and wrong, on real folders.

use nearbox::{ErrorKind, Secret, Store};
use nearbox_tests::{assert_fails, read_files, write_files};

use super::{KEY, Note, OTHER_KEY, assert_holds, fill, find_leak, note, notes};

#[test]
fn each_wrong_secret_has_its_own_error_and_changes_nothing() {
    let root = tempfile::tempdir().unwrap();
    let [by_password, by_key, plain] = ["password", "key", "plain"].map(|name| root.path().join(name));
    fill(&notes().password("correct horse").open(&by_password).unwrap(), 20).unwrap();
    fill(&notes().key(KEY).open(&by_key).unwrap(), 20).unwrap();
    fill(&notes().open(&plain).unwrap(), 20).unwrap();
    let cases = [
        (&by_password, None, ErrorKind::MissingKey, "is encrypted; give its password"),
        (&by_password, Some(Secret::from("Correct horse")), ErrorKind::WrongKey, "the password for"),
        (&by_password, Some(Secret::from(KEY)), ErrorKind::WrongKey, "with a password, not a key"),
        (&by_password, Some(Secret::from("")), ErrorKind::InvalidValue, "is empty"),
        (&by_key, Some(Secret::from(OTHER_KEY)), ErrorKind::WrongKey, "the key for"),
        (&by_key, Some(Secret::from("correct horse")), ErrorKind::WrongKey, "with a key, not a password"),
        (&plain, Some(Secret::from(KEY)), ErrorKind::NotEncrypted, "is not encrypted"),
    ];
    for (folder, secret, kind, message) in cases {
        let before = read_files(folder);
        let builder = || secret.iter().fold(notes(), nearbox::Builder::secret);
        assert_fails(builder().open(folder), kind, &[message]);
        assert_fails(builder().read_only().open(folder), kind, &[message]);
        let copy = root.path().join("copy");
        match secret.filter(|_| kind != ErrorKind::InvalidValue) {
            Some(secret) => {
                assert_fails(Store::restore_encrypted(folder, &copy, &secret), kind, &[message]);
                assert_fails(Store::salvage_encrypted(folder, &copy, secret), kind, &[message]);
            }
            None => {
                assert_fails(Store::restore(folder, &copy), ErrorKind::MissingKey, &[]);
                assert_fails(Store::salvage(folder, &copy), ErrorKind::MissingKey, &[]);
            }
        }
        assert!(read_files(folder) == before && !copy.exists(), "{message}");
    }
    assert_holds(&notes().password("correct horse").open(&by_password).unwrap(), 20);
}

#[test]
fn no_secret_is_printed() {
    let printed =
        format!("{:?} {:?} {:?}", Secret::from("hunter2"), Secret::from([171; 32]), notes().password("hunter2"));
    assert!(!printed.contains("hunter2") && !printed.contains("171"), "{printed}");
}

#[test]
fn copies_are_encrypted_and_open_with_the_same_password() {
    let root = tempfile::tempdir().unwrap();
    let [live, backup, restored, salvaged] = ["a", "b", "c", "d"].map(|name| root.path().join(name));
    let store = notes().password("sesame").open(&live).unwrap();
    fill(&store, 30).and(store.compact()).and(store.backup(&backup)).unwrap();
    fill(&notes().open(&restored).unwrap(), 3).unwrap();
    Store::restore_encrypted(&backup, &restored, "sesame").unwrap();
    assert!(Store::salvage_encrypted(&live, &salvaged, "sesame").unwrap().losses.is_empty());
    for copy in [backup, restored, salvaged] {
        assert_eq!(read_files(&copy).values().find_map(|bytes| find_leak(bytes)), None);
        assert_fails(notes().open(&copy), ErrorKind::MissingKey, &[]);
        assert_holds(&notes().password("sesame").open(&copy).unwrap(), 30);
    }
}

#[test]
fn a_new_password_rewrites_only_the_key_file() {
    let folder = tempfile::tempdir().unwrap();
    let store = notes().key(KEY).open(&folder).unwrap();
    fill(&store, 30).and(store.finish_upkeep()).unwrap();
    let without_keys =
        || read_files(folder.path()).into_iter().filter(|(name, _)| !name.ends_with(".key")).collect::<Vec<_>>();
    let before = without_keys();
    store.change_password("sesame").unwrap();
    assert!(without_keys() == before);
    assert_fails(store.encrypt(KEY), ErrorKind::AlreadyExists, &["encrypted already"]);
    assert_fails(store.change_password(""), ErrorKind::InvalidValue, &[]);
    drop(store);
    assert_fails(notes().key(KEY).open(&folder), ErrorKind::WrongKey, &[]);
    let store = notes().password("sesame").open(&folder).unwrap();
    store.decrypt().unwrap();
    for outcome in [store.decrypt(), store.change_data_key(), store.change_password(KEY)] {
        assert_fails(outcome, ErrorKind::NotEncrypted, &["encrypt it first"]);
    }
    assert_holds(&store, 30);
}

#[test]
fn a_reader_follows_new_data_keys_and_is_never_handed_a_plain_store() {
    let folder = tempfile::tempdir().unwrap();
    let writer = notes().open(&folder).unwrap();
    fill(&writer, 10).unwrap();
    let unaware = notes().read_only().open(&folder).unwrap();
    let old_snapshot = writer.read();
    writer.encrypt(KEY).unwrap();
    assert_fails(unaware.refresh(), ErrorKind::MissingKey, &[]);

    let reader = notes().key(KEY).read_only().open(&folder).unwrap();
    assert_fails(reader.change_password(OTHER_KEY), ErrorKind::ReadOnly, &[]);
    writer.change_data_key().and(fill(&writer, 20)).and(reader.refresh()).unwrap();
    assert_holds(&reader, 20);
    writer.change_password(OTHER_KEY).and(fill(&writer, 30)).and(writer.compact()).and(reader.refresh()).unwrap();
    assert_holds(&reader, 30);
    assert_fails(reader.backup(tempfile::tempdir().unwrap()), ErrorKind::NeedsReopen, &["password"]);
    writer.decrypt().unwrap();
    assert_fails(reader.refresh(), ErrorKind::NeedsReopen, &["has decrypted"]);
    assert_eq!(old_snapshot.collection::<Note>().unwrap().get(note(10).id).unwrap(), Some(note(10)));
}

#[test]
fn one_sound_copy_of_the_keys_is_enough_and_a_backups_will_do() {
    let root = tempfile::tempdir().unwrap();
    fill(&notes().key(KEY).open(root.path().join("sound")).unwrap(), 10).unwrap();
    let sound = read_files(&root.path().join("sound"));
    let name = "0000000001.key";
    for (case, flips) in [&[50][..], &[4096 + 50], &[50, 4096 + 50], &[]].into_iter().enumerate() {
        let folder = root.path().join(case.to_string());
        let mut files = sound.clone();
        flips.iter().for_each(|&at| files.get_mut(name).unwrap()[at] ^= 1);
        files.retain(|kept, _| kept != name || !flips.is_empty());
        write_files(&folder, &files);
        if flips.len() != 1 {
            assert_fails(notes().key(KEY).open(&folder), ErrorKind::Damaged, &[name, "a backup's .key file"]);
            std::fs::write(folder.join(name), &sound[name]).unwrap();
        }
        assert_holds(&notes().key(KEY).open(&folder).unwrap(), 10);
    }
}

#[test]
fn a_stale_key_file_with_a_higher_number_does_not_cost_the_right_one() {
    let [own, other] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    [&own, &other].into_iter().for_each(|folder| fill(&notes().key(KEY).open(folder).unwrap(), 10).unwrap());
    let stale = own.path().join("0000000003.key");
    std::fs::copy(other.path().join("0000000001.key"), &stale).unwrap();
    assert_fails(notes().key(KEY).open(&own), ErrorKind::Damaged, &["their key files"]);
    std::fs::remove_file(stale).unwrap();
    assert_holds(&notes().key(KEY).open(&own).unwrap(), 10);
}

#[test]
fn a_backup_with_another_secret_is_not_replaced_by_a_slip_of_the_arguments() {
    let [live, backup] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let store = notes().key(KEY).open(&live).unwrap();
    fill(&store, 10).and(store.backup(&backup)).and(store.change_password(OTHER_KEY)).unwrap();
    assert_fails(Store::restore_encrypted(&live, &backup, OTHER_KEY), ErrorKind::AlreadyExists, &["is a backup"]);
    store.decrypt().unwrap();
    assert_fails(Store::restore(&live, &backup), ErrorKind::AlreadyExists, &["is a backup"]);
}

#[test]
fn a_damaged_record_holds_up_an_encryption_only_until_it_is_removed() {
    #[derive(nearbox::Entity)]
    struct Line {
        id: nearbox::Id<Line>,
        text: String,
    }
    let folder = tempfile::tempdir().unwrap();
    let lines = || Store::builder().entity::<Line>();
    let texts = ["to be damaged".to_owned(), "Rumpelstiltskin".repeat(10_000)];
    let store = lines().open(&folder).unwrap();
    let ids =
        store.collection::<Line>().unwrap().put_many(texts.map(|text| Line { id: nearbox::Id::NEW, text })).unwrap();
    store.compact().unwrap();
    drop(store);
    let mut files = read_files(folder.path());
    let place = |bytes: &[u8]| bytes.windows(7).position(|window| window == b"damaged");
    let (at, log) = files.values_mut().find_map(|bytes| Some((place(bytes)?, bytes))).unwrap();
    log[at] ^= 1;
    write_files(folder.path(), &files);

    assert_fails(lines().open(&folder).unwrap().encrypt(KEY), ErrorKind::Damaged, &[]);
    let store = lines().key(KEY).open(&folder).unwrap();
    assert!(store.stats().is_converting && store.stats().upkeep_failure.is_some());
    assert_fails(store.backup(tempfile::tempdir().unwrap()), ErrorKind::Locked, &["only partly encrypted"]);
    store.collection::<Line>().unwrap().remove(ids[0]).unwrap();
    store.encrypt(KEY).and(store.close()).unwrap();
    assert!(!store.stats().is_converting);
    drop(store);
    assert_eq!(read_files(folder.path()).values().find_map(|bytes| find_leak(bytes)), None);
}
