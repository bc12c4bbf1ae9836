//! Compares memory, the processor time of batches and the rate of checks with those of the previous release.

use serde_json::json;
use workload::{Workload, WorkloadRequest};

use crate::load_generator::Messages;
use crate::report::Unit::{Bytes, PerSecond, Seconds};
use crate::report::{Goal, Report};
use crate::servers::{Server, path_from_env};
use crate::socket::{rates, take_turns};

const BATCH: usize = 1000;
const ROUNDS: usize = 15;
/// The kernel counts processor time in hundredths of a second, so a turn needs many decisions.
const PASSES_PER_TURN: usize = 60;

pub fn measure(workload: &Workload, report: &Report) {
    let policies = workload.write_to_temp_dir(false);
    let states = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let servers = [
        Server::rbacd(policies.path(), states[0].path()),
        Server::rbacd_from(&path_from_env("PREVIOUS_RBACD"), policies.path(), states[1].path()),
    ];
    for server in &servers {
        server.wait_until_idle();
    }
    let [ours, previous] = servers.each_ref().map(Server::resident_bytes);
    report.ratio(
        "Resident memory, relative to the previous release",
        Bytes,
        ours,
        previous,
        Goal::AtMost(0.85),
    );

    let batch = |chunk: &[WorkloadRequest]| json!({"requests": Vec::from_iter(chunk.iter().map(WorkloadRequest::json))});
    let batches = Messages::new("/v1/check/batch", workload.requests.chunks(BATCH).map(batch));
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..ROUNDS {
        for (server, times) in servers.iter().zip(&mut times) {
            let before = server.processor_seconds();
            for _ in 0..PASSES_PER_TURN {
                batches.send_each(&server.socket, |_, _| {});
            }
            times.push(
                (server.processor_seconds() - before)
                    / (PASSES_PER_TURN * workload.requests.len()) as f64,
            );
        }
    }
    let name =
        "Processor time for a decision in a batch of 1,000, relative to the previous release";
    report.paired(name, Seconds, &times[0], &times[1], Goal::AtMost(0.65));

    let checks = Messages::new("/v1/check", workload.requests.iter().map(WorkloadRequest::json));
    for (connections, label) in [(1, "1 connection"), (16, "16 connections")] {
        let [ours, previous] =
            take_turns(servers.each_ref().map(|server| (&checks, &*server.socket)), connections);
        let name = format!("Throughput, relative to the previous release, {label}");
        report.paired(&name, PerSecond, &rates(&ours), &rates(&previous), Goal::None);
    }
}
