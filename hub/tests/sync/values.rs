//! Every type of field travels, and merges as the manual says.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use nearbox::dynamic::{Object, Value};
use nearbox::{Embedded, Entity, Id, Store, Timestamp};
use nearbox_sync::ErrorKind;
use serde_json::json;

use crate::site::{Site, add, assert_refused, titles};

#[derive(Embedded, Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Colour {
    #[default]
    Red,
    Green,
}

#[derive(Embedded, Clone, Debug, Default, PartialEq)]
pub enum Shape {
    #[default]
    Point,
    Box {
        width: u8,
        colour: Option<Colour>,
    },
}

#[derive(Embedded, Clone, Debug, Default, PartialEq)]
pub struct Address {
    city: String,
    floor: Option<i8>,
}

#[derive(Entity, Clone, Debug, Default, PartialEq)]
#[nearbox(sync)]
pub struct Sample {
    pub id: Id<Sample>,
    flag: bool,
    small: (i8, u16, f32),
    least: i128,
    most: u128,
    real: f64,
    #[nearbox(full_text)]
    pub text: String,
    bytes: Vec<u8>,
    digest: [u8; 4],
    moment: Option<Timestamp>,
    length: Duration,
    integers: Vec<i32>,
    holes: Vec<Option<u64>>,
    grid: Vec<Vec<f64>>,
    pub colours: BTreeSet<Colour>,
    numbers: BTreeSet<i32>,
    octets: BTreeSet<u8>,
    maybe_words: Option<BTreeSet<String>>,
    pub scores: BTreeMap<String, f64>,
    homes: BTreeMap<u16, Address>,
    shape: Shape,
    shapes: Vec<Shape>,
    address: Option<Address>,
    meta: serde_json::Value,
    #[nearbox(vector(dims = 3))]
    embedding: Option<Vec<f32>>,
    #[nearbox(vector(dims = 2, metric = "l2"))]
    pixels: Option<Vec<i32>>,
    pub twin: Option<Id<Sample>>,
    others: Vec<Id<Sample>>,
}

pub fn full_sample() -> Sample {
    let address = Address { city: "Oslo".into(), floor: Some(-1) };
    Sample {
        id: Id::new(1),
        flag: true,
        small: (i8::MIN, u16::MAX, 0.1),
        least: i128::MIN,
        most: u128::MAX,
        real: f64::NAN,
        text: "red boots, \0 and ünïcödé".into(),
        bytes: vec![0, 255],
        digest: [1, 2, 3, 4],
        moment: Some(Timestamp::from_unix_nanos(-1)),
        length: Duration::MAX,
        integers: vec![i32::MIN, 0],
        holes: vec![None, Some(u64::MAX)],
        grid: vec![vec![], vec![-0.0, f64::INFINITY]],
        colours: [Colour::Red].into(),
        numbers: [-5, 300].into(),
        octets: [0, 200].into(),
        maybe_words: Some(BTreeSet::new()),
        scores: [(String::new(), 1.5), ("b".into(), 2.0)].into(),
        homes: [(7, address.clone())].into(),
        shape: Shape::Box { width: 3, colour: Some(Colour::Green) },
        shapes: vec![Shape::Point, Shape::Box { width: 0, colour: None }],
        address: Some(address),
        meta: json!({"page": u64::MAX, "list": [1, 1.0, null, {"deep": "er"}]}),
        embedding: Some(vec![1.0, 2.0, 3.0]),
        pixels: Some(vec![0, 255]),
        twin: Some(Id::new(1)),
        others: vec![Id::new(1), Id::new(1)],
    }
}

fn two_devices(site: &Site) -> [Store; 2] {
    ["phone", "laptop"].map(|name| site.open(name, Store::builder().entity::<Sample>()))
}

/// As text, in which NaN equals NaN.
pub fn shown(store: &Store) -> String {
    format!("{:?}", store.collection::<Sample>().unwrap().all().unwrap())
}

#[test]
fn every_type_arrives_equal_when_it_is_created_emptied_and_filled() {
    let site = Site::new();
    let [phone, laptop] = two_devices(&site);
    let empty = Sample { id: Id::new(1), ..Sample::default() };
    for (from, to, sample) in
        [(&phone, &laptop, full_sample()), (&laptop, &phone, empty), (&phone, &laptop, full_sample())]
    {
        from.collection().unwrap().put(&sample).unwrap();
        site.sync(&[from, to]);
        assert_eq!(nearbox_sync::rejections(&from.read()).unwrap(), []);
        assert_eq!([shown(from), shown(to)], [(); 2].map(|()| format!("{:?}", [&sample])));
    }
    let samples = laptop.collection::<Sample>().unwrap();
    assert_eq!(samples.query().nearest(Sample::EMBEDDING, &[1.0, 2.0, 2.0], 5).find().unwrap().len(), 1);
    assert_eq!(samples.query().search(Sample::TEXT, "boots", 5).find().unwrap().len(), 1);
    laptop.verify().unwrap();
}

#[test]
fn sets_maps_and_structs_merge_by_element_and_a_list_is_one_value() {
    let site = Site::new();
    let [phone, laptop] = two_devices(&site);
    phone.collection().unwrap().put(&full_sample()).unwrap();
    site.sync(&[&phone, &laptop]);
    let on_phone = |sample: &mut Sample| {
        sample.colours.insert(Colour::Green);
        sample.scores.insert("phone".into(), 1.0);
        sample.address.as_mut().unwrap().city = "Faro".into();
    };
    let on_laptop = |sample: &mut Sample| {
        sample.colours.remove(&Colour::Red);
        sample.scores.remove("b");
        sample.address.as_mut().unwrap().floor = None;
        sample.integers = vec![2];
    };
    let [mut first, mut second] = [full_sample(), full_sample()];
    on_phone(&mut first);
    first.integers.push(1);
    phone.collection().unwrap().put(&first).unwrap();
    std::thread::sleep(Duration::from_millis(2));
    on_laptop(&mut second);
    laptop.collection().unwrap().put(&second).unwrap();
    let edit = &nearbox_sync::pending(&laptop.read(), 1).unwrap().edits[0];
    let only = |key: &'static str| Value::Map(vec![(key.into(), Value::Null)]);
    assert_eq!(edit.object, Object::new().with_id(1).with("integers", vec![2]).with("address", only("floor")));
    assert_eq!(edit.taken_out, Object::new().with_id(1).with("colours", vec!["Red"]).with("scores", only("b")));
    site.sync(&[&laptop, &phone, &laptop]);
    on_phone(&mut second);
    assert_eq!([shown(&phone), shown(&laptop)], [(); 2].map(|()| format!("{:?}", [&second])));
}

#[test]
fn a_small_edit_does_not_send_the_vector_again() {
    #[derive(Entity)]
    #[nearbox(sync)]
    struct Photo {
        id: Id<Photo>,
        stars: u8,
        #[nearbox(vector(dims = 1536))]
        embedding: Vec<f32>,
    }
    let site = Site::new();
    let [phone, laptop] = ["phone", "laptop"].map(|name| site.open(name, Store::builder().entity::<Photo>()));
    let rate = |stars| phone.collection().unwrap().put(&Photo { id: Id::new(1), stars, embedding: vec![0.5; 1536] });
    rate(1).unwrap();
    let clients = [&phone, &laptop].map(|store| site.client().start(store).unwrap());
    clients.iter().for_each(crate::site::catch_up);
    site.relay.take_counts();
    rate(5).unwrap();
    clients.iter().for_each(crate::site::catch_up);
    let (sent, received) = site.relay.take_counts();
    assert!(sent < 500 && received < 500, "{sent} and {received} bytes");
    assert_eq!(laptop.collection::<Photo>().unwrap().all().unwrap()[0].stars, 5);
}

#[test]
fn a_model_that_does_not_fit_pauses_sync_and_keeps_the_outbox() {
    #[derive(Entity)]
    #[nearbox(sync, name = "Task")]
    struct Misfit {
        id: Id<Misfit>,
        title: u64,
    }
    let site = Site::new();
    let (phone, other) = (site.device("phone"), site.open("other", Store::builder().entity::<Misfit>()));
    add(&phone, "milk");
    site.sync(&[&phone]);
    other.collection().unwrap().put(&Misfit { id: Id::NEW, title: 7 }).unwrap();
    assert_refused(site.client(), &other, ErrorKind::Schema, "Task.title has another type");
    let pending = nearbox_sync::pending(&other.read(), 9).unwrap();
    assert_eq!(pending.edits[0].object, Object::new().with_id(1).with("title", 7));
    site.sync(&[&phone]);
    assert_eq!(titles(&phone), ["milk"]);
}
