//! Decides requests. Checks, explanations and `can-apply` all call [`Snapshot::judge`].
//!
//! The `check` methods take a request as it was sent, look up its principal, action and scope, and
//! return the public [`Decision`]. The `judge` methods take a [`Subject`] and a [`Target`] that
//! have already been looked up, and return a [`Verdict`].
//!
//! Two other files repeat the logic of `judge`, so a change here needs a matching change in each.
//! `analysis/decision.rs` decides sets of requests, and `residual_rules.rs` finds the resources on
//! which a principal may perform an action. `who-can --indirect` calls the parts of `judge` one by
//! one, through `partial_request.rs`.

use prefetch_index::prefetch_index;

use super::compiled_rule::{CompiledBlock, RulePermissions};
use super::decision_context::DecisionContext;
use super::lazy_name::LazyName;
use super::resolve::{RequestFields, request_facts, validate_and_get_sent_time};
use super::scoped_groups::groups_of_plain_request;
use super::{BadRequest, Decision, Reason, Snapshot, Subject, Target};
use crate::condition::{Budget, Effect, RequestFacts, Truth, TruthBounds};
use crate::policy::{AssignmentId, DenyApplicability, DenyId, Plane, Request, RoleId};
use crate::text::Timestamp;

/// The result of [`Snapshot::judge`]. [`Snapshot::build_decision`] converts it to the public
/// [`Decision`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub enum Verdict {
    Disabled,
    Denied(DenyId),
    Granted {
        assignment: AssignmentId,
        /// Access is granted for some attribute values and refused for others. This is always false
        /// for a single request, whose attributes are known.
        conditional: bool,
    },
    NotGranted,
}

/// The result of searching for the nearest assignment, or the nearest deny, that applies.
pub(super) struct NearestRule<Id> {
    /// The nearest rule that applies whatever the request's attributes are.
    pub certain: Option<Id>,
    /// The nearest rule that applies for only some attribute values. This field is ignored if
    /// `certain` is set. It is always `None` unless the request is [`RequestFacts::Any`].
    pub possible: Option<Id>,
}

impl<Id> NearestRule<Id> {
    const NONE: Self = Self { certain: None, possible: None };
}

impl Snapshot {
    /// Decides a request. `clock` is called only if the decision reaches a rule that has a validity
    /// period or a condition.
    #[inline]
    pub fn check(
        &self,
        request: &Request<'_>,
        clock: impl Fn() -> Timestamp,
    ) -> Result<Decision<'_>, BadRequest> {
        self.check_with_budget(request, clock, &Budget::default())
    }

    /// Works like [`Self::check`]. `budget` limits the steps that are spent evaluating conditions.
    #[inline]
    pub fn check_with_budget(
        &self,
        request: &Request<'_>,
        clock: impl Fn() -> Timestamp,
        budget: &Budget,
    ) -> Result<Decision<'_>, BadRequest> {
        let sent_time = validate_and_get_sent_time(request)?;
        let clock = || sent_time.unwrap_or_else(&clock);
        let fields = RequestFields {
            principal: &request.principal,
            action: &request.action,
            is_data_action: request.is_data_action,
            scope: &request.scope,
        };
        let mut target = Target::empty(&self.index);
        target.ignores_resource_document = request.is_about_the_policy;
        let principal_record = self.resolve_request(&fields, &mut target)?;
        let groups = groups_of_plain_request(request)?;
        let added_groups = self.resolve_added_groups(&request.principal, &groups)?;
        let mut subject = self.subject_from_record(principal_record, added_groups);
        self.apply_login_and_caller_rules(request, &groups, &mut subject)?;
        subject.charge_for_groups(budget);
        let context =
            DecisionContext::new(self, &subject, &target, request_facts(request), &clock, budget);
        Ok(self.build_decision(self.judge(&context), &target))
    }

    /// Decides a request whose subject and target are already resolved. `request` supplies only the
    /// attributes and the sub-operation.
    pub fn judge_request(
        &self,
        subject: &Subject<'_>,
        target: &Target,
        request: &Request<'_>,
        now: Timestamp,
    ) -> Verdict {
        let facts = request_facts(request);
        self.judge(&DecisionContext::new(self, subject, target, facts, &|| now, &Budget::default()))
    }

    /// Decides the request as a control action, even if the catalogue lists it as a data action,
    /// and returns the reason.
    pub fn decision_reason_in_control_plane(
        &self,
        request: &Request<'_>,
        now: Timestamp,
    ) -> Result<Reason, BadRequest> {
        let now = validate_and_get_sent_time(request)?.unwrap_or(now);
        let subject = self.request_subject(request)?;
        let mut target = self.resolve_target(&request.action, None, &request.scope)?;
        target.plane = Plane::Control;
        Ok(self
            .build_decision(self.judge_request(&subject, &target, request, now), &target)
            .reason())
    }

    /// Decides for this subject and target without knowing which attributes and sub-operation the
    /// request sends. A grant that depends on them is marked as `conditional`.
    pub fn judge_with_unknown_attributes(
        &self,
        subject: &Subject<'_>,
        target: &Target,
        now: Timestamp,
    ) -> Verdict {
        self.judge_with_unknown_attributes_and_budget(subject, target, now, &Budget::default())
    }

    pub fn judge_with_unknown_attributes_and_budget(
        &self,
        subject: &Subject<'_>,
        target: &Target,
        now: Timestamp,
        budget: &Budget,
    ) -> Verdict {
        self.judge(&DecisionContext::new(self, subject, target, RequestFacts::ANY, &|| now, budget))
    }

    /// Works like `judge_with_unknown_attributes`, but grants only if this assignment grants.
    /// The assignment must be one that the subject holds at the target's scope.
    pub fn judge_assignment_with_unknown_attributes(
        &self,
        assignment: AssignmentId,
        subject: &Subject<'_>,
        target: &Target,
        now: Timestamp,
    ) -> Verdict {
        let clock = || now;
        let budget = Budget::default();
        let context =
            DecisionContext::new(self, subject, target, RequestFacts::ANY, &clock, &budget);
        let verdict = self.judge(&context);
        let Verdict::Granted { conditional, .. } = verdict else { return verdict };
        let rule = &self.policy.assignments[assignment];
        let permissions = RulePermissions {
            blocks: self.index.role_blocks[rule.role],
            condition: rule
                .condition
                .and_then(|condition| self.index.conditions.id_of(condition.original)),
        };
        let value = context.evaluate_rule(permissions, Effect::Grant);
        if value.max != Truth::True || !rule.is_active(now) {
            return Verdict::NotGranted;
        }
        Verdict::Granted { assignment, conditional: conditional || value.min != Truth::True }
    }

    /// Returns whether one of the subject's active assignments covers the target with no condition
    /// on either the assignment or the role's block. Deny assignments are not considered.
    pub fn has_grant_without_condition(
        &self,
        subject: &Subject<'_>,
        target: &Target,
        now: Timestamp,
    ) -> bool {
        let covers_unconditionally = |block: &CompiledBlock| {
            block.condition.is_none()
                && self.index.actions.covers(&block.patterns[target.plane], &target.action)
        };
        self.applicable_rules_at(subject, target.position).assignments.into_iter().any(|id| {
            let assignment = &self.policy.assignments[id];
            let blocks = self.index.role_blocks[assignment.role].slice(&self.index.blocks);
            assignment.condition.is_none()
                && assignment.is_active(now)
                && blocks.iter().any(covers_unconditionally)
        })
    }

    /// Evaluates whether a role grants the target's action, for a principal that the policy does
    /// not list and a request with any attributes. The two bounds differ if that depends on the
    /// attributes.
    pub fn role_grants_action(&self, role: RoleId, target: &Target, now: Timestamp) -> TruthBounds {
        let permissions = RulePermissions { blocks: self.index.role_blocks[role], condition: None };
        let subject = self.subject_for_unlisted_principal();
        DecisionContext::new(self, &subject, target, RequestFacts::ANY, &|| now, &Budget::default())
            .evaluate_rule(permissions, Effect::Grant)
    }

    /// Decides access. The top of this file names the two places that repeat this logic.
    ///
    /// The subject is the principal with all its groups, and the target's scope is a position in
    /// the scope trie. [`Self::apply_rules`] checks in turn whether the principal is disabled,
    /// whether a deny applies and whether an assignment grants. The last two checks walk from that
    /// position to the root, so they visit every rule that could apply, nearest first.
    ///
    /// Two invariants must hold. An undetermined condition makes a deny apply and stops an
    /// assignment from granting. The verdict never depends on the order in which the rules at one
    /// scope are visited.
    #[inline]
    pub(super) fn judge(&self, context: &DecisionContext<'_>) -> Verdict {
        let verdict = self.apply_rules(context);
        if context.budget.has_run_out() {
            // Some conditions were evaluated before the budget ran out, and the order of the rules
            // determined which ones. The verdict must not depend on that order, so decide again.
            // With no budget left, every condition is now undetermined.
            return self.apply_rules(context);
        }
        verdict
    }

    fn apply_rules(&self, context: &DecisionContext<'_>) -> Verdict {
        if context.subject.disabled {
            return Verdict::Disabled;
        }
        let deny = self.nearest_deny(context, |_| false);
        if let Some(deny) = deny.certain {
            return Verdict::Denied(deny);
        }
        let grant = self.nearest_grant(context);
        if let Some(assignment) = grant.certain {
            return Verdict::Granted { assignment, conditional: deny.possible.is_some() };
        }
        if let Some(assignment) = grant.possible {
            return Verdict::Granted { assignment, conditional: true };
        }
        Verdict::NotGranted
    }

    /// Finds the nearest deny that applies. A deny applies if its conditions are true or
    /// undetermined. It is `certain` if they are so for all attribute values, and `possible` if
    /// they are so for only some. The denies for which `is_ignored` is true are left out.
    #[inline]
    pub(super) fn nearest_deny(
        &self,
        context: &DecisionContext<'_>,
        is_ignored: impl Fn(DenyId) -> bool,
    ) -> NearestRule<DenyId> {
        let scopes = &self.index.scopes;
        // This list has only the assignees that some deny names, so it is often empty.
        let assignees = &*context.subject.assignees.for_denies;
        let mut nearest = NearestRule::NONE;
        if assignees.is_empty() {
            return nearest;
        }
        for ancestor in scopes.ancestors(context.target.position) {
            let mut at_scope = NearestRule::NONE;
            for compiled in scopes.denies.rules_for(
                ancestor.node.denies,
                assignees,
                context.target.action.info.namespace,
            ) {
                if is_ignored(compiled.rule) {
                    continue;
                }
                // The `Deny` in the policy is read only if it is audit-only, does not apply to
                // child scopes, or excludes someone. Most denies do none of these.
                if compiled.needs_policy_look_up
                    && self.deny_applicability(compiled.rule, context.subject, ancestor)
                        != DenyApplicability::Applies
                {
                    continue;
                }
                let value = context.evaluate_rule(compiled.permissions, Effect::Deny);
                if value.min != Truth::False {
                    keep_lowest(&mut at_scope.certain, compiled.rule);
                } else if value.max != Truth::False {
                    keep_lowest(&mut at_scope.possible, compiled.rule);
                }
            }
            if at_scope.certain.is_some() {
                return at_scope;
            }
            nearest.possible = nearest.possible.or(at_scope.possible);
        }
        nearest
    }

    /// Finds the nearest assignment that grants. An assignment grants only within its validity
    /// period, and only if its conditions are true.
    #[inline]
    fn nearest_grant(&self, context: &DecisionContext<'_>) -> NearestRule<AssignmentId> {
        let scopes = &self.index.scopes;
        let assignees = &*context.subject.assignees.all;
        let mut nearest = NearestRule::NONE;
        for ancestor in scopes.ancestors(context.target.position) {
            let mut at_scope = NearestRule::NONE;
            for compiled in scopes.grants.rules_for(
                ancestor.node.grants,
                assignees,
                context.target.action.info.namespace,
            ) {
                // The `Assignment` in the policy is read only if it has a validity period.
                if compiled.needs_policy_look_up
                    && !self.policy.assignments[compiled.rule].is_active(context.facts().now)
                {
                    continue;
                }
                // If the rule grants, the answer needs its id, and can wait for that in the meantime.
                prefetch_index(&self.policy.assignments.raw, compiled.rule.into());
                let value = context.evaluate_rule(compiled.permissions, Effect::Grant);
                if value.min == Truth::True {
                    keep_lowest(&mut at_scope.certain, compiled.rule);
                } else if value.max == Truth::True {
                    keep_lowest(&mut at_scope.possible, compiled.rule);
                }
            }
            if at_scope.certain.is_some() {
                return at_scope;
            }
            nearest.possible = nearest.possible.or(at_scope.possible);
        }
        nearest
    }

    #[inline]
    pub(super) fn build_decision(&self, verdict: Verdict, target: &Target) -> Decision<'_> {
        let policy = &*self.policy;
        let mut decision = Decision {
            allowed: false,
            reason: Reason::NotGranted,
            is_data_action: target.plane.is_data(),
            assignment: None,
            role: None,
            revision: policy.revision.as_str().into(),
        };
        match verdict {
            Verdict::Disabled => decision.reason = Reason::Disabled,
            Verdict::Denied(deny) => {
                decision.reason = Reason::Denied;
                // The public field `assignment` names the deciding rule of either kind.
                decision.assignment = Some(LazyName::DenyId(policy, deny));
            }
            Verdict::Granted { assignment, .. } => {
                decision.allowed = true;
                decision.reason = Reason::Granted;
                decision.assignment = Some(LazyName::AssignmentId(policy, assignment));
                decision.role = Some(LazyName::RoleName(self, assignment));
            }
            Verdict::NotGranted => {}
        }
        decision
    }
}

/// Keeps the lower of two rule indices. Among the rules that apply at one scope, the one whose
/// document has the lowest id decides, and the policy's rules are sorted by that id.
fn keep_lowest<Id: Copy + Ord>(lowest: &mut Option<Id>, rule: Id) {
    if lowest.is_none_or(|lowest| rule < lowest) {
        *lowest = Some(rule);
    }
}
