//! The simulated program: two versions of its entities, its edits, and its objects as plain maps.

use std::collections::BTreeMap;

use fastrand::Rng;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, OnRemove, Value};
use nearbox::{Builder, Id, Result, Snapshot, Store, Transaction};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    Tag,
    Task,
    /// Goes with its task.
    Note,
    /// Keeps its task from being removed.
    Pin,
}

pub const CLASSES: [Class; 4] = [Class::Tag, Class::Task, Class::Note, Class::Pin];

/// Every object has a field `serial`, which never changes. That of a tag is its identity.
pub type Key = (Class, u64);
/// A field, or one element of a set or a map. A reference is given by its target's serial.
pub type Place = (&'static str, Option<u64>);
/// A field has `None` for null. An element that is not there has no entry.
pub type Cells = BTreeMap<Place, Option<u64>>;
pub type Objects = BTreeMap<Key, Cells>;

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Single,
    Set,
    Map,
}

pub struct Column {
    pub name: &'static str,
    pub shape: Shape,
    pub target: Option<(Class, OnRemove)>,
}

const fn column(name: &'static str, shape: Shape, target: Option<(Class, OnRemove)>) -> Column {
    Column { name, shape, target }
}

/// The later version has added this field to tasks, and calls their `title` a `heading`.
pub const ADDED: &str = "priority";
pub const UNIQUE: &str = "code";

impl Class {
    pub fn name(self) -> &'static str {
        ["Tag", "Task", "Note", "Pin"][self as usize]
    }

    pub fn columns(self) -> &'static [Column] {
        const TAG: &[Column] = &[column("colour", Shape::Single, None)];
        const TASK: &[Column] = &[
            column("title", Shape::Single, None),
            column(UNIQUE, Shape::Single, None),
            column(ADDED, Shape::Single, None),
            column("labels", Shape::Set, None),
            column("counts", Shape::Map, None),
            column("tags", Shape::Set, Some((Class::Tag, OnRemove::Clear))),
            column("parent", Shape::Single, Some((Class::Task, OnRemove::Clear))),
        ];
        const NOTE: &[Column] = &[
            column("text", Shape::Single, None),
            column("task", Shape::Single, Some((Class::Task, OnRemove::Cascade))),
        ];
        const PIN: &[Column] = &[column("task", Shape::Single, Some((Class::Task, OnRemove::Refuse)))];
        [TAG, TASK, NOTE, PIN][self as usize]
    }
}

/// Which version of the program a device runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Program {
    Earlier,
    Later,
}

impl Program {
    pub fn columns(self, class: Class) -> impl DoubleEndedIterator<Item = &'static Column> {
        class.columns().iter().filter(move |column| self == Program::Later || column.name != ADDED)
    }

    fn name_of(self, column: &Column) -> &'static str {
        if self == Program::Later && column.name == "title" { "heading" } else { column.name }
    }

    fn field(self, column: &Column) -> FieldSchema {
        let element = column.target.map_or(Kind::U64, |(target, _)| Kind::Ref(target.name().into()));
        let kind = match (column.shape, column.target) {
            (Shape::Set, _) => Kind::Set(Box::new(element)),
            (Shape::Map, _) => Kind::Map(Box::new(element)),
            (Shape::Single, Some((_, OnRemove::Cascade | OnRemove::Refuse))) => element,
            (Shape::Single, _) => element.optional(),
        };
        let mut field = FieldSchema::new(self.name_of(column), kind);
        if let Some((_, rule)) = column.target {
            field = field.with_on_remove(rule);
        }
        if field.name() == column.name { field } else { field.renamed_from(column.name) }
    }

    /// The later version declares everything backwards, so that no position agrees between the two.
    pub fn builder(self) -> Builder {
        let entity = |class: Class| {
            let mut fields: Vec<_> = self.columns(class).map(|column| self.field(column)).collect();
            fields.push(FieldSchema::new("serial", Kind::U64));
            if self == Program::Later {
                fields.reverse();
            }
            let entity = fields.into_iter().fold(EntitySchema::new(class.name()), EntitySchema::with_field);
            match class {
                Class::Tag => entity.synced_by("serial"),
                Class::Task => entity.synced().with_unique(&[UNIQUE]),
                _ => entity.synced(),
            }
        };
        let mut entities = CLASSES.map(entity);
        if self == Program::Later {
            entities.reverse();
        }
        entities.into_iter().fold(Store::builder(), Builder::declare)
    }
}

/// What a store holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Contents {
    pub objects: Objects,
    pub ids: BTreeMap<Key, u64>,
}

fn number(value: &Value<'_>) -> Option<u64> {
    value.as_i128().map(|number| number as u64)
}

impl Contents {
    /// Panics at a dangling reference, at a repeated unique key, and at an object that is there twice.
    pub fn read(snapshot: &Snapshot, program: Program) -> Contents {
        let stored = CLASSES.map(|class| snapshot.dynamic(class.name()).unwrap().all().unwrap());
        let serial_of = |object: &Object| number(object.get("serial").unwrap()).unwrap();
        let mut contents = Contents::default();
        for (class, object) in
            CLASSES.into_iter().flat_map(|class| stored[class as usize].iter().map(move |it| (class, it)))
        {
            let mut cells = Cells::new();
            for column in program.columns(class) {
                let plain = |value: &Value<'_>| match (number(value)?, column.target) {
                    (number, None) => Some(number),
                    (id, Some((target, _))) => {
                        let found = stored[target as usize].iter().find(|object| object.id().get() == id);
                        Some(serial_of(found.expect("a reference dangles")))
                    }
                };
                match (column.shape, object.get(program.name_of(column)).unwrap()) {
                    (Shape::Single, value) => _ = cells.insert((column.name, None), plain(value)),
                    (Shape::Map, Value::Map(entries)) => {
                        cells
                            .extend(entries.iter().map(|(key, entry)| ((column.name, key.parse().ok()), plain(entry))));
                    }
                    (_, set) => cells.extend(set.elements().map(|element| ((column.name, plain(&element)), Some(0)))),
                }
            }
            let key = (class, serial_of(object));
            assert!(contents.objects.insert(key, cells).is_none(), "{key:?} is there twice");
            contents.ids.insert(key, object.id().get());
        }
        assert!(!repeats_unique_key(contents.objects.values()), "a unique key is repeated");
        contents
    }
}

pub fn repeats_unique_key<'a>(objects: impl Iterator<Item = &'a Cells>) -> bool {
    let mut codes: Vec<u64> = objects.filter_map(|cells| *cells.get(&(UNIQUE, None))?).collect();
    codes.sort_unstable();
    codes.windows(2).any(|pair| pair[0] == pair[1])
}

/// Makes one random change. Few values are drawn from, so that devices often touch the same ones.
pub fn edit(tx: &mut Transaction, program: Program, random: &mut Rng) -> Result<()> {
    let snapshot = tx.snapshot()?;
    let ids_of = |class: Class| snapshot.dynamic(class.name())?.query().ids();
    let class = [Class::Tag, Class::Note, Class::Pin, Class::Tag, Class::Note].get(random.usize(..12));
    let class = class.copied().unwrap_or(Class::Task);
    let ids = ids_of(class)?;
    let chosen = random.choice(&ids).copied().filter(|_| random.usize(..2 * ids.len() + 2) > 0);
    let mut objects = tx.dynamic(class.name())?;
    let mut object = match chosen {
        Some(id) if random.u8(..5) == 0 => return objects.remove(id).map(drop),
        Some(id) => objects.get(id)?.unwrap(),
        None => Object::new().with("serial", if class == Class::Tag { random.u64(..3) } else { random.u64(..) }),
    };
    for column in program.columns(class) {
        if chosen.is_some() && random.u8(..3) > 0 {
            continue;
        }
        let element = match column.target {
            Some((target, _)) => random.choice(ids_of(target)?).map(Id::get),
            None if column.shape == Shape::Set || column.name == UNIQUE => Some(random.u64(..4)),
            None => Some(random.u64(..1 << 20)),
        };
        let name = program.name_of(column);
        let value = match (column.shape, object.get(name).cloned()) {
            (Shape::Single, _) if column.name == UNIQUE && random.u8(..3) > 0 => Value::Null,
            (Shape::Single, _) => element.into(),
            (Shape::Set, set) => {
                let mut set: Vec<u64> = set.iter().flat_map(Value::elements).filter_map(|it| number(&it)).collect();
                match set.iter().position(|&present| Some(present) == element) {
                    Some(at) => _ = set.remove(at),
                    None => set.extend(element),
                }
                set.into()
            }
            (Shape::Map, map) => {
                let mut entries = if let Some(Value::Map(entries)) = map { entries } else { Vec::new() };
                let key = random.u8(..3).to_string();
                entries.retain(|(present, _)| *present != key);
                entries.extend(random.bool().then(|| (key.into(), element.into())));
                Value::Map(entries)
            }
        };
        object.set(name, value);
    }
    objects.put(&object).map(drop)
}
