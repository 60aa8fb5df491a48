//! Checks JSON Web Tokens, and reads what they grant.

use anyhow::{Context, Result, ensure};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{DecodingKey, Validation, decode, decode_header};
use serde::Deserialize;

use super::provider::Provider;
use super::{Denial, Grant, signatures};
use crate::config::Config;

/// RFC 7518 asks for a secret as long as the hash.
const LEAST_SECRET_BYTES: usize = 32;
const INVALID: Denial = Denial::Unauthenticated("the token is not valid here; check its key, issuer and audience");

#[derive(Deserialize)]
struct Claims {
    exp: f64,
    sub: Option<String>,
    #[serde(default)]
    nearbox: Spaces,
}

/// Names of spaces. One that ends in `*` stands for all that begin so.
#[derive(Default, Deserialize)]
struct Spaces {
    #[serde(default)]
    read: Vec<String>,
    #[serde(default)]
    write: Vec<String>,
}

pub(super) struct Tokens {
    keys: Vec<DecodingKey>,
    provider: Option<Provider>,
    audience: Vec<String>,
}

impl Tokens {
    /// `None` if the hub takes no tokens.
    pub fn new(config: &Config) -> Result<Option<Tokens>> {
        signatures::install();
        let mut keys = Vec::new();
        if let Some(secret) = &config.jwt_secret {
            ensure!(
                secret.len() >= LEAST_SECRET_BYTES,
                "NEARBOX_JWT_SECRET must have at least {LEAST_SECRET_BYTES} bytes"
            );
            keys.push(DecodingKey::from_secret(secret.as_bytes())?);
        }
        if let Some(path) = &config.jwt_key {
            let pem = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
            let is_public = String::from_utf8_lossy(&pem).contains("PUBLIC KEY-----");
            let key = DecodingKey::from_rsa_pem(&pem).or_else(|_| DecodingKey::from_ec_pem(&pem));
            let key = key.or_else(|_| DecodingKey::from_ed_pem(&pem)).ok().filter(|_| is_public);
            keys.push(
                key.with_context(|| format!("{} must hold a public key in PEM: RSA, EC or Ed25519", path.display()))?,
            );
        }
        ensure!(config.oidc_issuer.is_none() || !config.audience.is_empty(), "--oidc-issuer needs --audience");
        let provider = config.oidc_issuer.as_deref().map(Provider::new).transpose()?;
        Ok((!keys.is_empty() || provider.is_some()).then(|| Tokens {
            keys,
            provider,
            audience: config.audience.clone(),
        }))
    }

    pub fn grant(&self, token: &str, space: &str) -> Result<Grant, Denial> {
        let header = decode_header(token).map_err(|_| INVALID)?;
        let mut outcome = Err(INVALID);
        for key in &self.keys {
            outcome = outcome.or_else(|denial| self.check(token, key, &[]).map_err(|new| new.unwrap_or(denial)));
        }
        let mut own_space = None;
        if let Some((provider, Err(denial))) =
            self.provider.as_ref().map(|provider| (provider, outcome.as_ref().map(drop)))
        {
            let Some(key) = provider.key(header.kid.as_deref())? else { return Err(INVALID.unless(denial)) };
            let claims = self.check(token, &key, &provider.issuers()).map_err(|new| new.unwrap_or(INVALID))?;
            own_space = claims.sub.as_deref().map(space_of_user);
            outcome = Ok(claims);
        }
        let Claims { exp, nearbox, .. } = outcome?;
        let covers = |name: &String| name.strip_suffix('*').map_or(name == space, |start| space.starts_with(start));
        let may_write = own_space.as_deref() == Some(space) || nearbox.write.iter().any(covers);
        if !may_write && !nearbox.read.iter().any(covers) {
            return Err(Denial::Forbidden("the token does not grant this space"));
        }
        Ok(Grant { may_write, expires: Some(exp as u64) })
    }

    /// The error is `None` if another key may be the right one. The key decides the kind of algorithm, and not the token.
    fn check(&self, token: &str, key: &DecodingKey, issuers: &[String]) -> Result<Claims, Option<Denial>> {
        let mut validation = Validation::new_for_family(key.family());
        let mut required = vec!["exp"];
        // A connection ends at `exp`, so a token must not be let in after it.
        validation.leeway = 0;
        validation.validate_nbf = true;
        if !self.audience.is_empty() {
            validation.set_audience(&self.audience);
            required.push("aud");
        }
        if !issuers.is_empty() {
            validation.set_issuer(issuers);
            required.push("iss");
        }
        validation.set_required_spec_claims(&required);
        decode(token, key, &validation).map(|data| data.claims).map_err(|failure| {
            matches!(failure.kind(), ErrorKind::ExpiredSignature)
                .then_some(Denial::Unauthenticated("the token has expired"))
        })
    }
}

impl Denial {
    /// What an earlier check has found is the more telling.
    fn unless(self, earlier: &Denial) -> Denial {
        if let Denial::Unauthenticated(reason) = earlier { Denial::Unauthenticated(reason) } else { self }
    }
}

/// A provider such as Google puts nothing of ours into its tokens, so each of its users has a space of their own.
fn space_of_user(subject: &str) -> String {
    let escape = |byte: u8| match byte {
        b'.' | b'-' => char::from(byte).to_string(),
        _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        _ => format!("_{byte:02x}"),
    };
    format!("user-{}", subject.bytes().map(escape).collect::<String>())
}
