//! Generates the workloads: a seeded random tenant in the format of the Azure CLI's output, and
//! requests to decide against it.

mod roles;

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use fastrand::Rng;
use serde_json::{Value, json};

use self::roles::{Operation, PROVIDERS, Role};

pub const TAGS: &str = "Microsoft.Storage/storageAccounts/blobServices/containers/blobs/tags";
const MANAGEMENT_GROUPS: &str = "/providers/Microsoft.Management/managementGroups";
const REQUESTS: usize = 4000;
/// The number of role assignments in each subscription (Azure's limit), and of documents in each
/// file.
const PER_SUBSCRIPTION: usize = 5000;

#[derive(Clone, Copy)]
pub struct Size {
    assignments: usize,
    roles: usize,
    users: usize,
    groups: usize,
    denies: usize,
}

pub const USUAL: Size =
    Size { assignments: 5000, roles: 1400, users: 2000, groups: 200, denies: 20 };
pub const LARGE: Size =
    Size { assignments: 100_000, roles: 6000, users: 50_000, groups: 5000, denies: 200 };
pub const HUGE: Size =
    Size { assignments: 1_000_000, roles: 6000, users: 500_000, groups: 50_000, denies: 2000 };

/// A role assignment, or a deny assignment for `*/delete`. `principal` and `role` are indexes into
/// the workload's `ids` and `roles`.
pub struct Rule {
    pub id: String,
    pub principal: usize,
    pub role: usize,
    pub scope: String,
}

pub struct WorkloadRequest {
    /// The principal's index in the workload's `ids`.
    pub principal: usize,
    /// The principal's id.
    pub id: String,
    pub action: String,
    /// Only the other engines are told this. rbacd finds it in the catalogue.
    pub is_data_action: bool,
    pub scope: String,
}

pub struct Workload {
    rng: Rng,
    pub subscriptions: Vec<String>,
    /// The number of groups.
    pub groups: usize,
    /// The id of each principal: first the groups, and then the users.
    pub ids: Vec<String>,
    /// The groups that each principal is a direct member of.
    parents: Vec<Vec<usize>>,
    /// The direct members of each group.
    members: Vec<Vec<usize>>,
    pub roles: Vec<Role>,
    pub assignments: Vec<Rule>,
    pub denies: Vec<Rule>,
    pub requests: Vec<WorkloadRequest>,
}

fn guid(rng: &mut Rng) -> String {
    format!(
        "{:08x}-{:04x}-{:04x}-{:04x}-{:012x}",
        rng.u32(..),
        rng.u16(..),
        rng.u16(..),
        rng.u16(..),
        rng.u64(..1 << 48)
    )
}

impl Workload {
    pub fn new(size: Size) -> Self {
        let mut rng = Rng::with_seed(1);
        let parents: Vec<Vec<_>> = (0..size.groups + size.users)
            .map(|principal| match principal < size.groups {
                true => (principal > 0 && rng.bool())
                    .then(|| rng.usize(..principal))
                    .into_iter()
                    .collect(),
                false => (0..rng.usize(1..=8)).map(|_| rng.usize(..size.groups)).collect(),
            })
            .collect();
        let mut members = vec![Vec::new(); size.groups];
        parents.iter().enumerate().for_each(|(member, groups)| {
            groups.iter().for_each(|&group| members[group].push(member))
        });
        let mut workload = Self {
            subscriptions: (0..size.assignments / PER_SUBSCRIPTION)
                .map(|_| format!("/subscriptions/{}", guid(&mut rng)))
                .collect(),
            groups: size.groups,
            ids: parents.iter().map(|_| guid(&mut rng)).collect(),
            roles: (0..size.roles)
                .map(|number| {
                    let id = guid(&mut rng);
                    Role::new(&mut rng, id, number)
                })
                .collect(),
            parents,
            members,
            assignments: Vec::new(),
            denies: Vec::new(),
            requests: Vec::new(),
            rng,
        };
        workload.assignments =
            (0..size.assignments).map(|number| workload.rule(number / PER_SUBSCRIPTION)).collect();
        workload.denies = (0..size.denies)
            .map(|number| workload.rule(number % workload.subscriptions.len()))
            .collect();
        workload.requests = (0..REQUESTS).map(|number| workload.request(number)).collect();
        workload
    }

    /// Returns the scope of a random resource at or below `scope`.
    fn resource(&mut self, scope: &str) -> String {
        let below: Vec<_> = self
            .subscriptions
            .iter()
            .filter(|subscription| {
                self.enclosing_scopes(subscription).iter().any(|above| above == scope)
            })
            .collect();
        let mut path = self.rng.choice(below).map_or(scope.into(), String::clone);
        if !path.contains("/resourceGroups/") {
            path += &format!("/resourceGroups/rg-workload-{:03}", self.rng.u32(..100));
        }
        if !path.contains("/providers/") {
            path += &format!(
                "/providers/Microsoft.Storage/storageAccounts/resource{:02}",
                self.rng.u32(..25)
            );
        }
        path
    }

    fn rule(&mut self, subscription: usize) -> Rule {
        let base = self.subscriptions[subscription].clone();
        let resource_group =
            format!("{base}/resourceGroups/rg-workload-{:03}", self.rng.u32(..100));
        let scope = match self.rng.u32(..100) {
            0..2 => self.enclosing_scopes(&base).swap_remove(self.rng.usize(1..3)),
            2..10 => base,
            10..45 => resource_group,
            _ => format!(
                "{resource_group}/providers/Microsoft.Storage/storageAccounts/resource{:02}",
                self.rng.u32(..25)
            ),
        };
        let principal = if self.rng.bool() {
            self.rng.usize(..self.groups)
        } else {
            self.rng.usize(self.groups..self.ids.len())
        };
        let roles = if self.rng.u32(..50) == 0 { 2 } else { self.roles.len() };
        let mut role = self.rng.usize(..roles);
        // Azure does not let a custom role with data actions be assigned at a management group.
        while scope.starts_with(MANAGEMENT_GROUPS) && !self.roles[role].data_actions.is_empty() {
            role = self.rng.usize(..roles);
        }
        Rule { id: guid(&mut self.rng), principal, role, scope }
    }

    /// Generates a request. Half of the requests are built to match a role assignment, and a tenth
    /// are for an operation that no role lists explicitly.
    fn request(&mut self, number: usize) -> WorkloadRequest {
        let rule = &self.assignments[self.rng.usize(..self.assignments.len())];
        let (mut principal, scope) = (rule.principal, rule.scope.clone());
        let mut action = self.roles[rule.role].listed_operation(&mut self.rng);
        while let Some(&member) =
            self.members.get(principal).and_then(|members| self.rng.choice(members))
        {
            principal = member;
        }
        if number % 2 == 1 {
            let provider = self.rng.u32(..if number % 10 == 1 { 100_000 } else { PROVIDERS });
            (principal, action) = (
                self.rng.usize(self.groups..self.ids.len()),
                Operation::random(&mut self.rng, provider),
            );
        }
        WorkloadRequest {
            principal,
            id: self.ids[principal].clone(),
            action: action.name,
            is_data_action: action.is_data,
            scope: self.resource(&scope),
        }
    }

    /// Returns `principal` and every group that it is in, directly or through other groups.
    pub fn principal_and_groups(&self, principal: usize) -> BTreeSet<usize> {
        let mut assignees = BTreeSet::new();
        let mut pending = vec![principal];
        while let Some(assignee) = pending.pop() {
            pending.extend(&self.parents[assignee]);
            assignees.insert(assignee);
        }
        assignees
    }

    /// Returns `scope` and each scope above it that can have a rule, nearest first.
    pub fn enclosing_scopes(&self, scope: &str) -> Vec<String> {
        let segments: Vec<_> = scope.split('/').collect();
        let mut scopes: Vec<_> = [9, 5, 3]
            .into_iter()
            .filter_map(|depth| Some(segments.get(..depth)?.join("/")))
            .collect();
        let subscription = self
            .subscriptions
            .iter()
            .position(|candidate| Some(candidate) == scopes.last())
            .unwrap();
        scopes.extend([
            format!("{MANAGEMENT_GROUPS}/unit-{}", subscription / 5),
            format!("{MANAGEMENT_GROUPS}/root"),
        ]);
        scopes
    }

    /// Writes the policy files. `with_conditions` puts a condition on a tag on every role
    /// assignment.
    pub fn write(&self, directory: &Path, with_conditions: bool) {
        fs::create_dir_all(directory).unwrap();
        let write = |name: &str, documents: &mut dyn Iterator<Item = Value>| {
            for number in 0.. {
                let file: Vec<_> = documents.take(PER_SUBSCRIPTION).collect();
                if file.is_empty() {
                    break;
                }
                fs::write(
                    directory.join(format!("{name}-{number}.json")),
                    serde_json::to_vec_pretty(&file).unwrap(),
                )
                .unwrap();
            }
        };
        let condition = format!(
            "(!(ActionMatches{{'Microsoft.*'}} AND NOT SubOperationMatches{{'Blob.List'}})) OR (@Resource[{TAGS}:Project<$key_case_sensitive$>] StringEquals 'Cascade')"
        );
        let assignment = |rule: &Rule| {
            json!({
                "condition": with_conditions.then_some(&condition), "name": rule.id, "principalId": self.ids[rule.principal], "scope": rule.scope,
                "id": format!("{}/providers/Microsoft.Authorization/roleAssignments/{}", rule.scope, rule.id),
                "principalType": if rule.principal < self.groups { "Group" } else { "User" },
                "roleDefinitionId": format!("/providers/Microsoft.Authorization/roleDefinitions/{}", self.roles[rule.role].id),
                "type": "Microsoft.Authorization/roleAssignments",
            })
        };
        let role = |(number, role): (usize, &Role)| {
            json!({
                "assignableScopes": [format!("{MANAGEMENT_GROUPS}/root")], "name": role.id, "roleName": format!("Role {number}"), "roleType": "CustomRole",
                "permissions": [{"actions": role.actions, "notActions": role.not_actions, "dataActions": role.data_actions, "notDataActions": []}],
            })
        };
        let principal = |(number, id): (usize, &String)| match self.members.get(number) {
            Some(members) => {
                json!({"type": "Group", "id": id, "members": members.iter().map(|&member| &self.ids[member]).collect::<Vec<_>>()})
            }
            None => {
                json!({"type": "User", "id": id, "userPrincipalName": format!("user{number}@example.com")})
            }
        };
        let deny = |rule: &Rule| json!({"name": rule.id, "scope": rule.scope, "principals": [self.ids[rule.principal]], "actions": ["*/delete"]});
        let branch = |subscription: &String| {
            let scopes = self.enclosing_scopes(subscription);
            json!({"id": scopes[2], "children": [{"id": scopes[1], "children": [{"id": scopes[0]}]}]})
        };
        write("assignments", &mut self.assignments.iter().map(assignment));
        write("roles", &mut self.roles.iter().enumerate().map(role));
        write("principals", &mut self.ids.iter().enumerate().map(principal));
        write("denies", &mut self.denies.iter().map(deny));
        write("hierarchy", &mut self.subscriptions.iter().map(branch));
        write("operations", &mut [roles::catalogue()].into_iter());
    }

    pub fn write_to_temp_dir(&self, with_conditions: bool) -> tempfile::TempDir {
        let directory = tempfile::tempdir().unwrap();
        self.write(directory.path(), with_conditions);
        directory
    }
}

/// Reads every field of a decision, including the text of its names, and returns whether it allows.
#[inline]
pub fn read_whole(decision: &rbacd::Decision<'_>) -> bool {
    for name in [decision.assignment(), decision.role(), Some(decision.revision())] {
        std::hint::black_box(name.map(|name| (name.bytes().next(), name.bytes().next_back())));
    }
    std::hint::black_box((decision.reason(), decision.is_data_action()));
    decision.is_allowed()
}

impl WorkloadRequest {
    #[inline]
    pub fn to_library_request(&self) -> rbacd::Request<'_> {
        rbacd::Request::new(&*self.id, &*self.action, &*self.scope)
    }

    /// Decides the request, and reads all that an answer on the socket holds.
    #[inline]
    pub fn decide(&self, policy: &rbacd::Policy) -> bool {
        read_whole(&policy.check(&self.to_library_request()).unwrap())
    }

    pub fn json(&self) -> Value {
        json!({"principal": self.id, "action": self.action, "scope": self.scope})
    }
}
