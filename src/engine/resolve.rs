//! Validates a request, and resolves its principal, action and scope to a [`Subject`] and a
//! [`Target`].

use std::borrow::Cow;

use super::actions::ResolvedAction;
use super::compiled_rule::Assignee;
use super::principals::{PrincipalRecord, SubjectAssignees};
use super::scope_key::ScopeKey;
use super::scoped_groups::groups_of_plain_request;
use super::scopes::ScopePosition;
use super::{BadRequest, GroupPaths, Snapshot, SnapshotIndex};
use crate::condition::{Attributes, Budget, InvalidUtcNow, RequestFacts};
use crate::policy::local_account::{LocalAccountKind, UnresolvedId};
use crate::policy::{
    MAX_NAME_BYTES, Plane, PrincipalId, PrincipalKind, Request, Resource, action, principal,
};
use crate::text::case::FoldedBuffer;
use crate::text::simd::SimdChunk;
use crate::text::{Timestamp, quoted};

/// The principal of a request, with all its groups.
#[derive(Clone)]
pub struct Subject<'s> {
    /// `None` if the policy does not list the principal.
    pub principal: Option<PrincipalId>,
    pub disabled: bool,
    /// The request's `groups` and the scoped groups that count, if the policy lists them.
    pub added_groups: Vec<PrincipalId>,
    pub(super) assignees: SubjectAssignees<'s>,
    /// Whether [`Snapshot::restrict_unresolved_ids`] has restricted the subject, because it has a
    /// uid or gid that could belong to any named Unix user or group.
    pub(super) has_unresolved_id: bool,
    /// Whether the subject has an unresolved uid while some named Unix user has attributes in the
    /// policy. The uid could be that user's, so the subject's own attributes cannot be known.
    pub has_unknown_attributes: bool,
}

impl<'s> Subject<'s> {
    /// Returns the principal and its groups, leaving out any that no rule names.
    pub fn assignees(&self) -> impl Iterator<Item = PrincipalId> {
        self.assignees.all.iter().filter_map(|assignee| assignee.principal())
    }

    /// Returns [`Self::assignees`] as a sorted list, which is usually borrowed from the snapshot.
    pub fn assignee_list(&self) -> Cow<'s, [Assignee]> {
        self.assignees.all.clone()
    }

    /// Returns whether `principal` is the subject or one of its groups. `principal` must be one
    /// that some rule names.
    pub fn is_or_belongs_to(&self, principal: PrincipalId) -> bool {
        self.assignees.all.binary_search(&principal.into()).is_ok()
    }

    /// Counts the work of following nested groups towards the total of a batch. The request's
    /// conditions keep their whole budget.
    #[inline]
    pub(super) fn charge_for_groups(&self, budget: &Budget) {
        if self.assignees.search_steps > 0 {
            budget.charge(self.assignees.search_steps);
            budget.renew();
        }
    }

    /// Returns the principals and groups whose deny assignments can apply to the subject.
    pub fn deny_assignees(&self) -> impl Iterator<Item = PrincipalId> {
        self.assignees.for_denies.iter().filter_map(|assignee| assignee.principal())
    }
}

/// The action, plane and scope of a request, after they have been looked up in a snapshot.
pub struct Target {
    pub plane: Plane,
    pub(super) action: ResolvedAction,
    pub position: ScopePosition,
    /// Whether conditions ignore the attributes in the resource's document. This is set when the
    /// request is for permission to read or change the policy itself.
    pub ignores_resource_document: bool,
}

impl Target {
    /// Returns a blank target for [`Snapshot::resolve_request`] to fill in. A target is large, so
    /// filling it in place saves a copy.
    #[inline(always)]
    pub(super) fn empty(index: &SnapshotIndex) -> Self {
        Self {
            plane: Plane::Control,
            action: ResolvedAction::empty(),
            position: index.scopes.root(),
            ignores_resource_document: false,
        }
    }
}

/// The fields of a request that [`Snapshot::resolve_request`] looks up.
pub(super) struct RequestFields<'r> {
    pub principal: &'r str,
    pub action: &'r str,
    pub is_data_action: Option<bool>,
    pub scope: &'r str,
}

impl Snapshot {
    pub fn resolve_subject(
        &self,
        principal: &str,
        groups: &[Cow<'_, str>],
    ) -> Result<Subject<'_>, BadRequest> {
        let added_groups = self.resolve_added_groups(principal, groups)?;
        Ok(self.subject_from_record(
            self.index.principals.find(principal, &self.policy.strings),
            added_groups,
        ))
    }

    /// Validates the lengths of the principal's and the groups' ids, and returns the groups that
    /// the policy lists. An entry that cannot have members, such as a user, is ignored.
    #[inline(always)]
    pub(super) fn resolve_added_groups(
        &self,
        principal: &str,
        groups: &[Cow<'_, str>],
    ) -> Result<Vec<PrincipalId>, BadRequest> {
        if principal.is_empty() {
            return Err(BadRequest::malformed("the principal is empty"));
        }
        if principal.len() > MAX_NAME_BYTES
            || groups.iter().any(|group| group.len() > MAX_NAME_BYTES)
        {
            return Err(BadRequest::malformed(
                "the id of a principal or group exceeds the limit of 4 KiB",
            ));
        }
        let mut added_groups = Vec::new();
        for group in groups {
            added_groups.extend(self.find_added_group(group));
        }
        Ok(added_groups)
    }

    /// Returns the principal with this id or name, if a request can add it as a group.
    pub fn find_added_group(&self, id: &str) -> Option<PrincipalId> {
        self.find_principal(id)
            .filter(|&group| self.policy.principals[group].kind.may_be_added_group())
    }

    /// Returns the subject for a principal in the policy, with no added groups.
    pub fn known_subject(&self, principal: PrincipalId) -> Subject<'_> {
        self.subject_from_record(Some(self.index.principals.record(principal)), Vec::new())
    }

    /// Returns the subject that a principal would be if `groups` were all of its groups, direct and
    /// nested. `principal` is `None` if the policy does not list it.
    pub fn subject_with_groups(
        &self,
        principal: Option<PrincipalId>,
        groups: &[PrincipalId],
    ) -> Subject<'_> {
        let principals = &self.index.principals;
        let assignees = principals.assignees_among(groups.iter().copied().chain(principal));
        self.subject_from_parts(principal.map(|id| principals.record(id)), assignees, Vec::new())
    }

    /// Returns the subject for a principal that the policy does not list.
    pub fn subject_for_unlisted_principal(&self) -> Subject<'_> {
        self.subject_from_record(None, Vec::new())
    }

    #[inline(always)]
    pub(super) fn subject_from_record(
        &self,
        record: Option<&PrincipalRecord>,
        added_groups: Vec<PrincipalId>,
    ) -> Subject<'_> {
        let assignees = self.index.principals.assignees(&self.policy, record, &added_groups);
        self.subject_from_parts(record, assignees, added_groups)
    }

    #[inline(always)]
    pub(super) fn subject_from_parts<'s>(
        &self,
        record: Option<&PrincipalRecord>,
        assignees: SubjectAssignees<'s>,
        added_groups: Vec<PrincipalId>,
    ) -> Subject<'s> {
        Subject {
            principal: record.map(|record| record.principal),
            disabled: record.is_some_and(|record| record.disabled),
            assignees,
            has_unresolved_id: false,
            has_unknown_attributes: false,
            added_groups,
        }
    }

    /// Returns the request's subject at the request's own scope.
    pub fn request_subject(&self, request: &Request<'_>) -> Result<Subject<'_>, BadRequest> {
        self.request_subject_with_groups(request, &groups_of_plain_request(request)?)
    }

    /// `groups` takes the place of the request's groups and scoped groups. It must end with the
    /// request's `groups`.
    pub(super) fn request_subject_with_groups(
        &self,
        request: &Request<'_>,
        groups: &[Cow<'_, str>],
    ) -> Result<Subject<'_>, BadRequest> {
        validate_group_count(request)?;
        let mut subject = self.resolve_subject(&request.principal, groups)?;
        self.apply_login_and_caller_rules(request, groups, &mut subject)?;
        Ok(subject)
    }

    /// Applies the extra rules for a principal that is a login name (`isAccount`) or the calling
    /// process (`@caller`). Either one is restricted if it has an unresolved uid or gid. A login
    /// name must also pass `validate_login_name`.
    #[inline(always)]
    pub(super) fn apply_login_and_caller_rules(
        &self,
        request: &Request<'_>,
        groups: &[Cow<'_, str>],
        subject: &mut Subject<'_>,
    ) -> Result<(), BadRequest> {
        if request.is_account {
            self.validate_login_name(&request.principal, subject)?;
            self.restrict_unresolved_ids(subject, &request.principal, groups);
        } else if request.caller_group_count > 0 {
            let first_caller_group = groups.len().saturating_sub(request.caller_group_count);
            self.restrict_unresolved_ids(
                subject,
                &request.principal,
                &groups[first_caller_group..],
            );
        }
        Ok(())
    }

    /// Rejects a login name that is `@caller` or a group's id. Otherwise, anyone who could sign
    /// in under a group's id would get all of the group's access.
    pub fn validate_login_name(&self, id: &str, subject: &Subject<'_>) -> Result<(), BadRequest> {
        if principal::is_caller(id) {
            return Err(BadRequest::malformed("`@caller` is not the name of an account"));
        }
        let declared_kind =
            subject.principal.map(|principal| self.policy.principals[principal].kind);
        let is_group = |kind| matches!(kind, PrincipalKind::Group | PrincipalKind::MailGroup);
        if is_group(PrincipalKind::implied_by_id(id)) || declared_kind.is_some_and(is_group) {
            return Err(BadRequest::malformed(format!(
                "{} is a group, not an account",
                quoted(id)
            )));
        }
        Ok(())
    }

    /// Restricts a subject that has an *unresolved* id: a numeric uid or gid, such as
    /// `unix-user:1234`, that the policy does not mention.
    ///
    /// The name service may be down, so the id could belong to any named Unix user or group. To
    /// fail closed, a uid gets the denies of every named user, and is disabled if any of them is. A
    /// gid gets the denies of every named group.
    pub fn restrict_unresolved_ids(
        &self,
        subject: &mut Subject<'_>,
        user: &str,
        groups: &[Cow<'_, str>],
    ) {
        let ids = || groups.iter().map(|group| &**group).chain([user]);
        for kind in LocalAccountKind::BOTH {
            if !ids().any(|id| self.is_restricted_id(id, kind)) {
                continue;
            }
            let unresolved = self.unresolved_id(kind);
            subject.disabled |= unresolved.disabled_account.is_some();
            subject.has_unknown_attributes |= unresolved.has_attributes;
            subject.has_unresolved_id = true;
            let deny_assignees = subject.assignees.for_denies.to_mut();
            deny_assignees.extend(unresolved.denied_principals.iter().copied().map(Assignee::from));
            deny_assignees.sort_unstable();
            deny_assignees.dedup();
        }
    }

    /// Returns whether `id` is an unresolved id of this kind, and the policy has something to
    /// restrict such an id with.
    pub(super) fn is_restricted_id(&self, id: &str, kind: LocalAccountKind) -> bool {
        !self.unresolved_id(kind).is_empty()
            && LocalAccountKind::from_numeric_id(id) == Some(kind)
            && self.find_principal(id).is_none()
    }

    pub fn unresolved_id(&self, kind: LocalAccountKind) -> &UnresolvedId {
        self.index.principals.unresolved_id(kind)
    }

    pub fn group_paths(&self, subject: &Subject<'_>) -> GroupPaths {
        GroupPaths::new(&self.policy, subject.principal, &subject.added_groups)
    }

    /// Returns the principal with this id or name.
    pub fn find_principal(&self, id: &str) -> Option<PrincipalId> {
        self.index.principals.find(id, &self.policy.strings).map(|record| record.principal)
    }

    /// Returns the plane of a case-folded action, given the plane that the request states, if any.
    /// Returns `None` if the stated plane contradicts the catalogue, or if the request states no
    /// plane and needs to.
    pub fn resolve_plane(&self, action: &str, requested_plane: Option<Plane>) -> Option<Plane> {
        self.index.actions.look_up(action, &self.policy.strings).resolve_plane(requested_plane).ok()
    }

    /// Returns whether the catalogue lists a case-folded action as a data action only.
    pub fn is_catalogued_as_data(&self, action: &str) -> bool {
        self.resolve_plane(action, None) == Some(Plane::Data)
    }

    pub fn resolve_target(
        &self,
        action: &str,
        is_data_action: Option<bool>,
        scope: &str,
    ) -> Result<Target, BadRequest> {
        let mut target = Target::empty(&self.index);
        // A target has no principal, so the empty id is a placeholder and its record is discarded.
        self.resolve_request(
            &RequestFields { principal: "", action, is_data_action, scope },
            &mut target,
        )?;
        Ok(target)
    }

    pub fn request_target(&self, request: &Request<'_>) -> Result<Target, BadRequest> {
        let mut target =
            self.resolve_target(&request.action, request.is_data_action, &request.scope)?;
        target.ignores_resource_document = request.is_about_the_policy;
        Ok(target)
    }

    /// Fills in `target`, and returns the principal's record if the policy lists the principal.
    ///
    /// On a large policy, each of the three look-ups has several cache misses. Their steps are
    /// interleaved, so that the data for one look-up's next step is prefetched while the others
    /// run.
    #[inline(always)]
    pub(super) fn resolve_request(
        &self,
        fields: &RequestFields<'_>,
        target: &mut Target,
    ) -> Result<Option<&PrincipalRecord>, BadRequest> {
        let SnapshotIndex { principals, actions, scopes, .. } = &self.index;
        let strings = &*self.policy.strings;
        let principal = principals.by_key.hash_key(fields.principal.as_bytes());
        principals.by_key.prefetch(principal);

        let scope = ScopeKey::parse(fields.scope)
            .map_err(|error| prefer_action_error(fields.action, error))?;
        let prefix = scopes.longest_prefix(scope.text.as_bytes(), scope.depth);
        scopes.nodes.prefetch(prefix.key);

        validate_and_fold_action(fields.action, &mut target.action.text)?;
        let action = actions.known_actions.hash_key(&target.action.text);
        actions.known_actions.prefetch(action);

        let likely_record = principals.by_key.find_by_hash(principal);
        if let Some(record) = &likely_record {
            principals.prefetch_for(record.value, strings);
        }
        let likely_node = scopes.nodes.find_by_hash(prefix.key);
        if let Some(node) = &likely_node {
            scopes.prefetch_for(node.value, strings);
        }
        let likely_action = actions.known_actions.find_by_hash(action);
        if let Some(slot) = &likely_action {
            actions.prefetch_for(slot.value, strings);
        }

        let record =
            principals.find_with_guess(fields.principal, principal, likely_record, strings);
        target.position = scopes.locate_from(prefix, likely_node, &scope, strings);
        target.action.info = actions.resolve(action, likely_action, strings);
        let plane =
            target.action.info.resolve_plane(fields.is_data_action.map(Plane::from_is_data_action));
        target.plane = plane.map_err(|error| error.into_bad_request(fields.action))?;
        Ok(record)
    }

    /// Returns the resource document for exactly this scope, if there is one and it has attributes.
    pub fn resource_at(&self, position: ScopePosition) -> Option<&Resource> {
        Some(&self.policy.resources[self.index.scopes.resource_at(position)?])
    }

    pub fn locate_scope(&self, scope: &str) -> Result<ScopePosition, BadRequest> {
        Ok(self.index.scopes.locate(&ScopeKey::parse(scope)?, &self.policy.strings))
    }
}

#[inline(always)]
fn validate_and_fold_action(action: &str, folded: &mut FoldedBuffer) -> Result<(), BadRequest> {
    let is_valid_ascii =
        |bytes: SimdChunk| bytes.in_range(b'!', b'~').and_not(bytes.equal_to(b'*'));
    if action.is_empty() || !folded.try_fill_ascii(action, is_valid_ascii) {
        validate_action(action)?;
        folded.fill(action);
    }
    Ok(())
}

/// Returns the action's error if it has one, so that a bad action is reported before a bad scope.
#[cold]
fn prefer_action_error(action: &str, scope_error: BadRequest) -> BadRequest {
    validate_action(action).err().unwrap_or(scope_error)
}

fn validate_action(action: &str) -> Result<(), BadRequest> {
    if action.len() > MAX_NAME_BYTES {
        return Err(BadRequest::malformed("the action exceeds the limit of 4 KiB"));
    }
    if !action::is_valid_in_request(action) {
        let problem = if action.is_empty() {
            "is empty"
        } else if action.contains('*') {
            "contains `*`; a request must name a single action"
        } else {
            "contains white space or a control character"
        };
        return Err(BadRequest::malformed(format!("the action {} {problem}", quoted(action))));
    }
    Ok(())
}

/// Returns the parts of a request that conditions can read. An empty sub-operation counts as
/// absent.
#[inline]
pub(super) fn request_facts<'r>(request: &'r Request<'_>) -> RequestFacts<'r> {
    let sub_operation = request.sub_operation.as_deref().filter(|name| !name.is_empty());
    RequestFacts::Sent { sub_operation, attributes: &request.attributes }
}

#[inline]
fn validate_group_count(request: &Request<'_>) -> Result<(), BadRequest> {
    if request.groups.len() > Request::MAX_GROUPS + request.caller_group_count {
        return Err(BadRequest::malformed("the number of groups exceeds the limit of 2,048"));
    }
    Ok(())
}

/// Checks the request's groups, sub-operation and attributes against their size limits. Returns the
/// time that the request sends as `UtcNow`, if any.
#[inline]
pub(super) fn validate_and_get_sent_time(
    request: &Request<'_>,
) -> Result<Option<Timestamp>, BadRequest> {
    validate_group_count(request)?;
    if request.sub_operation.as_ref().is_some_and(|name| name.len() > MAX_NAME_BYTES) {
        return Err(BadRequest::malformed("the sub-operation exceeds the limit of 4 KiB"));
    }
    let value_count = request.attributes.value_count();
    if value_count == 0 {
        return Ok(None);
    }
    if value_count > Request::MAX_ATTRIBUTE_VALUES {
        return Err(BadRequest::malformed(
            "the number of attribute values exceeds the limit of 1,024",
        ));
    }
    sent_time(&request.attributes)
}

/// Returns the time that the attributes give as `UtcNow`, if any.
pub fn sent_time(attributes: &Attributes) -> Result<Option<Timestamp>, BadRequest> {
    attributes.utc_now().map_err(|InvalidUtcNow| {
        BadRequest::malformed(format!(
            "the environment attribute `UtcNow` must be a single time, such as {}",
            Timestamp::EXAMPLE
        ))
    })
}
