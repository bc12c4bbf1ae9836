//! Tests what the daemon reports about its commit and its sync, and `--max-sync-age`.

use serde_json::{Value, json};

use super::*;
use crate::harness::request;

const SERVE_CURRENT: &str = "--policies current/policies";

fn check_status(daemon: &Daemon) -> u16 {
    daemon.post("/v1/check", request("ana", "app/read", "/app")).status
}

fn set_last_success(host: &TestDir, time: &str) {
    let record: Value = serde_json::from_str(&host.read("sync.json")).unwrap();
    host.write("sync.json", with_fields(record, json!({"lastSuccess": time})));
}

#[test]
fn a_failing_sync_is_a_problem_until_it_succeeds_again() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let first = git(&origin, "rev-parse HEAD");
    symlink("current/policies", host.path("policies")).unwrap();
    let daemon = host.serve("--no-watch");
    let healthy = daemon.status();
    assert_eq!(
        [&healthy["commit"], &healthy["sync"]["error"], &healthy["problems"]],
        [&json!(first), &Value::Null, &json!([])]
    );
    host.run("status").assert_exit(0).assert_contains(&format!("commit      {first}"));

    CommandOutput::capture(&mut sync_command(&host, &host.path("nowhere")), "").assert_exit(2);
    assert!(
        problems(&daemon).contains("`rbacd sync` is failing: git says"),
        "{}",
        problems(&daemon)
    );
    origin.write("policies/policy.json", "[");
    let invalid = commit_all(&origin, ".");
    sync(&host, &origin).assert_exit(1);
    let failing = daemon.status();
    assert_eq!(failing["sync"]["error"], format!("commit {invalid} is not a valid policy"));
    assert_eq!(failing["sync"]["lastSuccess"], healthy["sync"]["lastSuccess"]);
    let metrics = daemon.get("/metrics").body;
    for sample in [
        format!("rbacd_policy_info{{commit=\"{first}\",revision={}}} 1\n", healthy["revision"]),
        format!("rbacd_sync_tip_seen_timestamp_seconds{{commit=\"{invalid}\"}} "),
        "\nrbacd_sync_age_seconds ".into(),
        "rbacd_problems 1\n".into(),
    ] {
        assert!(metrics.contains(&sample), "{sample}\n{metrics}");
    }

    // This commit has the same policy as the first, so it causes no reload.
    let last = commit_reader(&origin, "ana");
    sync(&host, &origin).assert_exit(0);
    let recovered = daemon.status();
    assert_eq!([&recovered["commit"], &recovered["problems"]], [&json!(last), &json!([])]);
    assert_ne!(recovered["sync"]["lastSuccess"], healthy["sync"]["lastSuccess"]);
}

#[test]
fn a_plain_checkout_has_a_commit_only_while_the_live_files_are_that_commits() {
    if skip_without(&["git"]) {
        return;
    }
    let dir = TestDir::empty();
    dir.write(".gitignore", "/state\n/log\n");
    git(&dir, "init -q");
    let first = commit_reader(&dir, "ana");
    let daemon = dir.serve("--no-watch");
    let commit = || {
        daemon.reload();
        daemon.status()["commit"].take()
    };
    wait_until("the first commit", || commit() == first);
    assert_eq!(daemon.status().get("sync"), None);
    dir.write("README", "Hello");
    let second = commit_all(&dir, ".");
    wait_until("the second commit", || commit() == second);
    dir.write("policies/policy.json", "[");
    commit_all(&dir, ".");
    assert_eq!(commit(), second);
    dir.write("policies/policy.json", "[]");
    assert_eq!(commit(), Value::Null);
}

#[test]
fn an_old_sync_stops_the_answers_until_the_next_commit_is_live() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let flags = format!("{SERVE_CURRENT} --max-sync-age 1h --no-watch");
    let daemon = host.serve(&flags);
    assert!(daemon.can_read("ana"));
    for time in ["2020-01-01T00:00:00Z", "2999-01-01T00:00:00Z"] {
        sync(&host, &origin).assert_exit(0);
        wait_until("the daemon to answer", || check_status(&daemon) == 200);
        set_last_success(&host, time);
        wait_until("the daemon to refuse", || check_status(&daemon) == 503);
    }
    daemon.stop();
    let daemon = host.serve(&flags);
    assert_eq!((check_status(&daemon), daemon.get("/healthz").status), (503, 200));
    host.run("status").assert_exit(1).assert_contains("behind").assert_contains("--max-sync-age");

    // Neither a damaged record nor a missing one resets the age.
    for damaged in ["", "{}", r#"{"isRunning": false, "abandonedTip": "\"}"}"#] {
        host.write("sync.json", damaged);
        daemon.reload();
        assert!(problems(&daemon).contains("is damaged"), "{}", problems(&daemon));
        assert_eq!(check_status(&daemon), 503);
    }
    fs::remove_file(host.path("sync.json")).unwrap();
    daemon.reload();
    assert!(problems(&daemon).contains("no record") && check_status(&daemon) == 503);

    commit_reader(&origin, "bo");
    sync(&host, &origin).assert_exit(0);
    wait_until("the daemon to answer", || check_status(&daemon) == 200);
    assert!(!daemon.can_read("ana"));
}

#[test]
fn a_sync_whose_commit_the_daemon_rejects_does_not_count() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    set_last_success(&host, "2020-01-01T00:00:00Z");
    let daemon = host.serve("--policies current --max-sync-age 1h --no-watch");
    // The sync validates only `policies`, and the daemon reads the directory above it.
    origin.write("invalid.json", "[");
    commit_reader(&origin, "bo");
    sync(&host, &origin).assert_exit(0);
    assert_eq!((daemon.reload(), check_status(&daemon)), (422, 503));
}

#[test]
fn a_lock_that_cannot_be_opened_and_an_invalid_new_policy_path_are_problems() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    origin.write("other/policy.json", "[");
    commit_all(&origin, ".");
    sync(&host, &origin).assert_exit(0);
    let daemon = host.serve(SERVE_CURRENT);
    CommandOutput::capture(sync_command(&host, &origin.path("")).env("POLICY_PATH", "other"), "");
    assert!(problems(&daemon).contains("not a valid policy"), "{}", problems(&daemon));

    fs::remove_file(host.path("lock")).unwrap();
    fs::create_dir(host.path("lock")).unwrap();
    sync(&host, &origin).assert_exit(2).assert_contains("cannot open `lock`");
    assert!(problems(&daemon).contains("cannot open `lock`"));
}

#[test]
fn without_a_record_the_age_counts_from_the_start() {
    let dir = TestDir::with_policy(readers(&["ana"]));
    let daemon = dir.serve("--max-sync-age 1h");
    assert!(daemon.can_read("ana") && problems(&daemon).contains("no record"));
    daemon.stop();
    let daemon = dir.serve("--max-sync-age 50ms");
    wait_until("the daemon to refuse", || check_status(&daemon) == 503);
}
