//! Measures guardrails, `report` and `who-can --indirect`, on the large workload and on one that is
//! ten times its size.

use std::collections::BTreeSet;
use std::fs;

use serde_json::{Value, json};
use workload::{Rule, Workload};

use crate::cost::Cost;
use crate::loading::in_fresh_process;
use crate::report::Unit::{Bytes, Seconds};
use crate::report::{Goal, Report, medians};
use crate::reviews::EVERYONE;

/// There are four kinds of guardrail, and this many of each.
const GUARDRAILS_OF_EACH_KIND: usize = 5;

struct Times {
    compile: f64,
    compile_with_guardrails: f64,
    validate: f64,
    report: f64,
    report_peak_bytes: f64,
    validate_peak_bytes: f64,
    indirect: f64,
}

pub fn measure(large: &Workload, huge: &Workload, report: &Report) {
    let (large, huge) = (time(large, 7), time(huge, 3));
    let name = "Load the large workload with 20 guardrails that hold, against without them";
    report.ratio(name, Seconds, large.compile_with_guardrails, large.compile, Goal::AtMost(1.5));
    let name = "`report --csv`, with printing, against `validate`";
    report.ratio(name, Seconds, large.report, large.validate, Goal::AtMost(5.0));
    let name = "The peak memory of `report --csv`, against `validate`";
    report.ratio(name, Bytes, large.report_peak_bytes, large.validate_peak_bytes, Goal::None);
    let name = "`who-can --indirect`, against `validate`";
    report.ratio(name, Seconds, large.indirect, large.validate, Goal::AtMost(3.0));
    for (name, huge, large) in [
        ("The load with guardrails", huge.compile_with_guardrails, large.compile_with_guardrails),
        ("`report --csv`", huge.report, large.report),
        ("`who-can --indirect`", huge.indirect, large.indirect),
    ] {
        let name = format!("{name} at ten times the size");
        report.ratio(&name, Seconds, huge, large, Goal::AtMost(15.0));
    }
}

fn time(workload: &Workload, rounds: usize) -> Times {
    let directory = workload.write_to_temp_dir(false);
    let (mut documents, guardrails) = guardrails(workload);
    documents.extend(indirect_access(workload));
    fs::write(directory.path().join("review.json"), Value::from(documents).to_string()).unwrap();
    let test_file = directory.path().join("guardrails.test.json");
    let run = |arguments: &str| {
        let mut command = Cost::command();
        command.args(arguments.split(' ')).current_dir(directory.path());
        Cost::measure(command)
    };
    let target = &workload.requests[0];
    let who_can = format!("who-can {} {} --indirect --policies .", target.action, target.scope);
    let [
        compile,
        compile_with_guardrails,
        validate,
        validate_peak_bytes,
        report,
        report_peak_bytes,
        indirect,
    ] = medians(rounds, || {
        fs::write(&test_file, Value::from(guardrails.clone()).to_string()).unwrap();
        // The load fails unless every guardrail holds.
        let with_guardrails = in_fresh_process("time-compile", directory.path());
        fs::remove_file(&test_file).unwrap();
        let compile = in_fresh_process("time-compile", directory.path());
        let (validate, report) = (run("validate ."), run("report --csv --policies ."));
        let indirect = run(&who_can).seconds;
        [
            compile,
            with_guardrails,
            validate.seconds,
            validate.peak_bytes,
            report.seconds,
            report.peak_bytes,
            indirect,
        ]
    });
    Times {
        compile,
        compile_with_guardrails,
        validate,
        report,
        report_peak_bytes,
        validate_peak_bytes,
        indirect,
    }
}

/// Returns documents to add to the policy, and twenty guardrails that then hold. Each guardrail is
/// about a whole subscription, and overlaps many of its assignments.
pub fn guardrails(workload: &Workload) -> (Vec<Value>, Vec<Value>) {
    let mut documents = Vec::new();
    let mut guardrails = Vec::new();
    let mut guests = BTreeSet::new();
    let first_grants = grants_in(workload, &workload.subscriptions[0], "/write");
    for (number, scope) in workload.subscriptions.iter().take(GUARDRAILS_OF_EACH_KIND).enumerate() {
        let action = format!("Microsoft.Provider{number}/resourceType1/childResources/write");
        let holders = grants_in(workload, scope, &action).into_iter();
        let mut holders = Vec::from_iter(holders.map(|holder| workload.ids[holder].as_str()));
        holders.push("delegates");
        guardrails.push(json!({"scope": scope, "actions": [action], "excludePrincipals": holders}));

        let outsiders = users_without(workload, &grants_in(workload, scope, "/restart/action"));
        guardrails.push(
            json!({"scope": scope, "actions": ["*/restart/action"], "principals": outsiders, "excludePrincipals": ["delegates"]}),
        );

        let locked = &workload.subscriptions[GUARDRAILS_OF_EACH_KIND + number];
        let lock = json!({"scope": locked, "actions": ["*/delete"], "principals": [EVERYONE], "excludePrincipals": [workload.ids[0]]});
        documents.push(lock.clone());
        guardrails.push(lock);

        guests.extend(users_without(workload, &first_grants));
        let actions = format!("Microsoft.Provider{number}*/write");
        guardrails.push(
            json!({"scope": workload.subscriptions[0], "actions": [actions], "userType": "Guest"}),
        );
    }
    documents
        .extend(guests.iter().map(|id| json!({"type": "User", "id": id, "userType": "Guest"})));
    (documents, guardrails.into_iter().map(|never| json!({"never": never})).collect())
}

/// Returns the assignees whose role may have an action that ends in `ending`, in a subscription.
fn grants_in(workload: &Workload, subscription: &str, ending: &str) -> BTreeSet<usize> {
    let above = workload.enclosing_scopes(subscription);
    let may_match = |pattern: &String| match pattern.strip_suffix('*') {
        Some(prefix) => ending.starts_with('/') || ending.starts_with(prefix),
        None => pattern.ends_with(ending),
    };
    let is_relevant = |rule: &&Rule| {
        let role = &workload.roles[rule.role];
        (rule.scope.starts_with(subscription) || above.contains(&rule.scope))
            && role.actions.iter().chain(&role.data_actions).any(may_match)
    };
    workload.assignments.iter().filter(is_relevant).map(|rule| rule.principal).collect()
}

/// Returns up to 200 users who are none of `assignees`, and are in none of them.
fn users_without<'w>(workload: &'w Workload, assignees: &BTreeSet<usize>) -> Vec<&'w str> {
    let users = (workload.groups..workload.ids.len())
        .filter(|&user| workload.principal_and_groups(user).is_disjoint(assignees));
    let ids = Vec::from_iter(users.take(200).map(|user| workload.ids[user].as_str()));
    assert!(!ids.is_empty());
    ids
}

/// Returns an owner for every fifth group, an eligibility for every fiftieth user, and a group that
/// may assign any role in the subscription that is asked about.
fn indirect_access(workload: &Workload) -> Vec<Value> {
    let (groups, users) = workload.ids.split_at(workload.groups);
    let scopes = workload.enclosing_scopes(&workload.requests[0].scope);
    let mut documents = vec![
        json!({"type": "Group", "id": "delegates", "members": users[..20]}),
        json!({"principalId": "delegates", "roleDefinitionName": "User Access Administrator", "scope": scopes[2]}),
    ];
    for (group, owner) in groups.iter().zip(users).step_by(5) {
        documents.push(json!({"type": "Group", "id": group, "owners": [owner]}));
    }
    for (user, rule) in users.iter().zip(workload.assignments.iter().step_by(2)).step_by(50) {
        documents.push(json!({
            "type": "Microsoft.Authorization/roleEligibilityScheduleInstances",
            "principalId": user, "roleDefinitionName": "Contributor", "scope": rule.scope,
        }));
    }
    documents
}
