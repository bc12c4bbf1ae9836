//! The scope trie, which finds the assignments and denies that apply at a scope, nearest first.
//!
//! The trie has a node for each scope that has rules, has attributes, or is in the management group
//! hierarchy. A node is found by the hash of its full scope. A search tries the prefixes of a
//! request's scope from the longest to the shortest. It skips each depth (number of segments) at
//! which no node exists, so it usually takes one look-up.
//!
//! Each node links to its nearest ancestor that has rules. From a subscription, those links
//! continue through its management groups.

mod build;
mod patch;

use serde::{Deserialize, Serialize};

pub use self::build::PendingRule;
pub use self::patch::GrantEdit;
use super::rule_buckets::{RuleBucket, RuleBuckets};
use super::scope_key::ScopeKey;
use super::string_map::{FoundSlot, HashedKey, SlotId, StringMap};
use crate::policy::{AssignmentId, DenyId, ResourceId, Span, StringTable};

type NodeId = SlotId;

#[derive(Debug, Serialize, Deserialize)]
pub struct ScopeTrie {
    pub nodes: StringMap<ScopeNode>,
    root: NodeId,
    /// For each number of segments, whether any node's scope has that many.
    has_depth: Vec<bool>,
    /// The text of the scopes that cannot refer to the policy's string table: those that are not
    /// ASCII, and those that only the hierarchy names.
    #[serde(with = "serde_bytes")]
    extra_strings: Vec<u8>,
    /// The resources that have attributes, sorted by node. Only conditions read them, so they are
    /// stored apart to keep the nodes small.
    resources: Vec<(NodeId, ResourceId)>,
    pub grants: RuleBuckets<AssignmentId>,
    pub denies: RuleBuckets<DenyId>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ScopeNode {
    /// The node's scope, in the form of a [`ScopeKey`].
    text: Span,
    /// Whether `text` points into `ScopeTrie::extra_strings` rather than the policy's string table.
    is_in_extra_strings: bool,
    next_ancestor: Option<NodeId>,
    pub grants: RuleBucket,
    pub denies: RuleBucket,
}

/// A prefix of a scope that could have a node.
#[derive(Clone, Copy)]
pub struct ScopePrefix<'s> {
    pub key: HashedKey<'s>,
    depth: usize,
}

/// The place of a scope in the trie: the deepest node at or above the scope, and whether the node
/// is for exactly that scope.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ScopePosition {
    node: NodeId,
    is_exact: bool,
}

impl ScopePosition {
    /// Returns the position of a child scope that the policy does not mention.
    pub fn unnamed_child(self) -> Self {
        Self { is_exact: false, ..self }
    }

    /// Returns whether the scope has no node of its own, and so has no rules and no attributes.
    pub fn has_no_node(self) -> bool {
        !self.is_exact
    }
}

/// A node on the path from a scope to the root. The path includes the scope's own node, if any.
#[derive(Clone, Copy)]
pub struct AncestorScope<'t> {
    pub node: &'t ScopeNode,
    /// The node is for the scope itself, and not for one of its ancestors.
    pub is_exact: bool,
}

impl ScopeTrie {
    #[inline(always)]
    pub fn root(&self) -> ScopePosition {
        ScopePosition { node: self.root, is_exact: true }
    }

    pub fn locate(&self, scope: &ScopeKey<'_>, strings: &StringTable) -> ScopePosition {
        let prefix = self.longest_prefix(scope.text.as_bytes(), scope.depth);
        self.locate_from(prefix, self.nodes.find_by_hash(prefix.key), scope, strings)
    }

    /// Returns the longest prefix of `scope` that has as many segments as some node's scope has.
    /// `depth` is the number of segments in `scope`. If there is no such prefix, the result is the
    /// empty string, which is the root's key.
    #[inline(always)]
    pub fn longest_prefix<'s>(&self, mut scope: &'s [u8], mut depth: usize) -> ScopePrefix<'s> {
        while depth > 0 && self.has_depth.get(depth) != Some(&true) {
            scope = without_last_segment(scope);
            depth -= 1;
        }
        ScopePrefix { key: self.nodes.hash_key_ignoring_case(scope), depth }
    }

    /// Returns the next prefix to look for, if there is no node for `prefix`.
    #[inline(always)]
    pub fn shorter_prefix<'s>(&self, prefix: ScopePrefix<'s>) -> ScopePrefix<'s> {
        self.longest_prefix(without_last_segment(prefix.key.text), prefix.depth.saturating_sub(1))
    }

    #[inline(always)]
    pub fn next_ancestor(&self, node: &ScopeNode) -> Option<&ScopeNode> {
        Some(self.nodes.value(node.next_ancestor?))
    }

    #[inline(always)]
    pub fn prefetch_for(&self, node: &ScopeNode, strings: &StringTable) {
        strings.prefetch(node.text);
        self.grants.prefetch(node.grants);
        self.nodes.prefetch_value(node.next_ancestor.unwrap_or(self.root));
    }

    /// Finishes a look-up. `guess` is the result of [`StringMap::find_by_hash`] for the scope's
    /// `longest` prefix.
    #[inline(always)]
    pub fn locate_from(
        &self,
        longest: ScopePrefix<'_>,
        guess: Option<FoundSlot<'_, ScopeNode>>,
        scope: &ScopeKey<'_>,
        strings: &StringTable,
    ) -> ScopePosition {
        let has_key = |node: &ScopeNode| self.node_has_scope(node, longest.key.text, strings);
        match self.nodes.confirm_match(guess, longest.key, has_key) {
            Some(slot) => ScopePosition { node: slot.id, is_exact: longest.depth == scope.depth },
            // The scope `/` also takes this branch, because the root's key is the empty string.
            None => ScopePosition {
                node: self.find_ancestor_node(longest, strings),
                is_exact: scope.depth == 0,
            },
        }
    }

    /// Returns the deepest node above `prefix`. Each shorter prefix is hashed from scratch, which
    /// is quadratic if a policy has rules at very many depths. The limit on a scope's length keeps
    /// that to about a millisecond.
    fn find_ancestor_node(&self, mut prefix: ScopePrefix<'_>, strings: &StringTable) -> NodeId {
        while prefix.depth > 1 {
            prefix = self.shorter_prefix(prefix);
            let has_key = |node: &ScopeNode| self.node_has_scope(node, prefix.key.text, strings);
            if let Some(slot) = self.nodes.find(prefix.key, has_key) {
                return slot.id;
            }
        }
        self.root
    }

    #[inline(always)]
    fn node_has_scope(&self, node: &ScopeNode, scope: &[u8], strings: &StringTable) -> bool {
        let node_scope = self.node_scope(node, strings);
        // Most requests write a scope in the same case as the policy, and an exact comparison is
        // faster.
        node_scope == scope || node_scope.eq_ignore_ascii_case(scope)
    }

    #[inline(always)]
    fn node_scope<'t>(&'t self, node: &ScopeNode, strings: &'t StringTable) -> &'t [u8] {
        if node.is_in_extra_strings {
            node.text.slice(&self.extra_strings)
        } else {
            strings.bytes_at(node.text)
        }
    }

    /// Returns the resource at exactly this scope, if it has attributes.
    #[inline]
    pub fn resource_at(&self, position: ScopePosition) -> Option<ResourceId> {
        if !position.is_exact {
            return None;
        }
        let index = self.resources.binary_search_by_key(&position.node, |&(node, _)| node).ok()?;
        let (_, resource) = self.resources[index];
        Some(resource)
    }

    /// Returns the position's own node and then its ancestors that have rules, nearest first.
    #[inline]
    pub fn ancestors(&self, from: ScopePosition) -> impl Iterator<Item = AncestorScope<'_>> {
        let first = AncestorScope { node: self.nodes.value(from.node), is_exact: from.is_exact };
        std::iter::successors(Some(first), |ancestor| {
            Some(AncestorScope { node: self.next_ancestor(ancestor.node)?, is_exact: false })
        })
    }
}

#[inline]
fn without_last_segment(scope: &[u8]) -> &[u8] {
    &scope[..memchr::memrchr(b'/', scope).unwrap_or(0)]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::engine::compiled_rule::{Assignee, CompiledRule, RulePermissions};
    use crate::engine::namespace_filter::NamespaceFilter;
    use crate::policy::{Hierarchy, Interner, scope};
    use crate::text::case;

    proptest! {
        #![proptest_config(crate::text::seeded_proptest_config(2000))]

        #[test]
        fn ancestors_yields_exactly_the_prefix_scopes_nearest_first(
            scopes in proptest::collection::btree_set("/|(/(a|A|é|É|ab|0123456789abcdeF)){1,4}", 0..10),
            request_scope in "/|(/(a|A|é|É|ab|0123456789abcdeF)){1,5}",
        ) {
            let scopes = Vec::from_iter(scopes);
            let mut interner = Interner::default();
            let mut grants = Vec::new();
            for (rule, scope) in scopes.iter().enumerate() {
                let permissions = RulePermissions { blocks: Span::default(), condition: None };
                let compiled = CompiledRule { assignee: Assignee::EVERYONE, rule: rule.into(), permissions, needs_policy_look_up: false };
                grants.push(PendingRule { scope: interner.intern(scope), namespaces: NamespaceFilter::EMPTY, compiled });
            }
            let trie = ScopeTrie::new(interner.strings(), &Hierarchy::default(), &Default::default(), &grants, &[]);
            let mut visited = Vec::new();
            let key = ScopeKey::parse(&request_scope).unwrap();
            for ancestor in trie.ancestors(trie.locate(&key, interner.strings())) {
                for compiled in trie.grants.rules_for(ancestor.node.grants, &[Assignee::EVERYONE], NamespaceFilter::UNFILTERED) {
                    let scope = &scopes[usize::from(compiled.rule)];
                    prop_assert_eq!(ancestor.is_exact, scope::is_same(scope, &request_scope));
                    visited.push(case::fold(scope));
                }
            }
            let prefixes = scopes.iter().filter(|scope| scope::is_prefix(scope, &request_scope));
            let mut expected: Vec<_> = prefixes.map(|scope| case::fold(scope)).collect();
            expected.sort_by_key(|scope| std::cmp::Reverse(scope.len()));
            prop_assert_eq!(visited, expected);
        }
    }
}
