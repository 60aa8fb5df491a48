//! Nearest neighbours among the matches of a filter.
//!
//! A narrow filter becomes a set at once. A broad one is first tested only on the objects that a search meets, and
//! becomes a set once those tests have cost as much as making the set would. Either is done on columns as far as they
//! go. Sets are kept while the data stands.

use std::sync::{Arc, OnceLock};

pub(crate) use nearbox_vector::{Effort, Hit};
use nearbox_vector::{Selection, Vector};

use super::Spec;
use super::access::Access;
use super::bind::bind;
use super::condition::Condition;
use super::cursor::stands_for;
use super::plan::Planner;
use super::selector::{Selector, describe_columns};
use super::sieve::Sieve;
use super::warm_up;
use crate::error::{Result, error};
use crate::index::vector::searcher::{Memory, Searcher};
use crate::index::vector::{GraphIndex, LogVectors, Unlinked, own_error};
use crate::model::VectorIndex;
use crate::model::filter::{Expr, Path};
use crate::model::row::Row;
use crate::sort::sort_by;
use crate::state::State;

/// Testing an object in the middle of a walk costs as much as putting this many into a set: straight from an
/// index, or by reading their records in order.
const FROM_INDEX_PER_TEST: u64 = 20;
const FROM_RECORDS_PER_TEST: u64 = 3;
/// A test on columns in the middle of a walk costs as much as a pass over this many slots of one.
const SLOTS_PER_TEST: u64 = 8000;
/// So does putting an entry of an index into a set, and this many for one whose record must be tested too.
const SLOTS_PER_ENTRY: u64 = 1000;
const SLOTS_PER_TESTED_ENTRY: u64 = 3000;
/// A walk tests about this many matching objects for each neighbour that it returns.
const TESTS_PER_NEIGHBOUR: u64 = 6;
/// How many related objects a search may test just to estimate its filter.
const LINK_BUDGET: u64 = 256;

/// A recall of 1 is an exact search.
pub(crate) fn effort_for(recall: f64) -> Effort {
    if recall == 1.0 { Effort::Exact } else { Effort::Recall(recall) }
}

/// How a search is to be done.
#[derive(Clone)]
pub(crate) struct Settings {
    pub path: Path,
    pub k: usize,
    pub effort: Effort,
    pub max_distance: f64,
    /// The last hit of the page before.
    pub after: Option<Hit>,
}

/// A search bound to one state, ready for any number of query vectors on any threads.
pub(crate) struct Search<'s> {
    state: &'s State,
    spec: &'s Spec,
    settings: &'s Settings,
    index: &'s VectorIndex,
    source: LogVectors<'s>,
    graph: &'s GraphIndex,
    searcher: &'s Searcher,
    filter: Option<Filter<'s>>,
    /// The changes that the graph does not have yet: those of an open transaction, and those left to a job.
    unlinked: &'s Unlinked,
}

struct Filter<'s> {
    expr: &'s Expr,
    condition: Condition<'s>,
    /// Of the collections that it reads.
    versions: Vec<u64>,
    /// Worked out by the first query that finds no set.
    outlook: OnceLock<Result<Outlook>>,
}

/// What is known of a filter before its matches are.
struct Outlook {
    sieve: Option<Sieve>,
    /// About how many objects match.
    matches: u64,
    /// What making the set costs, counted in tests during a walk.
    set_cost: u64,
}

enum Approach {
    Among(Arc<Selection>),
    /// Test during the walk, at most `budget` times. `spent` tests have been made for this filter before.
    Testing {
        spent: u64,
        budget: u64,
    },
    Selecting,
}

impl<'s> Search<'s> {
    pub fn new(state: &'s State, spec: &'s Spec, settings: &'s Settings) -> Result<Search<'s>> {
        let schema = state.schema.live(spec.entity)?;
        let path = &settings.path;
        let position = schema.position(&path.field).map_err(|reason| path.error(&reason))?;
        let field = &schema.fields[position];
        let table = &state.tables[spec.entity];
        let graph = table.index(field.vector_number).and_then(|index| index.of_kind::<GraphIndex>());
        let Some((index, graph)) = field.vector.as_ref().zip(graph).filter(|_| path.steps.is_empty()) else {
            return Err(error!(Query, "{}.{path} has no vector index; declare one to search it", schema.name));
        };
        if !spec.order.is_empty() {
            return Err(error!(Query, "nearest neighbours come in the order of their distance; take out order_by"));
        }
        if settings.max_distance.is_nan() {
            return Err(error!(Query, "the maximum distance is NaN"));
        }
        if settings.after.is_some_and(|last| last.distance.is_nan()) {
            return Err(error!(Query, "the distance to go on after is NaN"));
        }
        if let Effort::Recall(recall) = settings.effort
            && !(recall > 0.0 && recall < 1.0)
        {
            return Err(error!(
                Query,
                "a recall of {recall} is not a share; give one above 0 and at most 1, like 0.99"
            ));
        }
        let bind = |expr| {
            let condition = bind(&state.schema, spec.entity, expr)?;
            let tables = if condition.has_links() { &state.tables[..] } else { std::slice::from_ref(table) };
            let versions = tables.iter().map(|table| table.version).collect();
            Ok(Filter { expr, condition, versions, outlook: OnceLock::new() })
        };
        let source = graph.source(state.records(spec.entity));
        let filter = spec.filter.as_ref().map(bind).transpose()?;
        Ok(Search {
            state,
            spec,
            settings,
            index,
            source,
            graph,
            searcher: &graph.searcher,
            filter,
            unlinked: graph.unlinked(),
        })
    }

    fn name(&self) -> String {
        format!("{}.{}", self.state.schema.entities[self.spec.entity].name, self.settings.path)
    }

    pub fn near_vector(&self, query: Vector<'_>) -> Result<Vec<Hit>> {
        self.index.check(query).map_err(|reason| error!(InvalidValue, "the query for {}: {reason}", self.name()))?;
        Ok(self.trim(self.search_page(query, self.settings.k)?))
    }

    /// The neighbours of a stored object, without the object itself.
    pub fn near_object(&self, id: u64) -> Result<Vec<Hit>> {
        let entity = &self.state.schema.entities[self.spec.entity].name;
        let row = self.state.row(self.spec.entity, id)?.ok_or_else(|| error!(NotFound, "there is no {entity} {id}"))?;
        let query = row.vector(self.source.position).filter(|&vector| self.index.check(vector).is_ok());
        let query = query.ok_or_else(|| error!(InvalidValue, "object {id} has no vector in {}", self.name()))?;
        let mut hits = self.search_page(query, self.settings.k.saturating_add(1))?;
        hits.retain(|hit| hit.id != id);
        Ok(self.trim(hits))
    }

    fn trim(&self, mut hits: Vec<Hit>) -> Vec<Hit> {
        let within = hits.partition_point(|hit| hit.distance <= self.settings.max_distance);
        hits.truncate(within.min(self.settings.k).min(self.spec.offset.saturating_add(self.spec.limit)));
        hits.drain(..self.spec.offset.min(hits.len()));
        hits
    }

    /// At least the `k` nearest that follow the page before, if there are that many. A wider search may find objects that a
    /// narrower one has missed, so counting would repeat hits where going by the distance does not.
    fn search_page(&self, query: Vector<'_>, k: usize) -> Result<Vec<Hit>> {
        let Some(last) = self.settings.after else { return self.search(query, k) };
        let mut asked = k.saturating_mul(2);
        loop {
            let mut hits = self.search(query, asked)?;
            let is_all = hits.len() < asked || hits.last().is_some_and(|hit| hit.distance > self.settings.max_distance);
            let alike = || hits.iter().filter(|hit| stands_for(last.distance, hit.distance));
            let same = alike().find(|hit| hit.id == last.id).or_else(|| alike().next());
            let distance = same.map_or(last.distance, |hit| hit.distance);
            hits.retain(|hit| (hit.distance, hit.id) > (distance, last.id));
            if hits.len() >= k || is_all {
                return Ok(hits);
            }
            asked = asked.saturating_mul(2);
        }
    }

    fn search(&self, query: Vector<'_>, k: usize) -> Result<Vec<Hit>> {
        if k == 0 {
            return Ok(Vec::new());
        }
        warm_up::note_search(self.state, self.spec.entity, self.source.position, self.graph);
        let mut hits = self.search_graph(query, k)?;
        if !self.unlinked.added.is_empty() {
            self.scan_unlinked(query, k, &mut hits)?;
        }
        Ok(hits)
    }

    /// Adds the vectors that the graph lacks to its `k` nearest, and keeps the `k` nearest of all.
    fn scan_unlinked(&self, query: Vector<'_>, k: usize, hits: &mut Vec<Hit>) -> Result<()> {
        let metric = self.index.settings().metric;
        let farthest = hits.get(k - 1).map_or(f64::INFINITY, |hit| hit.distance);
        for &id in &self.unlinked.added {
            let measure = |row: Row<'_>| {
                // Inside a migration, an object may not fit a new index yet.
                let vector = row.vector(self.source.position).filter(|&vector| self.index.check(vector).is_ok());
                Ok(vector.map(|vector| nearbox_vector::distance(metric, query, vector)))
            };
            let Some(distance) = self.state.visit(self.spec.entity, id, measure)?.flatten() else { continue };
            if distance <= farthest && self.passes(id)? {
                hits.push(Hit { id, distance });
            }
        }
        sort_by(hits, |a, b| (a.distance + 0.0).total_cmp(&(b.distance + 0.0)).then(a.id.cmp(&b.id)));
        hits.truncate(k);
        Ok(())
    }

    fn is_linked(&self, id: u64) -> bool {
        self.unlinked.outdated.binary_search(&id).is_err()
    }

    fn passes(&self, id: u64) -> Result<bool> {
        let Some(Filter { condition, .. }) = &self.filter else { return Ok(true) };
        Ok(self.state.visit(self.spec.entity, id, |row| condition.holds(self.state, &row))? == Some(true))
    }

    fn search_graph(&self, query: Vector<'_>, k: usize) -> Result<Vec<Hit>> {
        let reader = &self.searcher.reader;
        let effort = self.settings.effort;
        if self.filter.is_none() && self.unlinked.outdated.is_empty() {
            return reader.search(query, k, effort, None, &self.source).map_err(own_error);
        }
        let selection = match self.approach(true)? {
            Approach::Among(selection) => selection,
            Approach::Selecting => self.select()?,
            Approach::Testing { spent, budget } => {
                let sieve = self.sieve();
                let mut tests = 0;
                let mut test = |id| {
                    tests += 1;
                    if !self.is_linked(id) {
                        return Ok(false);
                    }
                    Ok(match sieve.and_then(|sieve| Some((sieve, reader.slot_of(id)?))) {
                        Some((sieve, slot)) => sieve.passes(slot) && (sieve.is_exact() || self.passes(id)?),
                        None => self.passes(id)?,
                    })
                };
                let budget = usize::try_from(budget).unwrap_or(usize::MAX);
                if let Some(hits) =
                    reader.search_where(query, k, effort, &mut test, budget, &self.source).map_err(own_error)?
                {
                    self.remember(Memory::Tested(spent + tests));
                    return Ok(hits);
                }
                self.select()?
            }
        };
        reader.search(query, k, effort, Some(&selection), &self.source).map_err(own_error)
    }

    /// `counts` says whether the search brings the building of its columns nearer.
    fn approach(&self, counts: bool) -> Result<Approach> {
        let objects = self.source.records.ids.count();
        let unfiltered = Outlook { sieve: None, matches: objects, set_cost: objects / FROM_INDEX_PER_TEST };
        let mut outlook = &unfiltered;
        let mut spent = 0;
        if let Some(filter) = &self.filter {
            match self.searcher.recall(filter.expr, &filter.versions) {
                Memory::Selected(selection) => return Ok(Approach::Among(selection)),
                Memory::Tested(tests) => spent = tests,
            }
            let known = filter.outlook.get_or_init(|| self.outlook(&filter.condition, counts));
            outlook = known.as_ref().map_err(Clone::clone)?;
        }
        let budget = outlook.set_cost.saturating_sub(spent);
        let needed =
            (self.settings.k.max(10) as u64).saturating_mul(TESTS_PER_NEIGHBOUR * objects / outlook.matches.max(1));
        let testing = self.settings.effort != Effort::Exact && needed < budget;
        Ok(if testing { Approach::Testing { spent, budget } } else { Approach::Selecting })
    }

    fn outlook(&self, condition: &Condition<'_>, counts: bool) -> Result<Outlook> {
        let plan = Planner { state: self.state, entity: self.spec.entity, link_budget: LINK_BUDGET }.plan(condition)?;
        let slots = self.searcher.reader.slot_count();
        let plan_cost = plan.estimate.saturating_mul(if plan.exact { SLOTS_PER_ENTRY } else { SLOTS_PER_TESTED_ENTRY });
        if plan_cost > slots as u64
            && let request = self.graph.request(self.source.records, self.state.column_bytes, counts)
            && let Some(sieve) = Sieve::new(condition, &request, slots)
            && let scan_cost = sieve.passes as u64 * slots as u64
            && plan_cost > scan_cost
        {
            let matches = sieve.estimate().min(plan.estimate);
            let left_to_test = if sieve.is_exact() { 0 } else { matches };
            let set_cost = slots as u64 / SLOTS_PER_TEST + left_to_test / FROM_RECORDS_PER_TEST;
            return Ok(Outlook { sieve: Some(sieve), matches, set_cost });
        }
        let is_listed = plan.exact && !matches!(plan.access, Access::Ids(_));
        let per_test = if is_listed { FROM_INDEX_PER_TEST } else { FROM_RECORDS_PER_TEST };
        Ok(Outlook { sieve: None, matches: plan.estimate, set_cost: plan.estimate / per_test })
    }

    /// The sieve that [`Search::approach`] has chosen, if any.
    fn sieve(&self) -> Option<&Sieve> {
        self.filter.as_ref()?.outlook.get()?.as_ref().ok()?.sieve.as_ref()
    }

    fn selector(&self) -> Result<Selector<'_>> {
        Selector::new(self.state, self.spec.entity, self.filter.as_ref().map(|filter| &filter.condition), self.sieve())
    }

    fn select(&self) -> Result<Arc<Selection>> {
        let selection = Arc::new(self.selector()?.select(&self.searcher.reader, &self.unlinked.outdated)?);
        self.remember(Memory::Selected(selection.clone()));
        Ok(selection)
    }

    fn remember(&self, memory: Memory) {
        if let Some(filter) = &self.filter {
            self.searcher.remember(filter.expr, &filter.versions, memory);
        }
    }

    pub fn explain(&self) -> Result<String> {
        let k = self.settings.k;
        let name = self.name();
        let reader = &self.searcher.reader;
        let among = |matches: usize| {
            if reader.would_scan(matches, k, self.settings.effort) {
                format!("scan {matches} vectors of {name} for the {k} nearest")
            } else {
                format!("walk the graph of {name} for the {k} nearest among {matches} vectors")
            }
        };
        let mut steps = match self.filter.as_ref().map(|_| self.approach(false)).transpose()? {
            None => vec![among(reader.len())],
            Some(Approach::Among(selection)) => vec!["reuse the filter's matches".to_owned(), among(selection.len())],
            Some(Approach::Testing { .. }) => {
                let schema = self.source.records.schema;
                let means = self.sieve().map_or("the records".to_owned(), |sieve| describe_columns(sieve, schema));
                vec![format!("walk the graph of {name} for the {k} nearest, testing the filter on the way in {means}")]
            }
            Some(Approach::Selecting) => {
                let selector = self.selector()?;
                let mut steps = selector.describe();
                steps.push(among(selector.select(reader, &self.unlinked.outdated)?.len()));
                steps
            }
        };
        if !self.unlinked.added.is_empty() {
            steps.push(format!(
                "scan {} uncommitted or recent objects that are not in the graph yet",
                self.unlinked.added.len()
            ));
        }
        Ok(steps.join("\n"))
    }
}
