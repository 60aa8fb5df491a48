//! The hub as a server: its limits, which a bare WebSocket meets, and its pages.

use std::net::TcpStream;

use base64::Engine;
use nearbox::__sync::{Action, Edit, OpWriter, Part};
use nearbox_sync::protocol::{self, Mark, Pull, Push, Refusal, Reply, Request};
use nearbox_sync::{Device, Event, rejections};
use tungstenite::client::IntoClientRequest;
use tungstenite::{Message, WebSocket};

use crate::site::{PATIENCE, SECRET, SPACE, Site, Task, add, catch_up, listened, next_event, task, titles};

const PULL_ALL: Request =
    Request::Pull(Pull { seen: Mark { version: 0, salt: 0 }, since: None, resume: None, skips_own: false });

struct Socket(WebSocket<TcpStream>);

impl Socket {
    /// Straight to the hub, so that nothing buffers for it.
    fn open(site: &Site) -> Socket {
        let address = site.hub.as_ref().unwrap().address();
        let mut request = format!("ws://{address}/{SPACE}").into_client_request().unwrap();
        request.headers_mut().insert("authorization", format!("Bearer {SECRET}").parse().unwrap());
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Socket(tungstenite::client(request, stream).unwrap().0)
    }

    fn greeted(site: &Site) -> Socket {
        let store = nearbox::Store::builder().entity::<Task>().in_memory().unwrap();
        let mut socket = Socket::open(site);
        let welcome = socket.ask(Device::new(&store).unwrap().next_request().unwrap().unwrap());
        assert!(matches!(welcome, Reply::Welcome(_)));
        socket
    }

    fn ask(&mut self, request: Vec<u8>) -> Reply {
        self.0.send(Message::binary(request)).unwrap();
        self.reply()
    }

    fn reply(&mut self) -> Reply {
        loop {
            if let Message::Binary(bytes) = self.0.read().unwrap() {
                match protocol::decode(&bytes).unwrap().1 {
                    Reply::Changed { .. } => {}
                    reply => return reply,
                }
            }
        }
    }
}

#[track_caller]
fn assert_refusal(reply: Reply, expected: Refusal, part: &str) {
    assert!(
        matches!(&reply, Reply::Refused(refusal, reason) if *refusal == expected && reason.contains(part)),
        "{reply:?}"
    );
}

#[test]
fn a_message_of_another_version_or_none_is_refused_with_the_reason() {
    let site = Site::with(|config| config.limits.message_bytes = 300_000);
    assert_refusal(Socket::open(&site).ask(vec![2, 0, 0]), Refusal::Version, "version 2");
    assert_refusal(Socket::open(&site).ask(vec![1, 1, 99]), Refusal::Malformed, "no request");
    assert_refusal(
        Socket::open(&site).ask(protocol::encode(1, &PULL_ALL)),
        Refusal::Malformed,
        "hello must come first",
    );
    // The head of a binary frame that announces a terabyte.
    let mut socket = Socket::open(&site);
    let head = [&[0x82, 0xFF][..], &(1_u64 << 40).to_be_bytes(), &[0; 4]].concat();
    std::io::Write::write_all(socket.0.get_mut(), &head).unwrap();
    assert_refusal(socket.reply(), Refusal::TooLarge, "at most 300000 bytes");
}

#[test]
fn a_value_that_nests_too_deep_or_has_the_wrong_type_is_rejected() {
    let site = Site::new();
    let mut socket = Socket::greeted(&site);
    let deep = [[13, 1].repeat(100_000), vec![0]].concat();
    for (number, value, reason) in [(1, &deep[..], "nests more than 65 deep"), (2, &[2], "is not of the field's type")]
    {
        let mut ops = OpWriter::default();
        ops.begin(0, 5, Action::Create);
        ops.edit(Edit { field: 0, element: None, value: Some(value) });
        ops.end();
        let mut push = Push { seen: Mark::default(), settled: 0, parts: Default::default() };
        push.add(
            &Part { session: 1, number, index: 0, is_last: true, is_stub: false, stamp: 1, ops: ops.bytes() }
                .to_bytes(),
        );
        let Reply::Pushed(pushed) = socket.ask(protocol::encode(2, &Request::Push(push))) else { panic!() };
        assert!(pushed.rejections[0].1.contains(reason), "{pushed:?}");
    }
    let phone = site.device("phone");
    site.sync(&[&phone]);
    assert_eq!(titles(&phone), [""; 0]);
}

#[test]
fn a_transaction_over_the_limit_is_rejected_whole() {
    let site = Site::with(|config| config.limits.transaction_bytes = 1_000_000);
    let phone = site.device("phone");
    phone
        .collection::<Task>()
        .unwrap()
        .put_many(vec![Task { attachment: vec![1; 100_000], ..task("large") }; 20])
        .unwrap();
    add(&phone, "small");
    site.sync(&[&phone]);
    let [rejection] = &rejections(&phone.read()).unwrap()[..] else { panic!() };
    assert!(rejection.reason.contains("limit of 1000000 bytes") && rejection.edits.len() == 20);
    assert_eq!(titles(&phone), ["small"]);
}

#[test]
fn too_many_requests_are_turned_away_and_a_client_just_slows_down() {
    let site = Site::with(|config| config.limits.requests_per_second = 2);
    let mut socket = Socket::greeted(&site);
    (0..50).for_each(|id| socket.0.send(Message::binary(protocol::encode(id, &PULL_ALL))).unwrap());
    let refusal = (0..50).map(|_| socket.reply()).find(|reply| !matches!(reply, Reply::Page(_)));
    assert_refusal(refusal.unwrap(), Refusal::TooFast, "2 requests a second");
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    add(&phone, "milk");
    site.sync(&[&phone, &laptop]);
    assert_eq!(titles(&laptop), ["milk"]);
}

#[test]
fn a_silent_connection_gives_up_its_seat() {
    let site = Site::with(|config| (config.limits.idle_seconds, config.limits.connections) = (2, 1));
    let mut silent = Socket::greeted(&site);
    let (_client, events) = listened(site.client(), &site.device("phone"));
    let is_full =
        |event| matches!(event, Event::Disconnected(cause) if cause.to_string().contains("as many connections"));
    next_event(&events, |event| is_full(event).then_some(()));
    next_event(&events, |event| matches!(event, Event::Connected { .. }).then_some(()));
    let mut last_words = Vec::new();
    std::io::Read::read_to_end(silent.0.get_mut(), &mut last_words).unwrap();
    assert!(String::from_utf8_lossy(&last_words).contains("the hub has heard nothing for 2 seconds"));
}

#[test]
fn a_message_may_take_longer_than_a_connection_may_be_silent() {
    let site = Site::with(|config| config.limits.idle_seconds = 3);
    let mut socket = Socket::greeted(&site);
    // A masked binary frame, whose mask of zeros leaves it as it is.
    let request = protocol::encode(2, &PULL_ALL);
    for byte in [&[0x82, 0x80 | request.len() as u8, 0, 0, 0, 0], &request[..]].concat() {
        std::thread::sleep(std::time::Duration::from_millis(300));
        std::io::Write::write_all(socket.0.get_mut(), &[byte]).unwrap();
    }
    assert!(matches!(socket.reply(), Reply::Page(_)));
}

fn metric(site: &Site, name: &str) -> u64 {
    let (_, page) = site.get("/metrics", "");
    page.lines().find_map(|line| line.strip_prefix(&format!("nearbox_hub_{name} "))).unwrap().parse().unwrap()
}

#[test]
fn a_device_that_does_not_read_holds_up_nobody_and_nothing_piles_up_for_it() {
    let mut site = Site::new();
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    phone.collection().unwrap().put(&Task { attachment: vec![1; 1_000_000], ..task("large") }).unwrap();
    site.sync(&[&phone]);
    let mut stalled = Socket::greeted(&site);
    (0..500).for_each(|id| stalled.0.send(Message::binary(protocol::encode(id, &PULL_ALL))).unwrap());
    for round in 0..10 {
        add(&phone, &round.to_string());
        site.sync(&[&phone, &laptop]);
    }
    assert_eq!(titles(&laptop).len(), 11);
    // It has asked for 500 MB. The hub has made only what the sockets' buffers take.
    assert!(metric(&site, "sent_bytes_total") < 50_000_000);
    drop(stalled);
    site.stop();
}

#[test]
fn the_pages_show_health_figures_and_with_their_own_password_the_data_as_text() {
    assert_eq!(Site::new().get("/admin", "").0, 404);
    let site = Site::with(|config| config.admin_password = Some("keeper".into()));
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.device(name));
    catch_up(&site.client().name("old laptop").start(&laptop).unwrap());
    add(&phone, "<script>alert(1)</script>");
    add(&phone, "milk");
    let client = site.client().name("<b>phone").start(&phone).unwrap();
    catch_up(&client);
    assert_eq!((site.get("/health", "").0, metric(&site, "transactions_applied_total")), (200, 2));

    let login = |password: &str| {
        format!("Authorization: Basic {}\r\n", base64::prelude::BASE64_STANDARD.encode(format!("me:{password}")))
    };
    for header in [String::new(), login(SECRET), format!("Authorization: Bearer {SECRET}\r\n")] {
        assert_eq!(site.get("/admin/family/0/0", &header).0, 401);
    }
    let page = |path| site.get(path, &login("keeper")).1;
    assert!(page("/admin").contains(">family</a><td>2<td>"));
    assert!(page("/admin/family").contains("&lt;b&gt;phone<td>connected<td>0"));
    // The hub notes a device's leaving on its own time.
    let has_left = |_| {
        std::thread::sleep(PATIENCE / 1000);
        page("/admin/family").split("<tr>").any(|row| row.contains("old laptop") && row.contains("seconds ago<td>2"))
    };
    assert!((0..1000).any(has_left));
    let objects = page("/admin/family/0/0");
    assert!(objects.contains("&lt;script&gt;alert(1)") && objects.contains("milk") && !objects.contains("<script"));
    assert_eq!(site.get("/admin/family/7/0", &login("keeper")).0, 404);
}
