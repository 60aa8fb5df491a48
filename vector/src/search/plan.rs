//! Chooses between a scan and a walk, and how wide a walk is. The constants are fitted to the benchmark sets.

use super::pool::Beam;
use super::rank::RerankBound;
use super::walk::Goal;
use crate::settings::{Effort, Metric};
use crate::view::View;

/// The default effort searches for fewer results than this as it does for this many.
const LEAST_DEFAULT_K: usize = 10;
/// It follows as many more candidates as the root of the index's size over this, since a larger graph has more dead
/// ends. That is what lets stored vectors find themselves.
const ROOT_PER_EXTRA_EF: usize = 11;
const LEAST_EXTRA_EF: usize = 22;
const MOST_EXTRA_EF: usize = 128;
/// Its margin, as a share of the `k`-th key, grows by this much each time the index doubles from [`MARGIN_FROM`]
/// vectors, since neighbours crowd. That keeps the hardest set at a recall near 0.99.
const MARGIN_PER_DOUBLING: f32 = 0.02;
const MARGIN_FROM: f32 = 256.0;
const LEAST_MARGIN: f32 = 0.16;
const MOST_MARGIN: f32 = 0.28;
/// Its margin under the dot metric.
const PRODUCT_MARGIN: f32 = 0.15;
/// It also follows the nodes within this many standard deviations of the codes' error.
const WALK_DEVIATIONS: f32 = 2.0;
/// Its margin grows the pool to this size at most.
const WIDEST_POOL: usize = 1024;

/// A chosen `ef` is spent mostly on a margin, because at equal recall that scores fewer nodes than a fixed pool.
const MARGIN_PER_EF: f32 = 0.085;
const FIXED_SHARE_OF_EF: f32 = 0.15;
/// The margin grows the pool to this many times `ef` at most.
const WIDEST_POOL_PER_EF: usize = 4;

/// The re-rank bound of the default effort, in standard deviations.
const DEFAULT_DEVIATIONS: f32 = 3.0;
/// With a chosen `ef` it grows with `ef / k`: a short walk misses more than the codes do, so a close look is wasted.
const LEAST_DEVIATIONS: f32 = 1.2;
const DEVIATIONS_PER_EF: f32 = 0.12;
const MOST_DEVIATIONS: f32 = 4.0;

/// The nodes that a walk scores on its way down, and then for each candidate. The default's margin adds candidates.
const SCORED_IN_DESCENT: f32 = 100.0;
const SCORED_PER_EF: f32 = 10.0;
const SCORED_PER_DEFAULT_EF: f32 = 16.0;
/// A node met on a walk costs about as much as this many in a scan, which reads memory in order.
pub(super) const WALK_COST: usize = 2;
/// The cost of a filtered walk grows with this power of the share of matches.
const FILTER_COST_EXPONENT: f32 = -0.75;
/// A two-hop walk reads many rows, which cost as much for each scored node as this many lines of code.
const TWO_HOP_COST_IN_LINES: f32 = 12.0;
const LEAST_TWO_HOP_COST: f32 = 2.5;
const MOST_TWO_HOP_COST: f32 = 6.0;
/// A walk that has met one in this many of the matches, and far more than is usual, finds no structure to follow. A
/// scan then costs little more and misses nothing.
const LOST_AT: usize = 8;

/// Below this share of matches, stepping over the others beats scoring them.
const TWO_HOP_BELOW: f32 = 0.3;
/// Below this share, two hops reach too few matches to keep them connected.
const TWO_HOP_ABOVE: f32 = 0.04;
/// Up to this share, a two-hop walk needs the whole beam to keep its recall.
const FULL_BEAM_UP_TO: f32 = 0.05;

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
    /// After scoring this many nodes, a walk gives way to a scan.
    pub most_scored: usize,
}

impl Plan {
    pub fn new(view: &View<'_>, matches: usize, k: usize, effort: Effort) -> Plan {
        let horizon = view.state.horizon;
        let share = matches as f32 / horizon.slots as f32;
        let scored_per_ef = if effort == Effort::DEFAULT { SCORED_PER_DEFAULT_EF } else { SCORED_PER_EF };
        let scored = SCORED_IN_DESCENT + ef_of(view, k, effort) as f32 * scored_per_ef;
        let suits_two_hops = matches < horizon.live as usize && (TWO_HOP_ABOVE..TWO_HOP_BELOW).contains(&share);
        let filter_cost = if suits_two_hops {
            (TWO_HOP_COST_IN_LINES / view.codec.walk.lines as f32).clamp(LEAST_TWO_HOP_COST, MOST_TWO_HOP_COST)
        } else {
            share.powf(FILTER_COST_EXPONENT)
        };
        let cost = WALK_COST as f32 * scored * filter_cost;
        let route = if effort == Effort::Exact || matches as f32 <= cost {
            Route::Scan
        } else if suits_two_hops {
            Route::TwoHop
        } else {
            Route::Walk
        };
        Plan { route, most_scored: ((2.0 * cost) as usize).max(matches / LOST_AT).min(matches / WALK_COST) }
    }
}

pub(crate) fn would_scan(view: &View<'_>, matches: usize, k: usize, effort: Effort) -> bool {
    Plan::new(view, matches, k, effort).route == Route::Scan
}

/// The least number of candidates that a walk follows.
fn ef_of(view: &View<'_>, k: usize, effort: Effort) -> usize {
    if let Effort::Ef(ef) = effort {
        return ef.max(k);
    }
    let extra = view.state.horizon.live.isqrt() as usize / ROOT_PER_EXTRA_EF;
    k.max(LEAST_DEFAULT_K).saturating_add(extra.clamp(LEAST_EXTRA_EF, MOST_EXTRA_EF))
}

/// With more nodes than this among the best that fail the filter, the matches lie elsewhere.
pub(super) fn most_hidden(view: &View<'_>, matches: usize, ef: usize) -> usize {
    /// Far more than chance explains, also for a short pool.
    const TIMES_EXPECTED: usize = 8;
    const SPARE_EF: usize = 16;
    let nodes_per_match = view.state.horizon.slots as usize / matches;
    (TIMES_EXPECTED * nodes_per_match).saturating_mul(ef + SPARE_EF)
}

pub(super) fn beam(goal: &Goal<'_>, k: usize, effort: Effort) -> Beam {
    let codec = goal.view.codec;
    let ef = ef_of(goal.view, k, effort);
    let most = WIDEST_POOL_PER_EF * ef;
    if effort != Effort::DEFAULT {
        let more = (ef - k) as f32 / k as f32;
        // A margin on products is a poor guide, so there the pool is kept whole.
        let fixed = if codec.metric == Metric::Dot { ef - k } else { ((ef - k) as f32 * FIXED_SHARE_OF_EF) as usize };
        return Beam { ef: k + fixed, k, margin: MARGIN_PER_EF * (1.0 + more).ln(), most, ..Beam::default() };
    }
    let most = most.max(WIDEST_POOL);
    if codec.metric == Metric::Dot {
        return Beam { ef, k, margin: PRODUCT_MARGIN, most, ..Beam::default() };
    }
    let doublings = (goal.view.state.horizon.live as f32 / MARGIN_FROM).log2();
    let margin = (MARGIN_PER_DOUBLING * doublings).clamp(LEAST_MARGIN, MOST_MARGIN);
    // Nodes that the codes cannot tell from the `k`-th are followed too, taking them to be as long as the query.
    let error_share = WALK_DEVIATIONS * codec.typical_share();
    let code_error = codec.precision().usual_error(codec.dims()) * goal.probe.square().sqrt();
    Beam { ef, k, margin, slope: 2.0 * error_share * code_error, floor: error_share * goal.probe.rounding(), most }
}

/// The greater the `share` of matches, the more of them two hops meet, and the narrower a beam finds as much.
pub(super) fn two_hop_beam(whole: Beam, share: f32) -> Beam {
    let narrow = (FULL_BEAM_UP_TO / share).min(1.0).sqrt();
    let ef = whole.k + ((whole.ef - whole.k) as f32 * narrow * narrow) as usize;
    Beam { ef, margin: narrow * whole.margin, slope: narrow * whole.slope, ..whole }
}

pub(super) fn rerank_bound(k: usize, effort: Effort) -> RerankBound {
    match effort {
        Effort::Exact => RerankBound::WorstCase,
        Effort::Recall(_) => RerankBound::Deviations(DEFAULT_DEVIATIONS),
        Effort::Ef(ef) => {
            let deviations = LEAST_DEVIATIONS + DEVIATIONS_PER_EF * ef.max(k) as f32 / k as f32;
            RerankBound::Deviations(deviations.min(MOST_DEVIATIONS))
        }
    }
}
