//! Seeded vectors, ordinary and awkward.

use nearbox_vector::Metric;

pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (((self.0 >> 32) * limit as u64) >> 32) as usize
    }

    /// Close to a standard normal variable.
    pub fn normal(&mut self) -> f32 {
        (0..3).map(|_| self.below(1 << 24) as f32 / (1 << 23) as f32 - 1.0).sum()
    }

    pub fn noise(&mut self, dims: usize) -> Vec<f32> {
        (0..dims).map(|_| self.normal()).collect()
    }

    /// Like an embedding: twelve hidden factors, and a little noise in every dimension.
    pub fn embedding(&mut self, dims: usize) -> Vec<f32> {
        let factors = self.noise(12);
        let mut mixer = Random(1);
        let mut value = || factors.iter().map(|f| f * (mixer.below(2001) as f32 / 2000.0 - 0.5)).sum::<f32>();
        (0..dims).map(|_| value() + 0.1 * self.normal()).collect()
    }
}

type Rows = Vec<Vec<f32>>;

/// One way in which data can be awkward.
pub struct Kind {
    pub name: &'static str,
    pub metric: Metric,
    /// Changes an ordinary vector, given how far through the data it arrives, from 0 to 1.
    twist: fn(&mut Vec<f32>, f32, &mut Random),
}

impl Kind {
    /// The vectors in order of arrival, and queries from the same distribution.
    pub fn make(&self, count: usize, queries: usize, dims: usize) -> (Rows, Rows) {
        let mut random = Random(7);
        let mut rows = |count: usize| {
            let row = |i: usize| {
                let mut row = random.embedding(dims);
                (self.twist)(&mut row, i as f32 / count as f32, &mut random);
                row
            };
            (0..count).map(row).collect()
        };
        (rows(count), rows(queries))
    }
}

fn map(row: &mut [f32], mut change: impl FnMut(f32) -> f32) {
    row.iter_mut().for_each(|x| *x = change(*x));
}

/// Replaces `row` with one of `groups` fixed vectors, plus `blur` times itself.
fn near_one_of(groups: usize, blur: f32, row: &mut [f32], random: &mut Random) {
    let centre = Random(1000 + 7919 * random.below(groups) as u64).embedding(row.len());
    row.iter_mut().zip(centre).for_each(|(x, centre)| *x = centre + blur * *x);
}

const fn kind(name: &'static str, metric: Metric, twist: fn(&mut Vec<f32>, f32, &mut Random)) -> Kind {
    Kind { name, metric, twist }
}

pub const KINDS: &[Kind] = &[
    kind("plain", Metric::Cosine, |_, _, _| {}),
    kind("noise", Metric::L2, |row, _, random| *row = random.noise(row.len())),
    kind("copies", Metric::L2, |row, _, random| near_one_of(200, 0.0, row, random)),
    kind("half-one-copy", Metric::L2, |row, _, random| {
        if random.below(2) == 0 {
            map(row, |_| 0.0);
        }
    }),
    kind("near-copies", Metric::L2, |row, _, random| near_one_of(200, 1e-4, row, random)),
    kind("some-near-copies", Metric::Cosine, |row, _, random| {
        if random.below(10) == 0 {
            near_one_of(5, 1e-3, row, random);
        }
    }),
    kind("clusters", Metric::L2, |row, _, random| near_one_of(50, 0.05, row, random)),
    kind("outliers", Metric::L2, |row, _, random| {
        let factor = [1e2, 1e4, 1e8, 1e30].get(random.below(200)).copied().unwrap_or(1.0);
        map(row, |x| x * factor);
    }),
    kind("huge", Metric::L2, |row, _, _| map(row, |x| x * 1e36)),
    kind("tiny", Metric::Cosine, |row, _, _| map(row, |x| x * 1e-36)),
    kind("tiny-products", Metric::Dot, |row, _, _| map(row, |x| x * 1e-30)),
    kind("offset", Metric::L2, |row, _, _| map(row, |x| x + 1e5)),
    kind("offset-angles", Metric::Cosine, |row, _, _| map(row, |x| x + 1e3)),
    kind("offset-products", Metric::Dot, |row, _, _| map(row, |x| x + 100.0)),
    kind("dominant", Metric::L2, |row, _, _| row[0] *= 1000.0),
    kind("sorted", Metric::L2, |row, when, _| row[0] += 200.0 * when),
    kind("shift", Metric::L2, |row, when, _| map(row, |x| if when < 0.05 { x * 1e-3 } else { x * 10.0 + 500.0 })),
    kind("late-shift", Metric::L2, |row, when, _| map(row, |x| if when < 0.85 { x } else { x + 1000.0 })),
    kind("norms", Metric::Dot, |row, _, random| {
        let factor = (1.5 * random.normal()).exp();
        map(row, |x| x * factor);
    }),
    kind("noisy-norms", Metric::Dot, |row, _, random| {
        let factor = (0.5 * random.normal()).exp();
        map(row, |_| random.normal() * factor);
    }),
    kind("sparse", Metric::L2, |row, _, _| map(row, |x| if x > 1.2 { 1.0 } else { 0.0 })),
];

/// Ordinary vectors, and queries like them.
pub fn plain(count: usize, queries: usize, dims: usize) -> (Rows, Rows) {
    KINDS[0].make(count, queries, dims)
}
