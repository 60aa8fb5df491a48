//! What every kind of index implements.
//!
//! An index is an immutable value that states share. A transaction, or the replay of some, changes it through an
//! [`Editor`]. Work that grows with the index is a [`Job`], and a checkpoint writes it through a [`Save`].

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use super::column::{Loader, Saver, Usage};
use super::records::Records;
use crate::cancel::Cancel;
use crate::error::{Error, Result, error};
use crate::model::row::Row;
use crate::model::{EntitySchema, FieldPath, Value, path};
use crate::tuning::Tuning;

pub(crate) trait Index: Any + Send + Sync {
    /// The schema's number for it. An index whose definition changes gets another.
    fn number(&self) -> u32;

    fn edit(&self, tuning: &Tuning) -> Box<dyn Editor>;

    /// Reads what a [`Save`] of an index of this definition has put in a manifest. `None` if that was nothing, and the
    /// index must be built from the records.
    fn load(&self, loader: &mut Loader<'_>) -> Result<Option<Arc<dyn Index>>>;

    /// Takes what a checkpoint of the present state needs.
    fn plan_save(&self, afresh: bool) -> Box<dyn Save>;

    /// Counts where its bytes are, and how many a checkpoint would write.
    fn tally(&self, usage: &mut Usage);

    /// Whether redoing its unsaved changes would take long, however little log they are.
    fn wants_checkpoint(&self, _tuning: &Tuning, _urgency: Urgency) -> bool {
        false
    }

    /// The work that commits have left for later, if any is due.
    fn plan_job(&self, tuning: &Tuning, urgency: Urgency) -> Option<Box<dyn Job>>;

    /// Whether a failed commit or job has left it unable to take changes, so that it must be loaded again.
    fn is_broken(&self) -> bool {
        false
    }

    fn measure(&self, sizes: &mut Sizes);

    /// Checks it against the records.
    fn verify(&self, records: Records<'_>, tuning: &Tuning) -> Result<()>;
}

/// Gathers changes. The index that it was made from stays as it is.
pub(crate) trait Editor: Any + Send {
    fn number(&self) -> u32;

    /// Works out what a change means for the index. Unless [`Editor::apply`] follows, it has no effect.
    fn stage(&mut self, change: &Change<'_>);

    /// Takes on the change that was last staged, which is of this object.
    fn apply(&mut self, id: u64) -> Result<()>;

    /// Forgets every object.
    fn clear(&mut self) -> Result<()>;

    /// The index with the changes so far, at little cost, for reading inside the transaction.
    fn preview(&mut self) -> Result<Arc<dyn Index>>;

    /// Whether [`Editor::finish`] reads the new records, which must then be written ahead of their commit.
    fn reads_records(&self) -> bool {
        false
    }

    /// The index with all changes. `records` has them too.
    fn finish(self: Box<Self>, records: Records<'_>, finishing: &mut Finishing<'_>) -> Result<Arc<dyn Index>>;
}

/// Work on one index: planned under the write lock, built from a snapshot without it, and installed under it.
pub(crate) trait Job: Send {
    /// `records` is the snapshot that it was planned on.
    fn build(&mut self, records: Records<'_>, cancel: &Cancel) -> Result<()>;

    /// What is to replace `current`, which may have had commits since the plan. It is asked after a failure too.
    fn install(&self, current: &dyn Index) -> Option<Arc<dyn Index>>;
}

/// One index's part in a checkpoint. The methods are called in this order, between the job's build and its install.
pub(crate) trait Save: Job {
    fn tally(&self, usage: &mut Usage);

    fn write(&mut self, saver: &mut Saver) -> Result<()>;

    /// The checkpoint is durable, and this is the index as it loads from there.
    fn adopt(&mut self, saved: Option<&dyn Index>);

    /// The checkpoint has failed. Lets go of whatever a commit may be waiting for.
    fn abandon(&mut self) {}
}

/// How much work is worth doing now.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// The store has just been opened, is about to close, or is only being read.
    AtRest,
    /// The store is being written.
    Usual,
    /// The index is to be left at its smallest.
    Thorough,
}

/// One object before and after.
pub(crate) struct Change<'a> {
    pub schema: &'a EntitySchema,
    pub old: Option<Row<'a>>,
    pub new: Option<Version<'a>>,
}

/// An object that may not be in the log yet: some values, and a row that has the others.
#[derive(Clone, Copy)]
pub(crate) struct Version<'a> {
    pub values: &'a [Option<Value<'a>>],
    pub rest: Row<'a>,
}

impl<'a> Version<'a> {
    pub fn stored(row: Row<'a>) -> Version<'a> {
        Version { values: &[], rest: row }
    }

    #[inline]
    pub fn value_at(&self, column: &FieldPath) -> Value<'a> {
        match self.values.get(column.position) {
            Some(Some(value)) if column.steps.is_empty() => value.borrowed(),
            Some(Some(value)) => path::follow(value.borrowed(), &column.steps),
            _ => self.rest.value_at(column.position, &column.steps),
        }
    }

    /// Whether the object is stored without this field, and only reads as its default.
    pub fn lacks(&self, position: usize) -> bool {
        self.values.get(position).is_none_or(Option::is_none) && self.rest.lacks(position)
    }

    #[inline]
    pub fn vector(&self, position: usize) -> Option<nearbox_vector::Vector<'a>> {
        match self.values.get(position) {
            Some(Some(value)) => value.as_vector(),
            _ => self.rest.vector(position),
        }
    }
}

/// What the editors of one commit or replay share.
pub(crate) struct Finishing<'a> {
    pub occasion: Occasion,
    pub progress: OnProgress<'a>,
    /// How long the writer is to pause after its commit, so that it does not outrun the jobs that it leaves.
    pub pause: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    Commit,
    Replay,
}

/// The bytes that a collection's indexes take, as [`CollectionStats`](crate::CollectionStats) divides them.
#[derive(Default)]
pub(crate) struct Sizes {
    pub ordered: u64,
    pub vector: u64,
    pub columns: u64,
    pub text: u64,
}

/// How far the linking of one vector index has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The name of the collection.
    pub collection: &'a str,
    /// The name of the vector field.
    pub field: &'a str,
    /// How many vectors are linked.
    pub done: usize,
    /// How many there are to link.
    pub total: usize,
}

/// Returns whether to go on.
pub(crate) type OnProgress<'a> = &'a mut dyn FnMut(Progress<'_>) -> bool;

pub(crate) fn quietly(_: Progress<'_>) -> bool {
    true
}

/// The error for an index that [`Index::verify`] finds wrong.
pub(crate) fn disagrees(what: std::fmt::Arguments<'_>) -> Error {
    error!(
        DamagedIndex,
        "{what} disagrees with the log; no data is lost, and the index is rebuilt at the next write, refresh or open"
    )
}

/// Gives `editor` every object, as if each had just been added.
pub(crate) fn add_all(editor: &mut dyn Editor, records: Records<'_>) -> Result<()> {
    records.ids.for_each(&mut |id, location| {
        records.visit_at(id, location, |row| {
            editor.stage(&Change { schema: records.schema, old: None, new: Some(Version::stored(row)) });
            editor.apply(id)
        })
    })
}

impl dyn Index {
    /// The index as its own kind, if it is of that kind.
    #[inline]
    pub fn of_kind<T: Index>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }
}
