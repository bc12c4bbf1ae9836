//! Proves the policy's guardrails, and reports those that are broken or cannot be proved.

mod failure;
mod false_comfort;
mod vacuous;

use std::cell::OnceCell;

use foldhash::HashSet;
use serde::Serialize;

use super::parsed_file::ParsedFile;
use super::test_failure::TestFailure;
use crate::analysis::{
    AnalysisBudget, GuardrailIndex, GuardrailSearch, ParsedGuardrail, RequestGroups,
};
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::engine::Snapshot;
use crate::parallel::run_in_parallel;
use crate::policy::{
    ActivatedPolicy, AssignmentId, EligibilityId, Guardrail, IndexVec, Plane, Policy, PrincipalId,
    PrincipalKind,
};

/// The limit on the steps for one guardrail, and for all of them together. A step is a unit of work
/// and not of time, so a guardrail gets the same verdict on every machine.
const MAX_STEPS_EACH: usize = 100_000_000;
const MAX_STEPS_TOGETHER: usize = 1_000_000_000;
pub const MAX_COUNTEREXAMPLES: usize = 20;

/// What `rbacd test` says of one guardrail.
#[derive(Serialize)]
pub struct GuardrailResult {
    pub name: String,
    pub file: String,
    pub line: u32,
    pub holds: bool,
    /// The planes in which the guardrail forbids something: `control`, `data`, or both.
    pub planes: Vec<&'static str>,
    pub warnings: Vec<Diagnostic>,
}

#[derive(Default)]
pub struct GuardrailOutcome {
    pub results: Vec<GuardrailResult>,
    pub failures: Vec<TestFailure>,
}

/// Which requests a guardrail is proved for.
#[derive(Clone, Copy, PartialEq)]
struct Assumptions {
    with_added_groups: bool,
    with_eligible: bool,
}

/// The policy with its eligibilities activated, compiled.
pub struct Activated {
    snapshot: Snapshot,
    eligibility_of: IndexVec<AssignmentId, Option<EligibilityId>>,
}

/// What the proofs of all the guardrails share.
struct Prover<'p> {
    index: GuardrailIndex<'p>,
    /// `None` if the policy has no eligibility, or if no guardrail needs to take it into account.
    activated: Option<(&'p Activated, GuardrailIndex<'p>)>,
    /// The groups for which no file has a list of members.
    groups_without_members: Vec<PrincipalId>,
    /// See [`false_comfort::index_of_possible_guests`].
    possible_guests: Option<GuardrailIndex<'p>>,
    activated_possible_guests: Option<GuardrailIndex<'p>>,
    /// Whether the loader could not understand some eligibility.
    has_bad_eligibility: bool,
}

/// The searches for one guardrail.
struct Proof<'p> {
    prover: &'p Prover<'p>,
    parsed: &'p ParsedGuardrail<'p>,
    budget: AnalysisBudget,
    search: GuardrailSearch<'p>,
    search_with_eligible: OnceCell<GuardrailSearch<'p>>,
}

/// Proves every guardrail. Each failure and each warning is also added to `diagnostics`.
pub fn prove_all(
    snapshot: &Snapshot,
    activated: Option<Activated>,
    files: &[&ParsedFile],
    diagnostics: &mut Diagnostics,
) -> GuardrailOutcome {
    let policy = &*snapshot.policy;
    let mut outcome = GuardrailOutcome::default();
    if policy.guardrails.is_empty() {
        return outcome;
    }
    let (index, activated_with_index) = run_in_parallel(
        || GuardrailIndex::new(snapshot),
        || activated.as_ref().map(|one| (one, GuardrailIndex::new(&one.snapshot))),
    );
    let prover = Prover {
        index,
        activated: activated_with_index,
        groups_without_members: groups_without_members(snapshot, files),
        possible_guests: false_comfort::index_of_possible_guests(snapshot, false),
        activated_possible_guests: activated
            .as_ref()
            .and_then(|one| false_comfort::index_of_possible_guests(&one.snapshot, true)),
        has_bad_eligibility: diagnostics
            .report()
            .iter()
            .any(|one| one.code == Code::BadEligibility),
    };
    let mut spelling = vacuous::SpellingCheck::new(snapshot);
    let mut steps_left = MAX_STEPS_TOGETHER;
    for guardrail in &policy.guardrails {
        let steps = steps_left.min(MAX_STEPS_EACH);
        let parsed = ParsedGuardrail::new(guardrail, &policy.strings);
        let proof = Proof::new(&prover, &parsed, AnalysisBudget::new(steps));
        let mut planes = Vec::from(Plane::BOTH);
        planes.retain(|&plane| proof.forbids_something_in(plane));
        let failure = proof.find_failure(steps < MAX_STEPS_EACH);
        let mut warnings = spelling.warnings(guardrail, &planes);
        if failure.is_none() {
            warnings.extend(proof.false_comfort_warnings());
        }
        steps_left -= steps - proof.budget.steps_left();
        for warning in &mut warnings {
            *warning = guardrail.location.attach_to(warning.clone(), &policy.strings);
            diagnostics.add(warning.clone());
        }
        outcome.results.push(GuardrailResult {
            name: guardrail.name.clone(),
            file: policy.strings[guardrail.location.file].to_owned(),
            line: guardrail.location.line,
            holds: failure.is_none(),
            planes: planes.into_iter().map(Plane::name).collect(),
            warnings,
        });
        if let Some(failure) = failure {
            diagnostics.add(failure.diagnostic.clone());
            outcome.failures.push(failure);
        }
    }
    outcome
}

/// Calls `compile_policy` and, if a guardrail needs it, compiles a copy of the policy with its
/// eligibilities activated.
pub fn compile(
    policy: &Policy,
    compile_policy: impl FnOnce() -> Snapshot,
) -> (Snapshot, Option<Activated>) {
    let ignores_eligibility = |guardrail: &Guardrail| guardrail.with_eligible == Some(false);
    if policy.eligibilities.is_empty() || policy.guardrails.iter().all(ignores_eligibility) {
        return (compile_policy(), None);
    }
    let activate = || {
        let ActivatedPolicy { policy, eligibility_of } = policy.activate_eligibilities();
        Some(Activated { snapshot: Snapshot::compile(policy.into()), eligibility_of })
    };
    run_in_parallel(compile_policy, activate)
}

fn groups_without_members(snapshot: &Snapshot, files: &[&ParsedFile]) -> Vec<PrincipalId> {
    let documents = files.iter().flat_map(|file| &file.principals);
    let with_members = documents.filter(|document| document.members.is_some());
    let with_members = HashSet::from_iter(with_members.map(|document| document.id));
    let mut groups = Vec::new();
    let eligible_groups = snapshot
        .policy
        .eligibilities
        .iter()
        .filter(|one| one.principal_kind == PrincipalKind::Group);
    let eligible_groups = HashSet::from_iter(eligible_groups.map(|one| one.principal));
    for (id, principal) in snapshot.policy.principals.iter_enumerated() {
        let is_group = principal.kind == PrincipalKind::Group
            || (principal.kind == PrincipalKind::Unknown
                && eligible_groups.contains(&principal.id));
        if is_group && !with_members.contains(&principal.id) {
            groups.push(id);
        }
    }
    groups
}

impl Assumptions {
    fn request_groups(self) -> RequestGroups {
        if self.with_added_groups { RequestGroups::AnyAdded } else { RequestGroups::FromPolicy }
    }
}

impl<'p> Proof<'p> {
    fn new(
        prover: &'p Prover<'p>,
        parsed: &'p ParsedGuardrail<'p>,
        budget: AnalysisBudget,
    ) -> Self {
        let search = GuardrailSearch::new(&prover.index, parsed, &budget);
        Self { prover, parsed, budget, search, search_with_eligible: OnceCell::new() }
    }

    fn guardrail(&self) -> &'p Guardrail {
        self.parsed.guardrail
    }

    /// Returns the assumptions that the guardrail itself states.
    fn stated_assumptions(&self) -> Assumptions {
        Assumptions {
            with_added_groups: self.guardrail().with_added_groups == Some(true),
            with_eligible: self.guardrail().with_eligible == Some(true),
        }
    }

    /// Returns the activated policy if `assumptions` call for one.
    fn activated(
        &self,
        assumptions: Assumptions,
    ) -> Option<&'p (&'p Activated, GuardrailIndex<'p>)> {
        self.prover.activated.as_ref().filter(|_| assumptions.with_eligible)
    }

    fn search_under(&self, assumptions: Assumptions) -> &GuardrailSearch<'p> {
        let Some((_, index)) = self.activated(assumptions) else { return &self.search };
        self.search_with_eligible
            .get_or_init(|| GuardrailSearch::new(index, self.parsed, &self.budget))
    }

    fn forbids_something_in(&self, plane: Plane) -> bool {
        let has_patterns =
            self.guardrail().blocks.iter().any(|block| !block.patterns(plane).include.is_empty());
        has_patterns && self.search.forbids_something_in(plane)
    }
}
