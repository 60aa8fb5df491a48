//! Ranks the matches of a filter by words, or by words and a vector together.

use std::collections::BTreeMap;

use super::Spec;
use super::bind::bind;
use super::cursor::stands_for;
use super::feed::planned_ids;
use super::nearest::{self, Effort};
use super::plan::Planner;
pub(crate) use super::words::Ranked;
use super::words::{Source, Wanted, best, look_up};
use crate::error::{Result, error};
use crate::model::filter::Path;
use crate::model::{Need, Value, Words};
use crate::state::State;

/// The constant of reciprocal rank fusion, as its authors chose it. A higher one makes the first ranks count for less.
const RANK_OFFSET: f64 = 60.0;
/// Testing an object against a filter costs about as much as listing this many matches from an index.
const IDS_PER_TEST: u64 = 8;
/// A search tests about this many matching objects for each that it returns.
const TESTS_PER_HIT: u64 = 8;

/// How a search is to be done.
#[derive(Clone)]
pub(crate) struct Settings {
    pub path: Path,
    pub words: Words,
    pub k: usize,
    /// The last hit of the page before.
    pub after: Option<Ranked>,
    /// The field and the vector of a hybrid search. The other settings only matter to that.
    pub vector: Option<(Path, Value<'static>)>,
    pub effort: Effort,
    pub word_weight: f64,
    pub vector_weight: f64,
    pub candidates: Option<usize>,
}

/// An object that a search has found, and where.
#[derive(Clone, Copy)]
pub(crate) struct Found {
    pub id: u64,
    pub score: f64,
    pub word_score: Option<f64>,
    pub distance: Option<f64>,
}

impl Found {
    fn rank(&self) -> Ranked {
        Ranked { id: self.id, score: self.score }
    }
}

pub(crate) fn search(state: &State, spec: &Spec, settings: &Settings) -> Result<Vec<Found>> {
    if !spec.order.is_empty() {
        return Err(error!(Query, "the hits of a search come in the order of their score; take out order_by"));
    }
    if settings.after.is_some_and(|last| last.score.is_nan()) {
        return Err(error!(Query, "the score to go on after is NaN"));
    }
    let mut hits = match &settings.vector {
        Some((path, vector)) => hybrid(state, spec, settings, path, vector)?,
        None => {
            let found = |Ranked { id, score }| Found { id, score, word_score: Some(score), distance: None };
            by_words(state, spec, settings, settings.k, settings.after)?.into_iter().map(found).collect()
        }
    };
    hits.truncate(settings.k.min(spec.offset.saturating_add(spec.limit)));
    hits.drain(..spec.offset.min(hits.len()));
    Ok(hits)
}

fn by_words(state: &State, spec: &Spec, settings: &Settings, k: usize, after: Option<Ranked>) -> Result<Vec<Ranked>> {
    let schema = state.schema.live(spec.entity)?;
    let path = &settings.path;
    let position = schema.position(&path.field).map_err(|reason| path.error(&reason))?;
    let Some(source) = Source::of(state, spec.entity, position).filter(|_| path.steps.is_empty()) else {
        return Err(error!(Query, "{}.{path} has no full-text index; declare one to search it", schema.name));
    };
    let wanted = Wanted::new(&settings.words, Need::Any, schema.fields[position].text.as_ref())?;
    let condition = spec.filter.as_ref().map(|filter| bind(&state.schema, spec.entity, filter)).transpose()?;
    let lists = look_up(&source, &wanted)?;

    // A narrow filter would have most postings tested, so its matches are listed first.
    let mut listed = None;
    if let Some(condition) = &condition {
        let postings = lists.iter().flatten().map(|list| list.postings.len() as u64).sum::<u64>();
        let plan = Planner { link_budget: postings, ..Planner::new(state, spec.entity) }.plan(condition)?;
        let objects_per_match = state.tables[spec.entity].ids.count() / plan.estimate.max(1);
        let tests = postings.min((k as u64).saturating_mul(TESTS_PER_HIT).saturating_mul(objects_per_match));
        if plan.estimate / if plan.exact { IDS_PER_TEST } else { 1 } < tests {
            listed = Some(planned_ids(state, spec.entity, plan, Some(condition))?);
        }
    }
    let needs_all = wanted.need != Need::Any;
    let mut after = after;
    if let Some(last) = &mut after {
        let own = best(source.index, &lists, needs_all, 1, &mut |candidate| Ok(candidate.id == last.id))?;
        *last = made_exact(*last, own.into_iter());
    }
    let mut admits = |candidate: Ranked| match (&listed, &condition) {
        _ if after.is_some_and(|last| candidate <= last) => Ok(false),
        (Some(ids), _) => Ok(ids.binary_search(&candidate.id).is_ok()),
        (None, Some(condition)) => {
            Ok(state.visit(spec.entity, candidate.id, |row| condition.holds(state, &row))? == Some(true))
        }
        (None, None) => Ok(true),
    };
    best(source.index, &lists, needs_all, k, &mut admits)
}

/// The last hit of a page, with the very score that it has among `hits`.
fn made_exact(last: Ranked, mut hits: impl Iterator<Item = Ranked>) -> Ranked {
    hits.find(|hit| hit.id == last.id && stands_for(last.score, hit.score)).unwrap_or(last)
}

/// Each ranking gives an object its weight over the sum of the offset and the object's rank there, from 1.
fn hybrid(state: &State, spec: &Spec, settings: &Settings, path: &Path, vector: &Value<'_>) -> Result<Vec<Found>> {
    let weights = [settings.word_weight, settings.vector_weight];
    if !weights.iter().all(|weight| weight.is_finite() && *weight >= 0.0) || weights == [0.0; 2] {
        return Err(error!(Query, "the weights are {weights:?}; give two finite numbers from 0 up, not both 0"));
    }
    let k = settings.candidates.unwrap_or(0).max(settings.k);
    let matches = Spec { filter: spec.filter.clone(), ..Spec::everything(spec.entity) };
    let nearness =
        nearest::Settings { path: path.clone(), k, effort: settings.effort, max_distance: f64::INFINITY, after: None };
    let search = nearest::Search::new(state, &matches, &nearness)?;
    let nearest = vector.as_vector().map_or(Ok(Vec::new()), |vector| search.near_vector(vector))?;

    let mut fused: BTreeMap<u64, Found> = BTreeMap::new();
    for (hit, rank) in by_words(state, spec, settings, k, None)?.into_iter().zip(1_u32..) {
        let score = settings.word_weight / (RANK_OFFSET + f64::from(rank));
        fused.insert(hit.id, Found { id: hit.id, score, word_score: Some(hit.score), distance: None });
    }
    for (hit, rank) in nearest.into_iter().zip(1_u32..) {
        let found = fused.entry(hit.id).or_insert(Found { id: hit.id, score: 0.0, word_score: None, distance: None });
        found.score += settings.vector_weight / (RANK_OFFSET + f64::from(rank));
        found.distance = Some(hit.distance);
    }
    let after = settings.after.map(|last| made_exact(last, fused.values().map(Found::rank)));
    let is_shown = |found: &Found| found.score > 0.0 && after.is_none_or(|last| last < found.rank());
    let mut hits: Vec<Found> = fused.into_values().filter(is_shown).collect();
    hits.sort_unstable_by_key(Found::rank);
    Ok(hits)
}
