//! Computes the scopes at which a change may alter decisions.
//!
//! The result is stored in the event's `scopes` field. It cannot be computed when the log is
//! queried, because the policy that the event came from no longer exists by then.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use crate::policy::change::{Side, Sides};
use crate::policy::{
    Policy, PrincipalId, Role, RulesByPrincipal, Symbol, ids_with_several_eligible_types, scope,
};
use crate::text::case;

/// The maximum number of scopes in an event. A larger set is replaced with ancestor scopes, so that
/// events stay small.
const MAX_SCOPES: usize = 8;
/// The number of segments to which [`coarsen`] first truncates scopes. This is the depth of a
/// resource in a resource group.
const MAX_SEGMENTS: usize = 8;
/// The limit on the work for one revision's events, counted in principals and scopes visited. A new
/// policy, which may revoke access, does not go live until its events are written. Once the limit
/// is reached, each remaining principal is therefore simply reported as affecting `/`.
const MAX_STEPS: usize = 2_000_000;

/// A set of scopes. Each one also stands for the paths below it, so `/a` includes `/a/b`.
pub type ScopeSet<'p> = BTreeSet<&'p str>;

pub fn everywhere() -> ScopeSet<'static> {
    ScopeSet::from(["/"])
}

/// Finds the scopes that a role, a principal or a management group affects, and caches the results.
/// A result may be wider than the exact set, because it is reduced with [`coarsen`].
///
/// The indexes are built lazily, because most changes are to assignments and do not need them.
pub struct AffectedScopes<'p> {
    policies: Sides<&'p Policy>,
    rules_by_principal: Sides<OnceCell<RulesByPrincipal>>,
    /// Maps a role's id to the scopes at which the role is assigned, or someone is eligible for it.
    scopes_by_role: Sides<OnceCell<HashMap<Symbol, Vec<Symbol>>>>,
    /// Maps a principal's id to the scopes of its eligibilities, for known and unknown roles.
    eligibilities_by_principal: Sides<OnceCell<HashMap<&'p str, Vec<&'p str>>>>,
    /// Maps the id of an owner to the groups and applications that it owns.
    owned_by_owner: Sides<OnceCell<HashMap<Symbol, Vec<PrincipalId>>>>,
    /// The ids of the principals whose eligibilities, in either policy, give more than one type.
    ids_with_several_types: OnceCell<HashSet<&'p str>>,
    eligibility_cache: Sides<HashMap<&'p str, ScopeSet<'p>>>,
    /// Maps the folded scope of a management group to its children in either policy.
    children: OnceCell<HashMap<&'p str, Vec<&'p str>>>,
    principal_cache: Sides<HashMap<PrincipalId, ScopeSet<'p>>>,
    assignee_cache: Sides<HashMap<PrincipalId, ScopeSet<'p>>>,
    management_group_cache: HashMap<&'p str, ScopeSet<'p>>,
    steps: usize,
}

impl<'p> AffectedScopes<'p> {
    pub fn new(policies: Sides<&'p Policy>) -> Self {
        Self {
            policies,
            rules_by_principal: Sides::default(),
            scopes_by_role: Sides::default(),
            eligibilities_by_principal: Sides::default(),
            owned_by_owner: Sides::default(),
            ids_with_several_types: OnceCell::new(),
            eligibility_cache: Sides::default(),
            children: OnceCell::new(),
            principal_cache: Sides::default(),
            assignee_cache: Sides::default(),
            management_group_cache: HashMap::default(),
            steps: 0,
        }
    }

    /// Returns `scopes`, plus the descendants of each management group among them. A descendant in
    /// either the old or the new policy is included.
    pub fn for_scopes(&mut self, scopes: impl IntoIterator<Item = &'p str>) -> ScopeSet<'p> {
        let mut affected = ScopeSet::new();
        for scope in scopes {
            if scope::is_management_group(scope) {
                affected.extend(self.for_management_group(scope));
            } else {
                affected.insert(scope);
            }
        }
        coarsen(affected)
    }

    /// Returns the scopes at which a role is assigned or someone is eligible for it and, for a
    /// custom role, those at which it is assignable.
    pub fn for_role(&mut self, side: Side, role: &Role) -> ScopeSet<'p> {
        let policy = self.policies[side];
        let by_role =
            self.scopes_by_role[side].get_or_init(|| assigned_and_eligible_scopes(policy));
        let assigned = by_role.get(&role.id).into_iter().flatten();
        let mut scopes: Vec<_> = assigned.map(|&scope| &policy.strings[scope]).collect();
        // A built-in role is assignable everywhere, so its assignable scopes are not informative.
        if !role.built_in {
            scopes.extend(role.assignable_scopes.iter().map(|&scope| &policy.strings[scope]));
        }
        self.for_scopes(scopes)
    }

    /// Returns the scopes of the rules and eligibilities that name `principal`, one of its groups,
    /// or a group or an application that it owns and so could act as.
    pub fn for_principal(&mut self, side: Side, principal: PrincipalId) -> ScopeSet<'p> {
        if let Some(cached) = self.principal_cache[side].get(&principal) {
            return cached.clone();
        }
        if self.steps > MAX_STEPS {
            return everywhere();
        }
        let mut affected = ScopeSet::new();
        for assignee in self.with_groups_and_owned(side, principal) {
            let assignee_scopes = self.for_assignee(side, assignee);
            self.steps += 1 + assignee_scopes.len();
            affected.extend(assignee_scopes);
        }
        let affected = coarsen(affected);
        self.principal_cache[side].insert(principal, affected.clone());
        affected
    }

    pub fn owned_by(&self, side: Side, owner: PrincipalId) -> &[PrincipalId] {
        let policy = self.policies[side];
        let by_owner = self.owned_by_owner[side].get_or_init(|| owned_by_owner(policy));
        by_owner.get(&policy.principals[owner].id).map_or(&[], Vec::as_slice)
    }

    fn with_groups_and_owned(&self, side: Side, principal: PrincipalId) -> Vec<PrincipalId> {
        let policy = self.policies[side];
        let mut seen = HashSet::from_iter([principal]);
        let mut found = vec![principal];
        let mut position = 0;
        while let Some(&holder) = found.get(position) {
            let owned = self.owned_by(side, holder).iter();
            let reached = policy.parent_groups(holder).chain(owned.copied());
            found.extend(reached.filter(|&other| seen.insert(other)));
            position += 1;
        }
        found
    }

    /// Returns the scopes of the rules and eligibilities that name `assignee` directly.
    fn for_assignee(&mut self, side: Side, assignee: PrincipalId) -> ScopeSet<'p> {
        if let Some(cached) = self.assignee_cache[side].get(&assignee) {
            return cached.clone();
        }
        let policy = self.policies[side];
        let rules = self.rules_by_principal[side]
            .get_or_init(|| RulesByPrincipal::new(policy))
            .get(assignee);
        let scopes: Vec<_> = rules.iter().map(|&rule| policy.scope_of(rule)).collect();
        let mut affected = self.for_scopes(scopes);
        affected.extend(self.for_eligibilities_of(side, policy.principal_id(assignee)));
        self.assignee_cache[side].insert(assignee, affected.clone());
        affected
    }

    /// Returns the scopes of the eligibilities that name the principal `id` directly.
    pub fn for_eligibilities_of(&mut self, side: Side, id: &'p str) -> ScopeSet<'p> {
        if let Some(cached) = self.eligibility_cache[side].get(id) {
            return cached.clone();
        }
        let scopes = self.eligible_scopes(side, id).to_vec();
        let affected = self.for_scopes(scopes);
        self.eligibility_cache[side].insert(id, affected.clone());
        affected
    }

    pub fn is_eligible(&self, side: Side, id: &str) -> bool {
        !self.eligible_scopes(side, id).is_empty()
    }

    fn eligible_scopes(&self, side: Side, id: &str) -> &[&'p str] {
        let policy = self.policies[side];
        let by_principal = self.eligibilities_by_principal[side].get_or_init(|| {
            let mut by_principal: HashMap<_, Vec<_>> = HashMap::default();
            let known = policy.eligibilities.iter().map(|one| (one.principal, one.scope));
            let unknown =
                policy.unknown_role_eligibilities.iter().map(|one| (one.principal, one.scope));
            for (principal, scope) in known.chain(unknown) {
                by_principal
                    .entry(&policy.strings[principal])
                    .or_default()
                    .push(&policy.strings[scope]);
            }
            by_principal
        });
        by_principal.get(id).map_or(&[], Vec::as_slice)
    }

    /// Returns whether the eligibilities of the principal `id`, in the two policies together,
    /// disagree on its `principalType`.
    pub fn has_eligibilities_of_several_types(&self, id: &str) -> bool {
        self.ids_with_several_types
            .get_or_init(|| ids_with_several_eligible_types([self.policies.old, self.policies.new]))
            .contains(id)
    }

    /// Returns a management group and its descendants.
    fn for_management_group(&mut self, group: &'p str) -> ScopeSet<'p> {
        if let Some(cached) = self.management_group_cache.get(group) {
            return cached.clone();
        }
        let children = self.children.get_or_init(|| children_by_parent(self.policies));
        let mut affected = ScopeSet::from([group]);
        let mut pending = vec![group];
        while let Some(parent) = pending.pop() {
            for &child in children.get(&*case::fold(parent)).into_iter().flatten() {
                // Neither hierarchy has a cycle, but their union may, so visit each scope only
                // once.
                if affected.insert(child) {
                    pending.push(child);
                }
            }
        }
        let affected = coarsen(affected);
        self.management_group_cache.insert(group, affected.clone());
        affected
    }
}

fn assigned_and_eligible_scopes(policy: &Policy) -> HashMap<Symbol, Vec<Symbol>> {
    let mut by_role = policy.scopes_by_role();
    for eligibility in &policy.eligibilities {
        by_role.entry(policy.roles[eligibility.role].id).or_default().push(eligibility.scope);
    }
    by_role
}

fn owned_by_owner(policy: &Policy) -> HashMap<Symbol, Vec<PrincipalId>> {
    let mut by_owner: HashMap<_, Vec<_>> = HashMap::default();
    for (&owned, profile) in policy.profiles.iter() {
        for &owner in profile.owners.iter().flatten() {
            by_owner.entry(owner).or_default().push(owned);
        }
    }
    by_owner
}

fn children_by_parent(policies: Sides<&Policy>) -> HashMap<&str, Vec<&str>> {
    let mut children: HashMap<_, Vec<_>> = HashMap::default();
    for side in Side::BOTH {
        for link in policies[side].hierarchy.parents.values() {
            children.entry(link.folded_parent.as_str()).or_default().push(link.child.as_str());
        }
    }
    children
}

/// Reduces `scopes` to at most [`MAX_SCOPES`] scopes, by truncating them to fewer and fewer
/// segments. For example, twenty scopes of the form `/apps/NAME` become the one scope `/apps`.
pub fn coarsen(mut scopes: ScopeSet<'_>) -> ScopeSet<'_> {
    if scopes.contains("/") {
        return everywhere();
    }
    for segments in (1..=MAX_SEGMENTS).rev() {
        if scopes.len() <= MAX_SCOPES {
            break;
        }
        scopes = scopes.into_iter().map(|scope| first_segments(scope, segments)).collect();
    }
    if scopes.len() > MAX_SCOPES { everywhere() } else { scopes }
}

fn first_segments(scope: &str, count: usize) -> &str {
    let end = scope::segment_ends(scope.as_bytes()).nth(count - 1);
    &scope[..end.unwrap_or(scope.len())]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_scopes_are_coarsened_to_a_few_ancestors() {
        let coarsened = |pattern: &str| {
            let scopes: Vec<_> = (0..20).map(|n| pattern.replace('#', &n.to_string())).collect();
            let result = coarsen(scopes.iter().map(String::as_str).chain(["/z/z"]).collect());
            result.into_iter().collect::<Vec<_>>().join(" ")
        };
        assert_eq!(coarsened("/a/b/#/c"), "/a/b /z/z");
        assert_eq!(coarsened("/a/#"), "/a /z");
        assert_eq!(coarsened("/#"), "/");
    }
}
