//! Turns an effort into the breadth of a search, and chooses between a scan and a walk.

use super::pool::Beam;
use super::rank::RerankBound;
use super::walk::Goal;
use crate::calibration::{Calibration, MEASURED_K, Work};
use crate::narrow::{WholePart, to_f32};
use crate::settings::{Effort, Metric};
use crate::view::View;

/// A width is spent mostly on a margin around the `k`-th key, because at equal recall that scores fewer nodes than a
/// pool of fixed size. These two define the scale of widths; which width a recall takes is measured.
const MARGIN_PER_LOG_WIDTH: f32 = 0.085;
const FIXED_SHARE_OF_WIDTH: f32 = 0.15;
/// Under the dot metric, a recall gets only so much of that margin as lets a foreign query show by its long walk.
const PRODUCT_MARGIN_SHARE: f32 = 0.3;
/// With a chosen `ef`, the margin grows the pool to this many times that at most.
const WIDEST_POOL_PER_EF: usize = 4;
/// With a recall it may grow it to this size too. Insertions into a larger pool cost more than the codes do.
const WIDEST_POOL: usize = 2048;
/// With a recall, a walk also follows the nodes within the codes' error, up to this many standard deviations.
const MOST_WALK_DEVIATIONS: f32 = 2.0;

/// With a chosen `ef` the re-rank bound grows with the width: a short walk misses more than the codes do, so a close
/// look is wasted.
const LEAST_DEVIATIONS: f32 = 1.2;
const DEVIATIONS_PER_WIDTH: f32 = 0.12;
const MOST_DEVIATIONS: f32 = 4.0;

/// A node met on a walk costs about as much as this many in a scan, which reads memory in order.
const WALK_COST: usize = 2;
/// The cost of a filtered walk grows with this power of the share of matches.
const FILTER_COST_EXPONENT: f32 = -0.75;
/// A two-hop walk reads many rows, which cost as much for each scored node as this many lines of code.
const TWO_HOP_COST_IN_LINES: f32 = 8.0;
const LEAST_TWO_HOP_COST: f32 = 2.5;
/// A walk that has met one in this many of the matches, and far more than is usual, finds no structure to follow. A
/// scan then costs little more and misses nothing.
const LOST_AT: usize = 8;

/// Below this share of matches, stepping over the others beats scoring them.
const TWO_HOP_BELOW: f32 = 0.3;
/// Below this share, two hops reach too few matches to keep them connected.
const TWO_HOP_ABOVE: f32 = 0.04;
/// At this share, two hops meet about as many matches as one hop meets nodes.
const TWO_HOP_AT_FULL_WIDTH: f32 = 0.06;

/// How hard one search looks.
#[derive(Clone, Copy)]
pub(crate) struct Breadth {
    /// How many neighbours its walk is after, which may be more than the search returns.
    pub k: usize,
    pub work: Work,
    pub(super) rerank: RerankBound,
    /// The share of the true nearest that it may miss, if a recall was asked for.
    pub misses: Option<f32>,
}

impl Breadth {
    pub fn new(calibration: &Calibration, k: usize, effort: Effort) -> Breadth {
        match effort {
            Effort::Recall(recall) => {
                let k = k.max(MEASURED_K[0]);
                let misses = to_f32(1.0 - recall).max(f32::EPSILON);
                Breadth::for_misses(k, misses, calibration.work(k, misses))
            }
            Effort::Ef(ef) => {
                let width = ef.max(k) as f32 / k as f32;
                let deviations = (LEAST_DEVIATIONS + DEVIATIONS_PER_WIDTH * width).min(MOST_DEVIATIONS);
                let rerank = RerankBound::Deviations(deviations);
                Breadth { k, work: Work::estimated(k, width), rerank, misses: None }
            }
            Effort::Exact => {
                Breadth { k, work: Work::estimated(k, f32::INFINITY), rerank: RerankBound::WorstCase, misses: None }
            }
        }
    }

    pub fn for_misses(k: usize, misses: f32, work: Work) -> Breadth {
        // A normal variable exceeds this many deviations less than half as often as `misses`.
        let deviations = (-2.0 * misses.min(0.1).ln()).sqrt();
        Breadth { k, work, rerank: RerankBound::Deviations(deviations), misses: Some(misses) }
    }

    /// The greater the `share` of matches, the more of them each step of two hops meets. This sets the width so that the
    /// walk scores about as many nodes as an unfiltered one, with which it finds as much.
    pub fn for_two_hops(&self, share: f32) -> Breadth {
        let exponent = (TWO_HOP_AT_FULL_WIDTH / share).powf(1.0 / 3.0);
        Breadth { work: Work { width: self.work.width.powf(exponent), ..self.work }, ..*self }
    }

    /// The size of a fixed pool that is as wide.
    pub fn ef(&self) -> usize {
        (self.work.width * self.k as f32).round().whole_part()
    }

    pub fn beam(&self, goal: &Goal<'_>) -> Beam {
        let codec = goal.view.codec;
        let k = self.k;
        let extra = self.ef().saturating_sub(k);
        // A margin on products is a poor guide, so there the pool is kept whole.
        let fixed =
            if codec.metric == Metric::Dot { extra } else { (extra as f32 * FIXED_SHARE_OF_WIDTH).whole_part() };
        let mut beam = Beam {
            ef: k.saturating_add(fixed),
            k,
            margin: MARGIN_PER_LOG_WIDTH * self.work.width.ln(),
            most: self.ef().saturating_mul(WIDEST_POOL_PER_EF),
            ..Beam::default()
        };
        if self.misses.is_none() {
            return beam;
        }
        beam.most = beam.most.max(WIDEST_POOL);
        if codec.metric == Metric::Dot {
            beam.margin *= PRODUCT_MARGIN_SHARE;
        } else {
            // The nodes that the codes cannot tell from the `k`-th are taken to be as long as the query.
            let error_share = self.work.width.ln().min(MOST_WALK_DEVIATIONS) * codec.typical_share();
            let code_error = codec.precision().usual_error(codec.dims()) * goal.probe.square().sqrt();
            beam.slope = 2.0 * error_share * code_error;
            beam.floor = error_share * goal.probe.rounding();
        }
        beam
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Route {
    Scan,
    Walk,
    /// A walk on matches only, through the nodes between them.
    TwoHop,
}

/// How to search among some number of matches.
pub(super) struct Plan {
    pub route: Route,
    /// How many nodes a walk usually scores.
    pub usual_scored: usize,
    /// After scoring this many nodes, a walk gives way to a scan.
    pub most_scored: usize,
}

impl Plan {
    pub fn new(view: &View<'_>, matches: usize, breadth: &Breadth) -> Plan {
        let horizon = view.state.horizon;
        let share = matches as f32 / horizon.slots as f32;
        let suits_two_hops = matches < horizon.live as usize && (TWO_HOP_ABOVE..TWO_HOP_BELOW).contains(&share);
        let filter_cost = if suits_two_hops {
            (TWO_HOP_COST_IN_LINES / view.codec.walk.lines as f32).max(LEAST_TWO_HOP_COST)
        } else {
            share.powf(FILTER_COST_EXPONENT)
        };
        let usual_scored = (breadth.work.scored * filter_cost).whole_part();
        let cost = usual_scored.saturating_mul(WALK_COST);
        let route = if matches <= cost {
            Route::Scan
        } else if suits_two_hops {
            Route::TwoHop
        } else {
            Route::Walk
        };
        let most_scored = cost.saturating_mul(2).max(matches / LOST_AT).min(matches / WALK_COST);
        Plan { route, usual_scored, most_scored }
    }
}

pub(crate) fn would_scan(view: &View<'_>, matches: usize, breadth: &Breadth) -> bool {
    Plan::new(view, matches, breadth).route == Route::Scan
}

/// With more nodes than this among the best that fail the filter, the matches lie elsewhere.
pub(super) fn most_hidden(view: &View<'_>, matches: usize, ef: usize) -> usize {
    /// Far more than chance explains, also for a short pool.
    const TIMES_EXPECTED: usize = 8;
    const SPARE_EF: usize = 16;
    let nodes_per_match = view.state.horizon.slots as usize / matches;
    (TIMES_EXPECTED * nodes_per_match).saturating_mul(ef.saturating_add(SPARE_EF))
}
