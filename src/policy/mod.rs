//! Defines the validated policy: the meaning of the policy directory, independent of how its files
//! are laid out or which of the accepted JSON shapes they use.

pub mod action;
pub mod action_set;
mod applicability;
mod attribute_argument;
pub mod azure_scope;
pub mod change;
mod eligibility;
pub mod generated_id;
mod guardrail;
mod hierarchy;
mod ids;
pub mod local_account;
pub mod patch;
pub mod principal;
mod profile;
mod reason;
pub mod request;
mod resource;
mod role;
mod rule;
mod rules_by_principal;
pub mod scope;
mod shared;
mod span;
mod string_table;

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use action::{ActionPattern, ByPlane, CataloguePlane, Operation, Plane};
pub use applicability::{AssignmentApplicability, DenyApplicability, ScopeMatch};
pub use attribute_argument::AttributeArgument;
pub use eligibility::{
    ActivatedPolicy, Eligibility, UnknownRoleEligibility, UnknownRoleTerms,
    ids_with_several_eligible_types,
};
pub use guardrail::Guardrail;
pub use hierarchy::{Hierarchy, HierarchyLink, ScopeRelation};
pub(crate) use ids::id_type;
pub use ids::{
    AssignmentId, DenyId, EligibilityId, IndexVec, PrincipalId, ResourceId, RoleId, RuleId,
};
pub use principal::{Membership, Principal, PrincipalAlias, PrincipalKind};
pub use profile::{Profile, UserType, is_guest_name};
pub use reason::Reason;
pub use request::Request;
pub use request::scoped_group::ScopedGroup;
pub use resource::Resource;
pub use role::{PermissionBlock, PlanePatterns, Role, RoleAlias, RuleCondition, short_id};
pub use rule::{Assignment, Deny, ValidityPeriod};
pub use rules_by_principal::RulesByPrincipal;
pub use shared::Shared;
pub use span::Span;
pub use string_table::{Interner, StringTable, Symbol};

use crate::diagnostic::Diagnostic;
use crate::text::{case, closest_match};

/// The maximum length of a scope, an action or an id, in bytes.
pub const MAX_NAME_BYTES: usize = 4096;

/// The contents of one revision of the policy directory.
///
/// The code that links, compiles, stores and compares policies destructures this struct without
/// `..`. A new field is therefore a compile error in each of those places until it is handled.
#[derive(Clone, Debug)]
pub struct Policy {
    /// A digest of the policy files.
    pub revision: String,
    /// The table that every [`Symbol`] in this policy refers to.
    pub strings: Arc<StringTable>,
    /// The policy files, sorted by name.
    pub files: Vec<SourceFile>,
    pub roles: Shared<IndexVec<RoleId, Arc<Role>>>,
    /// Additional names of roles, sorted by name and then by role.
    pub role_aliases: Shared<Vec<RoleAlias>>,
    pub assignments: IndexVec<AssignmentId, Assignment>,
    /// The assignments that omit a `principalName` or a `principalType` that their principal gets
    /// only from other assignments, sorted. Such an assignment cannot take the place of the others.
    pub incomplete_assignments: Vec<AssignmentId>,
    pub denies: Shared<IndexVec<DenyId, Deny>>,
    /// Every principal that any document mentions, whether or not it has a document of its own.
    pub principals: IndexVec<PrincipalId, Principal>,
    pub principal_aliases: Vec<PrincipalAlias>,
    /// The memberships of all principals, concatenated. [`Principal::groups`] is a range in this
    /// list.
    pub memberships: Shared<Vec<Membership>>,
    pub hierarchy: Shared<Hierarchy>,
    pub resources: Shared<IndexVec<ResourceId, Resource>>,
    /// The operation catalogue, sorted by folded name.
    pub operations: Shared<Vec<Operation>>,
    pub tests: Shared<Vec<PolicyTest>>,
    pub guardrails: Shared<Vec<Guardrail>>,
    pub eligibilities: Shared<IndexVec<EligibilityId, Eligibility>>,
    pub unknown_role_eligibilities: Shared<Vec<UnknownRoleEligibility>>,
    /// The profile of each principal that has one.
    pub profiles: Shared<BTreeMap<PrincipalId, Profile>>,
}

/// A file that the policy was read from.
#[derive(Clone, Debug, PartialEq)]
pub struct SourceFile {
    pub name: String,
    pub digest: [u8; 32],
    /// The uid of the file's owner.
    pub owner: u32,
}

/// The position in a policy file at which a document or a value starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SourceLocation {
    pub file: Symbol,
    pub line: u32,
    pub column: u32,
}

/// A request and its expected decision. A revision goes live only if all its tests pass.
#[derive(Clone, Debug)]
pub struct PolicyTest {
    pub name: String,
    /// The request, as the JSON body of a check.
    pub request: String,
    pub expects_allow: bool,
    /// The expected reason, or `None` if the test does not specify one.
    pub expected_reason: Option<Reason>,
    pub location: SourceLocation,
}

/// The number of documents of each kind in a policy.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Counts")]
pub struct PolicyCounts {
    /// The number of role definitions in the policy directory. Roles bundled with rbacd are not
    /// counted.
    pub role_definitions: usize,
    pub role_assignments: usize,
    pub deny_assignments: usize,
    /// The number of principals that have a document.
    pub principals: usize,
    /// The number of resources. Omitted if it is 0.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub resources: usize,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl Policy {
    pub fn counts(&self) -> PolicyCounts {
        PolicyCounts {
            role_definitions: self.roles.iter().filter(|role| !role.bundled).count(),
            role_assignments: self.assignments.len(),
            deny_assignments: self.denies.len(),
            principals: self.principals.iter().filter(|principal| principal.is_declared).count(),
            resources: self.resources.len(),
        }
    }

    pub fn role_of(&self, assignment: &Assignment) -> &Role {
        &self.roles[assignment.role]
    }

    /// Returns the rule's normalized scope.
    pub fn scope_of(&self, rule: RuleId) -> &str {
        &self.strings[self.scope_symbol_of(rule)]
    }

    pub fn scope_symbol_of(&self, rule: RuleId) -> Symbol {
        match rule {
            RuleId::Assignment(id) => self.assignments[id].scope,
            RuleId::Deny(id) => self.denies[id].scope,
        }
    }

    /// Returns a map from the id of each assigned role to the scopes of its assignments.
    pub fn scopes_by_role(&self) -> HashMap<Symbol, Vec<Symbol>> {
        let mut by_role: HashMap<_, Vec<_>> = HashMap::default();
        for assignment in &self.assignments {
            by_role.entry(self.role_of(assignment).id).or_default().push(assignment.scope);
        }
        by_role
    }

    pub fn role_with_id(&self, id: &str) -> Option<RoleId> {
        let id = short_id(id);
        self.roles.binary_search_by(|role| self.strings[role.id].cmp(&id)).ok()
    }

    /// Returns the role with this id or, if there is none, the roles with this name.
    pub fn find_roles(&self, id_or_name: &str) -> Vec<RoleId> {
        if let Some(role) = self.role_with_id(id_or_name) {
            return vec![role];
        }
        let name = case::fold(id_or_name.trim());
        let mut matches: Vec<_> = self.roles.keys().collect();
        matches.retain(|&role| case::fold(&self.strings[self.roles[role].name]) == name);
        // Ignore bundled roles if the policy directory has a role with this name. Otherwise the
        // name would become ambiguous when a new release bundles a role with the same name.
        if matches.iter().any(|&role| !self.roles[role].bundled) {
            matches.retain(|&role| !self.roles[role].bundled);
        }
        matches
    }

    /// Returns the role name that `name` is most likely a misspelling of, or `None` if none is
    /// close.
    pub fn suggest_role_name(&self, name: &str) -> Option<&str> {
        const MAX_COMPARED_LENGTH: usize = 255;
        let names = self.roles.iter().map(|role| &self.strings[role.name]);
        closest_match(name, names.filter(|candidate| candidate.len() <= MAX_COMPARED_LENGTH), 3)
    }

    /// Returns the string id that documents and requests use for `principal`.
    pub fn principal_id(&self, principal: PrincipalId) -> &str {
        &self.strings[self.principals[principal].id]
    }

    pub fn principals_by_id(&self) -> HashMap<&str, PrincipalId> {
        self.principals.keys().map(|principal| (self.principal_id(principal), principal)).collect()
    }

    /// Returns the direct memberships of `member`, sorted by group.
    pub fn memberships_of(&self, member: PrincipalId) -> &[Membership] {
        self.principals[member].groups.slice(&self.memberships)
    }

    /// Returns the groups that `member` directly inherits access from. Mail groups are left out,
    /// because they confer no access.
    pub fn parent_groups(&self, member: PrincipalId) -> impl Iterator<Item = PrincipalId> {
        let groups = self.memberships_of(member).iter().map(|membership| membership.group);
        groups.filter(|&group| self.principals[group].kind != PrincipalKind::MailGroup)
    }
}

impl SourceLocation {
    /// Returns `diagnostic` with its file, line and column set to this location.
    pub fn attach_to(self, diagnostic: Diagnostic, strings: &StringTable) -> Diagnostic {
        diagnostic.with_location(&strings[self.file], self.line, self.column)
    }

    /// Formats the location as `file:line`.
    pub fn file_and_line(self, strings: &StringTable) -> String {
        format!("{}:{}", &strings[self.file], self.line)
    }
}
