//! Leads a walk along the route of its plan, and ends it when a scan would do better.

use super::audits::{Advice, Audits};
use super::nearest::Hit;
use super::plan::{self, Breadth, Plan, Route};
use super::pool::Beam;
use super::selection::Selection;
use super::suspicion::Suspicion;
use super::walk::{Budget, Goal, Walker};
use crate::calibration::Calibration;
use crate::error::Result;
use crate::narrow::to_usize;
use crate::settings::Effort;

/// A long walk pays as much for a node as a scan does for this many.
const LONG_WALK_COST: usize = 3;

/// What an index knows about the work that a recall takes.
#[derive(Default)]
pub(crate) struct Experience {
    pub calibration: Calibration,
    pub suspicion: Suspicion,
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
    pub experience: &'a Experience,
}

impl<'a> Guide<'a> {
    pub fn new(goal: &'a Goal<'a>, experience: &'a Experience, k: usize, effort: Effort) -> Guide<'a> {
        let effort = if goal.probe.is_out_of_range() { Effort::Exact } else { effort };
        let matches = goal.among.map_or(goal.view.state.horizon.live as usize, Selection::len);
        let breadth = Breadth::new(&experience.calibration, k, effort);
        let plan = Plan::new(goal.view, matches, &breadth);
        Guide { goal, k, matches, breadth, plan, experience }
    }

    pub fn walk(&self, walker: &mut Walker) -> Result<Outcome> {
        let goal = self.goal;
        if self.plan.route == Route::Scan {
            return Ok(Outcome::Scan);
        }
        if let Some(misses) = self.breadth.misses
            && self.experience.suspicion.is_foreign(goal, &self.experience.calibration, walker)?
        {
            return self.walk_as_advised(walker, misses);
        }
        let has_ended = match goal.among {
            Some(among) if self.plan.route == Route::TwoHop => self.walk_two_hop(walker, among)?,
            _ => {
                let beam = self.breadth.beam(goal);
                let budget = Budget { scored: self.plan.most_scored, hidden: self.most_hidden(beam), target: None };
                walker.walk(goal, beam, budget, &[])?
            }
        };
        // A recall counts on the whole margin.
        Ok(Outcome::of(has_ended && !(self.breadth.misses.is_some() && walker.pool.is_full())))
    }

    fn most_hidden(&self, beam: Beam) -> usize {
        self.goal.among.map_or(usize::MAX, |_| plan::most_hidden(self.goal.view, self.matches, beam.ef))
    }

    /// Treats a foreign query as the audits of earlier ones suggest.
    fn walk_as_advised(&self, walker: &mut Walker, misses: f32) -> Result<Outcome> {
        let beam = Beam::fixed(self.breadth.k, self.breadth.k);
        let advice = self.experience.audits.advise(self.depth(), misses, self.matches / LONG_WALK_COST);
        if advice == Advice::Scan {
            return Ok(Outcome::Scan);
        }
        // An audit takes this walk on after its scan.
        walker.walk(self.goal, beam, Budget { scored: 0, ..Budget::UNLIMITED }, &[])?;
        walker.begin_roaming(self.goal)?;
        let Advice::Walk(length) = advice else { return Ok(Outcome::Audit) };
        walker.roam(self.goal, length)?;
        walker.refill(self.goal, beam)?;
        Ok(Outcome::of(walker.pool.hidden() <= self.most_hidden(beam)))
    }

    /// A walk for `k` matches is about as long as an unfiltered one for this many neighbours.
    fn depth(&self) -> usize {
        to_usize(self.k as u64 * u64::from(self.goal.view.state.horizon.live) / self.matches as u64)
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
        self.experience.audits.record(
            self.depth(),
            self.breadth.misses.unwrap_or(0.0),
            scan_cost + checked,
            &met_after,
        );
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
        walker.walk(&everything, Beam::fixed(APPROACH_EF, APPROACH_EF), Budget::UNLIMITED, &[])?;
        let share = self.matches as f32 / goal.view.state.horizon.slots as f32;
        let expected = walker.trail.len() as f32 * share;
        let found = walker.trail.iter().filter(|&&slot| among.contains(slot)).count() as f32;
        if found < expected - MOST_SHORTFALL * expected.sqrt() {
            return Ok(false);
        }
        let beam = self.breadth.for_two_hops(share).beam(goal);
        walker.reseed_for_two_hop(goal, beam)?;
        walker.walk_two_hop(goal, among, beam.k, self.plan.most_scored)
    }
}
