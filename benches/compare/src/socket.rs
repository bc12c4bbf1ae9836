//! Measures the throughput and latency of checks over the socket, on the large workload.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use serde_json::json;
use workload::{Workload, WorkloadRequest};

use crate::load_generator::{Messages, Turn};
use crate::loading::change_one_file;
use crate::report::Unit::{PerSecond, Seconds};
use crate::report::{Goal, Report, median};
use crate::servers::Server;

/// The servers take many short turns, because the machine's speed varies from second to second.
const TURN: Duration = Duration::from_millis(250);
const ROUNDS: usize = 31;
/// A turn during other work is longer, so that it includes several reloads.
const BUSY_TURN: Duration = Duration::from_secs(2);
const BUSY_ROUNDS: usize = 7;
const BATCH: usize = 100;

struct Contenders {
    rbacd: Server,
    constant: Server,
    cerbos: Server,
    checks: Messages,
    batches: Messages,
    for_cerbos: Messages,
    /// The slow queries that run alongside checks, each with its name in the report.
    queries: [(&'static str, Messages); 3],
}

pub fn measure(workload: &Workload, report: &mut Report) {
    let policies = workload.write_to_temp_dir(false);
    let state = tempfile::tempdir().unwrap();
    let contenders = Contenders::new(Server::rbacd(policies.path(), state.path()), workload);
    for (connections, label) in [(1, "1 connection"), (16, "16 connections")] {
        contenders.while_idle(connections, label, report);
        contenders.while_busy(policies.path(), connections, label, report);
    }
}

/// Measures each server in turn, for `ROUNDS` rounds, and returns each server's results. The order
/// is reversed after each round, so that it favours no server.
pub fn take_turns<const N: usize>(
    contenders: [(&Messages, &Path); N],
    connections: usize,
) -> [Vec<Turn>; N] {
    let mut turns = std::array::from_fn(|_| Vec::new());
    let mut order: Vec<_> = (0..N).collect();
    for _ in 0..ROUNDS {
        for &contender in &order {
            let (messages, socket) = contenders[contender];
            turns[contender].push(messages.drive(socket, connections, TURN));
        }
        order.reverse();
    }
    turns
}

pub fn rates(turns: &[Turn]) -> Vec<f64> {
    turns.iter().map(|turn| turn.rate).collect()
}

pub fn p99s(turns: &[Turn]) -> Vec<f64> {
    turns.iter().map(|turn| turn.p99).collect()
}

impl Contenders {
    fn new(rbacd: Server, workload: &Workload) -> Self {
        let requests = &workload.requests;
        let checks = Messages::new("/v1/check", requests.iter().map(WorkloadRequest::json));
        let batch = |chunk: &[WorkloadRequest]| json!({"requests": Vec::from_iter(chunk.iter().map(WorkloadRequest::json))});
        let batches = Messages::new("/v1/check/batch", requests.chunks(BATCH).map(batch));
        let who_can = json!({"action": requests[0].action, "scope": requests[0].scope});
        let where_can = requests[..BATCH].iter().map(
            |request| json!({"principal": request.id, "action": request.action, "scope": "/"}),
        );
        let search = json!({
            "subject": {"type": "user", "id": requests[0].id},
            "action": {"name": requests[0].action},
            "resource": {"type": "scope"},
        });
        let queries = [
            ("`who-can`", Messages::new("/v1/who-can", [who_can].iter())),
            ("`where-can`", Messages::new("/v1/where-can", where_can)),
            (
                "AuthZEN searches",
                Messages::with_content_type("/access/v1/search/resource", &search),
            ),
        ];

        // Each request carries the expected decision as a role, so Cerbos has as little work as
        // possible.
        let allowed = checks.responses_contain(&rbacd.socket, "\"allowed\":true");
        let mut bodies = Vec::new();
        for (request, &is_allowed) in requests.iter().zip(&allowed) {
            let role = if is_allowed { "holder" } else { "other" };
            let resource = json!({"kind": "scope", "id": request.scope});
            bodies.push(json!({
                "principal": {"id": request.id, "roles": [role]},
                "resources": [{"actions": [request.action], "resource": resource}],
            }));
        }
        let for_cerbos = Messages::new("/api/check/resources", bodies.into_iter());
        let cerbos = Server::cerbos();
        assert!(for_cerbos.responses_contain(&cerbos.socket, "EFFECT_ALLOW") == allowed);
        rbacd.wait_until_idle();
        Self { rbacd, constant: Server::constant(), cerbos, checks, batches, for_cerbos, queries }
    }

    fn while_idle(&self, connections: usize, label: &str, report: &mut Report) {
        let contenders = [
            (&self.checks, &*self.constant.socket),
            (&self.checks, &*self.rbacd.socket),
            (&self.batches, &*self.rbacd.socket),
            (&self.for_cerbos, &*self.cerbos.socket),
        ];
        let [constant, ours, batched, cerbos] = take_turns(contenders, connections);
        let batched: Vec<_> = batched.iter().map(|turn| turn.rate * BATCH as f64).collect();

        let name = format!("Throughput, relative to the constant server, {label}");
        report.paired(&name, PerSecond, &rates(&ours), &rates(&constant), Goal::AtLeast(0.8));
        let name = format!("p99 latency, relative to the constant server, {label}");
        report.paired(&name, Seconds, &p99s(&ours), &p99s(&constant), Goal::AtMost(1.5));
        // There is no goal for one connection, where even the constant server would barely meet it.
        let is_one_connection = connections == 1;
        let name = format!("Throughput, relative to Cerbos, {label}");
        let goal = if is_one_connection { Goal::None } else { Goal::AtLeast(15.0) };
        report.paired(&name, PerSecond, &rates(&ours), &rates(&cerbos), goal);
        let name = format!("Decisions in batches of {BATCH}, relative to single checks, {label}");
        report.paired(&name, PerSecond, &batched, &rates(&ours), Goal::AtLeast(10.0));
        if is_one_connection {
            report.bar("A constant hyper server, over a socket", 1.0 / median(rates(&constant)));
            report.bar("rbacd, over a socket", 1.0 / median(rates(&ours)));
            report.bar("Cerbos with one rule, over a socket", 1.0 / median(rates(&cerbos)));
        }
    }

    fn while_busy(&self, policies: &Path, connections: usize, label: &str, report: &Report) {
        let mut idle = Vec::new();
        let mut reloading = Vec::new();
        let mut querying = self.queries.each_ref().map(|&(work, _)| (work, Vec::new()));
        for _ in 0..BUSY_ROUNDS {
            reloading.push(self.p99_during(connections, || {
                change_one_file(policies, &self.rbacd);
            }));
            self.rbacd.wait_until_idle();
            idle.push(self.checks.drive(&self.rbacd.socket, connections, BUSY_TURN).p99);
            for ((_, messages), (_, p99s)) in self.queries.iter().zip(&mut querying) {
                p99s.push(
                    self.p99_during(connections, || {
                        messages.send_each(&self.rbacd.socket, |_, _| {})
                    }),
                );
            }
        }
        for (work, p99s) in [("reloads", reloading)].into_iter().chain(querying) {
            let name =
                format!("p99 latency during repeated {work}, relative to no other task, {label}");
            report.paired(&name, Seconds, &p99s, &idle, Goal::AtMost(3.0));
        }
    }

    fn p99_during(&self, connections: usize, work: impl Fn() + Sync) -> f64 {
        // The limit lets the worker thread end if the checks panic before setting `is_done`.
        const MAX_REPEATS: usize = 100_000;
        let is_done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for _ in (0..MAX_REPEATS).take_while(|_| !is_done.load(SeqCst)) {
                    work();
                }
            });
            let turn = self.checks.drive(&self.rbacd.socket, connections, BUSY_TURN);
            is_done.store(true, SeqCst);
            turn.p99
        })
    }
}
