//! Tests state directories that earlier releases wrote. While the policy directory is rejected, the
//! daemon serves the stored policy, but decides requests by the current release's rules.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};

use crate::documents::with_fields;
use crate::harness::{Daemon, TestDir, as_array, field_values, request};

/// Starts a daemon on a fixture's state directory. The fixture records its policy directory as
/// `/proc/self/cwd/policies`, a path that is valid in any test directory.
fn serve_fixture_state(dir: &TestDir) -> Daemon {
    fs::set_permissions(dir.path("state/snapshots"), fs::Permissions::from_mode(0o700)).unwrap();
    dir.serve("--policies /proc/self/cwd/policies")
}

#[test]
fn release_1_state_uses_current_semantics_and_status_reports_unparsable_conditions() {
    let dir = TestDir::from_fixture("upgrade-1", ".");
    let daemon = serve_fixture_state(&dir);
    // The first release made the opposite decision for each of these requests.
    let cases = [
        ("ana", "lab/badges/assign", "granted"),
        ("ana", "lab/benches/machines/write", "not-granted"),
        ("bo", "a/read", "not-granted"),
        ("olga", "a/delete", "denied"),
        ("olga", "Microsoft.Compute/virtualMachines/login/action", "not-granted"),
        ("cy", "a/read", "granted"),
    ];
    let requests = cases.map(|(principal, action, _)| request(principal, action, "/lab"));
    assert_eq!(
        field_values(&dir.check_batch(&[], &requests), "reason"),
        cases.map(|(.., reason)| reason)
    );
    dir.run("check bo a/read /lab").assert_contains("cannot parse the condition");

    // The files match the stored revision, but the current release rejects them.
    assert_eq!(daemon.reload(), 422);
    dir.run("status")
        .assert_exit(1)
        .assert_contains("no longer parses (policy.json:16 and 1 more)")
        .assert_contains("bad-condition");

    let fixed =
        dir.read("policies/policy.json").replace("[tier ", "[tier] ").replace("[lock ", "[lock] ");
    dir.write("policies/policy.json", fixed);
    assert_eq!(daemon.reload(), 200);
    assert_eq!(daemon.status()["problems"], json!([]));
    dir.run("check olga a/delete /lab").assert_exit(0);
}

/// Commit `25e75c2` wrote this state directory over two generations, and then opened it once more.
/// That release allowed the first two requests below.
#[test]
fn release_2_state_uses_current_semantics_and_keeps_its_audit_log() {
    let dir = TestDir::from_fixture("upgrade-2", ".");
    dir.write("policies/broken.json", "[");
    let daemon = serve_fixture_state(&dir);
    assert_eq!(daemon.status()["source"], "store");
    dir.run("check olga Microsoft.KeyVault/vaults/secrets/getSecret/action /lab").assert_exit(1);
    dir.run("check ana a/read /lab/1 --attr resource.tags:Project=x").assert_exit(1);
    dir.run("check ana a/read /lab/2 --attr resource.tags:Project=x").assert_exit(0);
    dir.run("check olga a/write /lab").assert_exit(0);

    // Operations that later releases bundle are not changes to the policy, so they have no events.
    fs::remove_file(dir.path("policies/broken.json")).unwrap();
    assert_eq!(daemon.reload(), 200);
    assert_eq!(
        field_values(&daemon.get("/v1/audit").json()["events"], "kind"),
        ["baseline", "resource"]
    );
}

/// The first release wrote this fixture, from a policy directory that no longer exists.
#[test]
fn state_in_format_1_loads_completely() {
    let dir = TestDir::empty();
    dir.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/state-1"), "state");
    fs::set_permissions(dir.path("state/snapshots"), fs::Permissions::from_mode(0o700)).unwrap();
    let daemon = dir.serve("--policies /nonexistent/rbacd-fixture");
    assert_eq!(
        daemon.status()["counts"],
        json!({"roleDefinitions": 1, "roleAssignments": 2, "denyAssignments": 1, "principals": 3})
    );
    let at = |time: &str, request| {
        with_fields(request, json!({"attributes": {"environment": {"UtcNow": time}}}))
    };
    let requests = [
        at("2025-01-01T00:00:00Z", request("ana@example.com", "app/write", "/subscriptions/s")),
        at("2031-01-01T00:00:00Z", request("ana", "app/write", "/subscriptions/s")),
        at("2025-01-01T00:00:00Z", request("ana", "app/write", "/subscriptions/s/locked")),
        request("bo", "app/read", "/app"),
        request("eve", "app/read", "/app"),
    ];
    assert_eq!(
        field_values(&dir.check_batch(&[], &requests), "reason"),
        ["granted", "not-granted", "denied", "disabled", "granted"]
    );
    daemon.stop();
    dir.write("policies/policy.json", "[]");
    let events: Value = dir.serve("").get("/v1/audit").json()["events"].take();
    assert_eq!(
        (field_values(&events, "kind")[..2].to_vec(), as_array(&events).len()),
        (vec!["baseline", "roleAssignment"], 12)
    );
    // The only operation event is for the policy's own catalogue. Operations that later releases
    // bundle are not changes to the policy, so they have no events.
    assert_eq!(events[11]["operation"], "app/write");
}

/// The fixture's daemon was killed after two edits, which replaced ana with bo, and then bo with cy.
#[test]
fn state_that_is_stored_as_a_patch_loads_completely_and_keeps_its_audit_log() {
    let dir = TestDir::from_fixture("state-patched", ".");
    let log_before = dir.read("state/audit.jsonl");
    dir.write("policies/policy.json", "[");
    let daemon = serve_fixture_state(&dir);
    let can_read = ["ana", "bo", "cy", "cy@example.com"].map(|name| daemon.can_read(name));
    assert_eq!(can_read, [false, false, true, true]);

    dir.write("policies/policy.json", "[]");
    assert_eq!(daemon.reload(), 200);
    let log = dir.read("state/audit.jsonl");
    let added = log.strip_prefix(&log_before).unwrap();
    let first: serde_json::Value = serde_json::from_str(added.lines().next().unwrap()).unwrap();
    assert_eq!([&first["action"], &first["principalId"]], ["Revoked", "cy"]);
    assert_eq!(first["endDateTime"], "2999-01-01T00:00:00Z");
}
