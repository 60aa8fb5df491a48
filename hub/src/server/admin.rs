//! The admin page: the spaces, their devices and their objects. It only reads, and has no script.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;

use anyhow::Result;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::shared::{Shared, now_millis};
use crate::access::is_space_name;
use crate::space::{self, ShownObject};

const MOST_SPACES: usize = 1000;
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";
const STYLE: &str = "body{font:15px system-ui,sans-serif;margin:2rem;color-scheme:light dark}\
    table{border-collapse:collapse;margin-bottom:1.5rem}\
    th,td{text-align:left;vertical-align:top;padding:.3rem 1.2rem .3rem 0;border-bottom:1px solid #8884}";

pub(super) async fn answer(shared: Arc<Shared>, path: String, headers: &HeaderMap) -> Response {
    let Some(password) = &shared.admin_password else {
        return (StatusCode::NOT_FOUND, "The admin page is off. Set NEARBOX_ADMIN_PASSWORD to turn it on.\n")
            .into_response();
    };
    let given = headers.get(header::AUTHORIZATION).and_then(|value| value.as_bytes().strip_prefix(b"Basic "));
    let given = given.and_then(|encoded| BASE64_STANDARD.decode(encoded).ok()).unwrap_or_default();
    if !given.splitn(2, |&byte| byte == b':').nth(1).is_some_and(|given| password.is(given)) {
        let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"Nearbox hub\", charset=\"UTF-8\"")];
        return (StatusCode::UNAUTHORIZED, challenge, "Give any user name, and the admin password.\n").into_response();
    }
    match shared.blocking(move |shared| page(shared, &path)).await {
        Ok(Some(body)) => {
            let head = "<!doctype html><html lang=en><meta charset=utf-8><title>Nearbox hub</title>";
            let headers = [(header::CONTENT_SECURITY_POLICY, POLICY), (header::CACHE_CONTROL, "no-store")];
            (headers, Html(format!("{head}<style>{STYLE}</style><a href=/admin>Spaces</a>{body}"))).into_response()
        }
        Ok(None) => (StatusCode::NOT_FOUND, "There is no such page.\n").into_response(),
        Err(failure) => (StatusCode::SERVICE_UNAVAILABLE, format!("{failure:#}\n")).into_response(),
    }
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;").replace('\'', "&#39;")
}

/// The cells are HTML already.
fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut html = format!("<table><tr><th>{}", headings.join("<th>"));
    rows.into_iter().for_each(|cells| _ = write!(html, "<tr><td>{}", cells.join("<td>")));
    html + "</table>"
}

fn page(shared: &Shared, path: &str) -> Result<Option<String>> {
    match path.trim_end_matches('/').split('/').skip(1).collect::<Vec<_>>()[..] {
        [] => spaces(shared).map(Some),
        [name, ..] if !is_space_name(name) => Ok(None),
        [name] => space(shared, name).map(Some),
        [name, entity, from] => match (entity.parse(), u128::from_str_radix(from, 16)) {
            (Ok(entity), Ok(from)) => objects(shared, name, entity, from),
            _ => Ok(None),
        },
        _ => Ok(None),
    }
}

fn spaces(shared: &Shared) -> Result<String> {
    let names = shared.storage.spaces()?;
    let mut rows = Vec::new();
    for name in names.iter().take(MOST_SPACES) {
        let summary = space::summary(&*shared.storage, name)?;
        let connected = shared.rooms().get(name).map_or(0, |room| room.devices().len());
        let link = format!("<a href=\"/admin/{0}\">{0}</a>", escaped(name));
        rows.push(vec![link, summary.objects.to_string(), summary.version.to_string(), connected.to_string()]);
    }
    let more = if names.len() > MOST_SPACES {
        format!("These are the first of {}. Open any as /admin/NAME.", names.len())
    } else {
        String::new()
    };
    Ok(format!("<h1>Spaces</h1>{}{more}", table(&["Space", "Objects", "Version", "Connected to this hub"], rows)))
}

fn space(shared: &Shared, name: &str) -> Result<String> {
    let summary = space::summary(&*shared.storage, name)?;
    let mut devices = BTreeMap::new();
    for (id, presence) in summary.devices {
        let seconds = now_millis().saturating_sub(presence.millis) / 1000;
        devices.insert(id, (presence.name, presence.version, ago(seconds)));
    }
    for (id, name, version) in
        shared.rooms().get(name).map(|room| room.devices().clone()).unwrap_or_default().into_values()
    {
        devices.insert(id, (name, version, "connected".to_owned()));
    }
    let devices = devices.into_iter().map(|(id, (name, version, seen))| {
        vec![format!("{id:016x}"), escaped(&name), seen, summary.version.saturating_sub(version).to_string()]
    });
    let entities = summary.entities.iter().enumerate();
    let entities =
        entities.map(|(number, entity)| vec![format!("<a href=\"/admin/{name}/{number}/0\">{}</a>", escaped(entity))]);
    Ok(format!(
        "<h1>{name}</h1><p>{} objects at version {}</p>{}{}",
        summary.objects,
        summary.version,
        table(&["Device", "Name", "Last seen", "Changes behind"], devices),
        table(&["Collection"], entities)
    ))
}

fn ago(seconds: u64) -> String {
    match seconds {
        0..120 => format!("{seconds} seconds ago"),
        120..7200 => format!("{} minutes ago", seconds / 60),
        7200..172_800 => format!("{} hours ago", seconds / 3600),
        _ => format!("{} days ago", seconds / 86_400),
    }
}

fn objects(shared: &Shared, name: &str, entity: u32, from: u128) -> Result<Option<String>> {
    let entities = space::summary(&*shared.storage, name)?.entities;
    let Some(title) = entities.get(entity as usize) else { return Ok(None) };
    let (objects, next) = space::objects(&*shared.storage, name, entity, from)?;
    let mut fields: Vec<&String> = Vec::new();
    for (field, _) in objects.iter().flat_map(|object| &object.fields) {
        if !fields.contains(&field) {
            fields.push(field);
        }
    }
    let row = |object: &ShownObject| {
        let cell = |field: &&String| {
            object.fields.iter().find(|(own, _)| own == *field).map_or(String::new(), |(_, value)| escaped(value))
        };
        [format!("{:032x}", object.id)].into_iter().chain(fields.iter().map(cell)).collect()
    };
    let headings: Vec<String> =
        ["Global id".to_owned()].into_iter().chain(fields.iter().map(|field| escaped(field))).collect();
    let table = table(&Vec::from_iter(headings.iter().map(String::as_str)), objects.iter().map(row));
    let next = next.map_or(String::new(), |from| format!("<a href=\"/admin/{name}/{entity}/{from:x}\">Next</a>"));
    Ok(Some(format!("<h1><a href=\"/admin/{name}\">{name}</a>: {}</h1>{table}{next}", escaped(title))))
}
