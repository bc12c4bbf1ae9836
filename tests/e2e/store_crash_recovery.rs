//! Tests crash recovery by killing the daemon at each system call that writes to its state
//! directory. After every kill, the next daemon must serve the last good policy.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::json;

use crate::documents::{readers, skip_without};
use crate::harness::{BINARY, CommandOutput, Connection, Daemon, TestDir, field_values, wait_for};

/// The system calls that can change the file system, as a regular expression for strace.
const WRITE_SYSCALLS: &str = "/^(p?write|copy_file_range|sendfile|ftruncate|fallocate|f(data)?sync|\
    sync_file_range|rename|unlink|rmdir|mkdir|link|openat)";

/// The `nth` time that a thread makes the system call `call` on `path`, counted from 1.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct KillPoint {
    call: String,
    path: String,
    nth: usize,
}

/// How a run of the daemon under strace ended.
#[derive(Clone, Copy, PartialEq)]
enum RunOutcome {
    /// The daemon finished the operation under test: it started, or it acknowledged the reload.
    Completed,
    /// The daemon was killed before it finished the operation.
    Killed,
}

/// Creates a state directory whose stored policy lets ana read, and a backup of it in `saved`. The
/// policy is large enough that sled stores it in a separate file.
fn dir_with_stored_policy() -> TestDir {
    let dir = TestDir::with_policy(readers(&["ana"]));
    let others: Vec<_> = (0..40).map(|number| format!("{number:04000}")).collect();
    let others: Vec<_> = others.iter().map(String::as_str).collect();
    dir.write("policies/others.json", readers(&others));
    dir.serve("").stop();
    CommandOutput::capture(dir.command("cp").args(["-a", "state", "saved"]), "").assert_exit(0);
    dir
}

/// Restores the state directory from `saved`, and starts the daemon under strace. Returns `None` if
/// the daemon is killed before it listens.
fn start_traced(dir: &TestDir, options: &[&str]) -> Option<Daemon> {
    fs::remove_dir_all(dir.path("state")).unwrap();
    CommandOutput::capture(dir.command("cp").args(["-a", "saved", "state"]), "").assert_exit(0);
    let mut command = dir.command("strace");
    // With -D the child is the daemon itself, and not strace.
    command.args(["-Dfy", "-o", "trace", "-e", &format!("trace={WRITE_SYSCALLS}")]).args(options);
    command.args([BINARY, "serve", "--settle", "0ms", "--no-watch", "--state"]);
    command.arg(dir.path("state")).stderr(fs::File::create(dir.path("log")).unwrap());
    let mut daemon = Daemon { child: command.spawn().unwrap(), socket: dir.path("socket") };
    let is_alive = wait_for("the daemon to listen or be killed", || {
        if daemon.child.try_wait().unwrap().is_some() {
            return Some(false);
        }
        UnixStream::connect(&daemon.socket).ok().map(|_| true)
    });
    is_alive.then_some(daemon)
}

fn try_reload(daemon: &Daemon) -> RunOutcome {
    let Ok(stream) = UnixStream::connect(&daemon.socket) else { return RunOutcome::Killed };
    let mut connection = Connection(std::io::BufReader::new(stream));
    match connection.write(Connection::format_request("POST", "/v1/reload", "")).read_response() {
        Some(_) => RunOutcome::Completed,
        None => RunOutcome::Killed,
    }
}

fn is_exit_of_main_thread(line: &str, trace: &str) -> bool {
    line.contains("+++ exited") && line.split(' ').next() == trace.split(' ').next()
}

/// Returns each write to the state directory in the trace of the last run.
fn kill_points(dir: &TestDir) -> Vec<KillPoint> {
    let trace = wait_for("strace to finish", || {
        Some(dir.read("trace")).filter(|trace| {
            trace.contains("killed by SIGKILL")
                || trace.lines().any(|line| is_exit_of_main_thread(line, trace))
        })
    });
    let state = dir.path("state").display().to_string();
    let mut counts = BTreeMap::new();
    let mut points = Vec::new();
    for line in trace.lines() {
        let (thread, rest) = line.split_once(' ').unwrap();
        let Some((call, arguments)) = rest.trim_start().split_once('(') else { continue };
        let Some(start) = arguments.find(&state) else { continue };
        let path = arguments[start..].split(['"', '>']).next().unwrap();
        let nth = counts.entry((thread, call, path)).or_insert(0);
        *nth += 1;
        if call != "openat" || arguments.contains("O_CREAT") {
            points.push(KillPoint { call: call.into(), path: path.into(), nth: *nth });
        }
    }
    points.sort();
    points.dedup();
    points
}

/// Calls `run` once to find the kill points, and then once more for each point.
///
/// `run` performs the operation under test, with the given options for strace. After each run with
/// a kill point, `verify` gets the outcome and a new daemon that can serve only the stored policy.
fn kill_at_every_write(
    dir: &TestDir,
    run: impl Fn(&[&str]) -> RunOutcome,
    verify: impl Fn(&Daemon, RunOutcome),
) {
    assert!(run(&[]) == RunOutcome::Completed, "{}", dir.read("log"));
    let points = kill_points(dir);
    let mut kills = 0;
    for point in &points {
        println!("{point:?}");
        let inject = format!("inject={}:signal=KILL:when={}", point.call, point.nth);
        let outcome = run(&["-P", &point.path, "-e", &inject]);
        kills += usize::from(outcome == RunOutcome::Killed);
        dir.write("policies/policy.json", "[");
        verify(&dir.serve("--settle 0ms --no-watch"), outcome);
    }
    // A few of sled's system calls depend on timing, so not every kill point is reached again.
    assert!(
        kills >= 20 && kills * 10 >= points.len() * 8,
        "only {kills} of {} kill points were reached",
        points.len()
    );
}

#[test]
fn kill_at_any_write_during_startup_keeps_the_stored_policy() {
    if skip_without(&["strace"]) {
        return;
    }
    let dir = dir_with_stored_policy();
    dir.write("policies/policy.json", "[");
    let start = |options: &[&str]| match start_traced(&dir, options) {
        Some(_) => RunOutcome::Completed,
        None => RunOutcome::Killed,
    };
    kill_at_every_write(&dir, start, |daemon, _| assert!(daemon.can_read("ana")));
}

#[test]
fn kill_at_any_write_during_a_reload_leaves_one_complete_policy_and_its_audit_events() {
    if skip_without(&["strace"]) {
        return;
    }
    let dir = dir_with_stored_policy();
    let reload = |options: &[&str]| {
        dir.write("policies/policy.json", readers(&["ana"]));
        let Some(daemon) = start_traced(&dir, options) else { return RunOutcome::Killed };
        dir.write("policies/policy.json", readers(&["bo"]));
        try_reload(&daemon)
    };
    kill_at_every_write(&dir, reload, |daemon, outcome| {
        let is_new = daemon.can_read("bo");
        assert!(daemon.can_read("ana") != is_new && (is_new || outcome == RunOutcome::Killed));
        let events = daemon.get("/v1/audit").json()["events"].take();
        let expected = ["baseline", "roleAssignment", "roleAssignment"];
        assert_eq!(field_values(&events, "kind"), expected[..if is_new { 3 } else { 1 }]);
    });
}

#[test]
fn kill_at_any_write_during_a_patch_or_a_rebase_never_brings_back_an_older_policy() {
    if skip_without(&["strace"]) {
        return;
    }
    let dir = dir_with_stored_policy();
    let acknowledged = std::cell::Cell::new(0);
    let readers_in_turn = ["ana", "bo", "cy", "di"];
    // The start builds bo's policy in full, the two reloads patch it, and the stop rebases it.
    let patch_and_stop = |options: &[&str]| {
        acknowledged.set(0);
        dir.write("policies/policy.json", readers(&["bo"]));
        let Some(mut daemon) = start_traced(&dir, options) else { return RunOutcome::Killed };
        acknowledged.set(1);
        for reader in &readers_in_turn[2..] {
            dir.write("policies/policy.json", readers(&[reader]));
            if try_reload(&daemon) == RunOutcome::Killed {
                return RunOutcome::Killed;
            }
            acknowledged.set(acknowledged.get() + 1);
        }
        daemon.signal(nix::sys::signal::Signal::SIGTERM);
        if daemon.child.wait().unwrap().success() {
            RunOutcome::Completed
        } else {
            RunOutcome::Killed
        }
    };
    kill_at_every_write(&dir, patch_and_stop, |daemon, _| {
        let served = readers_in_turn.iter().position(|reader| daemon.can_read(reader)).unwrap();
        assert!(served >= acknowledged.get());
        let events = daemon.get("/v1/audit").json()["events"].take();
        assert_eq!(field_values(&events, "kind")[1..], vec!["roleAssignment"; 2 * served]);
    });
}

#[test]
fn startup_never_modifies_the_stored_policy_even_if_it_is_damaged() {
    let dir = dir_with_stored_policy();
    let assert_store_unchanged = || {
        let arguments = ["-r", "saved/snapshots", "state/snapshots"];
        CommandOutput::capture(dir.command("diff").args(arguments), "").assert_exit(0)
    };
    dir.write("policies/policy.json", "[");
    dir.serve("").stop();
    assert_store_unchanged();

    for directory in ["saved", "state"] {
        dir.write(&format!("{directory}/snapshots/1/db"), "damage");
    }
    dir.run("serve --state state --settle 0ms")
        .assert_exit(2)
        .assert_contains("the stored policy is damaged");
    assert_store_unchanged();
}

#[test]
fn store_with_a_partial_sled_snapshot_left_by_an_earlier_release_opens() {
    let dir = TestDir::empty();
    dir.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/state-1"), "state");
    fs::set_permissions(dir.path("state/snapshots"), fs::Permissions::from_mode(0o700)).unwrap();
    dir.write("state/snapshots/2/snap.000000000001037D.generating", "");
    let daemon = dir.serve("--policies /nonexistent/rbacd-fixture");
    assert!(daemon.can_read("eve"));
    assert_eq!(daemon.status()["source"], json!("store"));
}
