//! Measures checks and lists that send `scopedGroups`, on the large workload.

use std::fs;
use std::path::Path;

use rbacd::{Client, Dialect, Request, SqlTable};
use serde_json::{Value, json};
use workload::{Workload, WorkloadRequest};

use crate::lists::{select, table_of_documents};
use crate::load_generator::Messages;
use crate::report::Unit::Seconds;
use crate::report::{Goal, Report, seconds};
use crate::servers::Server;
use crate::socket::{rates, take_turns};

const FOLDERS: usize = 100_000;
const ROUNDS: usize = 5;

pub fn measure(workload: &Workload, report: &Report) {
    let policies = workload.write_to_temp_dir(false);
    let assignment =
        json!({"principalId": "viewers", "roleDefinitionName": "Reader", "scope": "/"});
    fs::write(policies.path().join("sharing.json"), assignment.to_string()).unwrap();
    let state = tempfile::tempdir().unwrap();
    let rbacd = Server::rbacd(policies.path(), state.path());
    rbacd.wait_until_idle();
    measure_checks(&rbacd.socket, workload, report);
    measure_lists(&rbacd.socket, report);
}

/// Each request has ten entries, of which one counts.
fn measure_checks(socket: &Path, workload: &Workload, report: &Report) {
    let requests = &workload.requests;
    let with_entries = |(number, request): (usize, &WorkloadRequest)| {
        let others = requests.iter().cycle().skip(number).take(10);
        let entries = others.map(|other| json!({"group": "viewers", "scope": other.scope}));
        let mut body = request.json();
        body["scopedGroups"] = Value::from_iter(entries);
        body
    };
    let plain = Messages::new("/v1/check", requests.iter().map(WorkloadRequest::json));
    let scoped = Messages::new("/v1/check", requests.iter().enumerate().map(with_entries));
    assert!(!scoped.responses_contain(socket, "\"error\"").contains(&true));
    for connections in [1, 16] {
        let turns = take_turns([(&scoped, socket), (&plain, socket)], connections);
        let [scoped, plain] =
            turns.map(|turns| Vec::from_iter(rates(&turns).iter().map(|rate| 1.0 / rate)));
        let name =
            format!("A check with ten scoped groups, relative to none, {connections} at a time");
        report.paired(&name, Seconds, &scoped, &plain, Goal::AtMost(1.5));
    }
}

fn measure_lists(socket: &Path, report: &Report) {
    let dir = tempfile::tempdir().unwrap();
    let database = table_of_documents(&dir.path().join("documents.db"), FOLDERS);
    let table = SqlTable::new(Dialect::Sqlite).name("documents");
    let mut client = Client::new(socket);
    let mut times_for = |entry_count: usize| {
        let mut request = Request::new("ana", "Docs/documents/read", "/docs");
        for folder in (0..FOLDERS).step_by(FOLDERS / entry_count) {
            request = request.group_at("viewers", format!("/docs/{folder}"));
        }
        let mut calls = Vec::new();
        let mut queries = Vec::new();
        for _ in 0..ROUNDS {
            let mut sql = None;
            calls.push(seconds(|| sql = client.where_can(&request, Some(&table)).unwrap().sql));
            queries.push(seconds(|| {
                assert_eq!(select("title", sql.unwrap(), &database).len(), entry_count * 10)
            }));
        }
        [calls, queries]
    };
    let [hundred, thousand, limit] = [100, 1000, 10_000].map(&mut times_for);
    for (step, label) in ["`where-can`", "Its query"].into_iter().enumerate() {
        for (more, fewer, count) in [(&thousand, &hundred, "1,000"), (&limit, &thousand, "10,000")]
        {
            let name = format!("{label} with {count} scoped groups, relative to a tenth as many");
            report.paired(&name, Seconds, &more[step], &fewer[step], Goal::AtMost(15.0));
        }
    }
}
