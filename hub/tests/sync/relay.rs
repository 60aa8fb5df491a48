//! A relay on loopback between devices and a hub. It counts bytes, breaks connections, and keeps its address when the hub
//! behind it changes.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

#[derive(Default)]
pub struct Traffic {
    pub sent: AtomicU64,
    pub received: AtomicU64,
    /// Unless it is 0, each connection breaks after so many bytes in either direction.
    pub breaks_after: AtomicU64,
    pub connections: AtomicU64,
    hub: Mutex<Option<SocketAddr>>,
}

pub struct Relay {
    pub address: SocketAddr,
    pub traffic: Arc<Traffic>,
}

fn carry(mut from: TcpStream, mut to: TcpStream, traffic: &Traffic, total: &AtomicU64) {
    let mut carried = 0;
    let mut buffer = vec![0; 16 << 10];
    while let Ok(len @ 1..) = from.read(&mut buffer) {
        carried += len as u64;
        total.fetch_add(len as u64, Ordering::Relaxed);
        let is_broken = (1..carried).contains(&traffic.breaks_after.load(Ordering::Relaxed));
        if is_broken || to.write_all(&buffer[..len]).is_err() {
            break;
        }
    }
    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
}

impl Relay {
    pub fn start() -> Relay {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Relay { address: listener.local_addr().unwrap(), traffic: Arc::default() };
        let traffic = relay.traffic.clone();
        std::thread::spawn(move || {
            for device in listener.incoming().flatten() {
                let Some(Ok(hub)) = traffic.hub.lock().unwrap().map(TcpStream::connect) else { continue };
                traffic.connections.fetch_add(1, Ordering::Relaxed);
                let _ = (device.set_nodelay(true), hub.set_nodelay(true));
                let (device_again, hub_again) = (device.try_clone().unwrap(), hub.try_clone().unwrap());
                let (up, down) = (traffic.clone(), traffic.clone());
                std::thread::spawn(move || carry(device, hub, &up, &up.sent));
                std::thread::spawn(move || carry(hub_again, device_again, &down, &down.received));
            }
        });
        relay
    }

    pub fn lead_to(&self, hub: Option<SocketAddr>) {
        *self.traffic.hub.lock().unwrap() = hub;
    }

    /// The bytes that devices have sent and received since the last call.
    pub fn take_counts(&self) -> (u64, u64) {
        (self.traffic.sent.swap(0, Ordering::Relaxed), self.traffic.received.swap(0, Ordering::Relaxed))
    }
}
