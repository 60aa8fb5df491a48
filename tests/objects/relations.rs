use std::collections::BTreeSet;

use nearbox::{Entity, ErrorKind, Filter, Id, Store};
use nearbox_tests::assert_fails;

#[derive(Entity, Clone, Debug, PartialEq)]
struct Tag {
    id: Id<Tag>,
    name: String,
}

#[derive(Entity, Clone, Debug, Default, PartialEq)]
struct Task {
    id: Id<Task>,
    size: i32,
    main_tag: Option<Id<Tag>>,
    tags: BTreeSet<Id<Tag>>,
    #[nearbox(on_remove = "cascade")]
    parent: Option<Id<Task>>,
}

#[derive(Entity, Debug, PartialEq)]
struct Invoice {
    id: Id<Invoice>,
    task: Id<Task>,
}

fn tag(id: u64) -> Tag {
    Tag { id: Id::new(id), name: format!("tag{id}") }
}

fn task(id: u64, main_tag: Option<u64>, tags: &[u64], parent: Option<u64>) -> Task {
    let tags = tags.iter().map(|&id| Id::new(id)).collect();
    Task { id: Id::new(id), size: id as i32, main_tag: main_tag.map(Id::new), tags, parent: parent.map(Id::new) }
}

fn filled(tasks: &[Task]) -> Store {
    let store = Store::builder().entity::<Task>().entity::<Tag>().entity::<Invoice>().in_memory().unwrap();
    store
        .write(|tx| tx.collection::<Task>()?.put_many(tasks).and(tx.collection()?.put_many([1, 2, 3].map(tag))))
        .unwrap();
    store
}

fn ids<T: Entity>(store: &Store, filter: Filter<T>) -> Vec<u64> {
    store.read().query().unwrap().filter(filter).ids().unwrap().into_iter().map(Id::get).collect()
}

#[test]
fn unlinking_one_task_does_not_touch_another() {
    let store = filled(&[task(1, None, &[], None), task(2, None, &[1], None)]);
    let tasks = store.collection::<Task>().unwrap();
    tasks.put(&task(2, None, &[], None)).unwrap();
    tasks.put(&task(1, None, &[2], None)).unwrap();
    let loaded = tasks.query().find_with(Task::TAGS).unwrap();
    assert_eq!(loaded.into_iter().map(|(_, tags)| tags).collect::<Vec<_>>(), [vec![tag(2)], vec![]]);
    assert_eq!(store.read().backlinks(Task::TAGS, Id::new(1)).unwrap(), []);
}

#[test]
fn filters_cross_relations_in_both_directions() {
    let store = filled(&[
        task(1, Some(1), &[1, 2], None),
        task(2, Some(2), &[2], None),
        task(3, Some(1), &[], None),
        task(4, None, &[], None),
    ]);
    let either = Task::SIZE.eq(1).or(Task::SIZE.eq(2));
    assert_eq!(ids(&store, either.and(Task::MAIN_TAG.matches(Tag::NAME.eq("tag1")))), [1]);
    assert_eq!(ids(&store, !Task::TAGS.matches(Tag::NAME.eq("tag2"))), [3, 4]);
    assert_eq!(ids(&store, Task::TAGS.backlink(Task::SIZE.ge(2))), [2]);
    assert_eq!(ids(&store, !Task::MAIN_TAG.backlink(Filter::all())), [3]);
    assert_eq!(ids(&store, Task::TAGS.matches(Task::MAIN_TAG.backlink(Task::SIZE.eq(3)))), [1]);
    assert_eq!(ids::<Task>(&store, Filter::parse("main_tag.name <> 'tag1' OR main_tag.name IS NULL").unwrap()), [2, 4]);
    assert_eq!(ids::<Tag>(&store, Filter::parse("id IN (SELECT main_tag FROM Task WHERE size > 2)").unwrap()), [1]);
}

#[test]
fn related_objects_load_on_demand_or_with_the_query() {
    let first = task(1, Some(3), &[1, 2], None);
    let snapshot = filled(std::slice::from_ref(&first)).read();
    assert_eq!((snapshot.load(&first.main_tag).unwrap(), snapshot.load(&first.parent).unwrap()), (Some(tag(3)), None));
    assert_eq!(snapshot.load(&first.tags).unwrap(), [tag(1), tag(2)]);
    let backlinks = snapshot.query::<Tag>().unwrap().offset(1).find_with_backlinks(Task::TAGS).unwrap();
    assert_eq!(backlinks, [(tag(2), vec![first]), (tag(3), vec![])]);
}

#[test]
fn removing_a_target_clears_cascades_or_is_refused() {
    let store = filled(&[
        task(1, Some(1), &[1, 2], Some(3)),
        task(2, None, &[], Some(1)),
        task(3, None, &[], Some(2)),
        task(4, Some(2), &[1], None),
    ]);
    let (tasks, invoices) = (store.collection::<Task>().unwrap(), store.collection::<Invoice>().unwrap());
    store.collection::<Tag>().unwrap().remove(Id::new(1)).unwrap();
    assert_eq!(tasks.get(Id::new(1)).unwrap().unwrap(), task(1, None, &[2], Some(3)));

    invoices.put(&Invoice { id: Id::NEW, task: Id::new(3) }).unwrap();
    assert_fails(tasks.remove(Id::new(1)), ErrorKind::Relation, &["Task 3", "Invoice 1", "`task`"]);
    assert_fails(tasks.remove_all(), ErrorKind::Relation, &["Invoice 1"]);
    assert_eq!(tasks.count().unwrap(), 4);
    invoices.remove_all().unwrap();
    tasks.remove(Id::new(1)).unwrap();
    store.collection::<Tag>().unwrap().remove_all().unwrap();
    assert_eq!(tasks.all().unwrap(), [task(4, None, &[], None)]);
    store.verify().unwrap();
}

#[test]
fn a_long_cascade_does_not_overflow_the_stack() {
    let chain: Vec<Task> = (1..=50_000).map(|id| task(id, None, &[], Some(id - 1).filter(|&id| id > 0))).collect();
    let tasks = filled(&chain).collection::<Task>().unwrap();
    tasks.remove(Id::new(2)).unwrap();
    assert_eq!(tasks.count().unwrap(), 1);
}

#[test]
fn no_reference_dangles() {
    let store = filled(&[]);
    assert_fails(store.write(|tx| tx.put(&task(1, None, &[1, 9], None))), ErrorKind::Relation, &["Task.tags", "Tag 9"]);
    assert_fails(store.write(|tx| tx.put(&Invoice { id: Id::NEW, task: Id::NEW })), ErrorKind::Relation, &["Task 0"]);
    let removed_first = store.write(|tx| tx.remove(Id::<Tag>::new(1)).and(tx.put(&task(1, Some(1), &[], None))));
    assert_fails(removed_first, ErrorKind::Relation, &["Tag 1"]);
    store.write(|tx| tx.put(&task(1, Some(2), &[], None)).and(tx.remove(Id::<Tag>::new(2)))).unwrap();
    assert_eq!(ids(&store, Task::MAIN_TAG.is_null()), [1]);
    assert_fails(Store::builder().entity::<Task>().in_memory(), ErrorKind::Schema, &["declare Tag"]);
}
