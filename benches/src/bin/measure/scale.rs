//! Small objects in bulk: the time and heap for ten million, the space under overwriting, and the write queue.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nearbox::{Collection, Id, Store};
use nearbox_benches::objects::{BATCH, IndexedItem, Item, scattered};
use nearbox_benches::passes::{alternate, median, timed};
use nearbox_benches::{Result, scratch};

const MILLION: u64 = 1_000_000;
const MB: f64 = 1e6;

fn open(folder: &Path) -> Result<Collection<IndexedItem>> {
    Ok(Store::builder().entity::<IndexedItem>().open(folder)?.collection()?)
}

/// Puts the objects in batches, and returns the seconds spent in the store.
fn put(items: &Collection<IndexedItem>, ids: &[u64], version: u64) -> Result<f64> {
    let put = |ids: &[u64]| {
        let batch: Vec<IndexedItem> = ids.iter().map(|&id| Item::new(id, version).indexed()).collect();
        Ok(timed(|| items.put_many(&batch))?.0)
    };
    ids.chunks(BATCH).map(put).sum()
}

fn load(folder: &Path, count: u64) -> Result<f64> {
    let items = open(folder)?;
    Ok(put(&items, &(1..=count).collect::<Vec<_>>(), 0)? + timed(|| items.store().close())?.0)
}

pub fn ten_million() -> Result<()> {
    let (mut small, mut large) = (Vec::new(), Vec::new());
    for round in 0..3 {
        small.push(load(scratch()?.path(), MILLION)?);
        let folder = scratch()?;
        large.push(load(folder.path(), 10 * MILLION)?);
        // A new process, whose heap the load has not touched.
        if round == 0 && !Command::new(std::env::current_exe()?).arg("heap").arg(folder.path()).status()?.success() {
            return Err("measuring the heap failed".into());
        }
    }
    let (small, large) = (median(&small), median(&large));
    println!("loading a million takes {small:.2} s, and ten million {large:.2} s: {:.1} x", large / small);
    Ok(())
}

/// Reports all anonymous memory of the process, which is at least its heap. This needs Linux.
pub fn report_heap(folder: &Path) -> Result<()> {
    let (seconds, items) = timed(|| open(folder))?;
    let found = items.query().filter(IndexedItem::GROUP.eq(7)).find()?.len();
    let status = std::fs::read_to_string("/proc/self/status")?;
    let kib = status.lines().find_map(|line| line.strip_prefix("RssAnon:")?.trim().strip_suffix(" kB"));
    let heap = kib.ok_or("the kernel reports no RssAnon")?.parse::<f64>()? * 1024.0 / MB;
    let (count, ms) = (items.count()?, 1e3 * seconds);
    println!("{count} objects open in {ms:.0} ms; {heap:.1} MB of heap after a query that finds {found}");
    Ok(())
}

fn folder_bytes(folder: &Path) -> f64 {
    // A file may go between the listing and the look at it.
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten();
    files.filter_map(|file| file.metadata().ok()).map(|file| file.len() as f64).sum()
}

/// Watches the folder from another thread, so that the peaks inside a compaction are seen.
pub fn space() -> Result<()> {
    let (folder, done) = (scratch()?, AtomicBool::new(false));
    load(folder.path(), MILLION)?;
    let items = open(folder.path())?;
    let (peak, seconds) = std::thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            let mut peak = 0.0_f64;
            while !done.load(Ordering::Relaxed) {
                peak = peak.max(folder_bytes(folder.path()));
                std::thread::sleep(Duration::from_millis(2));
            }
            peak
        });
        let seconds: Result<f64> = (1..=8).map(|round| put(&items, &scattered(MILLION, round), round)).sum();
        done.store(true, Ordering::Relaxed);
        (watcher.join(), seconds)
    });
    items.store().compact()?;
    let (peak, least, rate) = (peak.map_err(|_| "the watcher panicked")?, folder_bytes(folder.path()), 8e6 / seconds?);
    println!(
        "overwriting a million indexed objects eight times, at {rate:.0}/s: at most {:.0} MB, {:.2} x the compacted {:.0} MB",
        peak / MB,
        peak / least,
        least / MB
    );
    Ok(())
}

pub fn queue() -> Result<()> {
    const SINGLE: usize = 2_000;
    const QUEUED: usize = 200_000;
    let folder = scratch()?;
    load(folder.path(), MILLION)?;
    let items = open(folder.path())?;
    let new = |count: usize| (0..count as u64).map(|at| Item { id: Id::NEW, ..Item::new(at, 1) }.indexed());
    let [single, queued] = alternate(
        5,
        [&mut || new(SINGLE).try_for_each(|item| Ok(items.put(&item).map(drop)?)), &mut || {
            new(QUEUED).for_each(|item| drop(items.enqueue(item)));
            Ok(items.store().drain().wait()?)
        }],
    )?;
    let (single, queued) = (SINGLE as f64 / single, QUEUED as f64 / queued);
    println!("{single:.0} single commits/s, {queued:.0} queued puts/s: {:.0} x", queued / single);
    Ok(())
}
