//! A hub for one measurement.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use nearbox_benches::{Result, scratch};
use nearbox_hub::{Config, Hub};
use nearbox_sync::Client;
use tempfile::TempDir;

const SECRET: &str = "open sesame";

pub struct Site {
    hub: Hub,
    /// Keeps this hub's spaces from those of earlier ones in the same database.
    prefix: u64,
    _folder: TempDir,
}

impl Site {
    pub fn start() -> Result<Site> {
        let folder = scratch()?;
        let storage = std::env::var("NEARBOX_HUB_STORAGE").unwrap_or_else(|_| folder.path().display().to_string());
        let mut config = Config::new(storage, "127.0.0.1:0".parse()?);
        config.secret = Some(SECRET.into());
        Ok(Site { hub: Hub::start(config)?, prefix: fastrand::u64(..), _folder: folder })
    }

    pub fn client(&self, space: &str) -> nearbox_sync::Builder {
        Client::builder(format!("ws://{}/{:x}-{space}", self.hub.address(), self.prefix)).secret(SECRET)
    }

    /// Of all requests so far, by the hub's metrics.
    pub fn received_bytes(&self) -> Result<u64> {
        let mut stream = TcpStream::connect(self.hub.address())?;
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        let mut page = String::new();
        stream.read_to_string(&mut page)?;
        let figure = page.lines().find_map(|line| line.strip_prefix("nearbox_hub_received_bytes_total "));
        Ok(figure.ok_or("the hub has no such metric")?.parse()?)
    }
}

pub fn catch_up(client: &Client) -> Result<()> {
    if client.wait(Duration::from_secs(600))? { Ok(()) } else { Err("a device has not caught up".into()) }
}
