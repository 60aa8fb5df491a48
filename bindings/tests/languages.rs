//! Runs the programs of C, C++, Go and Java, on the same stores as Rust and against a hub. `bindings/check` builds them
//! into the folder that `NEARBOX_PROGRAMS` names, and then runs these tests.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use nearbox::{Embedded, Entity, Id, Store, Timestamp};
use nearbox_hub::{Config, Hub};
use tempfile::TempDir;

const LANGUAGES: [&str; 4] = ["c", "cpp", "go", "java"];
const SECRET: &str = "open sesame";

/// A folder to work in, with a hub.
struct Site {
    hub: Hub,
    folder: TempDir,
}

impl Site {
    fn start() -> Site {
        let folder = tempfile::tempdir().unwrap();
        let mut config = Config::new(folder.path().join("hub").to_string_lossy(), "127.0.0.1:0".parse().unwrap());
        config.secret = Some(SECRET.into());
        Site { hub: Hub::start(config).unwrap(), folder }
    }

    /// What the program prints, if it succeeds, and otherwise all that it has said.
    fn try_run(&self, language: &str, program: &str, arguments: &[&str]) -> Result<String, String> {
        let programs = std::env::var_os("NEARBOX_PROGRAMS").expect("run this through bindings/check");
        let output = Command::new(Path::new(&programs).join(format!("{language}_{program}")))
            .args(arguments)
            .current_dir(&self.folder)
            .env("NEARBOX_SYNC_URL", format!("ws://{}/family", self.hub.address()))
            .env("NEARBOX_SYNC_SECRET", SECRET)
            .output()
            .unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        if output.status.success() { Ok(printed) } else { Err(printed + &String::from_utf8_lossy(&output.stderr)) }
    }

    fn run(&self, language: &str, program: &str, arguments: &[&str]) -> String {
        self.try_run(language, program, arguments)
            .unwrap_or_else(|said| panic!("{language}_{program} has failed:\n{said}"))
    }
}

#[test]
#[ignore = "bindings/check runs it"]
fn the_tests_in_each_language_pass() {
    Site::start().run("c", "misuse", &[]);
    for language in LANGUAGES {
        Site::start().run(language, "behaviour", &[]);
    }
}

#[test]
#[ignore = "bindings/check runs it"]
fn the_snippets_of_each_page_run() {
    for language in LANGUAGES {
        let printed = Site::start().run(language, "page", &[]);
        assert!(printed.starts_with("Sneaker at 0.006\n"), "{language} has printed {printed}");
    }
}

#[test]
#[ignore = "bindings/check runs it"]
fn a_task_from_each_language_arrives_at_the_others() {
    let site = Site::start();
    let tasks = |language: &str, command: &[&str]| site.run(language, "tasks", &[&[language], command].concat());
    let titles = ["Oil the bike chain", "Buy oat milk", "Call the dentist", "Water the plants"];
    for (language, title) in LANGUAGES.into_iter().zip(titles) {
        tasks(language, &["add", title]);
    }
    // Each device has ids of its own.
    let listed = tasks("java", &["list"]);
    let (id, _) = listed.lines().find(|line| line.ends_with("dentist")).unwrap().split_once(' ').unwrap();
    tasks("java", &["finish", id]);

    for language in LANGUAGES {
        let without_ids = |printed: String| -> Vec<String> {
            printed.lines().map(|line| line.split_once(' ').unwrap().1.to_owned()).collect()
        };
        let mut all = without_ids(tasks(language, &["list"]));
        all.sort();
        assert_eq!(all, ["[ ] Buy oat milk", "[ ] Oil the bike chain", "[ ] Water the plants", "[x] Call the dentist"]);
        assert_eq!(without_ids(tasks(language, &["similar", "buy milk"]))[0], "[ ] Buy oat milk");
        assert_eq!(without_ids(tasks(language, &["similar", "watering plants"]))[0], "[ ] Water the plants");
        assert!(!tasks(language, &["similar", "dentist"]).contains("dentist"));
        assert!(site.try_run(language, "tasks", &[language, "finish", "99"]).unwrap_err().contains("99"));
    }
}

#[derive(Entity)]
struct Tag {
    id: Id<Tag>,
    name: String,
}

#[derive(Embedded, Debug, PartialEq)]
enum Priority {
    Low,
    High,
}

#[derive(Embedded, Debug, PartialEq)]
struct Address {
    city: String,
    zip: Option<u32>,
}

#[derive(Embedded, Debug, PartialEq)]
enum Shape {
    Dot,
    Circle { radius: f64 },
}

#[derive(Entity, Debug, PartialEq)]
struct Sample {
    id: Id<Sample>,
    truth: bool,
    tiny: i8,
    small: i16,
    #[nearbox(index)]
    medium: i32,
    large: i64,
    huge: i128,
    unsigned_tiny: u8,
    unsigned_small: u16,
    unsigned_medium: u32,
    unsigned_large: u64,
    unsigned_huge: u128,
    single: f32,
    precise: f64,
    #[nearbox(full_text)]
    text: String,
    bytes: Vec<u8>,
    instant: Timestamp,
    length: Duration,
    priority: Priority,
    tag: Id<Tag>,
    absent: Option<String>,
    present: Option<i32>,
    #[nearbox(vector(dims = 3))]
    embedding: Vec<f32>,
    counts: Vec<i32>,
    shorts: Vec<i16>,
    words: Vec<String>,
    labels: BTreeSet<String>,
    scores: BTreeMap<String, f64>,
    address: Address,
    shape: Shape,
    meta: serde_json::Value,
}

fn sample(id: u64) -> Sample {
    Sample {
        id: Id::new(id),
        truth: true,
        tiny: i8::MIN,
        small: i16::MIN,
        medium: i32::MIN,
        large: i64::MIN,
        huge: i128::MIN,
        unsigned_tiny: u8::MAX,
        unsigned_small: u16::MAX,
        unsigned_medium: u32::MAX,
        unsigned_large: u64::MAX,
        unsigned_huge: u128::MAX,
        single: 0.1,
        precise: 0.1,
        text: "zwölf \0 🦀".into(),
        bytes: vec![0, 1, 255],
        instant: Timestamp::from_unix_nanos(-1_000_000_001),
        length: Duration::new(90, 1),
        priority: Priority::High,
        tag: Id::new(1),
        absent: None,
        present: Some(0),
        embedding: vec![0.5, -1.0, 2.0],
        counts: vec![i32::MIN, 7],
        shorts: vec![-300, 300],
        words: vec!["b".into(), String::new()],
        labels: ["x".into(), "y".into()].into(),
        scores: [("a".into(), 0.1), ("b".into(), -2.0)].into(),
        address: Address { city: "Oslo".into(), zip: Some(150) },
        shape: Shape::Circle { radius: 2.5 },
        meta: serde_json::json!({"big": u64::MAX, "mixed": ["a", null, true, 1.5], "page": -3}),
    }
}

#[test]
#[ignore = "bindings/check runs it"]
fn every_type_goes_from_each_language_to_rust_and_back() {
    let model = || Store::builder().entity::<Sample>().entity::<Tag>();
    let schema_of = |store: &Store| store.dynamic("Sample").unwrap().schema().unwrap();
    let in_rust = schema_of(&model().in_memory().unwrap());
    let site = Site::start();
    for language in LANGUAGES {
        let path = site.folder.path().join(language);
        assert_eq!(site.run(language, "every_type", &[language]), "1\n");
        let as_written = schema_of(&Store::builder().read_only().open(&path).unwrap());
        assert!(as_written.fields().eq(in_rust.fields()), "{language} has declared {as_written:#?}");
        assert!(as_written.indexes().eq(in_rust.indexes()), "{language} has declared {as_written:#?}");

        let samples = model().open(&path).unwrap().collection::<Sample>().unwrap();
        assert_eq!(samples.all().unwrap(), [sample(1)], "from {language}");
        samples.put(&sample(2)).unwrap();
        samples.store().close().unwrap();
        assert_eq!(site.run(language, "every_type", &[language]), "3\n");
    }
}
