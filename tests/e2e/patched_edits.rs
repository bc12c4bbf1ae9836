//! Tests how an edit of role assignments is stored as a patch, and rebased.

use std::fs;

use serde_json::json;

use crate::documents::*;
use crate::harness::{BINARY, CommandOutput, Daemon, TestDir, field_values, wait_until};

const FLAGS: &str = "--settle 0ms --no-watch";

/// Returns a daemon whose third generation lets cy read, and is stored as a patch of the first.
fn patched_twice(dir: &TestDir) -> Daemon {
    dir.write("policies/policy.json", readers(&["ana"]));
    let daemon = dir.serve(FLAGS);
    for reader in ["bo", "cy"] {
        dir.write("policies/policy.json", readers(&[reader]));
        assert_eq!(daemon.reload(), 200);
    }
    assert!(is_patched(dir));
    daemon
}

fn is_patched(dir: &TestDir) -> bool {
    dir.path("state/snapshots/3/patch-3").exists() || dir.path("state/audit.patch").exists()
}

fn assert_serves_only_cy_from_the_store(dir: &TestDir) -> Daemon {
    dir.write("policies/policy.json", "[");
    let daemon = dir.serve(FLAGS);
    assert_eq!(["ana", "bo", "cy"].map(|reader| daemon.can_read(reader)), [false, false, true]);
    assert_eq!(daemon.status()["generation"], 3);
    daemon
}

#[test]
fn a_patch_survives_a_kill_and_the_audit_log_continues_from_it() {
    let dir = TestDir::empty();
    drop(patched_twice(&dir));
    let daemon = assert_serves_only_cy_from_the_store(&dir);
    dir.write("policies/policy.json", "[]");
    assert_eq!(daemon.reload(), 200);
    let events = daemon.get("/v1/audit").json()["events"].take();
    assert_eq!(field_values(&events, "kind")[1..], ["roleAssignment"; 5]);
}

#[test]
fn an_edit_after_a_scan_that_found_nothing_is_stored_as_a_patch() {
    let dir = TestDir::with_policy(readers(&["ana"]));
    let daemon = dir.serve(FLAGS);
    for _ in 0..2 {
        assert_eq!(daemon.reload(), 200);
    }
    dir.write("policies/policy.json", readers(&["bo"]));
    assert_eq!(daemon.reload(), 200);
    assert!(dir.path("state/audit.patch").exists() && !dir.path("state/audit.base").exists());
}

#[test]
fn a_base_is_never_served_without_its_patch() {
    for damage in [None, Some("damage")] {
        let dir = TestDir::empty();
        drop(patched_twice(&dir));
        for file in ["snapshots/3/patch-3", "audit.patch", "audit.unpatched"] {
            fs::remove_file(dir.path("state").join(file)).unwrap();
        }
        if let Some(damage) = damage {
            dir.write("state/snapshots/3/patch-3", damage);
        }
        dir.write("policies/policy.json", "[");
        dir.run("serve --state state --settle 0ms")
            .assert_exit(2)
            .assert_contains("the stored policy is damaged");
    }
}

#[test]
fn a_patch_that_cannot_be_saved_leaves_an_audit_base_that_every_release_reads() {
    let dir = TestDir::empty();
    let daemon = patched_twice(&dir);
    assert!(!dir.path("state/audit.base").exists());
    dir.copy(&dir.path("state"), "earlier");
    fs::rename(dir.path("state/snapshots"), dir.path("kept")).unwrap();
    dir.write("state/snapshots", "in the way");
    dir.write("policies/policy.json", "[]");
    assert_eq!(daemon.reload(), 200);
    drop(daemon);
    assert!(dir.path("state/audit.base").exists() && !dir.path("state/audit.patch").exists());

    fs::remove_file(dir.path("state/snapshots")).unwrap();
    fs::rename(dir.path("kept"), dir.path("state/snapshots")).unwrap();
    dir.write("policies/policy.json", "[");
    dir.run("serve --state state --settle 0ms").assert_exit(2).assert_contains("outdated");
    fs::remove_file(dir.path("state/audit.base")).unwrap();
    dir.run("serve --state state --settle 0ms").assert_exit(2).assert_contains("outdated");
    for file in ["audit.unpatched", "audit.patch"] {
        fs::copy(dir.path("earlier").join(file), dir.path("state").join(file)).unwrap();
    }
    dir.run("serve --state state --settle 0ms").assert_exit(2).assert_contains("outdated");
}

#[test]
fn a_patch_from_another_build_is_compiled_again() {
    let dir = TestDir::empty();
    drop(patched_twice(&dir));
    CommandOutput::capture(dir.command("cp").args([BINARY, "other-build"]), "").assert_exit(0);
    let serve = || dir.serve_with(dir.command(dir.path("other-build").to_str().unwrap()), FLAGS);
    dir.write("policies/invalid.json", "[");
    serve().stop();
    let daemon = serve();
    fs::remove_file(dir.path("policies/invalid.json")).unwrap();
    assert_eq!((daemon.reload(), daemon.status()["source"].take()), (200, json!("directory")));
}

#[test]
fn an_idle_daemon_rebases_without_a_new_generation() {
    let dir = TestDir::empty();
    let daemon = patched_twice(&dir);
    wait_until("the rebase", || !is_patched(&dir));
    let status = daemon.status();
    assert_eq!([&status["generation"], &status["problems"]], [&json!(3), &json!([])]);
    drop(daemon);
    assert_serves_only_cy_from_the_store(&dir);
}

#[test]
fn a_daemon_that_stops_stores_its_policy_whole() {
    let dir = TestDir::empty();
    patched_twice(&dir).stop();
    assert!(!is_patched(&dir));
    assert_serves_only_cy_from_the_store(&dir);
}

#[test]
fn a_patch_warns_of_the_same_similar_ids_as_a_full_build() {
    let dir = TestDir::with_policy(readers(&["bob", "Bob"]));
    let daemon = dir.serve(FLAGS);
    dir.write("policies/a.json", readers(&["BOB"]));
    assert_eq!(daemon.reload(), 200);
    assert_eq!(daemon.status()["diagnostics"], dir.diagnostics());
}
