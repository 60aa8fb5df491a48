//! The signing keys of an OpenID provider, which it changes from time to time.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use axum::http::Uri;
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{AlgorithmFamily, DecodingKey};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::Denial;

/// A key that the provider has withdrawn is accepted for at most this long, if the provider can be reached.
const LONGEST_USE: Duration = Duration::from_secs(3600);
/// Tokens with unknown keys cannot make the hub ask more often than this.
const SHORTEST_USE: Duration = Duration::from_secs(2);
const MOST_DOCUMENT_BYTES: u64 = 1 << 20;

#[derive(Deserialize)]
struct Discovery {
    issuer: String,
    jwks_uri: String,
}

/// A set may hold keys of kinds that are of no use here, so each is read by itself.
#[derive(Deserialize)]
struct KeySet {
    keys: Vec<serde_json::Value>,
}

type Keys = Vec<(Option<String>, DecodingKey)>;

#[derive(Default)]
struct Cache {
    keys: Keys,
    fetched: Option<Instant>,
    tried: Option<Instant>,
    is_fetching: bool,
}

pub(super) struct Provider {
    issuer: String,
    cache: Mutex<Cache>,
}

/// Whether a URL is on this machine. Any other must be HTTPS, or anyone on the way could hand the hub their own key.
fn check_url(url: &str) -> Result<bool> {
    let uri: Uri = url.parse().with_context(|| format!("{url} is no URL"))?;
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    let is_local = host == "localhost" || host.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback());
    ensure!(
        uri.scheme_str() == Some("https") || (is_local && uri.scheme_str() == Some("http")),
        "{url} must begin with https://"
    );
    Ok(is_local)
}

fn fetch<T: DeserializeOwned>(url: &str) -> Result<T> {
    let roots = rustls_native_certs::load_native_certs().certs;
    let roots = RootCerts::from(roots.iter().map(|root| Certificate::from_der(root).to_owned()));
    let tls = TlsConfig::builder().root_certs(roots).unversioned_rustls_crypto_provider(crate::tls::provider()).build();
    let mut config =
        ureq::config::Config::builder().tls_config(tls).timeout_global(Some(Duration::from_secs(10))).max_redirects(0);
    if check_url(url)? {
        config = config.proxy(None);
    }
    let bytes = config
        .build()
        .new_agent()
        .get(url)
        .call()?
        .body_mut()
        .with_config()
        .limit(MOST_DOCUMENT_BYTES)
        .read_to_vec()?;
    serde_json::from_slice(&bytes).with_context(|| format!("{url} gives another document than OpenID describes"))
}

impl Provider {
    pub fn new(issuer: &str) -> Result<Provider> {
        check_url(issuer)?;
        Ok(Provider { issuer: issuer.to_owned(), cache: Mutex::default() })
    }

    /// Google's tokens may name their issuer without the scheme.
    pub fn issuers(&self) -> Vec<String> {
        let bare = (self.issuer == "https://accounts.google.com").then(|| "accounts.google.com".to_owned());
        [self.issuer.clone()].into_iter().chain(bare).collect()
    }

    fn fetch_keys(&self) -> Result<Keys> {
        let discovery: Discovery =
            fetch(&format!("{}/.well-known/openid-configuration", self.issuer.trim_end_matches('/')))?;
        ensure!(
            discovery.issuer == self.issuer,
            "the provider calls itself {}; give that as --oidc-issuer",
            discovery.issuer
        );
        let keys = fetch::<KeySet>(&discovery.jwks_uri)?.keys.into_iter().filter_map(|key| {
            let key: Jwk = serde_json::from_value(key).ok()?;
            // A shared secret that is published would let anyone sign.
            let decoding = DecodingKey::from_jwk(&key).ok().filter(|key| key.family() != AlgorithmFamily::Hmac)?;
            Some((key.common.key_id, decoding))
        });
        Ok(keys.collect())
    }

    /// One caller at a time fetches, without the lock. The others do not wait, since their threads also serve the storage.
    pub fn key(&self, id: Option<&str>) -> Result<Option<DecodingKey>, Denial> {
        let lock = || self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let find = |keys: &Keys| keys.iter().find(|(own, _)| own.as_deref() == id).map(|(_, key)| key.clone());
        let is_older = |time: Option<Instant>, age| time.is_none_or(|time| time.elapsed() > age);
        let mut cache = lock();
        let is_stale = is_older(cache.fetched, LONGEST_USE) || find(&cache.keys).is_none();
        if is_stale && !cache.is_fetching && is_older(cache.tried, SHORTEST_USE) {
            cache.is_fetching = true;
            drop(cache);
            let outcome = self.fetch_keys();
            cache = lock();
            match outcome {
                Ok(keys) => (cache.keys, cache.fetched) = (keys, Some(Instant::now())),
                Err(failure) => log::warn!("cannot get the keys of {}: {failure:#}", self.issuer),
            }
            cache.is_fetching = false;
            cache.tried = Some(Instant::now());
        }
        match find(&cache.keys) {
            None if cache.is_fetching || cache.fetched.is_none() => {
                Err(Denial::Unavailable("the hub does not have the keys of its OpenID provider yet"))
            }
            found => Ok(found),
        }
    }
}
