//! Tests `rbacd sync --every`.

use std::io::Read;
use std::net::TcpListener;

use nix::sys::signal::kill;

use super::*;
use crate::harness::{ChildGuard, WAIT_TIMEOUT};

fn start(mut command: Command, flags: &str) -> ChildGuard {
    ChildGuard(
        command.args(flags.split(' ')).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap(),
    )
}

fn assert_stops_cleanly(mut repeating: ChildGuard) {
    kill(Pid::from_raw(repeating.0.id().cast_signed()), Signal::SIGTERM).unwrap();
    assert!(repeating.0.wait().unwrap().success());
}

#[test]
fn the_loop_goes_on_after_a_failure() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let daemon = host.serve("--policies current/policies");
    let repeating = start(sync_command(&host, &origin.path("")), "--every 10ms --repair");
    origin.write("policies/policy.json", "[");
    commit_all(&origin, ".");
    wait_until("the refusal", || problems(&daemon).contains("not a valid policy"));
    let last = commit_reader(&origin, "bo");
    wait_until("the revocation", || !daemon.can_read("ana") && problems(&daemon).is_empty());
    host.write("current/policies/eve.json", readers(&["eve"]));
    wait_until("the repair", || {
        !host.path("current/policies/eve.json").exists() && daemon.status()["commit"] == last
    });
    assert_stops_cleanly(repeating);
}

#[test]
fn a_run_that_hangs_is_killed_with_its_git_and_is_a_problem() {
    if skip_without(&["git"]) {
        return;
    }
    let (_origin, host) = origin_and_synced_host();
    let daemon = host.serve("--policies current/policies");
    let silent_server = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("git://{}/access", silent_server.local_addr().unwrap());
    let wait_for_git_to_hang_up = |mut connection: std::net::TcpStream| {
        connection.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        connection.read_to_end(&mut Vec::new()).unwrap();
    };

    let repeating = start(sync_command(&host, Path::new(&url)), "--every 1h");
    let (connection, _) = silent_server.accept().unwrap();
    assert_stops_cleanly(repeating);
    wait_for_git_to_hang_up(connection);

    let _repeating = start(sync_command(&host, Path::new(&url)), "--every 10ms --run-timeout 1s");
    for _ in 0..2 {
        wait_for_git_to_hang_up(silent_server.accept().unwrap().0);
    }
    assert!(problems(&daemon).contains("killed or timed out"), "{}", problems(&daemon));
}
