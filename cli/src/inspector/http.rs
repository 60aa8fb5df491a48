//! As much of HTTP as one page needs: a request a connection, and a thread for each.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::str::FromStr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};

const MAX_HEAD_BYTES: u64 = 64 << 10;
const MAX_BODY_BYTES: u64 = 64 << 20;
const MAX_CONNECTIONS: usize = 128;
const TIMEOUT: Duration = Duration::from_secs(30);

/// The page runs only its own scripts, loads nothing from elsewhere, and cannot be framed.
const SAFETY_HEADERS: &str = "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'\r\n\
    X-Content-Type-Options: nosniff\r\nReferrer-Policy: same-origin\r\nCross-Origin-Resource-Policy: same-origin\r\n\
    Cache-Control: no-store\r\nConnection: close\r\n";

pub struct Request {
    pub method: String,
    pub path: String,
    parameters: Vec<(String, String)>,
    headers: Vec<(String, String)>,
    source: BufReader<Box<dyn Read>>,
}

impl Request {
    fn read(stream: Box<dyn Read>) -> Result<Request> {
        let (mut source, mut head) = (BufReader::new(stream), Vec::new());
        let mut limited = source.by_ref().take(MAX_HEAD_BYTES);
        while limited.read_until(b'\n', &mut head)? > "\r\n".len() {}
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut parsed = httparse::Request::new(&mut headers);
        ensure!(parsed.parse(&head)?.is_complete(), "the request is cut short or too long");
        let target = parsed.path.unwrap_or_default();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let header = |header: &httparse::Header<'_>| {
            (header.name.to_ascii_lowercase(), String::from_utf8_lossy(header.value).into_owned())
        };
        Ok(Request {
            method: parsed.method.unwrap_or_default().to_owned(),
            path: path.to_owned(),
            parameters: form_urlencoded::parse(query.as_bytes()).into_owned().collect(),
            headers: parsed.headers.iter().map(header).collect(),
            source,
        })
    }

    pub fn header(&self, lowercase_name: &str) -> Option<&str> {
        self.headers.iter().find(|header| header.0 == lowercase_name).map(|header| &*header.1)
    }

    /// A parameter of the address, unless it is empty.
    pub fn optional(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(key, value)| key == name && !value.is_empty()).map(|parameter| &*parameter.1)
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        self.optional(name).with_context(|| format!("the parameter `{name}` is missing"))
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.optional(name).map(|text| text.parse().map_err(|_| anyhow!("`{name}` must be a whole number"))).transpose()
    }

    /// Reads the body, which is left alone until the request has been admitted.
    pub fn body(&mut self) -> Result<String> {
        let length: u64 = self.header("content-length").unwrap_or("0").parse().context("invalid Content-Length")?;
        ensure!(length <= MAX_BODY_BYTES, "an edit may have at most {} MiB", MAX_BODY_BYTES >> 20);
        Ok(io::read_to_string(self.source.by_ref().take(length))?)
    }
}

type Stream = Box<dyn FnOnce(&mut dyn Write) -> Result<()>>;

enum Body {
    Whole(Vec<u8>),
    Streamed(Stream),
}

pub struct Response {
    status: u16,
    media_type: &'static str,
    body: Body,
}

impl Response {
    pub fn new(media_type: &'static str, body: Vec<u8>) -> Response {
        Response { status: 200, media_type, body: Body::Whole(body) }
    }

    pub fn json(value: &serde_json::Value) -> Response {
        Response::new("application/json", value.to_string().into_bytes())
    }

    pub fn streamed_json(write: impl FnOnce(&mut dyn Write) -> Result<()> + 'static) -> Response {
        Response { status: 200, media_type: "application/json", body: Body::Streamed(Box::new(write)) }
    }

    pub fn error(status: u16, message: &str) -> Response {
        Response { status, ..Response::new("text/plain; charset=utf-8", message.as_bytes().to_vec()) }
    }

    fn send(self, stream: impl Write) -> Result<()> {
        let mut out = BufWriter::new(stream);
        let reason = if self.status == 200 { "OK" } else { "Refused" };
        write!(out, "HTTP/1.1 {} {reason}\r\nContent-Type: {}\r\n{SAFETY_HEADERS}", self.status, self.media_type)?;
        match self.body {
            Body::Whole(bytes) => {
                write!(out, "Content-Length: {}\r\n\r\n", bytes.len())?;
                out.write_all(&bytes)?;
            }
            // A download that fails midway lacks its last chunk, so the browser does not take it for whole.
            Body::Streamed(write) => {
                out.write_all(b"Transfer-Encoding: chunked\r\n\r\n")?;
                let mut chunks = BufWriter::with_capacity(64 << 10, Chunks(&mut out));
                write(&mut chunks)?;
                chunks.flush()?;
                drop(chunks);
                out.write_all(b"0\r\n\r\n")?;
            }
        }
        Ok(out.flush()?)
    }
}

struct Chunks<W>(W);

impl<W: Write> Write for Chunks<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !bytes.is_empty() {
            write!(self.0, "{:x}\r\n", bytes.len())?;
            self.0.write_all(bytes)?;
            self.0.write_all(b"\r\n")?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

type Answer<'a> = &'a (dyn Fn(&mut Request) -> Response + Sync);

/// Answers requests until the process ends.
pub fn serve(listener: &TcpListener, answer: Answer<'_>) {
    let open = &AtomicUsize::new(0);
    thread::scope(|scope| {
        for stream in listener.incoming().flatten().filter(|_| open.load(Ordering::Relaxed) < MAX_CONNECTIONS) {
            open.fetch_add(1, Ordering::Relaxed);
            scope.spawn(move || {
                // A browser that has moved on closes its connections, which is nobody's fault.
                let _ = exchange(&stream, answer);
                open.fetch_sub(1, Ordering::Relaxed);
            });
        }
    });
}

/// Reads one request and writes its answer.
pub fn respond(source: Box<dyn Read>, out: impl Write, answer: Answer<'_>) -> Result<()> {
    match Request::read(source) {
        Ok(mut request) => answer(&mut request).send(out),
        // Browsers open connections ahead of need, and would take an answer to nothing for the next one.
        Err(failure) if failure.is::<io::Error>() => Err(failure),
        Err(failure) => Response::error(400, &failure.to_string()).send(out),
    }
}

fn exchange(stream: &TcpStream, answer: Answer<'_>) -> Result<()> {
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    stream.set_nodelay(true)?;
    respond(Box::new(stream.try_clone()?), stream, answer)?;
    // Closing with a body unread would reset the connection, and the answer could be lost.
    stream.shutdown(Shutdown::Write)?;
    io::copy(&mut stream.take(MAX_BODY_BYTES), &mut io::sink())?;
    Ok(())
}
