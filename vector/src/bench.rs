//! Lets a benchmark time each code kernel on each instruction set. Not a stable interface.

use crate::codes::{CodeKind, Codec, Normalization, Point, Precision, Probe};
use crate::kernel::{Bits, Isa};
use crate::random::mix;
use crate::settings::Metric;
use crate::source::Vector;

/// One kernel, with a query and the codes to score it against.
pub struct Kernel {
    /// The instruction set: `portable` (plain Rust), `avx2`, `avx512`, `neon` or `neon-dot`.
    pub isa: &'static str,
    /// Bits per value: 2, 4, 8, or 32 for floats.
    pub bits: usize,
    set: Isa,
    codec: Codec,
    probe: Probe,
    codes: Vec<u8>,
    slots: Vec<u32>,
    keys: Vec<f32>,
}

impl Kernel {
    /// Scores the query against every code, and returns the estimated squared distances.
    pub fn run(&mut self) -> &[f32] {
        self.keys.clear();
        self.set.score_slice(&self.probe.scorer(&self.codec, CodeKind::Walk), &self.codes, &self.slots, &mut self.keys);
        &self.keys
    }
}

/// Every kernel that this processor can run, each with `count` codes of random vectors of `dims` dimensions.
pub fn kernels(dims: usize, count: u32) -> Vec<Kernel> {
    let vector = |n: u32| -> Vec<f32> {
        (0..dims as u64).map(|i| f32::from(mix(u64::from(n) << 32 | i).to_le_bytes()[0].cast_signed())).collect()
    };
    let mut kernels = Vec::new();
    for bits in Bits::ALL {
        for set in Isa::available() {
            let codec = Codec::new(
                Metric::L2,
                Precision::whole(bits, dims),
                Normalization { centre: vec![0.0; dims], scale: 1.0 },
            );
            let mut point = Point::default();
            let mut probe = Probe::default();
            let mut codes = Vec::new();
            for n in 0..count {
                point.place(&codec, Vector::F32(&vector(n)));
                codes.extend_from_slice(point.encode(&codec, CodeKind::Walk));
            }
            probe.aim(&codec, Vector::F32(&vector(count)));
            let slots = (0..count).collect();
            let keys = Vec::new();
            kernels.push(Kernel { isa: set.name(), bits: bits as usize, set, codec, probe, codes, slots, keys });
        }
    }
    kernels
}
