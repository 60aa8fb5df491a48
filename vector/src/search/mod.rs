//! Searches on the tuned graph: a scan or a walk on codes, and then the ranking by real vectors.

mod nearest;
mod plan;
mod pool;
mod rank;
mod selection;
mod ties;
mod visited;
mod walk;

use std::borrow::Cow;
use std::cell::Cell;

pub use nearest::Hit;
pub(crate) use nearest::Nearest;
pub(crate) use plan::would_scan;
pub(crate) use pool::{Beam, key_of, pack};
pub use selection::Selection;
pub(crate) use walk::{Budget, Goal, Measure, Walker};

use crate::codes::Probe;
use crate::error::{Fault, Result};
use crate::settings::Effort;
use crate::view::View;
use plan::{Plan, Route, WALK_COST, beam, rerank_bound, two_hop_beam};
use rank::Ranker;
use ties::TieBreaker;

pub(crate) type Test<'a> = &'a mut dyn FnMut(u64) -> std::result::Result<bool, Fault>;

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
fn walk(walker: &mut Walker, goal: &Goal<'_>, beam: Beam, budget: Budget) -> Result<bool> {
    let top = walker.start(goal, None)?;
    walker.descend(goal, top, 0)?;
    walker.seed(goal, 0, beam)?;
    walker.explore(goal, 0, budget)
}

/// Walks among a sparse selection. Gives up unless the matches around the query are as common as overall: otherwise
/// they form clusters, which two hops may not connect.
fn walk_two_hop(
    walker: &mut Walker,
    goal: &Goal<'_>,
    among: &Selection,
    beam: Beam,
    most_scored: usize,
) -> Result<bool> {
    /// The width of the unfiltered walk that finds the query's neighbourhood.
    const APPROACH_EF: usize = 4;
    /// Chance seldom explains a shortfall of this many standard deviations.
    const MOST_SHORTFALL: f32 = 3.0;
    let everything = Goal { among: None, ..*goal };
    walk(walker, &everything, Beam::fixed(APPROACH_EF, APPROACH_EF), Budget::UNLIMITED)?;
    let share = among.len() as f32 / goal.view.state.horizon.slots as f32;
    let expected = walker.trail.len() as f32 * share;
    let found = walker.trail.iter().filter(|&&slot| among.contains(slot)).count() as f32;
    if found < expected - MOST_SHORTFALL * expected.sqrt() {
        return Ok(false);
    }
    walker.reseed_for_two_hop(goal, two_hop_beam(beam, share))?;
    walker.walk_two_hop(goal, among, beam.k, most_scored)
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
        let goal = Goal { view, probe, among, measure: Measure::Keys };
        let k = nearest.k;
        let effort = if probe.is_out_of_range() { Effort::Exact } else { effort };
        let matches = among.map_or(view.state.horizon.live as usize, Selection::len);
        let rerank = rerank_bound(k, effort);
        let Plan { route, most_scored } = Plan::new(view, matches, k, effort);
        let arrived = match (route, among) {
            (Route::Scan, _) => false,
            (Route::TwoHop, Some(among)) => walk_two_hop(walker, &goal, among, beam(&goal, k, effort), most_scored)?,
            _ => {
                let beam = beam(&goal, k, effort);
                let mut budget = Budget { scored: most_scored, ..Budget::UNLIMITED };
                if among.is_some() {
                    budget.hidden = plan::most_hidden(view, matches, beam.ef);
                }
                walk(walker, &goal, beam, budget)?
            }
        };

        let mut scanned = None;
        if arrived && walker.pool.visible().nth(k - 1).is_some() {
            walker.pool.visible().take(k + k / 4).for_each(|(_, slot)| view.prefetch_record(slot));
            ranker.shortlist(&goal, &mut walker.pool.visible().take(k), &walker.trail, &walker.keys, rerank)?;
        } else {
            let slots = match among {
                Some(among) => Cow::Borrowed(among.slots()),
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
    most_tests: usize,
    nearest: &mut Nearest<'_>,
) -> Result<bool> {
    /// Below one match in this many, the filter is not broad around this query.
    const SPARSEST: usize = 24;
    with_scratch(|Scratch { probe, walker, ranker }| {
        probe.aim(view.codec, nearest.query);
        let goal = Goal { view, probe, among: None, measure: Measure::Keys };
        let k = nearest.k;
        let live = view.state.horizon.live as usize;
        // Ascending by id.
        let mut answers: Vec<(u64, bool)> = Vec::new();
        let mut ask = |id: u64| match answers.binary_search_by_key(&id, |&(id, _)| id) {
            Ok(at) => Ok(Some(answers[at].1)),
            Err(_) if answers.len() >= most_tests => Ok(None),
            Err(at) => test(id).inspect(|&passes| answers.insert(at, (id, passes))).map(Some),
        };
        // How many nodes it takes to include `k` matches.
        let mut depth = k;
        loop {
            if probe.is_out_of_range() || depth > SPARSEST * (k + 2) || would_scan(view, live, depth, effort) {
                return Ok(false);
            }
            let effort = if let Effort::Ef(ef) = effort { Effort::Ef(ef.max(k) + depth - k) } else { effort };
            let budget = Budget { scored: live / WALK_COST, ..Budget::UNLIMITED };
            if !walk(walker, &goal, beam(&goal, depth, effort), budget)? {
                return Ok(false);
            }
            let mut found = 0;
            let mut tested = 0;
            let mut last = None;
            for (key, slot) in walker.pool.visible() {
                let Some(passes) = ask(view.record(slot)?.id)? else { return Ok(false) };
                found += usize::from(passes);
                tested += 1;
                last = Some((key, slot));
                if found == k {
                    break;
                }
            }
            // The pool keeps only `depth` copies of a vector, and others of them may pass the test.
            let surplus_key = walker.pool.surplus_key;
            let hides_nearer = surplus_key.zip(last).is_some_and(|(surplus, (key, _))| surplus < key);
            if found == k && tested <= depth + depth / 2 && !hides_nearer {
                let rerank = rerank_bound(depth, effort);
                ranker.shortlist(&goal, &mut last.into_iter(), &walker.trail, &walker.keys, rerank)?;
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
