//! The data that the views render: a compiled policy, with indexes for sorting and searching it.
//!
//! A principal's *label* is the name that people know it by: its `displayName`, or else its sign-in
//! name, or else its id. Its *names*, or aliases, are the strings besides its id that a request may
//! use for it, such as its sign-in name.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::review_cache::ReviewCache;
use super::scope_tree::ScopeTree;
use super::search::SearchWords;
use super::time_windows::TimeWindows;
use super::who_can_cache::WhoCanCache;
use crate::engine::{RuleKind, Snapshot};
use crate::load::{Annotations, LoadedPolicy, Loader};
use crate::policy::{IndexVec, Plane, Policy, PrincipalId, RoleId, SourceLocation, Symbol, action};
use crate::review::role_choice::operations::{KnownOperations, has_own_catalogue};
use crate::text::case;

pub struct UiModel {
    pub snapshot: Arc<Snapshot>,
    pub loaded: Arc<LoadedPolicy>,
    pub scope_tree: ScopeTree,
    pub rule_descriptions: HashMap<SourceLocation, Box<str>>,
    pub reviews: ReviewCache,
    pub who_can: WhoCanCache,
    pub time_windows: TimeWindows,
    /// All principals, sorted by label.
    pub principals: Vec<SearchablePrincipal>,
    /// Each principal's index in `principals`.
    sort_positions: IndexVec<PrincipalId, usize>,
    pub guests: IndexVec<PrincipalId, bool>,
    roles_by_id: HashMap<String, RoleId>,
    /// Each role's id and names, case-folded, one per line.
    pub role_search_texts: IndexVec<RoleId, String>,
    /// How many assignments each role has.
    pub role_assignment_counts: IndexVec<RoleId, usize>,
    /// The actions that a role or the operation catalogue lists, sorted by name.
    actions: Vec<KnownAction>,
    /// The actions that the assigned roles list, sorted.
    pub actions_in_use: Vec<Symbol>,
    pub has_own_catalogue: bool,
}

pub struct SearchablePrincipal {
    pub principal: PrincipalId,
    /// The principal's label, id, names and mail address, case-folded, one per line.
    search_text: String,
}

pub struct KnownAction {
    pub name: String,
    pub folded: String,
    pub plane: Plane,
}

impl UiModel {
    /// Returns `None` if the policy did not compile. `loaded` must be the latest load of `loader`.
    pub fn new(loaded: &Arc<LoadedPolicy>, loader: &Loader) -> Option<Self> {
        let snapshot = loaded.snapshot.as_ref()?;
        let policy = &*snapshot.policy;
        let Annotations { scope_names, rule_descriptions } = loader.annotations(policy);
        let principals = searchable_principals(policy);
        let mut sort_positions: IndexVec<_, _> = policy.principals.iter().map(|_| 0).collect();
        for (position, entry) in principals.iter().enumerate() {
            sort_positions[entry.principal] = position;
        }
        let mut role_assignment_counts: IndexVec<_, _> = policy.roles.iter().map(|_| 0).collect();
        for assignment in &policy.assignments {
            role_assignment_counts[assignment.role] += 1;
        }
        let with_id = |role: RoleId| (policy.strings[policy.roles[role].id].to_owned(), role);
        Some(Self {
            snapshot: Arc::clone(snapshot),
            loaded: Arc::clone(loaded),
            scope_tree: ScopeTree::new(policy, scope_names),
            rule_descriptions,
            reviews: ReviewCache::new(Arc::clone(snapshot)),
            who_can: WhoCanCache::default(),
            time_windows: TimeWindows::new(policy),
            principals,
            sort_positions,
            guests: policy.guests(),
            roles_by_id: policy.roles.keys().map(with_id).collect(),
            role_search_texts: role_search_texts(policy),
            actions: known_actions(policy),
            actions_in_use: actions_in_use(policy, &role_assignment_counts),
            role_assignment_counts,
            has_own_catalogue: has_own_catalogue(policy),
        })
    }

    pub fn policy(&self) -> &Policy {
        &self.snapshot.policy
    }

    /// Returns a sort key that orders principals by label.
    pub fn sort_position(&self, principal: PrincipalId) -> usize {
        self.sort_positions[principal]
    }

    /// A principal that the policy does not list sorts last.
    pub fn sort_position_of_id(&self, id: &str) -> usize {
        self.principal_with_id(id).map_or(usize::MAX, |principal| self.sort_position(principal))
    }

    /// Returns whether the principal's label is also another principal's label, id or name.
    pub fn has_ambiguous_label(&self, principal: PrincipalId) -> bool {
        let label = self.label(principal);
        self.snapshot.find_principal(label).is_some_and(|other| other != principal)
            || self.is_label_of_another(label, principal)
    }

    fn is_label_of_another(&self, text: &str, principal: PrincipalId) -> bool {
        let first_line = format!("{}\n", case::fold(text));
        let first = self.principals.partition_point(|entry| entry.search_text < first_line);
        let mut with_label = self.principals[first..]
            .iter()
            .take_while(|entry| entry.search_text.starts_with(&first_line));
        with_label.any(|entry| entry.principal != principal)
    }

    /// Returns the principal with exactly this id. Unlike `Snapshot::find_principal`, it does not
    /// match a principal's names.
    pub fn principal_with_id(&self, id: &str) -> Option<PrincipalId> {
        self.snapshot
            .find_principal(id)
            .filter(|&principal| self.policy().principal_id(principal) == id)
    }

    pub fn role_with_id(&self, id: &str) -> Option<RoleId> {
        self.roles_by_id.get(id).copied()
    }

    pub fn rule_location(&self, kind: RuleKind, id: &str) -> Option<SourceLocation> {
        let Policy { assignments, denies, strings, .. } = self.policy();
        Some(match kind {
            RuleKind::RoleAssignment => {
                assignments[assignments.binary_search_by_key(&id, |rule| &strings[rule.id]).ok()?]
                    .location
            }
            RuleKind::DenyAssignment => {
                denies[denies.binary_search_by_key(&id, |rule| &strings[rule.id]).ok()?].location
            }
        })
    }

    pub fn search_text(&self, principal: PrincipalId) -> &str {
        &self.principals[self.sort_position(principal)].search_text
    }

    /// Returns the principals whose names have all the words of `typed`. One that has exactly `typed`
    /// as a name comes first, and then those whose label alone has the words.
    pub fn principals_matching(&self, typed: &str) -> Vec<PrincipalId> {
        let words = SearchWords::new(typed);
        let matching = self.principals.iter().filter(|entry| words.matches(&[&entry.search_text]));
        let mut matches = Vec::from_iter(matching);
        if !words.is_empty() {
            let folded = case::fold(typed);
            matches.sort_by_cached_key(|entry| {
                let is_exact = entry.search_text.lines().any(|name| name == folded);
                let label = entry.search_text.lines().next().unwrap_or_default();
                (!is_exact, !words.matches(&[label]))
            });
        }
        matches.into_iter().map(|entry| entry.principal).collect()
    }

    /// Returns the principals that `typed` matches or, if there are none, that it may be a typo of.
    pub fn principals_like(&self, typed: &str) -> Vec<PrincipalId> {
        let matches = self.principals_matching(typed);
        if !matches.is_empty() {
            return matches;
        }
        let words = SearchWords::new(typed);
        let near = self.principals.iter().filter(|entry| words.nearly_matches(&entry.search_text));
        near.map(|entry| entry.principal).collect()
    }

    pub fn actions_matching(&self, words: &SearchWords) -> Vec<&KnownAction> {
        self.actions.iter().filter(|action| words.matches(&[&action.folded])).collect()
    }

    pub fn label(&self, principal: PrincipalId) -> &str {
        label(self.policy(), principal)
    }
}

fn label(policy: &Policy, id: PrincipalId) -> &str {
    let principal = &policy.principals[id];
    let display_name = policy.profiles.get(&id).and_then(|profile| profile.display_name);
    &policy.strings[display_name.or(principal.display_name).unwrap_or(principal.id)]
}

fn known_actions(policy: &Policy) -> Vec<KnownAction> {
    let known = KnownOperations::new(policy);
    let mut actions = Vec::new();
    for plane in Plane::BOTH {
        for (&folded, &name) in &known.by_plane[plane] {
            actions.push(KnownAction { name: name.into(), folded: folded.into(), plane });
        }
    }
    actions.sort_by(|left, right| left.folded.cmp(&right.folded));
    actions
}

fn actions_in_use(
    policy: &Policy,
    role_assignment_counts: &IndexVec<RoleId, usize>,
) -> Vec<Symbol> {
    let used = policy.roles.keys().filter(|&role| role_assignment_counts[role] > 0);
    let blocks = used.flat_map(|role| &policy.roles[role].blocks);
    let patterns = blocks.flat_map(|block| block.control.include.iter().chain(&block.data.include));
    let mut actions = Vec::from_iter(HashSet::from_iter(patterns.map(|pattern| pattern.original)));
    actions.retain(|&name| action::is_valid_in_request(&policy.strings[name]));
    actions.sort_unstable_by_key(|&name| &policy.strings[name]);
    actions
}

fn role_search_texts(policy: &Policy) -> IndexVec<RoleId, String> {
    let strings = &*policy.strings;
    let of_role = |role: &Arc<crate::policy::Role>| {
        format!("{}\n{}", case::fold(&strings[role.name]), &strings[role.id])
    };
    let mut texts: IndexVec<RoleId, String> = policy.roles.iter().map(of_role).collect();
    for alias in &policy.role_aliases {
        texts[alias.role] += &format!("\n{}", &strings[alias.folded]);
    }
    texts
}

fn searchable_principals(policy: &Policy) -> Vec<SearchablePrincipal> {
    let mut entries = IndexVec::<PrincipalId, _>::with_capacity(policy.principals.len());
    for principal in policy.principals.keys() {
        let search_text =
            format!("{}\n{}", label(policy, principal), policy.principal_id(principal));
        entries.push(SearchablePrincipal {
            principal,
            search_text: case::fold(&search_text).into_owned(),
        });
    }
    let aliases = policy.principal_aliases.iter().map(|alias| (alias.principal, alias.name));
    let mails =
        policy.profiles.iter().filter_map(|(&principal, profile)| Some((principal, profile.mail?)));
    for (principal, name) in aliases.chain(mails) {
        let search_text = &mut entries[principal].search_text;
        search_text.push('\n');
        search_text.push_str(&case::fold(&policy.strings[name]));
    }
    let mut sorted = Vec::from_iter(entries);
    sorted.sort_by(|left, right| left.search_text.cmp(&right.search_text));
    sorted
}
