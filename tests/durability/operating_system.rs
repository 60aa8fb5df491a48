//! Forks and limits. Each test changes its whole process, and so runs in one of its own.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use fastrand::Rng;
use nearbox::Store;
use nearbox::testing::Pace;
use nearbox_tests::{this_program, tiny};

use crate::workload::{Model, builder};

const FOLDER_VARIABLE: &str = "NEARBOX_TEST_CHILD_FOLDER";

fn child(test: &str, folder: &Path) -> Command {
    let mut command = this_program();
    command.args([test, "--exact", "--nocapture"]).env(FOLDER_VARIABLE, folder);
    command
}

/// The folder to use, if this is the process that `test` has started for itself. If not, it starts that and waits.
pub fn alone(test: &str) -> Option<PathBuf> {
    let given = std::env::var_os(FOLDER_VARIABLE).map(PathBuf::from);
    if given.is_none() {
        let folder = tempfile::tempdir().unwrap();
        let output = child(test, folder.path()).output().unwrap();
        assert!(output.status.success() && String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
    }
    given
}

fn churn(store: &Store, model: &mut Model, commits: usize) {
    let random = &mut Rng::with_seed(commits as u64);
    (0..commits).for_each(|_| store.write(|tx| model.change(tx, random)).unwrap());
}

#[test]
fn an_idle_forked_worker_does_not_keep_a_killed_writers_lock() {
    if let Some(folder) = std::env::var_os(FOLDER_VARIABLE) {
        let _store = builder(false).open(folder).unwrap();
        // SAFETY: both processes only write and read a byte, which ends when the test closes their input.
        unsafe {
            if libc::fork() == 0 {
                libc::write(1, c"\nforked\n".as_ptr().cast(), 8);
            }
            libc::read(0, [0u8].as_mut_ptr().cast(), 1);
            libc::_exit(0);
        }
    }
    let folder = tempfile::tempdir().unwrap();
    let mut command =
        child("operating_system::an_idle_forked_worker_does_not_keep_a_killed_writers_lock", folder.path());
    let mut writer = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let _keeps_worker_alive = writer.stdin.take();
    assert!(BufReader::new(writer.stdout.take().unwrap()).lines().any(|line| line.unwrap() == "forked"));
    assert!(builder(false).open(&folder).is_err());
    writer.kill().and(writer.wait()).unwrap();
    builder(false).open(&folder).unwrap();
}

#[test]
fn writes_go_on_after_a_compaction_has_run_out_of_file_descriptors() {
    let Some(folder) = alone("operating_system::writes_go_on_after_a_compaction_has_run_out_of_file_descriptors")
    else {
        return;
    };
    // SAFETY: the pointer is to a limit that outlives the call.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: 64, rlim_max: 64 }) }, 0);
    let store = builder(false).pace(Pace::Background).open_tuned(&folder, tiny()).unwrap();
    let mut model = Model::default();
    for left in 0..4 {
        churn(&store, &mut model, 20 + left);
        store.finish_upkeep().unwrap();
        let mut hoard: Vec<_> = std::iter::from_fn(|| std::fs::File::open(&folder).ok()).collect();
        hoard.truncate(hoard.len() - left);
        assert!(store.compact().is_err() || left > 0);
    }
    churn(&store, &mut model, 5);
    store.compact().and(store.close()).unwrap();
    assert_eq!(Model::read(&builder(false).open(&folder).unwrap().read()).unwrap(), model);
}

#[test]
fn a_forked_child_gets_workers_of_its_own() {
    let Some(folder) = alone("operating_system::a_forked_child_gets_workers_of_its_own") else { return };
    let checkpoints_by_itself = |name: &str| {
        let store = builder(false).relaxed().pace(Pace::Background).open_tuned(folder.join(name), tiny()).unwrap();
        churn(&store, &mut Model::default(), 15);
        let deadline = Instant::now() + Duration::from_secs(60);
        while store.stats().index_file_bytes == 0 && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(2));
        }
        store.stats().index_file_bytes > 0
    };
    assert!(checkpoints_by_itself("parent"));
    let mut status = -1;
    // SAFETY: the child uses only the store and the allocator, which is safe after a fork, and then exits at once.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::_exit((!checkpoints_by_itself("child")).into());
        }
        libc::waitpid(child, &mut status, 0);
    }
    assert_eq!(status, 0);
}

#[cfg(target_os = "linux")]
#[test]
fn many_stores_share_a_few_threads() {
    let Some(folder) = alone("operating_system::many_stores_share_a_few_threads") else { return };
    let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let before = threads();
    let open = |at: usize| {
        builder(false).relaxed().pace(Pace::Background).open_tuned(folder.join(at.to_string()), tiny()).unwrap()
    };
    let stores: Vec<Store> = (0..30).map(open).collect();
    stores.iter().for_each(|store| churn(store, &mut Model::default(), 15));
    assert!(threads() <= before + 8 + std::thread::available_parallelism().unwrap().get());
}
