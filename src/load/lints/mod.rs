//! Lints: warnings about a valid policy that may not do what its author intended.

mod action_guards;
mod catalogue;
mod constant_conditions;
mod custom_blocks;
mod planes;
mod unknown_operations;
mod vacuous_tests;

use self::catalogue::CatalogueSearch;
pub use self::planes::UncataloguedPatterns;
pub use self::vacuous_tests::MIN_ACTION_LENGTH;
use crate::diagnostic::{Code, Diagnostics};
use crate::engine::Snapshot;

/// Runs the lints that no assignment without a condition can affect. Returns what
/// [`lint_assignments`] needs to know about the roles.
pub fn lint_roles_and_conditions(
    snapshot: &Snapshot,
    diagnostics: &mut Diagnostics,
) -> UncataloguedPatterns {
    let catalogue = CatalogueSearch::new(&snapshot.policy);
    unknown_operations::check(&snapshot.policy, &catalogue, diagnostics);
    if catalogue.is_budget_exhausted() {
        diagnostics.mark_lint_incomplete(Code::UnknownOperation);
    }
    planes::check_denies(&snapshot.policy, diagnostics);
    action_guards::check(snapshot, &catalogue, diagnostics);
    constant_conditions::check(snapshot, diagnostics);
    UncataloguedPatterns::find(&snapshot.policy, &catalogue)
}

/// Runs the lints that any assignment can affect.
pub fn lint_assignments(
    snapshot: &Snapshot,
    uncatalogued: &UncataloguedPatterns,
    diagnostics: &mut Diagnostics,
) {
    vacuous_tests::check(snapshot, diagnostics);
    planes::check_uncatalogued_providers(&snapshot.policy, uncatalogued, diagnostics);
}
