//! Times the first request for each view of the web UI, relative to a compile.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use serde_json::json;
use workload::Workload;

use crate::loading::{change_one_file, in_fresh_process};
use crate::report::Unit::Seconds;
use crate::report::{Goal, Report, median};
use crate::servers::{Server, path_from_env};

const ROUNDS: usize = 5;

struct Ui {
    child: Child,
    /// The URL that `rbacd ui` printed, without `http://`.
    url: String,
}

impl Ui {
    fn start(policies: &Path, old: &Path, socket: &Path) -> Self {
        let mut command = Command::new(path_from_env("RBACD"));
        command.args(["ui", "--edit", "--policies"]).arg(policies);
        command.arg("--against").arg(old).arg("--socket").arg(socket);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        Self { child, url: line.trim().trim_start_matches("http://").into() }
    }

    /// Returns the seconds until a view's first page, which may only show progress, and the seconds
    /// until it is complete. Panics if the complete page does not contain `expected_text`.
    fn time(&self, link: &str, expected_text: &str) -> ViewTimes {
        let start = Instant::now();
        let mut page = self.fetch(link);
        let first_page = start.elapsed().as_secs_f64();
        while page.contains("\r\nrefresh:") {
            page = self.fetch(link);
        }
        assert!(page.contains(expected_text), "{link}");
        ViewTimes { first_page, complete: start.elapsed().as_secs_f64() }
    }

    fn fetch(&self, link: &str) -> String {
        let (host, token) = self.url.split_once('/').unwrap();
        let request =
            format!("GET /{token}{link} HTTP/1.1\r\nhost: {host}\r\nconnection: close\r\n\r\n");
        let mut page = String::new();
        let mut stream = TcpStream::connect(host).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut page).unwrap();
        page
    }
}

impl Drop for Ui {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

#[derive(Clone, Copy)]
struct ViewTimes {
    first_page: f64,
    complete: f64,
}

struct View {
    name: &'static str,
    link: String,
    expected_text: &'static str,
    goal: Goal,
}

fn views(workload: &Workload) -> Vec<View> {
    let request = &workload.requests[0];
    let scope = &request.scope;
    let action = &request.action;
    let user = &request.id;
    let group = &workload.ids[0];
    let role = &workload.roles[0].id;
    let view =
        |name, link, expected_text| View { name, link, expected_text, goal: Goal::AtMost(0.05) };
    let preview = format!("add?principal={user}&role=Owner&scope={scope}");
    vec![
        view("The top scope", String::new(), "Assigned further down"),
        view("One resource", format!("scopes?scope={scope}"), "Inherited from above"),
        view("A search for scopes", "scopes?find=e".into(), "Rules made there"),
        view(
            "A check, with the list of who else is allowed",
            format!("check?principal={user}&action={action}&scope={scope}"),
            "Why?",
        ),
        view("All principals", "principals".into(), "Next"),
        view("One user", format!("principals?principal={user}"), "Written in"),
        view("One group", format!("principals?principal={group}"), "Direct members"),
        view("All roles", "roles".into(), "Next"),
        view("The roles that grant an action", format!("roles?action={action}"), "narrowest first"),
        view("One role", format!("roles?role={role}"), "Written in"),
        view("A search for actions", "actions?find=read+e".into(), "Who can"),
        view(
            "A mistyped name and scope",
            format!("check?principal={user}x&action={action}&scope={scope}x"),
            "check its spelling",
        ),
        view(
            "Indirect access",
            format!("check?action={action}&scope={scope}&list=indirect"),
            "Who could get",
        ),
        view("Guardrails", "guardrails".into(), "kept"),
        view("History", "history".into(), "Added"),
        view("Changes", "changes".into(), "Gained"),
        view("The form for adding access", "add".into(), "Choose a role"),
        View {
            goal: Goal::AtMost(0.5),
            ..view("The preview of adding access", preview, "Confirm and add")
        },
        view("Review", "review".into(), "the worst first"),
    ]
}

pub fn measure(workload: &Workload, report: &Report) {
    let old = workload.write_to_temp_dir(false);
    let policies = workload.write_to_temp_dir(false);
    let state = tempfile::tempdir().unwrap();
    let daemon = Server::rbacd(policies.path(), state.path());
    daemon.wait_until_idle();
    let subscription = &workload.enclosing_scopes(&workload.requests[0].scope)[2];
    let group_assignment = json!({"principalId": workload.ids[0], "roleDefinitionName": "Reader", "scope": subscription});
    fs::write(policies.path().join("group.json"), group_assignment.to_string()).unwrap();
    change_one_file(policies.path(), &daemon);
    daemon.wait_until_idle();

    let views = views(workload);
    let mut compiles = Vec::new();
    let mut times = vec![Vec::new(); views.len()];
    for _ in 0..ROUNDS {
        compiles.push(in_fresh_process("time-compile", policies.path()));
        // Restart the web UI for each round, so that every request is the first for its view.
        let ui = Ui::start(policies.path(), old.path(), &daemon.socket);
        for (view, times) in views.iter().zip(&mut times) {
            times.push(ui.time(&view.link, view.expected_text));
        }
    }
    let compile = median(compiles);
    for (view, times) in views.into_iter().zip(times) {
        let first_page = median(times.iter().map(|times| times.first_page));
        let complete = median(times.iter().map(|times| times.complete));
        report.ratio(view.name, Seconds, first_page, compile, view.goal);
        if complete > first_page * 1.1 {
            report.ratio(
                &format!("{}, until it is complete", view.name),
                Seconds,
                complete,
                compile,
                Goal::None,
            );
        }
    }
}
