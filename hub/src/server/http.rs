//! Accepts connections, and sends each request on its way. Any path is a space if a WebSocket is asked for.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::{State, WebSocketUpgrade};
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use nearbox_sync::protocol::Refusal;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::activity::{Activity, WatchedStream};
use super::shared::Shared;
use super::{admin, device};
use crate::access::{Denial, is_space_name};

/// What a connection gets for TLS, and again for its request's head, before it has shown any credential.
const GREETING_TIME: Duration = Duration::from_secs(10);
const MOST_HEAD_BYTES: usize = 32 << 10;

pub(super) async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, shared: Arc<Shared>) {
    let mut is_stopping = shared.is_stopping.subscribe();
    let router = Router::new().fallback(axum::routing::get(route)).with_state(shared);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = is_stopping.wait_for(|is_stopping| *is_stopping) => return,
        };
        let stream = match accepted {
            Ok((stream, _)) => stream,
            Err(failure) => {
                log::warn!("cannot accept a connection: {failure}");
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let _ = stream.set_nodelay(true);
        let stream = WatchedStream::new(stream);
        let (tls, router) = (tls.clone(), router.clone().layer(Extension(stream.activity.clone())));
        tokio::spawn(async move {
            let Some(tls) = tls else { return converse(stream, router).await };
            if let Ok(Ok(stream)) = timeout(GREETING_TIME, tls.accept(stream)).await {
                converse(stream, router).await;
            }
        });
    }
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, router: Router) {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(GREETING_TIME).max_buf_size(MOST_HEAD_BYTES);
    // A client that hangs up is no news.
    let _ = builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).with_upgrades().await;
}

async fn route(
    State(shared): State<Arc<Shared>>,
    Extension(activity): Extension<Arc<Activity>>,
    uri: Uri,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Response {
    let path = uri.path().strip_prefix('/').unwrap_or_default();
    match (upgrade, path) {
        (Ok(upgrade), space) => admit(shared, space.to_owned(), &headers, upgrade, activity).await,
        (_, "health") => match shared.blocking(|shared| shared.storage.check()).await {
            Ok(()) => "ok\n".into_response(),
            Err(failure) => {
                log::warn!("the storage has failed its check: {failure:#}");
                (StatusCode::SERVICE_UNAVAILABLE, "the storage is failing\n").into_response()
            }
        },
        (_, "metrics") => {
            let kind = "application/openmetrics-text; version=1.0.0; charset=utf-8";
            ([(header::CONTENT_TYPE, kind)], shared.metrics.to_text()).into_response()
        }
        _ if path == "admin" || path.starts_with("admin/") => admin::answer(shared, path.to_owned(), &headers).await,
        _ => (StatusCode::NOT_FOUND, "This is a Nearbox hub. Devices connect to ws://ADDRESS/SPACE.\n").into_response(),
    }
}

async fn admit(
    shared: Arc<Shared>,
    space: String,
    headers: &HeaderMap,
    upgrade: WebSocketUpgrade,
    activity: Arc<Activity>,
) -> Response {
    let refuse = |status: StatusCode, refusal: Refusal, reason: &'static str| {
        shared.metrics.count_refusal(refusal);
        (status, [("nearbox-refusal", reason)], reason).into_response()
    };
    if !is_space_name(&space) {
        let rule = "a space's name has 1 to 255 letters, digits, dots, hyphens and underscores, and starts with no dot";
        return refuse(StatusCode::BAD_REQUEST, Refusal::Malformed, rule);
    }
    // Any web page could otherwise reach an open hub through its visitor's browser.
    if shared.access.is_open() && headers.contains_key(header::ORIGIN) {
        return refuse(StatusCode::FORBIDDEN, Refusal::Denied, "a hub without credentials serves no browser");
    }
    let credential = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    let (credential, asked) = (credential.map(str::to_owned), space.clone());
    let grant = shared.blocking(move |shared| Ok(shared.access.grant(credential.as_deref(), &asked))).await;
    let grant = match grant.unwrap_or(Err(Denial::Unavailable("the hub has failed"))) {
        Ok(grant) => grant,
        Err(Denial::Unauthenticated(reason)) => return refuse(StatusCode::UNAUTHORIZED, Refusal::Denied, reason),
        Err(Denial::Forbidden(reason)) => return refuse(StatusCode::FORBIDDEN, Refusal::Denied, reason),
        Err(Denial::Unavailable(reason)) => {
            return refuse(StatusCode::SERVICE_UNAVAILABLE, Refusal::Unavailable, reason);
        }
    };
    let Ok(seat) = shared.seats.clone().try_acquire_owned() else {
        return refuse(
            StatusCode::SERVICE_UNAVAILABLE,
            Refusal::Unavailable,
            "the hub has as many connections as it allows",
        );
    };
    let most = shared.limits.message_bytes;
    upgrade.read_buffer_size(8 << 10).max_message_size(most).max_frame_size(most).on_upgrade(move |socket| async move {
        device::serve(shared, space, grant, socket, activity).await;
        drop(seat);
    })
}
