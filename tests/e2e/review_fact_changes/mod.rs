//! Tests that changes to eligibility, profiles and guardrails are stored, compared and audited.

mod audit;
mod can_apply;
mod diff;
mod store;

use serde_json::{Value, json};

use crate::documents::{eligible, with_fields};
use crate::harness::TestDir;

fn user(id: &str, fields: Value) -> Value {
    with_fields(json!({"type": "User", "id": id}), fields)
}

/// Returns a guardrail that holds in these tests, none of which grants a data action at `/vault`.
fn guardrail(name: &str, fields: Value) -> Value {
    let never = json!({"scope": "/vault", "dataActions": ["*"]});
    json!({"name": name, "never": with_fields(never, fields)})
}

/// Writes a policy directory. Guardrails go in `policy.test.json`, and the other documents in
/// `policy.json`, one on each line.
fn write_policy(dir: &TestDir, name: &str, documents: &[Value]) {
    let (guardrails, others): (Vec<_>, Vec<_>) =
        documents.iter().partition(|document| document.get("never").is_some());
    let lines = Vec::from_iter(others.into_iter().map(Value::to_string));
    dir.write(&format!("{name}/policy.json"), format!("[{}]", lines.join(",\n")));
    dir.write(&format!("{name}/policy.test.json"), json!(guardrails));
}

/// Writes the directories `old` and `new`. Each has `shared`, followed by its own documents.
fn write_sides(shared: &[Value], old: &[Value], new: &[Value]) -> TestDir {
    let dir = TestDir::empty();
    write_policy(&dir, "old", &[shared, old].concat());
    write_policy(&dir, "new", &[shared, new].concat());
    dir
}
