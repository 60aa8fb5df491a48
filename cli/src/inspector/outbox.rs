//! What a synced store has yet to send, and what the hub has rejected.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use nearbox::Snapshot;
use nearbox_binding::{id_of_edit, labelled_fields_of_edit, name_of_edit};
use nearbox_sync::{Edit, Rejection};
use serde_json::json;

use super::http::{Request, Response};
use super::shown;
use crate::selecting;

/// How many edits of one list the page shows, and how many rejections. The commands list all.
const MOST_SHOWN: usize = 100;

pub fn answer(snapshot: &Snapshot) -> Result<Response> {
    let pending = nearbox_sync::pending(snapshot, MOST_SHOWN + 1)?;
    let rejections = nearbox_sync::rejections(snapshot)?;
    let show = |rejection: &Rejection| json!({"id": rejection.id.to_string(), "reason": rejection.reason, "list": list(&rejection.edits, snapshot)});
    Ok(Response::json(&json!({
        "pending": {"transactions": pending.transactions, "bytes": pending.bytes, "list": list(&pending.edits, snapshot)},
        "rejected": rejections.len(),
        "rejections": Vec::from_iter(rejections.iter().take(MOST_SHOWN).map(show)),
    })))
}

fn list(edits: &[Edit], snapshot: &Snapshot) -> serde_json::Value {
    let show = |edit: &Edit| {
        let fields = labelled_fields_of_edit(edit, snapshot.schema()).map(|(label, kind, value)| {
            json!({"name": label, "text": (!value.is_null()).then(|| shown::preview(value, kind))})
        });
        json!({
            "collection": edit.collection,
            "kind": name_of_edit(edit.kind),
            "id": id_of_edit(edit).map(|id| id.to_string()),
            "fields": Vec::from_iter(fields),
        })
    };
    json!({"edits": Vec::from_iter(edits.iter().take(MOST_SHOWN).map(show)), "has_more": edits.len() > MOST_SHOWN})
}

/// The store is open for writing only while this takes.
pub fn dismiss(path: &Path, request: &Request) -> Result<Response> {
    let id: u64 = request.number("id")?.context("the id is missing")?;
    let store = selecting::open_to_write(path)?;
    ensure!(nearbox_sync::dismiss(&store, id)?, "rejection {id} has been dismissed already");
    store.close()?;
    Ok(Response::json(&json!({"id": id.to_string()})))
}
