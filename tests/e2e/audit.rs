//! Tests the audit log, which records each change to the policy that went live.

use std::fs;

use serde_json::{Value, json};

use crate::documents::*;
use crate::harness::{Daemon, TestDir, as_array, field_values};

fn audit_events(daemon: &Daemon, query: &str) -> Value {
    daemon.get(&format!("/v1/audit?{query}")).json()["events"].take()
}

#[test]
fn before_lists_the_same_events_newest_first() {
    let dir = TestDir::with_policy("[]");
    let daemon = dir.serve("--no-watch");
    let scope = |number: usize| ["/a", "/b"][number % 2];
    dir.write(
        "policies/policy.json",
        Value::from_iter(
            (0..700).map(|number| assign(&format!("u{number}"), "Reader", scope(number))),
        ),
    );
    assert_eq!(daemon.reload(), 200);
    for filter in ["", "&scope=/a"] {
        let mut newest_first = Vec::new();
        let mut before = Some(u64::MAX);
        while let Some(seq) = before {
            let page = daemon.get(&format!("/v1/audit?limit=97&before={seq}{filter}")).json();
            newest_first.extend_from_slice(as_array(&page["events"]));
            before = page["next"].as_u64();
        }
        newest_first.reverse();
        assert!(newest_first.len() >= 350);
        assert_eq!(
            Value::from(newest_first),
            audit_events(&daemon, &format!("limit=1000{filter}"))
        );
    }
    assert_eq!(audit_events(&daemon, "before=1"), json!([]));
}

/// Returns each event after the baseline as `ACTION KIND`.
fn event_summaries(daemon: &Daemon) -> Vec<String> {
    let events = audit_events(daemon, "after=1");
    field_values(&events, "action")
        .iter()
        .zip(field_values(&events, "kind"))
        .map(|(action, kind)| format!("{action} {kind}"))
        .collect()
}

#[test]
fn every_kind_of_change_is_recorded_with_names_resolved() {
    let user = json!({"type": "User", "id": "u1", "userPrincipalName": "ana@example.com"});
    let expiring = |end: &str| {
        with_fields(assign("bo", "Reader", "/app"), json!({"name": "kept", "endDateTime": end}))
    };
    let dir = TestDir::with_policy(json!([
        user,
        role("Mine", &["a"]),
        group("g", &["u1"]),
        expiring("2998-01-01T00:00:00Z"),
        deny("g", "*", "/app")
    ]));
    let daemon = dir.serve("");
    let granted = with_fields(
        assign("ana@example.com", "Owner", "/subscriptions/s/resourceGroups/web"),
        json!({"name": "new", "condition": "Exists @Request[a]"}),
    );
    let disabled = with_fields(user, json!({"accountEnabled": false}));
    let hierarchy = management_group("top", &["/subscriptions/s"]);
    dir.write(
        "policies/policy.json",
        json!([
            disabled,
            role("Mine", &["b"]),
            group("g", &[]),
            expiring("2999-01-01T00:00:00Z"),
            granted,
            hierarchy
        ]),
    );
    let revision = daemon.post("/v1/reload", "").json()["revision"].take();
    let kinds =
        ["Changed roleDefinition", "Changed principal", "Revoked membership", "Granted hierarchy"];
    assert_eq!(
        event_summaries(&daemon),
        [
            &kinds[..],
            &["Changed roleAssignment", "Granted roleAssignment", "Revoked denyAssignment"]
        ]
        .concat()
    );
    let scope_events = audit_events(&daemon, "scope=/subscriptions/s/resourceGroups");
    assert_eq!(field_values(&scope_events, "kind"), ["principal", "hierarchy", "roleAssignment"]);
    let event = &scope_events[2];
    let owner = nix::unistd::User::from_uid(nix::unistd::geteuid())
        .unwrap()
        .map_or(nix::unistd::geteuid().to_string(), |user| user.name);
    let expected = json!({
        "seq": 7, "revision": revision, "caller": owner, "commit": null, "assignment": "new", "principalId": "u1", "principalName": "ana@example.com",
        "principalType": "User", "roleName": "Owner", "scopeName": "web", "scopeType": "Resource group", "condition": "Exists @Request[a]",
    });
    assert_eq!(with_fields(event.clone(), expected), *event);
    dir.run("audit")
        .assert_exit(0)
        .assert_contains("Owner, with a condition")
        .assert_contains("membership of g");
}

#[test]
fn reformatting_the_policy_records_no_event() {
    let dir = TestDir::with_policy(with_fields(
        assign("ana", "Reader", "/app"),
        json!({"condition": "@Resource[a] StringEquals 'x'"}),
    ));
    let daemon = dir.serve("");
    fs::remove_file(dir.path("policies/policy.json")).unwrap();
    dir.write("policies/other.json", json!({"value": [{"properties": {"PrincipalId": "ana", "roleDefinitionId": READER_ROLE_ID, "scope": "/APP", "condition": "(\n resource[A] stringequals 'x'\n)"}}]}));
    assert_eq!(daemon.post("/v1/reload", "").json()["stale"], false);
    assert_eq!(field_values(&audit_events(&daemon, ""), "kind"), ["baseline"]);
}

#[test]
fn changes_made_while_stopped_are_logged_despite_a_truncated_log_or_lost_store() {
    let dir = TestDir::with_policy(readers(&["ana"]));
    dir.serve("").stop();
    dir.write("policies/policy.json", "[]");
    dir.serve("").stop();
    let complete_log = dir.read("state/audit.jsonl");
    for damaged_log in [
        complete_log.clone() + "{\"seq\": 3, \"time",
        complete_log[..complete_log.len() - 30].into(),
    ] {
        dir.write("state/audit.jsonl", damaged_log);
        assert_eq!(event_summaries(&dir.serve("")), ["Revoked roleAssignment"]);
    }
    fs::remove_dir_all(dir.path("state/snapshots")).unwrap();
    dir.write("policies/policy.json", readers(&["bo"]));
    assert_eq!(
        event_summaries(&dir.serve("")),
        ["Revoked roleAssignment", "Granted roleAssignment"]
    );
    assert!(
        dir.read("state/audit.jsonl")
            .strip_prefix(&complete_log)
            .is_some_and(|rest| rest.starts_with("{\"seq\":3,\"timestamp"))
    );

    fs::remove_dir_all(dir.path("state/snapshots"))
        .and_then(|()| fs::remove_file(dir.path("state/audit.base")))
        .unwrap();
    dir.write("policies/policy.json", "[]");
    assert_eq!(event_summaries(&dir.serve(""))[2..], ["Changed gap"]);
}

#[test]
fn caller_is_the_commit_author_only_if_the_files_match_the_commit() {
    if skip_without(&["git"]) {
        return;
    }
    let dir = TestDir::empty();
    git(&dir, "init -q repository");
    let [first, _] = ["ana", "ana"].map(|principal| {
        dir.write("repository/policies/policy.json", readers(&[principal]));
        commit_all(&dir, "repository")
    });
    git(&dir, &format!("-C repository checkout -q {first}"));
    dir.serve("--policies repository/policies").stop();
    dir.write("repository/policies/policy.json", "[]");
    let second = commit_all(&dir, "repository");
    let daemon = dir.serve("--policies repository/policies");
    dir.write("repository/policies/untracked.json", readers(&["eve"]));
    daemon.reload();
    let events = audit_events(&daemon, "after=1");
    assert_eq!(
        (field_values(&events, "commit"), field_values(&events, "previousCommit")),
        (vec![&*second, ""], vec![&*first, &second])
    );
    assert!(
        events[0]["caller"] == "Ana Author <ana@example.com>"
            && events[1]["caller"] != events[0]["caller"]
    );
}

#[test]
fn events_can_be_paginated_and_filtered_by_time() {
    let dir = TestDir::with_policy("[]");
    let daemon = dir.serve("");
    dir.write(
        "policies/policy.json",
        (0..2500).map(|number| assign(&format!("p{number}"), "Reader", "/")).collect::<Value>(),
    );
    daemon.reload();
    for after in [0, 1, 1234, 2498] {
        let page = daemon.get(&format!("/v1/audit?after={after}&limit=2")).json();
        assert_eq!(
            (&page["events"][0]["seq"], &page["next"]),
            (&json!(after + 1), &json!(after + 2))
        );
    }
    assert_eq!(daemon.get("/v1/audit?after=2499&limit=2").json()["next"], json!(null));
    let time = audit_events(&daemon, "after=1")[0]["timestamp"].as_str().unwrap().to_owned();
    let count = |flags: &str| {
        as_array(&dir.run(&format!("audit --json {flags}")).assert_exit(0).json()["events"]).len()
    };
    assert_eq!(
        [
            count(&format!("--since {time}")),
            count("--until 2999-01-01"),
            count("--until 2001-01-01")
        ],
        [2500, 2501, 0]
    );
    dir.run("audit --since yesterday").assert_exit(2).assert_contains("neither a date nor a time");
}

/// Serves a fixture's old policy, and then restarts the daemon on the fixture's new policy.
fn serve_after_fixture_change(name: &str) -> (TestDir, Daemon) {
    let dir = TestDir::from_fixture(&format!("changes/{name}"), ".");
    dir.copy(&dir.path("old"), "policies");
    dir.serve("").stop();
    dir.copy(&dir.path("new"), "policies");
    let daemon = dir.serve("");
    (dir, daemon)
}

#[test]
fn event_describes_the_change_and_is_found_by_scope() {
    for (fixture, scope, expected) in [
        ("audit-catalogue", "/app", "it was a data action, and is now a control action"),
        ("audit-undisable", "/app", "the account is enabled"),
        ("audit-deny-effect", "/app/x", "it now only audits"),
        ("audit-role", "/app", "its actions gain `*`; its actions lose `x/read`"),
        ("plane-unspelt", "/apps/vault", "no longer has to say whether this is a data action"),
        ("apply-untypes-user", "/other", "requests may now add it as a group"),
        ("apply-strips-name", "/other", "no longer refers to this principal"),
    ] {
        let (dir, _daemon) = serve_after_fixture_change(fixture);
        dir.run(&format!("audit --scope {scope}")).assert_exit(0).assert_contains(expected);
    }
    let (_dir, daemon) = serve_after_fixture_change("audit-undisable");
    let event = &audit_events(&daemon, "after=1")[0];
    assert_eq!((&event["action"], &event["accountEnabled"]), (&json!("Changed"), &json!(true)));
    let (_dir, daemon) = serve_after_fixture_change("audit-role");
    assert_eq!(audit_events(&daemon, "scope=/other"), json!([]));
}

#[test]
fn scope_filter_includes_events_inherited_from_a_former_management_group() {
    let dir = TestDir::with_policy(management_group("top", &["/subscriptions/s"]));
    let daemon = dir.serve("");
    dir.write(
        "policies/more.json",
        assign("ana", "Owner", &format!("{MANAGEMENT_GROUP_PREFIX}/top")),
    );
    daemon.reload();
    dir.write("policies/policy.json", management_group("top", &["/subscriptions/other"]));
    daemon.reload();
    assert_eq!(
        field_values(&audit_events(&daemon, "scope=/subscriptions/s/a"), "kind"),
        ["roleAssignment", "hierarchy"]
    );
    assert_eq!(audit_events(&daemon, "scope=/subscriptions/third"), json!([]));
}

#[test]
fn deny_with_thousands_of_principals_prints_as_one_short_line() {
    let dir = TestDir::with_policy("[]");
    let daemon = dir.serve("");
    let guids: Vec<_> = (1..=2000).map(|n| format!("00000000-0000-4000-8000-{n:012}")).collect();
    dir.write(
        "policies/policy.json",
        with_fields(deny("", "*", "/app"), json!({"principals": guids})),
    );
    daemon.reload();
    assert!(dir.run("audit").assert_exit(0).assert_contains("and 1998 more").stdout.len() < 1000);
    assert_eq!(as_array(&audit_events(&daemon, "after=1")[0]["principals"]).len(), 2000);
}

#[test]
fn event_detail_compares_only_versions_of_one_rule_and_only_changed_blocks() {
    let policy = |extra_actions: &[&str]| {
        let lock = |scope: &str, own_action: &str| {
            let actions = [&[own_action], extra_actions].concat();
            json!({"denyAssignmentName": "lock", "scope": scope, "principals": [EVERYONE], "actions": actions})
        };
        let unconditional = [&["x/read"], extra_actions].concat();
        let blocks = json!([{"actions": unconditional}, {"actions": ["x/delete"], "condition": "Exists @Request[a]"}]);
        let role = json!({"roleName": "Mine", "assignableScopes": ["/a"], "permissions": blocks});
        json!([role, lock("/a", "x/a"), lock("/b", "x/b")])
    };
    let dir = TestDir::with_policy(policy(&[]));
    let daemon = dir.serve("");
    dir.write("policies/policy.json", policy(&["x/delete"]));
    daemon.reload();
    let events = audit_events(&daemon, "after=1");
    let new_versions = as_array(&events).iter().filter(|event| event["action"] != "Revoked");
    let details: Vec<_> = new_versions.map(|event| event["detail"].as_str().unwrap()).collect();
    let replacement_detail =
        "replaces a rule revoked in the same change: its actions gain `x/delete`";
    assert_eq!(details, ["its actions gain `x/delete`", replacement_detail, replacement_detail]);
}

#[test]
fn checkout_with_crlf_line_endings_is_attributed_to_its_commit() {
    if skip_without(&["git"]) {
        return;
    }
    let dir = TestDir::empty();
    dir.write("origin/policy.json", "[\n]\n");
    dir.write("origin/.gitattributes", "*.json text eol=crlf");
    git(&dir, "init -q origin");
    let head = commit_all(&dir, "origin");
    git(&dir, "clone -q origin policies");
    assert_eq!(dir.read("policies/policy.json"), "[\r\n]\r\n");
    assert_eq!(audit_events(&dir.serve(""), "")[0]["commit"], head);
}

#[test]
fn hung_git_omits_the_commit_but_does_not_block_a_reload() {
    if skip_without(&["git"]) {
        return;
    }
    let dir = TestDir::with_policy(readers(&["ana"]));
    git(&dir, "init -q");
    commit_all(&dir, ".");
    let daemon = dir.serve("");
    // Git blocks when it opens this named pipe, because the pipe never gets a writer.
    fs::remove_file(dir.path(".git/config")).unwrap();
    nix::unistd::mkfifo(&dir.path(".git/config"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    dir.write("policies/policy.json", "[]");
    assert_eq!((daemon.reload(), daemon.can_read("ana")), (200, false));
    assert_eq!(audit_events(&daemon, "after=1")[0]["commit"], json!(null));
    assert!(daemon.get("/metrics").body.contains("reports_dropped_total{kind=\"commit\"} 1"));
}
