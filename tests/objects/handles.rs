//! What programs may assume about the public types.

use nearbox::dynamic::{EntitySchema, Object, ObjectView, Schema, Value};
use nearbox::{
    Builder, Changes, Collection, Error, Field, Filter, Hit, Id, Nearest, Params, Query, Snapshot, Stats, Store, Task,
    Transaction, Watch, WatchStream,
};

fn shared<T: Send + Sync + Clone + std::fmt::Debug + 'static>() {}
fn sent<T: Send + std::fmt::Debug + 'static>() {}

/// This fails by not compiling.
const _: &[fn()] = &[
    shared::<(Store, Snapshot, Collection<Object>, Query<Object>, Nearest<Object>, Hit<Object>)>,
    shared::<(Filter<Object>, Field<Object, i32>, Params, Id<Object>, Changes<Object>, Stats, Error)>,
    shared::<(Object, ObjectView<'static>, Value<'static>, Schema, EntitySchema)>,
    sent::<(Builder, Transaction, Task<u64>, Watch<u64>, WatchStream<u64>)>,
];

#[test]
fn only_a_store_in_a_folder_has_a_path() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(Store::builder().open(&folder).unwrap().path(), Some(folder.path()));
    assert_eq!(Store::builder().in_memory().unwrap().path(), None);
}
