//! A thousand devices in a hundred spaces, which edit at a steady rate. Each is a store in memory with a real client.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use nearbox::{Entity, Id, Store};
use nearbox_benches::Result;
use nearbox_benches::passes::{median, quantile};
use nearbox_sync::{Client, Event};

use crate::site::{Site, catch_up};

const SPACES: usize = 100;
const DEVICES_PER_SPACE: usize = 10;
const SECONDS: u64 = 20;

#[derive(Entity)]
#[nearbox(sync)]
struct Message {
    id: Id<Message>,
    number: u64,
    /// When it was due, in seconds of the run. A writer that falls behind so counts as a delay.
    due: f64,
}

/// The time at which each edit has reached each other device, and the time at which it was due.
type Arrivals = Arc<Mutex<Vec<(f64, f64)>>>;

fn start_device(site: &Site, space: usize, epoch: Instant, arrivals: Arrivals) -> Result<(Store, Client)> {
    let store = Store::builder().entity::<Message>().in_memory()?;
    let messages = store.collection::<Message>()?;
    let listener = move |event: &Event| {
        let Event::Received(received) = event else { return };
        let now = epoch.elapsed().as_secs_f64();
        let arrived = received[0].put.iter().filter_map(|&id| messages.get(Id::new(id)).ok()?);
        arrivals.lock().unwrap_or_else(PoisonError::into_inner).extend(arrived.map(|message| (now, message.due)));
    };
    let client = site.client(&space.to_string()).on_event(listener).start(&store)?;
    Ok((store, client))
}

pub fn run(edits_per_second: u64) -> Result<()> {
    let (site, epoch, arrivals) = (Site::start()?, Instant::now(), Arrivals::default());
    let devices = (0..SPACES * DEVICES_PER_SPACE).map(|at| start_device(&site, at % SPACES, epoch, arrivals.clone()));
    let devices = devices.collect::<Result<Vec<_>>>()?;
    devices.iter().try_for_each(|(_, client)| catch_up(client))?;

    let mut random = fastrand::Rng::with_seed(1);
    let mut written = vec![Vec::new(); SPACES];
    let (edits, start) = (edits_per_second * SECONDS, epoch.elapsed().as_secs_f64());
    for number in 0..edits {
        let due = start + number as f64 / edits_per_second as f64;
        std::thread::sleep(Duration::from_secs_f64(due).saturating_sub(epoch.elapsed()));
        let at = random.usize(..devices.len());
        devices[at].0.collection()?.put(&Message { id: Id::NEW, number, due })?;
        written[at % SPACES].push(number);
    }
    devices.iter().chain(&devices).try_for_each(|(_, client)| catch_up(client))?;
    for (at, (store, _)) in devices.iter().enumerate() {
        let held = store.collection::<Message>()?.query().order_by(Message::NUMBER).find()?;
        assert!(held.iter().map(|message| &message.number).eq(&written[at % SPACES]), "device {at} lacks edits");
    }

    let arrivals = arrivals.lock().unwrap_or_else(PoisonError::into_inner);
    let seconds = arrivals.iter().map(|(arrived, _)| arrived - start).fold(0.0, f64::max);
    let millis: Vec<f64> = arrivals.iter().map(|(arrived, due)| 1e3 * (arrived - due)).collect();
    println!(
        "{:.0} edits and {:.0} arrivals a second, none lost; median {:.1} ms, p99 {:.1} ms",
        edits as f64 / seconds,
        millis.len() as f64 / seconds,
        median(&millis),
        quantile(&millis, 0.99)
    );
    Ok(())
}
