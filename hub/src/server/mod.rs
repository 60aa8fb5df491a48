//! The running hub: its sockets, its pages, and its chores.

mod activity;
mod admin;
mod chores;
mod device;
mod http;
mod metrics;
mod shared;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::runtime::Runtime;
use tokio_rustls::TlsAcceptor;

use self::shared::Shared;
use crate::access::Access;
use crate::config::Config;

/// How long a stop waits for the requests that are under way.
const STOPPING_TIME: Duration = Duration::from_secs(20);

/// A hub that serves on threads of its own, until it is stopped or dropped.
///
/// Starting and stopping block, so an async program does them where it may block.
pub struct Hub {
    address: SocketAddr,
    /// `None` only while it stops.
    runtime: Option<Runtime>,
    shared: Arc<Shared>,
}

impl Hub {
    /// Opens the storage, and returns once devices can connect.
    pub fn start(config: Config) -> Result<Hub> {
        config.limits.check()?;
        ensure!(config.admin_password.as_deref() != Some(""), "NEARBOX_ADMIN_PASSWORD is empty; set it, or unset it");
        ensure!(
            config.admin_password.is_none() || config.admin_password != config.secret,
            "NEARBOX_ADMIN_PASSWORD must differ from the secret that devices have"
        );
        let access = Access::new(&config)?;
        let tls = match (&config.tls_cert, &config.tls_key) {
            (Some(certificates), Some(key)) => {
                Some(TlsAcceptor::from(Arc::new(crate::tls::server_config(certificates, key)?)))
            }
            (None, None) => None,
            _ => anyhow::bail!("TLS needs both a certificate and its key"),
        };
        // A request that waits for the storage takes a thread, and the others queue.
        let runtime = tokio::runtime::Builder::new_multi_thread().max_blocking_threads(64).enable_all().build()?;
        let listener = runtime.block_on(tokio::net::TcpListener::bind(config.listen));
        let listener = listener.with_context(|| format!("cannot listen on {}", config.listen))?;
        let address = listener.local_addr()?;
        let shared = Arc::new(Shared::new(crate::storage::open(&config.storage)?, access, &config));
        runtime.spawn(http::serve(listener, tls, shared.clone()));
        chores::start(&runtime, &shared);
        Ok(Hub { address, runtime: Some(runtime), shared })
    }

    /// The address that it listens on, with the port that the system has chosen for port 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until the process is interrupted or told to end, and then stops. `ready` is called once those signals are caught.
    pub fn run_until_signal(self, ready: impl FnOnce()) -> Result<()> {
        let Some(runtime) = &self.runtime else { return Ok(()) };
        runtime.block_on(async {
            #[cfg(unix)]
            let (mut interrupt, mut end) = {
                use tokio::signal::unix::{SignalKind, signal};
                (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
            };
            #[cfg(windows)]
            let (mut interrupt, mut end) =
                (tokio::signal::windows::ctrl_c()?, tokio::signal::windows::ctrl_shutdown()?);
            ready();
            tokio::select! {
                _ = interrupt.recv() => Ok(()),
                _ = end.recv() => Ok(()),
            }
        })
    }

    /// Answers the requests that are under way, tells the devices, and closes the storage.
    pub fn stop(self) {}
}

impl Drop for Hub {
    fn drop(&mut self) {
        self.shared.is_stopping.send_replace(true);
        let Some(runtime) = self.runtime.take() else { return };
        // Each device's task holds a receiver until it has ended.
        let _ = runtime.block_on(async { tokio::time::timeout(STOPPING_TIME, self.shared.is_stopping.closed()).await });
        runtime.shutdown_timeout(STOPPING_TIME);
    }
}
