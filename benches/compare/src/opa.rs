//! Compares rbacd with the OPA server, which runs the same Rego policy as regorus does.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde_json::{Value, json};
use workload::{Workload, WorkloadRequest};

use crate::load_generator::Messages;
use crate::loading::change_one_file;
use crate::rego;
use crate::report::Unit::{Bytes, PerSecond, Seconds};
use crate::report::{Goal, Report, medians, seconds};
use crate::servers::Server;
use crate::socket::{p99s, rates, take_turns};

const RULE_PATH: &str = "/v1/data/rbac/allow";
const ALLOWED: &str = "\"result\":true";

pub fn measure(workload: &Workload, report: &Report) {
    let policies = workload.write_to_temp_dir(false);
    let state = tempfile::tempdir().unwrap();
    let rbacd = Server::rbacd(policies.path(), state.path());
    let files = tempfile::tempdir().unwrap();
    fs::write(files.path().join("policy.rego"), include_str!("policy.rego")).unwrap();
    fs::write(files.path().join("data.json"), rego::data(workload).to_string()).unwrap();
    let opa = Server::opa(files.path());

    let checks = Messages::new("/v1/check", workload.requests.iter().map(WorkloadRequest::json));
    let inputs =
        workload.requests.iter().map(|request| json!({"input": rego::input(workload, request)}));
    let for_opa = Messages::new(RULE_PATH, inputs);
    assert!(
        for_opa.responses_contain(&opa.socket, ALLOWED)
            == checks.responses_contain(&rbacd.socket, "\"allowed\":true")
    );
    rbacd.wait_until_idle();
    for (connections, label) in [(1, "1 connection"), (16, "16 connections")] {
        let [ours, theirs] =
            take_turns([(&checks, &*rbacd.socket), (&for_opa, &*opa.socket)], connections);
        report.paired(
            &format!("Throughput, relative to OPA, {label}"),
            PerSecond,
            &rates(&ours),
            &rates(&theirs),
            Goal::None,
        );
        report.paired(
            &format!("p99 latency, relative to OPA, {label}"),
            Seconds,
            &p99s(&ours),
            &p99s(&theirs),
            Goal::None,
        );
    }
    report.ratio(
        "Resident memory, relative to OPA",
        Bytes,
        rbacd.resident_bytes(),
        opa.resident_bytes(),
        Goal::None,
    );

    let drafts = tempfile::tempdir().unwrap();
    let [ours, through_api, through_file] = medians(5, || {
        let through_api = time_until_allowed(&opa, |principal| {
            put(&opa, &format!("assignees/{principal}"), &json!([principal]));
            put(&opa, &format!("grants/{principal}"), &json!({"/": [0]}));
        });
        let through_file = time_until_allowed(&opa, |principal| {
            let data =
                json!({"assignees": {principal: [principal]}, "grants": {principal: {"/": [0]}}});
            fs::write(drafts.path().join("draft"), data.to_string()).unwrap();
            fs::rename(drafts.path().join("draft"), files.path().join("small.json")).unwrap();
        });
        rbacd.wait_until_idle();
        [change_one_file(policies.path(), &rbacd), through_api, through_file]
    });
    report.ratio(
        "An edit until it is live, relative to a file that OPA watches",
        Seconds,
        ours,
        through_file,
        Goal::None,
    );
    report.ratio(
        "An edit until it is live, relative to OPA's Data API",
        Seconds,
        ours,
        through_api,
        Goal::None,
    );
}

/// Returns the seconds from the start of `grant` until OPA lets a new principal read.
fn time_until_allowed(opa: &Server, grant: impl FnOnce(&str)) -> f64 {
    let principal = fastrand::u64(..).to_string();
    let input = json!({"input": {"principal": principal, "action": "a/read", "plane": "control", "scopes": ["/"]}});
    let check = Messages::new(RULE_PATH, [input].iter());
    seconds(|| {
        grant(&principal);
        let is_live = (0..60_000).any(|_| {
            std::thread::sleep(Duration::from_millis(1));
            check.responses_contain(&opa.socket, ALLOWED)[0]
        });
        assert!(is_live);
    })
}

fn put(opa: &Server, path: &str, value: &Value) {
    let body = value.to_string();
    let head = format!("PUT /v1/data/{path} HTTP/1.0\r\ncontent-length: {}", body.len());
    let mut stream = UnixStream::connect(&opa.socket).unwrap();
    stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    assert!(response.starts_with("HTTP/1.0 204"), "{response}");
}
