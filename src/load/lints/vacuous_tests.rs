//! Warns about policy tests with `"expect": "deny"` that may pass only because their principal or
//! action is misspelt.

use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::engine::Snapshot;
use crate::policy::Request;
use crate::text::{case, is_within_edit_distance, quoted};

/// The lint gives up after this many comparisons between names.
const MAX_COMPARISONS: usize = 2_000_000;
/// A name of at least this length counts as a misspelling at an edit distance of two. A shorter
/// name must be within one edit.
const MIN_LENGTH_FOR_TWO_EDITS: usize = 10;
/// Shorter actions are not checked, because names such as `a/read` and `b/read` are often one edit
/// apart on purpose.
pub const MIN_ACTION_LENGTH: usize = 12;

pub fn check(snapshot: &Snapshot, diagnostics: &mut Diagnostics) {
    let policy = &*snapshot.policy;
    let mut checker = VacuousTestChecker { snapshot, comparisons: 0 };
    for test in policy.tests.iter().filter(|test| !test.expects_allow) {
        // An invalid request is reported when the test runs.
        let Ok(request) = serde_json::from_str::<Request<'_>>(&test.request) else { continue };
        let Some((problem, help)) = checker.find_problem(&request) else { continue };
        let message =
            format!("test {} may pass for the wrong reason: {problem}", quoted(&test.name));
        diagnostics.add(
            test.location
                .attach_to(Diagnostic::warning(Code::VacuousTest, message, help), &policy.strings),
        );
    }
    if checker.comparisons > MAX_COMPARISONS {
        diagnostics.mark_lint_incomplete(Code::VacuousTest);
    }
}

struct VacuousTestChecker<'c> {
    snapshot: &'c Snapshot,
    comparisons: usize,
}

impl<'c> VacuousTestChecker<'c> {
    /// Returns a description of the problem and its help text, or `None` if there is no problem.
    fn find_problem(&mut self, request: &Request<'_>) -> Option<(String, String)> {
        let snapshot = self.snapshot;
        let policy = &*snapshot.policy;
        let scoped_groups = request.scoped_groups.iter().map(|entry| &entry.group);
        for name in std::iter::once(&request.principal).chain(&request.groups).chain(scoped_groups)
        {
            if snapshot.find_principal(name).is_some() {
                continue;
            }
            if name.contains('*') {
                let problem = format!(
                    "{} is read as the id of a principal that the policy does not list, not as a wildcard",
                    quoted(name)
                );
                return Some((
                    problem,
                    "name a specific principal; `rbacd who-can` lists everyone who is allowed"
                        .into(),
                ));
            }
            let ids = policy.principals.iter().map(|principal| principal.id);
            let names = ids.chain(policy.principal_aliases.iter().map(|alias| alias.name));
            if let Some(suggestion) =
                self.find_similar_name(name, names.map(|symbol| &policy.strings[symbol]))
            {
                let problem = format!("the policy does not mention {}", quoted(name));
                return Some((problem, format!("did you mean {}?", quoted(suggestion))));
            }
        }
        let action = &request.action;
        if action.len() < MIN_ACTION_LENGTH || snapshot.knows_action(&case::fold(action)) {
            return None;
        }
        let suggestion = self.find_similar_name(
            action,
            snapshot.known_actions().iter().map(|&symbol| &policy.strings[symbol]),
        )?;
        let problem =
            format!("no role lists {}, and it is not in the operation catalogue", quoted(action));
        Some((problem, format!("did you mean {}?", quoted(suggestion))))
    }

    /// Returns a candidate that is similar to `name`. If several are, returns the first in sort
    /// order, so that the result does not depend on the order of files.
    fn find_similar_name(
        &mut self,
        name: &str,
        candidates: impl Iterator<Item = &'c str>,
    ) -> Option<&'c str> {
        if self.comparisons > MAX_COMPARISONS {
            return None;
        }
        let max_edits = if name.len() < MIN_LENGTH_FOR_TWO_EDITS { 1 } else { 2 };
        candidates
            .inspect(|_| self.comparisons += 1)
            .filter(|candidate| is_within_edit_distance(name, candidate, max_edits))
            .min()
    }
}
