//! The hub's figures, for Prometheus. They name no space and no device.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

pub(super) struct Metrics {
    registry: Registry,
    pub connections: Gauge,
    pub applied: Counter,
    pub rejected: Counter,
    pub received_bytes: Counter,
    pub sent_bytes: Counter,
    pub request_seconds: Histogram,
    refusals: Family<[(&'static str, String); 1], Counter>,
}

impl Metrics {
    pub fn new() -> Metrics {
        let mut metrics = Metrics {
            registry: Registry::with_prefix("nearbox_hub"),
            connections: Gauge::default(),
            applied: Counter::default(),
            rejected: Counter::default(),
            received_bytes: Counter::default(),
            sent_bytes: Counter::default(),
            request_seconds: Histogram::new(exponential_buckets(0.000_25, 4.0, 9)),
            refusals: Family::default(),
        };
        let registry = &mut metrics.registry;
        registry.register("connections", "Devices that are connected", metrics.connections.clone());
        registry.register("transactions_applied", "Transactions that were applied", metrics.applied.clone());
        registry.register("transactions_rejected", "Transactions that were rejected", metrics.rejected.clone());
        registry.register("received_bytes", "Bytes of requests", metrics.received_bytes.clone());
        registry.register("sent_bytes", "Bytes of replies", metrics.sent_bytes.clone());
        registry.register("request_seconds", "The time from a request to its reply", metrics.request_seconds.clone());
        registry.register("refusals", "Connections and requests that were refused", metrics.refusals.clone());
        metrics
    }

    pub fn count_refusal(&self, reason: nearbox_sync::protocol::Refusal) {
        self.refusals.get_or_create(&[("reason", format!("{reason:?}"))]).inc();
    }

    pub fn to_text(&self) -> String {
        let mut text = String::new();
        // Writing to a string does not fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
