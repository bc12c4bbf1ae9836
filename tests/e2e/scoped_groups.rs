//! Tests `scopedGroups` in checks, batches, `permissions`, AuthZEN, policy tests and logs. Lists are
//! tested in `list_queries`.

use std::cell::Cell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use crate::documents::*;
use crate::harness::{Daemon, TestDir, as_array, field_values, request};
use crate::model::naive::Outcome;
use crate::model::random_policy::model;
use crate::model::random_request::{requests, scope};
use crate::model::{ConditionMode, GROUP_IDS, principals, seeded_config};

const FOLDER: &str = "/orgs/acme/folders/7";
const DOCUMENT: &str = "/orgs/acme/folders/7/docs/1";

pub fn entry(group: &str, scope: &str) -> Value {
    json!({"group": group, "scope": scope})
}

fn with_entries(request: Value, entries: impl Into<Value>) -> Value {
    with_fields(request, json!({"scopedGroups": entries.into()}))
}

fn write_at(scope: &str) -> Value {
    request("ana", "docs/write", scope)
}

fn sharing_dir() -> TestDir {
    TestDir::with_policy(json!([
        group("editors", &[]),
        group("suspended", &[]),
        assign("editors", "Contributor", "/orgs"),
        deny("suspended", "*", "/orgs"),
    ]))
}

fn reason(daemon: &Daemon, request: &Value) -> Value {
    daemon.post("/v1/check", request).json()["reason"].take()
}

fn segments(scope: &Value) -> Vec<String> {
    let scope = scope.as_str().unwrap().to_lowercase();
    let scope =
        scope.replace("/providers/microsoft.subscription/subscriptions/", "/subscriptions/");
    scope.split('/').filter(|segment| !segment.is_empty()).map(String::from).collect()
}

/// Returns the request without scoped groups that equals `request` with these entries.
fn plain_request(request: &Value, entries: &[Value]) -> Value {
    let mut groups = as_array(&request["groups"]).clone();
    for entry in entries {
        if segments(&request["scope"]).starts_with(&segments(&entry["scope"])) {
            groups.push(entry["group"].clone());
        }
    }
    with_fields(request.clone(), json!({"groups": groups}))
}

#[test]
fn a_request_with_scoped_groups_is_decided_as_the_plain_request_that_it_equals() {
    let dir = TestDir::with_policy("[]");
    let daemon = dir.serve("--no-watch --settle 0ms");
    let changed_count = Cell::new(0);
    let entries = vec(
        (select([&principals()[..], &GROUP_IDS, &GROUP_IDS].concat()), scope())
            .prop_map(|(id, scope)| entry(id, &scope)),
        0..40,
    );
    let inputs =
        (model(ConditionMode::With), requests(ConditionMode::With, 60), entries, any::<bool>());
    proptest!(seeded_config(60), |((model, requests, entries, explain) in inputs)| {
        model.write(&dir, "policies");
        prop_assert_eq!(daemon.reload(), 200);
        // The entries are sent with each request, once for the batch, and half in each way.
        for split in [0, entries.len() / 2, entries.len()] {
            let (shared, own) = entries.split_at(split);
            let fields = json!({"scopedGroups": own, "explain": explain});
            let sent = Vec::from_iter(requests.iter().map(|request| with_fields(request.clone(), fields.clone())));
            let batch = daemon.post("/v1/check/batch", json!({"requests": sent, "scopedGroups": shared})).json();
            for (number, request) in requests.iter().enumerate() {
                let expected = model.decide(&plain_request(request, &entries));
                changed_count.update(|count| count + u32::from(expected != model.decide(request)));
                prop_assert_eq!(Outcome::from_response(&batch["results"][number]), expected, "{} {:?}", request, entries);
            }
        }
    });
    assert!(changed_count.get() > 200, "the entries rarely matter: {changed_count:?}");
}

#[test]
fn an_entry_counts_by_whole_segments_and_not_through_management_groups() {
    let top = format!("{MANAGEMENT_GROUP_PREFIX}/top");
    let dir = TestDir::with_policy(json!([
        assign("editors", "Contributor", "/"),
        management_group("top", &["/subscriptions/s"]),
    ]));
    let daemon = dir.serve("");
    for (entry_scope, request_scope, expected) in [
        (FOLDER, DOCUMENT, "granted"),
        ("//ORGS/Äcme/", "/orgs/äcme", "granted"),
        ("/providers/Microsoft.Subscription/subscriptions/S", "/subscriptions/s/a", "granted"),
        (FOLDER, "/orgs/acme/folders/70", "not-granted"),
        (FOLDER, "/orgs/acme", "not-granted"),
        ("/k", "/\u{212a}", "not-granted"),
        (&top, "/subscriptions/s", "not-granted"),
        ("/providers", "/providers/Microsoft.Subscription/subscriptions/s", "not-granted"),
    ] {
        let check = with_entries(write_at(request_scope), [entry("editors", entry_scope)]);
        assert_eq!(reason(&daemon, &check), expected, "{check}");
    }
}

#[test]
fn a_malformed_entry_is_refused_on_every_route_even_if_it_would_not_count() {
    let dir = sharing_dir();
    let daemon = dir.serve("");
    let good = entry("editors", FOLDER);
    let after_good = |bad: Value| json!([good, bad]);
    for (entries, message) in [
        (after_good(entry("suspended", "elsewhere")), "`scopedGroups[1]`: the scope `elsewhere`"),
        (after_good(entry("suspended", "/a/../b")), "`..` segment"),
        (after_good(entry("", "/other")), "the group is empty"),
        (after_good(entry(&"g".repeat(4097), "/other")), "4 KiB"),
        (after_good(json!({"group": "suspended"})), "missing field `scope`"),
        (after_good(json!({"group": 7, "scope": "/"})), "expected a string"),
        (after_good(with_fields(good.clone(), json!({"until": "2020"}))), "unknown field"),
        (after_good(json!(["suspended", "/"])), "expected a JSON object"),
        (after_good(Value::Null), "expected a JSON object"),
        (good.clone(), "expected a sequence"),
        (json!(vec![&good; 10_001]), "limit of 10,000"),
    ] {
        let subject = json!({"type": "user", "id": "ana", "properties": {"scopedGroups": entries}});
        let evaluation = json!({"subject": subject, "action": {"name": "docs/write"}, "resource": {"type": "scope", "id": DOCUMENT}});
        let with = |body| with_entries(body, entries.clone());
        for (route, body) in [
            ("/v1/check", with(write_at(DOCUMENT))),
            ("/v1/check/batch", with(json!({"requests": []}))),
            ("/v1/where-can", with(write_at("/"))),
            ("/v1/permissions", with(json!({"principal": "ana", "scope": DOCUMENT}))),
            ("/access/v1/evaluation", evaluation.clone()),
            ("/access/v1/search/resource", evaluation),
        ] {
            let response = daemon.post(route, body);
            assert!(
                response.status == 400 && response.body.contains(message),
                "{route}: {}",
                response.body
            );
        }
    }
}

#[test]
fn the_limit_counts_the_entries_of_a_batch_and_of_its_request_together() {
    let dir = sharing_dir();
    let daemon = dir.serve("");
    let entries =
        Vec::from_iter((0..10_000).map(|number| entry("editors", &format!("/orgs/{number}"))));
    let one_more = with_entries(write_at("/orgs/1"), [entry("editors", "/")]);
    let requests = [write_at("/orgs/9999/a"), write_at("/orgs/10000"), one_more];
    let batch =
        daemon.post("/v1/check/batch", with_entries(json!({"requests": requests}), entries)).json();
    assert_eq!(field_values(&batch["results"], "reason"), ["granted", "not-granted", ""]);
    assert!(batch["results"][2]["error"]["message"].to_string().contains("10,000"));
}

#[test]
fn a_batch_whose_shared_entries_all_count_stops_at_its_step_limit() {
    let dir = sharing_dir();
    let daemon = dir.serve("");
    let entries = vec![entry(&"é".repeat(2000), "/"); 900];
    let body = with_entries(json!({"requests": vec![write_at("/"); 1000]}), entries);
    let batch = daemon.post("/v1/check/batch", body).json();
    assert_eq!(batch["results"][0]["reason"], "not-granted");
    assert_eq!(batch["results"][999]["error"]["code"], "too-large");
}

#[test]
fn an_unresolved_gid_restricts_an_account_where_its_entry_counts() {
    let dir = TestDir::with_policy(json!([
        assign("ana", "Owner", "/"),
        deny("unix-group:temps", "*", "/")
    ]));
    let daemon = dir.serve("");
    let fields = json!({"isAccount": true, "scopedGroups": [entry("unix-group:7777", FOLDER)]});
    assert_eq!(reason(&daemon, &with_fields(write_at(DOCUMENT), fields.clone())), "denied");
    assert_eq!(reason(&daemon, &with_fields(write_at("/orgs"), fields.clone())), "granted");
    assert_eq!(daemon.post("/v1/where-can", with_fields(write_at("/"), fields)).status, 400);
}

#[test]
fn explain_says_which_entry_counted() {
    let dir = sharing_dir();
    let flags = format!("--group-at editors /orgs/beta --group-at editors {FOLDER}");
    let output = dir.check(&format!("ana docs/write {DOCUMENT} {flags} --explain")).assert_exit(0);
    assert!(!output.stdout.contains("/orgs/beta"), "{}", output.stdout);
    output.assert_contains(&format!("scoped group `editors` at {FOLDER} counts"));
    let response = dir.check(&format!("ana docs/write {DOCUMENT} {flags} --explain --json")).json();
    assert_eq!(response["explanation"]["scopedGroups"], json!([entry("editors", FOLDER)]));
    dir.check(&format!("ana docs/write /orgs/acme {flags}"))
        .assert_exit(1)
        .assert_contains("none of the request's scoped groups");
    dir.check(&format!("ana docs/write {DOCUMENT} --group-at editor {FOLDER}"))
        .assert_exit(1)
        .assert_contains("the policy has no group `editor`");
}

#[test]
fn permissions_takes_groups_and_scoped_groups() {
    let dir = sharing_dir();
    let counts = |arguments: &str| {
        let listed =
            dir.run(&format!("permissions ana {arguments} --policies policies --json")).json();
        ["assignments", "denies"].map(|kind| as_array(&listed[kind]).len())
    };
    assert_eq!(counts(&format!("{DOCUMENT} --group-at editors {FOLDER}")), [1, 0]);
    assert_eq!(counts(&format!("/orgs --group-at editors {FOLDER} --group suspended")), [0, 1]);
}

#[test]
fn authzen_reads_the_entries_from_the_subject() {
    let dir = sharing_dir();
    let daemon = dir.serve("");
    let evaluate = |entries: Value| {
        let subject = json!({"type": "user", "id": "ana", "properties": {"scopedGroups": entries}});
        let at = |scope| json!({"resource": {"type": "scope", "id": scope}});
        let body = json!({"subject": subject, "action": {"name": "docs/write"}, "evaluations": [at(DOCUMENT), at("/orgs")]});
        let results = daemon.post("/access/v1/evaluations", body).json();
        [0, 1].map(|number| results["evaluations"][number]["decision"] == true)
    };
    assert_eq!(evaluate(json!([entry("editors", FOLDER)])), [true, false]);
    assert_eq!(evaluate(json!([entry("editors", "/"), entry("suspended", FOLDER)])), [false, true]);
    assert_eq!(
        evaluate(json!([entry("editors", "/"), entry("x|suspended", FOLDER)])),
        [false, false]
    );
}

#[test]
fn authzen_refuses_a_repeated_key_and_a_group_that_is_said_to_be_an_account() {
    let dir = sharing_dir();
    let daemon = dir.serve("");
    for (properties, message) in [
        (
            r#"{"scopedGroups": [{"group": "suspended", "scope": "/", "scope": "/x"}]}"#,
            "duplicate key",
        ),
        (r#"{"groups": ["suspended"], "groups": []}"#, "duplicate key"),
        (r#"{"isAccount": true}"#, "not an account"),
    ] {
        let subject = format!(r#"{{"type": "user", "id": "editors", "properties": {properties}}}"#);
        let body = format!(
            r#"{{"subject": {subject}, "action": {{"name": "docs/write"}}, "resource": {{"type": "orgs", "id": "a"}}}}"#
        );
        let response = daemon.post("/access/v1/evaluation", body);
        assert!(response.status == 400 && response.body.contains(message), "{}", response.body);
    }
}

#[test]
fn the_library_and_policy_tests_take_scoped_groups() {
    let dir = sharing_dir();
    let test = |scope, expect| json!({"request": with_entries(write_at(scope), [entry("editors", FOLDER)]), "expect": expect});
    dir.write(
        "policies/a.test.json",
        json!([test(DOCUMENT, "allow"), test("/orgs/acme/x", "deny")]),
    );
    let daemon = dir.serve("");
    let policy = rbacd::Policy::load(dir.path("policies")).unwrap();
    let mut client = rbacd::Client::new(&daemon.socket);
    let check =
        rbacd::Request::new("ana", "docs/write", DOCUMENT).group_at("editors", FOLDER).account();
    assert!(
        policy.check(&check).unwrap().is_allowed() && client.check(&check).unwrap().is_allowed()
    );
    assert_eq!(client.where_can(&check, None).unwrap().allow[0].scope, DOCUMENT);
    assert!(
        policy.check(&rbacd::Request::new("editors", "docs/write", DOCUMENT).account()).is_err()
    );
}

#[test]
fn a_guardrail_covers_scoped_groups_only_with_added_groups() {
    let dir = sharing_dir();
    for (with_added_groups, exit_code) in [(false, 0), (true, 1)] {
        let never = json!({"scope": "/orgs", "actions": ["*/write"], "principals": ["ana"], "withAddedGroups": with_added_groups});
        dir.write("policies/a.test.json", json!({"name": "Ana never writes", "never": never}));
        dir.run("test policies").assert_exit(exit_code);
    }
}

#[test]
fn the_log_keeps_the_entries_that_matter_and_a_proposal_keeps_their_assignment() {
    let dir = sharing_dir();
    dir.write(
        "policies/policy.json",
        json!([group("editors", &["ana"]), assign("editors", "Contributor", "/orgs")]),
    );
    let daemon = dir.serve("--decision-log decisions --log-queries");
    let entries = json!([entry("editors", "/orgs/beta"), entry("editors", FOLDER)]);
    daemon.post("/v1/check", with_entries(write_at(DOCUMENT), entries.clone()));
    daemon.post(
        "/v1/check/batch",
        with_entries(json!({"requests": [write_at(DOCUMENT)]}), entries.clone()),
    );
    daemon.post("/v1/where-can", with_entries(write_at("/orgs/acme"), entries.clone()));
    daemon.stop();
    let logged_entries =
        |line| serde_json::from_str::<Value>(line).unwrap()["request"]["scopedGroups"].take();
    let counted = json!([entries[1]]);
    assert_eq!(
        Value::from_iter(dir.read("decisions").lines().map(logged_entries)),
        json!([counted, counted, entries])
    );

    dir.run("replay decisions --policies policies").assert_exit(0);
    dir.write("empty/policy.json", "[]");
    dir.run("replay decisions --policies empty").assert_exit(1).assert_contains("[1 scoped group]");
    dir.run("report --log decisions --policies policies --propose out").assert_exit(0);
    let proposed = dir.run("assignments --policies out --json").json();
    assert_eq!(field_values(&proposed["assignments"], "scope"), ["/orgs"]);
}
