//! The real proxies, each started from the manual's file in front of an application.

mod application;
mod programs;

use nix::sys::signal::Signal;
use serde_json::json;

use self::application::{Application, ask, send};
use self::programs::{Proxy, shipped};
use crate::documents::*;
use crate::harness::{BINARY, Site, wait_until};
use crate::host::{self, Host};

const ANA: &str = "Authorization: Basic YW5hOnB3\r\n";
const BEN: &str = "Authorization: Basic YmVuOnB3\r\n";
const CHEN: &str = "Authorization: Basic Y2hlbjpwdw==\r\n";
const STAFF: &str = "Authorization: Basic c3RhZmY6cHc=\r\n";
const CHEN_WITH_A_WRONG_PASSWORD: &str = "Authorization: Basic Y2hlbjpubw==\r\n";

/// Ways of writing `/admin`, or something below it, to one server or another.
const CLOSED_PATHS: &[&str] = &[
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

/// Each of these says that the request is another, or somebody else's.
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

/// A proxy, and what lies behind it.
struct Door<'a> {
    port: u16,
    application: &'a Application,
}

impl Door<'_> {
    /// Gives the head that the application got.
    #[track_caller]
    fn passes(&self, line: &str, headers: &str) -> String {
        assert_eq!(ask(self.port, line, headers), 200, "{line} {headers}");
        let [head] = self.application.reached_by().try_into().unwrap();
        assert!(head.starts_with(&format!("{line} HTTP/")), "{line} became {head}");
        head.to_lowercase()
    }

    /// Gives the status.
    #[track_caller]
    fn stops(&self, line: &str, headers: &str) -> u16 {
        let status = ask(self.port, line, headers);
        assert_eq!(self.application.reached_by(), [""; 0], "{line} {headers}");
        status
    }

    fn follows_the_policy(&self) {
        assert!(
            self.passes("GET /pub/gr%C3%B6%C3%9Fe?a=/../admin", ANA)
                .contains("x-rbacd-principal: ana\n")
        );
        assert!(!self.passes("HEAD /", ANA).contains("authorization"));
        let upload = format!("{BEN}Content-Length: 2000000\r\n\r\n{}", "a".repeat(2_000_000 - 2));
        assert!(self.passes("POST /pub", &upload).contains("received: 2000000\n"));
        self.passes("PUT /pub", &format!("{BEN}Content-Length: 0\r\n"));
        self.passes("DELETE /admin/s", CHEN);
        assert_eq!(self.stops("PUT /pub", &format!("{ANA}Content-Length: 2\r\n\r\n")), 403);
        assert_eq!(self.stops("DELETE /pub", ANA), 403);
        assert_eq!(self.stops("GET /admin", BEN), 403);
        assert_eq!(self.stops("GET /pub", STAFF), 403);
        assert_eq!(self.stops("GET /pub", ""), 401);
        assert_eq!(self.stops("GET /pub", CHEN_WITH_A_WRONG_PASSWORD), 401);
    }

    fn is_not_tricked(&self) {
        for path in CLOSED_PATHS {
            let status = self.stops(&format!("GET {path}"), BEN);
            assert!(matches!(status, 400 | 403), "{path}: {status}");
        }
        for forged in FORGED_HEADERS {
            self.stops("GET /pub", &format!("{forged}\r\n"));
            self.stops("GET /admin", &format!("{BEN}{forged}\r\n"));
            self.stops("DELETE /pub", &format!("{forged}\r\n{ANA}"));
            // A request that is harmless without it may go on, but must not take it along.
            ask(self.port, "GET /pub", &format!("{ANA}{forged}\r\n"));
            let (_, value) = forged.lines().next().unwrap().split_once(": ").unwrap();
            for head in self.application.reached_by() {
                let head = head.to_lowercase();
                assert!(!head.contains(&format!(": {}", value.to_lowercase())), "{head}");
                assert!(
                    head.contains("x-rbacd-principal: ana\n") && !head.contains("upgrade"),
                    "{head}"
                );
            }
        }
        // Whatever of these goes on must do so as a plain path, with a plain host.
        for host in ["", "h\\admin", "h?", "h/admin?"] {
            for target in [format!("http://{host}/x/admin"), "/x/admin".into()] {
                send(self.port, &format!("GET {target} HTTP/1.1\r\nHost: {host}\r\n{BEN}\r\n"));
                for head in self.application.reached_by() {
                    let head = head.to_lowercase();
                    assert!(head.starts_with("get /") && !head.contains("host: h/"), "{head}");
                }
            }
        }
        for credentials in [[CHEN_WITH_A_WRONG_PASSWORD, BEN], [BEN, CHEN_WITH_A_WRONG_PASSWORD]] {
            self.stops("GET /admin", &credentials.concat());
        }
    }
}

fn wiki() -> Site {
    let site = Site::new(shipped("wiki/assignments.json"));
    site.put(
        "policies/staff.json",
        json!([group("staff", &[]), assign("staff", "Owner", "/apps")]),
    );
    site
}

fn obeys_rbacd(proxy: Proxy) {
    if lacks(&[proxy.program()]) {
        return;
    }
    let site = wiki();
    let daemon = site.serve("--socket-mode 666 --max-stale 0");
    let application = Application::start();
    let started = proxy.start(&site, application.port);
    let door = Door { port: started.port, application: &application };
    door.follows_the_policy();
    door.is_not_tricked();

    door.passes("GET /pub", ANA);
    site.run("revoke ana Reader /apps/wiki --policies policies").exits(0);
    assert_eq!(daemon.reload(), 200);
    assert_eq!(door.stops("GET /pub", ANA), 403);

    daemon.signal(Signal::SIGSTOP);
    let state = || std::fs::read_to_string(format!("/proc/{}/stat", daemon.child.id())).unwrap();
    wait_until("the daemon to hang", || state().contains(") T "));
    assert!(door.stops("GET /pub", BEN) >= 500);
    daemon.signal(Signal::SIGCONT);
    // The answer that comes late must not be taken for the next request's.
    assert_eq!(door.stops("GET /admin", BEN), 403);
    door.passes("GET /pub", BEN);

    site.put("policies/broken.json", "[");
    assert_eq!(daemon.reload(), 422);
    assert!(door.stops("GET /pub", BEN) >= 500);
    daemon.stop();
    assert!(door.stops("GET /pub", BEN) >= 500);
    let _daemon = site.serve("--socket-mode 666");
    door.passes("GET /pub", BEN);
}

#[test]
fn nginx_obeys() {
    obeys_rbacd(Proxy::Nginx);
}

#[test]
fn caddy_obeys() {
    obeys_rbacd(Proxy::Caddy);
}

#[test]
fn envoy_obeys() {
    obeys_rbacd(Proxy::Envoy);
}

#[test]
fn haproxy_obeys() {
    obeys_rbacd(Proxy::Haproxy);
}

#[test]
fn the_manuals_one_step_lets_a_proxy_reach_the_packaged_socket() {
    if lacks(&host::NEEDS) || lacks(&["nginx", "haproxy", "systemd-sysusers"]) {
        return;
    }
    let site = wiki();
    let host = Host::on(&site);
    let _syslog = host.listen_to_syslog();
    host.run(concat!(
        "systemd-sysusers ",
        env!("CARGO_MANIFEST_DIR"),
        "/systemd/debian/rbacd.conf"
    ))
    .exits(0);
    let unit = include_str!("../../../systemd/rbacd.socket");
    let setting = |name: &str| unit.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    let mut command = host.command();
    command.env("RBACD_SOCKET", site.path("socket")).arg(BINARY);
    let flags = format!(
        "--socket-group {} --socket-mode {}",
        setting("SocketGroup="),
        setting("SocketMode=")
    );
    let _daemon = site.start(command, &flags);

    let application = Application::start();
    let status = |proxy: Proxy| {
        ask(proxy.start_by(host.command(), &site, application.port).port, "GET /", ANA)
    };
    assert_eq!(status(Proxy::Nginx), 500);
    let manual = include_str!("../../../docs/proxies.md");
    host.run(manual.lines().find(|line| line.starts_with("usermod ")).unwrap()).exits(0);
    assert_eq!(status(Proxy::Nginx), 200);
    assert_eq!(status(Proxy::Haproxy), 200);
}
