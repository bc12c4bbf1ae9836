//! A mock web application that records each request and responds with status 200 or echoes a
//! WebSocket, and an HTTP client that sends requests without normalizing them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver, Sender};

use crate::harness::WAIT_TIMEOUT;

pub struct MockBackend {
    pub port: u16,
    request_heads: Receiver<String>,
}

impl MockBackend {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let (sender, heads) = mpsc::channel();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let sender = sender.clone();
                std::thread::spawn(move || record_and_respond(stream, &sender));
            }
        });
        Self { port, request_heads: heads }
    }

    /// Returns the request line and headers of each request received since the last call. A request
    /// with a `Content-Length` also has a line `received: N`, the number of body bytes read.
    pub fn take_requests(&self) -> Vec<String> {
        self.request_heads.try_iter().collect()
    }
}

/// Records a request before responding, so that the record exists once the client has its response.
fn record_and_respond(stream: TcpStream, heads: &Sender<String>) {
    let mut stream = BufReader::new(stream);
    let lines = (&mut stream).split(b'\n').map_while(Result::ok).take_while(|line| line != b"\r");
    let mut head: String =
        lines.map(|line| String::from_utf8_lossy(&line).replace('\r', "\n")).collect();
    let content_length = head
        .lines()
        .find_map(|line| line.to_lowercase().strip_prefix("content-length: ")?.parse().ok());
    if let Some(length) = content_length {
        let received = std::io::copy(&mut (&mut stream).take(length), &mut std::io::sink());
        head += &format!("received: {}\n", received.unwrap_or(0));
    }
    let is_websocket = head.to_lowercase().contains("\nupgrade: websocket\n");
    if head.is_empty() || heads.send(head).is_err() {
        return;
    }
    let Ok(mut writer) = stream.get_ref().try_clone() else { return };
    if !is_websocket {
        drop(
            writer.write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n"),
        );
        return;
    }
    drop(writer.write_all(
        b"HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\n",
    ));
    drop(std::io::copy(&mut stream, &mut writer));
}

/// Sends a request, and returns the response's status. `line` is a method and a target, and each
/// header in `headers` ends in CRLF.
pub fn request_status(port: u16, line: &str, headers: &str) -> u16 {
    request_status_with_body(port, line, headers, "")
}

/// Sends a request with a body, and returns the response's status. The caller supplies the
/// `Content-Length` header.
pub fn request_status_with_body(port: u16, line: &str, headers: &str, body: &str) -> u16 {
    send_raw(port, &format!("{line} HTTP/1.1\r\nHost: wiki.test\r\n{headers}\r\n{body}"))
}

/// Sends `message` unchanged, and returns the response's status.
pub fn send_raw(port: u16, message: &str) -> u16 {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    stream.write_all(message.as_bytes()).unwrap();
    let mut status_line = String::new();
    BufReader::new(stream).read_line(&mut status_line).unwrap();
    status_line[9..12].parse().unwrap()
}
