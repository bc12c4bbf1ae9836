//! Finds the access that is gained or lost through PIM eligibility.
//!
//! Each policy is copied with its eligibilities in place of its role assignments, and the copies
//! are compared like any two policies. So the result follows groups, roles, deny assignments and
//! everything else that `diff` follows. The real assignments are left out because they would hide
//! changes: turning an assignment into an eligibility would then look like a plain loss.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use serde::Serialize;

use super::AccessDiff;
use crate::engine::Snapshot;
use crate::parallel::run_in_parallel;
use crate::policy::change::{Side, Sides};
use crate::policy::{ActivatedPolicy, AssignmentId, Eligibility, EligibilityId, Policy};
use crate::text::{case, quoted};

/// The eligibility through which a row's principal could get the row's access.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct RowEligibility<'p> {
    /// The role's name. JSON has it in the row itself.
    #[serde(skip)]
    pub role: &'p str,
    role_definition_id: &'p str,
    /// The principal that the document names: the row's principal, or one of its groups.
    pub principal: &'p str,
    pub scope: &'p str,
    id: &'p str,
    pub file: &'p str,
    pub line: u32,
}

/// Says who is eligible for which role where, whatever the condition and the dates.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct EligibilityKey<'p> {
    principal: &'p str,
    role_definition_id: &'p str,
    folded_scope: Cow<'p, str>,
}

/// Compiles a copy of each policy whose only role assignments are its activated eligibilities.
/// Returns `None` if neither policy has an eligibility.
pub fn compile_eligibilities(policies: Sides<&Policy>) -> Option<Sides<Snapshot>> {
    if policies.old.eligibilities.is_empty() && policies.new.eligibilities.is_empty() {
        return None;
    }
    let (old, new) = run_in_parallel(|| compile_side(policies.old), || compile_side(policies.new));
    Some(Sides { old, new })
}

pub(super) fn compile_side(policy: &Policy) -> Snapshot {
    let ActivatedPolicy { mut policy, eligibility_of } = policy.activate_eligibilities();
    let assignments = std::mem::take(&mut policy.assignments);
    for (assignment, eligibility) in assignments.into_iter().zip(eligibility_of) {
        if eligibility.is_some() {
            policy.assignments.push(assignment);
        }
    }
    Snapshot::compile(Arc::new(policy))
}

impl<'p> RowEligibility<'p> {
    /// Describes the eligibility that `grant` stands for, in a policy from
    /// [`compile_eligibilities`]. Both of its lists are sorted by id, so their indexes agree.
    pub(super) fn for_grant(policy: &'p Policy, grant: AssignmentId) -> Self {
        Self::new(policy, &policy.eligibilities[EligibilityId::from(usize::from(grant))])
    }

    fn new(policy: &'p Policy, eligibility: &Eligibility) -> Self {
        let strings = &*policy.strings;
        let role = &policy.roles[eligibility.role];
        Self {
            role: &strings[role.name],
            role_definition_id: &strings[role.id],
            principal: &strings[eligibility.principal],
            scope: &strings[eligibility.scope],
            id: &strings[eligibility.id],
            file: &strings[eligibility.location.file],
            line: eligibility.location.line,
        }
    }

    fn key(&self) -> EligibilityKey<'p> {
        EligibilityKey {
            principal: self.principal,
            role_definition_id: self.role_definition_id,
            folded_scope: case::fold(self.scope),
        }
    }

    pub fn describe(&self) -> String {
        let Self { principal, role, scope, .. } = self;
        format!("{} is eligible for {} at {scope}", quoted(principal), quoted(role))
    }
}

/// Returns a note for each eligibility that is added or removed, and that no row names. PIM sets
/// the need for approval role by role, so an eligibility can matter even if a wider one covers it.
pub fn notes_for_eligibilities_without_rows<'p>(
    policies: Sides<&'p Policy>,
    diff: &AccessDiff<'p>,
) -> Vec<String> {
    let eligibilities_on = |side: Side| {
        let policy = policies[side];
        policy.eligibilities.iter().map(move |eligibility| RowEligibility::new(policy, eligibility))
    };
    let in_rows = || {
        diff.equivalent_entries()
            .flatten()
            .filter_map(|entry| entry.eligibility.as_deref().copied())
    };
    let mut notes = Vec::new();
    for (side, verb) in [(Side::New, "added"), (Side::Old, "removed")] {
        let accounted_for = eligibilities_on(side.other()).chain(in_rows());
        let mut keys = BTreeSet::from_iter(accounted_for.map(|eligibility| eligibility.key()));
        for eligibility in eligibilities_on(side) {
            if keys.insert(eligibility.key()) {
                let RowEligibility { principal, role, scope, file, line, .. } = eligibility;
                notes.push(format!(
                    "the eligibility of {} for {} at {scope} is {verb} ({file}:{line}); it has no row, because other eligibilities cover it or it allows nothing",
                    quoted(principal),
                    quoted(role)
                ));
            }
        }
    }
    notes
}
