//! The peak memory of adding vectors to an index that was opened from its image, and of saving it again. Linux only.

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use memmap2::Mmap;
use nearbox_vector::{Engine, Fault, Image, Index, Metric, Settings, Source, Vector};

const DIMS: usize = 128;
const STORED: u64 = 300_000;
/// The links need not be good, and a narrow search for them saves minutes.
const SETTINGS: Settings =
    Settings { dims: DIMS, metric: Metric::L2, engine: Engine::Tuned, m: None, ef_construction: Some(16) };

/// Each vector is a window on one long run of noise, so the vectors themselves take next to no memory.
struct Noise(Vec<f32>);

impl Noise {
    fn new(vectors: u64) -> Noise {
        let mut seed = 1u64;
        let next = |_| {
            seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (seed >> 40) as f32
        };
        Noise((0..vectors as usize + DIMS).map(next).collect())
    }
}

impl Source for Noise {
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
        Ok(Vector::F32(&self.0[id as usize..][..DIMS]))
    }
}

struct Mapped(Mmap);

impl Image for Mapped {
    fn size(&self) -> usize {
        self.0.len()
    }

    fn read(&self, range: Range<usize>) -> Result<&[u8], Fault> {
        Ok(&self.0[range])
    }

    #[cfg(unix)]
    fn release(&self, range: Range<usize>) {
        // SAFETY: the mapping is of a file and read-only, so its pages come back with the same bytes.
        let _ = unsafe { self.0.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, range.start, range.len()) };
    }
}

/// A figure of the process, in MB.
fn status(name: &str) -> Result<f64, Fault> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix(name)).ok_or("no such figure")?;
    Ok(line.trim().trim_end_matches(" kB").parse::<f64>()? * 1024.0 / 1e6)
}

/// Adds `ids` and saves to `out` while a reader holds the state before, as a store does.
fn measure(mut index: Index, ids: Range<u64>, noise: &Noise, out: &mut dyn Write) -> Result<(), Fault> {
    let before = index.reader();
    let ids = Vec::from_iter(ids);
    // This resets the peak.
    std::fs::write("/proc/self/clear_refs", "5")?;
    let start = status("VmRSS:")?;
    index.apply(&[], &ids, noise, &mut |_, _| true)?;
    index.save_base(&mut |bytes| Ok(out.write_all(bytes)?))?;
    let peak = status("VmHWM:")? - start;
    let size = index.reader().memory_bytes() as f64 / 1e6;
    println!("{:>7} + {:>7}: index {size:.0} MB, peak {peak:.0} MB, {:.2} x", before.len(), ids.len(), peak / size);
    Ok(())
}

fn main() -> Result<(), Fault> {
    let noise = Noise::new(3 * STORED);
    let path = std::env::temp_dir().join(format!("nearbox-image-{}", std::process::id()));
    let mut file = File::options().read(true).write(true).create_new(true).open(&path)?;
    std::fs::remove_file(path)?;
    measure(Index::new(SETTINGS)?, 0..STORED, &noise, &mut file)?;
    for added in [STORED / 10, STORED / 2, 2 * STORED] {
        // SAFETY: the file has no name, and nothing writes to it any more.
        let image = Arc::new(Mapped(unsafe { Mmap::map(&file) }?));
        measure(Index::open(SETTINGS, image, None)?, STORED..STORED + added, &noise, &mut std::io::sink())?;
    }
    Ok(())
}
