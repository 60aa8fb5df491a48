//! Leads a walk along the route of its plan, and ends it when a scan would do better.

use super::audits::{Advice, Audits};
use super::nearest::Hit;
use super::plan::{self, Breadth, Plan, Route};
use super::pool::Beam;
use super::selection::Selection;
use super::walk::{Budget, Goal, Walker};
use crate::calibration::Calibration;
use crate::error::Result;
use crate::settings::Effort;

/// A long walk pays as much for a node as a scan does for this many.
const LONG_WALK_COST: usize = 3;

/// What an index knows about the work that a recall takes.
#[derive(Default)]
pub(crate) struct Experience {
    pub calibration: Calibration,
    pub audits: Audits,
}

/// How a walk has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    /// Its pool has the results.
    Arrived,
    Scan,
    /// Scan, and pass the hits to [`Guide::audit`].
    Audit,
}

impl Outcome {
    fn of(has_arrived: bool) -> Outcome {
        if has_arrived { Outcome::Arrived } else { Outcome::Scan }
    }
}

/// All that decides how far one search walks.
pub(super) struct Guide<'a> {
    pub goal: &'a Goal<'a>,
    pub k: usize,
    pub matches: usize,
    pub breadth: Breadth,
    pub plan: Plan,
    pub audits: &'a Audits,
}

impl<'a> Guide<'a> {
    pub fn new(goal: &'a Goal<'a>, experience: &'a Experience, k: usize, effort: Effort) -> Guide<'a> {
        let effort = if goal.probe.is_out_of_range() { Effort::Exact } else { effort };
        let matches = goal.among.map_or(goal.view.state.horizon.live as usize, Selection::len);
        let breadth = Breadth::new(&experience.calibration, k, effort);
        let plan = Plan::new(goal.view, matches, &breadth);
        Guide { goal, k, matches, breadth, plan, audits: &experience.audits }
    }

    pub fn walk(&self, walker: &mut Walker) -> Result<Outcome> {
        match (self.plan.route, self.goal.among, self.breadth.misses) {
            (Route::Scan, ..) => Ok(Outcome::Scan),
            (Route::TwoHop, Some(among), _) => self.walk_two_hop(walker, among).map(Outcome::of),
            (.., Some(misses)) => self.walk_for_recall(walker, misses),
            (.., None) => {
                let beam = self.breadth.beam(self.goal);
                walker.walk(self.goal, beam, self.budget(beam), None).map(Outcome::of)
            }
        }
    }

    fn budget(&self, beam: Beam) -> Budget {
        let hidden = self.goal.among.map_or(usize::MAX, |_| plan::most_hidden(self.goal.view, self.matches, beam.ef));
        Budget { scored: self.plan.most_scored, hidden, ..Budget::UNLIMITED }
    }

    fn walk_for_recall(&self, walker: &mut Walker, misses: f32) -> Result<Outcome> {
        let goal = self.goal;
        let beam = self.breadth.beam(goal);
        let budget = self.budget(beam);
        let mut usual = Budget { scored: self.plan.usual_scored.min(budget.scored), ..budget };
        let is_surely_foreign = self.audits.may_skip_test();
        if is_surely_foreign {
            usual.scored = 0;
        }
        let has_ended = walker.walk(goal, beam, usual, None)?;
        // A narrow filter can make any walk long, which says nothing of the query.
        if self.plan.is_broad && !is_surely_foreign {
            self.audits.note_walk(!has_ended && walker.pool.is_mostly_unexpanded());
        }
        if walker.pool.hidden() > budget.hidden {
            return Ok(Outcome::Scan);
        }
        if !self.audits.are_queries_foreign() {
            let has_ended = has_ended || walker.explore(goal, 0, budget)?;
            return Ok(Outcome::of(has_ended && !walker.pool.is_full()));
        }
        match self.audits.advise(self.depth(), misses, self.matches / LONG_WALK_COST) {
            Advice::Walk(length) => {
                walker.begin_roaming(goal)?;
                walker.roam(goal, length)?;
                walker.refill(goal, Beam::fixed(beam.k, beam.k))?;
                let has_met_matches = walker.pool.hidden() <= plan::most_hidden(goal.view, self.matches, beam.k);
                Ok(Outcome::of(goal.among.is_none() || has_met_matches))
            }
            Advice::Scan => Ok(Outcome::Scan),
            Advice::Audit => Ok(Outcome::Audit),
        }
    }

    /// A walk for `k` matches is about as long as an unfiltered one for this many neighbours.
    fn depth(&self) -> usize {
        (self.k as u64 * u64::from(self.goal.view.state.horizon.live) / self.matches as u64) as usize
    }

    /// Takes the walk on until it has met all of the true `hits`, or costs as much as the scan, and counts the result.
    #[cold]
    pub fn audit(&self, walker: &mut Walker, hits: &[Hit]) -> Result<()> {
        let view = self.goal.view;
        let scan_cost = self.matches / LONG_WALK_COST;
        let mut ids: Vec<u64> = hits.iter().map(|hit| hit.id).collect();
        ids.sort_unstable();
        let mut met_after = vec![None; ids.len()];
        let mut checked = 0;
        let mut has_ended = false;
        walker.begin_roaming(self.goal)?;
        loop {
            for (place, &slot) in walker.trail.iter().enumerate().skip(checked) {
                if let Ok(hit) = ids.binary_search(&view.record(slot)?.id)
                    && view.sees(slot)?
                {
                    met_after[hit] = Some(place);
                }
            }
            checked = walker.trail.len();
            if has_ended || checked > scan_cost || !met_after.contains(&None) {
                break;
            }
            has_ended = !walker.roam(self.goal, checked + checked / 4 + 1)?;
        }
        self.audits.record(self.depth(), self.breadth.misses.unwrap_or(0.0), scan_cost + checked, &met_after);
        Ok(())
    }

    /// Walks among a sparse selection. Gives up unless the matches around the query are as common as overall:
    /// otherwise they form clusters, which two hops may not connect.
    fn walk_two_hop(&self, walker: &mut Walker, among: &Selection) -> Result<bool> {
        /// The width of the unfiltered walk that finds the query's neighbourhood.
        const APPROACH_EF: usize = 4;
        /// Chance seldom explains a shortfall of this many standard deviations.
        const MOST_SHORTFALL: f32 = 3.0;
        let goal = self.goal;
        let everything = Goal { among: None, ..*goal };
        walker.walk(&everything, Beam::fixed(APPROACH_EF, APPROACH_EF), Budget::UNLIMITED, None)?;
        let share = self.matches as f32 / goal.view.state.horizon.slots as f32;
        let expected = walker.trail.len() as f32 * share;
        let found = walker.trail.iter().filter(|&&slot| among.contains(slot)).count() as f32;
        if found < expected - MOST_SHORTFALL * expected.sqrt() {
            return Ok(false);
        }
        let beam = self.breadth.for_two_hops(share).beam(goal);
        walker.reseed_for_two_hop(goal, beam)?;
        let has_ended = walker.walk_two_hop(goal, among, beam.k, self.plan.most_scored)?;
        Ok(has_ended && !(self.breadth.misses.is_some() && walker.pool.is_full()))
    }
}
