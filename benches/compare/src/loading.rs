//! Measures the time to compile, reload, start the daemon and run `diff`, and the daemon's memory.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::{Value, json};

use crate::report::Unit::{Bytes, Seconds};
use crate::report::{Goal, Report, medians, seconds};
use crate::servers::{Server, path_from_env};
use workload::Workload;

fn files(directory: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path())
}

pub fn time_compile(directory: &str) {
    println!("{}", seconds(|| std::mem::forget(rbacd::Policy::load(directory).unwrap())));
}

pub fn time_serde(directory: &str) {
    let parse = |file| serde_json::from_slice::<Value>(&fs::read(file).unwrap()).unwrap();
    println!("{}", seconds(|| std::mem::forget(files(directory).map(parse).collect::<Vec<_>>())));
}

/// Runs the `time-compile` or `time-serde` command in a new process, and returns its time in
/// seconds.
pub fn in_fresh_process(command: &str, directory: &Path) -> f64 {
    let output = Command::new(std::env::current_exe().unwrap())
        .arg(command)
        .arg(directory)
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    String::from_utf8(output.stdout).unwrap().trim().parse().unwrap()
}

/// Replaces one small file, and returns the seconds until a check shows the new decision.
pub fn change_one_file(directory: &Path, server: &Server) -> f64 {
    let (principal, mut client) =
        (fastrand::u64(..).to_string(), rbacd::Client::new(&server.socket));
    fs::write(
        directory.join(".draft"),
        json!({"principalId": principal, "roleDefinitionName": "Reader", "scope": "/"}).to_string(),
    )
    .unwrap();
    seconds(|| {
        fs::rename(directory.join(".draft"), directory.join("small.json")).unwrap();
        let is_live = (0..60_000).any(|_| {
            std::thread::sleep(Duration::from_millis(1));
            client.check(&rbacd::Request::new(&*principal, "a/read", "/")).unwrap().is_allowed()
        });
        assert!(is_live);
    })
}

/// Starts a daemon. Returns the seconds until its first decision, and the daemon.
fn start(policies: &Path, state: &Path) -> (f64, Server) {
    let mut server = None;
    let time = seconds(|| {
        let started = server.insert(Server::rbacd(policies, state));
        assert!(
            rbacd::Client::new(&started.socket).check(&rbacd::Request::new("a", "a", "/")).is_ok()
        );
    });
    (time, server.unwrap())
}

/// Changes one file repeatedly, and returns the daemon's resident memory once it has rebased.
fn memory_after_reloads(policies: &Path, times: usize) -> f64 {
    let state = tempfile::tempdir().unwrap();
    let server = Server::rbacd(policies, state.path());
    for _ in 0..times {
        server.wait_until_idle();
        change_one_file(policies, &server);
    }
    server.wait_until_idle();
    let is_rebased = (0..120).any(|_| {
        std::thread::sleep(Duration::from_secs(1));
        !state.path().join("audit.patch").exists()
    });
    assert!(is_rebased);
    server.wait_until_idle();
    server.resident_bytes()
}

pub fn measure(workload: &Workload, report: &mut Report) {
    let (policies, edited) = (workload.write_to_temp_dir(false), workload.write_to_temp_dir(false));
    let group_assignment = json!({"principalId": workload.ids[0], "roleDefinitionName": "Reader", "scope": workload.enclosing_scopes(&workload.requests[0].scope)[2]});
    fs::write(edited.path().join("small.json"), group_assignment.to_string()).unwrap();
    let (policies, mut diff) = (policies.path(), Command::new(path_from_env("RBACD")));
    diff.args(["diff", "--json"]).arg(policies).arg(edited.path());
    let rows = serde_json::from_slice::<Value>(&diff.output().unwrap().stdout).unwrap()["changes"]
        .as_array()
        .unwrap()
        .len();

    let [compile, serde, cold_start, warm_start, diff] = medians(7, || {
        let state = tempfile::tempdir().unwrap();
        let [cold, warm] = [(); 2].map(|()| start(policies, state.path()).0);
        let diff =
            seconds(|| assert_eq!(diff.stdout(Stdio::null()).status().unwrap().code(), Some(1)));
        [
            in_fresh_process("time-compile", policies),
            in_fresh_process("time-serde", policies),
            cold,
            warm,
            diff,
        ]
    });
    let json_bytes = files(policies).map(|file| file.metadata().unwrap().len()).sum::<u64>() as f64;
    let memory = memory_after_reloads(policies, 20);
    report.ratio(
        "Compile, relative to parsing into `serde_json::Value`",
        Seconds,
        compile,
        serde,
        Goal::AtMost(1.25),
    );
    report.ratio(
        "Start the daemon for the first time, including saving the policy, relative to a compile",
        Seconds,
        cold_start,
        compile,
        Goal::None,
    );
    report.ratio(
        "Restart the daemon from its stored policy, relative to a compile",
        Seconds,
        warm_start,
        compile,
        Goal::AtMost(0.25),
    );
    report.ratio(
        "Resident memory after 20 reloads, relative to the JSON files",
        Bytes,
        memory,
        json_bytes,
        Goal::AtMost(0.6),
    );
    report.ratio(
        &format!("`rbacd diff` on a one-line change ({rows} rows), relative to a compile"),
        Seconds,
        diff,
        compile,
        Goal::AtMost(3.0),
    );

    let (small, state) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    fs::write(small.path().join("small.json"), "[]").unwrap();
    let server = Server::rbacd(small.path(), state.path());
    let [early, late] = [200, 800].map(|times| {
        (0..times).for_each(|_| _ = change_one_file(small.path(), &server));
        server.wait_until_idle();
        server.resident_bytes()
    });
    report.ratio(
        "Resident memory of a small policy after 1,000 reloads, relative to after 200",
        Bytes,
        late,
        early,
        Goal::AtMost(1.2),
    );
}

pub fn measure_growth(large: &Workload, huge: &Workload, report: &mut Report) {
    let directories = [large, huge].map(|workload| workload.write_to_temp_dir(false));
    let [large, huge] = medians(3, || {
        directories.each_ref().map(|dir| in_fresh_process("time-compile", dir.path()))
    });
    report.ratio(
        "Time to compile, huge workload relative to large",
        Seconds,
        huge,
        large,
        Goal::AtMost(12.0),
    );
    let [large, huge] = directories.each_ref().map(|dir| memory_after_reloads(dir.path(), 3));
    report.ratio(
        "Resident memory, huge workload relative to large",
        Bytes,
        huge,
        large,
        Goal::AtMost(12.0),
    );
}
