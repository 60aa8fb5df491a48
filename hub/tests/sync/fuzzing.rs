//! The fuzz target for messages, which `tests/fuzz` runs too. Whatever the input, neither a hub nor a device may panic, hang
//! or take much memory, and what they have stored must stay sound.

use std::sync::{Arc, LazyLock};

use nearbox::Store;
use nearbox::testing::{Access, Disk, MemoryDisk, Tuning};
use nearbox_hub::Limits;
use nearbox_hub::rules::Peer;
use nearbox_sync::Device;
use nearbox_sync::protocol::{self, Reply, Request};

use crate::storages::Memory;

const TRANSCRIPT: &str = include_str!("../../../tests/fixtures/sync-protocol-1.txt");

/// Requests and replies, in turns.
static MESSAGES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let byte = |digits: &[u8]| u8::from_str_radix(str::from_utf8(digits).unwrap(), 16).unwrap();
    TRANSCRIPT.lines().map(|line| line.as_bytes()[2..].chunks(2).map(byte).collect()).collect()
});

/// The entities of the recorded devices, as the stored one has them.
static ENTITIES: LazyLock<Vec<nearbox::dynamic::EntitySchema>> = LazyLock::new(|| {
    let disk = Arc::new(MemoryDisk::default());
    let first: &[u8] = include_bytes!("../../../tests/fixtures/format-1-sync/0000000001.log");
    let second: &[u8] = include_bytes!("../../../tests/fixtures/format-1-sync/0000000002.log");
    for (name, log) in [("0000000001.log", first), ("0000000002.log", second)] {
        disk.open(name, Access::Create).unwrap().write_at(log, 0).unwrap();
    }
    Store::builder().open_on(disk, Tuning::default()).unwrap().read().schema().entities().cloned().collect()
});

/// Each four bytes say whether to replace, insert or remove a byte, where, and which.
fn patched(message: &[u8], patches: &[u8]) -> Vec<u8> {
    let mut message = message.to_vec();
    for &[kind, low, high, byte] in patches.as_chunks().0 {
        let at = usize::from(u16::from_le_bytes([low, high])) % message.len();
        match kind % 8 {
            0 => message.insert(at, byte),
            1 if message.len() > 1 => _ = message.remove(at),
            _ => message[at] = byte,
        }
    }
    message
}

/// The first byte chooses a recorded message, and the rest changes it. Returns whether it got past the parser.
pub fn message(input: &[u8]) -> bool {
    let _ = (protocol::decode::<Request>(input), protocol::decode::<Reply>(input));
    let Some((&choice, patches)) = input.split_first() else { return false };
    let chosen = usize::from(choice) % MESSAGES.len();
    let changed = patched(&MESSAGES[chosen], patches);
    let storage = Arc::new(Memory::default());
    let new_peer = |seed| {
        let mut peer =
            Peer::new(storage.clone(), "space".into(), true, Limits::default(), fastrand::Rng::with_seed(seed));
        peer.batch_bytes = 600;
        peer
    };
    let (mut peer, mut seed) = (new_peer(0), 0);
    for (at, request) in MESSAGES.iter().enumerate().step_by(2) {
        if protocol::is_hello(request) {
            seed += 1;
            peer = new_peer(seed);
        }
        peer.answer(if at == chosen { &changed } else { request }, 1_800_000_001_000).unwrap();
    }

    // A new device gets whatever the hub has made of that, with one of its own replies changed.
    let store = ENTITIES.iter().cloned().fold(Store::builder(), nearbox::Builder::declare).in_memory().unwrap();
    let (mut device, mut peer) = (Device::new(&store).unwrap(), new_peer(0));
    for turn in 0..20 {
        let Ok(Some(request)) = device.next_request() else { break };
        let reply = peer.answer(&request, 1_800_000_002_000).unwrap().message;
        let is_chosen = chosen % 2 == 1 && turn == chosen / 2 % 4;
        if device.receive(&if is_chosen { patched(&reply, patches) } else { reply }).is_err() {
            break;
        }
    }
    store.verify().unwrap();
    match chosen % 2 {
        0 => protocol::decode::<Request>(&changed).is_ok(),
        _ => protocol::decode::<Reply>(&changed).is_ok(),
    }
}
