//! Defines role assignments and deny assignments, and the forms in which they are compared.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::role::ComparableBlock;
use super::{
    PermissionBlock, Policy, PrincipalId, RoleId, RuleCondition, SourceLocation, Symbol, scope,
};
use crate::text::{Timestamp, case};

/// The period in which an assignment is active: from `start` (inclusive) to `end` (exclusive). A
/// bound that is `None` leaves the period open at that end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ValidityPeriod {
    pub start: Option<Timestamp>,
    pub end: Option<Timestamp>,
}

impl ValidityPeriod {
    /// Returns the period that is within both `self` and `other`.
    pub fn intersection(self, other: Self) -> Self {
        let end = match (self.end, other.end) {
            (Some(end), Some(other_end)) => Some(end.min(other_end)),
            (end, other_end) => end.or(other_end),
        };
        Self { start: self.start.max(other.start), end }
    }

    /// Returns the period as an [`Assignment`] stores it: boxed, or `None` if it has neither bound.
    /// Most assignments have no validity period, so boxing keeps them small.
    pub fn boxed_if_bounded(self) -> Option<Box<Self>> {
        if self == Self::default() { None } else { Some(Box::new(self)) }
    }

    pub fn start_rfc_3339(&self) -> Option<String> {
        self.start.map(|time| time.to_string())
    }

    pub fn end_rfc_3339(&self) -> Option<String> {
        self.end.map(|time| time.to_string())
    }
}

/// A role assignment.
#[derive(Clone, Debug, PartialEq)]
pub struct Assignment {
    pub id: Symbol,
    pub principal: PrincipalId,
    pub role: RoleId,
    /// The normalized scope.
    pub scope: Symbol,
    pub condition: Option<RuleCondition>,
    pub validity: Option<Box<ValidityPeriod>>,
    pub location: SourceLocation,
}

/// A role assignment in a form that can be compared across policies.
#[derive(PartialEq)]
pub struct ComparableAssignment<'p> {
    principal: &'p str,
    role: &'p str,
    scope: CaseInsensitiveScope<'p>,
    condition: Option<&'p str>,
    validity: ValidityPeriod,
}

/// A role assignment's fields as symbols, which are faster to compare than strings.
///
/// These can be compared across two policies only if one's string table extends the other's. Equal
/// symbols then mean that the assignments are equivalent. Assignments with unequal symbols may
/// still be equivalent, because their scopes may differ only in case.
#[derive(PartialEq)]
pub struct AssignmentSymbols {
    principal: Symbol,
    role: Symbol,
    scope: Symbol,
    condition: Option<Symbol>,
    validity: ValidityPeriod,
}

/// A scope that compares case-insensitively. It is case-folded only if an exact comparison fails.
/// That saves time when two policies are compared, which involves every assignment.
struct CaseInsensitiveScope<'p>(&'p str);

impl PartialEq for CaseInsensitiveScope<'_> {
    fn eq(&self, other: &Self) -> bool {
        scope::is_same(self.0, other.0)
    }
}

impl Assignment {
    pub fn validity_period(&self) -> ValidityPeriod {
        self.validity.as_deref().copied().unwrap_or_default()
    }

    pub fn symbols(&self, policy: &Policy) -> AssignmentSymbols {
        let Self { id: _, principal, role, scope, condition, validity, location: _ } = self;
        AssignmentSymbols {
            principal: policy.principals[*principal].id,
            role: policy.roles[*role].id,
            scope: *scope,
            condition: condition.map(|condition| condition.canonical),
            validity: validity.as_deref().copied().unwrap_or_default(),
        }
    }

    pub fn comparison_key<'p>(&self, policy: &'p Policy) -> ComparableAssignment<'p> {
        let Self { id: _, principal, role, scope, condition, validity, location: _ } = self;
        let strings = &*policy.strings;
        ComparableAssignment {
            principal: policy.principal_id(*principal),
            role: &strings[policy.roles[*role].id],
            scope: CaseInsensitiveScope(&strings[*scope]),
            condition: condition.map(|condition| &strings[condition.canonical]),
            validity: validity.as_deref().copied().unwrap_or_default(),
        }
    }
}

/// A deny assignment.
#[derive(Clone, Debug)]
pub struct Deny {
    pub id: Symbol,
    pub name: Option<Symbol>,
    /// The normalized scope.
    pub scope: Symbol,
    /// Whether `doNotApplyToChildScopes` is set.
    pub only_at_scope: bool,
    /// Whether `denyAssignmentEffect` is `audit`, so that the deny assignment blocks nothing.
    pub audit_only: bool,
    /// Whether `isSystemProtected` is set, so that nobody can delete the deny assignment in Azure.
    /// No decision depends on it.
    pub is_system_protected: bool,
    /// Whether the document's `principals` includes the id that means everyone.
    pub applies_to_everyone: bool,
    /// The principals that the deny assignment applies to, sorted.
    pub principals: Vec<PrincipalId>,
    /// The principals in `excludePrincipals`, sorted.
    pub excluded: Vec<PrincipalId>,
    pub blocks: Vec<PermissionBlock>,
    pub condition: Option<RuleCondition>,
    pub location: SourceLocation,
}

/// A deny assignment in a form that can be compared across policies.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct ComparableDeny<'p> {
    scope: Cow<'p, str>,
    only_at_scope: bool,
    audit_only: bool,
    applies_to_everyone: bool,
    principals: BTreeSet<&'p str>,
    excluded: BTreeSet<&'p str>,
    blocks: BTreeSet<ComparableBlock<'p>>,
    condition: Option<&'p str>,
}

impl Deny {
    /// Returns the deny assignment's name, or its id if it has no name.
    pub fn display_name(&self) -> Symbol {
        self.name.unwrap_or(self.id)
    }

    /// Returns the principals that the deny assignment applies to, followed by those that it
    /// excludes.
    pub fn listed_principals(&self) -> impl Iterator<Item = PrincipalId> {
        self.principals.iter().chain(&self.excluded).copied()
    }

    pub fn comparison_key<'p>(&self, policy: &'p Policy) -> ComparableDeny<'p> {
        let Self {
            id: _,
            name: _,
            scope,
            only_at_scope,
            audit_only,
            is_system_protected: _,
            applies_to_everyone,
            principals,
            excluded,
            blocks,
            condition,
            location: _,
        } = self;
        let strings = &*policy.strings;
        ComparableDeny {
            scope: case::fold(&strings[*scope]),
            only_at_scope: *only_at_scope,
            audit_only: *audit_only,
            applies_to_everyone: *applies_to_everyone,
            principals: principals
                .iter()
                .map(|&principal| policy.principal_id(principal))
                .collect(),
            excluded: excluded.iter().map(|&principal| policy.principal_id(principal)).collect(),
            blocks: PermissionBlock::comparison_keys(blocks, strings),
            condition: condition.map(|condition| &strings[condition.canonical]),
        }
    }
}
