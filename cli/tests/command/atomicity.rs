//! An import is all or nothing.

use std::fs;
use std::process::{Child, Stdio};
use std::time::Duration;

use crate::{Desk, imported};

const ROWS: usize = 200_000;

fn many_rows() -> String {
    (0..ROWS).fold("n,text\n".to_owned(), |text, row| text + &format!("{row},some words to fill the log {row}\n"))
}

/// Starts an import and returns once it has written rows into `folder`.
fn midway(desk: &Desk, folder: &str) -> Child {
    let bytes = || {
        let files = fs::read_dir(desk.path(folder)).into_iter().flatten().flatten();
        files
            .filter_map(|file| fs::read(file.path()).ok())
            .any(|bytes| bytes.windows(10).any(|part| part == b"some words"))
    };
    let mut child = desk.command("import s c many.csv").stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !bytes() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(5));
    }
    child
}

#[test]
fn a_late_fault_leaves_the_store_as_it_was() {
    let desk = imported("a.csv", "n\n1\n", "");
    desk.write("b.csv", "n,more\n2,x\nthree,y\n");
    desk.write("c.csv", "embedding\n[1 1]\n[0 0]\n");
    let state = || (desk.objects(), desk.lines("info s --json")[0]["collections"].clone());
    let before = state();
    desk.refuses("import s c b.csv", &["b.csv", "row 2", "`n`", "three"]);
    desk.refuses("import s other c.csv", &["row 2"]);
    assert_eq!(state(), before);
}

#[test]
fn a_refused_import_makes_no_folder_and_leaves_an_empty_one_empty() {
    let desk = Desk::with("a.csv", "embedding\n[0 0]\n");
    desk.refuses("import deep/er/s c a.csv", &["zero vector"]);
    fs::create_dir(desk.path("s")).unwrap();
    desk.refuses("import s c a.csv", &["zero vector"]);
    assert_eq!(fs::read_dir(desk.path("s")).unwrap().count(), 0);
    for store in ["s", "deep/er/s"] {
        desk.run(&format!("import {store} c a.csv --metric l2"));
        assert_eq!(desk.run(&format!("query {store} c --count")), "1\n");
    }
}

#[test]
fn a_killed_import_adds_all_rows_or_none() {
    let desk = imported("a.csv", "n\n1\n", "");
    desk.write("many.csv", many_rows());
    let mut child = midway(&desk, "s");
    child.kill().unwrap();
    child.wait().unwrap();
    assert!([1, ROWS + 1].contains(&desk.run("query s c --count").trim().parse().unwrap()));
    desk.run("verify s");
}

#[test]
fn a_stopped_first_import_leaves_no_store() {
    let signals: &[&str] = if cfg!(unix) { &["-TERM", "-KILL"] } else { &["-KILL"] };
    for &signal in signals {
        let desk = Desk::with("many.csv", many_rows());
        let mut child = midway(&desk, ".s.importing/store");
        if signal == "-KILL" {
            child.kill().unwrap();
        } else {
            desk.shell(&format!("kill {signal} {}", child.id()));
        }
        child.wait().unwrap();
        if desk.path("s").exists() {
            assert_eq!(desk.run("query s c --count"), format!("{ROWS}\n"));
            continue;
        }
        assert_eq!(desk.path(".s.importing").exists(), signal == "-KILL");
        desk.write("many.csv", "n\n1\n");
        desk.run("import s c many.csv");
        assert_eq!((desk.run("query s c --count"), desk.names()), ("1\n".into(), vec!["many.csv".into(), "s".into()]));
    }
}
