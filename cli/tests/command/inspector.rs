//! Whom the inspector's server answers. The page itself is tested in a browser, by `cli/check`.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};

use serde_json::json;

use crate::{Desk, imported};

struct Server {
    child: Child,
    host: String,
    token: String,
}

impl Server {
    fn start(desk: &Desk, options: &str) -> Server {
        let mut child = desk.command(&format!("inspect s {options}")).stdout(Stdio::piped()).spawn().unwrap();
        let link = BufReader::new(child.stdout.take().unwrap()).lines().nth(1).unwrap().unwrap();
        let parts: Vec<&str> = link.split('/').collect();
        Server { child, host: parts[2].to_owned(), token: parts[3].to_owned() }
    }

    /// Sends a request in which HOST and TOKEN stand for the right ones.
    fn send(&self, target: &str, headers: &str, body: &str) -> String {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        let head = format!("{target} HTTP/1.1\r\n{headers}\r\nContent-Length: {}\r\n\r\n", body.len());
        write!(stream, "{}{body}", head.replace("HOST", &self.host).replace("TOKEN", &self.token)).unwrap();
        std::io::read_to_string(stream).unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

const OWN: &str = "Host: HOST\r\nOrigin: http://HOST";
const EDIT: &str = "POST /TOKEN/api/object?collection=c&id=1";

#[test]
fn only_the_page_with_the_token_is_answered() {
    let desk = imported("a.csv", "name\nsecret\n", "");
    let server = Server::start(&desk, "--write");
    assert!(server.host.starts_with("127.0.0.1:") && server.token != Server::start(&desk, "").token);
    let read = "GET /TOKEN/api/objects?collection=c";
    assert!(server.send(read, "Host: HOST", "").contains("secret"));
    for (target, headers) in [
        ("GET /", OWN),
        ("GET //api/objects?collection=c", OWN),
        (&read.replace("TOKEN", &"0".repeat(32)), OWN),
        (read, "Host: other.example"),
        (read, "Host: localhost.other.example"),
        (read, "Accept: */*"),
        (read, "Host: HOST\r\nOrigin: http://other.example"),
        (EDIT, "Host: HOST\r\nOrigin: http://127.0.0.1:1"),
        (EDIT, "Host: HOST\r\nOrigin: null"),
        (EDIT, "Host: HOST"),
    ] {
        assert!(
            server.send(target, headers, r#"{"name":"changed"}"#).starts_with("HTTP/1.1 403"),
            "{target} {headers}"
        );
    }
    assert_eq!(desk.column("name"), json!(["secret"]));
    assert!(server.send(EDIT, OWN, r#"{"name":"changed"}"#).starts_with("HTTP/1.1 200"));
    assert_eq!(desk.column("name"), json!(["changed"]));
}

#[test]
fn pages_from_both_ends_join_up() {
    let rows: String = (0..23).map(|n| format!("x,{}\n", ["2", "", "1", "2"][n % 4])).collect();
    for index in ["", "--index n"] {
        let desk = imported("a.csv", format!("name,n\n{rows}"), index);
        let server = Server::start(&desk, "");
        for order in ["id", "id:desc", "n", "n:desc", "-n"] {
            let page = |offset| {
                let target = format!("GET /TOKEN/api/objects?collection=c&order={order}&limit=5&offset={offset}");
                let answer = server.send(&target, OWN, "");
                let page: serde_json::Value = serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap();
                page["objects"].as_array().unwrap().clone()
            };
            let paged: Vec<_> = (0..30).step_by(5).flat_map(page).map(|object| object["id"].clone()).collect();
            let whole = desk.lines(&format!("query s c --json --order {order}"));
            let expected = whole.as_array().unwrap().iter().map(|object| json!(object["id"].to_string()));
            assert_eq!(paged, expected.collect::<Vec<_>>(), "{order} {index}");
        }
    }
}

#[test]
fn edits_need_the_option() {
    let desk = imported("a.csv", "name\nkept\n", "");
    let server = Server::start(&desk, "");
    for target in [EDIT, &EDIT.replace("POST", "DELETE"), "DELETE /TOKEN/api/rejection?id=1"] {
        assert!(server.send(target, OWN, r#"{"name":"changed"}"#).contains("--write"));
    }
    assert_eq!(desk.column("name"), json!(["kept"]));
}

#[test]
fn stored_markup_is_never_served_as_a_page() {
    let desk = imported("a.csv", "file\nbase64:PHN2Zy8+\n", "");
    let answer = Server::start(&desk, "").send("GET /TOKEN/api/bytes?collection=c&id=1&field=file", OWN, "");
    assert!(answer.ends_with("<svg/>") && answer.contains("application/octet-stream") && answer.contains("nosniff"));
}

#[test]
fn the_search_box_pages_as_the_command_ranks() {
    let rows: String = (0..11).map(|n| format!("{},[{n} 1]\n", ["red", "red hat", "hat"][n % 3])).collect();
    let desk = imported("a.csv", format!("name,embedding\n{rows}"), "--full-text name");
    let server = Server::start(&desk, "");
    for (parameters, options) in [("", ""), ("&like=2&where=id>1", "--like 2 --where id>1")] {
        let mut paged = Vec::new();
        let mut after = Some(String::new());
        while let Some(last) = after {
            let target = format!("GET /TOKEN/api/search?collection=c&words=red&limit=4&after={last}{parameters}");
            let answer = server.send(&target, OWN, "");
            let page: serde_json::Value = serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap();
            paged.extend(page["objects"].as_array().unwrap().iter().map(|hit| hit["id"].clone()));
            after = page["next"].as_str().map(str::to_owned);
        }
        let whole = desk.lines(&format!("search s c --json --words red -k 20 {options}"));
        let expected = Vec::from_iter(whole[0].as_array().unwrap().iter().map(|hit| json!(hit["id"].to_string())));
        assert!(expected.len() > 4 && paged == expected, "{paged:?} {expected:?}");
    }
}
