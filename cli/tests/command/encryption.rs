//! Passwords and key files, and the commands that change them.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Output, Stdio};

use crate::Desk;

const TABLE: &str = "name,embedding\nRumpelstiltskin,\"[1,0]\"\nRapunzel,\"[0,1]\"\n";

fn with_password(desk: &Desk, password: &str, line: &str) -> Output {
    desk.command(line).env("NEARBOX_PASSWORD", password).output().unwrap()
}

#[track_caller]
fn said(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_refused(output: Output, part: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && message.contains(part), "{message}");
}

/// The bytes of all files below a folder, and whether any has the name.
fn survey(folder: &Path) -> (usize, bool) {
    let look_at = |path: &Path| {
        if path.is_dir() {
            return survey(path);
        }
        let bytes = fs::read(path).unwrap_or_default();
        (bytes.len(), bytes.windows(8).any(|window| window == b"Rumpelst"))
    };
    let files = fs::read_dir(folder).unwrap().map(|entry| look_at(&entry.unwrap().path()));
    files.fold((0, false), |all, one| (all.0 + one.0, all.1 || one.1))
}

#[test]
fn every_command_works_with_a_password_and_leaves_nothing_readable() {
    let desk = Desk::with("a.csv", TABLE);
    let run = |line| said(with_password(&desk, "sesame", line));
    run("import s people a.csv --index name --full-text name");
    assert!(run("search s people --words rapunzel --vector [0,1] -k 1").contains("Rapunzel"));
    assert!(run("info s").contains(", encrypted") && run("info s --json").contains("\"is_encrypted\":true"));
    for line in ["compact s", "backup s b", "restore b r", "salvage s v", "change-data-key s", "verify s"] {
        run(line);
    }
    for store in ["s", "b", "r", "v"] {
        assert!(!survey(&desk.path(store)).1, "{store}");
        assert_eq!(said(with_password(&desk, "sesame", &format!("query {store} people --count"))), "2\n");
        assert_refused(desk.command(&format!("info {store}")).output().unwrap(), "is encrypted; set NEARBOX_PASSWORD");
    }
    assert_refused(with_password(&desk, "barley", "info s"), "the password for");
    assert_refused(with_password(&desk, "", "import t people a.csv"), "NEARBOX_PASSWORD is empty");
    assert_refused(desk.command("import t people a.csv --encrypt").output().unwrap(), "no new password");
    assert!(!desk.path("t").exists());
}

#[test]
fn a_store_goes_from_plain_to_a_password_to_a_key_and_back() {
    let desk = Desk::with("a.csv", TABLE);
    desk.write("hex", "0F".repeat(32) + "\r\n");
    desk.write("raw", [15; 32]);
    desk.run("import s people a.csv");
    let plain = desk.run("query s people --json");
    assert_refused(with_password(&desk, "sesame", "info s"), "is not encrypted; unset NEARBOX_PASSWORD");
    assert_refused(with_password(&desk, "sesame", "decrypt s"), "is not encrypted");

    said(with_password(&desk, "sesame", "encrypt s"));
    assert!(!survey(&desk.path("s")).1 && said(with_password(&desk, "sesame", "encrypt s")).contains("already"));
    assert_refused(with_password(&desk, "sesame", "change-password s"), "set NEARBOX_NEW_PASSWORD");
    let mut change = desk.command("change-password s");
    said(change.env("NEARBOX_PASSWORD", "sesame").env("NEARBOX_NEW_PASSWORD", "barley").output().unwrap());
    said(with_password(&desk, "barley", "change-password s --new-key-file hex"));
    assert_refused(with_password(&desk, "barley", "info s"), "with a key, not a password");
    assert_refused(with_password(&desk, "barley", "info s --key-file raw"), "keep one of them");
    for bad in [&b""[..], &[15; 31], &[b'a'; 32], &[b'g'; 64], &[b'a'; 1000]] {
        desk.write("bad", bad);
        assert_refused(desk.command("info s --key-file bad").output().unwrap(), "32 random bytes, or 64 hexadecimal");
    }
    assert_eq!(desk.run("query s people --json --key-file raw"), plain);
    said(desk.command("decrypt s").env("NEARBOX_KEY_FILE", "hex").output().unwrap());
    assert!(survey(&desk.path("s")).1 && desk.run("query s people --json") == plain);
}

#[test]
fn the_copy_of_a_pipe_is_encrypted_and_reads_as_the_file_does() {
    let rows = (0..30_000).map(|row| format!("Rumpelstiltskin {row},\"[{row},1]\"\n"));
    let desk = Desk::with("a.csv", "name,list\n".to_owned() + &rows.collect::<String>());
    desk.write("key", [15; 32]);
    desk.run("import plain people a.csv --field list --metric l2");
    desk.run("export plain people a.parquet");
    desk.run("export plain people a.npy");
    fs::create_dir(desk.path("temporary")).unwrap();
    for (file, options) in [("a.csv", "- --field list"), ("a.parquet", "- --field list"), ("a.npy", "--vectors -")] {
        let mut import = desk.command(&format!("import s.{file} people {options} --metric l2 --key-file key"));
        import.envs(["TMPDIR", "TMP"].map(|name| (name, desk.path("temporary"))));
        let mut child = import.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.as_mut().unwrap().write_all(&fs::read(desk.path(file)).unwrap()).unwrap();
        // A pipe holds little, so most of what it has taken is in the copy by now.
        let (bytes, is_readable) = survey(&desk.path("temporary"));
        assert!(!is_readable && (file != "a.csv" || bytes > 200_000), "{file}: {bytes}");
        said(child.wait_with_output().unwrap());
        assert_eq!(survey(&desk.path("temporary")).0, 0);
        desk.run(&format!("export s.{file} people again.{file} --key-file key"));
        if file == "a.csv" {
            desk.run("export plain people a.csv");
        }
        assert!(fs::read(desk.path(&format!("again.{file}"))).unwrap() == fs::read(desk.path(file)).unwrap(), "{file}");
    }
}
