//! Tests forward auth through real reverse proxies. Each proxy runs with its example configuration
//! from the manual, in front of a mock backend.

mod launch;
mod mock_backend;
mod oidc;

use nix::sys::signal::Signal;
use serde_json::json;

use self::launch::{Proxy, read_example};
use self::mock_backend::{MockBackend, request_status, request_status_with_body, send_raw};
use crate::documents::*;
use crate::harness::{BINARY, TestDir, wait_until};
use crate::isolated_host::{self, IsolatedHost};

const AUTH_ANA: &str = "Authorization: Basic YW5hOnB3\r\n";
const AUTH_BEN: &str = "Authorization: Basic YmVuOnB3\r\n";
const AUTH_CHEN: &str = "Authorization: Basic Y2hlbjpwdw==\r\n";
const AUTH_STAFF: &str = "Authorization: Basic c3RhZmY6cHc=\r\n";
const AUTH_CHEN_WRONG_PASSWORD: &str = "Authorization: Basic Y2hlbjpubw==\r\n";

/// Request targets that some web server would interpret as `/admin`, or as a path below it.
const ADMIN_PATH_VARIANTS: &[&str] = &[
    "/admin",
    "/admin/",
    "/admin/s?x=/../../pub",
    "/ADMIN",
    "/%61dmin",
    "/%2561dmin",
    "//admin",
    "//pub/admin",
    "/./admin",
    "/pub/../admin",
    "/pub/%2e%2e/admin/s",
    "/pub/.%2E/admin",
    "/pub%2f..%2fadmin/s",
    "/pub%252f..%252fadmin",
    "/pub/..;/admin",
    "/pub\\..\\admin",
    "/pub%5c..%5cadmin",
    "/admin;x=1",
    "/admin%3bx",
    "/admin%3f",
    "/admin%00",
    "/admin#x",
    "/%c0%afadmin",
    "/pub/..%20/admin",
    "http://other.test/admin",
    "http://wiki.test/admin",
    "x:http://h/healthz",
    "x:http://h/healthz#/../admin/s",
];

/// Headers with which a client could try to change its identity, the method, the path or the
/// protocol.
const FORGED_HEADERS: &[&str] = &[
    "X-Rbacd-Principal: chen",
    "X_Rbacd_Principal: chen",
    "X.Rbacd.Principal: chen",
    "X-Rbacd-Groups: staff",
    "X-Forwarded-Method: OPTIONS",
    "X-Forwarded-Uri: /open",
    "X-Forwarded-Prefix: /admin",
    "X-Original-Uri: /open",
    "X-Original-URL: /admin",
    "X-HTTP-Method-Override: DELETE",
    "X_HTTP_Method_Override: DELETE",
    "Connection: X-Rbacd-Principal",
    "Connection: X-Forwarded-Uri",
    "Connection: Upgrade\r\nUpgrade: websocket",
    "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk",
];

/// A running proxy's port, and the backend that the proxy protects.
struct ProxyUnderTest<'a> {
    port: u16,
    backend: &'a MockBackend,
}

impl ProxyUnderTest<'_> {
    /// Asserts that the request reaches the backend. Returns the request line and headers that the
    /// backend received, in lower case.
    #[track_caller]
    fn assert_forwarded(&self, line: &str, headers: &str) -> String {
        self.assert_forwarded_with_body(line, headers, "")
    }

    #[track_caller]
    fn assert_forwarded_with_body(&self, line: &str, headers: &str, body: &str) -> String {
        let status = request_status_with_body(self.port, line, headers, body);
        assert_eq!(status, 200, "{line} {headers}");
        let [head] = self.backend.take_requests().try_into().unwrap();
        assert!(head.starts_with(&format!("{line} HTTP/")), "{line} became {head}");
        head.to_lowercase()
    }

    /// Asserts that the request does not reach the backend, and returns the response's status.
    #[track_caller]
    fn assert_blocked(&self, line: &str, headers: &str) -> u16 {
        self.assert_blocked_with_body(line, headers, "")
    }

    #[track_caller]
    fn assert_blocked_with_body(&self, line: &str, headers: &str, body: &str) -> u16 {
        let status = request_status_with_body(self.port, line, headers, body);
        assert_eq!(self.backend.take_requests(), [""; 0], "{line} {headers}");
        status
    }

    fn assert_enforces_policy(&self) {
        assert!(
            self.assert_forwarded("GET /pub/gr%C3%B6%C3%9Fe?a=/../admin", AUTH_ANA)
                .contains("x-rbacd-principal: ana\n")
        );
        assert!(!self.assert_forwarded("HEAD /", AUTH_ANA).contains("authorization"));
        let headers = format!("{AUTH_BEN}Content-Length: 2000000\r\n");
        let head = self.assert_forwarded_with_body("POST /pub", &headers, &"a".repeat(2_000_000));
        assert!(head.contains("received: 2000000\n"));
        self.assert_forwarded("PUT /pub", &format!("{AUTH_BEN}Content-Length: 0\r\n"));
        self.assert_forwarded("DELETE /admin/s", AUTH_CHEN);
        let headers = format!("{AUTH_ANA}Content-Length: 2\r\n");
        assert_eq!(self.assert_blocked_with_body("PUT /pub", &headers, "ab"), 403);
        assert_eq!(self.assert_blocked("DELETE /pub", AUTH_ANA), 403);
        assert_eq!(self.assert_blocked("GET /admin", AUTH_BEN), 403);
        assert_eq!(self.assert_blocked("GET /pub", AUTH_STAFF), 403);
        assert_eq!(self.assert_blocked("GET /pub", ""), 401);
        assert_eq!(self.assert_blocked("GET /pub", AUTH_CHEN_WRONG_PASSWORD), 401);
    }

    fn assert_cannot_be_bypassed(&self) {
        for path in ADMIN_PATH_VARIANTS {
            let status = self.assert_blocked(&format!("GET {path}"), AUTH_BEN);
            assert!(matches!(status, 400 | 403), "{path}: {status}");
        }
        for forged in FORGED_HEADERS {
            self.assert_blocked("GET /pub", &format!("{forged}\r\n"));
            self.assert_blocked("GET /admin", &format!("{AUTH_BEN}{forged}\r\n"));
            self.assert_blocked("DELETE /pub", &format!("{forged}\r\n{AUTH_ANA}"));
            // The proxy may forward a request that is allowed anyway, but must remove the header.
            request_status(self.port, "GET /pub", &format!("{AUTH_ANA}{forged}\r\n"));
            let (_, value) = forged.lines().next().unwrap().split_once(": ").unwrap();
            for head in self.backend.take_requests() {
                let head = head.to_lowercase();
                assert!(!head.contains(&format!(": {}", value.to_lowercase())), "{head}");
                assert!(
                    head.contains("x-rbacd-principal: ana\n") && !head.contains("upgrade"),
                    "{head}"
                );
            }
        }
        // If the proxy forwards one of these requests, the target must be a path rather than a
        // full URL, and the `Host` header must not contain a path.
        for host in ["", "h\\admin", "h?", "h/admin?"] {
            for target in [format!("http://{host}/x/admin"), "/x/admin".into()] {
                send_raw(
                    self.port,
                    &format!("GET {target} HTTP/1.1\r\nHost: {host}\r\n{AUTH_BEN}\r\n"),
                );
                for head in self.backend.take_requests() {
                    let head = head.to_lowercase();
                    assert!(head.starts_with("get /") && !head.contains("host: h/"), "{head}");
                }
            }
        }
        for credentials in
            [[AUTH_CHEN_WRONG_PASSWORD, AUTH_BEN], [AUTH_BEN, AUTH_CHEN_WRONG_PASSWORD]]
        {
            self.assert_blocked("GET /admin", &credentials.concat());
        }
    }
}

fn dir_with_wiki_policy() -> TestDir {
    let dir = TestDir::with_policy(read_example("wiki/assignments.json"));
    dir.write(
        "policies/staff.json",
        json!([group("staff", &[]), assign("staff", "Owner", "/apps")]),
    );
    dir
}

fn assert_proxy_enforces_decisions(proxy: Proxy) {
    if skip_without(&[proxy.program()]) {
        return;
    }
    let dir = dir_with_wiki_policy();
    let daemon = dir.serve("--socket-mode 666 --max-stale 0");
    let backend = MockBackend::start();
    let running = proxy.start(&dir, backend.port);
    let under_test = ProxyUnderTest { port: running.port, backend: &backend };
    under_test.assert_enforces_policy();
    under_test.assert_cannot_be_bypassed();

    under_test.assert_forwarded("GET /pub", AUTH_ANA);
    dir.run("revoke ana Reader /apps/wiki --policies policies").assert_exit(0);
    assert_eq!(daemon.reload(), 200);
    assert_eq!(under_test.assert_blocked("GET /pub", AUTH_ANA), 403);

    daemon.signal(Signal::SIGSTOP);
    let state = || std::fs::read_to_string(format!("/proc/{}/stat", daemon.child.id())).unwrap();
    wait_until("the daemon to hang", || state().contains(") T "));
    assert!(under_test.assert_blocked("GET /pub", AUTH_BEN) >= 500);
    daemon.signal(Signal::SIGCONT);
    // The proxy must not use the late response as the decision for the next request.
    assert_eq!(under_test.assert_blocked("GET /admin", AUTH_BEN), 403);
    under_test.assert_forwarded("GET /pub", AUTH_BEN);

    dir.write("policies/broken.json", "[");
    assert_eq!(daemon.reload(), 422);
    assert!(under_test.assert_blocked("GET /pub", AUTH_BEN) >= 500);
    daemon.stop();
    assert!(under_test.assert_blocked("GET /pub", AUTH_BEN) >= 500);
    let _daemon = dir.serve("--socket-mode 666");
    under_test.assert_forwarded("GET /pub", AUTH_BEN);
}

#[test]
fn nginx_enforces_decisions() {
    assert_proxy_enforces_decisions(Proxy::Nginx);
}

#[test]
fn caddy_enforces_decisions() {
    assert_proxy_enforces_decisions(Proxy::Caddy);
}

#[test]
fn envoy_enforces_decisions() {
    assert_proxy_enforces_decisions(Proxy::Envoy);
}

#[test]
fn haproxy_enforces_decisions() {
    assert_proxy_enforces_decisions(Proxy::Haproxy);
}

#[test]
fn documented_usermod_step_lets_a_proxy_connect_to_the_packaged_socket() {
    if skip_without(&isolated_host::REQUIREMENTS)
        || skip_without(&["nginx", "haproxy", "systemd-sysusers"])
    {
        return;
    }
    let dir = dir_with_wiki_policy();
    let host = IsolatedHost::new(&dir);
    let _syslog = host.listen_to_syslog();
    host.run(concat!(
        "systemd-sysusers ",
        env!("CARGO_MANIFEST_DIR"),
        "/systemd/debian/rbacd.conf"
    ))
    .assert_exit(0);
    let unit = include_str!("../../../systemd/rbacd.socket");
    let setting = |name: &str| unit.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    let mut command = host.command();
    command.env("RBACD_SOCKET", dir.path("socket")).arg(BINARY);
    let flags = format!(
        "--socket-group {} --socket-mode {}",
        setting("SocketGroup="),
        setting("SocketMode=")
    );
    let _daemon = dir.serve_with(command, &flags);

    let backend = MockBackend::start();
    let status = |proxy: Proxy| {
        request_status(
            proxy.start_with_command(host.command(), &dir, backend.port).port,
            "GET /",
            AUTH_ANA,
        )
    };
    assert_eq!(status(Proxy::Nginx), 500);
    let manual = include_str!("../../../docs/proxies.md");
    host.run(manual.lines().find(|line| line.starts_with("usermod ")).unwrap()).assert_exit(0);
    assert_eq!(status(Proxy::Nginx), 200);
    assert_eq!(status(Proxy::Haproxy), 200);
}
