//! Gives a device the objects that have changed since its version, a page at a time.
//!
//! An object that changes between two pages moves to the end of the feed, and so comes again. The page that reaches the end
//! therefore completes the version that it was read at.

use anyhow::Result;
use nearbox::__sync::{Action, OpWriter};
use nearbox_sync::protocol::{Page, Pull};

use super::keys;
use super::mapping::Mapping;
use super::object::{Life, Object};
use super::records::from_bytes;
use super::workspace::Workspace;

const SCAN_ENTRIES: usize = 4096;
/// A page ends after so much has been read, even if the device needs little of it.
const MOST_READ_BYTES: usize = 32 << 20;

pub(super) fn page(
    workspace: &mut Workspace<'_>,
    mapping: &Mapping,
    pull: &Pull,
    session: u64,
    batch_bytes: usize,
) -> Result<Page> {
    let header = workspace.header;
    let own_session = (pull.skips_own && pull.since.is_some()).then_some(session);
    let mut after = pull.resume.map_or(pull.since.unwrap_or(0), |resume| resume.after).min(header.mark.version);
    let mut ops = OpWriter::default();
    let mut read_bytes = 0;
    while after < header.mark.version && ops.bytes().len() < batch_bytes / 2 && read_bytes < MOST_READ_BYTES {
        let entries =
            workspace.reader.scan(&keys::feed(after + 1), &keys::end_of(keys::FEED), SCAN_ENTRIES, batch_bytes)?;
        for (_, bytes) in &entries {
            write_op(&mut ops, &from_bytes(bytes)?, mapping, pull.since, own_session);
            read_bytes += bytes.len();
        }
        after = entries.last().map_or(header.mark.version, |(key, _)| keys::number_in(key));
    }
    let is_last = after == header.mark.version;
    Ok(Page { mark: header.mark, clock: header.clock, after, is_last, ops: ops.bytes().to_vec().into() })
}

fn write_op(ops: &mut OpWriter, object: &Object, mapping: &Mapping, since: Option<u64>, own_session: Option<u64>) {
    let Some(entity) = mapping.outgoing(object.entity) else { return };
    let action = match object.life {
        Life::Unknown => Action::Unknown,
        Life::Removed | Life::Rejected => Action::Remove,
        Life::Live if since.is_none_or(|since| object.whole.is_news(since, own_session)) => Action::Create,
        Life::Live => Action::Patch,
    };
    let is_wanted = |field: &super::object::Field| {
        action == Action::Create || (action == Action::Patch && field.change.is_news(since.unwrap_or(0), own_session))
    };
    let wanted = object.fields.iter().filter(|(_, field)| is_wanted(field));
    let mut edits = wanted
        .filter_map(|(number, field)| Some(field.edits(*entity.field_positions.get(number)?)))
        .flatten()
        .peekable();
    if action != Action::Patch || edits.peek().is_some() {
        ops.begin(entity.position, object.key().1, action);
        edits.for_each(|edit| ops.edit(edit));
        ops.end();
    }
}
