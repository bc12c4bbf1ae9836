//! Makes a copy of the [`ScopeTrie`] with some role assignments added and removed.
//!
//! A node that loses its last rule keeps an empty bucket, and stays in its descendants' chains of
//! ancestors.

use std::collections::BTreeMap;

use super::build::PendingScope;
use super::{NodeId, PendingRule, ScopeTrie};
use crate::engine::namespace_filter::NamespaceFilter;
use crate::engine::rule_buckets::RuleWithNamespaces;
use crate::engine::scope_key::ScopeKey;
use crate::policy::{AssignmentId, Hierarchy, IndexVec, Policy, Symbol, scope};

/// Giving a scope its first rule visits every node, so with more such scopes a new trie is faster.
const MAX_NEW_SCOPES: usize = 16;

pub struct GrantEdit<'e> {
    /// The new index of each old assignment, or `None` if it was removed.
    pub renumbered: &'e IndexVec<AssignmentId, Option<AssignmentId>>,
    pub removed_scopes: Vec<Symbol>,
    pub added: Vec<PendingRule<AssignmentId>>,
}

impl ScopeTrie {
    /// Returns the trie for `policy`, or `None` if it must be built anew.
    pub fn patched(
        &self,
        edit: GrantEdit<'_>,
        policy: &Policy,
        namespaces_of: impl Fn(AssignmentId) -> NamespaceFilter,
    ) -> Option<Self> {
        let strings = &*policy.strings;
        let key_of = |scope: Symbol| ScopeKey::from_normalized(strings[scope].into());
        let mut trie = Self {
            nodes: self.nodes.clone(),
            root: self.root,
            has_depth: self.has_depth.clone(),
            extra_strings: self.extra_strings.clone(),
            resources: self.resources.clone(),
            grants: self.grants.renumbered(|old| edit.renumbered[old], edit.added.len()),
            denies: self.denies.clone(),
        };

        let mut added_by_node = BTreeMap::<NodeId, Vec<_>>::new();
        for scope in edit.removed_scopes {
            added_by_node.entry(trie.locate(&key_of(scope), strings).node).or_default();
        }
        let mut new_scope_count = 0;
        for PendingRule { scope, namespaces, compiled } in edit.added {
            if !trie.nodes.has_room() {
                return None;
            }
            let key = key_of(scope);
            let node = trie.add_node(&PendingScope { key, symbol: Some(scope) }, strings);
            if trie.nodes.value(node).is_empty() {
                new_scope_count += 1;
                if new_scope_count > MAX_NEW_SCOPES
                    || affects_hierarchy(&strings[scope], &policy.hierarchy)
                {
                    return None;
                }
                trie.link_node(node, policy);
            }
            added_by_node
                .entry(node)
                .or_default()
                .push(RuleWithNamespaces { compiled, namespaces });
        }

        for (node, mut rules) in added_by_node {
            for compiled in trie.grants.take_rules(trie.nodes.value(node).grants) {
                rules.push(RuleWithNamespaces {
                    compiled,
                    namespaces: namespaces_of(compiled.rule),
                });
            }
            trie.nodes.value_mut(node).grants = trie.grants.add_bucket(&mut rules);
        }
        // Replaced buckets stay behind as unused space.
        (trie.grants.rule_count() <= 2 * policy.assignments.len()).then_some(trie)
    }

    /// Gives a node that has no rules an empty bucket, and puts it in its descendants' chains.
    fn link_node(&mut self, node: NodeId, policy: &Policy) {
        let mut next_ancestor = self.nodes.value(node).next_ancestor;
        // A node that was just added points to its nearest ancestor, even if that has no rules.
        if let Some(nearest) =
            next_ancestor.map(|id| self.nodes.value(id)).filter(|nearest| nearest.is_empty())
        {
            next_ancestor = nearest.next_ancestor;
        }
        let outer = self.node_scope(self.nodes.value(node), &policy.strings);
        let mut descendants = Vec::new();
        for slot in self.nodes.iter().filter(|slot| slot.value.next_ancestor == next_ancestor) {
            let inner = self.node_scope(slot.value, &policy.strings);
            if inner.get(outer.len()) == Some(&b'/')
                && inner[..outer.len()].eq_ignore_ascii_case(outer)
            {
                descendants.push(slot.id);
            }
        }
        for descendant in descendants {
            self.nodes.value_mut(descendant).next_ancestor = Some(node);
        }
        let grants = self.grants.add_bucket(&mut Vec::new());
        let linked = self.nodes.value_mut(node);
        linked.next_ancestor = next_ancestor;
        linked.grants = grants;
    }
}

/// Returns whether the hierarchy makes the scope's descendants differ from the scopes that start with it.
fn affects_hierarchy(outer: &str, hierarchy: &Hierarchy) -> bool {
    outer != "/"
        && hierarchy.parents.iter().any(|(child, link)| {
            scope::is_prefix(outer, &link.folded_parent)
                || (scope::is_prefix(outer, child) && !scope::is_same(outer, child))
        })
}
