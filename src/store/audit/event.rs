//! Defines an event, which is one line of the audit log.
//!
//! Logs are kept indefinitely, so fields may be added but never renamed or changed. The doc
//! comments of the serialized types also appear in the OpenAPI document.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::policy::{Hierarchy, Policy, scope};

/// The type of change: `Granted` if a document or a group membership was added, `Revoked` if one
/// was removed, and otherwise `Changed`. A `resource` or `operation` event is always `Changed`, and
/// so is enabling or disabling an account, even if a document was added or removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Action {
    Granted,
    Revoked,
    #[default]
    Changed,
}

/// The kind of thing that changed. `baseline` marks the first policy, and `gap` marks a place where
/// events could not be written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum EventKind {
    RoleAssignment,
    DenyAssignment,
    RoleDefinition,
    Membership,
    Principal,
    Hierarchy,
    Baseline,
    #[default]
    Gap,
    // A principal's name that comes from a role assignment changed, or the policy started or
    // stopped mentioning a numeric uid or gid.
    Name,
    // A principal with no document changed type, in a way that affects whether a request may list
    // it in `groups`.
    PrincipalType,
    Operation,
    // Sending `isDataAction` became required, or stopped being required, for an action.
    Plane,
    Resource,
    // A PIM eligibility, which grants nothing until it is activated.
    Eligibility,
    Guardrail,
}

/// The first word of the `detail` of an added rule that replaces a removed one.
pub(super) const REPLACES: &str = "replaces";

/// Declares [`Event`]. Each argument becomes an `Option<String>` field, which is omitted from the
/// JSON when it is `None`.
macro_rules! event {
    ($($(#[$documentation:meta])* $field:ident,)*) => {
        /// One change that went live.
        #[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
        #[serde(rename_all = "camelCase")]
        pub struct Event {
            /// The event's sequence number, starting at 1.
            pub seq: u64,
            pub timestamp: String,
            pub revision: String,
            /// The author of `commit` or, if there is no commit, the owner of the changed file.
            /// This is not authenticated: anyone can put any author in a commit.
            pub caller: Option<String>,
            /// The git commit of the policy directory, if the policy files exactly match that
            /// commit.
            pub commit: Option<String>,
            pub previous_commit: Option<String>,
            pub action: Action,
            pub kind: EventKind,
            /// In a `principal` event, whether the account is enabled after the change.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub account_enabled: Option<bool>,
            /// In a `denyAssignment` event, true if the deny assignment has `isSystemProtected`.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub is_system_protected: Option<bool>,
            /// In a `principal` event that changes the profile, the owners after the change.
            /// `alternativeNames`, `displayName`, `mail` and `userType` work in the same way.
            #[serde(default, skip_serializing_if = "Vec::is_empty")]
            pub owners: Vec<String>,
            #[serde(default, skip_serializing_if = "Vec::is_empty")]
            pub alternative_names: Vec<String>,
            /// In a `denyAssignment` or `guardrail` event, the ids in `principals`.
            #[serde(default, skip_serializing_if = "Vec::is_empty")]
            pub principals: Vec<String>,
            /// In a `denyAssignment` or `guardrail` event, the ids in `excludePrincipals`.
            #[serde(default, skip_serializing_if = "Vec::is_empty")]
            pub exclude_principals: Vec<String>,
            /// Scopes, in addition to `scope`, at or below which decisions may have changed.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub scopes: Option<Vec<String>>,
            $($(#[$documentation])* #[serde(default, skip_serializing_if = "Option::is_none")] pub $field: Option<String>,)*
        }
    };
}

event! {
    /// A description of what changed.
    detail,
    /// The id of the role assignment, deny assignment or eligibility.
    assignment,
    deny_assignment_name,
    /// `enforced` or `audit`.
    deny_assignment_effect,
    principal_id,
    principal_name,
    principal_type,
    display_name,
    mail,
    user_type,
    /// In a `name` event, the name by which requests refer to the principal. In a `guardrail`
    /// event, the guardrail's name.
    name,
    /// In an `operation` or `plane` event, the name of the action.
    operation,
    /// In a `membership` event, the id of the group.
    group_id,
    group_name,
    role_definition_id,
    role_name,
    scope,
    scope_name,
    scope_type,
    /// In a `hierarchy` event, the management group that is the parent of `scope`.
    parent_scope,
    condition,
    start_date_time,
    end_date_time,
    /// The previous principal, if a role assignment kept its id but its principal changed.
    /// `previousRoleDefinitionId` and `previousScope` work in the same way.
    previous_principal_id,
    previous_role_definition_id,
    previous_scope,
    previous_parent_scope,
    file,
}

impl Event {
    /// Returns whether this event may have changed a decision at or below `query_scope`, which must
    /// be normalized.
    pub fn affects_scope(&self, query_scope: &str, hierarchy: &Hierarchy) -> bool {
        match self.kind {
            EventKind::Baseline => return false,
            // An event without scopes could affect any scope. It is either a `gap`, or an event
            // from the first release, which did not record `scopes`.
            _ if self.scope.is_none() && self.scopes.is_none() => return true,
            _ => {}
        }
        let direct_scopes = [&self.scope, &self.previous_scope].into_iter().flatten();
        let overlaps = |event_scope: &String| {
            // An event stores a long list of subscriptions or management groups as one prefix, such
            // as `/subscriptions`. Such a prefix could stand for any of them, so it always matches.
            scope::ends_before_container_id(event_scope)
                || hierarchy.is_at_or_above(query_scope, event_scope)
                || hierarchy.is_at_or_above(event_scope, query_scope)
        };
        let mut parents = [&self.parent_scope, &self.previous_parent_scope].into_iter().flatten();
        direct_scopes.chain(self.scopes.iter().flatten()).any(overlaps)
            || parents.any(|parent| hierarchy.is_at_or_above(query_scope, parent))
    }

    /// Returns whether this event adds a rule in place of the one that `removal` removes. An edit of a
    /// rule without an id is logged as such a pair.
    pub fn replaces(&self, removal: &Self) -> bool {
        let scopes = self.scope.as_deref().zip(removal.scope.as_deref());
        let is_same_rule = match self.kind {
            EventKind::DenyAssignment => self.deny_assignment_name == removal.deny_assignment_name,
            _ => {
                (&self.principal_id, &self.role_definition_id)
                    == (&removal.principal_id, &removal.role_definition_id)
            }
        };
        removal.action == Action::Revoked
            && self.detail.as_ref().is_some_and(|detail| detail.starts_with(REPLACES))
            && (self.kind, &self.revision, &self.timestamp)
                == (removal.kind, &removal.revision, &removal.timestamp)
            && scopes.is_some_and(|(own, other)| scope::is_same(own, other))
            && is_same_rule
    }

    /// Returns a short description of what changed, for the `WHAT` column of `rbacd audit`.
    pub fn summary(&self) -> String {
        let or_blank = |field: &Option<String>| field.clone().unwrap_or_default();
        match self.kind {
            EventKind::RoleAssignment => or_blank(&self.role_name),
            EventKind::DenyAssignment => match &self.deny_assignment_name {
                Some(name) => format!("deny {name}"),
                None => format!("deny {}", or_blank(&self.assignment)),
            },
            EventKind::RoleDefinition => format!("definition of {}", or_blank(&self.role_name)),
            EventKind::Membership => format!("membership of {}", or_blank(&self.group_name)),
            // In the first release, the event for a removed document had that document's
            // `accountEnabled`. There, `Revoked` with false means that the account became enabled.
            EventKind::Principal if self.account_enabled == Some(false) => match self.action {
                Action::Revoked => "document that disabled the account".into(),
                Action::Granted | Action::Changed => "principal (disabled)".into(),
            },
            EventKind::Principal => "principal".into(),
            EventKind::Hierarchy => format!("parent {}", or_blank(&self.parent_scope)),
            EventKind::Name => format!("name {}", or_blank(&self.name)),
            EventKind::PrincipalType => "type of principal".into(),
            EventKind::Operation => format!("operation {}", or_blank(&self.operation)),
            EventKind::Plane => format!("plane of {}", or_blank(&self.operation)),
            EventKind::Resource => "resource".into(),
            EventKind::Eligibility => format!("eligibility for {}", or_blank(&self.role_name)),
            EventKind::Guardrail => format!("guardrail {}", or_blank(&self.name)),
            EventKind::Baseline => "baseline: the first policy".into(),
            EventKind::Gap => "gap: events are missing here".into(),
        }
    }

    /// Creates an event about the policy as a whole: a `baseline` or a `gap`.
    pub(super) fn for_whole_policy(kind: EventKind, policy: &Policy) -> Self {
        Self { kind, revision: policy.revision.clone(), ..Self::default() }
    }
}
