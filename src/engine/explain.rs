//! Explains a decision by listing every assignment and deny that names the principal at the
//! request's scope or above.
//!
//! Every such rule is evaluated, which is cheap. Describing a rule is expensive, so only those that
//! fit in the size limit are described.
//!
//! Two limits apply: a [`Budget`] for the steps spent evaluating conditions, and a [`ByteBudget`]
//! for the size of the explanation. The word "budget" on its own means the first.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::candidate::{Candidate, CandidateDescriber, EvaluatedRule, Outcome, effect_of};
use super::compiled_rule::CompiledRule;
use super::decision_context::DecisionContext;
use super::resolve::{request_facts, validate_and_get_sent_time};
use super::scoped_groups::counting_scoped_groups;
use super::scopes::AncestorScope;
use super::{BadRequest, Decision, ScopeDepth, Snapshot, Verdict};
use crate::condition::{Budget, ByteBudget, Effect, Source, Truth};
use crate::policy::principal::looks_like_joined_groups;
use crate::policy::{AssignmentId, DenyApplicability, DenyId, Request, RuleId, ScopedGroup};
use crate::text::{Timestamp, quoted};

/// The maximum number of rules to describe. A principal may hold thousands of assignments.
const MAX_CANDIDATES: usize = 200;
/// The approximate size limit of one explanation.
pub const MAX_EXPLANATION_BYTES: usize = 1 << 20;

/// The explanation of a decision.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Explanation {
    /// The reason in one sentence.
    pub summary: String,
    /// Caveats: anything that was assumed or could not be determined.
    #[serde(default)]
    pub notes: Vec<String>,
    /// The rules that were considered: first those that decide the request, then those that came
    /// closest to applying.
    pub candidates: Vec<Candidate>,
    /// The number of further candidates that were left out.
    pub omitted: usize,
    /// The entries of the request's `scopedGroups` that counted, up to the same limits as `candidates`.
    #[serde(
        rename = "scopedGroups",
        default,
        deserialize_with = "deserialize_owned",
        skip_serializing_if = "Vec::is_empty"
    )]
    pub scoped_groups: Vec<ScopedGroup<'static>>,
}

fn deserialize_owned<'de, D: serde::Deserializer<'de>>(
    json: D,
) -> Result<Vec<ScopedGroup<'static>>, D::Error> {
    Ok(Vec::<ScopedGroup<'de>>::deserialize(json)?.iter().map(ScopedGroup::to_static).collect())
}

impl Snapshot {
    pub fn explain(
        &self,
        request: &Request<'_>,
        now: Timestamp,
    ) -> Result<(Decision<'_>, Explanation), BadRequest> {
        self.explain_with_budget(
            request,
            now,
            &Budget::default(),
            ByteBudget(MAX_EXPLANATION_BYTES),
        )
    }

    /// Decides and explains a request. The summary is always produced, even if `byte_budget` is
    /// zero.
    pub fn explain_with_budget(
        &self,
        request: &Request<'_>,
        now: Timestamp,
        budget: &Budget,
        mut byte_budget: ByteBudget,
    ) -> Result<(Decision<'_>, Explanation), BadRequest> {
        let now = validate_and_get_sent_time(request)?.unwrap_or(now);
        let clock = || now;
        let subject = self.request_subject(request)?;
        subject.charge_for_groups(budget);
        let target = self.request_target(request)?;
        let context =
            DecisionContext::new(self, &subject, &target, request_facts(request), &clock, budget);
        let verdict = self.judge(&context);

        let mut explainer = Explainer {
            snapshot: self,
            context: &context,
            verdict,
            decision_exceeded_budget: budget.has_run_out(),
            evaluated_rules: Vec::new(),
            rule_count: 0,
        };
        explainer.evaluate_all_rules();
        let group_paths = self.group_paths(&subject);
        let describer = CandidateDescriber { snapshot: self, context: &context, group_paths };
        let summary = explainer.summary(request, &describer);
        let counting = counting_scoped_groups(request)?;
        let notes = if byte_budget.has_run_out() {
            Vec::new()
        } else {
            explainer.notes(request, &counting)
        };
        let candidates = explainer.candidates(&describer, &mut byte_budget);
        let mut scoped_groups = Vec::new();
        for entry in counting.into_iter().take(MAX_CANDIDATES) {
            if byte_budget.has_run_out() {
                break;
            }
            byte_budget.spend(entry.group.len() + entry.scope.len());
            scoped_groups.push(entry.to_static());
        }
        let explanation = Explanation {
            summary,
            notes,
            omitted: explainer.rule_count - candidates.len(),
            candidates,
            scoped_groups,
        };
        Ok((self.build_decision(verdict, &target), explanation))
    }
}

struct Explainer<'a> {
    snapshot: &'a Snapshot,
    context: &'a DecisionContext<'a>,
    verdict: Verdict,
    /// The decision ran out of budget, so it treated every condition as undetermined.
    decision_exceeded_budget: bool,
    /// The evaluated rules, with the most relevant outcome first.
    evaluated_rules: Vec<EvaluatedRule>,
    /// The number of rules that name the subject, including any that are not in `evaluated_rules`.
    rule_count: usize,
}

impl Explainer<'_> {
    /// Gives the next stage of the explanation a full budget. Otherwise, evaluating the conditions
    /// again could exhaust the budget, and show as undetermined a condition that the decision found
    /// true or false. If the decision itself ran out, the budget stays exhausted.
    fn renew_budget(&self) {
        if !self.decision_exceeded_budget {
            self.context.budget.renew();
        }
    }

    /// Returns whether the current stage has run out of budget although the decision did not. The
    /// values just computed may then differ from those that the decision used.
    fn explanation_exceeded_budget(&self) -> bool {
        !self.decision_exceeded_budget && self.context.budget.has_run_out()
    }

    fn evaluate_all_rules(&mut self) {
        let snapshot = self.snapshot;
        let scopes = &snapshot.index.scopes;
        self.renew_budget();
        for ancestor in scopes.ancestors(self.context.target.position) {
            // The deciding rule must be listed, so it gets a fresh budget whatever the others have
            // used.
            for compiled in snapshot.denies_naming_subject(ancestor, self.context.subject) {
                if self.verdict == Verdict::Denied(compiled.rule) {
                    self.renew_budget();
                }
                let evaluated = self.evaluate_deny(compiled, ancestor);
                self.add(evaluated);
            }
            for compiled in snapshot.assignments_naming_subject(ancestor, self.context.subject) {
                if matches!(self.verdict, Verdict::Granted { assignment, .. } if assignment == compiled.rule)
                {
                    self.renew_budget();
                }
                let evaluated = self.evaluate_assignment(compiled);
                self.add(evaluated);
            }
        }
        self.evaluated_rules.sort_by_key(|evaluated| evaluated.outcome);
    }

    fn add(&mut self, evaluated: EvaluatedRule) {
        self.rule_count += 1;
        if !self.explanation_exceeded_budget() {
            self.evaluated_rules.push(evaluated);
        }
    }

    fn evaluate_assignment(&self, compiled: &CompiledRule<AssignmentId>) -> EvaluatedRule {
        let mut evaluated = self.evaluate_blocks(RuleId::Assignment(compiled.rule), compiled);
        if evaluated.outcome > Outcome::ConditionNotMet {
            return evaluated;
        }
        let assignment = &self.snapshot.policy.assignments[compiled.rule];
        if !assignment.is_active(self.context.facts().now) {
            evaluated.outcome = Outcome::OutsideTimeWindow;
        }
        evaluated
    }

    fn evaluate_deny(
        &self,
        compiled: &CompiledRule<DenyId>,
        ancestor: AncestorScope<'_>,
    ) -> EvaluatedRule {
        let mut evaluated = self.evaluate_blocks(RuleId::Deny(compiled.rule), compiled);
        if evaluated.outcome > Outcome::ConditionNotMet {
            return evaluated;
        }
        match self.snapshot.deny_applicability(compiled.rule, self.context.subject, ancestor) {
            DenyApplicability::NotInherited => evaluated.outcome = Outcome::NotInherited,
            DenyApplicability::Excluded(principal) => {
                evaluated.outcome = Outcome::PrincipalExcluded;
                evaluated.excluded_through = Some(principal);
            }
            DenyApplicability::AuditOnly if evaluated.outcome == Outcome::Denies => {
                evaluated.outcome = Outcome::WouldDeny;
            }
            DenyApplicability::AuditOnly | DenyApplicability::Applies => {}
        }
        evaluated
    }

    /// Evaluates a rule by its blocks and conditions alone, ignoring its validity period,
    /// exclusions and inheritance.
    fn evaluate_blocks<Id>(&self, rule: RuleId, compiled: &CompiledRule<Id>) -> EvaluatedRule {
        let actions = &self.snapshot.index.actions;
        let target = self.context.target;
        let blocks = self.context.blocks(compiled.permissions);
        let is_included_in = |plane| {
            blocks.iter().any(|block| actions.includes(&block.patterns[plane], &target.action))
        };
        let effect = effect_of(rule);
        let value = self.context.evaluate_rule(compiled.permissions, effect).min;
        let outcome = if blocks.iter().any(|block| self.context.block_covers_action(block)) {
            match (effect, value) {
                (Effect::Deny, Truth::True | Truth::Undetermined) => Outcome::Denies,
                (Effect::Grant, Truth::True) => Outcome::Grants,
                _ => Outcome::ConditionNotMet,
            }
        } else if is_included_in(target.plane) {
            Outcome::ActionExcluded
        } else if is_included_in(target.plane.other()) {
            Outcome::OtherPlane
        } else {
            Outcome::ActionNotListed
        };
        EvaluatedRule {
            rule,
            assignee: compiled.assignee,
            permissions: compiled.permissions,
            outcome,
            condition_value: value,
            excluded_through: None,
        }
    }

    fn summary(&self, request: &Request<'_>, describer: &CandidateDescriber<'_>) -> String {
        let policy = &self.snapshot.policy;
        let subject = self.context.subject;
        let principal = quoted(&request.principal);
        if let (Verdict::Disabled, Some(id)) = (self.verdict, subject.principal) {
            let location = policy.principals[id].location.file_and_line(&policy.strings);
            return format!(
                "{principal} has `accountEnabled: false` (the principal is first declared at {location})"
            );
        }
        let effect =
            if matches!(self.verdict, Verdict::Denied(_)) { Effect::Deny } else { Effect::Grant };
        match self.evaluated_rules.iter().find(|evaluated| effect_of(evaluated.rule) == effect) {
            Some(closest) if closest.outcome == Outcome::ActionNotListed => {
                let action = quoted(&request.action);
                format!("no role that {principal} holds here lists {action}; assign one that does")
            }
            Some(closest) => {
                self.renew_budget();
                let candidate = describer.describe(closest, &mut ByteBudget(0));
                format!("{candidate} {}", candidate.why)
            }
            None if subject.principal.is_none() && subject.added_groups.is_empty() => {
                format!(
                    "the policy does not mention {principal}; check its spelling, or assign it a role"
                )
            }
            None => format!(
                "{principal} holds no role at this scope or above; assign one to it or to one of its groups"
            ),
        }
    }

    fn candidates(
        &self,
        describer: &CandidateDescriber<'_>,
        byte_budget: &mut ByteBudget,
    ) -> Vec<Candidate> {
        self.renew_budget();
        let mut candidates = Vec::new();
        for evaluated in self.evaluated_rules.iter().take(MAX_CANDIDATES) {
            if byte_budget.has_run_out() {
                break;
            }
            let candidate = describer.describe(evaluated, byte_budget);
            if self.explanation_exceeded_budget() {
                break;
            }
            candidates.push(candidate);
        }
        candidates
    }

    /// Returns a note if scoped groups were sent to no effect. `counting` has the entries that count.
    fn scoped_group_note(
        &self,
        request: &Request<'_>,
        counting: &[&ScopedGroup<'_>],
    ) -> Option<String> {
        if counting.is_empty() && !request.scoped_groups.is_empty() {
            return Some("none of the request's scoped groups is at or above its scope".into());
        }
        let ignored =
            counting.iter().find(|entry| self.snapshot.find_added_group(&entry.group).is_none())?;
        Some(format!(
            "the policy has no group {}, which the request sends as a scoped group",
            quoted(&ignored.group)
        ))
    }

    fn notes(&self, request: &Request<'_>, counting: &[&ScopedGroup<'_>]) -> Vec<String> {
        let snapshot = self.snapshot;
        let policy = &*snapshot.policy;
        let mut notes = Vec::from_iter(snapshot.action_caveat(
            &request.action,
            request.is_data_action,
            self.context.budget,
        ));
        notes.extend(snapshot.incomplete_hierarchy_caveat(&request.scope, ScopeDepth::ScopeOnly));
        let is_joined = |group: &&Cow<'_, str>| {
            looks_like_joined_groups(group) && snapshot.find_principal(group).is_none()
        };
        if let Some(group) = request.groups.iter().find(is_joined) {
            notes.push(format!(
                "{} was treated as one group, which the policy does not mention; if it is several groups, send each separately",
                quoted(group)
            ));
        }
        notes.extend(self.scoped_group_note(request, counting));
        let sends_principal_attributes =
            request.attributes.iter().any(|(source, ..)| source == Source::Principal);
        let principal = self.context.subject.principal.map(|id| &policy.principals[id]);
        if let Some(principal) = principal
            .filter(|principal| sends_principal_attributes && principal.attributes.is_some())
        {
            notes.push(format!(
                "the request's `@Principal` attributes were ignored, since the principal's document ({}) has attributes of its own",
                principal.location.file_and_line(&policy.strings)
            ));
        }
        if let Some(resource) = self.context.resource() {
            let location = resource.location.file_and_line(&self.snapshot.policy.strings);
            notes.push(format!(
                "the resource has a document ({location}), whose attributes override request attributes with the same names"
            ));
        }
        if self.context.subject.has_unresolved_id {
            notes.push(
                "the principal has a uid or gid with no name, as when the name service is down; it \
                 could be any named Unix user or group, so whatever denies or disables one of those \
                 applies to it; this does not happen to a uid or gid that the policy mentions"
                    .into(),
            );
        }
        if self.decision_exceeded_budget {
            let note = "evaluating conditions for this request exceeded the limit of 32,000,000 steps, so all conditions are undetermined";
            notes.push(note.into());
        }
        notes
    }
}
