//! Synced entities, and the life of a link. The tests of Python take links to a real hub.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use nearbox::ErrorKind;
use nearbox_binding::{
    Call, Credential, EntityDescription, Link, LinkOptions, Mode, Native, Result, Scope, Store, SyncMode,
};
use nearbox_sync::Event;

use crate::{keyed, notes, open, put, text};

fn synced_notes(sync: SyncMode) -> EntityDescription {
    EntityDescription { sync, ..notes(vec![text("key")]) }
}

/// A link to a socket that never answers, for as long as that is kept.
fn link_to_silence(store: &Store, options: LinkOptions) -> Result<(Link, TcpListener)> {
    let socket = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("ws://{}/notes", socket.local_addr().unwrap());
    Ok((Link::start(store, LinkOptions { url, ..options })?, socket))
}

#[test]
fn an_identity_outlasts_a_later_class_that_does_not_name_it() -> Result<()> {
    let scope = Scope::Store(open(None, synced_notes(SyncMode::SyncedBy("key".into())))?);
    scope.declare(Native, &[Arc::new(synced_notes(SyncMode::Local))])?;
    let schema = scope.schema(Native, "Note")?;
    assert_eq!((schema.is_synced(), schema.identity()), (true, Some("key")));
    assert_eq!(put(&scope, Mode::Put, [keyed("a"), keyed("a")]).unwrap_err().kind(), ErrorKind::Unique);
    Ok(())
}

#[test]
fn the_host_is_asked_for_a_token_and_hears_why_there_is_no_connection() -> Result<()> {
    let store = open(None, synced_notes(SyncMode::Synced))?;
    let options = LinkOptions { credential: Credential::Asked, reports_events: true, ..Default::default() };
    let (link, _socket) = link_to_silence(&store, options)?;
    assert!(matches!(link.next_call(), Some(Call::Token)));
    link.answer(Err("signed out".into()));
    let Some(Call::Event(Event::Disconnected(cause))) = link.next_call() else { panic!("another call came") };
    assert!(cause.to_string().contains("signed out"), "{cause}");
    // The event has not been answered, and closing must not wait for that.
    store.close()?;
    assert!(link.next_call().is_none());
    assert_eq!(link.wait::<Native>(Duration::MAX).unwrap_err().kind(), ErrorKind::Closed);
    Ok(())
}

#[test]
fn a_link_keeps_its_store_open_until_it_is_closed() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let reopen = || open(Some(folder.path()), synced_notes(SyncMode::Synced));
    let (link, _socket) = link_to_silence(&reopen()?, LinkOptions::default())?;
    assert_eq!(reopen().err().map(|failure| failure.kind()), Some(ErrorKind::Locked));
    link.close();
    drop(link);
    reopen()?.close()
}

#[test]
fn a_wait_inside_a_transaction_is_refused() -> Result<()> {
    let store = open(None, synced_notes(SyncMode::Synced))?;
    let (link, _socket) = link_to_silence(&store, LinkOptions::default())?;
    let tx = store.begin(Arc::new(|| true))?;
    assert_eq!(link.wait::<Native>(Duration::MAX).unwrap_err().kind(), ErrorKind::NestedWrite);
    tx.rollback();
    assert!(!link.wait::<Native>(Duration::from_millis(20))?);
    store.close()
}
