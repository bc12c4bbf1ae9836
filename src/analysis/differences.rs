//! Lists the differences between two policies that can make one refuse a request that the other
//! allows. The search looks only at these differences.
//!
//! This module prunes the rules and the scopes to search. Steps 1 and 2 of the argument in the
//! parent module say why that misses nothing.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use foldhash::HashMap;

use super::bdd::ContextSet;
use super::decision::RefusalReason;
use super::identities::{IdentityClasses, IdentityIndex};
use super::model::AnalysisModel;
use super::planes::{self, PlanePair};
use super::scope_nodes::ScopeId;
use crate::condition::{DocumentAttributes, Source};
use crate::policy::change::{Delta, Side};
use crate::policy::{AssignmentId, Deny, Plane, PrincipalId, Resource, RuleId};

/// The reason why a rule applies, or a principal is disabled, on one side only.
#[derive(Clone, Copy)]
pub enum DifferenceCause<'p> {
    /// The rule or its role was edited, or only one side has the rule. With
    /// [`RefusalReason::Disabled`], the edit enables or disables a principal.
    Edit,
    /// The rule names or excludes an identity on one side only.
    Membership,
    /// A subscription or management group moved, so it inherits the rule on one side only.
    Hierarchy,
    /// The sides do not decide the action in the same plane.
    Plane,
    /// The principal's attributes differ, and the rule's conditions read them.
    PrincipalAttributes,
    /// This resource's document differs, and the rule's conditions read it.
    Resource(Delta<&'p Resource>),
}

/// The identities that a difference affects. Every request whose decision the difference changes
/// includes one of them.
#[derive(Clone)]
pub enum AffectedIdentities {
    /// Every identity that holds one of the difference's grants.
    AllAssignees,
    Only(Vec<IdentityIndex>),
}

/// A role assignment of the allowing side, and a scope at which to try it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct GrantAtScope {
    pub grant: AssignmentId,
    pub scope: ScopeId,
}

/// One difference between the policies, with bounds on the requests whose decision it can change.
#[derive(Clone)]
pub struct PolicyDifference<'p> {
    pub cause: DifferenceCause<'p>,
    pub refusal: RefusalReason,
    pub planes: PlanePair,
    pub affected: AffectedIdentities,
    /// Every changed request is for one of these actions.
    pub actions: ContextSet,
    /// Every changed request is at or below this scope.
    pub scope: ScopeId,
    /// Whether the difference applies only at `scope` and not below it, as with a resource's
    /// document or `doNotApplyToChildScopes`.
    pub is_exact: bool,
    /// The role assignments that may allow a changed request, in the order in which to try them.
    pub grants: Vec<GrantAtScope>,
}

impl<'p> PolicyDifference<'p> {
    /// Restricts the difference to `actions`, and drops the grants whose roles have none of the
    /// remaining actions.
    pub fn restrict_to_actions(
        mut self,
        actions: ContextSet,
        model: &AnalysisModel<'p>,
        allowing: Side,
    ) -> Self {
        self.actions = model.sets().and(self.actions, actions);
        self.grants.retain(|candidate| {
            let granted = model.rule_actions(
                allowing,
                RuleId::Assignment(candidate.grant),
                self.planes.allowing,
            );
            model.solver.may_intersect(self.actions, granted)
        });
        self
    }
}

/// One way in which a rule differs from its counterpart.
struct RuleDifference<'p> {
    cause: DifferenceCause<'p>,
    scope: ScopeId,
    identities: RuleIdentities,
    actions: ContextSet,
}

/// The identities for which a rule differs from its counterpart.
enum RuleIdentities {
    /// Every identity that the rule names.
    AllNamed,
    Only(Vec<IdentityIndex>),
}

pub struct DifferenceFinder<'f, 'p> {
    model: &'f AnalysisModel<'p>,
    identities: &'f IdentityClasses<'p>,
    allowing: Side,
    /// Maps each scope to the allowing side's role assignments that are at or below it in the
    /// refusing side's hierarchy.
    grants_under_scope: OnceCell<HashMap<ScopeId, Vec<GrantAtScope>>>,
    differences: Vec<PolicyDifference<'p>>,
}

/// Returns every difference that can make the other side refuse a request that `allowing` allows,
/// in the order in which to search them.
pub fn find_all<'p>(
    model: &AnalysisModel<'p>,
    identities: &IdentityClasses<'p>,
    allowing: Side,
) -> Vec<PolicyDifference<'p>> {
    let mut finder = DifferenceFinder {
        model,
        identities,
        allowing,
        grants_under_scope: OnceCell::new(),
        differences: Vec::new(),
    };
    for planes in planes::all_pairs(model, allowing) {
        finder.add_disabled_accounts(planes);
        finder.add_grants(planes);
        finder.add_denies(planes);
    }
    // An unresolved uid among a request's groups makes the principal's attributes unknown. If it
    // does so on one side only, adding it can change the decision for any principal. So search
    // every difference again, with those uids as the affected identities.
    let mut unresolved_uids = identities.with_changed_attributes.clone();
    unresolved_uids.retain(|&index| identities.by_index[index].is_added_group);
    if !unresolved_uids.is_empty() {
        for difference in finder.differences.clone() {
            finder.differences.push(PolicyDifference {
                affected: AffectedIdentities::Only(unresolved_uids.clone()),
                ..difference
            });
        }
    }
    finder
        .differences
        .sort_by_cached_key(|difference| search_order(model, allowing, difference.grants[0]));
    finder.differences
}

/// Returns a sort key that puts grants without conditions or dates first, and then those at higher
/// scopes. Their counterexamples are the most likely to cover those of later grants.
fn search_order(
    model: &AnalysisModel<'_>,
    allowing: Side,
    candidate: GrantAtScope,
) -> (bool, usize) {
    let has_condition =
        model.rules.conditions(allowing, RuleId::Assignment(candidate.grant)).next().is_some();
    let has_validity_period =
        model.policy(allowing).assignments[candidate.grant].validity.is_some();
    (
        has_condition || has_validity_period,
        model.scopes.ancestors(allowing, candidate.scope).count(),
    )
}

impl<'p> DifferenceFinder<'_, 'p> {
    /// Adds a difference for the principals that are disabled on the refusing side only.
    fn add_disabled_accounts(&mut self, planes: PlanePair) {
        let mut disabled = Vec::from_iter(self.identities.by_index.keys());
        disabled.retain(|&index| {
            let subjects = &self.identities.by_index[index].subjects;
            subjects[self.allowing.other()].disabled && !subjects[self.allowing].disabled
        });
        if !disabled.is_empty() && planes.refusing.is_some() {
            let grants = self.grants_matching(|_| true);
            self.add_at_root(
                DifferenceCause::Edit,
                RefusalReason::Disabled,
                planes,
                AffectedIdentities::Only(disabled),
                grants,
            );
        }
    }

    /// Adds the differences by which a role assignment grants on the allowing side only.
    fn add_grants(&mut self, planes: PlanePair) {
        let (model, side) = (self.model, self.allowing);
        if !planes.is_same_plane() {
            let grants = self.grants_matching(|_| true);
            return self.add_at_root(
                DifferenceCause::Plane,
                RefusalReason::NoGrant,
                planes,
                AffectedIdentities::AllAssignees,
                grants,
            );
        }
        for &(rule, scope) in &model.all_rules[side] {
            let RuleId::Assignment(grant) = rule else { break };
            for difference in self.rule_differences(side, rule, scope, planes.allowing, planes) {
                let RuleDifference { cause, scope, identities, actions } = difference;
                let is_exact = matches!(cause, DifferenceCause::Resource(_));
                self.add(PolicyDifference {
                    cause,
                    refusal: RefusalReason::NoGrant,
                    planes,
                    affected: match identities {
                        RuleIdentities::AllNamed => AffectedIdentities::AllAssignees,
                        RuleIdentities::Only(identities) => AffectedIdentities::Only(identities),
                    },
                    actions,
                    scope,
                    is_exact,
                    grants: self
                        .scopes_to_try(side, scope, is_exact)
                        .map(|scope| GrantAtScope { grant, scope })
                        .collect(),
                });
            }
        }
        if !self.identities.with_changed_attributes.is_empty() {
            let affected =
                AffectedIdentities::Only(self.identities.with_changed_attributes.clone());
            let grants = self.grants_matching(|rule| {
                self.rule_or_counterpart_reads(side, rule, Source::Principal)
            });
            self.add_at_root(
                DifferenceCause::PrincipalAttributes,
                RefusalReason::NoGrant,
                planes,
                affected,
                grants,
            );
        }
    }

    /// Adds the differences by which a deny applies on the refusing side only.
    fn add_denies(&mut self, planes: PlanePair) {
        let (model, side) = (self.model, self.allowing.other());
        let Some(plane) = planes.refusing else { return };
        for &(rule, scope) in &model.all_rules[side] {
            let RuleId::Deny(id) = rule else { continue };
            let deny = &model.policy(side).denies[id];
            for difference in self.rule_differences(side, rule, scope, plane, planes) {
                let RuleDifference { cause, scope, identities, actions } = difference;
                let is_exact =
                    matches!(cause, DifferenceCause::Resource(_)) || !deny.is_inherited();
                let affected = match identities {
                    RuleIdentities::Only(identities) => AffectedIdentities::Only(identities),
                    RuleIdentities::AllNamed if deny.applies_to_everyone => {
                        AffectedIdentities::AllAssignees
                    }
                    RuleIdentities::AllNamed => AffectedIdentities::Only(self.collect_members(
                        side,
                        &deny.principals,
                        IdentityClasses::members,
                    )),
                };
                let grants = self.grants_overlapping(scope, is_exact);
                self.add(PolicyDifference {
                    cause,
                    refusal: RefusalReason::Deny(id),
                    planes,
                    affected,
                    actions,
                    scope,
                    is_exact,
                    grants,
                });
            }
        }
    }

    /// Returns every way in which a rule of `side` can apply to a request while its counterpart
    /// does not.
    fn rule_differences(
        &self,
        side: Side,
        rule: RuleId,
        scope: ScopeId,
        plane: Plane,
        planes: PlanePair,
    ) -> Vec<RuleDifference<'p>> {
        let (model, sets) = (self.model, self.model.sets());
        let mut differences = Vec::new();
        let mut add = |cause, scope, identities: RuleIdentities, within: ContextSet| {
            if !matches!(&identities, RuleIdentities::Only(indexes) if indexes.is_empty()) {
                let actions = sets.intersect_all([
                    model.rule_actions(side, rule, plane),
                    within,
                    planes.actions,
                ]);
                if !model.solver.is_empty(actions) {
                    differences.push(RuleDifference { cause, scope, identities, actions });
                }
            }
        };
        let Some(counterpart) =
            self.comparable_counterpart(side, rule).filter(|_| planes.is_same_plane())
        else {
            let is_only_plane_changed =
                !planes.is_same_plane() && !model.edits.is_edited(side, rule);
            add(
                if is_only_plane_changed { DifferenceCause::Plane } else { DifferenceCause::Edit },
                scope,
                RuleIdentities::AllNamed,
                ContextSet::FULL,
            );
            return differences;
        };
        add(
            DifferenceCause::Membership,
            scope,
            RuleIdentities::Only(self.identities_matched_differently(side, rule, counterpart)),
            ContextSet::FULL,
        );
        if model.edits.is_edited(side, rule) {
            // Ignore attribute documents. A request can send any attributes that a document has,
            // so the result also holds wherever both sides have the same documents. Documents that
            // differ are handled below.
            let applies =
                |side, rule| model.rule_contexts(side, rule, plane, DocumentAttributes::default());
            let only_this_side =
                sets.minus(applies(side, rule), applies(side.other(), counterpart));
            add(
                DifferenceCause::Edit,
                scope,
                RuleIdentities::AllNamed,
                model.solver.actions_in(only_this_side),
            );
        }
        let is_inherited =
            rule.as_deny().is_none_or(|id| model.policy(side).denies[id].is_inherited());
        for &lower in model.scopes.changed_at_or_below(side, scope) {
            if lower != scope && !is_inherited {
                continue;
            }
            if model.scopes.is_moved(lower)
                && !model.scopes.is_at_or_above(side.other(), scope, lower)
            {
                add(DifferenceCause::Hierarchy, lower, RuleIdentities::AllNamed, ContextSet::FULL);
            }
            if let Some(&delta) = model.scopes.changed_resources.get(&lower)
                && self.rule_or_counterpart_reads(side, rule, Source::Resource)
            {
                add(
                    DifferenceCause::Resource(delta),
                    lower,
                    RuleIdentities::AllNamed,
                    ContextSet::FULL,
                );
            }
        }
        let changed = &self.identities.with_changed_attributes;
        // Only denies are handled here. `add_grants` adds one difference for all the role
        // assignments that read a principal's attributes.
        if rule.as_deny().is_some()
            && !changed.is_empty()
            && self.rule_or_counterpart_reads(side, rule, Source::Principal)
        {
            add(
                DifferenceCause::PrincipalAttributes,
                scope,
                RuleIdentities::Only(changed.clone()),
                ContextSet::FULL,
            );
        }
        differences
    }

    /// Returns the rule's counterpart, if it has the same scope and differs only in ways that
    /// `rule_differences` looks for. Otherwise returns `None`, and the rule is searched as if only
    /// this side had it.
    fn comparable_counterpart(&self, side: Side, rule: RuleId) -> Option<RuleId> {
        let model = self.model;
        let counterpart = model.edits.counterpart(side, rule).filter(|_| model.pruning.rules)?;
        if !model.edits.is_edited(side, rule) {
            return Some(counterpart);
        }
        let (policy, other_policy) = (model.policy(side), model.policy(side.other()));
        let is_comparable = match (rule, counterpart) {
            (RuleId::Assignment(this), RuleId::Assignment(other)) => {
                policy.principal_id(policy.assignments[this].principal)
                    == other_policy.principal_id(other_policy.assignments[other].principal)
            }
            (RuleId::Deny(this), RuleId::Deny(other)) => {
                let (this, other) = (&policy.denies[this], &other_policy.denies[other]);
                other.is_enforced()
                    && (other.is_inherited() || !this.is_inherited())
                    && (other.applies_to_everyone || !this.applies_to_everyone)
            }
            _ => false,
        };
        let has_same_scope = model.scopes.id_of(policy.scope_of(rule))
            == model.scopes.id_of(other_policy.scope_of(counterpart));
        Some(counterpart).filter(|_| is_comparable && has_same_scope)
    }

    /// Returns the identities that the rule names and its counterpart does not, and those that only
    /// the counterpart excludes.
    fn identities_matched_differently(
        &self,
        side: Side,
        rule: RuleId,
        counterpart: RuleId,
    ) -> Vec<IdentityIndex> {
        let (policy, other_policy) = (self.model.policy(side), self.model.policy(side.other()));
        let (this, other): (&Deny, &Deny) = match (rule, counterpart) {
            (RuleId::Deny(this), RuleId::Deny(other)) => {
                (&policy.denies[this], &other_policy.denies[other])
            }
            (RuleId::Assignment(this), _) => {
                return self
                    .identities
                    .members_only_on(side, policy.assignments[this].principal)
                    .to_vec();
            }
            (RuleId::Deny(_), RuleId::Assignment(_)) => return Vec::new(),
        };
        let is_edited = self.model.edits.is_edited(side, rule);
        let members_of =
            if is_edited { IdentityClasses::members } else { IdentityClasses::members_only_on };
        let mut indexes = self.collect_members(side, &this.principals, members_of);
        indexes.retain(|&index| !self.identities.by_index[index].is_named_by(side.other(), other));
        indexes.extend(self.collect_members(side.other(), &other.excluded, members_of));
        indexes.retain(|&index| !self.identities.by_index[index].is_excluded_by(side, this));
        indexes
    }

    /// Returns the sorted union of `members_of` over `principals`.
    fn collect_members<'i>(
        &'i self,
        side: Side,
        principals: &[PrincipalId],
        members_of: fn(&'i IdentityClasses<'p>, Side, PrincipalId) -> &'i [IdentityIndex],
    ) -> Vec<IdentityIndex> {
        let members =
            principals.iter().flat_map(|&principal| members_of(self.identities, side, principal));
        let members = members.inspect(|_| self.model.budget().spend(4));
        BTreeSet::from_iter(members.copied()).into_iter().collect()
    }

    fn rule_or_counterpart_reads(&self, side: Side, rule: RuleId, source: Source) -> bool {
        let AnalysisModel { rules, edits, .. } = self.model;
        rules.reads_source(side, rule, source)
            || edits
                .counterpart(side, rule)
                .is_some_and(|other| rules.reads_source(side.other(), other, source))
    }

    /// Returns `scope` and, unless `is_exact`, each moved scope and changed resource below it.
    fn scopes_to_try(
        &self,
        side: Side,
        scope: ScopeId,
        is_exact: bool,
    ) -> impl Iterator<Item = ScopeId> {
        let changed =
            if is_exact { &[] } else { self.model.scopes.changed_at_or_below(side, scope) };
        [scope].into_iter().chain(changed.iter().copied().filter(move |&lower| lower != scope))
    }

    /// Returns each role assignment of the allowing side that satisfies `is_wanted`, once for each
    /// scope at which to try it.
    fn grants_matching(&self, is_wanted: impl Fn(RuleId) -> bool) -> Vec<GrantAtScope> {
        let mut grants = Vec::new();
        for &(rule, scope) in
            self.model.all_rules[self.allowing].iter().filter(|(rule, _)| is_wanted(*rule))
        {
            let RuleId::Assignment(grant) = rule else { break };
            let is_exact = false;
            let scopes = self.scopes_to_try(self.allowing, scope, is_exact);
            grants.extend(
                scopes
                    .take_while(|_| self.charge_for_grant())
                    .map(|scope| GrantAtScope { grant, scope }),
            );
        }
        grants
    }

    /// Given the scope of a deny on the refusing side, returns each role assignment of the allowing
    /// side that applies somewhere that the deny does. Each is paired with the highest scopes at
    /// which the assignment and the deny both apply.
    fn grants_overlapping(&self, scope: ScopeId, is_exact: bool) -> Vec<GrantAtScope> {
        let (model, refusing) = (self.model, self.allowing.other());
        let mut grants = Vec::new();
        for scope in self.scopes_to_try(refusing, scope, is_exact) {
            let rules = model
                .scopes
                .ancestors(self.allowing, scope)
                .flat_map(|upper| model.rules_at(self.allowing, upper));
            let inherited = rules
                .take_while(|_| self.charge_for_grant())
                .filter_map(|rule| rule.as_assignment());
            grants.extend(inherited.map(|grant| GrantAtScope { grant, scope }));
        }
        if !is_exact {
            let by_scope = self.grants_under_scope.get_or_init(|| {
                let mut by_scope: HashMap<_, Vec<_>> = HashMap::default();
                for &(rule, scope) in &model.all_rules[self.allowing] {
                    let RuleId::Assignment(grant) = rule else { break };
                    for upper in model.scopes.ancestors(refusing, scope) {
                        by_scope.entry(upper).or_default().push(GrantAtScope { grant, scope });
                    }
                }
                by_scope
            });
            grants.extend(
                by_scope.get(&scope).into_iter().flatten().take_while(|_| self.charge_for_grant()),
            );
        }
        grants
    }

    /// Charges the budget for listing one grant. Returns false if the budget is exhausted.
    fn charge_for_grant(&self) -> bool {
        self.model.budget().spend(8);
        !self.model.budget().is_exhausted()
    }

    fn add_at_root(
        &mut self,
        cause: DifferenceCause<'p>,
        refusal: RefusalReason,
        planes: PlanePair,
        affected: AffectedIdentities,
        grants: Vec<GrantAtScope>,
    ) {
        let scope = self.model.scopes.id_of("/");
        self.add(PolicyDifference {
            cause,
            refusal,
            planes,
            affected,
            actions: planes.actions,
            scope,
            is_exact: false,
            grants,
        });
    }

    /// Adds a difference, if at least one of its grants has one of its actions.
    fn add(&mut self, difference: PolicyDifference<'p>) {
        let (model, side) = (self.model, self.allowing);
        let mut difference = difference.restrict_to_actions(ContextSet::FULL, model, side);
        difference
            .grants
            .sort_by_cached_key(|&candidate| (search_order(model, side, candidate), candidate));
        difference.grants.dedup();
        if !difference.grants.is_empty() {
            self.differences.push(difference);
        }
    }
}
