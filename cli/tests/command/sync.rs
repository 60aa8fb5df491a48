//! Synced stores, with a hub on loopback.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::{Command, Output, Stdio};

use nearbox_hub::{Config, Hub};
use serde_json::{Value, json};

use crate::{Desk, imported};

const SECRET: &str = "open sesame, for the tests";
const TABLE: &str = "sku,name,n,embedding\na,Boots,1,[1 0]\nb,Hat,2,[0 1]\n";

/// Stores in one folder, and a hub.
struct Team {
    hub: Hub,
    desk: Desk,
}

impl Team {
    /// The stores `s` and `t` each have the table, and have not been synced yet.
    fn new(options: &str) -> Team {
        let desk = imported("a.csv", TABLE, options);
        desk.run(&format!("import t c a.csv {options}"));
        let mut config = Config::new(desk.path("hub").to_string_lossy(), "127.0.0.1:0".parse().unwrap());
        config.secret = Some(SECRET.into());
        Team { hub: Hub::start(config).unwrap(), desk }
    }

    /// `nearbox sync`, in whose arguments HUB stands for the hub.
    fn command(&self, arguments: &str) -> Command {
        let arguments = arguments.replace("HUB", &format!("ws://{}", self.hub.address()));
        let mut command = self.desk.command(&format!("sync {arguments}"));
        command.env("NEARBOX_SYNC_SECRET", SECRET).env_remove("NEARBOX_SYNC_TOKEN");
        command
    }

    #[track_caller]
    fn sync(&self, store: &str) -> String {
        said(self.command(&format!("{store} HUB/shop")).output().unwrap())
    }

    #[track_caller]
    fn edit(&self, store: &str, table: &str) {
        self.desk.write("edit.csv", table);
        self.desk.run(&format!("import {store} c edit.csv --key sku"));
    }

    /// Local ids differ between devices, so they are left out.
    #[track_caller]
    fn rows(&self, store: &str) -> Value {
        let objects = self.desk.lines(&format!("query {store} c --json --order sku"));
        objects.as_array().unwrap().iter().map(|row| json!([row["sku"], row["name"], row["n"]])).collect()
    }
}

#[track_caller]
fn said(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_fails(command: &mut Command, part: &str) {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && message.contains(part) && !message.contains(SECRET), "{message}");
}

#[test]
fn edits_made_apart_merge_by_field_and_vectors_are_searchable() {
    let team = Team::new("--sync --identity sku");
    assert!(team.sync("s").contains("of edits; 0 transactions pending\nReceived nothing\n"));
    team.sync("t");
    team.edit("s", "sku,name\na,Red boots\n");
    team.edit("t", "sku,n,embedding\na,10,[1 0]\nc,3,[-1 0]\n");
    team.desk.run("delete t c --where «sku = 'b'»");
    team.sync("t");
    assert!(team.sync("s").contains("Received in c: 2 added or changed, 1 removed"));
    team.sync("t");
    let merged = json!([["a", "Red boots", 10], ["c", null, 3]]);
    assert_eq!((team.rows("s"), team.rows("t")), (merged.clone(), merged));
    assert_eq!(team.desk.lines("search s c --vector [-1,0.1] -k 1 --json")[0][0]["object"]["sku"], "c");
    assert_eq!(team.sync("s"), "Sent nothing; 0 transactions pending\nReceived nothing\n");
}

#[test]
fn info_and_pending_show_what_waits() {
    let desk = imported("a.csv", TABLE, "--sync --identity sku");
    desk.run("import s local a.csv");
    desk.write("b.csv", "sku,name\nb,\"\u{1b}[2J\"\"Cap\"\"\"\n");
    desk.run("import s c b.csv --key sku");
    let info = desk.run("info s");
    assert!(
        info.contains("2 transactions pending") && info.matches("Synced, with the identity sku").count() == 1,
        "{info}"
    );
    let info = &desk.lines("info s --json")[0];
    let modes = [0, 1].map(|at| json!([info["collections"][at]["synced"], info["collections"][at]["identity"]]));
    assert_eq!(modes, [json!([true, "sku"]), json!([false, null])]);
    assert_eq!((&info["sync"]["pending_transactions"], &info["sync"]["rejected_transactions"]), (&json!(2), &json!(0)));

    let edits = &desk.lines("pending s --json")[0]["edits"];
    assert_eq!(edits[0]["fields"], json!({"sku": "a", "name": "Boots", "n": 1, "embedding": [1.0, 0.0]}));
    assert_eq!(
        edits[2],
        json!({"collection": "c", "kind": "update", "id": 2, "fields": {"name": "\u{1b}[2J\"Cap\""}, "taken_out": {}})
    );
    assert!(desk.run("pending s").contains(r#"name: \u{1b}[2J"Cap""#));
    let first = desk.run("pending s --limit 1");
    assert!(
        !first.contains("Hat") && first.contains("--limit") && !desk.run("pending s --limit 3").contains("--limit")
    );
}

#[test]
fn a_store_without_sync_shows_none_and_can_join_later() {
    let team = Team::new("");
    assert!(!team.desk.run("info s").to_lowercase().contains("sync"));
    assert_eq!(team.desk.lines("info s --json")[0]["sync"], json!(null));
    assert_eq!(team.desk.run("pending s") + &team.desk.run("rejections s --json"), "0 transactions pending, 0 B\n");
    assert_fails(&mut team.command("s HUB/shop"), "has no synced collection");
    team.desk.write("none.csv", "sku\n");
    team.desk.refuses("import s c none.csv --sync --identity sku", &["cannot be null", "Option<String>"]);
    for store in ["s", "t"] {
        team.desk.run(&format!("import {store} c none.csv --sync"));
        team.sync(store);
    }
    assert_eq!(team.desk.run("query t c --count"), "4\n");
}

#[test]
fn a_rejection_is_reported_listed_and_dismissed() {
    let team = Team::new("--sync --key sku");
    team.sync("s");
    assert!(team.sync("t").contains("The hub rejected 1 transaction, which `nearbox rejections t` shows:\n  "));
    assert_eq!(team.rows("t"), team.rows("s"));
    assert!(team.desk.run("info t").contains("1 rejected"));
    let listed = team.desk.run("rejections t");
    assert!(listed.contains("is unique") && listed.contains("name: Boots"), "{listed}");
    let rejection = &team.desk.lines("rejections t --json")[0];
    assert_eq!((&rejection["edits"][1]["fields"]["name"], &rejection["edits"][1]["id"]), (&json!("Hat"), &json!(null)));

    team.desk.run("backup t u");
    team.desk.refuses(&format!("dismiss t {} 99", rejection["id"]), &["no rejection 99"]);
    team.desk.refuses("dismiss t", &["--all"]);
    assert_eq!(team.desk.run(&format!("dismiss t {}", rejection["id"])), "Dismissed 1 rejection\n");
    assert_eq!(team.desk.run("dismiss u --all"), "Dismissed 1 rejection\n");
    assert_eq!(team.desk.run("rejections t") + &team.desk.run("rejections u --json"), "0 transactions rejected\n");
}

#[test]
fn copies_of_a_synced_store_keep_its_pending_edits_and_go_on_syncing() {
    for (copying, copy) in [("backup s b", "b"), ("salvage s v", "v"), ("restore s r", "r"), ("compact s", "s")] {
        let team = Team::new("--sync --identity sku");
        team.sync("t");
        team.sync("s");
        team.edit("s", "sku,n\nb,20\n");
        team.desk.run(copying);
        assert!(team.desk.run(&format!("verify {copy}")).starts_with("OK: 2 objects"), "{copying}");
        team.sync(copy);
        team.sync("t");
        assert_eq!(team.rows("t")[1], json!(["b", "Hat", 20]), "{copying}");
    }
}

#[test]
fn a_backup_becomes_a_device_beside_its_original() {
    let team = Team::new("--sync --identity sku");
    team.sync("s");
    team.desk.run("backup s b");
    team.edit("s", "sku,name\na,Red boots\n");
    team.edit("b", "sku,n\na,10\n");
    for store in ["s", "b", "s"] {
        team.sync(store);
    }
    let merged = json!([["a", "Red boots", 10], ["b", "Hat", 2]]);
    assert_eq!((team.rows("s"), team.rows("b")), (merged.clone(), merged));
}

#[test]
fn an_encrypted_store_syncs() {
    let team = Team::new("--sync --identity sku");
    team.edit("t", "sku,name\nz,Scarf\n");
    team.sync("t");
    said(team.desk.command("encrypt s").env("NEARBOX_PASSWORD", "barley").output().unwrap());
    let report = said(team.command("s HUB/shop").env("NEARBOX_PASSWORD", "barley").output().unwrap());
    assert!(report.contains("Received in c"), "{report}");
    assert!(said(team.desk.command("query s c").env("NEARBOX_PASSWORD", "barley").output().unwrap()).contains("Scarf"));
}

#[test]
fn a_sync_that_cannot_work_says_why_and_keeps_the_edits() {
    let team = Team::new("--sync");
    let sync = || team.command("s HUB/shop");
    assert_fails(sync().env("NEARBOX_SYNC_SECRET", "barley"), "NEARBOX_SYNC_SECRET");
    assert_fails(team.command("s HUB/shop --follow").env_remove("NEARBOX_SYNC_SECRET"), "401");
    assert_fails(sync().env("NEARBOX_SYNC_SECRET", ""), "is empty");
    assert_fails(sync().env("NEARBOX_SYNC_TOKEN", "x"), "keep one of them");
    assert_fails(&mut team.command("s shop"), "must be like ws://");
    assert_fails(&mut team.command("s HUB/shop --trust gone.pem"), "cannot read gone.pem");
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let to_silence = format!("s ws://{}/shop --timeout 0.3", silent.local_addr().unwrap());
    assert_fails(&mut team.command(&to_silence), "after 300ms");
    assert_eq!(team.desk.lines("pending s --json")[0]["transactions"], 1);

    said(sync().env_remove("NEARBOX_SYNC_SECRET").env("NEARBOX_SYNC_TOKEN", SECRET).output().unwrap());
    assert_fails(&mut team.command("s HUB/other"), "--allow-move");
    said(team.command("s HUB/other --allow-move").output().unwrap());
    said(team.command("t HUB/other").output().unwrap());
    assert_eq!(team.desk.run("query t c --count"), "4\n");
}

#[test]
fn following_prints_what_arrives() {
    let team = Team::new("--sync --identity sku");
    team.sync("s");
    team.sync("t");
    let mut child = team.command("s HUB/shop --follow").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "Connected");
    team.edit("t", "sku,name\nz,Scarf\n");
    team.sync("t");
    assert_eq!(lines.next().unwrap(), "Received in c: 1 added or changed, 0 removed");
    assert_eq!(team.rows("s"), team.rows("t"));
    if cfg!(unix) {
        Command::new("sh").args(["-c", &format!("kill {}", child.id())]).status().unwrap();
        assert_eq!(lines.next().unwrap(), "Sent nothing; 0 transactions pending");
    } else {
        child.kill().unwrap();
    }
    assert_eq!(child.wait().unwrap().success(), cfg!(unix));
}

#[test]
fn an_identity_must_be_a_plain_field_that_every_row_has() {
    let desk = Desk::with("a.csv", "id,sku,price,code\n1,a,1.5,7\n2,,2.5,8\n");
    desk.refuses("import s c a.csv --identity code", &["--sync"]);
    desk.refuses("import s c a.csv --sync --identity sku", &["`sku`", "the identity is empty"]);
    desk.refuses("import s c a.csv --sync --identity price", &["text, bytes or an integer"]);
    desk.refuses("import s c a.csv --sync --identity colour", &["--identity", "colour"]);
    desk.refuses("import s c a.csv --sync --identity id", &["--new-ids"]);
    desk.run("import s c a.csv --sync --identity id --new-ids");
    assert_eq!(desk.lines("info s --json")[0]["collections"][0]["identity"], "source_id");
    desk.refuses("import s c a.csv --sync --identity code --new-ids", &["--identity"]);
}

#[test]
fn the_type_of_a_synced_field_cannot_be_converted() {
    let desk = imported("a.csv", TABLE, "--sync");
    desk.refuses("convert s c --type n=text", &["is synced"]);
    desk.run("convert s c --index n --full-text name");
    assert_eq!(desk.column("n"), json!([1, 2]));
}
