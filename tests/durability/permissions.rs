//! Who may read a store's files and their copies, on Unix.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use fastrand::Rng;
use nearbox_tests::{secrecy, write_files};

use crate::restore::history;

/// The permissions of a folder, and all that any of its files gives.
fn modes(folder: &Path) -> (u32, u32) {
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    (mode(folder), std::fs::read_dir(folder).unwrap().fold(0, |any, entry| any | mode(&entry.unwrap().path())))
}

#[test]
fn no_copy_is_more_open_than_its_source() {
    for (folder_mode, file_mode) in [(0o700, 0o644), (0o750, 0o640), (0o755, 0o600)] {
        let folder = tempfile::tempdir().unwrap();
        let [live, backup, restored, salvaged] =
            ["live", "backup", "restored", "salvaged"].map(|name| folder.path().join(name));
        write_files(&live, &history(&mut Rng::with_seed(4)).later);
        let set = |path: &Path, mode| std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
        set(&live, folder_mode);
        std::fs::read_dir(&live).unwrap().for_each(|entry| set(&entry.unwrap().path(), file_mode));

        std::fs::create_dir(&backup).unwrap();
        let store = secrecy::builder().open(&live).unwrap();
        store.compact().and(store.backup(&backup)).and(store.close()).unwrap();
        secrecy::restore(&backup, &restored).and(secrecy::salvage(&live, &salvaged)).unwrap();
        assert_eq!(modes(&live).1 & !file_mode, 0, "compaction's files");
        for copy in [backup, restored, salvaged] {
            let (folder, files) = modes(&copy);
            assert_eq!((folder & !folder_mode, files & !(file_mode & folder_mode)), (0, 0), "{copy:?}");
        }
    }
}
