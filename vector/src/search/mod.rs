//! Searches on the tuned graph: the choice between a scan and a walk, and how far a walk reaches.

mod nearest;
mod pool;
mod rank;
mod selection;
mod ties;
mod visited;
mod walk;

use std::borrow::Cow;
use std::cell::Cell;

pub(crate) use nearest::Nearest;
pub(crate) use pool::{Reach, key_of, pack};
pub use selection::Selection;
pub(crate) use walk::{Goal, Measure, Patience, Walker};

use crate::codes::Probe;
use crate::error::Result;
use crate::graph::View;
use crate::{Effort, Fault, Metric};
use rank::{Ranker, RerankBound};
use ties::TieBreaker;

pub(crate) type Test<'a> = &'a mut dyn FnMut(u64) -> std::result::Result<bool, Fault>;

/// Its margin under the dot metric, as a share of the `k`-th key.
const PRODUCT_STRETCH: f32 = 0.15;
/// A chosen `ef` is spent mostly on a margin, because at equal recall that scores fewer nodes than a fixed pool.
const STRETCH_PER_EF: f32 = 0.085;
const FIXED_SHARE_OF_EF: f32 = 0.15;
/// The margin of the default effort grows the pool to this size at most.
const WIDEST_POOL: usize = 1024;
/// A node met on a walk costs about as much as this many in a scan, which reads memory in order.
const WALK_COST: usize = 2;
/// A walk that has met one in this many of the matches, and far more than is usual, finds no structure to follow. A
/// scan then costs little more and misses nothing.
const LOST_AT: usize = 8;
/// Below this share of matches, stepping over the others beats scoring them.
const LEAP_BELOW: f32 = 0.3;
/// Below this share, two steps reach too few matches to keep them connected.
const LEAP_ABOVE: f32 = 0.04;
/// Up to this share, a leap needs the whole reach of a walk to keep its recall.
const FULL_LEAP_AT: f32 = 0.05;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Scan,
    Walk,
    Leap,
}

/// The least number of candidates that a walk follows.
fn ef_of(view: &View<'_>, k: usize, effort: Effort) -> usize {
    match effort {
        Effort::Ef(ef) => ef.max(k),
        // A larger graph has more dead ends. This is what lets stored vectors find themselves on the benchmark sets.
        _ => k.max(10).saturating_add((view.state.horizon.live.isqrt() as usize / 11).clamp(22, 128)),
    }
}

/// How to search among `matches`, and after scoring how many nodes a walk should give way to a scan.
fn route(view: &View<'_>, matches: usize, k: usize, effort: Effort) -> (Route, usize) {
    let share = matches as f32 / view.state.horizon.slots as f32;
    // Measured on the benchmark sets: a descent, then some ten new nodes for each one expanded.
    let scored = 100.0 + ef_of(view, k, effort) as f32 * if effort == Effort::Default { 16.0 } else { 10.0 };
    let leap = matches < view.state.horizon.live as usize && (LEAP_ABOVE..LEAP_BELOW).contains(&share);
    // A leap reads many rows, which cost more in proportion the shorter the codes are.
    let toil = if leap { (12.0 / view.codec.walk.lines as f32).clamp(2.5, 6.0) } else { share.powf(-0.75) };
    let cost = WALK_COST as f32 * scored * toil;
    let route = match leap {
        _ if effort == Effort::Exact || matches as f32 <= cost => Route::Scan,
        true => Route::Leap,
        false => Route::Walk,
    };
    (route, ((2.0 * cost) as usize).max(matches / LOST_AT).min(matches / WALK_COST))
}

pub(crate) fn would_scan(view: &View<'_>, matches: usize, k: usize, effort: Effort) -> bool {
    route(view, matches, k, effort).0 == Route::Scan
}

/// The default margin, as a share of the `k`-th key. Neighbours crowd as an index grows, so each doubling takes a
/// little more. This keeps the hardest of the benchmark sets at a recall near 0.99.
fn default_stretch(vectors: u32) -> f32 {
    (0.02 * (vectors as f32 / 256.0).log2()).clamp(0.16, 0.28)
}

fn reach(goal: &Goal<'_>, k: usize, effort: Effort) -> Reach {
    let (codec, ef) = (goal.view.codec, ef_of(goal.view, k, effort));
    if effort != Effort::Default {
        let more = (ef - k) as f32 / k as f32;
        // A margin on products is a poor guide, so there the pool is kept whole.
        let fixed = if codec.metric == Metric::Dot { ef - k } else { ((ef - k) as f32 * FIXED_SHARE_OF_EF) as usize };
        let stretch = STRETCH_PER_EF * (1.0 + more).ln();
        return Reach { ef: k + fixed, k, stretch, most: 4 * ef, ..Reach::default() };
    }
    // Nodes that the codes cannot tell from the `k`-th are followed too, taking them to be as long as the query.
    let doubt = 2.0 * codec.typical_share();
    let error = codec.grade().usual_error(codec.dims()) * goal.probe.square().sqrt();
    let (stretch, slope, floor) = match codec.metric {
        Metric::Dot => (PRODUCT_STRETCH, 0.0, 0.0),
        _ => (default_stretch(goal.view.state.horizon.live), 2.0 * doubt * error, doubt * goal.probe.rounding()),
    };
    Reach { ef, k, stretch, slope, floor, most: WIDEST_POOL.max(4 * ef) }
}

fn rerank_bound(k: usize, effort: Effort) -> RerankBound {
    match effort {
        Effort::Exact => RerankBound::WorstCase,
        Effort::Default => RerankBound::Deviations(3.0),
        // A short walk misses more than the codes do, so a close look would be wasted on it.
        Effort::Ef(ef) => RerankBound::Deviations((1.2 + 0.12 * ef.max(k) as f32 / k as f32).min(4.0)),
    }
}

/// The buffers of a search. Each thread keeps one set.
#[derive(Default)]
struct Scratch {
    probe: Probe,
    walker: Walker,
    ranker: Ranker,
}

thread_local! {
    static SCRATCH: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

/// Takes the buffers out while they are in use, so that a callback may search too.
fn with_scratch<R>(work: impl FnOnce(&mut Scratch) -> R) -> R {
    let mut scratch = SCRATCH.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let result = work(&mut scratch);
    let _ = SCRATCH.try_with(|cell| cell.set(Some(scratch)));
    result
}

/// Walks to the query's neighbourhood. Returns false if it gave up.
fn walk(walker: &mut Walker, goal: &Goal<'_>, reach: Reach, patience: Patience) -> Result<bool> {
    let top = walker.start(goal, None)?;
    walker.descend(goal, top, 0)?;
    walker.seed(goal, 0, reach)?;
    walker.explore(goal, 0, patience)
}

/// Walks among a sparse selection. Gives up unless the matches around the query are as common as overall: otherwise
/// they form clusters, which two steps may not connect.
fn leap(walker: &mut Walker, goal: &Goal<'_>, among: &Selection, reach: Reach, most_scored: usize) -> Result<bool> {
    let everything = Goal { among: None, ..*goal };
    walk(walker, &everything, Reach::fixed(4, 4), Patience::ENDLESS)?;
    let share = among.len() as f32 / goal.view.state.horizon.slots as f32;
    let expected = walker.trail.len() as f32 * share;
    let found = walker.trail.iter().filter(|&&slot| among.contains(slot)).count() as f32;
    if found < expected - 3.0 * expected.sqrt() {
        return Ok(false);
    }
    // The more matches two steps meet, the narrower a reach finds as much.
    let narrow = (FULL_LEAP_AT / share).min(1.0).sqrt();
    let ef = reach.k + ((reach.ef - reach.k) as f32 * narrow * narrow) as usize;
    walker
        .reseed_for_leap(goal, Reach { ef, stretch: narrow * reach.stretch, slope: narrow * reach.slope, ..reach })?;
    walker.leap(goal, among, reach.k, most_scored)
}

/// Finds the nearest among all visible nodes or a selection, of which there are at least `nearest.k`.
pub(crate) fn search(
    view: &View<'_>,
    effort: Effort,
    among: Option<&Selection>,
    nearest: &mut Nearest<'_>,
) -> Result<()> {
    with_scratch(|Scratch { probe, walker, ranker }| {
        probe.aim(view.codec, nearest.query);
        let (goal, k) = (Goal { view, probe, among, measure: Measure::Keys }, nearest.k);
        let effort = if probe.is_blind() { Effort::Exact } else { effort };
        let matches = among.map_or(view.state.horizon.live as usize, Selection::len);
        let (rerank, (route, scored)) = (rerank_bound(k, effort), route(view, matches, k, effort));
        let arrived = match (route, among) {
            (Route::Scan, _) => false,
            (Route::Leap, Some(among)) => leap(walker, &goal, among, reach(&goal, k, effort), scored)?,
            _ => {
                let reach = reach(&goal, k, effort);
                // Far more hidden nodes than chance explains mean that the matches lie elsewhere.
                let odds = view.state.horizon.slots as usize / matches;
                let hidden = if among.is_some() { (8 * odds).saturating_mul(reach.ef + 16) } else { usize::MAX };
                walk(walker, &goal, reach, Patience { scored, hidden, meeting: None })?
            }
        };

        let mut scanned = None;
        if arrived && walker.pool.visible().nth(k - 1).is_some() {
            walker.pool.visible().take(k + k / 4).for_each(|(_, slot)| view.prefetch_record(slot));
            ranker.shortlist(&goal, &mut walker.pool.visible().take(k), (&walker.trail, &walker.keys), rerank)?;
        } else {
            let slots = match among {
                Some(among) => Cow::Borrowed(&among.slots[..]),
                None => Cow::Owned(view.live_slots()?),
            };
            if effort == Effort::Exact {
                ranker.slots = slots.into_owned();
                return ranker.rank(&goal, rerank, nearest, &mut |_| Ok(true));
            }
            if k > matches / 2 {
                ranker.slots = slots.to_vec();
            } else {
                ranker.scan(&goal, &slots, k, rerank)?;
            }
            scanned = Some(slots);
        }
        let accept = &mut |_| Ok(true);
        ranker.rank(&goal, rerank, nearest, accept)?;
        if !nearest.has_dropped_a_tie() {
            return Ok(());
        }
        let mut ties =
            TieBreaker { goal: &goal, nearest, accept, visited: &mut walker.visited, ranked: &ranker.ranked };
        match scanned {
            Some(slots) => ties.scan(&slots),
            None => ties.flood(),
        }
    })
}

/// Finds the nearest that pass `test`, by walking as if there were no filter, wide enough that the `k`-th match lies
/// well inside the pool. Only the front of the pool is tested. Returns false if it gave up.
pub(crate) fn search_where(
    view: &View<'_>,
    effort: Effort,
    test: Test<'_>,
    budget: usize,
    nearest: &mut Nearest<'_>,
) -> Result<bool> {
    /// Below one match in this many, the filter is not broad around this query.
    const SPARSEST: usize = 24;
    with_scratch(|Scratch { probe, walker, ranker }| {
        probe.aim(view.codec, nearest.query);
        let (goal, k, live) =
            (Goal { view, probe, among: None, measure: Measure::Keys }, nearest.k, view.state.horizon.live as usize);
        // Ascending by id.
        let mut answers: Vec<(u64, bool)> = Vec::new();
        let mut ask = |id: u64| match answers.binary_search_by_key(&id, |answer| answer.0) {
            Ok(at) => Ok(Some(answers[at].1)),
            Err(_) if answers.len() >= budget => Ok(None),
            Err(at) => test(id).inspect(|&passes| answers.insert(at, (id, passes))).map(Some),
        };
        // How many nodes it takes to include `k` matches.
        let mut depth = k;
        loop {
            if probe.is_blind() || depth > SPARSEST * (k + 2) || would_scan(view, live, depth, effort) {
                return Ok(false);
            }
            let effort = if let Effort::Ef(ef) = effort { Effort::Ef(ef.max(k) + depth - k) } else { effort };
            let patience = Patience { scored: live / WALK_COST, ..Patience::ENDLESS };
            if !walk(walker, &goal, reach(&goal, depth, effort), patience)? {
                return Ok(false);
            }
            let (mut found, mut tested, mut last) = (0, 0, None);
            for (key, slot) in walker.pool.visible() {
                let Some(passes) = ask(view.record(slot)?.id)? else { return Ok(false) };
                (found, tested, last) = (found + usize::from(passes), tested + 1, Some((key, slot)));
                if found == k {
                    break;
                }
            }
            // The pool keeps only `depth` copies of a vector, and others of them may pass the test.
            let surplus_key = walker.pool.surplus_key;
            let hides_nearer = surplus_key.zip(last).is_some_and(|(surplus, (key, _))| surplus < key);
            if found == k && tested <= depth + depth / 2 && !hides_nearer {
                let rerank = rerank_bound(depth, effort);
                ranker.shortlist(&goal, &mut last.into_iter(), (&walker.trail, &walker.keys), rerank)?;
                let mut answered = true;
                let accept = &mut |id| {
                    let answer = ask(id)?;
                    answered &= answer.is_some();
                    Ok(answer == Some(true))
                };
                ranker.rank(&goal, rerank, nearest, accept)?;
                if nearest.len() >= k && (surplus_key.is_some() || nearest.has_dropped_a_tie()) {
                    let visited = &mut walker.visited;
                    TieBreaker { goal: &goal, nearest, accept, visited, ranked: &ranker.ranked }.flood()?;
                }
                return Ok(answered);
            }
            depth = (tested * k / found.max(1)).max(depth + depth / 2 + 1);
        }
    })
}
