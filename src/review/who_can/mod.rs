//! Lists the principals that may do an action, at a scope or anywhere below it, for `rbacd
//! who-can`. It uses the same decision engine as a check. `indirect` adds the principals that could
//! give themselves the access.

mod below;
mod indirect;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::below::SubtreeSearch;
pub use self::indirect::{StepKind, StepView};
use crate::condition::{Attributes, Budget};
use crate::engine::{BadRequest, PartialRequest, ScopeDepth, Snapshot, Verdict, sent_time};
use crate::policy::request::attributes_json;
use crate::policy::{AssignmentId, Policy, PrincipalId};
use crate::text::Timestamp;

/// A query for the principals that may do an action at a scope.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct WhoCanQuery {
    #[schemars(length(min = 1), example = &"Microsoft.Compute/virtualMachines/read")]
    pub action: String,
    #[schemars(pattern("^/"), example = &"/subscriptions/shop")]
    pub scope: String,
    pub is_data_action: Option<bool>,
    /// Also list the principals that may do the action anywhere below the scope. This adds `scopes`
    /// to each principal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub below: Option<bool>,
    /// Also list the principals that could get the access by steps that the policy allows, such as
    /// assigning themselves a role. This cannot be combined with `below`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub indirect: Option<bool>,
    /// The attributes that are known, grouped by source. All other attributes may have any value.
    #[serde(default, with = "attributes_json", skip_serializing_if = "Attributes::is_empty")]
    #[schemars(with = "Option<attributes_json::AttributesSchema>")]
    pub attributes: Attributes,
}

/// Every principal in the policy that a check would allow now, including both groups and their
/// members.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct WhoCan {
    pub revision: String,
    pub principals: Vec<AllowedPrincipal>,
    /// Caveats about the result.
    #[serde(default)]
    pub notes: Vec<String>,
}

/// A principal that may do the action, and the role assignment that allows it.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "Allowed")]
pub struct AllowedPrincipal {
    pub id: String,
    /// `User`, `Group`, `ServicePrincipal`, or `Unknown` if no document gives the type.
    #[serde(rename = "type")]
    pub kind: String,
    pub name: Option<String>,
    /// Whether the decision depends on the attributes of the request.
    pub conditional: bool,
    /// The id of the deciding role assignment. `role` and `scope` are its role and its scope. The
    /// id is empty if one of `steps` creates the assignment.
    pub assignment: String,
    pub role: String,
    pub scope: String,
    /// The group that the role is assigned to, or null if it is assigned to the principal directly.
    pub group: Option<String>,
    /// With `below`: the scopes at which the principal's access begins. A deny assignment may still
    /// block the action at such a scope, or further down.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scopes: Option<Vec<String>>,
    /// The entries of `scopes` at which the decision depends on the attributes of the request.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditional_scopes: Vec<String>,
    /// With `indirect`: a shortest path to the access. A principal that may do the action now has
    /// steps only if its access is conditional, and the steps would make it unconditional.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<StepView>,
    /// With `indirect`: whether the principal may not do the action until it has taken `steps`. If
    /// so, the other fields describe the access that it then has.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub indirect: bool,
    /// With `steps`: the identity that does the action in the end, if it is not the principal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub acts_as: Option<String>,
}

/// The role assignment that allows a principal to do the action.
#[derive(Clone, Copy)]
pub struct DecidingAssignment {
    pub assignment: AssignmentId,
    pub conditional: bool,
}

impl DecidingAssignment {
    fn from_verdict(verdict: Verdict) -> Option<Self> {
        let Verdict::Granted { assignment, conditional } = verdict else { return None };
        Some(Self { assignment, conditional })
    }
}

pub fn who_can(
    snapshot: &Snapshot,
    query: &WhoCanQuery,
    now: Timestamp,
) -> Result<WhoCan, BadRequest> {
    let is_below = query.below == Some(true);
    let is_indirect = query.indirect == Some(true);
    if is_below && is_indirect {
        return Err(BadRequest::malformed(
            "`indirect` cannot be combined with `below`; ask about one scope at a time",
        ));
    }
    let policy = &*snapshot.policy;
    let now = sent_time(&query.attributes)?.unwrap_or(now);
    let depth = if is_below { ScopeDepth::ScopeAndBelow } else { ScopeDepth::ScopeOnly };
    let mut notes = snapshot.caveats(&query.action, query.is_data_action, &query.scope, depth);
    let mut principals = Vec::new();
    if is_below {
        principals = principals_in_subtree(snapshot, query, now)?;
    } else if is_indirect {
        let direct = grants_at(snapshot, query, now)?;
        principals = indirect::principals_with_paths(snapshot, query, &direct, now)?;
        notes.extend(indirect::notes(policy));
        notes.extend_from_slice(&snapshot.missing_data_notes);
    } else {
        for (id, grant) in grants_at(snapshot, query, now)? {
            principals.push(AllowedPrincipal::new(id, grant, policy));
        }
    }
    principals.sort_unstable_by(|left, right| left.id.cmp(&right.id));
    Ok(WhoCan { revision: policy.revision.clone(), principals, notes })
}

fn principals_in_subtree(
    snapshot: &Snapshot,
    query: &WhoCanQuery,
    now: Timestamp,
) -> Result<Vec<AllowedPrincipal>, BadRequest> {
    let target = snapshot.resolve_target(&query.action, query.is_data_action, &query.scope)?;
    let mut search = SubtreeSearch::new(snapshot, target, &query.scope, &query.attributes, now)?;
    let mut principals = Vec::new();
    snapshot.for_every_subject(|id, subject| {
        let Some(access) = search.find_access(id, &subject)? else { return Ok(()) };
        let allowed = AllowedPrincipal::new(id, access.grant, &snapshot.policy);
        principals.push(AllowedPrincipal {
            scopes: Some(access.scopes),
            conditional_scopes: access.conditional_scopes,
            ..allowed
        });
        Ok(())
    })?;
    Ok(principals)
}

/// Returns the principals that may do the action at the query's scope, in no particular order.
/// `query.below` and `query.indirect` are ignored.
pub fn grants_at(
    snapshot: &Snapshot,
    query: &WhoCanQuery,
    now: Timestamp,
) -> Result<Vec<(PrincipalId, DecidingAssignment)>, BadRequest> {
    let target = snapshot.resolve_target(&query.action, query.is_data_action, &query.scope)?;
    let mut grants = Vec::new();
    snapshot.for_every_subject(|id, subject| {
        let verdict = snapshot.judge_partial_request(&PartialRequest {
            subject: &subject,
            target: &target,
            known: &query.attributes,
            now,
            budget: &Budget::default(),
        });
        grants.extend(DecidingAssignment::from_verdict(verdict).map(|grant| (id, grant)));
        Ok(())
    })?;
    Ok(grants)
}

impl AllowedPrincipal {
    fn new(id: PrincipalId, grant: DecidingAssignment, policy: &Policy) -> Self {
        let strings = &*policy.strings;
        let principal = &policy.principals[id];
        let assignment = &policy.assignments[grant.assignment];
        let group = Some(assignment.principal).filter(|&assignee| assignee != id);
        Self {
            id: strings[principal.id].into(),
            kind: principal.kind.name().into(),
            name: strings.get_owned(principal.display_name),
            conditional: grant.conditional,
            assignment: strings[assignment.id].into(),
            role: strings[policy.role_of(assignment).name].into(),
            scope: strings[assignment.scope].into(),
            group: group.map(|group| policy.principal_id(group).into()),
            ..Self::default()
        }
    }
}
