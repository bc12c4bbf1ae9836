//! Measures `replay` and `report --log --propose` on the large workload, with a million decisions.

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;

use serde_json::{Value, json};
use workload::{Workload, WorkloadRequest};

use crate::cost::Cost;
use crate::loading::in_fresh_process;
use crate::report::Unit::{Bytes, Seconds};
use crate::report::{Goal, Report, medians, seconds};

const DECISIONS: usize = 1_000_000;

pub fn measure(workload: &Workload, report: &Report) {
    let policies = workload.write_to_temp_dir(false);
    let directory = tempfile::tempdir().unwrap();
    let log = directory.path().join("log");
    write_log(workload, policies.path(), &log);
    let run = |arguments: &str| {
        let mut command = Cost::command();
        command.args(arguments.split(' ')).arg(policies.path()).current_dir(directory.path());
        Cost::measure(command)
    };
    let [parse, replay, replay_peak_bytes, validate, propose] = medians(5, || {
        let replay = run("replay log --policies");
        let propose = run("report --log log --propose out --policies").seconds;
        fs::remove_dir_all(directory.path().join("out")).unwrap();
        [
            in_fresh_process("time-log-parsing", &log),
            replay.seconds,
            replay.peak_bytes,
            run("validate").seconds,
            propose,
        ]
    });
    let tenfold = run(&format!("replay {}--policies", "log ".repeat(10)));
    let name = "`replay` of a million decisions, against parsing them to `serde_json::Value`";
    report.ratio(name, Seconds, replay, parse, Goal::AtMost(1.5));
    let name = "Its peak memory at ten million decisions, against one million";
    report.ratio(name, Bytes, tenfold.peak_bytes, replay_peak_bytes, Goal::AtMost(1.2));
    let name = "`report --log --propose` with a million decisions, against `validate`";
    report.ratio(name, Seconds, propose, validate, Goal::AtMost(20.0));
}

/// Prints the time that it takes to parse each line of a log.
pub fn time_parsing(log: &str) {
    let elapsed = seconds(|| {
        let mut reader = BufReader::with_capacity(256 << 10, File::open(log).unwrap());
        let mut line = String::new();
        while reader.read_line(&mut line).unwrap() > 0 {
            black_box(serde_json::from_str::<Value>(&line).unwrap());
            line.clear();
        }
    });
    println!("{elapsed}");
}

/// Writes a log that repeats the workload's requests, and a request for every second assignment.
/// A proposal then has both many assignments to remove and many to narrow.
fn write_log(workload: &Workload, policies: &Path, log: &Path) {
    let policy = rbacd::Policy::load(policies).unwrap();
    let of_assignments = workload.assignments.iter().step_by(2).map(|rule| WorkloadRequest {
        principal: rule.principal,
        id: workload.ids[rule.principal].clone(),
        action: workload.roles[rule.role].actions[0].replace('*', "things/write"),
        is_data_action: false,
        scope: format!("{}/providers/Microsoft.Things/things/one", rule.scope),
    });
    let of_assignments = Vec::from_iter(of_assignments);
    let mut endings = Vec::new();
    for request in workload.requests.iter().chain(&of_assignments) {
        let mut fields = json!(policy.check(&request.to_library_request()).unwrap());
        fields["request"] = request.json();
        fields["logsQueries"] = true.into();
        endings.push(fields.to_string().split_off(1));
    }
    let mut file = BufWriter::new(File::create(log).unwrap());
    for (number, ending) in endings.iter().cycle().take(DECISIONS).enumerate() {
        let time = format!("2026-03-04T12:00:00.{number:09}Z");
        writeln!(file, r#"{{"timestamp":"{time}","uid":1000,"pid":4321,{ending}"#).unwrap();
    }
    file.flush().unwrap();
}
