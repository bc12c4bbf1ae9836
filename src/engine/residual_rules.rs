//! Finds every rule, at any scope, that applies to one principal and one action, for `where-can`.
//!
//! This repeats the logic of `decide.rs`, but without a scope or the resource's attributes. Each
//! rule therefore comes with a residual condition: what a resource's attributes must satisfy for
//! the rule to apply.

use std::collections::BTreeSet;

use super::candidate::effect_of;
use super::compiled_rule::{Assignee, RulePermissions};
use super::decision_context::DecisionContext;
use super::resolve::{request_facts, validate_and_get_sent_time};
use super::{BadRequest, ScopedAssignees, Snapshot, Subject};
use crate::condition::{Budget, ResidualCondition};
use crate::policy::{DenyApplicability, PrincipalId, Request, RuleId, ScopeMatch};
use crate::text::Timestamp;

pub struct ResidualRules {
    pub rules: Vec<ResidualRule>,
    pub scoped: ScopedAssignees,
}

/// A rule, which applies to the resources in its scope that satisfy `condition`.
pub struct ResidualRule {
    pub rule: RuleId,
    pub condition: ResidualCondition,
    pub named: NamedAs,
    /// The groups in [`ResidualRules::scoped`] that a deny excludes. The deny does not apply where
    /// the subject is in one of them.
    pub excluded_groups: Vec<PrincipalId>,
}

/// How a rule names the subject.
pub enum NamedAs {
    /// The rule names the subject at every scope.
    Subject,
    /// The rule names the subject only where it is in one of these groups of [`ResidualRules::scoped`].
    ScopedGroups(Vec<PrincipalId>),
}

/// A rule whose actions and conditions have not been looked at yet.
struct NamingRule {
    rule: RuleId,
    permissions: RulePermissions,
    named: NamedAs,
    excluded_groups: Vec<PrincipalId>,
}

impl Snapshot {
    /// Returns the rules for the request's principal and action, ignoring its scope. A disabled
    /// principal has none. Rules for which `is_wanted` returns false are skipped without being
    /// evaluated.
    pub fn residual_rules(
        &self,
        request: &Request<'_>,
        now: Timestamp,
        is_wanted: impl Fn(RuleId) -> bool,
    ) -> Result<ResidualRules, BadRequest> {
        let now = validate_and_get_sent_time(request)?.unwrap_or(now);
        let target = self.request_target(request)?;
        let subject = self.request_subject_with_groups(request, &request.groups)?;
        let scoped = self.scoped_assignees(request, &subject)?;
        let mut rules = Vec::new();
        if subject.disabled {
            return Ok(ResidualRules { rules, scoped });
        }
        let mut naming = self.active_assignments_naming(&subject, &scoped, now);
        naming.extend(self.enforced_denies_naming(&subject, &scoped));

        let budget = Budget::default();
        let clock = || now;
        let context =
            DecisionContext::new(self, &subject, &target, request_facts(request), &clock, &budget);
        for NamingRule { rule, permissions, named, excluded_groups } in naming {
            let is_covered =
                context.blocks(permissions).iter().any(|block| context.block_covers_action(block));
            if !is_covered || !is_wanted(rule) {
                continue;
            }
            match context.partially_evaluate_rule(permissions, effect_of(rule)) {
                ResidualCondition::Constant(false) => {}
                condition => rules.push(ResidualRule { rule, condition, named, excluded_groups }),
            }
        }
        if budget.has_run_out() {
            let message =
                "the conditions exceed the limit of 32,000,000 steps; ask for a narrower scope";
            return Err(BadRequest::too_costly(message));
        }
        Ok(ResidualRules { rules, scoped })
    }

    fn active_assignments_naming(
        &self,
        subject: &Subject<'_>,
        scoped: &ScopedAssignees,
        now: Timestamp,
    ) -> Vec<NamingRule> {
        let mut naming = Vec::new();
        for assignee in subject.assignees().chain(scoped.groups()) {
            let is_scoped = scoped.contains(assignee);
            for compiled in self.index.scopes.grants.all_rules_for(assignee.into()) {
                if compiled.needs_policy_look_up
                    && !self.policy.assignments[compiled.rule].is_active(now)
                {
                    continue;
                }
                naming.push(NamingRule {
                    rule: RuleId::Assignment(compiled.rule),
                    permissions: compiled.permissions,
                    named: if is_scoped {
                        NamedAs::ScopedGroups(vec![assignee])
                    } else {
                        NamedAs::Subject
                    },
                    excluded_groups: Vec::new(),
                });
            }
        }
        naming
    }

    fn enforced_denies_naming(
        &self,
        subject: &Subject<'_>,
        scoped: &ScopedAssignees,
    ) -> Vec<NamingRule> {
        let own_assignees = &*subject.assignees.for_denies;
        let mut naming = Vec::new();
        // A deny can name the subject through several assignees, but must be listed only once. The
        // subject's own assignees come first, because they hold at every scope.
        let mut seen = BTreeSet::new();
        for assignee in own_assignees.iter().copied().chain(scoped.groups().map(Assignee::from)) {
            for compiled in self.index.scopes.denies.all_rules_for(assignee) {
                let deny = &self.policy.denies[compiled.rule];
                if !seen.insert(compiled.rule)
                    || deny.applicability(ScopeMatch::Exact, subject.assignees())
                        != DenyApplicability::Applies
                {
                    continue;
                }
                let mut named = NamedAs::Subject;
                if !own_assignees.contains(&assignee) {
                    let groups =
                        deny.principals.iter().copied().filter(|&group| scoped.contains(group));
                    named = NamedAs::ScopedGroups(groups.collect());
                }
                let is_excluded = |&group: &PrincipalId| {
                    scoped.contains(group)
                        && deny.applicability(ScopeMatch::Exact, [group])
                            == DenyApplicability::Excluded(group)
                };
                naming.push(NamingRule {
                    rule: RuleId::Deny(compiled.rule),
                    permissions: compiled.permissions,
                    named,
                    excluded_groups: deny.listed_principals().filter(is_excluded).collect(),
                });
            }
        }
        naming
    }
}
