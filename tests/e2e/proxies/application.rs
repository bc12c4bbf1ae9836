//! A web application that answers everything with 200 and records what reached it, and a client
//! that sends exactly what it is given.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc::{self, Receiver, Sender};

use crate::harness::PATIENCE;

pub struct Application {
    pub port: u16,
    heads: Receiver<String>,
}

impl Application {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let (sender, heads) = mpsc::channel();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let sender = sender.clone();
                std::thread::spawn(move || answer(stream, &sender));
            }
        });
        Self { port, heads }
    }

    /// The head of each request since the last call.
    pub fn reached_by(&self) -> Vec<String> {
        self.heads.try_iter().collect()
    }
}

/// It records first, so a client that has its answer will find the record.
fn answer(mut stream: TcpStream, heads: &Sender<String>) {
    let lines = BufReader::new(&stream).split(b'\n').map_while(Result::ok);
    let lines = lines.take_while(|line| line != b"\r");
    let head: String =
        lines.map(|line| String::from_utf8_lossy(&line).replace('\r', "\n")).collect();
    if !head.is_empty() && heads.send(head).is_ok() {
        drop(
            stream.write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n"),
        );
    }
}

/// The status of the answer. `line` is a method and a target.
pub fn ask(port: u16, line: &str, headers: &str) -> u16 {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(stream, "{line} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\n{headers}\r\n").unwrap();
    let mut status_line = String::new();
    BufReader::new(stream).read_line(&mut status_line).unwrap();
    status_line[9..12].parse().unwrap()
}
