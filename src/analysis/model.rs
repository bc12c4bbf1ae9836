//! Holds everything that the search needs to know about the two policies: their edits, their
//! scopes, their rules as sets of contexts, and the solver.

use smallvec::SmallVec;

use super::PruningOptions;
use super::bdd::{BddManager, ContextSet};
use super::budget::AnalysisBudget;
use super::edits::{PolicyEdits, all_rule_ids};
use super::rules::RuleEncoder;
use super::scope_nodes::{ScopeId, ScopeNodes};
use super::scopes::ScopeTrees;
use super::solver::ContextSolver;
use crate::condition::DocumentAttributes;
use crate::engine::Snapshot;
use crate::policy::change::{Side, Sides};
use crate::policy::{Deny, DenyId, IndexVec, Plane, Policy, RuleId};

pub struct AnalysisModel<'p> {
    pub snapshots: Sides<&'p Snapshot>,
    pub pruning: PruningOptions,
    pub edits: PolicyEdits<'p>,
    pub scopes: ScopeTrees<'p>,
    pub rules: RuleEncoder<'p>,
    pub solver: ContextSolver<'p>,
    /// Every role assignment, followed by every enforced deny, each with its scope. Denies with the
    /// `audit` effect are left out, because they affect no decision.
    pub all_rules: Sides<Vec<(RuleId, ScopeId)>>,
    rules_by_scope: Sides<IndexVec<ScopeId, SmallVec<[RuleId; 2]>>>,
}

impl<'p> AnalysisModel<'p> {
    pub fn new(
        snapshots: Sides<&'p Snapshot>,
        edits: PolicyEdits<'p>,
        scope_nodes: ScopeNodes<'p>,
        pruning: PruningOptions,
        budget: AnalysisBudget,
    ) -> Self {
        let scopes = ScopeTrees::new(snapshots, &edits, scope_nodes, pruning.scopes, &budget);
        let all_rules = Sides::from_fn(|side| {
            let policy = &*snapshots[side].policy;
            let enforced = all_rule_ids(policy)
                .filter(|rule| rule.as_deny().is_none_or(|id| policy.denies[id].is_enforced()));
            Vec::from_iter(enforced.map(|rule| (rule, scopes.nodes.id_of_rule(side, rule))))
        });
        let rules_by_scope = Sides::from_fn(|side| {
            let mut by_scope = IndexVec::from(vec![SmallVec::new(); scopes.nodes.originals.len()]);
            for &(rule, scope) in &all_rules[side] {
                by_scope[scope].push(rule);
            }
            by_scope
        });
        let solver = ContextSolver::new(BddManager::new(budget));
        let rules = RuleEncoder::new(snapshots);
        for &(old, _) in all_rules.old.iter().filter(|(rule, _)| edits.is_edited(Side::Old, *rule))
        {
            if let Some(new) = edits.counterpart(Side::Old, old) {
                rules.order_variables_for_edit(&solver.sets, Sides { old, new });
            }
        }
        Self { snapshots, pruning, edits, scopes, rules, solver, all_rules, rules_by_scope }
    }

    pub fn policy(&self, side: Side) -> &'p Policy {
        &self.snapshots[side].policy
    }

    pub fn sets(&self) -> &BddManager<'p> {
        &self.solver.sets
    }

    pub fn budget(&self) -> &AnalysisBudget {
        &self.solver.sets.budget
    }

    /// Returns the actions that the rule's patterns cover, ignoring its conditions and dates.
    pub fn rule_actions(&self, side: Side, rule: RuleId, plane: Plane) -> ContextSet {
        self.rules.actions(self.sets(), side, rule, plane)
    }

    /// Returns the contexts in which the rule applies, given the attributes in `documents`.
    pub fn rule_contexts(
        &self,
        side: Side,
        rule: RuleId,
        plane: Plane,
        documents: DocumentAttributes<'_>,
    ) -> ContextSet {
        self.rules.contexts(self.sets(), side, rule, plane, documents)
    }

    /// Returns the enforced denies at `scope` and above it, including those that child scopes do
    /// not inherit.
    pub fn denies_at_or_above(
        &self,
        side: Side,
        scope: ScopeId,
    ) -> impl Iterator<Item = (DenyId, &'p Deny)> {
        let denies_at =
            move |upper| self.rules_at(side, upper).iter().rev().map_while(|rule| rule.as_deny());
        let denies = self
            .scopes
            .ancestors(side, scope)
            .flat_map(denies_at)
            .inspect(|_| self.budget().spend(1));
        denies.map(move |id| (id, &self.policy(side).denies[id]))
    }

    /// Returns the rules at exactly `scope`: the role assignments, followed by the enforced denies.
    pub fn rules_at(&self, side: Side, scope: ScopeId) -> &[RuleId] {
        &self.rules_by_scope[side][scope]
    }
}
