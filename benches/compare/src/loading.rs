//! Compiling, reloading, starting, memory and `diff`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::{Value, json};

use crate::report::Unit::{Bytes, Seconds};
use crate::report::{Goal, Report, median, medians, seconds};
use crate::servers::{Server, named_by};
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

/// The seconds that a fresh process reports for one of the two above.
pub fn in_fresh_process(what: &str, directory: &Path) -> f64 {
    let output = Command::new(std::env::current_exe().unwrap())
        .arg(what)
        .arg(directory)
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    String::from_utf8(output.stdout).unwrap().trim().parse().unwrap()
}

/// The seconds from writing one small file until a check shows it.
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

/// The time to the first answer, and the server.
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

/// The median time of the changes, and the memory afterwards.
fn reload(policies: &Path, times: usize) -> (f64, f64) {
    let state = tempfile::tempdir().unwrap();
    let server = Server::rbacd(policies, state.path());
    let changes = (0..times).map(|_| {
        server.settle();
        change_one_file(policies, &server)
    });
    let change = median(changes);
    server.settle();
    (change, server.resident_bytes())
}

pub fn measure(workload: &Workload, report: &mut Report) {
    let (policies, edited) = (workload.written(false), workload.written(false));
    let to_a_group = json!({"principalId": workload.ids[0], "roleDefinitionName": "Reader", "scope": workload.chain(&workload.questions[0].scope)[2]});
    fs::write(edited.path().join("small.json"), to_a_group.to_string()).unwrap();
    let (policies, mut diff) = (policies.path(), Command::new(named_by("RBACD")));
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
    let (change, memory) = reload(policies, 20);
    report.ratio(
        "Read, check and compile against `serde_json::Value`",
        Seconds,
        compile,
        serde,
        Goal::AtMost(1.25),
    );
    report.ratio(
        "A first start, saving included, against a compile",
        Seconds,
        cold_start,
        compile,
        Goal::None,
    );
    report.ratio(
        "One small file changed, until live, against a compile",
        Seconds,
        change,
        compile,
        Goal::AtMost(0.25),
    );
    report.ratio(
        "A start from the store against a compile",
        Seconds,
        warm_start,
        compile,
        Goal::AtMost(0.25),
    );
    report.ratio(
        "Resident memory after 20 reloads against the JSON",
        Bytes,
        memory,
        json_bytes,
        Goal::AtMost(0.6),
    );
    report.ratio(
        &format!("A one-line `diff` ({rows} rows) against a compile"),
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
        server.settle();
        server.resident_bytes()
    });
    report.ratio(
        "Memory after 1,000 reloads of a small policy against after 200",
        Bytes,
        late,
        early,
        Goal::AtMost(1.2),
    );
}

pub fn measure_growth(large: &Workload, huge: &Workload, report: &mut Report) {
    let directories = [large, huge].map(|workload| workload.written(false));
    let [large, huge] =
        medians(3, || directories.each_ref().map(|it| in_fresh_process("time-compile", it.path())));
    report.ratio("Compile, huge against large", Seconds, huge, large, Goal::AtMost(12.0));
    let [large, huge] = directories.each_ref().map(|it| reload(it.path(), 3).1);
    report.ratio("Resident memory, huge against large", Bytes, huge, large, Goal::AtMost(12.0));
}
