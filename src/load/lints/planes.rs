//! Warns about mistakes with the control plane and the data plane.
//!
//! If the catalogue lacks a data action, a request that omits `isDataAction` is decided in the
//! control plane, where a role with `*` under `actions` grants it.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::catalogue::{CatalogueSearch, OTHER_BUNDLED_PROVIDERS, provider_of};
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::policy::{ActionPattern, Assignment, IndexVec, Policy, Role, RoleId, Symbol};
use crate::text::{glob, quoted};

/// Each `dataActions` pattern is compared with each `actions` wildcard, so both lists are cut to
/// this length.
const MAX_COMPARED_PATTERNS: usize = 1000;
/// The maximum number of providers that the warning names.
const MAX_LISTED_PROVIDERS: usize = 12;

/// The first assignment of each role, or `None` for a role that is not assigned.
type FirstAssignments<'p> = IndexVec<RoleId, Option<&'p Assignment>>;

/// A wildcard under the `actions` of an assigned role.
struct AssignedWildcard<'p> {
    folded: &'p str,
    assignment: &'p Assignment,
}

/// Warns about a deny assignment with a pattern such as `Microsoft.KeyVault/*` under `actions`, and
/// no `dataActions`. It seems to block the whole service, but does not block reading its data.
pub fn check_denies(policy: &Policy, diagnostics: &mut Diagnostics) {
    let strings = &*policy.strings;
    for deny in &policy.denies {
        if deny.blocks.iter().any(|block| !block.data.include.is_empty()) {
            continue;
        }
        let is_whole_service = |pattern: &&ActionPattern| {
            let provider = strings[pattern.folded].strip_suffix("/*").and_then(provider_of);
            provider.is_some_and(|provider| OTHER_BUNDLED_PROVIDERS.contains(&provider))
        };
        let mut patterns = deny.blocks.iter().flat_map(|block| &block.control.include);
        let Some(pattern) = patterns.find(is_whole_service) else { continue };
        let pattern = quoted(&strings[pattern.original]);
        let message =
            format!("under `actions`, {pattern} denies none of that service's data actions");
        let help = "add it to `dataActions` too, if this deny assignment should also block the data actions";
        diagnostics.add(
            deny.location.attach_to(Diagnostic::warning(Code::WrongPlane, message, help), strings),
        );
    }
}

/// Warns if an assigned role's `actions` wildcard overlaps data actions that the catalogue lacks.
pub fn check_uncatalogued_providers(
    policy: &Policy,
    uncatalogued: &UncataloguedPatterns,
    diagnostics: &mut Diagnostics,
) {
    let strings = &*policy.strings;
    let mut first_assignments: FirstAssignments<'_> = vec![None; policy.roles.len()].into();
    for assignment in &policy.assignments {
        first_assignments[assignment.role].get_or_insert(assignment);
    }
    let mut data_patterns = uncatalogued.in_use(policy, &first_assignments);
    if data_patterns.is_empty() {
        return;
    }
    let mut wildcards = assigned_wildcards(policy, &first_assignments);
    if data_patterns.len().max(wildcards.len()) > MAX_COMPARED_PATTERNS {
        diagnostics.mark_lint_incomplete(Code::UncataloguedProvider);
    }
    data_patterns.truncate(MAX_COMPARED_PATTERNS);
    wildcards.truncate(MAX_COMPARED_PATTERNS);
    let mut providers = BTreeMap::new();
    let mut first_affected = None;
    let mut granted_by_role = HashMap::default();
    for AssignedWildcard { folded: wildcard, assignment } in wildcards {
        let granted = granted_by_role
            .entry(assignment.role)
            .or_insert_with(|| fully_granted_data_patterns(policy.role_of(assignment)));
        for pattern in &data_patterns {
            let folded = &strings[pattern.folded];
            if glob::may_overlap(wildcard, folded) && !granted.contains(&pattern.folded) {
                providers.insert(provider_of(folded), provider_of(&strings[pattern.original]));
                first_affected.get_or_insert(assignment);
            }
        }
    }
    let Some(assignment) = first_affected else { return };
    let mut names: Vec<_> =
        providers.values().flatten().take(MAX_LISTED_PROVIDERS).map(|name| quoted(name)).collect();
    if providers.len() > names.len() {
        names.push(format!("{} more", providers.len() - names.len()));
    }
    let message = format!(
        "the operation catalogue lacks the data actions of {}, so {} grants them when a request omits `isDataAction`",
        names.join(", "),
        quoted(&strings[policy.role_of(assignment).name])
    );
    let help = "run `rbacd import azure`, save the output of `az provider operation list` in the directory, or list your own data actions in an `operations` document";
    let warning = Diagnostic::warning(Code::UncataloguedProvider, message, help);
    diagnostics.add(assignment.location.attach_to(warning, strings));
}

/// The `dataActions` wildcards whose provider has no data operations in the catalogue.
pub struct UncataloguedPatterns(Vec<UncataloguedPattern>);

struct UncataloguedPattern {
    pattern: ActionPattern,
    /// The built-in role that has the pattern. `None` for a custom role or a deny assignment.
    built_in_role: Option<RoleId>,
}

impl UncataloguedPatterns {
    pub(super) fn find(policy: &Policy, catalogue: &CatalogueSearch<'_>) -> Self {
        let of_roles = policy
            .roles
            .iter_enumerated()
            .map(|(id, role)| (role.built_in.then_some(id), &role.blocks));
        let of_denies = policy.denies.iter().map(|deny| (None, &deny.blocks));
        let mut found = Vec::new();
        for (built_in_role, blocks) in of_roles.chain(of_denies) {
            for &pattern in blocks.iter().flat_map(|block| &block.data.include) {
                let folded = &policy.strings[pattern.folded];
                let is_uncatalogued = |provider| !catalogue.lists_data_actions_of(provider);
                if folded.contains('*') && provider_of(folded).is_some_and(is_uncatalogued) {
                    found.push(UncataloguedPattern { pattern, built_in_role });
                }
            }
        }
        Self(found)
    }

    /// A built-in role counts only if it is assigned, because most tenants use few of Azure's services.
    fn in_use(
        &self,
        policy: &Policy,
        first_assignments: &FirstAssignments<'_>,
    ) -> Vec<ActionPattern> {
        let mut patterns = BTreeMap::new();
        for &UncataloguedPattern { pattern, built_in_role } in &self.0 {
            if built_in_role.is_none_or(|role| first_assignments[role].is_some()) {
                patterns.insert(&policy.strings[pattern.folded], pattern);
            }
        }
        patterns.into_values().collect()
    }
}

/// Returns the `actions` wildcards of all assigned roles, shortest (and so usually widest) first.
fn assigned_wildcards<'p>(
    policy: &'p Policy,
    first_assignments: &FirstAssignments<'p>,
) -> Vec<AssignedWildcard<'p>> {
    let mut wildcards = Vec::new();
    for &assignment in first_assignments.iter().flatten() {
        for pattern in
            policy.role_of(assignment).blocks.iter().flat_map(|block| &block.control.include)
        {
            let folded = &policy.strings[pattern.folded];
            if folded.contains('*') {
                wildcards.push(AssignedWildcard { folded, assignment });
            }
        }
    }
    wildcards.sort_by_key(|wildcard| wildcard.folded.len());
    wildcards
}

/// Returns the `dataActions` patterns that a role grants with no exclusion or condition. They need
/// no warning: the role already grants these actions, so mistaking them for control actions grants
/// nothing more.
fn fully_granted_data_patterns(role: &Role) -> HashSet<Symbol> {
    let blocks = role
        .blocks
        .iter()
        .filter(|block| block.data.exclude.is_empty() && block.condition.is_none());
    blocks.flat_map(|block| &block.data.include).map(|pattern| pattern.folded).collect()
}
