use std::future::Future;
use std::task::{Context, Waker};

use nearbox::{Entity, Error, ErrorKind, Id, Store};
use nearbox_tests::assert_fails;
use pollster::block_on;

use crate::collections::{Note, note, notes};

#[derive(Entity, Debug)]
struct User {
    id: Id<User>,
    #[nearbox(unique)]
    name: String,
    boss: Option<Id<User>>,
}

fn user(name: &str, boss: Option<u64>) -> User {
    User { id: Id::NEW, name: name.to_owned(), boss: boss.map(Id::new) }
}

#[test]
fn puts_reads_queries_and_transactions_are_futures() {
    fn sendable<F: Future + Send>(future: F) -> F {
        future
    }
    let notes = notes();
    block_on(sendable(async {
        let id = notes.put_async(note(0, "a")).await.unwrap();
        assert_eq!(notes.get_async(id).await.unwrap(), Some(note(1, "a")));
        let undone = notes.store().write_async(|tx| tx.put(&note(0, "b")).and(Err::<(), _>(Error::custom("no"))));
        assert_fails(undone.await, ErrorKind::Custom, &["no"]);
        notes.store().write_async(|tx| tx.put(&note(0, "c"))).await.unwrap();
        assert!(notes.remove_async(id).await.unwrap());
        assert_eq!(notes.query().find_async().await.unwrap(), [note(2, "c")]);
        assert_eq!(notes.store().read_async(|snapshot| snapshot.query::<Note>()?.count()).await.unwrap(), 1);
    }));
}

#[test]
fn a_failure_in_a_shared_commit_spares_its_neighbours() {
    let users = Store::builder().entity::<User>().in_memory().unwrap().collection::<User>().unwrap();
    // Holding the turn makes the puts pile up, so that they do share a commit.
    let turn = users.store().begin().unwrap();
    let tasks = [user("a", None), user("b", None), user("b", None), user("c", Some(99)), user("d", Some(1))]
        .map(|user| users.enqueue(user));
    drop(turn);
    let kinds = tasks.map(|task| task.wait().err().map(|error| error.kind()));
    assert_eq!(kinds, [None, None, Some(ErrorKind::Unique), Some(ErrorKind::Relation), None]);
    users.store().drain().wait().unwrap();

    ["a", "e", "b"].into_iter().for_each(|name| drop(users.enqueue(user(name, None))));
    assert_fails(users.store().drain().wait(), ErrorKind::Unique, &["'a'", "first of 2"]);
    assert_eq!(users.query().distinct(User::NAME).unwrap(), ["a", "b", "d", "e"]);
}

#[test]
fn a_panic_fails_only_its_own_task() {
    let notes = notes();
    assert_fails(
        block_on(notes.store().write_async::<()>(|tx| tx.put(&note(0, "a")).map(|_| panic!()))),
        ErrorKind::Panicked,
        &[],
    );
    assert_fails(notes.store().read_async::<()>(|_| panic!()).wait(), ErrorKind::Panicked, &[]);
    assert_eq!(notes.enqueue(note(0, "b")).wait().unwrap().get(), 1);
}

#[test]
fn the_queue_is_bounded() {
    let notes = notes();
    let turn = notes.store().begin().unwrap();
    let mut futures: Vec<_> = (0..20_000).map(|_| Box::pin(notes.put_async(note(0, "")))).collect();
    assert!(
        futures.iter_mut().all(|future| future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending())
    );
    drop((futures, turn));
    notes.store().drain().wait().unwrap();
    assert!((4096..=2 * 4096).contains(&notes.count().unwrap()));
}

#[test]
fn dropping_the_store_finishes_the_queue_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let open = || Store::builder().entity::<Note>().open(&folder).unwrap().collection::<Note>().unwrap();
    let notes = open();
    (1..=10_000).for_each(|number| drop(notes.enqueue(note(0, &number.to_string()))));
    drop(notes);
    assert!(open().all().unwrap() == (1..=10_000).map(|number| note(number, &number.to_string())).collect::<Vec<_>>());
}

#[test]
fn an_object_may_refer_to_itself_and_closing_reports_an_unseen_failure() {
    let users = Store::builder().entity::<User>().in_memory().unwrap().collection::<User>().unwrap();
    users.enqueue(user("a", Some(1))).wait().unwrap();
    drop(users.enqueue(user("a", None)));
    assert_fails(users.store().close(), ErrorKind::Unique, &["'a'"]);
}

#[test]
fn a_read_goes_ahead_while_all_of_rayon_waits_for_the_writer() {
    let (notes, (sender, receiver)) = (notes(), std::sync::mpsc::channel());
    let (turn, waiting) = (notes.store().begin().unwrap(), notes.clone());
    rayon::spawn_broadcast(move |_| {
        sender.send(()).unwrap();
        waiting.put(&note(0, "")).unwrap();
    });
    receiver.iter().take(rayon::current_num_threads()).for_each(drop);
    assert_eq!(notes.query().count_async().wait().unwrap(), 0);
    drop(turn);
}
