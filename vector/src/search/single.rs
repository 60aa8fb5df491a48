//! One search, from its query to its hits.

use std::borrow::Cow;

use super::nearest::Nearest;
use super::rank::{Ranker, RerankBound, Scored};
use super::route::{Experience, Guide, Outcome};
use super::scratch::{Scratch, with_scratch};
use super::selection::Selection;
use super::ties::TieBreaker;
use super::walk::{Goal, Measure, Walker};
use crate::error::Result;
use crate::settings::Effort;
use crate::view::View;

/// Finds the nearest among all visible nodes or a selection, of which there are at least `nearest.k`.
pub(crate) fn search(
    view: &View<'_>,
    experience: &Experience,
    effort: Effort,
    among: Option<&Selection>,
    nearest: &mut Nearest<'_>,
) -> Result<()> {
    with_scratch(|Scratch { probe, walker, ranker }| {
        probe.aim(view.codec, nearest.query);
        let goal = Goal { view, probe, among, measure: Measure::Keys };
        let guide = Guide::new(&goal, experience, nearest.k, effort);
        let outcome = guide.walk(walker)?;
        conclude(&guide, outcome, walker, ranker, nearest)
    })
}

/// Ranks what a walk has found, or else scans, and settles ties.
fn conclude(
    guide: &Guide<'_>,
    outcome: Outcome,
    walker: &mut Walker,
    ranker: &mut Ranker,
    nearest: &mut Nearest<'_>,
) -> Result<()> {
    let Guide { goal, k, matches, breadth, .. } = *guide;
    let Goal { view, among, .. } = *goal;
    let rerank = if outcome == Outcome::Audit { RerankBound::SURE } else { breadth.rerank };
    let accept = &mut |_| Ok(true);
    let mut scanned = None;
    if outcome == Outcome::Arrived && walker.pool.visible().nth(k - 1).is_some() {
        walker.pool.visible().take(k + k / 4).for_each(|(_, slot)| view.prefetch_record(slot));
        let scored = Scored { slots: &walker.trail, keys: &walker.keys };
        ranker.rank_scored(goal, &mut walker.pool.visible().take(breadth.k), scored, rerank, nearest, accept)?;
    } else {
        let slots = match among {
            Some(among) => Cow::Borrowed(among.slots()),
            None => Cow::Owned(view.live_slots()?),
        };
        if matches!(rerank, RerankBound::WorstCase) {
            return ranker.rank_all(goal, &slots, rerank, nearest);
        }
        if k > matches / 2 {
            ranker.rank_all(goal, &slots, rerank, nearest)?;
        } else {
            ranker.scan(goal, &slots, breadth.k, rerank, nearest, accept)?;
        }
        scanned = Some(slots);
    }
    if outcome == Outcome::Audit {
        guide.audit(walker, nearest.hits())?;
    }
    if !nearest.has_dropped_a_tie() {
        return Ok(());
    }
    let mut ties = TieBreaker { goal, nearest, accept, visited: &mut walker.visited, ranked: &ranker.ranked };
    match scanned {
        Some(slots) => ties.scan(&slots),
        None => ties.flood(),
    }
}
