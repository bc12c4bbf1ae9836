//! Tests `rbacd who-can --indirect` and `--attr`. This file has the documents and the query that the
//! tests share. Every unconditional path that a test receives is also carried out.

mod assigning_roles;
mod brute_force;
mod carry_out;
mod denies;
mod identities;
mod interface;
mod random_estate;

use serde_json::{Value, json};

use crate::documents::*;
use crate::harness::{TestDir, as_array, field_values};

const SUBSCRIPTION: &str = "/subscriptions/s1";
const OTHER_SUBSCRIPTION: &str = "/subscriptions/s2";
const RESOURCE_GROUP: &str = "/subscriptions/s1/resourceGroups/prod";
const ACCOUNT: &str =
    "/subscriptions/s1/resourceGroups/prod/providers/Microsoft.Storage/storageAccounts/data";
const MACHINE: &str =
    "/subscriptions/s2/resourceGroups/ci/providers/Microsoft.Compute/virtualMachines/runner";

const DELETE_ACCOUNT: &str = "Microsoft.Storage/storageAccounts/delete";
const LIST_KEYS: &str = "Microsoft.Storage/storageAccounts/listkeys/action";
const RUN_COMMAND: &str = "Microsoft.Compute/virtualMachines/runCommand/action";
const ASSIGN_ROLE: &str = "Microsoft.Authorization/roleAssignments/write";
const EDIT_ROLE: &str = "Microsoft.Authorization/roleDefinitions/write";
const REMOVE_DENY: &str = "Microsoft.Authorization/denyAssignments/delete";

const ASSIGNER: &str = "Role Based Access Control Administrator";
const ASSIGNER_ID: &str = "f58310d9-a9f6-439a-9e8d-f62e7b41a168";
const CONTRIBUTOR_ID: &str = "b24988ac-6180-42a0-ab88-20f7382dd24c";

fn user(id: &str) -> Value {
    json!({"type": "User", "id": id})
}

fn application(id: &str, owners: &[&str]) -> Value {
    json!({"type": "ServicePrincipal", "id": id, "owners": owners})
}

fn managed_identity(id: &str, resource: &str) -> Value {
    json!({"type": "ServicePrincipal", "id": id, "alternativeNames": ["isExplicit=False", resource]})
}

fn owned_group(id: &str, owners: &[&str]) -> Value {
    with_fields(group(id, &[]), json!({"owners": owners}))
}

fn disabled(principal: Value) -> Value {
    with_fields(principal, json!({"accountEnabled": false}))
}

/// Returns an eligibility with a name, by which a step refers to it.
fn eligible(principal: &str, role: &str, scope: &str) -> Value {
    let unnamed = crate::documents::eligible(principal, role, scope);
    with_fields(unnamed, json!({"name": format!("eligible-{principal}")}))
}

/// Returns a custom role, whose name is also its id.
fn custom_role(name: &str, actions: &[&str], assignable_scopes: &[&str]) -> Value {
    json!({"roleName": name, "name": name, "assignableScopes": assignable_scopes, "permissions": [{"actions": actions}]})
}

/// Returns a role that can be assigned anywhere, and that nobody can edit.
fn built_in_role(name: &str, actions: &[&str]) -> Value {
    with_fields(custom_role(name, actions, &["/"]), json!({"roleType": "BuiltInRole"}))
}

fn named_deny(name: &str, principal: &str, action: &str, scope: &str) -> Value {
    with_fields(deny(principal, action, scope), json!({"name": name}))
}

fn protected(deny: Value) -> Value {
    with_fields(deny, json!({"isSystemProtected": true}))
}

/// Returns a term that compares `RoleDefinitionId`, `PrincipalId` or `PrincipalType` with a value.
fn assigned(attribute: &str, value: &str) -> String {
    format!("@Request[Microsoft.Authorization/roleAssignments:{attribute}] StringEquals '{value}'")
}

/// Returns an assignment that lets `principal` make the role assignments for which `limit` is true.
fn delegate(principal: &str, limit: &str, scope: &str) -> Value {
    let condition = format!("NOT ActionMatches{{'{ASSIGN_ROLE}'}} OR ({limit})");
    with_condition(&condition, assign(principal, ASSIGNER, scope))
}

/// The response to `who-can --indirect`.
struct Answer(Value);

impl Answer {
    /// Asks about `question`, which is an action, a scope and any flags.
    fn to(documents: &[Value], question: &str) -> Self {
        let dir = TestDir::with_policy(json!(documents));
        let output = dir.run(&format!("who-can {question} --indirect --json --policies policies"));
        let answer = Self(output.assert_exit(0).json());
        for principal in answer.principals() {
            if principal["steps"].is_array()
                && !(principal["indirect"] == true && principal["conditional"] == true)
            {
                carry_out::carry_out_path(&dir, documents, principal, question);
            }
        }
        answer
    }

    /// Asks who could delete the storage account.
    fn to_deletion(documents: &[Value]) -> Self {
        Self::to(documents, &format!("{DELETE_ACCOUNT} {ACCOUNT}"))
    }

    fn principals(&self) -> &[Value] {
        as_array(&self.0["principals"])
    }

    fn find(&self, id: &str) -> Option<&Value> {
        self.principals().iter().find(|principal| principal["id"] == id)
    }

    fn steps(&self, id: &str) -> &Value {
        &self.find(id).unwrap()["steps"]
    }

    /// Returns a line for each principal: its id, `now` if it has access now, `?` if its access is
    /// conditional, and the kinds of its steps.
    fn summary(&self) -> Vec<String> {
        let line = |principal: &Value| {
            let mut words = vec![principal["id"].as_str().unwrap()];
            words.extend((principal["indirect"] != true).then_some("now"));
            words.extend((principal["conditional"] == true).then_some("?"));
            if let Some(steps) = principal.get("steps") {
                words.extend(field_values(steps, "kind"));
            }
            words.join(" ")
        };
        self.principals().iter().map(line).collect()
    }
}
