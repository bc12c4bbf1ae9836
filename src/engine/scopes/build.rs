//! Builds the [`ScopeTrie`].

use super::{NodeId, ScopeNode, ScopeTrie};
use crate::engine::compiled_rule::CompiledRule;
use crate::engine::namespace_filter::NamespaceFilter;
use crate::engine::rule_buckets::{RuleBucket, RuleBuckets, RuleWithNamespaces};
use crate::engine::scope_key::ScopeKey;
use crate::engine::string_map::StringMap;
use crate::policy::{
    AssignmentId, DenyId, Hierarchy, IndexVec, Resource, ResourceId, Span, StringTable, Symbol,
};

/// A compiled rule that has not yet been added to the trie.
pub struct PendingRule<Id> {
    pub scope: Symbol,
    pub namespaces: NamespaceFilter,
    pub compiled: CompiledRule<Id>,
}

/// A scope that needs a node.
pub(super) struct PendingScope<'t> {
    pub key: ScopeKey<'t>,
    /// The scope's symbol in the policy's string table. A scope from the management group hierarchy
    /// has none.
    pub symbol: Option<Symbol>,
}

impl ScopeTrie {
    pub fn new(
        strings: &StringTable,
        hierarchy: &Hierarchy,
        resources: &IndexVec<ResourceId, Resource>,
        grants: &[PendingRule<AssignmentId>],
        denies: &[PendingRule<DenyId>],
    ) -> Self {
        let rule_scopes = grants.iter().map(|rule| rule.scope);
        let rule_scopes = rule_scopes.chain(denies.iter().map(|rule| rule.scope));
        let with_attributes =
            || resources.iter_enumerated().filter(|(_, resource)| resource.attributes.is_some());
        let resource_scopes = with_attributes().map(|(_, resource)| resource.scope);
        let scopes = scopes_by_depth(rule_scopes.chain(resource_scopes), hierarchy, strings);
        let mut nodes = StringMap::with_capacity(scopes.len() + 1);
        let root = nodes.add(nodes.hash_key_ignoring_case(b""), ScopeNode::default());
        let mut trie = Self {
            nodes,
            root,
            has_depth: Vec::new(),
            extra_strings: Vec::new(),
            resources: Vec::new(),
            grants: RuleBuckets::with_capacity(grants.len()),
            denies: RuleBuckets::with_capacity(denies.len()),
        };

        // The node of each scope, indexed by the scope's symbol.
        let mut node_of = vec![root; strings.index_bound()];
        let mut added = Vec::with_capacity(scopes.len());
        for scope in scopes {
            let node = trie.add_node(&scope, strings);
            added.push(node);
            if let Some(symbol) = scope.symbol {
                node_of[symbol.index()] = node;
            }
        }
        for (child, parent) in &hierarchy.parents {
            let child = trie.locate(&ScopeKey::from_normalized(child.into()), strings).node;
            let parent = trie
                .locate(&ScopeKey::from_normalized(parent.folded_parent.as_str().into()), strings)
                .node;
            trie.nodes.value_mut(child).next_ancestor = Some(parent);
        }
        for (node, bucket) in fill_buckets(grants, &node_of, &mut trie.grants) {
            trie.nodes.value_mut(node).grants = bucket;
        }
        for (node, bucket) in fill_buckets(denies, &node_of, &mut trie.denies) {
            trie.nodes.value_mut(node).denies = bucket;
        }
        for (id, resource) in with_attributes() {
            trie.resources.push((node_of[resource.scope.index()], id));
        }
        trie.resources.sort_unstable();
        trie.skip_empty_nodes(&added);
        trie
    }

    /// Adds a node for the scope, unless it has one. Scopes must be added in order of depth, so
    /// that the node which `locate` finds is the nearest ancestor.
    pub(super) fn add_node(&mut self, scope: &PendingScope<'_>, strings: &StringTable) -> NodeId {
        let key = &scope.key;
        let nearest = self.locate(key, strings);
        if nearest.is_exact {
            return nearest.node;
        }
        let mut node = ScopeNode { next_ancestor: Some(nearest.node), ..ScopeNode::default() };
        match scope.symbol {
            Some(symbol) if key.text.is_ascii() => node.text = strings.span(symbol),
            _ => {
                node.text = Span::append(&mut self.extra_strings, key.text.bytes());
                node.is_in_extra_strings = true;
            }
        }
        self.has_depth.resize(self.has_depth.len().max(key.depth + 1), false);
        self.has_depth[key.depth] = true;
        self.nodes.add(self.nodes.hash_key_ignoring_case(key.text.as_bytes()), node)
    }

    /// Makes each node's `next_ancestor` skip the ancestors that have no rules.
    fn skip_empty_nodes(&mut self, nodes: &[NodeId]) {
        let mut skipped = Vec::new();
        for &node in nodes {
            skipped.push(node);
            let mut ancestor = self.nodes.value(node).next_ancestor;
            while let Some(empty) =
                ancestor.filter(|&ancestor| self.nodes.value(ancestor).is_empty())
            {
                skipped.push(empty);
                ancestor = self.nodes.value(empty).next_ancestor;
            }
            // The skipped nodes are updated too (path compression), so that no chain is walked
            // twice.
            for node in skipped.drain(..) {
                self.nodes.value_mut(node).next_ancestor = ancestor;
            }
        }
    }
}

impl ScopeNode {
    pub(super) fn is_empty(&self) -> bool {
        self.grants.is_empty() && self.denies.is_empty()
    }
}

/// Groups the rules by node, and builds one bucket for each node that has any.
fn fill_buckets<Id: Copy>(
    rules: &[PendingRule<Id>],
    node_of: &[NodeId],
    buckets: &mut RuleBuckets<Id>,
) -> Vec<(NodeId, RuleBucket)> {
    let mut by_node: Vec<_> =
        rules.iter().map(|rule| (node_of[rule.scope.index()], rule)).collect();
    by_node.sort_unstable_by_key(|(node, _)| *node);
    let mut filled = Vec::new();
    let mut new_rules = Vec::new();
    for node_rules in by_node.chunk_by(|(left, _), (right, _)| left == right) {
        for (_, rule) in node_rules {
            new_rules
                .push(RuleWithNamespaces { compiled: rule.compiled, namespaces: rule.namespaces });
        }
        let (node, _) = node_rules[0];
        filled.push((node, buckets.add_bucket(&mut new_rules)));
    }
    filled
}

fn scopes_by_depth<'t>(
    policy_scopes: impl Iterator<Item = Symbol>,
    hierarchy: &'t Hierarchy,
    strings: &'t StringTable,
) -> Vec<PendingScope<'t>> {
    let pending_scope = |text: &'t str, symbol| PendingScope {
        key: ScopeKey::from_normalized(text.into()),
        symbol,
    };
    let mut symbols: Vec<_> = policy_scopes.collect();
    symbols.sort_unstable();
    symbols.dedup();
    let mut scopes: Vec<_> =
        symbols.into_iter().map(|symbol| pending_scope(&strings[symbol], Some(symbol))).collect();
    for (child, parent) in &hierarchy.parents {
        scopes.extend([pending_scope(child, None), pending_scope(&parent.folded_parent, None)]);
    }
    scopes.sort_by_key(|scope| scope.key.depth);
    scopes
}
