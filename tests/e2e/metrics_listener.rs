//! Tests `serve --metrics-listen`.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::documents::readers;
use crate::harness::{BINARY, Daemon, TestDir, WAIT_TIMEOUT, wait_for};

fn serve_with_listener(dir: &TestDir, command: std::process::Command) -> (Daemon, String) {
    let daemon = dir.serve_with(command, "--metrics-listen 127.0.0.1:0 --request-timeout 10m");
    let address = wait_for("the address", || {
        Some(dir.read("log").split_once("address=")?.1.split_once('\n')?.0.to_owned())
    });
    (daemon, address)
}

/// `line` is a method and a path. Returns the whole response.
pub fn fetch(address: &str, line: &str) -> std::io::Result<String> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(WAIT_TIMEOUT))?;
    stream.write_all(format!("{line} HTTP/1.1\r\nhost: localhost\r\n\r\n").as_bytes())?;
    let mut response = String::new();
    stream.read_to_string(&mut response)?;
    Ok(response)
}

#[test]
fn only_metrics_and_health_are_served() {
    let dir = TestDir::with_policy(readers(&["ana"]));
    let (daemon, address) = serve_with_listener(&dir, dir.command(BINARY));
    assert!(fetch(&address, "GET /metrics").unwrap().contains("rbacd_generation 1\n"));
    let status = |line: &str| fetch(&address, line).unwrap()[9..12].to_owned();
    assert_eq!(
        [status("GET /healthz"), status("POST /metrics"), status("GET /healthz/../v1/status")],
        ["200", "405", "404"]
    );
    let routes = daemon.get("/openapi.json").json()["paths"].take();
    for path in routes
        .as_object()
        .unwrap()
        .keys()
        .filter(|path| !["/metrics", "/healthz"].contains(&path.as_str()))
    {
        let path = path.replace("{app}", "wiki");
        assert_eq!(
            [status(&format!("GET {path}")), status(&format!("POST {path}"))],
            ["404"; 2],
            "{path}"
        );
    }
}

#[test]
fn idle_clients_hold_up_neither_the_socket_nor_a_probe_nor_the_shutdown() {
    if crate::documents::skip_without(&["prlimit"]) {
        return;
    }
    let dir = TestDir::with_policy(readers(&["ana"]));
    let mut command = dir.command("prlimit");
    command.args(["--nofile=150", BINARY]);
    let (daemon, address) = serve_with_listener(&dir, command);
    let _idle = Vec::from_iter((0..300).map(|_| TcpStream::connect(&address).unwrap()));
    assert!(fetch(&address, "GET /healthz").unwrap().starts_with("HTTP/1.1 200"));
    dir.write("policies/policy.json", readers(&["bo"]));
    assert!(daemon.reload() == 200 && daemon.can_read("bo"));
    daemon.stop();
}

#[test]
fn an_address_that_is_taken_stops_the_start() {
    let dir = TestDir::with_policy("[]");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    dir.run(&format!("serve --state state --metrics-listen {address}"))
        .assert_exit(2)
        .assert_contains(&format!("listen on {address}"));
}
