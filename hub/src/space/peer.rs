//! The hub's side of one connection: it turns each request into a reply.

use std::sync::Arc;

use anyhow::Result;
use fastrand::Rng;
use nearbox::__sync::{Op, Part};
use nearbox_sync::protocol::{
    self, Hello, MOST_HELLO_BYTES, Pull, Push, Pushed, Refusal, Reply, Request, Unreadable, VERSION, Welcome,
};

use super::constraints::{add_claims, drop_claims};
use super::keys;
use super::mapping::{Mapping, merge};
use super::object::Change;
use super::pull::page;
use super::push::Pushing;
use super::records::{Presence, to_bytes};
use super::schema::Schema;
use super::transaction::Context;
use super::workspace::Workspace;
use crate::config::Limits;
use crate::storage::{Storage, Writes};

const MOST_NAME_CHARS: usize = 100;

/// What a request has come to.
#[derive(Default)]
pub struct Answer {
    /// The reply.
    pub message: Vec<u8>,
    /// If it is a refusal, after which the connection is to be closed.
    pub refusal: Option<Refusal>,
    /// The space's new version, if the other devices have something to pull.
    pub changed: Option<u64>,
    /// How many transactions were applied.
    pub applied: u64,
    /// How many were rejected.
    pub rejected: u64,
}

/// A device's model, matched with one state of the schema.
struct Fit {
    schema_salt: u64,
    schema: Schema,
    mapping: Mapping,
    /// Whether the model's new unique keys have been left out, because the objects break one.
    is_provisional: bool,
}

/// One connection of a device to a space.
pub struct Peer {
    storage: Arc<dyn Storage>,
    space: String,
    may_write: bool,
    limits: Limits,
    random: Rng,
    hello: Option<Hello>,
    fit: Option<Fit>,
    /// The version that the device has last been brought to.
    pulled: u64,
    /// About the most that a page holds, unless one object is larger.
    pub batch_bytes: usize,
}

fn malformed(what: &str) -> Reply {
    Reply::Refused(Refusal::Malformed, format!("the hub cannot read this device's message: {what}"))
}

impl Peer {
    /// `random` draws the salts of commits.
    pub fn new(storage: Arc<dyn Storage>, space: String, may_write: bool, limits: Limits, random: Rng) -> Peer {
        Peer {
            storage,
            space,
            may_write,
            limits,
            random,
            hello: None,
            fit: None,
            pulled: 0,
            batch_bytes: protocol::BATCH_BYTES,
        }
    }

    /// Answers a request at the time `millis`. Whatever the reply acknowledges is durable. An error is the storage's.
    pub fn answer(&mut self, request: &[u8], millis: u64) -> Result<Answer> {
        let mut answer = Answer::default();
        let (id, reply) = if protocol::is_hello(request) && request.len() > MOST_HELLO_BYTES {
            (
                0,
                Reply::Refused(
                    Refusal::TooLarge,
                    format!("a device's model may take at most {MOST_HELLO_BYTES} bytes"),
                ),
            )
        } else {
            match protocol::decode(request) {
                Err(Unreadable::Version(theirs)) => {
                    let reason = format!("this program speaks version {theirs} of the protocol, and the hub {VERSION}");
                    (0, Reply::Refused(Refusal::Version, format!("{reason}; update the older one")))
                }
                Err(Unreadable::Malformed) => (0, malformed("it is no request")),
                Ok((id, Request::Hello(hello))) => (id, self.greet(hello, millis)?),
                Ok((id, _)) if self.hello.is_none() => (id, malformed("a hello must come first")),
                Ok((id, Request::Push(push))) => (id, self.push(&push, millis, &mut answer)?),
                Ok((id, Request::Pull(pull))) => (id, self.pull(&pull)?),
            }
        };
        if let Reply::Refused(refusal, _) = reply {
            answer.refusal = Some(refusal);
        }
        answer.message = protocol::encode(id, &reply);
        Ok(answer)
    }

    /// Runs `work` on the space, and commits its writes unless it refuses.
    fn with_workspace(
        &mut self,
        writes: bool,
        millis: u64,
        mut work: impl FnMut(&mut Peer, &mut Workspace<'_>) -> Result<Reply>,
    ) -> Result<Reply> {
        let (storage, space) = (self.storage.clone(), self.space.clone());
        let mut reply = malformed("");
        let mut run = |reader: &mut dyn crate::storage::Reader| {
            let mut workspace = Workspace::new(reader)?;
            reply = match self.match_model(&mut workspace, writes)? {
                Ok(()) => work(self, &mut workspace)?,
                Err(misfit) => {
                    Reply::Refused(Refusal::Schema, format!("this program does not fit the space: {misfit}"))
                }
            };
            if !writes || matches!(reply, Reply::Refused(..)) {
                return Ok(Writes::new());
            }
            let writes = workspace.finish(millis, &mut self.random);
            if let Reply::Pushed(pushed) = &mut reply {
                pushed.mark = workspace.header.mark;
            }
            Ok(writes)
        };
        let outcome = if writes {
            storage.write(&space, &mut run)
        } else {
            storage.read(&space, &mut |reader| run(reader).map(drop))
        };
        // The schema that was matched may never have been stored.
        outcome.inspect_err(|_| self.fit = None).map(|()| reply)
    }

    /// Matches the device's model with the schema, unless that is unchanged. The inner error says what does not fit.
    fn match_model(&mut self, workspace: &mut Workspace<'_>, writes: bool) -> Result<Result<(), String>> {
        if self.fit.as_ref().is_some_and(|fit| fit.schema_salt == workspace.header.schema_salt) {
            return Ok(Ok(()));
        }
        self.fit = None;
        let Some(hello) = &self.hello else { return Ok(Ok(())) };
        let stored: Schema = workspace.get(keys::SCHEMA)?.unwrap_or_default();
        let mut schema = stored.clone();
        let mapping = match merge(&mut schema, &hello.model) {
            Ok(mapping) => mapping,
            Err(misfit) => return Ok(Err(misfit)),
        };
        let mut schema_salt = workspace.header.schema_salt;
        let mut is_provisional = false;
        if schema != stored
            && writes
            && let Err(misfit) = add_claims(workspace, &stored, &schema)?
        {
            if !hello.has_pending {
                return Ok(Err(misfit));
            }
            schema.drop_constraints_after(stored.last_constraint);
            is_provisional = true;
        }
        if schema != stored && writes {
            drop_claims(workspace, &stored, &schema)?;
            schema_salt = self.random.u64(1..);
            workspace.header.schema_salt = schema_salt;
            workspace.header.space =
                if workspace.header.space == 0 { self.random.u64(1..) } else { workspace.header.space };
            workspace.put(keys::SCHEMA.to_vec(), &schema);
            workspace.write_header();
        } else if schema != stored && self.may_write {
            // It will do for reading. The next write must match the model again, and store the outcome.
            schema_salt = !schema_salt;
        }
        self.fit = Some(Fit { schema_salt, schema, mapping, is_provisional });
        Ok(Ok(()))
    }

    fn greet(&mut self, mut hello: Hello, millis: u64) -> Result<Reply> {
        hello.name = hello.name.chars().take(MOST_NAME_CHARS).collect();
        self.hello = Some(hello);
        self.fit = None;
        self.with_workspace(self.may_write, millis, |peer, workspace| {
            Ok(Reply::Welcome(Welcome {
                space: workspace.header.space,
                may_write: peer.may_write,
                most_message_bytes: peer.limits.message_bytes as u64,
                is_provisional: peer.fit.as_ref().is_some_and(|fit| fit.is_provisional),
            }))
        })
    }

    fn session(&self) -> u64 {
        self.hello.as_ref().map_or(0, |hello| hello.session)
    }

    fn push(&mut self, push: &Push, millis: u64, answer: &mut Answer) -> Result<Reply> {
        if !self.may_write {
            return Ok(Reply::Refused(Refusal::Denied, "the credential may only read this space".to_owned()));
        }
        let is_sound = |part: &Part<'_>| part.number > 0 && Op::read_all(part.ops).is_some();
        let Some(parts) = push.parts().map(|part| part.filter(is_sound)).collect::<Option<Vec<_>>>() else {
            return Ok(malformed("a part of a transaction is malformed"));
        };
        let mut base = 0;
        let reply = self.with_workspace(true, millis, |peer, workspace| {
            if let Some(reset) = workspace.check(push.seen, None)? {
                return Ok(Reply::Reset(reset));
            }
            let Some(fit) = &peer.fit else { return Ok(malformed("a hello must come first")) };
            base = workspace.base;
            workspace.advance_clock(millis);
            let context = Context {
                schema: &fit.schema,
                mapping: &fit.mapping,
                change: Change { version: base + 1, session: peer.session() },
                most_object_bytes: peer.limits.message_bytes,
                oldest_stamp: millis.saturating_sub(peer.limits.removal_millis()) << 16,
            };
            let reply = Pushed { clock: workspace.header.clock, ..Pushed::default() };
            let limits = peer.limits;
            let mut pushing =
                Pushing { context, workspace, limits, millis, settled: push.settled, reply, applied: 0, rejected: 0 };
            pushing.take(&parts)?;
            answer.applied = pushing.applied;
            answer.rejected = pushing.rejected;
            Ok(Reply::Pushed(pushing.reply))
        })?;
        if let Reply::Pushed(pushed) = &reply {
            answer.changed = Some(pushed.mark.version).filter(|&version| version > base);
        }
        Ok(reply)
    }

    fn pull(&mut self, pull: &Pull) -> Result<Reply> {
        self.with_workspace(false, 0, |peer, workspace| {
            if let Some(reset) = workspace.check(pull.seen, pull.since.or(pull.resume.map(|resume| resume.started)))? {
                return Ok(Reply::Reset(reset));
            }
            let Some(fit) = &peer.fit else { return Ok(malformed("a hello must come first")) };
            let page = page(workspace, &fit.mapping, pull, peer.session(), peer.batch_bytes)?;
            peer.pulled = page.after;
            Ok(Reply::Page(page))
        })
    }

    /// The device's id and name, and the version that it has been sent, once it has said hello.
    pub fn presence(&self) -> Option<(u64, &str, u64)> {
        self.hello.as_ref().filter(|_| self.fit.is_some()).map(|hello| (hello.device, hello.name.as_str(), self.pulled))
    }

    /// Records for the admin page that the device has been here. A reader does not create a space by that.
    pub fn note_presence(&self, millis: u64) -> Result<()> {
        let Some((device, name, version)) = self.presence() else { return Ok(()) };
        self.storage.write(&self.space, &mut |reader| {
            let exists = Workspace::new(reader)?.header.space != 0;
            let presence = to_bytes(&Presence { name: name.to_owned(), millis, version });
            Ok(Writes::from_iter(exists.then_some((keys::device(device), Some(presence)))))
        })
    }
}
