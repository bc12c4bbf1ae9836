//! Defines eligibility in Privileged Identity Management (PIM): the right to activate a role.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{
    ActionPattern, Assignment, AssignmentId, EligibilityId, IndexVec, Interner, PermissionBlock,
    PlanePatterns, Policy, Principal, PrincipalKind, Role, RoleId, RuleCondition, SourceLocation,
    StringTable, Symbol, ValidityPeriod,
};
use crate::text::{Timestamp, case};

/// A role that a principal may activate. An eligibility grants nothing, so only reviews read it.
#[derive(Clone, Debug)]
pub struct Eligibility {
    pub id: Symbol,
    /// The canonical id of the principal, which need not be in [`Policy::principals`]. Adding it
    /// there could change a decision: a numeric uid, for one, would no longer be unresolved.
    pub principal: Symbol,
    /// The values of `principalType` and `principalName`.
    pub principal_kind: PrincipalKind,
    pub principal_name: Option<Symbol>,
    pub role: RoleId,
    /// The normalized scope.
    pub scope: Symbol,
    pub condition: Option<RuleCondition>,
    pub validity: ValidityPeriod,
    pub location: SourceLocation,
}

/// An eligibility for a role that the policy does not define, so that what it allows is unknown.
#[derive(Clone, Copy, Debug)]
pub struct UnknownRoleEligibility {
    /// The canonical id of the principal.
    pub principal: Symbol,
    /// The values of `principalType` and `principalName`.
    pub principal_kind: PrincipalKind,
    pub principal_name: Option<Symbol>,
    /// The id or the name by which the document refers to the role.
    pub role: Symbol,
    pub scope: Symbol,
    pub condition: Option<RuleCondition>,
    pub validity: ValidityPeriod,
    pub location: SourceLocation,
}

/// All that an [`UnknownRoleEligibility`] says apart from its principal, in a form that can be
/// compared across policies.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct UnknownRoleTerms<'p> {
    role: Cow<'p, str>,
    scope: Cow<'p, str>,
    condition: Option<&'p str>,
    period: [Option<Timestamp>; 2],
}

impl UnknownRoleEligibility {
    pub fn terms<'p>(&self, strings: &'p StringTable) -> UnknownRoleTerms<'p> {
        let &Self {
            principal: _,
            principal_kind: _,
            principal_name: _,
            role,
            scope,
            condition,
            validity,
            location: _,
        } = self;
        UnknownRoleTerms {
            role: case::fold(&strings[role]),
            scope: case::fold(&strings[scope]),
            condition: condition.map(|condition| &strings[condition.canonical]),
            period: [validity.start, validity.end],
        }
    }
}

/// Returns the ids of the principals whose eligibilities, in all the policies together, disagree on
/// their `principalType`.
pub fn ids_with_several_eligible_types(policies: [&Policy; 2]) -> HashSet<&str> {
    let mut first_kinds = HashMap::default();
    let mut ids = HashSet::default();
    for policy in policies {
        for (principal, kind) in policy.eligible_kinds() {
            let id = &policy.strings[principal];
            if *first_kinds.entry(id).or_insert(kind) != kind {
                ids.insert(id);
            }
        }
    }
    ids
}

/// A copy of a policy in which each eligibility is also a role assignment.
pub struct ActivatedPolicy {
    /// The roles, denies and principals keep their indexes. The assignments do not.
    pub policy: Policy,
    /// For each of the copy's assignments, the eligibility that it stands for, if any.
    pub eligibility_of: IndexVec<AssignmentId, Option<EligibilityId>>,
}

impl Policy {
    /// Returns the principal and the `principalType` of each eligibility, for any role.
    pub fn eligible_kinds(&self) -> impl Iterator<Item = (Symbol, PrincipalKind)> {
        let known = self.eligibilities.iter().map(|one| (one.principal, one.principal_kind));
        known.chain(
            self.unknown_role_eligibilities.iter().map(|one| (one.principal, one.principal_kind)),
        )
    }

    /// Returns the type that each principal's eligibilities give it together. If they disagree, a type
    /// that a request may add as a group wins, so that no review overlooks those who could add it.
    fn eligible_kind_by_principal(&self) -> HashMap<Symbol, PrincipalKind> {
        let mut kinds = HashMap::default();
        for (principal, kind) in self.eligible_kinds() {
            let chosen = kinds.entry(principal).or_insert(kind);
            *chosen = std::cmp::max_by_key(*chosen, kind, |&one| (one.may_be_added_group(), one));
        }
        kinds
    }

    /// Returns a copy with no assignments and no eligibilities, and with a last role that allows
    /// every action.
    pub fn with_only_a_placeholder_role(&self) -> Self {
        let mut policy = self.clone();
        policy.assignments.clear();
        policy.incomplete_assignments.clear();
        policy.eligibilities.clear();
        // One copy will have only one role's eligibilities, so the types are settled first.
        let kinds = self.eligible_kind_by_principal();
        for unknown in policy.unknown_role_eligibilities.iter_mut() {
            unknown.principal_kind = kinds[&unknown.principal];
        }
        let mut interner = Interner::from_table(Arc::clone(&self.strings));
        let include = vec![ActionPattern::new("*", &mut interner)];
        let everything = PlanePatterns { include, exclude: Vec::new() };
        // Roles are sorted by id, and this one must come last so that the others keep their indexes.
        let id = interner.intern(&char::MAX.to_string());
        policy.roles.push(Arc::new(Role {
            id,
            name: id,
            description: None,
            built_in: false,
            bundled: false,
            assignable_scopes: Vec::new(),
            blocks: vec![PermissionBlock {
                control: everything.clone(),
                data: everything,
                condition: None,
            }],
            location: self.roles[RoleId::from(0)].location,
        }));
        policy.strings = Arc::clone(interner.strings());
        policy
    }

    /// Returns a copy in which the eligibilities for unknown roles at `positions` are for the last
    /// role, in the same order.
    pub fn with_eligibilities_for_last_role(&self, positions: &[usize]) -> Self {
        let mut policy = self.clone();
        let mut interner = Interner::appending_to(Arc::clone(&self.strings));
        for &position in positions {
            let one = &self.unknown_role_eligibilities[position];
            policy.eligibilities.push(Eligibility {
                id: interner.intern(&format!("{position:010}")),
                principal: one.principal,
                principal_kind: one.principal_kind,
                principal_name: one.principal_name,
                role: RoleId::from(self.roles.len() - 1),
                scope: one.scope,
                condition: one.condition,
                validity: one.validity,
                location: one.location,
            });
        }
        policy.strings = Arc::clone(interner.strings());
        policy
    }

    /// Returns the policy as it would be if every eligibility were activated for its whole period.
    pub fn activate_eligibilities(&self) -> ActivatedPolicy {
        let mut policy = self.clone();
        let mut interner = Interner::appending_to(Arc::clone(&self.strings));
        let mut by_id: HashMap<_, _> =
            self.principals.iter_enumerated().map(|(id, principal)| (principal.id, id)).collect();
        let kinds = self.eligible_kind_by_principal();
        let mut assignments =
            Vec::from_iter(policy.assignments.drain(..).map(|assignment| (assignment, None)));
        for (eligibility_id, eligibility) in self.eligibilities.iter_enumerated() {
            let &Eligibility {
                id,
                principal,
                principal_kind: _,
                principal_name,
                role,
                scope,
                condition,
                validity,
                location,
            } = eligibility;
            let principal = *by_id.entry(principal).or_insert_with(|| {
                let mentioned = Principal::mentioned(principal, &self.strings, location);
                policy.principals.push_and_get_key(Principal {
                    kind: mentioned.kind.max(kinds[&principal]),
                    display_name: principal_name,
                    ..mentioned
                })
            });
            // No assignment's id has a slash, so this id cannot clash with one.
            let id = interner.intern(&format!("eligibility/{}", &self.strings[id]));
            let validity = validity.boxed_if_bounded();
            let assignment =
                Assignment { id, principal, role, scope, condition, validity, location };
            assignments.push((assignment, Some(eligibility_id)));
        }
        assignments.sort_by_key(|(assignment, _)| &interner[assignment.id]);
        let (assignments, eligibility_of): (Vec<_>, Vec<_>) = assignments.into_iter().unzip();
        policy.assignments = assignments.into();
        policy.incomplete_assignments.clear();
        policy.strings = Arc::clone(interner.strings());
        ActivatedPolicy { policy, eligibility_of: eligibility_of.into() }
    }
}
