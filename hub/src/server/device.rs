//! One device's connection. It has at most one request and one reply in memory, and waits for nobody but its own device.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket};
use nearbox_sync::protocol::{self, Refusal, Reply};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::activity::Activity;
use super::shared::{Room, Shared, now_millis};
use crate::access::Grant;
use crate::space::{Answer, Peer};

/// How often a connected device's place is stored for the admin pages of other hubs.
const PRESENCE_INTERVAL: Duration = Duration::from_secs(60);
/// A token may say that it lasts longer than a timer can.
const LONGEST_CONNECTION: Duration = Duration::from_secs(365 * 24 * 3600);

/// Why a connection ends: with a refusal that is still to be sent, or without.
type Ending = Option<(Refusal, String)>;

struct Connection {
    shared: Arc<Shared>,
    room: Arc<Room>,
    socket: WebSocket,
    activity: Arc<Activity>,
    /// Tells it from the room's other connections.
    id: u64,
    /// `None` while another thread has it.
    peer: Option<Peer>,
    idle_time: Duration,
    /// The requests that are left in the second that ends then.
    allowance: (u32, Instant),
}

pub(super) async fn serve(
    shared: Arc<Shared>,
    space: String,
    grant: Grant,
    socket: WebSocket,
    activity: Arc<Activity>,
) {
    // A stop waits for this to be dropped.
    let mut is_stopping = shared.is_stopping.subscribe();
    let room = shared.rooms().entry(space.clone()).or_default().clone();
    // The generator's own seed is of the time and the thread, which two hubs could share.
    let random =
        fastrand::Rng::with_seed(std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), now_millis()));
    let mut connection = Connection {
        id: fastrand::u64(..),
        peer: Some(Peer::new(shared.storage.clone(), space.clone(), grant.may_write, shared.limits, random)),
        idle_time: Duration::from_secs(shared.limits.idle_seconds.into()),
        allowance: (0, Instant::now()),
        shared: shared.clone(),
        room,
        socket,
        activity,
    };
    shared.metrics.connections.inc();
    let Err(ending) = connection.converse(grant, &mut is_stopping).await;
    if let Some((refusal, reason)) = ending {
        shared.metrics.count_refusal(refusal);
        let _ = connection.send(Message::binary(protocol::encode(0, &Reply::Refused(refusal, reason)))).await;
    }
    let _ = connection.send(Message::Close(None)).await;
    connection.note_presence().await;
    connection.room.devices().remove(&connection.id);
    shared.metrics.connections.dec();
    drop(connection);
    let mut rooms = shared.rooms();
    if rooms.get(&space).is_some_and(|room| Arc::strong_count(room) == 1) {
        rooms.remove(&space);
    }
}

impl Connection {
    async fn converse(
        &mut self,
        grant: Grant,
        is_stopping: &mut tokio::sync::watch::Receiver<bool>,
    ) -> Result<std::convert::Infallible, Ending> {
        let mut version = self.room.version.subscribe();
        let lifetime = grant.expires.map(|expires| Duration::from_secs(expires).saturating_add(Duration::from_secs(1)));
        let lifetime = lifetime.map(|expires| expires.saturating_sub(Duration::from_millis(now_millis())));
        let expiry = Instant::now() + lifetime.unwrap_or(LONGEST_CONNECTION).min(LONGEST_CONNECTION);
        let mut next_ping = Instant::now() + self.idle_time / 3;
        let mut next_presence = Instant::now() + PRESENCE_INTERVAL;
        loop {
            let last_heard = self.activity.last_read.get();
            tokio::select! {
                biased;
                () = async { drop(is_stopping.wait_for(|is_stopping| *is_stopping).await) } => {
                    return Err(Some((Refusal::Unavailable, "the hub is stopping".to_owned())));
                }
                () = sleep_until(expiry) => return Err(Some((Refusal::Expired, "the token has expired".to_owned()))),
                message = self.socket.recv() => {
                    self.take(message).await?;
                    // The time that the hub has taken is no silence of the device's.
                    self.activity.last_read.renew();
                    next_ping = Instant::now() + self.idle_time / 3;
                }
                Ok(()) = version.changed() => {
                    let version = *version.borrow_and_update();
                    self.send(Message::binary(protocol::encode(0, &Reply::Changed { version }))).await?;
                }
                () = sleep_until(last_heard + self.idle_time) => {
                    if self.activity.last_read.get() == last_heard {
                        let reason = format!("the hub has heard nothing for {} seconds", self.idle_time.as_secs());
                        return Err(Some((Refusal::Idle, reason)));
                    }
                }
                () = sleep_until(next_ping) => {
                    self.send(Message::Ping(Default::default())).await?;
                    next_ping += self.idle_time / 3;
                }
            }
            if Instant::now() > next_presence {
                self.note_presence().await;
                next_presence = Instant::now() + PRESENCE_INTERVAL;
            }
        }
    }

    /// A device that stops taking bytes is dropped.
    async fn send(&mut self, message: Message) -> Result<(), Ending> {
        let last_written = &self.activity.last_written;
        last_written.renew();
        let mut sending = std::pin::pin!(self.socket.send(message));
        while last_written.get().elapsed() < self.idle_time {
            if let Ok(outcome) = timeout_at(last_written.get() + self.idle_time, &mut sending).await {
                return outcome.map_err(|_| None);
            }
        }
        Err(None)
    }

    async fn take(&mut self, message: Option<Result<Message, axum::Error>>) -> Result<(), Ending> {
        let request = match message {
            Some(Ok(Message::Binary(request))) => request,
            Some(Ok(Message::Ping(_) | Message::Pong(_))) => return Ok(()),
            Some(Ok(Message::Text(_))) => {
                return Err(Some((Refusal::Malformed, "a message must be binary".to_owned())));
            }
            Some(Ok(Message::Close(_))) | None => return Err(None),
            Some(Err(failure)) => {
                let is_too_large = matches!(failure.into_inner().downcast_ref(), Some(tungstenite::Error::Capacity(_)));
                let reason = format!("a message may take at most {} bytes", self.shared.limits.message_bytes);
                return Err(is_too_large.then_some((Refusal::TooLarge, reason)));
            }
        };
        let began = Instant::now();
        self.shared.metrics.received_bytes.inc_by(request.len() as u64);
        if began >= self.allowance.1 {
            self.allowance = (self.shared.limits.requests_per_second, began + Duration::from_secs(1));
        }
        let Some(left) = self.allowance.0.checked_sub(1) else {
            self.shared.metrics.count_refusal(Refusal::TooFast);
            let reason = format!("a device may send {} requests a second", self.shared.limits.requests_per_second);
            return self
                .send(Message::binary(protocol::encode(
                    protocol::id_of(&request),
                    &Reply::Refused(Refusal::TooFast, reason),
                )))
                .await;
        };
        self.allowance.0 = left;
        let answer = self.answer(request).await?;
        let metrics = &self.shared.metrics;
        metrics.request_seconds.observe(began.elapsed().as_secs_f64());
        metrics.applied.inc_by(answer.applied);
        metrics.rejected.inc_by(answer.rejected);
        metrics.sent_bytes.inc_by(answer.message.len() as u64);
        answer.refusal.inspect(|&refusal| metrics.count_refusal(refusal));
        if let Some((device, name, pulled)) = self.peer.as_ref().and_then(Peer::presence) {
            self.room.devices().insert(self.id, (device, name.to_owned(), pulled));
        }
        self.send(Message::binary(answer.message)).await?;
        if answer.refusal.is_some() { Err(None) } else { Ok(()) }
    }

    /// A large transaction takes a while, and pings show the device that the hub is still there.
    async fn answer(&mut self, request: axum::body::Bytes) -> Result<Answer, Ending> {
        let mut peer = self.peer.take().ok_or(None)?;
        let (shared, room) = (self.shared.clone(), self.room.clone());
        let mut work = tokio::spawn(async move {
            let _turn = if protocol::is_pull(&request) { None } else { Some(room.turn.lock().await) };
            let outcome =
                shared.blocking(move |_| peer.answer(&request, now_millis()).map(|answer| (peer, answer))).await;
            outcome.inspect(|(_, answer)| answer.changed.into_iter().for_each(|version| room.announce(version)))
        });
        let outcome = loop {
            match timeout(self.idle_time / 3, &mut work).await {
                Ok(outcome) => break outcome.map_err(anyhow::Error::from).and_then(|outcome| outcome),
                Err(_) => self.send(Message::Ping(Default::default())).await?,
            }
        };
        let (peer, answer) = outcome.map_err(|failure| {
            log::error!("a request has failed: {failure:#}");
            Some((Refusal::Unavailable, "the hub's storage has failed; its log says why".to_owned()))
        })?;
        self.peer = Some(peer);
        Ok(answer)
    }

    async fn note_presence(&mut self) {
        let Some(peer) = self.peer.take() else { return };
        let _turn = self.room.turn.lock().await;
        // Only the admin page misses it if this fails.
        self.peer = self.shared.blocking(move |_| Ok((peer.note_presence(now_millis()), peer).1)).await.ok();
    }
}
