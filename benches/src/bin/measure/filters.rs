//! Filtered search as applications use it: each search has a new query and new values in its filter, and follows a
//! commit that edits one object. Only the searches are timed.
//!
//! `owner` (0 to 99) and `taken` (below a million) have indexes; `plain` (0 to 99) and `label` (100 texts) have none.
//! All four are random. An opposed filter passes the objects furthest from an anchor, and its queries are the stored
//! vectors nearest to that anchor, so all their neighbours fail it.

use fastrand::Rng;
use nearbox::dynamic::{FieldSchema, Kind, Metric, Object, SearchEngine};
use nearbox::{Collection, Filter};
use nearbox_benches::Result;
use nearbox_benches::passes::{median, timed};
use nearbox_benches::vectors::{
    K, Loaded, brute_force, distance, metric_of, nearest, object, recall_by_distance, rows, schema,
};
use nearbox_datasets::Dataset;
use rayon::prelude::*;

const ANCHORS: usize = 5;
const TAKEN: i64 = 1_000_000;
/// Each case has this many searches to warm up, timed passes, searches in a pass, and searches for its recall.
const WARM_UP: usize = 20;
const PASSES: usize = 7;
const PASS_SEARCHES: usize = 50;
const CHECKED: usize = 100;

#[derive(Clone, Copy)]
enum Case {
    Unfiltered,
    Owner,
    /// Passes this share.
    TakenBetween(f64),
    TakenAbove(f64),
    TakenAndOwner,
    Plain,
    Label,
    Opposed(f64),
}

const CASES: [(&str, &str, Case); 13] = [
    ("`owner = ?`", "1%", Case::Owner),
    ("`taken >= ? AND taken < ?`", "3%", Case::TakenBetween(0.03)),
    ("`taken > ?`", "10%", Case::TakenAbove(0.1)),
    ("`taken > ? AND owner BETWEEN ? AND ?`", "5%", Case::TakenAndOwner),
    ("`plain = ?`", "1%", Case::Plain),
    ("`label = ?`", "1%", Case::Label),
    ("`taken > ?`", "50%", Case::TakenAbove(0.5)),
    ("`taken >= ? AND taken < ?`", "0.1%", Case::TakenBetween(0.001)),
    ("opposed", "0.1%", Case::Opposed(0.001)),
    ("opposed", "1%", Case::Opposed(0.01)),
    ("opposed", "10%", Case::Opposed(0.1)),
    ("opposed", "50%", Case::Opposed(0.5)),
    ("opposed", "90%", Case::Opposed(0.9)),
];

/// An object apart from its vector.
struct Fields {
    owner: i64,
    taken: i64,
    plain: i64,
    label: u8,
    /// For each anchor, how many objects are further from it.
    ranks: [i64; ANCHORS],
}

impl Fields {
    fn random(random: &mut Rng, ranks: [i64; ANCHORS]) -> Fields {
        Fields {
            owner: random.i64(0..100),
            taken: random.i64(0..TAKEN),
            plain: random.i64(0..100),
            label: random.u8(0..100),
            ranks,
        }
    }

    fn object(&self, row: usize, vector: &[f32]) -> Object {
        let mut object = object(row, vector)
            .with("owner", self.owner)
            .with("taken", self.taken)
            .with("plain", self.plain)
            .with("label", format!("label {}", self.label));
        for (anchor, rank) in self.ranks.into_iter().enumerate() {
            object.set(format!("rank{anchor}").as_str(), rank);
        }
        object
    }
}

/// A search, with its filter both as the store and as brute force take it.
struct Search<'d> {
    query: &'d [f32],
    filter: String,
    passes: Box<dyn Fn(&Fields) -> bool + Sync>,
}

struct Bench<'d> {
    vectors: Collection<Object>,
    metric: Metric,
    base: Vec<&'d [f32]>,
    fields: Vec<Fields>,
    random: Rng,
    /// The queries that have not been used: the data set's, and for each anchor the stored vectors near it.
    queries: Vec<&'d [f32]>,
    near_anchors: Vec<Vec<&'d [f32]>>,
}

pub fn run(data: &Dataset) -> Result<()> {
    let metric = metric_of(data)?;
    let base: Vec<&[f32]> = data.base.rows().collect();
    let mut queries: Vec<&[f32]> = data.queries.rows().collect();
    let mut random = Rng::with_seed(1);
    let mut fields: Vec<Fields> = base.iter().map(|_| Fields::random(&mut random, [0; ANCHORS])).collect();

    let mut schema = schema(data.base.columns, metric, SearchEngine::Tuned);
    let mut near_anchors = Vec::new();
    let anchors: Vec<&[f32]> = queries.drain(..ANCHORS).collect();
    for (anchor, distances) in brute_force(metric, &base, &anchors).iter().enumerate() {
        let mut furthest_first: Vec<usize> = (0..base.len()).collect();
        furthest_first.sort_by(|&a, &b| distances[b].total_cmp(&distances[a]));
        for (rank, &row) in furthest_first.iter().enumerate() {
            fields[row].ranks[anchor] = rank as i64;
        }
        near_anchors.push(furthest_first.into_iter().map(|row| base[row]).collect());
        let name = format!("rank{anchor}");
        schema = schema.with_field(FieldSchema::new(name.as_str(), Kind::I64)).with_index(&[&name]);
    }
    for (name, kind) in [("owner", Kind::I64), ("taken", Kind::I64), ("plain", Kind::I64), ("label", Kind::Text)] {
        schema = schema.with_field(FieldSchema::new(name, kind));
    }
    schema = schema.with_index(&["owner"]).with_index(&["taken"]);
    let objects: Vec<Object> = fields.iter().enumerate().map(|(row, fields)| fields.object(row, base[row])).collect();
    let loaded = Loaded::new(schema, &objects)?;
    drop(objects);

    let mut bench = Bench { vectors: loaded.vectors.clone(), metric, base, fields, random, queries, near_anchors };
    println!("{}: searches with new queries and filters, each after a commit", data.name);
    println!("| filter | passes | recall@{K} | µs | unfiltered, µs | share of its speed | slowest of the first, ms |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (filter, passes, case) in CASES {
        println!("| {filter} | {passes} | {} |", bench.measure(case)?);
    }
    let stats = loaded.vectors.store().stats();
    println!("The columns take {:.1} MB.", stats.collections[0].filter_column_bytes as f64 / 1e6);
    Ok(())
}

impl<'d> Bench<'d> {
    /// The cells of one case.
    fn measure(&mut self, case: Case) -> Result<String> {
        let slowest = self.pass(case, WARM_UP)?.into_iter().fold(0.0, f64::max);
        let mut recall = 0.0;
        for _ in 0..CHECKED {
            recall += self.recall(case)? / CHECKED as f64;
        }
        let mut filtered = Vec::new();
        let mut unfiltered = Vec::new();
        for _ in 0..PASSES {
            for (case, means) in [(Case::Unfiltered, &mut unfiltered), (case, &mut filtered)] {
                means.push(self.pass(case, PASS_SEARCHES)?.iter().sum::<f64>() / PASS_SEARCHES as f64);
            }
        }
        let filtered = median(&filtered);
        let unfiltered = median(&unfiltered);
        let share = unfiltered / filtered;
        Ok(format!("{recall:.3} | {:.0} | {:.0} | {share:.3} | {:.0}", 1e6 * filtered, 1e6 * unfiltered, 1e3 * slowest))
    }

    /// The seconds of each search.
    fn pass(&mut self, case: Case, searches: usize) -> Result<Vec<f64>> {
        let mut seconds = Vec::new();
        for _ in 0..searches {
            let search = self.prepare(case)?;
            seconds.push(timed(|| self.search(&search))?.0);
        }
        Ok(seconds)
    }

    fn recall(&mut self, case: Case) -> Result<f64> {
        let search = self.prepare(case)?;
        let found = self.search(&search)?;
        let matches: Vec<usize> = (0..self.base.len()).filter(|&row| (search.passes)(&self.fields[row])).collect();
        let distances: Vec<f64> =
            matches.par_iter().map(|&row| distance(self.metric, search.query, self.base[row])).collect();
        let found: Vec<usize> = found.iter().filter_map(|row| matches.binary_search(row).ok()).collect();
        Ok(recall_by_distance(&found, &distances, K, |_| true))
    }

    fn search(&self, search: &Search<'_>) -> Result<Vec<usize>> {
        let mut nearest = nearest(&self.vectors, search.query, K);
        if !search.filter.is_empty() {
            nearest = nearest.filter(Filter::parse(&search.filter)?);
        }
        rows(&nearest)
    }

    /// Commits an edit, and makes up the search that follows it.
    fn prepare(&mut self, case: Case) -> Result<Search<'d>> {
        let row = self.random.usize(..self.base.len());
        self.fields[row] = Fields::random(&mut self.random, self.fields[row].ranks);
        self.vectors.put(&self.fields[row].object(row, self.base[row]))?;

        let anchor = self.random.usize(..ANCHORS);
        let unused = if let Case::Opposed(_) = case { &mut self.near_anchors[anchor] } else { &mut self.queries };
        let query = unused.pop().ok_or("the data set has too few queries; make it again")?;
        let value = self.random.i64(0..100);
        // Moves a bound by a hundredth of the share at most.
        let mut vary = |count: f64| (count * (0.99 + 0.02 * self.random.f64())) as i64;
        let search = |filter: String, passes| Search { query, filter, passes };
        Ok(match case {
            Case::Unfiltered => search(String::new(), Box::new(|_| true)),
            Case::Owner => search(format!("owner = {value}"), Box::new(move |it| it.owner == value)),
            Case::Plain => search(format!("plain = {value}"), Box::new(move |it| it.plain == value)),
            Case::Label => search(format!("label = 'label {value}'"), Box::new(move |it| i64::from(it.label) == value)),
            Case::TakenAbove(share) => {
                let least = TAKEN - vary(share * TAKEN as f64);
                search(format!("taken > {least}"), Box::new(move |it| it.taken > least))
            }
            Case::TakenBetween(share) => {
                let width = (share * TAKEN as f64) as i64;
                let start = self.random.i64(0..TAKEN - width);
                let range = start..start + width;
                let filter = format!("taken >= {} AND taken < {}", range.start, range.end);
                search(filter, Box::new(move |it| range.contains(&it.taken)))
            }
            Case::TakenAndOwner => {
                let least = vary(0.5 * TAKEN as f64);
                let owners = value % 90..=value % 90 + 9;
                let filter = format!("taken > {least} AND owner BETWEEN {} AND {}", owners.start(), owners.end());
                search(filter, Box::new(move |it| it.taken > least && owners.contains(&it.owner)))
            }
            Case::Opposed(share) => {
                let end = vary(share * self.base.len() as f64).max(1);
                search(format!("rank{anchor} < {end}"), Box::new(move |it| it.ranks[anchor] < end))
            }
        })
    }
}
