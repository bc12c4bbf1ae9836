//! Runs the manual's OpenID Connect recipe, with real nginx and real oauth2-proxy.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use super::*;
use crate::harness::{ChildGuard, CommandOutput, WAIT_TIMEOUT, free_port};

const IDENTITY_PROVIDER: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/proxies/identity_provider.py");
const WEBSOCKET: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\n";

fn curl(dir: &TestDir, arguments: &[&str]) -> String {
    let mut command = dir.command("curl");
    CommandOutput::capture(command.args(["--silent", "--fail"]).args(arguments), "")
        .assert_exit(0)
        .stdout
}

/// Returns the example file with each of its ports replaced.
fn with_ports(name: &str, ports: &[(u16, u16)]) -> String {
    let example = read_example(name);
    let mut pieces = example.split("127.0.0.1:");
    let mut config = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let (port, rest) = piece.split_at(4);
        let (_, replacement) =
            ports.iter().find(|(example, _)| example.to_string() == port).unwrap();
        config += &format!("127.0.0.1:{replacement}{rest}");
    }
    config
}

#[test]
fn the_verified_user_and_groups_reach_rbacd_and_the_token_reaches_the_application() {
    if skip_without(&["nginx", "oauth2-proxy", "curl", "python:jwt", "python:cryptography"]) {
        return;
    }
    let dir = dir_with_wiki_policy();
    let writers = [
        assign("writers", "Contributor", "/apps/wiki"),
        deny("temps", "*", "/apps/wiki"),
        with_fields(
            deny(EVERYONE, "*", "/apps/wiki/live"),
            json!({"excludePrincipals": ["writers"]}),
        ),
        deny("writers", "*/delete", "/apps/wiki/live"),
    ];
    dir.write("policies/writers.json", json!(writers));
    let daemon = dir.serve("--socket-mode 666");
    let backend = MockBackend::start();
    let [port, check_port, oauth2_port, provider_port] = [(); 4].map(|()| free_port());
    let ports = [(8000, port), (8001, check_port), (4180, oauth2_port), (8080, backend.port)];

    let issuer = format!("http://127.0.0.1:{provider_port}");
    let mut provider = dir.command("python3");
    provider.args([IDENTITY_PROVIDER, &provider_port.to_string()]);
    let _provider =
        ChildGuard::spawn_listening(&mut provider, provider_port, &dir.path("provider.log"));
    dir.write(
        "oauth2.cfg",
        with_ports("oauth2-proxy.cfg", &ports).replace("https://login.example.com", &issuer),
    );
    let mut oauth2 = dir.command("oauth2-proxy");
    oauth2.args(["--config", "oauth2.cfg"]).env("OAUTH2_PROXY_CLIENT_SECRET", "secret");
    oauth2.env("OAUTH2_PROXY_COOKIE_SECRET", "0123456789abcdef0123456789abcdef");
    let oauth2 = ChildGuard::spawn_listening(&mut oauth2, oauth2_port, &dir.path("oauth2.log"));
    let config = with_ports("nginx-oidc.conf", &ports);
    let config = config.replace("/run/rbacd/rbacd.sock", dir.path("socket").to_str().unwrap());
    let _nginx = Proxy::Nginx.launch(&config, port, &dir, dir.command("env"));

    let bearer = |claims: Value| {
        let claims = format!("claims={claims}");
        let token = curl(&dir, &["--get", "--data-urlencode", &claims, &format!("{issuer}/mint")]);
        format!("Authorization: Bearer {}\r\n", token.trim_matches('"'))
    };
    let in_groups = |groups: Value| bearer(json!({"sub": "ben", "groups": groups}));
    let reader = bearer(json!({"sub": "ana"}));
    let writer = bearer(json!({"sub": "wes", "groups": ["other", "writers"]}));
    let proxy = ProxyUnderTest { port, backend: &backend };

    let head = proxy.assert_forwarded("GET /pub?a=b", &reader);
    assert!(
        head.contains("x-rbacd-principal: ana\n")
            && head.contains(reader.to_lowercase().trim_end())
    );
    proxy.assert_forwarded("DELETE /pub", &writer);
    proxy.assert_forwarded("GET /pub", &in_groups(json!(vec!["0".repeat(36); 400])));
    assert_eq!(proxy.assert_blocked("DELETE /pub", &reader), 403);
    assert_eq!(proxy.assert_blocked("GET /pub", &bearer(json!({"sub": "staff"}))), 403);
    assert_eq!(proxy.assert_blocked("GET /admin", &in_groups(json!(["chen"]))), 403);
    assert_eq!(proxy.assert_blocked("GET /pub", ""), 401);
    assert_eq!(proxy.assert_blocked("GET /pub", "Accept: text/html\r\n"), 302);
    for fault in [json!({"forged": true}), json!({"exp": 1}), json!({"aud": "other"})] {
        assert_eq!(
            proxy.assert_blocked("GET /pub", &bearer(with_fields(fault, json!({"sub": "chen"})))),
            401
        );
    }
    for groups in [
        json!(["a", "temps"]),
        json!(["writers|temps"]),
        json!("writers;temps"),
        json!("[\"temps\"]"),
    ] {
        assert_eq!(proxy.assert_blocked("GET /pub", &in_groups(groups)), 403);
    }
    assert_no_header_or_path_bypasses(&proxy, &reader, check_port);
    assert_a_browser_can_sign_in(&proxy, &dir);
    assert_only_a_writer_opens_a_websocket(&proxy, &reader, &writer);

    daemon.stop();
    assert_eq!(proxy.assert_blocked("GET /pub", &reader), 500);
    let _daemon = dir.serve("--socket-mode 666");
    proxy.assert_forwarded("GET /pub", &reader);
    drop(oauth2);
    assert_eq!(proxy.assert_blocked("GET /pub", &reader), 500);
}

fn assert_no_header_or_path_bypasses(proxy: &ProxyUnderTest<'_>, reader: &str, check_port: u16) {
    for path in
        ADMIN_PATH_VARIANTS.iter().chain(&["/oauth2/../admin", "/admin/../oauth2/x", "/.check"])
    {
        proxy.assert_blocked(&format!("GET {path}"), reader);
    }
    let identity_headers =
        ["X-Auth-Request-User: chen", "X-Auth-Request-Groups: staff", "X-Forwarded-User: chen"];
    for forged in FORGED_HEADERS.iter().chain(&identity_headers) {
        assert_eq!(proxy.assert_blocked("GET /pub", &format!("{forged}\r\n")), 401);
        assert_eq!(proxy.assert_blocked("DELETE /pub", &format!("{forged}\r\n{reader}")), 403);
        let head = proxy.assert_forwarded("GET /pub", &format!("{reader}{forged}\r\n"));
        let (_, value) = forged.lines().next().unwrap().split_once(": ").unwrap();
        assert!(!head.contains(&format!(": {}", value.to_lowercase())), "{head}");
    }
    let forged =
        "X-Rbacd-Principal: chen\r\nX-Forwarded-Method: GET\r\nX-Forwarded-Uri: /admin\r\n";
    assert_eq!(request_status(check_port, "GET /", forged), 401);
}

fn assert_a_browser_can_sign_in(proxy: &ProxyUnderTest<'_>, dir: &TestDir) {
    let url = format!("http://127.0.0.1:{}/pub?a=1&b=2", proxy.port);
    curl(dir, &["--location", "--cookie-jar", "cookies", "--header", "Accept: text/html", &url]);
    curl(
        dir,
        &[
            "--cookie",
            "cookies",
            "--request",
            "DELETE",
            "--header",
            "Authorization: Bearer made-up",
            &url,
        ],
    );
    let [first, second] = proxy.backend.take_requests().try_into().unwrap();
    assert!(
        first.starts_with("GET /pub?a=1&b=2 ") && first.contains("X-Rbacd-Principal: ana\n"),
        "{first}"
    );
    assert!(second.contains("Authorization: Bearer ey") && !second.contains("made-up"), "{second}");
}

fn assert_only_a_writer_opens_a_websocket(proxy: &ProxyUnderTest<'_>, reader: &str, writer: &str) {
    assert_eq!(proxy.assert_blocked("GET /live", &format!("{reader}{WEBSOCKET}")), 403);
    assert_eq!(proxy.assert_blocked("DELETE /live", &format!("{writer}{WEBSOCKET}")), 403);
    for (path, upgrade) in [("/live/x", "websocket"), ("/live", "h2c"), ("/live", "websocket, h2c")]
    {
        let headers = format!("{writer}{}", WEBSOCKET.replace("websocket", upgrade));
        assert!(!proxy.assert_forwarded(&format!("GET {path}"), &headers).contains("upgrade"));
    }

    let mut stream = BufReader::new(TcpStream::connect(("127.0.0.1", proxy.port)).unwrap());
    stream.get_mut().set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    write!(
        stream.get_mut(),
        "GET /live?room=1 HTTP/1.1\r\nHost: wiki.test\r\n{writer}{WEBSOCKET}\r\n"
    )
    .unwrap();
    let head = Vec::from_iter(
        (&mut stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()),
    );
    assert!(head[0].contains(" 101 "), "{head:?}");
    stream.get_mut().write_all(b"ping").unwrap();
    let mut echo = [0; 4];
    stream.read_exact(&mut echo).unwrap();
    assert_eq!((&echo, proxy.backend.take_requests().len()), (b"ping", 1));
}
