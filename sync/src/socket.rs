//! A WebSocket to a hub that never blocks, so that one thread can wait for it, for a commit and for the end at once.

use std::io::{self, Read, Write};
use std::net::ToSocketAddrs;
use std::sync::Arc;

use mio::net::TcpStream;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tungstenite::client::IntoClientRequest;
use tungstenite::http::{HeaderValue, StatusCode, Uri, header};
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{HandshakeError, WebSocket};

use crate::error::{Error, ErrorKind, Result};

/// A page holds one object of any size that a store can have.
const MOST_MESSAGE_BYTES: usize = 300 << 20;

pub(crate) enum Stream {
    Plain(TcpStream),
    Tls(Box<StreamOwned<ClientConnection, TcpStream>>),
}

impl Read for Stream {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        match self {
            Stream::Plain(stream) => stream.read(room),
            Stream::Tls(stream) => stream.read(room),
        }
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Stream::Plain(stream) => stream.write(bytes),
            Stream::Tls(stream) => stream.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Stream::Plain(stream) => stream.flush(),
            Stream::Tls(stream) => stream.flush(),
        }
    }
}

/// How the making of a connection waits.
pub(crate) trait Waiting {
    fn register(&mut self, stream: &mut TcpStream) -> io::Result<()>;
    /// Returns when the stream may be ready, and fails when the time is up.
    fn wait(&mut self) -> io::Result<()>;
}

/// A space on a hub.
pub(crate) struct Address {
    uri: Uri,
    host: String,
    port: u16,
    tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
}

fn setting(message: String) -> Error {
    Error::new(ErrorKind::Setting, message)
}

impl Address {
    /// `certificates` are in PEM, and are trusted beside the system's.
    pub fn new(url: &str, certificates: &[u8]) -> Result<Address> {
        // A URL may hold a password, so it is not quoted.
        let invalid = || setting("the hub's URL must be like ws://host:port/space or wss://host/space".to_owned());
        let uri: Uri = url.parse().map_err(|_| invalid())?;
        let is_tls = match uri.scheme_str() {
            Some("ws") => false,
            Some("wss") => true,
            _ => return Err(invalid()),
        };
        let authority = uri.authority().filter(|authority| !authority.as_str().contains('@')).ok_or_else(invalid)?;
        if uri.path().ends_with('/') || uri.query().is_some() {
            return Err(invalid());
        }
        let host = authority.host().trim_matches(['[', ']']).to_owned();
        let port = match authority.as_str().strip_prefix(authority.host()) {
            Some("") if is_tls => 443,
            Some("") => 80,
            _ => authority.port_u16().ok_or_else(invalid)?,
        };
        let tls = match is_tls {
            true => Some((tls_config(certificates)?, ServerName::try_from(host.clone()).map_err(|_| invalid())?)),
            false => None,
        };
        Ok(Address { uri, host, port, tls })
    }

    pub fn broken(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::Connection, format!("there is no connection to {}: {cause}", self.uri))
    }

    pub fn connect(&self, credential: Option<&str>, waiting: &mut dyn Waiting) -> Result<WebSocket<Stream>> {
        let mut request = (&self.uri).into_client_request().map_err(|cause| self.broken(cause))?;
        if let Some(credential) = credential {
            request.headers_mut().insert(header::AUTHORIZATION, bearer(credential)?);
        }
        let tcp = self.open(waiting).map_err(|cause| self.broken(cause))?;
        let stream = match &self.tls {
            None => Stream::Plain(tcp),
            Some((config, name)) => {
                let connection =
                    ClientConnection::new(config.clone(), name.clone()).map_err(|cause| self.broken(cause))?;
                Stream::Tls(Box::new(StreamOwned::new(connection, tcp)))
            }
        };
        let config = WebSocketConfig::default()
            .read_buffer_size(16 << 10)
            .max_message_size(Some(MOST_MESSAGE_BYTES))
            .max_frame_size(Some(MOST_MESSAGE_BYTES));
        let mut step = tungstenite::client::client_with_config(request, stream, Some(config));
        loop {
            match step {
                Ok((socket, _)) => return Ok(socket),
                Err(HandshakeError::Failure(failure)) => return Err(self.explain(failure)),
                Err(HandshakeError::Interrupted(handshake)) => {
                    waiting.wait().map_err(|cause| self.broken(cause))?;
                    step = handshake.handshake();
                }
            }
        }
    }

    fn open(&self, waiting: &mut dyn Waiting) -> io::Result<TcpStream> {
        let mut failure = io::Error::other("the host has no address");
        for address in (self.host.as_str(), self.port).to_socket_addrs()? {
            match TcpStream::connect(address).and_then(|stream| established(stream, waiting)) {
                Ok(stream) => return Ok(stream),
                Err(cause) => failure = cause,
            }
        }
        Err(failure)
    }

    fn explain(&self, failure: tungstenite::Error) -> Error {
        match failure {
            tungstenite::Error::Http(response) => {
                let status = response.status();
                // The body may come after the part that has been read.
                let said = response.headers().get("nearbox-refusal").and_then(|said| said.to_str().ok());
                let kind = match status {
                    StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => ErrorKind::Denied,
                    _ if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => ErrorKind::Connection,
                    _ => ErrorKind::Setting,
                };
                Error::new(
                    kind,
                    format!("{} answers {status}: {}", self.uri, said.unwrap_or("it may be no Nearbox hub")),
                )
            }
            tungstenite::Error::Io(cause) => match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(rustls::Error::InvalidCertificate(_)) => setting(format!(
                    "{} is not trusted ({cause}); give the client the certificate of its issuer",
                    self.uri
                )),
                Some(rustls::Error::InvalidMessage(_)) => {
                    setting(format!("{} does not speak TLS; give the hub a certificate, or use ws://", self.uri))
                }
                _ => self.broken(cause),
            },
            other => self.broken(other),
        }
    }
}

fn established(mut stream: TcpStream, waiting: &mut dyn Waiting) -> io::Result<TcpStream> {
    waiting.register(&mut stream)?;
    loop {
        waiting.wait()?;
        if let Some(failure) = stream.take_error()? {
            return Err(failure);
        }
        match stream.peer_addr() {
            Ok(_) => return stream.set_nodelay(true).map(|()| stream),
            Err(cause) if cause.kind() == io::ErrorKind::NotConnected => {}
            Err(cause) => return Err(cause),
        }
    }
}

pub(crate) fn bearer(credential: &str) -> Result<HeaderValue> {
    let is_plain = !credential.is_empty() && credential.is_ascii() && credential.trim() == credential;
    let value = HeaderValue::from_str(&format!("Bearer {credential}")).ok().filter(|_| is_plain);
    let mut value = value
        .ok_or_else(|| setting("a secret or a token must be printable ASCII, with no space at its ends".to_owned()))?;
    value.set_sensitive(true);
    Ok(value)
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but it builds wherever the engine does")]
fn tls_config(certificates: &[u8]) -> Result<Arc<ClientConfig>> {
    let unusable = |cause: &dyn std::fmt::Display| setting(format!("a trusted certificate cannot be used: {cause}"));
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_slice_iter(certificates) {
        roots.add(certificate.map_err(|cause| unusable(&cause))?).map_err(|cause| unusable(&cause))?;
    }
    if roots.is_empty() && !certificates.is_empty() {
        return Err(unusable(&"it is not in PEM"));
    }
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(|cause| unusable(&cause))?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
}
