//! Measures the time until an edit is live, and the bytes that the daemon writes for it.

use std::fs;
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};
use workload::Workload;

use crate::access_review;
use crate::loading::in_fresh_process;
use crate::report::Unit::{Bytes, Seconds};
use crate::report::{Goal, Report, median, medians, seconds};
use crate::servers::Server;

const MAX_BYTES_WRITTEN: f64 = 1e6;

/// In an [`Edit`], this stands for text that differs in each round. A real edit has strings that
/// the daemon has not seen, and those cost more.
const FRESH: &str = "FRESH";

/// Two versions of one file. Only the second lets `principal` read at `scope`.
struct Edit {
    name: &'static str,
    file: &'static str,
    without: String,
    with: String,
    principal: String,
    scope: String,
}

struct EditCost {
    seconds: f64,
    bytes_written: f64,
}

fn reader(principal: &str, scope: &str) -> Value {
    json!({"principalId": principal, "roleDefinitionName": "Reader", "scope": scope})
}

fn to_file(documents: &Value) -> String {
    serde_json::to_string_pretty(documents).unwrap()
}

impl Edit {
    fn of_small_file(name: &'static str, principal: &str, assignee: &str, scope: &str) -> Self {
        Self {
            name,
            file: "small.json",
            without: "[]".into(),
            with: to_file(&reader(assignee, scope)),
            principal: principal.into(),
            scope: scope.into(),
        }
    }

    /// Adds and removes the grant by turns, and returns the median cost of whichever costs more.
    fn measure(&self, directory: &Path, server: &Server, rounds: usize) -> EditCost {
        let mut client = rbacd::Client::new(&server.socket);
        let [adding, removing, bytes_written] = medians(rounds, || {
            let fresh = fastrand::u64(..).to_string();
            let [with, principal, scope] =
                [&self.with, &self.principal, &self.scope].map(|text| text.replace(FRESH, &fresh));
            let request = rbacd::Request::new(&*principal, "a/read", &*scope);
            let mut write = |contents: &str, is_allowed: bool| {
                fs::write(directory.join(".draft"), contents).unwrap();
                server.wait_until_idle();
                assert_ne!(client.check(&request).unwrap().is_allowed(), is_allowed);
                let written_before = server.bytes_written();
                let seconds = seconds(|| {
                    fs::rename(directory.join(".draft"), directory.join(self.file)).unwrap();
                    let is_live = (0..120_000).any(|_| {
                        std::thread::sleep(Duration::from_millis(1));
                        client.check(&request).unwrap().is_allowed() == is_allowed
                    });
                    assert!(is_live);
                });
                server.wait_until_idle();
                EditCost { seconds, bytes_written: server.bytes_written() - written_before }
            };
            let added = write(&with, true);
            let removed = write(&self.without, false);
            [added.seconds, removed.seconds, added.bytes_written.max(removed.bytes_written)]
        });
        EditCost { seconds: adding.max(removing), bytes_written }
    }
}

pub fn measure(size: &str, workload: &Workload, rounds: usize, report: &Report) {
    let policies = workload.write_to_temp_dir(false);
    let directory = policies.path();
    let compile = || median((0..rounds).map(|_| in_fresh_process("time-compile", directory)));
    let new_scope = format!("{}/resourceGroups/{FRESH}", workload.subscriptions[0]);
    let group = |members: &[&str]| json!({"type": "Group", "id": "team", "members": members});
    let member_edit = Edit {
        name: "Add or remove a group's member",
        file: "team.json",
        without: to_file(&json!([group(&["cy"]), reader("team", "/team")])),
        with: to_file(&json!([group(&["cy", FRESH]), reader("team", "/team")])),
        principal: FRESH.into(),
        scope: "/team".into(),
    };
    fs::write(directory.join(member_edit.file), &member_edit.without).unwrap();
    let large_file = fs::read_to_string(directory.join("assignments-0.json")).unwrap();
    let mut documents: Vec<Value> = serde_json::from_str(&large_file).unwrap();
    documents.insert(0, reader(FRESH, &new_scope));
    let user = workload.ids.last().unwrap();
    let assignment_edits = [
        Edit::of_small_file(
            "Add or remove a new principal's assignment, at a new scope",
            FRESH,
            FRESH,
            &new_scope,
        ),
        Edit::of_small_file(
            "Add or remove a known user's assignment",
            user,
            user,
            &format!("/elsewhere/{FRESH}"),
        ),
        Edit {
            file: "assignments-0.json",
            without: large_file,
            with: to_file(&documents.into()),
            ..Edit::of_small_file(
                "Add or remove the first of 5,000 assignments in a file",
                FRESH,
                FRESH,
                &new_scope,
            )
        },
    ];

    let state = tempfile::tempdir().unwrap();
    let server = Server::rbacd(directory, state.path());
    let plain_compile = compile();
    for edit in &assignment_edits {
        let cost = edit.measure(directory, &server, rounds);
        report.ratio(
            &format!("{}, against a compile ({size})", edit.name),
            Seconds,
            cost.seconds,
            plain_compile,
            Goal::AtMost(0.05),
        );
        report.ratio(
            "Bytes written for it, against 1 MB",
            Bytes,
            cost.bytes_written,
            MAX_BYTES_WRITTEN,
            Goal::AtMost(1.0),
        );
    }
    let cost = member_edit.measure(directory, &server, rounds);
    report.ratio(
        &format!("{}, against a compile ({size})", member_edit.name),
        Seconds,
        cost.seconds,
        plain_compile,
        Goal::AtMost(0.3),
    );

    let (documents, guardrails) = access_review::guardrails(workload);
    fs::write(directory.join("review.json"), to_file(&documents.into())).unwrap();
    fs::write(directory.join("guardrails.test.json"), to_file(&guardrails.into())).unwrap();
    let cost = assignment_edits[1].measure(directory, &server, rounds);
    let name = format!(
        "A known user's assignment with 20 guardrails, against a compile without them ({size})"
    );
    report.ratio(&name, Seconds, cost.seconds, plain_compile, Goal::None);
}
