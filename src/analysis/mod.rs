//! Compares two policies over all possible requests, and finds the requests that one policy allows
//! and the other does not. This module does no I/O, and leaves the wording of its results to
//! `review::diff`.
//!
//! The modules `guardrail` and `redundancy` ask similar questions about one policy. They are built
//! on `single_policy`, and rely on steps 2 to 5 below.
//!
//! # Terms
//!
//! - The *allowing side* is the policy that allows a request, and the *refusing side* is the one
//!   that does not. One search takes the new policy as the allowing side, and finds the newly
//!   allowed requests. A second search swaps the sides, and finds the newly refused ones.
//! - A *changed request* is one that the allowing side allows and the refusing side does not.
//! - A *grant* is a role assignment that allows the request, and a *deny* is a deny assignment.
//! - A request's *added groups* are those listed in its `groups` field. Its *ids* are its principal
//!   and its added groups. The code tries ids that both policies treat alike only once, as one
//!   *identity* (see the `identities` module).
//! - The *context* of a request is its action, its time, and the attributes and sub-operation that
//!   it sends: everything but who makes it and at which scope.
//! - A rule's *counterpart* is the same rule in the other policy, if there is one. The `edits`
//!   module matches the two by id, or else by their scope and contents.
//! - A *difference* is one reason why a rule applies, or a principal is disabled, on one side only:
//!   for example, "this deny is new" or "these users joined the group that holds this grant".
//! - A [`Counterexample`] describes a set of requests by their ids, a scope and some actions, and
//!   gives one changed request from that set as an example. It *covers* every request in the set.
//! - A *summarized* counterexample stands for all of one identity's grants in a difference. It is
//!   used when one counterexample for each grant would be too many, and becomes a summarized row.
//!
//! # Why no change is missed
//!
//! Take any changed request, apart from the exceptions that docs/review.md lists under its
//! guarantees. Steps 1 to 3 prove that there is then also a changed request within a small set of
//! rules, scopes and ids. Steps 4 to 6 prove that the search of that set is complete.
//!
//! **1. The policies differ for one of the request's ids.** Some role assignment grants the request
//! on the allowing side. On the refusing side, either no assignment grants it, or a deny applies,
//! or the principal is disabled. So either the principal is disabled on the refusing side only, or
//! some rule applies on one side while its counterpart does not apply on the other. A rule can do
//! that only if it has no counterpart, or if one of these differs between the sides:
//!
//! - the text of the rule, or of its role
//! - the plane (control or data) in which the request is decided
//! - which ids the rule names or excludes
//! - which scopes inherit the rule
//! - a principal's or a resource's document that the rule's conditions read
//!
//! `differences::find_all` lists every such difference, with the ids that it affects. The request
//! has one of those ids, as its principal or as an added group.
//!
//! **2. The decision also changes at one of a few scopes.** Go up from the request's scope, and
//! stop at the first scope that is one of these:
//!
//! - the scope of the grant
//! - the scope of the refusing side's deny, if a deny refuses the request
//! - a subscription or management group that has *moved*: its parent differs between the sides
//!
//! Up to that scope, the path is the same on both sides. Now take a child of that scope that
//! neither policy names. The same grant and the same deny apply at the child, and no rule applies
//! there that does not apply at the request's scope. The child has no resource document, but a
//! request at the child can send the document's attributes itself, and then its decision changes
//! too.
//!
//! The child cannot replace a resource whose document differs between the sides, so each such
//! resource is tried as well. Nor does the child inherit a deny with `doNotApplyToChildScopes`, but
//! a request that such a deny refuses is at the deny's own scope, which is tried.
//!
//! The `differences` module lists the scopes to try. `ScopeTrees::request_scopes` tries each scope
//! itself, and adds the child only if decisions there can differ from those at the scope. They can
//! if the scope has a resource document with attributes, or a deny with `doNotApplyToChildScopes`.
//!
//! **3. Only a few other ids matter.** Besides the id from step 1, an id in the request matters
//! only if one of these is true:
//!
//! - it holds the grant
//! - the deny of the refusing side names it
//! - a deny of the allowing side excludes it
//! - it is a principal whose attributes changed
//!
//! Any other group can be left out of the request. Any other principal can be replaced by one that
//! neither policy lists, in a request that sends the same attributes.
//! `DifferenceSearch::relevant_other_identities` collects the ids that matter.
//!
//! **4. It is enough to try one set of added groups.** First leave out each group that would make
//! the refusing side allow the request. Call a set of the remaining groups *undenied* if no deny of
//! the allowing side applies to the request when it adds that set. The union of two undenied sets
//! is undenied too, so there is one largest undenied set. Adding a group never takes a grant away.
//! So if the decision changes with any set of groups, it changes with the largest undenied set.
//! `Scenario::changed_by_largest_group_set` computes it.
//!
//! There is one exception to "adding a group never takes a grant away". A request can list any id
//! in `groups`, even an unresolved uid (see "Local Unix accounts" below). That makes the
//! principal's attributes unknown on the side where the uid is unresolved, which can turn an
//! allowed request into a refused one, but never the reverse. Two things account for this:
//!
//! - `differences::find_all` lists every difference a second time, with the uids that have this
//!   effect on one side only as its affected ids.
//! - `Scenario::changed_contexts` computes the largest set twice: without unresolved uids, and with
//!   them.
//!
//! **5. All contexts are tried together.** The `decision` module does not enumerate actions, times
//! or attributes. It computes with sets of contexts, which the `bdd` module represents as binary
//! decision diagrams. `ContextSolver::is_empty` says that a set is empty only if it has proved so.
//!
//! **6. The search ends only when every changed request is covered.** The `search` module gives
//! what it finds to the `CounterexampleCollector`, and skips the requests that the counterexamples
//! so far cover. So the way in which counterexamples are merged or summarized cannot lose a changed
//! request. Apart from those requests, it skips only actions that an unconditional deny of the
//! allowing side blocks wherever the refusing side's deny does, because both sides refuse them
//! (`DifferenceSearch::denied_on_both_sides`). `review::diff` then reports every counterexample,
//! except exact duplicates.
//!
//! **Planes.** An action may be a control action on one side, and a data action or a bad request on
//! the other. The six steps are repeated for each such combination, as well as for the two in which
//! the sides agree (`planes::all_pairs`).
//!
//! **Local Unix accounts.** A request with `isAccount` is for a local Unix account, whose ids may
//! be numeric, such as `unix-user:1005`. A numeric id that a policy does not mention is
//! *unresolved* there. It could belong to any Unix user or group that the policy knows by name, so
//! it is subject to all their denies. An unresolved uid also counts as disabled if one of those
//! users is, and has unknown attributes if one of them has attributes. So if only one side mentions
//! some numeric id, everything above is done again for requests with `isAccount`. Those also stand
//! for requests by `@caller`, whose own ids are unresolved in the same way. (Numeric ids that
//! `@caller` sends in `groups` are not, which is one of the documented exceptions.)
//!
//! Steps 1 to 3 only save time. The tests in `brute_force` turn them off with [`PruningOptions`],
//! and check that the same changed requests are covered.
//!
//! # Why every example is real
//!
//! `ExampleRequest::confirm_on_both_sides` has the engine decide each example request against both
//! policies. If the decisions are not the expected ones, or if the `solver` module could neither
//! find a request nor rule one out, the counterexample is still returned, but without an example.

mod actions;
mod bdd;
mod budget;
mod decision;
mod differences;
mod edits;
mod example;
mod guardrail;
mod identities;
mod memo;
mod minimize;
mod model;
mod patterns;
mod planes;
mod redundancy;
mod request_ids;
mod rules;
mod scope_nodes;
mod scopes;
mod search;
mod single_policy;
mod solver;
mod undenied;

use std::rc::Rc;

pub use self::actions::{ActionSummary, PatternString};
use self::bdd::BddManager;
pub use self::budget::{AnalysisBudget, AnalysisTooCostly};
pub use self::decision::RefusalReason;
pub use self::differences::DifferenceCause;
pub use self::edits::PolicyEdits;
pub use self::example::{ExampleRequest, IdPosition};
pub use self::guardrail::{
    GuardrailIndex, GuardrailSearch, ParsedGuardrail, RequestGroups, Unproved, Violation,
};
pub use self::identities::PrincipalLabel;
use self::identities::{IdentityClasses, RequestKind};
pub use self::memo::Memo;
use self::model::AnalysisModel;
pub use self::redundancy::{RedundancyTooCostly, redundant_assignments};
use self::scope_nodes::ScopeNodes;
use self::search::{CounterexampleCollector, DifferenceSearch, SearchPass};
use self::solver::ContextSolver;
use crate::condition::Formula;
use crate::engine::Snapshot;
use crate::parallel::run_in_parallel;
use crate::policy::change::{Side, Sides};
use crate::policy::{AssignmentId, Plane};

/// Asks which requests the side `allowing` allows and the other side does not.
#[derive(Clone, Copy)]
pub struct CounterexampleQuery {
    pub allowing: Side,
    /// A summarized counterexample may list actions whose decision does not change. These control
    /// actions are searched separately, so it lists them only if the decision changes for one.
    pub notable_actions: &'static [PatternString<'static>],
}

/// Selects the shortcuts that the search takes. They affect its speed and how its results are
/// grouped. Every changed request is covered either way.
#[derive(Clone, Copy, Debug)]
pub struct PruningOptions {
    /// Searches a rule only where it differs from its counterpart (step 1).
    pub rules: bool,
    /// Tries only the scopes that step 2 lists, instead of every scope.
    pub scopes: bool,
    /// Tries only the principals and groups that can affect the decision (step 3).
    pub principals: bool,
    /// A difference with more grants to try than this gets summarized counterexamples.
    pub max_grants_before_summarizing: usize,
}

impl PruningOptions {
    pub const ALL: Self =
        Self { rules: true, scopes: true, principals: true, max_grants_before_summarizing: 10_000 };
}

/// A set of requests that includes a changed request for each of `principals`. If `example` is
/// `None`, that is possible but not proved.
///
/// The set has every request that has one of `principals` among its ids, is at or below `scope`,
/// and is for one of `actions`. Many of those requests may keep their decision.
pub struct Counterexample<'p> {
    pub principals: Rc<[PrincipalLabel<'p>]>,
    pub allowing: Side,
    pub scope: &'p str,
    /// The plane in which the allowing side decides the actions.
    pub plane: Plane,
    pub actions: Rc<ActionSummary<'p>>,
    /// Whether the decision changes only with certain attributes. Also true without an `example`.
    pub is_conditional: bool,
    /// Whether the changed requests that were found all send `groups`.
    pub adds_groups: bool,
    /// Whether the changed requests have one of `principals` as an added group, instead of as
    /// their principal.
    pub principals_are_added_groups: bool,
    /// Whether the changed requests are for a local Unix account, and so send `isAccount`.
    pub is_account: bool,
    /// Whether the refusing side decides the requests in the other plane, or treats them as bad
    /// requests.
    pub changes_plane: bool,
    /// Whether `scope` is that of the whole difference, instead of one grant. If the refusal is by
    /// a deny or a disabled principal, `actions` are then those of the whole difference too.
    pub is_summarized: bool,
    /// A changed request. `None` if the solver could neither find one nor rule one out, or if the
    /// engine did not confirm the one that it found.
    pub example: Option<ExampleRequest<'p>>,
    /// The assignment by which the allowing side allows the example.
    pub grant: AssignmentId,
    pub refusal: RefusalReason,
    pub cause: DifferenceCause<'p>,
}

/// How many searches are finished, and how many are planned. Each difference is searched once or
/// twice (see `SearchPass`). The count restarts for each query, and for requests with `isAccount`.
#[derive(Clone, Copy)]
pub struct AnalysisProgress {
    pub done: usize,
    pub total: usize,
}

/// A comparison of two policies. All queries on one `Analysis` share one limit on their work.
pub struct Analysis<'p> {
    model: AnalysisModel<'p>,
    /// The ids, grouped into classes that the policies treat alike. The first entry is for ordinary
    /// requests. A second, if needed, is for requests with `isAccount`.
    identities: Vec<IdentityClasses<'p>>,
}

impl<'p> Analysis<'p> {
    /// Prepares a comparison. Returns `None` if the policies differ in nothing that affects a
    /// decision.
    pub fn new(
        snapshots: Sides<&'p Snapshot>,
        pruning: PruningOptions,
    ) -> Result<Option<Self>, AnalysisTooCostly> {
        let edits = PolicyEdits::between(snapshots);
        if !edits.may_change_decisions {
            return Ok(None);
        }
        let budget = AnalysisBudget::default();
        let classify = |kind| IdentityClasses::new(snapshots, &edits, kind, &budget);
        let (ordinary, scope_nodes) = run_in_parallel(
            || classify(RequestKind::Ordinary),
            || ScopeNodes::new(snapshots, &edits),
        );
        let mut identities = vec![ordinary?];
        // In a request with `isAccount`, a numeric id is unresolved on a side that does not mention
        // it, and so is subject to more denies there.
        if !edits.changed_numeric_ids.is_empty() {
            identities.push(classify(RequestKind::UnixAccount)?);
        }
        let model = AnalysisModel::new(snapshots, edits, scope_nodes, pruning, budget);
        Ok(Some(Self { model, identities }))
    }

    pub fn edits(&self) -> &PolicyEdits<'p> {
        &self.model.edits
    }

    /// Returns counterexamples that together cover every request that `query.allowing` allows and
    /// the other side does not.
    pub fn counterexamples(
        &self,
        query: CounterexampleQuery,
        mut progress: impl FnMut(AnalysisProgress),
    ) -> Result<Vec<Counterexample<'p>>, AnalysisTooCostly> {
        let (model, allowing) = (&self.model, query.allowing);
        let notable = query
            .notable_actions
            .iter()
            .map(|action| model.sets().encode_pattern(&action.folded, &action.original));
        let notable = model.sets().union_all(notable);
        let mut collector = CounterexampleCollector::default();
        for identities in &self.identities {
            let differences = differences::find_all(model, identities, allowing);
            let mut passes = vec![SearchPass::WithoutGroups];
            if identities.by_index.iter().any(|identity| identity.is_added_group) {
                passes.push(SearchPass::WithAddedGroups);
            }
            let mut done = 0;
            for &pass in &passes {
                for difference in &differences {
                    progress(AnalysisProgress { done, total: passes.len() * differences.len() });
                    DifferenceSearch::new(model, identities, allowing, difference, pass)
                        .run(notable, &mut collector)?;
                    done += 1;
                }
            }
        }
        model.budget().check()?;
        Ok(collector.counterexamples)
    }
}

/// Decides whether formulas about conditions can be satisfied. All calls together may take at most
/// `max_steps` steps.
pub struct ConditionSolver {
    budget: AnalysisBudget,
}

impl ConditionSolver {
    pub fn new(max_steps: usize) -> Self {
        Self { budget: AnalysisBudget::new(max_steps) }
    }

    /// Returns true only if it is proved that no request satisfies `formula`.
    pub fn is_unsatisfiable(&self, formula: Formula<'_>) -> Result<bool, AnalysisTooCostly> {
        let solver = ContextSolver::new(BddManager::new(self.budget.clone()));
        let is_empty = solver.is_empty(solver.sets.encode_formula(formula));
        self.budget.check()?;
        Ok(is_empty)
    }
}
