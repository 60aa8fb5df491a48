//! Runs the built command on files that the tests make, as a user would.

mod advice;
mod atomicity;
mod converting;
mod encryption;
mod export;
mod foreign_formats;
mod free_form;
mod inspector;
mod json_files;
mod large_records;
mod nothing_dropped;
mod one_conversion;
mod parquet_files;
mod reading;
mod shards;
mod sync;
mod tables;
mod types;
mod updating;
mod vector_files;
mod words;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;

/// A folder to work in. Command lines are split at spaces, except inside «».
struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Desk {
        Desk(tempfile::tempdir().unwrap())
    }

    fn with(name: &str, content: impl AsRef<[u8]>) -> Desk {
        let desk = Desk::new();
        desk.write(name, content);
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_nearbox"));
        for (at, part) in line.split(['«', '»']).enumerate() {
            if at % 2 == 1 {
                command.arg(part)
            } else {
                command.args(part.split_whitespace())
            };
        }
        command.current_dir(self.0.path());
        command
    }

    #[track_caller]
    fn run(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// The command must succeed. Returns what it says on standard error.
    #[track_caller]
    fn notes(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        let notes = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{line}: {notes}");
        notes
    }

    /// Runs a line in a shell, in which `nearbox` is the built command.
    #[cfg(unix)]
    fn shell(&self, line: &str) -> Output {
        let script = format!("nearbox() {{ \"$0\" \"$@\"; }}; {line}");
        let arguments = ["-c", &script, env!("CARGO_BIN_EXE_nearbox")];
        Command::new("sh").args(arguments).current_dir(self.0.path()).output().unwrap()
    }

    /// Windows has no `sh`, so this splits commands and words as one would.
    #[cfg(windows)]
    fn shell(&self, line: &str) -> Output {
        let words = shlex::split(line).unwrap();
        let mut last = None;
        for command in words.split(|word| word == "&&") {
            assert_eq!(command[0], "nearbox", "{line}");
            let output = self.command("").args(&command[1..]).output().unwrap();
            if !last.insert(output).status.success() {
                break;
            }
        }
        last.unwrap()
    }

    /// Pastes the command that a message advises into a shell.
    #[track_caller]
    fn follow(&self, message: &str) {
        let advised = message.split('`').find(|part| part.starts_with("nearbox "));
        let output = self.shell(advised.unwrap_or_else(|| panic!("no command in {message:?}")));
        assert!(output.status.success(), "{message}: {}", String::from_utf8_lossy(&output.stderr));
    }

    /// The command must fail with each of these in its message, and leave no new file. Returns the message.
    #[track_caller]
    fn refuses(&self, line: &str, parts: &[&str]) -> String {
        let before = self.names();
        let output = self.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(1 | 2)), "{line}: {} {message}", output.status);
        assert!(parts.iter().all(|part| message.contains(part)), "{line}: {message} lacks one of {parts:?}");
        assert_eq!(self.names(), before);
        message.into_owned()
    }

    #[track_caller]
    fn lines(&self, line: &str) -> Value {
        self.run(line).lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect()
    }

    /// The objects of collection `c` in store `s`.
    #[track_caller]
    fn objects(&self) -> Value {
        self.lines("query s c --json")
    }

    #[track_caller]
    fn column(&self, name: &str) -> Value {
        self.objects().as_array().unwrap().iter().map(|object| object[name].clone()).collect()
    }
}

#[track_caller]
fn imported(name: &str, content: impl AsRef<[u8]>, options: &str) -> Desk {
    let desk = Desk::with(name, content);
    desk.run(&format!("import s c {name} {options}"));
    desk
}

#[track_caller]
fn refused(name: &str, content: impl AsRef<[u8]>, parts: &[&str]) {
    Desk::with(name, content).refuses(&format!("import s c {name}"), &[&[name], parts].concat());
}

/// A .npy file, written as the format's specification says.
fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{:117}\n", format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': {shape}, }}"));
    [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), data].concat()
}

fn floats(numbers: &[f32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}
