//! Secrets, tokens, an OpenID provider of the test's own, and TLS. Tokens are put together by hand, without the hub's library.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use nearbox_hub::{Config, Hub};
use nearbox_sync::{Client, ErrorKind, Event};
use ring::rand::SystemRandom;
use ring::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair, RsaPublicKeyComponents};
use serde_json::{Value, json};

use crate::reported_faults::now_millis;
use crate::site::{PATIENCE, SECRET, SPACE, Site, add, assert_refused, catch_up, listened, next_event, titles};

const JWT_SECRET: &str = "a secret of more than thirty-two bytes";

enum Signer {
    Hmac(Vec<u8>),
    Rsa(RsaKeyPair),
    P256(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
    Nobody,
}

impl Signer {
    fn hmac(secret: impl Into<Vec<u8>>) -> Signer {
        Signer::Hmac(secret.into())
    }

    fn token(&self, key_id: &str, claims: &Value) -> String {
        let algorithm = match self {
            Signer::Hmac(_) => "HS256",
            Signer::Rsa(_) => "RS256",
            Signer::P256(_) => "ES256",
            Signer::Ed25519(_) => "EdDSA",
            Signer::Nobody => "none",
        };
        let text =
            [&json!({"alg": algorithm, "kid": key_id}), claims].map(|part| BASE64.encode(part.to_string())).join(".");
        let (bytes, random) = (text.as_bytes(), &SystemRandom::new());
        let signature = match self {
            Signer::Hmac(key) => {
                ring::hmac::sign(&ring::hmac::Key::new(ring::hmac::HMAC_SHA256, key), bytes).as_ref().to_vec()
            }
            Signer::Rsa(key) => {
                let mut signature = vec![0; key.public().modulus_len()];
                key.sign(&signature::RSA_PKCS1_SHA256, random, bytes, &mut signature).map(|()| signature).unwrap()
            }
            Signer::P256(key) => key.sign(random, bytes).unwrap().as_ref().to_vec(),
            Signer::Ed25519(key) => key.sign(bytes).as_ref().to_vec(),
            Signer::Nobody => Vec::new(),
        };
        format!("{text}.{}", BASE64.encode(signature))
    }
}

/// A new key, and its public half in PEM.
fn new_p256() -> (EcdsaKeyPair, String) {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let pair = EcdsaKeyPair::from_pkcs8(
        &signature::ECDSA_P256_SHA256_FIXED_SIGNING,
        key.serialized_der(),
        &SystemRandom::new(),
    );
    (pair.unwrap(), key.public_key_pem())
}

fn in_seconds(seconds: i64) -> u64 {
    (now_millis() / 1000).saturating_add_signed(seconds)
}

fn granting(spaces: &Value) -> Value {
    json!({"exp": in_seconds(600), "nearbox": spaces})
}

fn site_for_tokens() -> Site {
    Site::with(|config| config.jwt_secret = Some(JWT_SECRET.into()))
}

#[test]
fn a_hub_does_not_start_without_a_credential() {
    let folder = tempfile::tempdir().unwrap();
    let refusal = |listen: &str, set: fn(&mut Config)| {
        let mut config = Config::new(folder.path().join("hub").to_string_lossy(), listen.parse().unwrap());
        set(&mut config);
        Hub::start(config).err().unwrap().to_string()
    };
    assert!(refusal("127.0.0.1:0", |_| ()).contains("set NEARBOX_SYNC_SECRET"));
    assert!(refusal("127.0.0.1:0", |config| config.secret = Some(String::new())).contains("not empty"));
    assert!(refusal("127.0.0.1:0", |config| config.jwt_secret = Some("short".into())).contains("32 bytes"));
    assert!(refusal("0.0.0.0:0", |config| config.no_auth = true).contains("loopback"));
    assert!(!folder.path().join("hub").exists());

    let open = Site::with(|config| (config.secret, config.no_auth) = (None, true));
    catch_up(&Client::builder(open.url(SPACE)).start(&open.device("phone")).unwrap());
}

#[test]
fn a_wrong_secret_gets_nothing_and_changes_nothing() {
    let site = Site::new();
    let [phone, stranger] = ["phone", "stranger"].map(|name| site.device(name));
    add(&phone, "private");
    site.sync(&[&phone]);
    add(&stranger, "intruding");
    assert_refused(site.client().secret("open barley"), &stranger, ErrorKind::Denied, "the secret is wrong");
    assert_refused(Client::builder(site.url(SPACE)), &stranger, ErrorKind::Denied, "give the client a secret");
    site.sync(&[&phone]);
    assert_eq!([titles(&phone), titles(&stranger)], [["private"], ["intruding"]]);
}

#[test]
fn a_token_grants_reading_or_writing_of_the_spaces_that_it_names() {
    let site = site_for_tokens();
    let client = |claims: Value| site.client().token(Signer::hmac(JWT_SECRET).token("", &claims));
    let [phone, guest] = ["phone", "guest"].map(|name| site.device(name));
    add(&phone, "milk");
    catch_up(&client(granting(&json!({"write": ["fam*"]}))).start(&phone).unwrap());
    for spaces in [json!({}), json!({"write": ["fam", "family2", "work*"], "read": ["Family"]})] {
        assert_refused(client(granting(&spaces)), &guest, ErrorKind::Denied, "does not grant this space");
    }
    let all = json!({"write": ["*"]});
    assert_refused(client(json!({"exp": in_seconds(-5), "nearbox": all})), &guest, ErrorKind::Denied, "has expired");
    assert_refused(client(json!({"nearbox": all})), &guest, ErrorKind::Denied, "not valid");
    for signer in [Signer::Nobody, Signer::hmac("another secret of more than 32 bytes")] {
        assert_refused(site.client().token(signer.token("", &granting(&all))), &guest, ErrorKind::Denied, "not valid");
    }
    assert_eq!(titles(&guest), [""; 0]);

    add(&guest, "graffiti");
    assert_refused(client(granting(&json!({"read": [SPACE]}))), &guest, ErrorKind::Denied, "may only read");
    site.sync(&[&phone]);
    assert_eq!((titles(&guest), titles(&phone)), (vec!["graffiti".into(), "milk".into()], vec!["milk".into()]));
}

#[test]
fn a_token_that_expires_in_mid_session_is_replaced() {
    let site = site_for_tokens();
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    let fresh =
        || Ok(Signer::hmac(JWT_SECRET).token("", &json!({"exp": in_seconds(2), "nearbox": {"write": [SPACE]}})));
    let (client, events) = listened(site.client().token_from(fresh), &phone);
    let is_expiry = |event| matches!(event, Event::Disconnected(cause) if cause.to_string() == "the token has expired");
    next_event(&events, |event| is_expiry(event).then_some(()));
    add(&phone, "afterwards");
    catch_up(&client);
    site.sync(&[&laptop]);
    assert_eq!(titles(&laptop), ["afterwards"]);
}

#[test]
fn a_public_key_checks_tokens_and_never_serves_as_a_secret() {
    let folder = tempfile::tempdir().unwrap();
    let (p256, p256_pem) = new_p256();
    let edwards = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519).unwrap();
    let ed25519 = Ed25519KeyPair::from_pkcs8(edwards.serialized_der()).unwrap();
    for (signer, pem) in [(Signer::P256(p256), p256_pem), (Signer::Ed25519(ed25519), edwards.public_key_pem())] {
        std::fs::write(folder.path().join("key.pem"), &pem).unwrap();
        let site = Site::with(|config| config.jwt_key = Some(folder.path().join("key.pem")));
        let (phone, claims) = (site.device("phone"), granting(&json!({"write": [SPACE]})));
        for forger in [Signer::hmac(pem), Signer::P256(new_p256().0)] {
            assert_refused(site.client().token(forger.token("", &claims)), &phone, ErrorKind::Denied, "not valid");
        }
        catch_up(&site.client().token(signer.token("", &claims)).start(&phone).unwrap());
    }
}

/// Serves the two documents of an OpenID provider, and returns its URL.
fn start_provider(keys: Arc<Mutex<Value>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let issuer = format!("http://{}", listener.local_addr().unwrap());
    let discovery = json!({"issuer": issuer, "jwks_uri": format!("{issuer}/certs")});
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let head: Vec<_> =
                BufReader::new(&stream).lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
            let body = match head[0].split(' ').nth(1) {
                Some("/.well-known/openid-configuration") => discovery.to_string(),
                _ => json!({"keys": *keys.lock().unwrap()}).to_string(),
            };
            write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}", body.len())
                .unwrap();
        }
    });
    issuer
}

#[test]
fn a_providers_user_has_a_space_of_their_own_and_its_keys_can_change() {
    // Made for this test, with `openssl genpkey`, because ring cannot make an RSA key.
    let rsa = RsaKeyPair::from_der(include_bytes!("provider-key.der")).unwrap();
    let RsaPublicKeyComponents::<Vec<u8>> { n, e } = rsa.public().into();
    let first =
        json!({"kty": "RSA", "alg": "RS256", "use": "sig", "kid": "1", "n": BASE64.encode(n), "e": BASE64.encode(e)});
    let keys = Arc::new(Mutex::new(json!([{"kty": "unheard of"}, first])));
    let issuer = start_provider(keys.clone());
    let site =
        Site::with(|config| (config.oidc_issuer, config.audience) = (Some(issuer.clone()), vec!["our-app".into()]));
    let claims = json!({"iss": issuer, "aud": "our-app", "sub": "1077", "exp": in_seconds(600)});
    let client = |signer: &Signer, key_id, claims: &Value| {
        Client::builder(site.url("user-1077")).token(signer.token(key_id, claims))
    };
    let (rsa, phone) = (Signer::Rsa(rsa), site.device("phone"));
    add(&phone, "mine");
    catch_up(&client(&rsa, "1", &claims).start(&phone).unwrap());
    for (claim, value) in
        [("aud", json!("their-app")), ("aud", Value::Null), ("iss", json!("another")), ("sub", json!("1078"))]
    {
        let mut wrong = claims.clone();
        wrong[claim] = value;
        assert_refused(client(&rsa, "1", &wrong), &phone, ErrorKind::Denied, "the token");
    }

    let (next, _) = new_p256();
    let (x, y) = next.public_key().as_ref()[1..].split_at(32);
    *keys.lock().unwrap() =
        json!([{"kty": "EC", "crv": "P-256", "kid": "2", "x": BASE64.encode(x), "y": BASE64.encode(y)}]);
    // The hub asks for the keys at most every two seconds, and the client keeps trying.
    let (_client, events) = listened(client(&Signer::P256(next), "2", &claims), &phone);
    next_event(&events, |event| matches!(event, Event::Connected { .. }).then_some(()));
    assert_refused(client(&rsa, "1", &claims), &site.device("laptop"), ErrorKind::Denied, "not valid");
}

#[test]
fn nobody_waits_behind_a_provider_that_does_not_answer() {
    let provider = TcpListener::bind("127.0.0.1:0").unwrap();
    let issuer = format!("http://{}", provider.local_addr().unwrap());
    let site = Site::with(|config| (config.oidc_issuer, config.audience) = (Some(issuer), vec!["our-app".into()]));
    let client = || site.client().token(Signer::hmac(JWT_SECRET).token("1", &granting(&json!({}))));
    let (_first, first_events) = listened(client(), &site.device("first"));
    let _unanswered = provider.accept().unwrap();
    let (_second, events) = listened(client(), &site.device("second"));
    next_event(&events, |event| {
        matches!(event, Event::Disconnected(cause) if cause.to_string().contains("503")).then_some(())
    });
    assert!(first_events.try_recv().is_err(), "the first is still waiting");
}

#[test]
fn tls_carries_sync_only_to_a_hub_that_is_trusted() {
    let folder = tempfile::tempdir().unwrap();
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (certificate, key) = (folder.path().join("cert.pem"), folder.path().join("key.pem"));
    std::fs::write(&certificate, issued.cert.pem())
        .and(std::fs::write(&key, issued.signing_key.serialize_pem()))
        .unwrap();
    let site = Site::with(|config| (config.tls_cert, config.tls_key) = (Some(certificate), Some(key)));
    let client = || Client::builder(site.url(SPACE).replace("ws:", "wss:")).secret(SECRET);
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    let long_title = "a".repeat(3_000_000);
    add(&phone, &long_title);
    assert_refused(client(), &phone, ErrorKind::Setting, "is not trusted");
    for store in [&phone, &laptop] {
        assert!(client().trust(issued.cert.pem()).start(store).unwrap().wait(PATIENCE).unwrap());
    }
    assert!(titles(&laptop) == [long_title]);
}
