//! An index beside a plain map of its vectors, which is both its source and the truth to check it against.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use nearbox_vector::{Effort, Engine, Fault, Hit, Image, Index, Metric, Reader, Settings, Source, Vector, distance};

pub const ENGINES: &[Engine] =
    if cfg!(feature = "hnsw_rs") { &[Engine::Tuned, Engine::HnswRs] } else { &[Engine::Tuned] };

pub fn settings(dims: usize, metric: Metric, engine: Engine) -> Settings {
    // The reference engine is slow to build at its default.
    Settings { dims, metric, engine, m: None, ef_construction: (engine == Engine::HnswRs).then_some(40) }
}

#[derive(Clone, Default)]
pub struct Vectors(pub BTreeMap<u64, Arc<[f32]>>);

impl Source for Vectors {
    fn vector(&self, id: u64) -> Result<Vector<'_>, Fault> {
        self.0.get(&id).map(|values| Vector::F32(values)).ok_or_else(|| format!("no vector {id}").into())
    }
}

/// A reader, and the vectors that it must see.
#[derive(Clone)]
pub struct Snapshot {
    pub reader: Reader,
    pub vectors: Vectors,
    pub metric: Metric,
}

impl Snapshot {
    pub fn brute_force(&self, query: &[f32], k: usize) -> Vec<Hit> {
        let hit = |(&id, values): (&u64, &Arc<[f32]>)| Hit {
            id,
            distance: distance(self.metric, Vector::F32(query), Vector::F32(values)),
        };
        let mut hits: Vec<Hit> = self.vectors.0.iter().map(hit).collect();
        hits.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        hits.truncate(k);
        hits
    }

    pub fn search(&self, query: &[f32], k: usize) -> Vec<Hit> {
        self.reader.search(Vector::F32(query), k, Effort::DEFAULT, None, &self.vectors).unwrap()
    }

    /// The same reader with only the matching vectors, so that asking for any other fails.
    pub fn only(&self, matches: impl Fn(u64) -> bool) -> Snapshot {
        let mut part = self.clone();
        part.vectors.0.retain(|&id, _| matches(id));
        part
    }

    pub fn ids(&self) -> Vec<u64> {
        self.vectors.0.keys().copied().collect()
    }

    /// Checks all that even an approximate answer promises, and returns its recall.
    pub fn judge(&self, query: &[f32], k: usize, hits: &[Hit]) -> f64 {
        let truth = self.brute_force(query, k);
        assert_eq!(hits.len(), truth.len());
        assert!(hits.is_sorted_by(|a, b| (a.distance, a.id) < (b.distance, b.id)), "{hits:?}");
        for hit in hits {
            assert_eq!(hit.distance, distance(self.metric, Vector::F32(query), Vector::F32(&self.vectors.0[&hit.id])));
        }
        let Some(last) = truth.last() else { return 1.0 };
        hits.iter().filter(|hit| hit.distance <= last.distance).count() as f64 / truth.len() as f64
    }

    /// The mean recall among this snapshot's vectors, which are selected if they are not all of the reader's.
    pub fn recall(&self, queries: &[Vec<f32>], k: usize, effort: Effort) -> f64 {
        let among = (self.vectors.0.len() < self.reader.len()).then(|| self.reader.select(&self.ids()).unwrap());
        let recall = |query: &Vec<f32>| {
            let hits = self.reader.search(Vector::F32(query), k, effort, among.as_ref(), &self.vectors).unwrap();
            if effort == Effort::Exact {
                assert_eq!(hits, self.brute_force(query, k));
            }
            self.judge(query, k, &hits)
        };
        queries.iter().map(recall).sum::<f64>() / queries.len() as f64
    }

    pub fn verify(&self) {
        self.reader.verify(&self.vectors).unwrap();
        let mut ids = self.reader.ids().unwrap();
        ids.sort_unstable();
        assert_eq!((self.reader.len(), ids), (self.vectors.0.len(), self.ids()));
    }
}

pub struct Bytes(pub Vec<u8>);

impl Image for Bytes {
    fn size(&self) -> usize {
        self.0.len()
    }

    fn read(&self, range: Range<usize>) -> Result<&[u8], Fault> {
        Ok(&self.0[range])
    }
}

pub struct Store {
    pub settings: Settings,
    pub index: Index,
    pub vectors: Vectors,
    pub base: Vec<u8>,
    pub changes: Option<Vec<u8>>,
}

impl Store {
    pub fn new(settings: Settings) -> Store {
        Store {
            settings,
            index: Index::new(settings).unwrap(),
            vectors: Vectors::default(),
            base: Vec::new(),
            changes: None,
        }
    }

    /// A store with these vectors under the ids from 1, added `batch` at a time.
    pub fn with(settings: Settings, rows: &[Vec<f32>], batch: usize) -> Store {
        let mut store = Store::new(settings);
        let mut ids = 1..;
        for rows in rows.chunks(batch) {
            store.commit(&[], rows.iter().cloned().zip(&mut ids).map(|(row, id)| (id, row)).collect());
        }
        store
    }

    /// Removes `removed`, and adds or replaces `put`.
    pub fn commit(&mut self, removed: &[u64], put: BTreeMap<u64, Vec<f32>>) {
        let added: Vec<u64> = put.keys().copied().collect();
        let replaced = added.iter().filter(|id| self.vectors.0.contains_key(id) && !removed.contains(id));
        let removed: Vec<u64> = removed.iter().chain(replaced).copied().collect();
        removed.iter().for_each(|id| drop(self.vectors.0.remove(id)));
        self.vectors.0.extend(put.into_iter().map(|(id, row)| (id, row.into())));
        self.index.apply(&removed, &added, &self.vectors, &mut |_, _| true).unwrap();
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot { reader: self.index.reader(), vectors: self.vectors.clone(), metric: self.settings.metric }
    }

    /// Saves the changes if the index can, or else a base.
    pub fn save(&mut self) {
        let mut bytes = Vec::new();
        let changed = self.index.changed_bytes();
        let whole = self.index.base_bytes();
        let mut out = |piece: &[u8]| {
            bytes.extend_from_slice(piece);
            Ok(())
        };
        if let Some(promised) = changed {
            self.index.save_changes(&mut out).unwrap();
            assert_eq!(bytes.len(), promised);
            self.changes = Some(bytes);
        } else {
            self.index.save_base(&mut out).unwrap();
            assert!(bytes.len() <= whole && bytes.len() == self.index.base_bytes());
            self.base = bytes;
            self.changes = None;
        }
    }

    pub fn reopen(&mut self) {
        self.index = open(self.settings, &self.base, self.changes.as_deref()).unwrap();
    }
}

pub fn open(settings: Settings, base: &[u8], changes: Option<&[u8]>) -> Result<Index, nearbox_vector::Error> {
    let image = |bytes: &[u8]| -> Arc<dyn Image> { Arc::new(Bytes(bytes.to_vec())) };
    Index::open(settings, image(base), changes.map(image))
}
