//! Tests drift, `--repair` and `--to`.

use super::*;

#[test]
fn every_kind_of_edit_is_drift_and_is_repaired_without_the_repository() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let daemon = host.serve("--policies current/policies");
    let commit = daemon.status()["commit"].take();
    let edits: [&dyn Fn(); 5] = [
        &|| host.write("current/policies/policy.json", readers(&["eve"])),
        &|| host.write("current/policies/more/eve.json", readers(&["eve"])),
        &|| fs::remove_file(host.path("current/policies/policy.json")).unwrap(),
        &|| fs::remove_dir_all(host.path("current").canonicalize().unwrap()).unwrap(),
        &|| {
            host.write("current/policies/policy.json", readers(&["eve"]));
            host.write("sync.json", "damaged");
            fs::remove_dir_all(host.path("repository.git")).unwrap();
        },
    ];
    for edit in edits {
        let last_success = daemon.status()["sync"]["lastSuccess"].take();
        edit();
        sync(&host, &origin).assert_exit(0).assert_contains("drift");
        assert!(problems(&daemon).contains("drift"), "{}", problems(&daemon));
        assert_eq!(daemon.status()["sync"]["lastSuccess"], last_success);

        let mut offline = sync_command(&host, &host.path("nowhere"));
        CommandOutput::capture(offline.arg("--repair"), "")
            .assert_exit(2)
            .assert_contains("restored");
        sync(&host, &origin).assert_exit(0);
        assert_eq!((daemon.reload(), problems(&daemon)), (200, String::new()));
        assert!(
            daemon.can_read("ana")
                && !daemon.can_read("eve")
                && daemon.status()["commit"] == commit
        );
    }
    host.write("current/policies/.policy.json.swp", "");
    assert_eq!(sync_with(&host, &origin, "--json").json()["drift"], false);
}

#[test]
fn a_rollback_holds_until_the_branch_moves() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let first = git(&origin, "rev-parse HEAD");
    let second = commit_reader(&origin, "bo");
    sync(&host, &origin).assert_exit(0);
    let daemon = host.serve("--policies current/policies");

    sync_with(&host, &origin, &format!("--to {}", &first[..8]))
        .assert_exit(0)
        .assert_contains(&first);
    fs::remove_file(host.path("sync.json")).unwrap();
    sync(&host, &origin).assert_exit(0).assert_contains("passed over");
    daemon.reload();
    assert!(
        daemon.can_read("ana")
            && problems(&daemon).contains(&format!("rolled back from commit {second}"))
    );

    origin.write("policies/policy.json", "[");
    let invalid = commit_all(&origin, ".");
    sync(&host, &origin).assert_exit(1);
    sync_with(&host, &origin, &format!("--to {invalid}"))
        .assert_exit(1)
        .assert_contains("not a valid policy");
    assert!(problems(&daemon).contains("rolled back"));

    let last = commit_reader(&origin, "cy");
    sync(&host, &origin).assert_exit(0).assert_contains(&last);
    assert_eq!((daemon.reload(), problems(&daemon)), (200, String::new()));
}

#[test]
fn a_rollback_must_be_recorded_and_to_a_state_of_the_branch() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let first = git(&origin, "rev-parse HEAD");
    git(&origin, "checkout -q -b side");
    let side = commit_reader(&origin, "eve");
    commit_reader(&origin, "bo");
    git(&origin, "checkout -q main");
    git(&origin, "merge -q --no-ff -m merge side");
    sync_with(&host, &origin, &format!("--to {side}"))
        .assert_exit(1)
        .assert_contains("not on the branch");

    // A revocation is deployed even if it cannot be recorded, and a rollback is not.
    host.write("sync.draft/obstacle", "");
    sync(&host, &origin).assert_exit(2).assert_contains("cannot record this run");
    sync_with(&host, &origin, &format!("--to {first}")).assert_exit(2);
    assert_eq!(revision_of(&host, "current/policies"), revision_of(&origin, "policies"));
    fs::remove_dir_all(host.path("sync.draft")).unwrap();
    assert_eq!(sync_with(&host, &origin, "--json").json()["drift"], false);
}

#[test]
fn a_repointed_link_is_not_trusted() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let first = git(&origin, "rev-parse HEAD");
    let second = commit_reader(&origin, "bo");
    sync(&host, &origin).assert_exit(0);
    for target in [format!("checkouts/{first}.gone/{first}"), "hotfix".into()] {
        fs::remove_file(host.path("current")).unwrap();
        symlink(target, host.path("current")).unwrap();
        let mut offline = sync_command(&host, &host.path("nowhere"));
        CommandOutput::capture(offline.arg("--repair"), "")
            .assert_exit(2)
            .assert_contains("was pointed at");
        assert!(!host.path("current").exists());
        sync_with(&host, &origin, &format!("--to {second}"))
            .assert_exit(0)
            .assert_contains(&second);
    }

    git(&origin, &format!("reset -q --hard {first}"));
    commit_reader(&origin, "eve");
    for target in [format!("checkouts/{first}"), format!("checkouts/{first}/policies/..")] {
        fs::remove_file(host.path("current")).unwrap();
        symlink(target, host.path("current")).unwrap();
        sync(&host, &origin).assert_exit(1).assert_contains("does not descend from");
    }
}

#[test]
fn a_failed_rollback_passes_over_nothing() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let first = git(&origin, "rev-parse HEAD");
    let second = commit_reader(&origin, "bo");
    sync(&host, &origin).assert_exit(0);
    let last = commit_reader(&origin, "cy");
    host.write("next", "in the way");
    sync_with(&host, &origin, &format!("--to {first}")).assert_exit(2);
    let record: serde_json::Value = serde_json::from_str(&host.read("sync.json")).unwrap();
    assert!(record["deployed"]["commit"] == second && record["abandonedTip"].is_null());
    fs::remove_file(host.path("next")).unwrap();
    sync(&host, &origin).assert_exit(0).assert_contains(&format!("now commit {last}"));
}

/// Runs `sync --to`, and kills it just before its `nth_rename` rename, if it makes that many.
fn kill_rollback(host: &TestDir, origin: &TestDir, commit: &str, nth_rename: u32) {
    let mut strace = host.command("strace");
    strace.args(["-e", &format!("inject=/^rename:signal=KILL:when={nth_rename}"), BINARY]);
    strace.args(["sync", "--into=.", "--to", commit, "--repository"]).arg(origin.path(""));
    strace.output().unwrap();
}

#[test]
fn a_killed_rollback_takes_effect_wholly_or_not_at_all() {
    if skip_without(&["git", "strace"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let first = git(&origin, "rev-parse HEAD");
    let second = commit_reader(&origin, "bo");
    let tip = commit_reader(&origin, "eve");
    let mut outcomes = std::collections::BTreeSet::new();
    for nth_rename in 1..=5 {
        sync_with(&host, &origin, &format!("--to {second}")).assert_exit(0);
        kill_rollback(&host, &origin, &first, nth_rename);
        // An operator may tidy away the link that a killed run leaves.
        let _ = fs::remove_file(host.path("next"));
        let after = sync_with(&host, &origin, "--json").json();
        assert!(
            after["abandonedTip"] == tip && after["changed"] == false && after["drift"] == false,
            "{after}"
        );
        outcomes.insert(after["commit"].as_str().unwrap().to_owned());
    }
    assert_eq!(outcomes, [first, second].into());
}

#[test]
fn a_killed_rollback_whose_links_were_both_changed_passes_over_nothing() {
    if skip_without(&["git", "strace"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let first = git(&origin, "rev-parse HEAD");
    let second = commit_reader(&origin, "bo");
    sync(&host, &origin).assert_exit(0);
    let tip = commit_reader(&origin, "cy");
    kill_rollback(&host, &origin, &first, 3);
    fs::remove_file(host.path("next")).unwrap();
    host.swap_symlink("current", &format!("checkouts/{second}"));
    sync(&host, &origin).assert_exit(0).assert_contains(&format!("now commit {tip}"));
}

#[test]
fn files_that_sync_did_not_write_are_kept() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let files = ["checkouts/backup/notes", "next/notes", "lock"];
    for file in files {
        host.write(file, "mine");
    }
    commit_reader(&origin, "bo");
    sync(&host, &origin).assert_exit(2).assert_contains("cannot make the link `next`");
    assert_eq!(files.map(|file| host.read(file)), ["mine"; 3]);

    let host = TestDir::empty();
    host.write("current", "mine");
    sync(&host, &origin).assert_exit(2).assert_contains("cannot make the link `current`");
}

#[test]
fn a_host_leaves_a_canary_branch_only_for_a_commit_of_its_new_branch() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let main = git(&origin, "rev-parse HEAD");
    git(&origin, "checkout -q -b canary");
    let canary = commit_reader(&origin, "bo");
    sync_with(&host, &origin, "--branch canary").assert_exit(0);
    let daemon = host.serve("--policies current/policies");

    sync(&host, &origin).assert_exit(1).assert_contains("`rbacd sync --to` can deploy it");
    for elsewhere in [&*canary, "0000000"] {
        sync_with(&host, &origin, &format!("--to {elsewhere}"))
            .assert_exit(1)
            .assert_contains("not on the branch main");
    }
    sync_with(&host, &origin, "--to main").assert_exit(2);
    sync_with(&host, &origin, &format!("--to {main}")).assert_exit(0);
    assert_eq!((daemon.reload(), problems(&daemon)), (200, String::new()));
    assert!(daemon.can_read("ana"));
}

#[test]
fn the_documented_command_runs_a_sync_as_the_packaged_user() {
    if skip_without(&crate::isolated_host::REQUIREMENTS)
        || skip_without(&["git", "systemd-sysusers", "runuser"])
    {
        return;
    }
    let dir = TestDir::empty();
    let host = crate::isolated_host::IsolatedHost::new(&dir);
    let _syslog = host.listen_to_syslog();
    dir.write("origin/policies/policy.json", "[]");
    git(&dir, "-C origin init -q");
    let commit = commit_all(&dir, "origin");
    dir.write("etc/rbacd/sync.conf", format!("REPOSITORY={}\n", dir.path("origin").display()));
    let manual = include_str!("../../../docs/fleet.md");
    let (_, rest) = manual.split_once("```sh\nrunuser").unwrap();
    let (arguments, _) = rest.split_once("```").unwrap();
    let script = format!(
        "systemd-sysusers {}/systemd/debian/rbacd.conf; chown -R rbacd-sync origin; export PATH=$PWD:$PATH
         install -d -o rbacd-sync -g rbacd /var/lib/rbacd-sync; runuser {} stat -c '%U %G %a' /var/lib/rbacd-sync/sync.json",
        env!("CARGO_MANIFEST_DIR"),
        arguments.replace("COMMIT", &commit)
    );
    host.run(&script)
        .assert_exit(0)
        .assert_contains(&commit)
        .assert_contains("rbacd-sync rbacd 640");
}
