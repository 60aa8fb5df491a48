//! The shapes of codes, and all that decides how the vectors of one graph are encoded.

use super::rotation::Rotation;
use crate::kernel::{Bits, LAST_LINE, LINE};
use crate::settings::Metric;

/// Where the data lies: a point is `(vector - centre) * scale`, after normalising under cosine. Under the dot
/// metric the centre is zero.
#[derive(Clone, Debug)]
pub(crate) struct Normalization {
    pub centre: Vec<f64>,
    pub scale: f64,
}

/// Which of a node's codes is meant. They are one and the same unless the walk code has two bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CodeKind {
    /// The code that walks and approximate scans read.
    Walk,
    /// The most precise code.
    Fine,
}

/// The shape of one code.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub bits: Bits,
    pub lines: usize,
    /// How many of a point's values it holds.
    pub values: usize,
}

impl Layout {
    fn holding(bits: Bits, values: usize) -> Layout {
        Layout { bits, lines: ((values * bits as usize).div_ceil(8) + LINE - LAST_LINE).div_ceil(LINE), values }
    }

    fn room(self) -> usize {
        ((self.lines - 1) * LINE + LAST_LINE) * 8 / self.bits as usize
    }

    pub fn bytes(self) -> usize {
        self.lines * LINE
    }

    /// The level that stands for zero, which lies between two real ones.
    pub(super) fn middle(self) -> f32 {
        ((1u64 << self.bits as u32) - 1) as f32 / 2.0
    }
}

/// How precise a walk code is. Precisions order from coarse to fine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Precision {
    pub bits: Bits,
    pub lines: usize,
}

impl Precision {
    /// The precision that holds every value of a vector.
    pub fn whole(bits: Bits, dims: usize) -> Precision {
        let values = if bits == Bits::Float { dims } else { dims.next_multiple_of(16) };
        Precision { bits, lines: Layout::holding(bits, values).lines }
    }

    /// Every precision, coarsest first. Below two bits a value, a code leaves out up to half of the rotated values.
    pub fn all(dims: usize) -> impl Iterator<Item = Precision> {
        let shortened = Precision::whole(Bits::Two, dims.div_ceil(2)).lines..Precision::whole(Bits::Two, dims).lines;
        shortened
            .map(|lines| Precision { bits: Bits::Two, lines })
            .chain(Bits::ALL.map(|bits| Precision::whole(bits, dims)))
    }

    /// The walk code and the fine code for vectors of `dims` dimensions.
    pub fn layouts(self, dims: usize) -> (Layout, Layout) {
        let mut walk = Layout { bits: self.bits, lines: self.lines, values: dims };
        if self.bits != Bits::Float {
            // Rotating into more dimensions turns the spare room of the last line into precision.
            walk.values = walk.room() / 16 * 16;
        }
        let values = walk.values.max(dims.next_multiple_of(16));
        (walk, if self.bits == Bits::Two { Layout::holding(Bits::Four, values) } else { walk })
    }

    /// A walk code's usual error, as a share of the point's length.
    pub fn usual_error(self, dims: usize) -> f32 {
        // Those of the best even rounding of a normal variable.
        let rounding: f32 = match self.bits {
            Bits::Two => 0.37,
            Bits::Four => 0.107,
            Bits::Eight => 0.007,
            Bits::Float => 1e-7,
        };
        let (walk, fine) = self.layouts(dims);
        let left_out = (fine.values - walk.values) as f32 / walk.values as f32;
        (rounding * rounding * (1.0 + left_out) + left_out).sqrt()
    }
}

/// Everything that decides how the vectors of one graph are encoded.
pub(crate) struct Codec {
    pub metric: Metric,
    pub normalization: Normalization,
    pub walk: Layout,
    pub fine: Layout,
    pub(super) rotation: Option<Rotation>,
}

impl Codec {
    pub fn new(metric: Metric, precision: Precision, normalization: Normalization) -> Codec {
        let (walk, fine) = precision.layouts(normalization.centre.len());
        Codec {
            metric,
            normalization,
            walk,
            fine,
            rotation: (precision.bits != Bits::Float).then(|| Rotation::new(fine.values)),
        }
    }

    pub fn dims(&self) -> usize {
        self.normalization.centre.len()
    }

    pub fn precision(&self) -> Precision {
        Precision { bits: self.walk.bits, lines: self.walk.lines }
    }

    pub fn has_two_codes(&self) -> bool {
        self.walk.bits != self.fine.bits
    }

    pub fn code_kinds(&self) -> &'static [CodeKind] {
        if self.has_two_codes() { &[CodeKind::Walk, CodeKind::Fine] } else { &[CodeKind::Walk] }
    }

    pub fn layout(&self, kind: CodeKind) -> Layout {
        if kind == CodeKind::Walk { self.walk } else { self.fine }
    }

    /// The share of its worst-case error that an estimate typically has: the rotation spreads the error evenly over
    /// all dimensions, and only one direction matters.
    pub fn typical_share(&self) -> f32 {
        (self.fine.values as f32).sqrt().recip()
    }
}
