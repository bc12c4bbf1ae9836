//! Warns of a guardrail that holds, but that may promise less than its reader thinks.

use super::{Assumptions, Proof};
use crate::analysis::{GuardrailIndex, GuardrailSearch};
use crate::diagnostic::{Code, Diagnostic};
use crate::engine::{ScopeDepth, Snapshot};
use crate::policy::PrincipalKind;
use crate::policy::local_account::USER_PREFIX;
use crate::policy::scope;
use crate::policy::{Guardrail, IndexVec, PrincipalId};
use crate::text::{case, quoted};

impl Proof<'_> {
    pub(super) fn false_comfort_warnings(&self) -> Vec<Diagnostic> {
        let mut warnings = self.warnings_of_unstated_assumptions();
        warnings.extend(self.warning_of_missing_members());
        warnings.extend(self.warning_of_missing_hierarchy());
        warnings.extend(self.warning_of_missing_user_types());
        warnings.extend(self.warning_of_bad_eligibility());
        warnings
    }

    fn warning(&self, problem: &str, help: impl Into<String>) -> Diagnostic {
        let message = format!("guardrail {} holds, but {problem}", quoted(&self.guardrail().name));
        Diagnostic::warning(Code::WeakGuardrail, message, help)
    }

    /// Tries each of `withAddedGroups` and `withEligible` that the guardrail leaves out, and then
    /// both together.
    fn warnings_of_unstated_assumptions(&self) -> Vec<Diagnostic> {
        let (guardrail, stated) = (self.guardrail(), self.stated_assumptions());
        let may_add_groups = guardrail.with_added_groups.is_none();
        let may_activate = guardrail.with_eligible.is_none() && self.prover.activated.is_some();
        let mut warnings = Vec::new();
        if may_add_groups {
            let assumptions = Assumptions { with_added_groups: true, ..stated };
            warnings.extend(self.warning_if_broken(assumptions, "`withAddedGroups`"));
        }
        if may_activate {
            let assumptions = Assumptions { with_eligible: true, ..stated };
            warnings.extend(self.warning_if_broken(assumptions, "`withEligible`"));
        }
        if may_add_groups && may_activate && warnings.is_empty() {
            let assumptions = Assumptions { with_added_groups: true, with_eligible: true };
            warnings.extend(
                self.warning_if_broken(assumptions, "`withAddedGroups` and `withEligible`"),
            );
        }
        warnings
    }

    fn warning_if_broken(&self, assumptions: Assumptions, keys: &str) -> Option<Diagnostic> {
        let problem =
            match self.search_under(assumptions).violations(assumptions.request_groups(), 1) {
                Ok(violations) => {
                    let summary = self.describe(violations.first()?, assumptions).summary;
                    format!("would fail with {keys}: {summary}")
                }
                Err(cause) => {
                    format!(
                        "cannot be proved with {keys}: {}",
                        self.describe_unproved(&cause, assumptions, false)
                    )
                }
            };
        let help =
            format!("set {keys} to `true` to forbid that too, or to `false` if you accept it");
        Some(self.warning(&problem, help))
    }

    fn warning_of_missing_members(&self) -> Option<Diagnostic> {
        let stated = self.stated_assumptions();
        // Any membership is then covered, whether or not a file lists it.
        if stated.with_added_groups {
            return None;
        }
        let index = self.activated(stated).map_or(&self.prover.index, |(_, index)| index);
        let mut groups = self.prover.groups_without_members.clone();
        // An eligibility can be all that mentions a group.
        let only_eligible = index
            .policy()
            .principals
            .iter_enumerated()
            .skip(self.prover.index.policy().principals.len());
        groups.extend(
            only_eligible.filter(|(_, one)| one.kind == PrincipalKind::Group).map(|(id, _)| id),
        );
        let Some(group) = self.search_under(stated).group_whose_members_matter(&groups) else {
            let is_unchecked = self.budget.is_exhausted() && !groups.is_empty();
            let problem = "its limit of steps ran out before rbacd could tell whether it rests on a group whose members no file lists";
            return is_unchecked.then(|| self.warning(problem, "list the members of every group"));
        };
        let problem = format!(
            "it rests on who is in the group {}, and no file lists its members",
            quoted(index.policy().principal_id(group))
        );
        let help = "give the group `members`, or `[]` if it has none; or set `withAddedGroups` to `true`, which covers any members";
        Some(self.warning(&problem, help))
    }

    fn warning_of_missing_hierarchy(&self) -> Option<Diagnostic> {
        let stated = self.stated_assumptions();
        let index = self.activated(stated).map_or(&self.prover.index, |(_, index)| index);
        let (policy, guardrail) = (index.policy(), self.guardrail());
        let scope = &policy.strings[guardrail.scope];
        let help =
            "the guardrail may be broken by assignments that rbacd cannot place in the hierarchy";
        if let Some(caveat) =
            index.snapshot.incomplete_hierarchy_caveat(scope, ScopeDepth::ScopeOnly)
        {
            return Some(self.warning(&caveat, help));
        }
        if !scope::is_management_group(scope) || guardrail.only_at_scope {
            return None;
        }
        let parents = &policy.hierarchy.parents;
        let top_of = |container: &str| {
            let folded = case::fold(container);
            let ancestors = policy.hierarchy.ancestors(&folded);
            ancestors.take_while(|&ancestor| ancestor != "/").last().map(String::from)
        };
        let top = top_of(scope);
        let is_unplaced = |container: &&&str| **container != "/" && top_of(container) != top;
        if let Some(container) = index.assignments_by_container.keys().find(is_unplaced) {
            let problem =
                format!("no file says whether {} is below its management group", quoted(container));
            return Some(self.warning(&problem, help));
        }
        let has_children = parents.values().any(|link| scope::is_same(&link.parent, scope));
        (!has_children)
            .then(|| self.warning("no file says what is below its management group", help))
    }

    fn warning_of_missing_user_types(&self) -> Option<Diagnostic> {
        let mut profiles = self.prover.index.policy().profiles.values();
        if !self.guardrail().only_guests {
            return None;
        }
        let problem = if profiles.any(|profile| profile.user_type.is_some()) {
            format!(
                "no file says whether {} is a guest, and it would fail if so",
                self.find_possible_guest()?
            )
        } else {
            "no user has `userType`, so only a name with `#EXT#` shows who is a guest".into()
        };
        let help = "run `rbacd import azure`, or add `userType` to the users' documents";
        Some(self.warning(&problem, help))
    }

    /// Returns the quoted id of a principal that would break the guardrail if it were a guest.
    fn find_possible_guest(&self) -> Option<String> {
        let stated = self.stated_assumptions();
        // With added groups, the proof already covers a guest that no file mentions.
        let assumptions = Assumptions { with_added_groups: false, ..stated };
        let index = match self.activated(stated) {
            Some(_) => &self.prover.activated_possible_guests,
            None => &self.prover.possible_guests,
        };
        let search = GuardrailSearch::new(index.as_ref()?, self.parsed, &self.budget);
        let violations = search.violations(assumptions.request_groups(), 1).ok()?;
        Some(quoted(&violations.first()?.principal))
    }

    fn warning_of_bad_eligibility(&self) -> Option<Diagnostic> {
        if !self.prover.has_bad_eligibility || self.guardrail().with_eligible == Some(false) {
            return None;
        }
        let problem = "rbacd cannot understand every eligibility, and one of those may break it";
        Some(self.warning(problem, "fix the `bad-eligibility` warnings of `rbacd validate`"))
    }
}

/// Builds an index whose guests are the principals of whom nothing shows whether they are guests:
/// they have no `userType`, and no sign-in name that could have `#EXT#`. Returns `None` if there
/// are none, or if no guardrail about guests has this value of `withEligible`.
pub(super) fn index_of_possible_guests(
    snapshot: &Snapshot,
    with_eligible: bool,
) -> Option<GuardrailIndex<'_>> {
    let policy = &*snapshot.policy;
    let counts_eligibility = |guardrail: &Guardrail| {
        guardrail.with_eligible == Some(true) && !policy.eligibilities.is_empty()
    };
    policy
        .guardrails
        .iter()
        .find(|one| one.only_guests && counts_eligibility(one) == with_eligible)?;
    let mut possible: IndexVec<PrincipalId, bool> =
        IndexVec::with_capacity(policy.principals.len());
    for principal in &policy.principals {
        let id = &policy.strings[principal.id];
        let may_be_user = matches!(principal.kind, PrincipalKind::User | PrincipalKind::Unknown);
        possible.push(may_be_user && !id.contains('@') && !id.starts_with(USER_PREFIX));
    }
    for alias in &policy.principal_aliases {
        possible[alias.principal] &= !policy.strings[alias.name].contains('@');
    }
    for (&principal, profile) in policy.profiles.iter() {
        possible[principal] &= profile.user_type.is_none();
    }
    possible
        .iter()
        .any(|&is_possible| is_possible)
        .then(|| GuardrailIndex::with_guests(snapshot, possible))
}
