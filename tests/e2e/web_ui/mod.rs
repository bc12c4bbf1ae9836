//! Tests the web UI (`rbacd ui`) over HTTP. Tests that need a browser are in `tests/browser`.

mod causes;
mod edits;
mod finding;
mod request_security;
mod reviews;
mod views;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use crate::harness::{BINARY, ChildGuard, Response, TestDir, WAIT_TIMEOUT, wait_for};

/// A running `rbacd ui` process, and an HTTP client for it.
pub struct WebUi {
    _process: ChildGuard,
    /// The address that the web UI listens on, as `127.0.0.1:PORT`.
    host: String,
    token: String,
}

impl WebUi {
    pub fn start(dir: &TestDir, flags: &str) -> Self {
        let mut command = dir.command(BINARY);
        let mut child = command
            .arg("ui")
            .args(flags.split_whitespace())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut url = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut url).unwrap();
        let _process = ChildGuard(child);
        let ["http:", "", host, token, "\n"] = url.split('/').collect::<Vec<_>>()[..] else {
            panic!("{url:?}")
        };
        assert!(host.starts_with("127.0.0.1:"), "{url}");
        Self { _process, host: host.into(), token: token.into() }
    }

    /// Sends a request without adding the token or `Host`. Each line of `headers` must end in CRLF.
    pub fn send(&self, method: &str, target: &str, headers: &str) -> Response {
        self.send_with_body(method, target, headers, "")
    }

    /// Posts a form's fields to a link, as a browser does.
    pub fn submit_form(&self, link: &str, form: &str) -> Response {
        let headers = format!("host: {}\r\ncontent-length: {}\r\n", self.host, form.len());
        self.send_with_body("POST", &format!("/{}/{link}", self.token), &headers, form)
    }

    fn send_with_body(&self, method: &str, target: &str, headers: &str, body: &str) -> Response {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        let message =
            format!("{method} {target} HTTP/1.1\r\n{headers}connection: close\r\n\r\n{body}");
        stream.write_all(message.as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        let (head, body) = reply.split_once("\r\n\r\n").unwrap();
        Response {
            status: head[9..12].parse().unwrap(),
            head: head
                .split("\r\n")
                .map(lowercase_unless_location)
                .collect::<Vec<_>>()
                .join("\r\n"),
            body: body.into(),
        }
    }

    /// Sends a request for `link`, a relative URL as it appears in the web UI's HTML.
    pub fn request_link(&self, method: &str, link: &str, headers: &str) -> Response {
        let target = format!("/{}/{}", self.token, link.split('#').next().unwrap());
        self.send(method, &target, &format!("host: {}\r\n{headers}", self.host))
    }

    /// Loads a page, again and again while it only shows progress.
    #[track_caller]
    pub fn get_html(&self, link: &str) -> String {
        let response = wait_for("the page to be prepared", || {
            Some(self.request_link("GET", link, ""))
                .filter(|response| !response.head.contains("\r\nrefresh:"))
        });
        assert_eq!(response.status, 200, "{link}: {}", strip_tags(&response.body));
        response.body
    }

    #[track_caller]
    pub fn assert_contains(&self, link: &str, expected: &str) {
        let text = strip_tags(&self.get_html(link));
        assert!(text.contains(expected), "no {expected:?} in {link}: {text}");
    }
}

fn query_string(fields: &[(&str, &str)]) -> String {
    serde_urlencoded::to_string(fields).unwrap()
}

/// Returns the target of the first link whose text starts with `text`.
#[track_caller]
fn link_named(html: &str, text: &str) -> String {
    let mut links = html.split("<a").skip(1).map(|rest| format!("<a{rest}"));
    let link = links.find(|link| link.starts_with("<a ") && strip_tags(link).starts_with(text));
    attribute_values(
        &link.unwrap_or_else(|| panic!("no link {text:?} in {}", strip_tags(html))),
        "href",
    )
    .swap_remove(0)
}

fn lowercase_unless_location(header: &str) -> String {
    if header.starts_with("location: ") { header.into() } else { header.to_lowercase() }
}

/// Returns the text of `html`, with each run of tags and white space replaced by one space.
pub fn strip_tags(html: &str) -> String {
    let html = html.replace("<wbr>", "");
    let pieces = html.split('<').filter_map(|piece| Some(piece.split_once('>')?.1));
    pieces.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
}

/// Returns the value of every HTML attribute called `name`.
pub fn attribute_values(html: &str, name: &str) -> Vec<String> {
    let opening = format!(" {name}=\"");
    html.split(&opening)
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap().replace("&amp;", "&"))
        .collect()
}

/// Returns the HTML of the `<section>` that has this id.
#[track_caller]
pub fn section<'h>(html: &'h str, id: &str) -> &'h str {
    let (_, rest) = html
        .split_once(&format!("<section id=\"{id}\""))
        .unwrap_or_else(|| panic!("no section `{id}`"));
    rest.split("</section>").next().unwrap()
}
