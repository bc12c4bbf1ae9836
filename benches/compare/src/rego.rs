//! Translates a workload into Rego, the language of OPA, and runs it with Microsoft's regorus.

use regorus::languages::rego::compiler::Compiler;
use regorus::rvm::vm::RegoVM;
use regorus::{Engine, Value};
use serde_json::json;
use workload::{Rule, Workload, WorkloadRequest};

const RULE: &str = "data.rbac.allow";

/// A workload loaded into regorus's interpreter and its virtual machine. The report uses the
/// faster.
pub struct Rego {
    interpreter: Engine,
    machine: RegoVM,
}

impl Rego {
    pub fn new(workload: &Workload) -> Self {
        let data = as_value(&data(workload));
        let mut interpreter = Engine::new();
        interpreter.add_policy("policy.rego".into(), include_str!("policy.rego").into()).unwrap();
        interpreter.add_data(data.clone()).unwrap();
        let compiled = interpreter.clone().compile_with_entrypoint(&RULE.into()).unwrap();
        let mut machine = RegoVM::new();
        machine.load_program(Compiler::compile_from_policy(&compiled, &[RULE]).unwrap());
        machine.set_data(data).unwrap();
        Self { interpreter, machine }
    }

    pub fn input(workload: &Workload, request: &WorkloadRequest) -> Value {
        as_value(&input(workload, request))
    }

    pub fn interpret(&mut self, input: &Value) -> bool {
        self.interpreter.set_input(input.clone());
        self.interpreter.eval_rule(RULE.into()).unwrap() == Value::Bool(true)
    }

    pub fn execute(&mut self, input: &Value) -> bool {
        self.machine.set_input(input.clone());
        self.machine.execute().unwrap() == Value::Bool(true)
    }
}

fn as_value(json: &serde_json::Value) -> Value {
    Value::from_json_str(&json.to_string()).unwrap()
}

/// Builds the input for a request, which is not timed. Like Cedar's input, it lists the scopes that
/// enclose the request's scope.
pub fn input(workload: &Workload, request: &WorkloadRequest) -> serde_json::Value {
    let scopes = workload.enclosing_scopes(&request.scope);
    let plane = if request.is_data_action { "data" } else { "control" };
    json!({"principal": request.id, "action": request.action, "plane": plane, "scopes": scopes})
}

pub fn data(workload: &Workload) -> serde_json::Value {
    let mut assignees = json!({});
    for (principal, id) in workload.ids.iter().enumerate() {
        let indexes = workload.principal_and_groups(principal).into_iter();
        assignees[id] = indexes.map(|assignee| workload.ids[assignee].clone()).collect();
    }
    let mut roles = Vec::new();
    for role in &workload.roles {
        let block = |actions, not_actions| json!({"actions": patterns(actions), "not_actions": patterns(not_actions)});
        roles.push(json!({"control": block(&role.actions, &role.not_actions), "data": block(&role.data_actions, &[])}));
    }
    json!({
        "assignees": assignees,
        "roles": roles,
        "grants": by_assignee_and_scope(workload, &workload.assignments),
        "denies": by_assignee_and_scope(workload, &workload.denies),
    })
}

fn by_assignee_and_scope(workload: &Workload, rules: &[Rule]) -> serde_json::Value {
    let mut index = json!({});
    for rule in rules {
        let roles = &mut index[&workload.ids[rule.principal]][&rule.scope];
        match roles.as_array_mut() {
            Some(roles) => roles.push(rule.role.into()),
            None => *roles = json!([rule.role]),
        }
    }
    index
}

/// Converts action patterns to data for the policy. Each wildcard pattern is split at its `*` in
/// advance, because comparing a prefix and a suffix is faster than `glob.match`.
fn patterns(all: &[String]) -> serde_json::Value {
    let mut exact = json!({});
    let mut wildcards = Vec::new();
    for pattern in all {
        match pattern.split_once('*') {
            Some((head, tail)) => wildcards.push(json!({"head": head, "tail": tail})),
            None => exact[pattern] = true.into(),
        }
    }
    json!({"exact": exact, "wildcards": wildcards})
}
