//! A store that skips releases ends with the same data as one that takes each, and as a plain model of the changes.

use std::collections::BTreeMap;
use std::sync::Arc;

use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, Value};
use nearbox::testing::MemoryDisk;
use nearbox::{Error, Result, Store, Transaction};
use nearbox_tests::{scale, tiny};

#[derive(Clone, Debug)]
struct Column {
    name: String,
    former_names: Vec<String>,
    kind: Kind,
    /// What each object holds, whatever the type.
    numbers: Vec<i64>,
    /// Whether a store that skips releases can know the numbers without this column's declaration.
    is_stored: bool,
}

/// Sets `to` to the number in `from` plus one, and drops `from` if it is another field.
#[derive(Clone, Debug)]
struct Hook {
    collection: String,
    from: String,
    to: String,
    kind: Kind,
}

#[derive(Clone, Debug)]
struct Release {
    /// The collection's names, oldest first.
    names: Vec<String>,
    columns: Vec<Column>,
    hooks: Vec<Hook>,
}

fn value(number: i64, kind: &Kind) -> Value<'static> {
    match kind.required() {
        Kind::Text => number.to_string().into(),
        Kind::F64 => (number as f64).into(),
        _ => number.into(),
    }
}

impl Hook {
    fn run(&self, tx: &mut Transaction) -> Result<()> {
        let mut rows = tx.dynamic(&self.collection)?;
        for row in rows.query()?.find()? {
            let old = row.get(&self.from).ok_or_else(|| Error::custom(format!("{} is missing", self.from)))?;
            let number = old.as_str().map_or_else(|| old.as_f64().unwrap() as i64, |text| text.parse().unwrap());
            rows.update(&Object::new().with_id(row.id()).with(self.to.as_str(), value(number + 1, &self.kind)))?;
        }
        if self.from == self.to { Ok(()) } else { tx.drop_field(&self.collection, &self.from) }
    }
}

impl Release {
    fn first() -> Release {
        let column = |(name, kind): (&str, Kind)| Column {
            name: name.to_owned(),
            former_names: Vec::new(),
            kind,
            numbers: vec![3, 40, 500],
            is_stored: true,
        };
        let columns = [("a", Kind::I16), ("b", Kind::Text)].map(column).into();
        Release { names: vec!["Row".to_owned()], columns, hooks: Vec::new() }
    }

    fn next(&self, random: &mut fastrand::Rng, number: usize) -> Release {
        let mut next = self.clone();
        let collection = self.names.last().unwrap().clone();
        let new_name = format!("f{number}");
        let column = &mut next.columns[random.usize(..self.columns.len())];
        match random.u8(..8) {
            0 => next.names.push(format!("Row{number}")),
            1 | 2 => column.former_names.push(std::mem::replace(&mut column.name, new_name)),
            3 => {
                column.kind = match &column.kind {
                    Kind::I16 => Kind::I32,
                    Kind::I32 => Kind::F64,
                    kind => kind.required().clone().optional(),
                }
            }
            4 => {
                let kind = [Kind::I16, Kind::Text][random.usize(..2)].clone();
                next.columns.push(Column {
                    name: new_name,
                    former_names: Vec::new(),
                    kind,
                    numbers: vec![7; 3],
                    is_stored: false,
                });
            }
            choice if column.is_stored => {
                let from = column.name.clone();
                if choice > 5 && column.former_names.is_empty() {
                    column.name = new_name;
                    column.kind = [Kind::I16, Kind::I64, Kind::Text][random.usize(..3)].clone();
                }
                column.numbers.iter_mut().for_each(|number| *number += 1);
                next.hooks.push(Hook { collection, from, to: column.name.clone(), kind: column.kind.clone() });
            }
            _ => {}
        }
        next
    }

    fn open(&self, disk: &Arc<MemoryDisk>) -> Result<Store> {
        let (name, former_names) = self.names.split_last().unwrap();
        let mut entity = former_names.iter().fold(EntitySchema::new(name), EntitySchema::renamed_from);
        for column in &self.columns {
            let field = FieldSchema::new(&column.name, column.kind.clone()).with_default(value(7, &column.kind));
            entity = entity.with_field(column.former_names.iter().fold(field, FieldSchema::renamed_from));
        }
        let mut builder = Store::builder().declare(entity.with_index(&[&self.columns[0].name]));
        for (version, hook) in (1..).zip(self.hooks.clone()) {
            builder = builder.migration(version, move |tx| hook.run(tx));
        }
        builder.open_on(disk.clone(), tiny())
    }

    fn objects(&self) -> Vec<BTreeMap<String, Value<'static>>> {
        let object = |at: usize| {
            self.columns.iter().map(move |column| (column.name.clone(), value(column.numbers[at], &column.kind)))
        };
        (0..3).map(|at| object(at).collect()).collect()
    }
}

#[test]
fn skipping_any_releases_gives_the_same_data() {
    let mut skipped_hooks = 0;
    for seed in 0..150 * scale() {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut releases = vec![Release::first()];
        for number in 1..8 {
            releases.push(releases[number - 1].next(&mut random, number));
        }
        for share_taken in [1.0, 0.4, 0.0] {
            let disk = Arc::new(MemoryDisk::default());
            let with = |object: Object, (name, value): (String, Value<'static>)| object.with(name, value);
            let objects = releases[0].objects().into_iter().map(|values| values.into_iter().fold(Object::new(), with));
            releases[0].open(&disk).unwrap().dynamic("Row").unwrap().put_many(objects).unwrap();
            let mut hooks_run = 0;
            for (number, release) in releases.iter().enumerate().skip(1) {
                if number + 1 < releases.len() && random.f64() >= share_taken {
                    continue;
                }
                let store =
                    release.open(&disk).unwrap_or_else(|failure| panic!("seed {seed}: {failure}\n{release:#?}"));
                let stored = store.dynamic(release.names.last().unwrap()).unwrap().all().unwrap();
                let values =
                    |object: &Object| object.iter().map(|(name, value)| (name.to_owned(), value.clone())).collect();
                assert_eq!(
                    stored.iter().map(values).collect::<Vec<BTreeMap<_, _>>>(),
                    release.objects(),
                    "seed {seed}"
                );
                store.verify().unwrap();
                skipped_hooks += (release.hooks.len() - hooks_run).saturating_sub(1);
                hooks_run = release.hooks.len();
            }
        }
    }
    assert!(skipped_hooks > 100, "only {skipped_hooks} hooks ran under a later model");
}
