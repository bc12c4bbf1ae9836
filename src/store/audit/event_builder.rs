//! Converts the changes between two policies into audit events.

use super::affected_scopes::{self, AffectedScopes, ScopeSet};
use super::detail::EventDetail;
use super::event::{Action, Event, EventKind, REPLACES};
use super::related_changes::RelatedChanges;
use crate::policy::change::{
    AliasedPrincipal, DataOnlyAction, Delta, GroupMember, NameSource, NumericId, PolicyChange,
    Side, Sides,
};
use crate::policy::principal::EVERYONE;
use crate::policy::scope::ScopeKind;
use crate::policy::{
    Assignment, CataloguePlane, Deny, HierarchyLink, Operation, Policy, Principal, PrincipalId,
    Resource, Role, SourceLocation, Symbol, scope,
};
use crate::text::quoted;

/// Returns the events for `changes`. Their `seq`, `timestamp`, `commit` and `caller` are not set.
///
/// Invariant: if the decision for a request changes, [`Event::affects_scope`] is true of the
/// request's scope for at least one of the events. That also holds if every PIM eligibility is
/// activated in both policies.
pub fn events_for_changes<'p>(
    policies: Sides<&'p Policy>,
    changes: &[PolicyChange<'p>],
) -> Vec<Event> {
    let mut builder = EventBuilder {
        policies,
        related: RelatedChanges::new(policies, changes),
        affected_scopes: AffectedScopes::new(policies),
    };
    let mut events = Vec::new();
    for &change in changes {
        if let Some(mut event) = builder.event_for_change(change) {
            builder.add_scopes_of_eligibilities(&mut event, change);
            events.push(event);
        }
    }
    events
}

pub(super) struct EventBuilder<'p> {
    pub policies: Sides<&'p Policy>,
    pub related: RelatedChanges<'p>,
    pub affected_scopes: AffectedScopes<'p>,
}

impl<'p> EventBuilder<'p> {
    /// Returns `None` for a change that is not logged.
    fn event_for_change(&mut self, change: PolicyChange<'p>) -> Option<Event> {
        match change {
            // A new bundled role comes from an upgrade of rbacd, not from a user's edit, and grants
            // nothing until it is assigned.
            PolicyChange::Role(Delta::Added(role)) if role.bundled => None,
            PolicyChange::Role(delta) => Some(self.role_event(delta)),
            PolicyChange::Principal(delta) => Some(self.principal_event(delta)),
            PolicyChange::Membership(delta) => Some(self.membership_event(delta)),
            PolicyChange::Parent(delta) => Some(self.hierarchy_event(delta)),
            PolicyChange::Assignment(delta) => Some(self.assignment_event(delta)),
            PolicyChange::Deny(delta) => Some(self.deny_event(delta)),
            PolicyChange::Alias(name, delta) => self.name_event(name, delta),
            PolicyChange::PrincipalType(pair) => self.principal_type_event(pair),
            PolicyChange::DataOnlyAction(delta) => Some(self.plane_event(delta)),
            PolicyChange::Operation(delta) => Some(self.operation_event(delta)),
            PolicyChange::NumericId(delta) => Some(self.numeric_id_event(delta)),
            PolicyChange::Resource(delta) => Some(self.resource_event(delta)),
            PolicyChange::Eligibility(delta) => Some(self.eligibility_event(delta)),
            PolicyChange::Profile(delta) => self.profile_event(delta),
            PolicyChange::DenyProtection(pair) => Some(self.deny_protection_event(pair)),
            PolicyChange::Guardrail(delta) => Some(self.guardrail_event(delta)),
            PolicyChange::UnknownRoleEligibility(delta) => Some(self.unknown_role_event(delta)),
            // These do not affect decisions. If a changed role alias makes an assignment refer to a
            // different role, that is reported as a change to the assignment.
            PolicyChange::DisplayName(_) | PolicyChange::Test(_) | PolicyChange::RoleAlias(_) => {
                None
            }
        }
    }

    /// Creates an event with the fields that every kind has. `location` must belong to the side
    /// that [`Delta::new_or_else_old`] returns.
    pub fn new_event<T: Copy>(
        &self,
        kind: EventKind,
        delta: Delta<T>,
        location: SourceLocation,
    ) -> Event {
        let (side, _) = delta.new_or_else_old();
        let action = match delta {
            Delta::Added(_) => Action::Granted,
            Delta::Removed(_) => Action::Revoked,
            Delta::Changed(_) => Action::Changed,
        };
        let revision = self.policies.new.revision.clone();
        Event {
            kind,
            action,
            revision,
            file: self.owned_string(side, location.file),
            ..Event::default()
        }
    }

    pub fn owned_string(&self, side: Side, symbol: Symbol) -> Option<String> {
        self.policies[side].strings.get_owned(Some(symbol))
    }

    /// Returns the old string if it differs from the new one, and otherwise `None`.
    pub fn previous_if_changed(&self, old: Symbol, new: Symbol) -> Option<String> {
        self.owned_string(Side::Old, old).filter(|old| *old != self.policies.new.strings[new])
    }

    fn role_event(&mut self, delta: Delta<&Role>) -> Event {
        let (side, role) = delta.new_or_else_old();
        let mut event = self.new_event(EventKind::RoleDefinition, delta, role.location);
        event.role_definition_id = self.owned_string(side, role.id);
        event.role_name = self.owned_string(side, role.name);
        if let Delta::Changed(roles) = delta {
            event.detail = EventDetail::for_role(self.policies, roles).into_text();
        }
        let mut scopes = ScopeSet::new();
        for (side, role) in delta.sides() {
            scopes.extend(self.affected_scopes.for_role(side, role));
        }
        set_affected_scopes(&mut event, scopes);
        event
    }

    fn principal_event(&mut self, delta: Delta<PrincipalId>) -> Event {
        let (side, latest) = delta.new_or_else_old();
        let id = self.policies[side].principal_id(latest);
        // A side that has no document for the principal may still mention it, as a group member or
        // in a rule.
        let ids = Sides::from_fn(|side| {
            delta.get(side).or_else(|| self.related.find_principal(side, id))
        });
        let principals = Sides::from_fn(|side| Some(&self.policies[side].principals[ids[side]?]));
        let disabled =
            principals.map(|principal| principal.is_some_and(|principal| principal.disabled));

        let location = self.policies[side].principals[latest].location;
        let mut event = self.new_event(EventKind::Principal, delta, location);
        if disabled.old != disabled.new {
            event.action = Action::Changed;
        }
        event.account_enabled = Some(!disabled.new);
        let detail = EventDetail::for_principal(principals, self.related.changed_names(id));
        match self.related.profile_change(id) {
            Some(profiles) => self.add_profile_change(&mut event, detail, profiles),
            None => event.detail = detail.into_text(),
        }
        self.set_principal_fields(&mut event, side, latest);
        set_affected_scopes(&mut event, self.scopes_affected_by_principal(ids));
        event
    }

    /// Returns the scopes where decisions about `principals` may change when a principal's
    /// document, name or type changes.
    fn scopes_affected_by_principal(
        &mut self,
        principals: Sides<Option<PrincipalId>>,
    ) -> ScopeSet<'p> {
        let mut scopes = ScopeSet::new();
        for side in Side::BOTH {
            let Some(principal) = principals[side] else { continue };
            let Principal { disabled, attributes, .. } = &self.policies[side].principals[principal];
            // A request may add any group in its `groups` field, so a rule at any scope may apply
            // to this principal. Its attributes or its disabled state can affect all those rules.
            if *disabled || attributes.is_some() {
                return affected_scopes::everywhere();
            }
            scopes.extend(self.affected_scopes.for_principal(side, principal));
        }
        scopes
    }

    fn membership_event(&mut self, delta: Delta<GroupMember>) -> Event {
        let (side, GroupMember { member, group, location }) = delta.new_or_else_old();
        let mut event = self.new_event(EventKind::Membership, delta, location);
        set_affected_scopes(&mut event, self.affected_scopes.for_principal(side, group));
        let group = &self.policies[side].principals[group];
        event.group_id = self.owned_string(side, group.id);
        event.group_name = self.owned_string(side, group.display_name.unwrap_or(group.id));
        self.set_principal_fields(&mut event, side, member);
        event
    }

    fn hierarchy_event(&mut self, delta: Delta<&'p HierarchyLink>) -> Event {
        let (_, link) = delta.new_or_else_old();
        let mut event = self.new_event(EventKind::Hierarchy, delta, link.location);
        event.parent_scope = Some(link.parent.clone());
        if let Delta::Changed(Sides { old, .. }) = delta {
            event.previous_parent_scope = Some(old.parent.clone());
            event.detail = Some(format!("its parent was {}", quoted(&old.parent)));
        }
        self.set_scope_fields(&mut event, &link.child, None);
        event
    }

    fn resource_event(&mut self, delta: Delta<&Resource>) -> Event {
        let (side, resource) = delta.new_or_else_old();
        let mut event = self.new_event(EventKind::Resource, delta, resource.location);
        // Adding or removing a resource's document can either grant or revoke access.
        event.action = Action::Changed;
        event.detail = EventDetail::for_resource(delta).into_text();
        self.set_scope_fields(&mut event, &self.policies[side].strings[resource.scope], None);
        event
    }

    fn assignment_event(&mut self, delta: Delta<&'p Assignment>) -> Event {
        let (side, assignment) = delta.new_or_else_old();
        let policy = self.policies[side];
        let role = policy.role_of(assignment);
        let mut event = self.new_event(EventKind::RoleAssignment, delta, assignment.location);
        event.assignment = self.owned_string(side, assignment.id);
        event.role_definition_id = self.owned_string(side, role.id);
        event.role_name = self.owned_string(side, role.name);
        event.condition =
            assignment.condition.and_then(|condition| self.owned_string(side, condition.original));
        event.start_date_time = assignment.validity_period().start_rfc_3339();
        event.end_date_time = assignment.validity_period().end_rfc_3339();
        self.set_principal_fields(&mut event, side, assignment.principal);
        let old_policy = self.policies.old;
        let previous_scope = delta.get(Side::Old).map(|old| &old_policy.strings[old.scope]);
        self.set_scope_fields(&mut event, &policy.strings[assignment.scope], previous_scope);
        match delta {
            Delta::Changed(pair @ Sides { old, new }) => {
                let assignee = policy.principals[new.principal].id;
                event.previous_principal_id =
                    self.previous_if_changed(old_policy.principals[old.principal].id, assignee);
                event.previous_role_definition_id =
                    self.previous_if_changed(old_policy.role_of(old).id, role.id);
                event.detail = EventDetail::for_assignment(self.policies, pair).into_text();
            }
            Delta::Added(new) => {
                if let Some(old) = self.related.replaced_assignment(new) {
                    let detail = EventDetail::for_assignment(self.policies, Sides { old, new });
                    event.detail = Some(describe_replacement(detail));
                }
            }
            Delta::Removed(_) => {}
        }
        event
    }

    pub fn deny_event(&mut self, delta: Delta<&'p Deny>) -> Event {
        let (side, deny) = delta.new_or_else_old();
        let policy = self.policies[side];
        let mut event = self.new_event(EventKind::DenyAssignment, delta, deny.location);
        event.assignment = self.owned_string(side, deny.id);
        event.deny_assignment_name = policy.strings.get_owned(deny.name);
        event.deny_assignment_effect =
            Some(if deny.audit_only { "audit" } else { "enforced" }.into());
        event.is_system_protected = deny.is_system_protected.then_some(true);
        event.condition =
            deny.condition.and_then(|condition| self.owned_string(side, condition.original));
        if deny.applies_to_everyone {
            event.principals.push(EVERYONE.into());
        } else if let [sole_principal] = deny.principals[..] {
            self.set_principal_fields(&mut event, side, sole_principal);
        }
        let owned_id = |&principal: &PrincipalId| policy.principal_id(principal).to_owned();
        event.principals.extend(deny.principals.iter().map(owned_id));
        event.exclude_principals.extend(deny.excluded.iter().map(owned_id));
        let previous_scope = delta.get(Side::Old).map(|old| &self.policies.old.strings[old.scope]);
        self.set_scope_fields(&mut event, &policy.strings[deny.scope], previous_scope);
        event.detail = match delta {
            Delta::Changed(pair) => EventDetail::for_changed_deny(self.policies, pair).into_text(),
            Delta::Added(new) if let Some(old) = self.related.replaced_deny(new) => {
                Some(describe_replacement(EventDetail::for_changed_deny(
                    self.policies,
                    Sides { old, new },
                )))
            }
            Delta::Added(_) | Delta::Removed(_) => {
                EventDetail::for_added_or_removed_deny(policy, deny).into_text()
            }
        };
        event
    }

    fn name_event(&mut self, name: &str, delta: Delta<AliasedPrincipal>) -> Option<Event> {
        // Only a name that comes from a role assignment needs its own event. A name that comes from
        // a principal's document is already reported in the `principal` event.
        if delta.sides().all(|(_, aliased)| aliased.source != NameSource::Assignment) {
            return None;
        }
        let principal_ids = Sides::from_fn(|side| {
            Some(self.policies[side].principal_id(delta.get(side)?.principal))
        });
        let detail = match principal_ids {
            Sides { old: Some(old), new: Some(new) } if old == new => return None,
            Sides { old: Some(old), new: Some(_) } => format!("it referred to {}", quoted(old)),
            // In the next two arms, the `?` skips the event if the principal itself was removed or
            // added. Its name goes with it, and the events for its assignments report that.
            Sides { old: Some(old), new: None } => {
                self.related.find_principal(Side::New, old)?;
                "it no longer refers to this principal".into()
            }
            Sides { old: None, new } => {
                self.related.find_principal(Side::Old, new?)?;
                "it now refers to this principal".into()
            }
        };
        let (side, aliased) = delta.new_or_else_old();
        let mut event = self.new_event(EventKind::Name, delta, aliased.location);
        event.action = Action::Changed;
        event.name = Some(name.into());
        event.detail = Some(detail);
        self.set_principal_fields(&mut event, side, aliased.principal);
        let principals = Sides::from_fn(|side| Some(delta.get(side)?.principal));
        set_affected_scopes(&mut event, self.scopes_affected_by_principal(principals));
        Some(event)
    }

    fn principal_type_event(&mut self, pair: Sides<PrincipalId>) -> Option<Event> {
        let Sides { old, new } = Sides::from_fn(|side| &self.policies[side].principals[pair[side]]);
        // If the principal has a document, the `principal` event reports its type. Otherwise the
        // type matters only if it changes whether a request may add the principal as a group.
        if old.is_declared
            || new.is_declared
            || old.kind.may_be_added_group() == new.kind.may_be_added_group()
        {
            return None;
        }
        let mut event =
            self.new_event(EventKind::PrincipalType, Delta::Changed(pair), new.location);
        let mut detail = EventDetail::default();
        detail.compare_principal_kind(Sides { old: old.kind, new: new.kind });
        event.detail = detail.into_text();
        self.set_principal_fields(&mut event, Side::New, pair.new);
        set_affected_scopes(&mut event, self.scopes_affected_by_principal(pair.map(Some)));
        Some(event)
    }

    fn numeric_id_event(&self, delta: Delta<NumericId<'_>>) -> Event {
        let (side, numeric_id) = delta.new_or_else_old();
        let detail = match side {
            Side::New => "the policy now mentions this id, so it is no longer unresolved",
            Side::Old => {
                "the policy no longer mentions this id, so it is unresolved and gets the restrictions of every named account"
            }
        };
        let mut event = self.new_event(EventKind::Name, delta, numeric_id.location);
        event.action = Action::Changed;
        event.name = Some(numeric_id.id.into());
        event.detail = Some(detail.into());
        set_affected_scopes(&mut event, affected_scopes::everywhere());
        event
    }

    fn plane_event(&self, delta: Delta<DataOnlyAction<'_>>) -> Event {
        let (side, action) = delta.new_or_else_old();
        let detail = match side {
            Side::New => "a request must now say whether this is a data action",
            Side::Old => "a request no longer has to say whether this is a data action",
        };
        with_plane_fields(
            self.new_event(EventKind::Plane, delta, action.location),
            action.original,
            detail.into(),
        )
    }

    fn operation_event(&self, delta: Delta<&Operation>) -> Event {
        let (side, operation) = delta.new_or_else_old();
        let describe_plane = |side| match delta.get(side).map(|operation| operation.plane) {
            None => "not in the catalogue".into(),
            Some(CataloguePlane::Both) => "in both planes".into(),
            Some(CataloguePlane::Only(plane)) => format!("a {} action", plane.name()),
        };
        let detail = format!(
            "it was {}, and is now {}",
            describe_plane(Side::Old),
            describe_plane(Side::New)
        );
        let action = &self.policies[side].strings[operation.name.original];
        with_plane_fields(
            self.new_event(EventKind::Operation, delta, operation.location),
            action,
            detail,
        )
    }

    /// Sets the event's scope fields. `previous_scope` is the rule's scope in the old policy, if
    /// the rule existed there.
    pub fn set_scope_fields(
        &mut self,
        event: &mut Event,
        path: &'p str,
        previous_scope: Option<&'p str>,
    ) {
        let name = path.rsplit('/').next().filter(|name| !name.is_empty()).unwrap_or("/");
        event.scope = Some(path.into());
        event.scope_name = Some(name.into());
        event.scope_type = Some(ScopeKind::of(path).name().into());
        event.previous_scope = previous_scope.filter(|&previous| previous != path).map(Into::into);
        // For a management group, also store the scopes that are under it now, because they may
        // have moved elsewhere by the time the log is queried.
        let management_groups: Vec<_> = previous_scope
            .into_iter()
            .chain([path])
            .filter(|candidate| scope::is_management_group(candidate))
            .collect();
        if !management_groups.is_empty() {
            set_affected_scopes(event, self.affected_scopes.for_scopes(management_groups));
        }
    }

    pub fn set_principal_fields(&self, event: &mut Event, side: Side, principal: PrincipalId) {
        let principal = &self.policies[side].principals[principal];
        event.principal_id = self.owned_string(side, principal.id);
        event.principal_name =
            self.owned_string(side, principal.display_name.unwrap_or(principal.id));
        event.principal_type = Some(principal.kind.name().into());
    }
}

pub(super) fn set_affected_scopes(event: &mut Event, scopes: ScopeSet<'_>) {
    event.scopes = Some(affected_scopes::coarsen(scopes).into_iter().map(Into::into).collect());
}

/// Fills in an event about an action's plane. A plane applies at every scope and is neither granted
/// nor revoked, so the event is always `Changed` and affects `/`.
fn with_plane_fields(mut event: Event, action: &str, detail: String) -> Event {
    event.action = Action::Changed;
    event.operation = Some(action.into());
    event.detail = Some(detail);
    set_affected_scopes(&mut event, affected_scopes::everywhere());
    event
}

/// Returns the detail for an added rule that replaces a rule removed in the same revision.
pub(super) fn describe_replacement(differences: EventDetail) -> String {
    match differences.into_text() {
        Some(text) => format!("{REPLACES} a rule revoked in the same change: {text}"),
        None => format!("{REPLACES} an equivalent rule revoked in the same change"),
    }
}
