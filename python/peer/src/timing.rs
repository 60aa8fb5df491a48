//! Does a pass of `benchmark.py`'s work for each line of standard input, and prints the seconds that it took.

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use nearbox::dynamic::{FieldSchema, Kind, Metric, VectorIndex};
use nearbox::{Entity, Id, Store};

use crate::Outcome;

const K: usize = 10;

/// Its vector index is declared at run time, when the dimensions are known.
#[derive(Entity)]
struct Item {
    id: Id<Item>,
    #[nearbox(index)]
    label: String,
    row: i64,
    vector: Vec<f32>,
}

fn floats(path: &Path) -> std::io::Result<Vec<f32>> {
    Ok(std::fs::read(path)?.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect())
}

fn timed<R>(work: impl FnOnce() -> nearbox::Result<R>) -> Outcome {
    let start = Instant::now();
    black_box(work()?);
    println!("{}", start.elapsed().as_secs_f64());
    Ok(())
}

pub fn serve(folder: &Path, dims: usize, metric: Metric) -> Outcome {
    let (base, queries) = (floats(&folder.join("base"))?, floats(&folder.join("queries"))?);
    let labels = std::fs::read_to_string(folder.join("labels"))?;
    let searched = Store::builder().entity::<Item>().read_only().open(folder.join("searched"))?;
    let items = searched.collection::<Item>()?;
    for line in std::io::stdin().lines() {
        match line?.as_str() {
            "load" => {
                let store = Store::builder().entity::<Item>().open(folder.join("loaded"))?;
                let empty = store.collection::<Item>()?;
                let vector = FieldSchema::new("vector", Kind::F32.list());
                let indexed = empty.schema()?.with_field(vector.with_vector_index(VectorIndex::new(dims, metric)));
                store.write(|tx| tx.declare([&indexed]))?;
                let rows = base.chunks(dims).zip(labels.lines()).zip(0..).map(|((vector, label), row)| Item {
                    id: Id::NEW,
                    label: label.to_owned(),
                    row,
                    vector: vector.to_vec(),
                });
                timed(|| empty.put_many(rows).and_then(|_| store.close()))?;
            }
            "batch" => timed(|| items.query().nearest_many(Item::VECTOR, queries.chunks(dims), K).ids())?,
            "single" => timed(|| {
                queries.chunks(dims).try_for_each(|query| {
                    let snapshot = searched.read();
                    black_box(snapshot.collection::<Item>()?.query().nearest(Item::VECTOR, query, K).views()?);
                    Ok(())
                })
            })?,
            other => return Err(format!("there is no pass `{other}`").into()),
        }
    }
    Ok(())
}
