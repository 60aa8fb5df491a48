use std::sync::{Arc, Mutex};

use nearbox::{ErrorKind, Filter};
use nearbox_binding::{Error, Hook, INTERRUPT_INTERVAL, Mode, Native, OpenOptions, Result, Scope, Store, lock};

use crate::{all, keyed, keyed_notes, open, put};

#[test]
fn each_scope_sees_its_own_state() -> Result<()> {
    let store = open(None, keyed_notes(vec![]))?;
    let snapshot = store.read()?;
    let tx = store.begin(Arc::new(|| false))?;
    let scopes = [Scope::Transaction(tx.clone()), Scope::Store(store), Scope::Snapshot(snapshot.clone())];
    let counts = || scopes.each_ref().map(|scope| all(scope).map(|all| all.len()).map_err(|error| error.kind()));

    std::thread::scope(|threads| threads.spawn(|| put(&scopes[0], Mode::Put, [keyed("a")])).join().unwrap())?;
    assert_eq!(counts(), [Ok(1), Ok(0), Ok(0)]);
    tx.commit(|| Ok(()))?;
    assert_eq!(counts(), [Err(ErrorKind::Closed), Ok(1), Ok(0)]);
    assert_eq!(put(&scopes[2], Mode::Put, [keyed("b")]).unwrap_err().kind(), ErrorKind::ReadOnly);
    snapshot.close();
    assert_eq!(counts()[2], Err(ErrorKind::Closed));
    Ok(())
}

#[test]
fn the_holder_of_a_transaction_cannot_wait_for_it() -> Result<()> {
    let store = open(None, keyed_notes(vec![]))?;
    let scope = Scope::Store(store.clone());
    let tx = store.begin(Arc::new(|| true))?;
    assert_eq!(put(&scope, Mode::Put, [keyed("a")]).unwrap_err().kind(), ErrorKind::NestedWrite);
    assert_eq!(store.close().unwrap_err().kind(), ErrorKind::NestedWrite);
    tx.rollback();
    assert_eq!(put(&scope, Mode::Put, [keyed("a")])?, [1]);
    Ok(())
}

#[test]
fn an_interrupt_before_the_commit_stores_nothing() -> Result<()> {
    let store = open(None, keyed_notes(vec![]))?;
    let tx = store.begin(Arc::new(|| false))?;
    put(&Scope::Transaction(tx.clone()), Mode::Put, [keyed("a")])?;
    std::thread::sleep(INTERRUPT_INTERVAL);
    assert_eq!(tx.commit(|| Err(Error::host("stopped"))).unwrap_err().to_string(), "stopped");
    assert_eq!(all(&Scope::Store(store))?, []);
    Ok(())
}

#[test]
fn a_hook_cannot_commit_or_outlast_its_migration() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    open(Some(folder.path()), keyed_notes(vec![]))?.close()?;
    let kept = Arc::new(Mutex::new(None));
    let keeper = kept.clone();
    let hook: Hook = Box::new(move |tx| {
        *lock(&keeper) = Some(tx.clone());
        put(&Scope::Transaction(tx.clone()), Mode::Put, [keyed("a")])?;
        tx.commit(|| Ok(()))
    });
    let options = || OpenOptions { path: Some(folder.path().to_owned()), ..Default::default() };
    let refusal = Store::open(OpenOptions { migrations: vec![(1, hook)], ..options() }).err().unwrap();
    assert_eq!(refusal.kind(), ErrorKind::Schema);
    assert_eq!(all(&Scope::Transaction(lock(&kept).take().unwrap())).unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(all(&Scope::Store(Store::open(options())?))?, []);
    Ok(())
}

#[test]
fn a_call_that_meets_a_damaged_index_is_made_again_after_its_repair() -> Result<()> {
    const NOTES: u64 = 5000;
    let keys = || (0..NOTES).map(|n| keyed(&format!("key {n}")));
    for is_write in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let store = open(Some(folder.path()), keyed_notes(vec![]))?;
        put(&Scope::Store(store.clone()), Mode::Put, keys())?;
        store.engine()?.compact()?;
        store.close()?;
        for file in std::fs::read_dir(folder.path()).unwrap().map(|entry| entry.unwrap().path()) {
            if file.extension().is_some_and(|extension| extension == "index") {
                let mut bytes = std::fs::read(&file).unwrap();
                let middle = bytes.len() / 2;
                bytes[middle] ^= 1;
                std::fs::write(&file, bytes).unwrap();
            }
        }

        let scope = Scope::Store(open(Some(folder.path()), keyed_notes(vec![]))?);
        let failures = Mutex::new(Vec::new());
        let look_up_all = |state: &nearbox::Collection<_, &nearbox::Snapshot>| {
            let count = |n| Ok(state.query().filter(Filter::parse(&format!("key = 'key {n}'"))?).find()?.len());
            let found = (0..NOTES).map(count).sum::<Result<usize>>();
            found.inspect_err(|error| lock(&failures).push(error.kind()))
        };
        let found = if is_write {
            scope.write(Native, |tx| look_up_all(&tx.snapshot()?.dynamic("Note")?))?
        } else {
            scope.read(Native, "Note", |reading| look_up_all(&reading.objects))?
        };
        assert_eq!((found as u64, &lock(&failures)[..]), (NOTES, &[ErrorKind::DamagedIndex][..]));
    }
    Ok(())
}
