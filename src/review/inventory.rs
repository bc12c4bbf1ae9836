//! Lists and filters roles and role assignments, for `rbacd roles` and `rbacd assignments`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::permissions::{CatalogueTarget, catalogue_targets};
use super::role_choice::custom_role::CustomRole;
use super::role_choice::operations::{GET_CATALOGUE, NO_CATALOGUE, has_own_catalogue};
use super::role_choice::{RoleChooser, WantedAction};
use super::views::{AssignmentView, BlockView, OperationView};
use crate::condition::{Budget, Truth};
use crate::engine::{BadRequest, Certainty, ScopeDepth, Snapshot, normalize_request_scope};
use crate::policy::{Assignment, Policy, Role, RoleId, ScopeRelation};
use crate::text::{Timestamp, case, quoted};

/// The limit on the number of roles times the number of operations, for a query with `expand`.
const MAX_EXPANDED_PAIRS: usize = 2_000_000;

const MAX_COMBINED_ACTIONS: usize = 200;

#[derive(Debug, thiserror::Error)]
pub enum InventoryError {
    #[error(transparent)]
    BadRequest(#[from] BadRequest),
    #[error("{0}")]
    NoSuchRole(String),
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RolesQuery {
    /// List only the role with this name or id.
    pub role: Option<String>,
    /// List only the roles that can be assigned at this scope.
    #[schemars(pattern("^/"))]
    pub scope: Option<String>,
    /// Add `operations` to each role.
    pub expand: Option<bool>,
    /// List only the roles that cover all these actions, narrowest first.
    #[serde(default)]
    #[schemars(with = "Option<Vec<String>>")]
    pub grants: Vec<String>,
    /// Whether the actions in `grants` are data actions, as in a check.
    pub is_data_action: Option<bool>,
    /// List a few narrow roles that together cover the actions in `grants`, instead of the roles
    /// that each cover them all.
    pub combine: Option<bool>,
    /// Add `customRole`: a role with this name that has just the actions in `grants`, and is
    /// assignable at `scope`.
    pub custom: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Roles")]
pub struct RoleList {
    pub revision: String,
    pub roles: Vec<RoleView>,
    #[serde(default, rename = "customRole", skip_serializing_if = "Option::is_none")]
    pub custom_role: Option<CustomRole>,
    /// Caveats about the actions in `grants`.
    #[serde(default)]
    pub notes: Vec<String>,
}

/// A role definition.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RoleView {
    pub id: String,
    pub name: String,
    pub description: Option<String>,
    pub built_in: bool,
    pub assignable_scopes: Vec<String>,
    pub permissions: Vec<BlockView>,
    /// The file that defines the role, or `(bundled)` for a role that is bundled with rbacd.
    pub file: String,
    pub line: u32,
    /// With `grants`: whether the role grants one of the actions only under a condition.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub conditional: Option<bool>,
    /// With `expand`: the operations in the catalogue that the role covers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operations: Option<Vec<OperationView>>,
}

/// Returns the roles with this name or id, and fails if there are none.
pub fn resolve_roles(policy: &Policy, role: &str) -> Result<Vec<RoleId>, InventoryError> {
    let roles = policy.find_roles(role);
    if !roles.is_empty() {
        return Ok(roles);
    }
    let import_hint = "for Azure's other roles, run `rbacd import azure` \
        or save the output of `az role definition list` in the policy directory";
    let hint = match policy.suggest_role_name(role) {
        Some(suggestion) => {
            format!("did you mean {}? If not, define it; {import_hint}", quoted(suggestion))
        }
        None => format!("define it, or {import_hint}"),
    };
    Err(InventoryError::NoSuchRole(format!("no role has the name or id {}; {hint}", quoted(role))))
}

/// Returns the roles that match the query, in the order in which [`list_roles`] lists them.
pub fn select_roles(
    snapshot: &Snapshot,
    query: &RolesQuery,
    now: Timestamp,
) -> Result<Vec<RoleId>, InventoryError> {
    let policy = &*snapshot.policy;
    let mut ids = match &query.role {
        Some(role) => resolve_roles(policy, role)?,
        None => policy.roles.keys().collect(),
    };
    if let Some(scope) = &query.scope {
        let scope = normalize_request_scope(scope)?;
        ids.retain(|&id| is_assignable(&policy.roles[id], &scope, policy));
    }
    ids.sort_by_cached_key(|&id| case::fold(&policy.strings[policy.roles[id].name]));
    if query.is_data_action.is_some() && query.grants.is_empty() {
        return Err(BadRequest::malformed(
            "`isDataAction` (--data or --control) applies only to the actions in `grants`, and \
             none were given",
        )
        .into());
    }
    if query.grants.is_empty() {
        if query.combine == Some(true) || query.custom.is_some() {
            return Err(BadRequest::malformed(
                "`combine` and `custom` need the actions in `grants`",
            )
            .into());
        }
        return Ok(ids);
    }
    let chooser = RoleChooser::new(snapshot, now)?;
    let wanted = wanted_actions(&chooser, snapshot, query)?;
    let may_grant = |role, action| chooser.grants(role, action) != Certainty::Never;
    if query.combine == Some(true) {
        if wanted.len() > MAX_COMBINED_ACTIONS {
            return Err(BadRequest::too_costly("`combine` exceeds the limit of 200 actions").into());
        }
        ids.retain(|&id| wanted.iter().any(|action| may_grant(id, action)));
        chooser.check_cost(&ids)?;
        return Ok(chooser.combine(&ids, &wanted).unwrap_or_default());
    }
    ids.retain(|&id| wanted.iter().all(|action| may_grant(id, action)));
    chooser.check_cost(&ids)?;
    chooser.sort_narrowest_first(&mut ids, &wanted);
    Ok(ids)
}

/// Resolves the actions in `grants`. For a plain search that works as in a check. `combine` and
/// `custom` may be given actions of both planes, and so look each one up.
fn wanted_actions(
    chooser: &RoleChooser<'_>,
    snapshot: &Snapshot,
    query: &RolesQuery,
) -> Result<Vec<WantedAction>, BadRequest> {
    let resolve = |action: &String| match (query.combine, &query.custom) {
        (None | Some(false), None) => WantedAction::new(snapshot, action, query.is_data_action),
        _ => chooser.resolve_in_own_plane(action, query.is_data_action),
    };
    query.grants.iter().map(resolve).collect()
}

pub fn list_roles(
    snapshot: &Snapshot,
    query: &RolesQuery,
    now: Timestamp,
) -> Result<RoleList, InventoryError> {
    let policy = &*snapshot.policy;
    let ids = select_roles(snapshot, query, now)?;
    let mut roles: Vec<_> =
        ids.iter().map(|&id| RoleView::new(&policy.roles[id], policy)).collect();
    if query.expand == Some(true) {
        let catalogue = Vec::from_iter(catalogue_ignoring_resources(snapshot));
        if catalogue.len() * ids.len() > MAX_EXPANDED_PAIRS {
            let message = "the number of roles times the number of operations \
                exceeds the limit of 2,000,000; name one role to expand";
            return Err(BadRequest::too_costly(message).into());
        }
        for (view, &id) in roles.iter_mut().zip(&ids) {
            view.operations = Some(covered_operations(snapshot, id, &catalogue, now));
        }
    }
    let mut notes = role_query_caveats(snapshot, query);
    let mut custom_role = None;
    if !query.grants.is_empty() {
        let chooser = RoleChooser::new(snapshot, now)?;
        let wanted = wanted_actions(&chooser, snapshot, query)?;
        for (view, &id) in roles.iter_mut().zip(&ids) {
            let is_conditional = |action| chooser.grants(id, action) == Certainty::Conditional;
            view.conditional = Some(wanted.iter().any(is_conditional));
        }
        if let Some(name) = &query.custom {
            custom_role = Some(CustomRole::new(policy, name, query.scope.as_deref(), &wanted)?);
        } else if !roles.is_empty() && !has_own_catalogue(policy) {
            notes.push(format!(
                "{NO_CATALOGUE}, so the order of the roles is a guess; {GET_CATALOGUE}"
            ));
        }
    }
    Ok(RoleList { revision: policy.revision.clone(), roles, custom_role, notes })
}

pub fn role_query_caveats(snapshot: &Snapshot, query: &RolesQuery) -> Vec<String> {
    const MAX_ACTIONS: usize = 20;
    let caveat =
        |action: &String| snapshot.action_caveat(action, query.is_data_action, &Budget::default());
    query.grants.iter().take(MAX_ACTIONS).filter_map(caveat).collect()
}

/// Returns the view of a role, including the operations that it covers.
pub fn expanded_role(snapshot: &Snapshot, role: RoleId, now: Timestamp) -> RoleView {
    let operations =
        covered_operations(snapshot, role, catalogue_ignoring_resources(snapshot), now);
    RoleView {
        operations: Some(operations),
        ..RoleView::new(&snapshot.policy.roles[role], &snapshot.policy)
    }
}

/// Returns the catalogue's operations as targets that ignore resource documents, because what a
/// role covers does not depend on any one resource.
fn catalogue_ignoring_resources(snapshot: &Snapshot) -> impl Iterator<Item = CatalogueTarget<'_>> {
    catalogue_targets(snapshot, "/").map(|mut operation| {
        operation.target.ignores_resource_document = true;
        operation
    })
}

pub fn is_assignable(role: &Role, scope: &str, policy: &Policy) -> bool {
    let mut assignable =
        role.assignable_scopes.iter().map(|&assignable_scope| &policy.strings[assignable_scope]);
    role.supports_scope_kind(scope)
        && assignable
            .any(|assignable_scope| policy.hierarchy.is_at_or_above(assignable_scope, scope))
}

fn covered_operations<'s>(
    snapshot: &Snapshot,
    role: RoleId,
    catalogue: impl IntoIterator<Item = impl std::borrow::Borrow<CatalogueTarget<'s>>>,
    now: Timestamp,
) -> Vec<OperationView> {
    let mut covered = Vec::new();
    for operation in catalogue {
        let CatalogueTarget { name, target } = operation.borrow();
        let bounds = snapshot.role_grants_action(role, target, now);
        if bounds.max == Truth::True {
            let conditional = bounds.min != Truth::True;
            covered.push(OperationView {
                name: (*name).into(),
                is_data_action: target.plane.is_data(),
                conditional,
            });
        }
    }
    covered
}

impl RoleView {
    fn new(role: &Role, policy: &Policy) -> Self {
        let strings = &*policy.strings;
        Self {
            id: strings[role.id].into(),
            name: strings[role.name].into(),
            description: strings.get_owned(role.description),
            built_in: role.built_in,
            assignable_scopes: role
                .assignable_scopes
                .iter()
                .map(|&scope| strings[scope].into())
                .collect(),
            permissions: BlockView::from_blocks(&role.blocks, strings),
            file: strings[role.location.file].into(),
            line: role.location.line,
            conditional: None,
            operations: None,
        }
    }
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignmentsQuery {
    /// List only the assignments to this principal or to its groups.
    pub principal: Option<String>,
    /// List only the assignments of the role with this name or id.
    pub role: Option<String>,
    /// List only the assignments that are at this scope, below it, or inherited by it.
    #[schemars(pattern("^/"))]
    pub scope: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Assignments")]
pub struct AssignmentList {
    pub revision: String,
    /// The assignments in tree order: each scope comes before the scopes that inherit from it.
    pub assignments: Vec<AssignmentTreeEntry>,
    /// Caveats about the result.
    #[serde(default)]
    pub notes: Vec<String>,
}

/// A role assignment, with its position in the tree of scopes.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "PlacedAssignment")]
pub struct AssignmentTreeEntry {
    #[serde(flatten)]
    pub assignment: AssignmentView,
    /// The nearest scope above the assignment's that has an assignment in this list.
    pub parent_scope: Option<String>,
}

/// Returns the assignments that match the query, sorted by id. `groups` are added to the groups of
/// the query's principal.
pub fn select_assignments<'s>(
    snapshot: &'s Snapshot,
    query: &AssignmentsQuery,
    groups: &[std::borrow::Cow<'_, str>],
) -> Result<Vec<&'s Assignment>, InventoryError> {
    let policy = &*snapshot.policy;
    let query_scope = normalize_request_scope(query.scope.as_deref().unwrap_or("/"))?;
    let mut selected: Vec<_> = policy.assignments.iter().collect();
    if let Some(role) = &query.role {
        let roles = resolve_roles(policy, role)?;
        selected.retain(|assignment| roles.contains(&assignment.role));
    }
    if let Some(principal) = &query.principal {
        let paths = snapshot.group_paths(&snapshot.resolve_subject(principal, groups)?);
        selected.retain(|assignment| paths.contains(assignment.principal));
    }
    selected.retain(|assignment| {
        let scope = &policy.strings[assignment.scope];
        policy.hierarchy.relation(scope, &query_scope) != ScopeRelation::Unrelated
    });
    Ok(selected)
}

pub fn list_assignments(
    snapshot: &Snapshot,
    query: &AssignmentsQuery,
    groups: &[std::borrow::Cow<'_, str>],
    now: Timestamp,
) -> Result<AssignmentList, InventoryError> {
    let policy = &*snapshot.policy;
    let query_scope = normalize_request_scope(query.scope.as_deref().unwrap_or("/"))?;
    let mut selected = select_assignments(snapshot, query, groups)?;
    let scopes = ListedScopes::new(&selected, policy);
    selected.sort_by_cached_key(|assignment| {
        let role = &policy.strings[policy.role_of(assignment).name];
        (scopes.path_to(assignment), role, policy.principal_id(assignment.principal))
    });
    let mut assignments = Vec::with_capacity(selected.len());
    for assignment in selected {
        let parent_scope = scopes.path_to(assignment).into_iter().nth_back(1).map(Into::into);
        assignments.push(AssignmentTreeEntry {
            assignment: AssignmentView::new(assignment, policy, &query_scope, now),
            parent_scope,
        });
    }
    let notes =
        Vec::from_iter(snapshot.incomplete_hierarchy_caveat(&query_scope, ScopeDepth::ScopeOnly));
    Ok(AssignmentList { revision: policy.revision.clone(), assignments, notes })
}

/// The distinct scopes of a list of assignments. Scopes that differ only in case are merged.
struct ListedScopes<'p> {
    policy: &'p Policy,
    /// Maps each case-folded scope to one of the ways in which it was written.
    originals: foldhash::HashMap<String, &'p str>,
}

impl<'p> ListedScopes<'p> {
    fn new(assignments: &[&Assignment], policy: &'p Policy) -> Self {
        let scopes = assignments.iter().map(|assignment| &policy.strings[assignment.scope]);
        Self {
            policy,
            originals: scopes.map(|scope| (case::fold(scope).into_owned(), scope)).collect(),
        }
    }

    /// Returns the listed scopes at or above the assignment's scope, highest first.
    fn path_to(&self, assignment: &Assignment) -> Vec<&'p str> {
        let key = case::fold(&self.policy.strings[assignment.scope]);
        let ancestors = self.policy.hierarchy.ancestors(&key);
        let mut path: Vec<_> =
            ancestors.filter_map(|key| self.originals.get(key).copied()).collect();
        path.reverse();
        path
    }
}
