//! Tests the web UI's request checks: the URL token, the `Host` header, cross-origin POSTs (CSRF)
//! and read-only mode. Also tests its security headers.

use super::{WebUi, attribute_values};
use crate::harness::TestDir;

#[test]
fn request_without_the_token_or_with_a_foreign_host_header_is_refused() {
    let dir = TestDir::with_policy("[]");
    let ui = WebUi::start(&dir, "");
    let root_path = format!("/{}/", ui.token);
    assert_ne!(ui.token, WebUi::start(&dir, "").token);
    let wrong_token = format!("/{}x/", &ui.token[1..]);
    for target in [
        "/",
        "/scopes",
        "/style.css",
        &wrong_token,
        &format!("/{}x/", ui.token),
        &format!("/x{root_path}"),
        &format!("/?{root_path}"),
    ] {
        let response = ui.send("GET", target, "host: localhost\r\n");
        assert_eq!(response.status, 404, "{target}");
        assert!(response.body.starts_with("This address is not valid."), "{target}");
    }
    let foreign_hosts = [
        "example.com",
        "localhost.example.com",
        "127.0.0.1.example.com:80",
        "localhost:1@example.com",
        "127.0.0.2",
        "",
    ];
    let mut headers = foreign_hosts.map(|host| format!("host: {host}\r\n")).to_vec();
    headers.extend([String::new(), "host: localhost\r\nhost: example.com\r\n".into()]);
    for header in headers {
        let response = ui.send("GET", &root_path, &header);
        assert_eq!((response.status, &*response.body), (403, ""), "{header}");
    }
    assert_eq!(
        ui.send("GET", &format!("http://example.com{root_path}"), "host: localhost\r\n").status,
        403
    );
    for host in ["localhost", "LocalHost:8", "127.0.0.1:65535", "[::1]", "[::1]:8080"] {
        assert_eq!(ui.send("GET", &root_path, &format!("host: {host}\r\n")).status, 200, "{host}");
    }
}

#[test]
fn pages_set_security_headers_omit_the_token_and_serve_no_files() {
    let ui = WebUi::start(&TestDir::with_policy("[]"), "");
    let response = ui.request_link("GET", "", "");
    for header in [
        "content-security-policy: default-src 'none';",
        "frame-ancestors 'none'",
        "referrer-policy: no-referrer",
    ] {
        assert!(response.head.contains(header), "{header}");
    }
    assert!(!response.body.contains(&ui.token));
    for link in ["../../etc/passwd", "policy.json", "policies/policy.json"] {
        assert_eq!(ui.request_link("GET", link, "").status, 404);
    }
}

#[test]
fn only_a_same_origin_post_writes_and_only_with_the_edit_flag() {
    let dir = TestDir::with_policy("[]");
    let ui = WebUi::start(&dir, "--edit");
    let confirmation =
        attribute_values(&ui.get_html("add?principal=ana&role=Reader&scope=/app"), "action")
            .pop()
            .unwrap();
    let cross_origin = [
        "origin: http://example.com\r\n",
        "origin: http://127.0.0.1:1\r\n",
        "origin: null\r\n",
        "origin: null\r\nsec-fetch-site: cross-site\r\n",
        "sec-fetch-site: same-site\r\n",
    ];
    for headers in cross_origin {
        let response = ui.request_link("POST", &confirmation, headers);
        assert_eq!((response.status, &*response.body), (403, ""), "{headers}");
    }
    assert_eq!(ui.request_link("GET", &confirmation, "").status, 200);
    assert_eq!(ui.request_link("PUT", &confirmation, "").status, 405);
    let read_only = WebUi::start(&dir, "");
    assert_eq!(read_only.request_link("POST", &confirmation, "").status, 403);
    read_only.assert_contains(&confirmation, "The web UI is read-only");
    assert!(!dir.path("policies/assignments.json").exists());

    assert_eq!(
        ui.request_link("POST", &confirmation, &format!("origin: http://{}\r\n", ui.host)).status,
        303
    );
    dir.check("ana a/read /app").assert_exit(0);
}
