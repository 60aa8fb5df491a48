//! A search under a filter that is known only by testing one id after another.

use super::nearest::Nearest;
use super::plan::{Breadth, Plan, Route};
use super::rank::Scored;
use super::route::Experience;
use super::scratch::{Scratch, with_scratch};
use super::ties::TieBreaker;
use super::walk::{Budget, Goal, Measure};
use crate::error::{Fault, Result};
use crate::narrow::to_usize;
use crate::settings::Effort;
use crate::view::View;

pub(crate) type Test<'a> = &'a mut dyn FnMut(u64) -> std::result::Result<bool, Fault>;

/// Finds the nearest that pass `test`, by walking as if there were no filter, wide enough that the `k`-th match lies
/// well inside the pool. Only the front of the pool is tested. Returns false if it gave up.
pub(crate) fn search_where(
    view: &View<'_>,
    experience: &Experience,
    effort: Effort,
    test: Test<'_>,
    most_tests: usize,
    nearest: &mut Nearest<'_>,
) -> Result<bool> {
    /// Below one match in this many, the filter is not broad around this query.
    const SPARSEST: usize = 24;
    /// It gives up after this many times the usual walk.
    const LONGEST_WALK: usize = 4;
    with_scratch(|Scratch { probe, walker, ranker }| {
        probe.aim(view.codec, nearest.query);
        let goal = Goal { view, probe, among: None, measure: Measure::Keys };
        let k = nearest.k;
        let live = view.state.horizon.live as usize;
        // Foreign queries need the audits that only a search among a selection has.
        let Experience { suspicion, calibration, .. } = experience;
        let wants_recall = matches!(effort, Effort::Recall(_));
        if probe.is_out_of_range() || (wants_recall && suspicion.is_in_spell()) {
            return Ok(false);
        }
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
            let effort =
                if let Effort::Ef(ef) = effort { Effort::Ef(ef.max(k).saturating_add(depth - k)) } else { effort };
            let breadth = Breadth::new(calibration, depth, effort);
            let plan = Plan::new(view, live, &breadth);
            if depth > SPARSEST * (k + 2) || plan.route == Route::Scan {
                return Ok(false);
            }
            let budget = Budget { scored: LONGEST_WALK * plan.usual_scored, ..Budget::UNLIMITED };
            if !walker.walk(&goal, breadth.beam(&goal), budget, &[])? {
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
                let rerank = breadth.rerank;
                let scored = Scored { slots: &walker.trail, keys: &walker.keys };
                let mut answered = true;
                let accept = &mut |id| {
                    let answer = ask(id)?;
                    answered &= answer.is_some();
                    Ok(answer == Some(true))
                };
                ranker.rank_scored(&goal, &mut last.into_iter(), scored, rerank, nearest, accept)?;
                if nearest.len() >= k && (surplus_key.is_some() || nearest.has_dropped_a_tie()) {
                    let visited = &mut walker.visited;
                    TieBreaker { goal: &goal, nearest, accept, visited, ranked: &ranker.ranked }.flood()?;
                }
                // The query is judged only now, because one that is given up is judged by the search that follows.
                return Ok(answered && !(wants_recall && suspicion.is_foreign(&goal, calibration, walker)?));
            }
            let likely = tested as u64 * k as u64 / found.max(1) as u64;
            depth = to_usize(likely.min(live as u64)).max(depth + depth / 2 + 1);
        }
    })
}
