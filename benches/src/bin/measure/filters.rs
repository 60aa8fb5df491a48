//! Filtered search on indexed properties, against an exact scan of the matches and against no filter.
//!
//! A random filter has nothing to do with the query. An opposed one passes the objects furthest from an anchor, and
//! its queries are the stored vectors nearest to that anchor, so all their neighbours fail it.

use std::cell::Cell;

use nearbox::dynamic::{FieldSchema, Kind, Object, SearchEngine};
use nearbox::{Collection, Nearest};
use nearbox_benches::Result;
use nearbox_benches::objects::scattered;
use nearbox_benches::passes::alternate;
use nearbox_benches::vectors::{K, Loaded, brute_force, metric_of, nearest, objects, recall_by_distance, rows, schema};
use nearbox_datasets::Dataset;

const SHARES: [f64; 5] = [0.001, 0.01, 0.1, 0.5, 0.9];
const ANCHORS: usize = 5;
const QUERIES: usize = 100;

/// An indexed field that ranks the objects. A filter passes the lowest ranks.
struct Ranking {
    field: String,
    ranks: Vec<usize>,
}

struct Case<'a> {
    query: &'a [f32],
    ranking: &'a Ranking,
    distances: Vec<f64>,
}

pub fn run(data: &Dataset) -> Result<()> {
    let (metric, base) = (metric_of(data)?, data.base.rows().collect::<Vec<_>>());
    let queries: Vec<&[f32]> = data.queries.rows().take(QUERIES).collect();
    let ranks = scattered(base.len() as u64, 1).into_iter().map(|id| id as usize - 1).collect();
    let mut rankings = vec![Ranking { field: "random".to_owned(), ranks }];
    for (anchor, distances) in brute_force(metric, &base, &queries[..ANCHORS]).iter().enumerate() {
        let (mut furthest_first, mut ranks): (Vec<usize>, _) = ((0..base.len()).collect(), vec![0; base.len()]);
        furthest_first.sort_by(|&a, &b| distances[b].total_cmp(&distances[a]));
        furthest_first.into_iter().enumerate().for_each(|(rank, row)| ranks[row] = rank);
        rankings.push(Ranking { field: format!("opposed{anchor}"), ranks });
    }

    let (mut schema, mut objects) = (schema(data.base.columns, metric, SearchEngine::Tuned), objects(base.clone()));
    for Ranking { field, ranks } in &rankings {
        schema = schema.with_field(FieldSchema::new(field.as_str(), Kind::I64)).with_index(&[field]);
        objects.iter_mut().zip(ranks).for_each(|(object, &rank)| object.set(field.as_str(), rank as i64));
    }
    let loaded = Loaded::new(schema, &objects)?;

    let opposed = (0..QUERIES).map(|at| base[data.truth.row(at % ANCHORS)[at / ANCHORS] as usize]).collect();
    println!("{}: queries/s as a multiple of an exact scan of the matches, and of an unfiltered search", data.name);
    println!(
        "| filter | passes | recall@{K} | queries/s | x exact | x unfiltered | new filter: x exact | x unfiltered |"
    );
    for (name, queries, rankings) in [("random", queries, &rankings[..1]), ("opposed", opposed, &rankings[1..])] {
        let cases = brute_force(metric, &base, &queries).into_iter().zip(queries).zip(rankings.iter().cycle());
        let cases: Vec<Case> = cases.map(|((distances, query), ranking)| Case { query, ranking, distances }).collect();
        for share in SHARES {
            print!("| {name} | {}% ", 100.0 * share);
            compare(&loaded.vectors, &cases, (share * base.len() as f64).ceil() as usize)?;
        }
    }
    Ok(())
}

/// Measures a filter that is repeated, and one that the store has never seen and so cannot have kept the matches of.
fn compare(vectors: &Collection<Object>, cases: &[Case], matches: usize) -> Result<()> {
    let unseen = Cell::new(0_i64);
    let pass = |is_new: bool, set: fn(Nearest<Object>) -> Nearest<Object>| -> Result<Vec<Vec<usize>>> {
        let search = |case: &Case| {
            let lowest = if is_new { unseen.replace(unseen.get() - 1) - 1 } else { 0 };
            let filter = Object::field(&case.ranking.field).between(lowest, matches as i64 - 1);
            rows(&set(nearest(vectors, case.query, K).filter(filter)))
        };
        cases.iter().map(search).collect()
    };
    let recall = |found: Vec<Vec<usize>>| {
        let one = |(found, case): (&Vec<usize>, &Case)| {
            recall_by_distance(found, &case.distances, K, |row| case.ranking.ranks[row] < matches)
        };
        found.iter().zip(cases).map(one).sum::<f64>() / cases.len() as f64
    };
    let recall = recall(pass(true, |it| it)?).min(recall(pass(false, |it| it)?));
    let [unfiltered, repeated, exact, new, new_exact] = alternate(
        3,
        [
            &mut || cases.iter().try_for_each(|case| rows(&nearest(vectors, case.query, K)).map(drop)),
            &mut || pass(false, |it| it).map(drop),
            &mut || pass(false, Nearest::exact).map(drop),
            &mut || pass(true, |it| it).map(drop),
            &mut || pass(true, Nearest::exact).map(drop),
        ],
    )?;
    let ratios = [exact / repeated, unfiltered / repeated, new_exact / new, unfiltered / new];
    let ratios = ratios.map(|ratio| format!("{ratio:.2}")).join(" | ");
    println!("| {recall:.3} | {:.0} | {ratios} |", cases.len() as f64 / repeated);
    Ok(())
}
