//! Tests `rbacd report`, and the CSV that it and `rbacd audit` print.

mod paging;
mod rows;
mod spreadsheet;
mod summary;

use serde_json::{Value, json};

use crate::documents::{eligible, with_fields};
use crate::harness::{CommandOutput, TestDir, as_array};

/// Runs `rbacd report` on the directory and against a daemon, and asserts that the two agree.
#[track_caller]
fn report(dir: &TestDir, flags: &str) -> CommandOutput {
    let _daemon = dir.serve("");
    let offline = dir.run(format!("report --policies policies {flags}").trim_end());
    let online = dir.run(format!("report {flags}").trim_end());
    assert_eq!((offline.code, &offline.stderr), (online.code, &online.stderr));
    assert_eq!(offline.stdout, online.stdout);
    offline
}

#[track_caller]
fn rows(dir: &TestDir, flags: &str) -> Vec<Value> {
    let output = report(dir, &format!("--json {flags}")).assert_exit(0);
    as_array(&output.json()["rows"]).clone()
}

/// Returns each row as the values of `fields`, separated by spaces, and sorts the rows.
fn describe(rows: &[Value], fields: &[&str]) -> Vec<String> {
    let describe_row = |row: &Value| {
        let values = fields.iter().flat_map(|&field| match &row[field] {
            Value::Array(items) => items.clone(),
            value => vec![value.clone()],
        });
        Vec::from_iter(values.map(|value| value.as_str().unwrap().to_owned())).join(" ")
    };
    let mut described = Vec::from_iter(rows.iter().map(describe_row));
    described.sort();
    described
}

fn user(id: &str, fields: Value) -> Value {
    with_fields(json!({"type": "User", "id": id}), fields)
}

fn lapsed(rule: Value) -> Value {
    with_fields(rule, json!({"endDateTime": "2020-01-01T00:00:00Z"}))
}

fn custom_role(name: &str, actions: &[&str], not_actions: &[&str]) -> Value {
    let scopes = ["/app", "/subscriptions/a", "/subscriptions/c"];
    json!({"roleName": name, "assignableScopes": scopes, "actions": actions, "notActions": not_actions})
}
