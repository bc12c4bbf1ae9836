//! Turns changed requests into counterexamples, and keeps track of the requests that they cover.

use std::rc::Rc;

use foldhash::HashMap;

use super::{DifferenceSearch, SearchPass};
use crate::analysis::Counterexample;
use crate::analysis::bdd::ContextSet;
use crate::analysis::decision::{RefusalReason, Scenario};
use crate::analysis::example::{ExampleRequest, IdPosition};
use crate::analysis::identities::{IdentityClassId, RequestIdentity};
use crate::analysis::scope_nodes::ScopeId;
use crate::condition::solver::SearchOutcome;
use crate::policy::Plane;

/// Charging the budget this much for each counterexample limits a result to about a million.
const STEPS_PER_COUNTEREXAMPLE: usize = 200;

/// A set of requests that include `identity` and add `groups`, and whose decision changes in each
/// of `contexts`.
pub struct ChangedRequests<'f, 'p> {
    pub identity: &'f RequestIdentity<'p>,
    pub scenario: &'f Scenario<'f, 'p>,
    pub groups: &'f [&'f RequestIdentity<'p>],
    pub scope: ScopeId,
    pub contexts: ContextSet,
}

/// The requests that have been reported for one identity class, at one scope and below it.
#[derive(Clone, Copy)]
struct ReportedCoverage {
    /// The actions of the counterexamples.
    actions: ContextSet,
    /// The contexts that were found to change.
    contexts: ContextSet,
    /// The part of `contexts` that changes whatever attributes are sent.
    unconditional: ContextSet,
}

const NO_COVERAGE: ReportedCoverage = ReportedCoverage {
    actions: ContextSet::EMPTY,
    contexts: ContextSet::EMPTY,
    unconditional: ContextSet::EMPTY,
};

/// Whether a decision changes for any attributes that a request sends, or only for some.
#[derive(Clone, Copy, PartialEq)]
enum ChangesFor {
    AnyAttributes,
    SomeAttributes,
}

/// The counterexamples that have been found for one query.
#[derive(Default)]
pub struct CounterexampleCollector<'p> {
    pub counterexamples: Vec<Counterexample<'p>>,
    coverage: HashMap<(IdentityClassId, Plane, ScopeId), ReportedCoverage>,
}

impl<'p> CounterexampleCollector<'p> {
    /// Returns the part of `set` that must still be searched for an identity at a scope.
    ///
    /// Unless the search is summarized, conditional counterexamples do not count as coverage,
    /// because they would hide an assignment that gives the same access unconditionally.
    pub fn uncovered(
        &self,
        search: &DifferenceSearch<'_, 'p>,
        identity: &RequestIdentity<'p>,
        scope: ScopeId,
        set: ContextSet,
    ) -> ContextSet {
        let covered = self.coverage_at(search, identity, scope);
        search
            .model
            .sets()
            .minus(set, if search.is_summarized { covered.actions } else { covered.unconditional })
    }

    /// Returns the part of `set` that still needs a conditional counterexample. In a summarized
    /// search, and for requests that add groups, one counterexample for each action is enough.
    pub fn unreported(
        &self,
        search: &DifferenceSearch<'_, 'p>,
        identity: &RequestIdentity<'p>,
        scope: ScopeId,
        set: ContextSet,
    ) -> ContextSet {
        let covered = self.coverage_at(search, identity, scope);
        let reports_every_context =
            search.pass == SearchPass::WithoutGroups && !search.is_summarized;
        search
            .model
            .sets()
            .minus(set, if reports_every_context { covered.contexts } else { covered.actions })
    }

    /// Reports `changed` as up to two counterexamples: one for its unconditional part, and one for
    /// the rest.
    pub fn add(&mut self, search: &DifferenceSearch<'_, 'p>, changed: &ChangedRequests<'_, 'p>) {
        let ChangedRequests { identity, scope, contexts: changes, .. } = *changed;
        let unconditional = search.model.solver.unconditional_part(changes);
        self.add_counterexample(search, changed, unconditional, ChangesFor::AnyAttributes);
        if unconditional != changes {
            let conditional = search.model.sets().minus(changes, unconditional);
            self.add_counterexample(
                search,
                changed,
                self.unreported(search, identity, scope, conditional),
                ChangesFor::SomeAttributes,
            );
        }
    }

    fn add_counterexample(
        &mut self,
        search: &DifferenceSearch<'_, 'p>,
        changed: &ChangedRequests<'_, 'p>,
        changes: ContextSet,
        changes_for: ChangesFor,
    ) {
        let needs_attributes = changes_for == ChangesFor::SomeAttributes;
        let DifferenceSearch { model, identities, difference, allowing, is_summarized, .. } =
            *search;
        let ChangedRequests { identity, scenario, groups, mut scope, .. } = *changed;
        let id_of = |identity: &RequestIdentity<'p>| identities.classes[identity.class][0].id;
        let example = match model.solver.find_example(changes) {
            SearchOutcome::Impossible => return,
            SearchOutcome::Unknown => None,
            SearchOutcome::Found(context) => Some(ExampleRequest {
                id_position: match scenario.required_group {
                    Some(_) => IdPosition::AddedGroup { principal: id_of(scenario.principal) },
                    None => IdPosition::Principal,
                },
                groups: groups.iter().map(|group| id_of(group)).collect(),
                context,
                scope: Rc::clone(&scenario.request_scope.scope),
                is_account: identities.is_for_unix_accounts,
                is_data_action: None,
            }),
        };
        let example = example.and_then(|example| {
            example.confirm_on_both_sides(
                id_of(identity),
                model.snapshots,
                allowing,
                difference.planes,
            )
        });
        let is_conditional = needs_attributes || example.is_none();
        model.budget().spend(STEPS_PER_COUNTEREXAMPLE);

        // A summarized counterexample takes the scope of the whole difference. For a deny or a
        // disabled principal, it also takes all the actions of the difference that are not yet
        // covered.
        let mut reported = changes;
        if is_summarized && model.scopes.is_at_or_above(allowing, difference.scope, scope) {
            scope = difference.scope;
        }
        if is_summarized && difference.refusal != RefusalReason::NoGrant {
            reported = self.uncovered(search, identity, scope, difference.actions);
        }

        let actions = model.solver.actions_in(reported);
        let covered = self
            .coverage
            .entry((identity.class, difference.planes.allowing, scope))
            .or_insert(NO_COVERAGE);
        covered.actions = model.sets().or(covered.actions, actions);
        // If the scope has a resource document or a deny that is not inherited, these contexts may
        // change at this scope only. The scopes below it must then still be searched for them.
        if !scenario.request_scope.differs_from_children {
            covered.contexts = model.sets().or(covered.contexts, reported);
            if !needs_attributes {
                covered.unconditional = model.sets().or(covered.unconditional, reported);
            }
        }
        self.counterexamples.push(Counterexample {
            principals: Rc::clone(&identities.classes[identity.class]),
            allowing,
            scope: model.scopes.nodes.originals[scope],
            plane: difference.planes.allowing,
            actions: model.solver.summarize_actions(reported),
            is_conditional,
            adds_groups: identity.is_added_group || !groups.is_empty(),
            principals_are_added_groups: identity.is_added_group,
            is_account: identities.is_for_unix_accounts,
            changes_plane: !difference.planes.is_same_plane(),
            is_summarized,
            example,
            grant: scenario.grant,
            refusal: difference.refusal,
            cause: difference.cause,
        });
    }

    /// Returns the combined coverage of the counterexamples at `scope` and above it.
    fn coverage_at(
        &self,
        search: &DifferenceSearch<'_, 'p>,
        identity: &RequestIdentity<'p>,
        scope: ScopeId,
    ) -> ReportedCoverage {
        let sets = search.model.sets();
        let mut combined = NO_COVERAGE;
        for upper in search.model.scopes.ancestors(search.allowing, scope) {
            if let Some(coverage) =
                self.coverage.get(&(identity.class, search.difference.planes.allowing, upper))
            {
                combined.actions = sets.or(combined.actions, coverage.actions);
                combined.contexts = sets.or(combined.contexts, coverage.contexts);
                combined.unconditional = sets.or(combined.unconditional, coverage.unconditional);
            }
        }
        combined
    }
}
