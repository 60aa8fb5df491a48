//! Keeps other users of the machine and other web sites away from the store.
//!
//! The token is the first part of every path, so the page's relative addresses carry it. A cookie would also be sent
//! to every other port of this machine.

use anyhow::{Result, anyhow};

use super::http::Request;

pub struct Guard {
    token: String,
    port: u16,
}

impl Guard {
    pub fn new(port: u16) -> Result<Guard> {
        let mut random = [0; 16];
        getrandom::fill(&mut random).map_err(|cause| anyhow!("cannot make a token: {cause}"))?;
        Ok(Guard { token: format!("{:032x}", u128::from_le_bytes(random)), port })
    }

    pub fn link(&self) -> String {
        format!("http://127.0.0.1:{}/{}/", self.port, self.token)
    }

    /// The path after the token, or why the request is refused.
    pub fn admit(&self, request: &Request) -> Result<String, &'static str> {
        // Any port will do, so that the page works through an SSH tunnel. The name is what a rebinding site cannot fake.
        let is_loopback = |host: &&str| {
            let (name, port) = host.split_once(':').unwrap_or((host, "80"));
            ["127.0.0.1", "localhost"].contains(&name) && port.parse::<u16>().is_ok()
        };
        let host = request.header("host").filter(is_loopback).ok_or("the Host must be 127.0.0.1 or localhost")?;
        match request.header("origin") {
            Some(origin) if origin.strip_prefix("http://") == Some(host) => {}
            None if request.method == "GET" => {}
            _ => return Err("the Origin must be the inspector's own page"),
        }
        let parts = request.path.strip_prefix('/').and_then(|path| path.split_once('/'));
        let (_, path) =
            parts.filter(|parts| self.is_token(parts.0)).ok_or("open the whole link that nearbox inspect printed")?;
        Ok(path.to_owned())
    }

    /// Takes as long wherever the first difference is.
    fn is_token(&self, given: &str) -> bool {
        let difference = given.bytes().zip(self.token.bytes()).fold(0, |difference, (a, b)| difference | (a ^ b));
        given.len() == self.token.len() && difference == 0
    }
}
