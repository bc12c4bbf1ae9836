//! Lists the rules that apply to one principal at one scope, for `rbacd permissions`. It uses the
//! same decision engine as a check.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::views::{AssignmentView, BlockView, DenyView, OperationView};
use crate::engine::{
    ApplicableDeny, ApplicableRules, Assignee, BadRequest, GroupPaths, ScopeDepth, Snapshot,
    Subject, Target, Verdict, normalize_request_scope,
};
use crate::policy::request::{null_is_default, scoped_group};
use crate::policy::{
    CataloguePlane, Operation, PermissionBlock, Plane, Policy, Request, ScopedGroup,
};
use crate::text::Timestamp;

/// A query for the rules that apply to a principal at a scope.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PermissionsQuery<'a> {
    #[schemars(length(min = 1), example = &"ana@example.com")]
    pub principal: String,
    #[schemars(pattern("^/"), example = &"/subscriptions/shop")]
    pub scope: String,
    /// Add `operations` to the response.
    pub expand: Option<bool>,
    /// Additional groups that the principal is in, as in a check.
    #[serde(default, deserialize_with = "null_is_default", skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Option<Vec<String>>", length(max = 2048))]
    pub groups: Vec<Cow<'a, str>>,
    /// Groups that the principal is in only at and below some scope, as in a check.
    #[serde(
        borrow,
        default,
        deserialize_with = "scoped_group::deserialize_list",
        skip_serializing_if = "Vec::is_empty"
    )]
    #[schemars(with = "Option<Vec<ScopedGroup<'static>>>", length(max = 10_000))]
    pub scoped_groups: Vec<ScopedGroup<'a>>,
}

impl<'a> PermissionsQuery<'a> {
    /// Returns a request with the query's principal, groups and scope, and with no action.
    pub fn into_request(self) -> Request<'a> {
        let Self { principal, scope, groups, scoped_groups, expand: _ } = self;
        Request { groups, scoped_groups, ..Request::new(principal, "", scope) }
    }
}

/// The role assignments and deny assignments that apply to a principal at a scope, nearest first.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Permissions {
    pub revision: String,
    /// Whether the principal is disabled, in which case nothing listed here is allowed.
    pub disabled: bool,
    pub assignments: Vec<ApplicableRuleView<AssignmentView>>,
    pub denies: Vec<ApplicableRuleView<DenyView>>,
    /// With `expand`: the operations in the catalogue that a check would allow now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operations: Option<Vec<OperationView>>,
    /// Caveats about the result.
    #[serde(default)]
    pub notes: Vec<String>,
}

/// A rule that applies to the principal, with its permission blocks.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Held{T}")]
pub struct ApplicableRuleView<T> {
    #[serde(flatten)]
    pub rule: T,
    /// The chain of groups from the principal to the rule's assignee. Empty if the rule applies to
    /// the principal directly.
    pub via: Vec<String>,
    pub permissions: Vec<BlockView>,
}

/// Lists the rules that apply to the request's subject at its scope. The action is not read.
pub fn permissions(
    snapshot: &Snapshot,
    request: &Request<'_>,
    expand: bool,
    now: Timestamp,
) -> Result<Permissions, BadRequest> {
    let policy = &*snapshot.policy;
    let strings = &*policy.strings;
    let subject = snapshot.request_subject(request)?;
    let scope = normalize_request_scope(&request.scope)?;
    let rules = snapshot.applicable_rules(&subject, &scope)?;
    let paths = snapshot.group_paths(&subject);
    check_size(policy, &rules, &paths)?;
    let mut permissions = Permissions {
        revision: policy.revision.clone(),
        disabled: subject.disabled,
        assignments: Vec::new(),
        denies: Vec::new(),
        operations: None,
        notes: Vec::from_iter(snapshot.incomplete_hierarchy_caveat(&scope, ScopeDepth::ScopeOnly)),
    };
    for assignment in rules.assignments {
        let assignment = &policy.assignments[assignment];
        permissions.assignments.push(ApplicableRuleView {
            rule: AssignmentView::new(assignment, policy, &scope, now),
            via: paths.path_to(policy, assignment.principal.into()),
            permissions: BlockView::from_blocks(&policy.role_of(assignment).blocks, strings),
        });
    }
    for ApplicableDeny { deny, assignee } in rules.denies {
        let deny = &policy.denies[deny];
        permissions.denies.push(ApplicableRuleView {
            rule: DenyView::new(deny, strings),
            via: paths.path_to(policy, assignee),
            permissions: BlockView::from_blocks(&deny.blocks, strings),
        });
    }
    if expand {
        permissions.operations = Some(allowed_operations(snapshot, &subject, &scope, now));
    }
    Ok(permissions)
}

fn allowed_operations(
    snapshot: &Snapshot,
    subject: &Subject<'_>,
    scope: &str,
    now: Timestamp,
) -> Vec<OperationView> {
    let mut allowed = Vec::new();
    for CatalogueTarget { name, target } in catalogue_targets(snapshot, scope) {
        if let Verdict::Granted { conditional, .. } =
            snapshot.judge_with_unknown_attributes(subject, &target, now)
        {
            allowed.push(OperationView {
                name: name.into(),
                is_data_action: target.plane.is_data(),
                conditional,
            });
        }
    }
    allowed
}

/// Fails if the response would be too large. A role's blocks are repeated for each of its
/// assignments, so a response can be far larger than the policy.
fn check_size(
    policy: &Policy,
    rules: &ApplicableRules,
    paths: &GroupPaths,
) -> Result<(), BadRequest> {
    const MAX_RESPONSE_BYTES: usize = 64 << 20;
    let assignment_sizes = rules.assignments.iter().map(|&id| {
        let assignment = &policy.assignments[id];
        estimate_rule_size(
            &policy.role_of(assignment).blocks,
            assignment.principal.into(),
            policy,
            paths,
        )
    });
    let deny_sizes = rules.denies.iter().map(|applicable| {
        estimate_rule_size(
            &policy.denies[applicable.deny].blocks,
            applicable.assignee,
            policy,
            paths,
        )
    });
    let mut total = 0;
    for size in assignment_sizes.chain(deny_sizes) {
        total += size;
        if total > MAX_RESPONSE_BYTES {
            let message =
                "the result exceeds the limit of 64 MiB; list the principal's assignments instead";
            return Err(BadRequest::too_costly(message));
        }
    }
    Ok(())
}

/// Estimates the size of one [`ApplicableRuleView`] in bytes.
fn estimate_rule_size(
    blocks: &[PermissionBlock],
    assignee: Assignee,
    policy: &Policy,
    paths: &GroupPaths,
) -> usize {
    /// The bytes that a string or a list takes in addition to its contents.
    const OVERHEAD: usize = 32;
    let mut size = 0;
    for PermissionBlock { control, data, condition } in blocks {
        size += 4 * OVERHEAD;
        for pattern in control.iter().chain(data.iter()) {
            size += OVERHEAD + policy.strings[pattern.original].len();
        }
        if let Some(condition) = condition {
            size += OVERHEAD + policy.strings[condition.original].len();
        }
    }
    for group in paths.path_to(policy, assignee) {
        size += OVERHEAD + group.len();
    }
    size
}

/// An operation in the catalogue, resolved as a target in one plane.
pub(super) struct CatalogueTarget<'s> {
    pub name: &'s str,
    pub target: Target,
}

/// Returns a target at `scope` for each operation in the catalogue, once for each plane that the
/// operation is in. `scope` must be valid.
pub(super) fn catalogue_targets<'s>(
    snapshot: &'s Snapshot,
    scope: &'s str,
) -> impl Iterator<Item = CatalogueTarget<'s>> {
    let in_plane = move |name: &'s str, plane: Plane| {
        let target = snapshot.resolve_target(name, Some(plane.is_data()), scope).ok()?;
        Some(CatalogueTarget { name, target })
    };
    let in_planes = move |operation: &Operation| {
        let name = &snapshot.policy.strings[operation.name.original];
        Plane::BOTH.map(|plane| {
            (operation.plane != CataloguePlane::Only(plane.other()))
                .then(|| in_plane(name, plane))
                .flatten()
        })
    };
    snapshot.policy.operations.iter().flat_map(in_planes).flatten()
}
