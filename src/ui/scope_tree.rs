//! Arranges the scopes that a policy mentions into a tree for the Scopes view.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::search::SearchWords;

use crate::policy::scope::ScopeKind;
use crate::policy::{IndexVec, Policy, id_type, scope};
use crate::text::{case, guid, is_within_edit_distance};

/// Ancestors of a scope are added to the tree even if no document mentions them, but only those
/// with at most this many segments.
const MAX_IMPLIED_DEPTH: usize = 4;
/// The number of segments in `/subscriptions/ID/resourceGroups/NAME`.
const RESOURCE_GROUP_DEPTH: usize = 4;
const SHORT_GUID_LENGTH: usize = 8;
/// A typo is looked for in this many segments of a scope, after the part that the tree knows.
const MAX_CORRECTED_SEGMENTS: usize = 10;

id_type!(
    /// The index of a node in a [`ScopeTree`].
    ScopeTreeNodeId
);

pub struct ScopeTreeNode {
    pub scope: String,
    folded: String,
    /// The case-folded display name of the subscription or management group that the scope is in.
    folded_container_name: String,
    pub parent: Option<ScopeTreeNodeId>,
    /// The child scopes, sorted by display name.
    pub children: Vec<ScopeTreeNodeId>,
    /// The number of role assignments and deny assignments at exactly this scope.
    pub rule_count: usize,
}

impl ScopeTreeNode {
    pub fn search_texts(&self) -> [&str; 2] {
        [&self.folded, &self.folded_container_name]
    }
}

pub struct ScopeTree {
    /// All the nodes, sorted by the name of their container and then by path.
    sorted: Vec<ScopeTreeNodeId>,
    pub nodes: IndexVec<ScopeTreeNodeId, ScopeTreeNode>,
    pub root: ScopeTreeNodeId,
    by_folded_scope: HashMap<String, ScopeTreeNodeId>,
    /// The display names of subscriptions and management groups, keyed by case-folded scope.
    display_names: HashMap<String, String>,
}

impl ScopeTree {
    pub fn new(policy: &Policy, display_names: HashMap<String, String>) -> Self {
        let nodes = IndexVec::new();
        let mut tree = Self {
            root: nodes.next_key(),
            nodes,
            by_folded_scope: HashMap::default(),
            sorted: Vec::new(),
            display_names,
        };
        tree.add("/");
        for link in policy.hierarchy.parents.values() {
            tree.add(&link.parent);
            tree.add(&link.child);
        }
        for resource in &policy.resources {
            tree.add_with_ancestors(&policy.strings[resource.scope]);
        }
        for eligibility in &policy.eligibilities {
            tree.add_with_ancestors(&policy.strings[eligibility.scope]);
        }
        let assignment_scopes = policy.assignments.iter().map(|assignment| assignment.scope);
        for rule_scope in assignment_scopes.chain(policy.denies.iter().map(|deny| deny.scope)) {
            let node = tree.add_with_ancestors(&policy.strings[rule_scope]);
            tree.nodes[node].rule_count += 1;
        }
        tree.add_ids_to_shared_names();
        tree.connect_parents(policy);
        tree.sorted = tree.nodes.keys().collect();
        let nodes = &tree.nodes;
        tree.sorted.sort_unstable_by_key(|&node| {
            (&nodes[node].folded_container_name, &nodes[node].folded)
        });
        tree
    }

    fn add(&mut self, scope: &str) -> ScopeTreeNodeId {
        if let Some(existing) = self.find(scope) {
            return existing;
        }
        let folded = case::fold(scope).into_owned();
        self.by_folded_scope.insert(folded.clone(), self.nodes.next_key());
        let container_name =
            scope::container(scope).map_or("", |container| self.display_name(container));
        let node = ScopeTreeNode {
            scope: scope.into(),
            folded_container_name: case::fold(container_name).into_owned(),
            folded,
            parent: None,
            children: Vec::new(),
            rule_count: 0,
        };
        self.nodes.push_and_get_key(node)
    }

    /// Adds a scope and its ancestors. For an Azure scope, the only ancestors added are its
    /// subscription or management group, and its resource group.
    fn add_with_ancestors(&mut self, scope: &str) -> ScopeTreeNodeId {
        if let Some(existing) = self.find(scope) {
            return existing;
        }
        let is_azure = scope::container(scope).is_some();
        for end in scope::segment_ends(scope.as_bytes()).take(MAX_IMPLIED_DEPTH) {
            let ancestor = &scope[..end];
            if !is_azure
                || scope::container(ancestor) == Some(ancestor)
                || is_resource_group(ancestor)
            {
                self.add(ancestor);
            }
        }
        self.add(scope)
    }

    /// Azure lets subscriptions and management groups share a display name. Each such name is
    /// followed by its scope's id, so that nobody reviews or edits the wrong one.
    fn add_ids_to_shared_names(&mut self) {
        let mut by_name: HashMap<String, Vec<ScopeTreeNodeId>> = HashMap::default();
        for (id, node) in self.nodes.iter_enumerated() {
            if scope::container(&node.scope) == Some(&node.scope) {
                let name = case::fold(self.display_name(&node.scope)).into_owned();
                by_name.entry(name).or_default().push(id);
            }
        }
        for id in by_name.into_values().filter(|ids| ids.len() > 1).flatten() {
            let node = &self.nodes[id];
            let last_segment = node.scope.rsplit('/').next().unwrap_or_default();
            if let Some(name) = self.display_names.get_mut(&node.folded)
                && name != last_segment
            {
                *name = format!("{name} ({last_segment})");
            }
        }
    }

    fn connect_parents(&mut self, policy: &Policy) {
        let mut sorted_nodes: Vec<_> = self.nodes.keys().collect();
        sorted_nodes.sort_by_cached_key(|&node| {
            case::fold(self.display_name(&self.nodes[node].scope)).into_owned()
        });
        for node in sorted_nodes {
            let mut ancestors = policy.hierarchy.ancestors(&self.nodes[node].folded).skip(1);
            let parent = ancestors.find_map(|key| self.by_folded_scope.get(key).copied());
            drop(ancestors);
            self.nodes[node].parent = parent;
            if let Some(parent) = parent {
                self.nodes[parent].children.push(node);
            }
        }
    }

    pub fn find(&self, scope: &str) -> Option<ScopeTreeNodeId> {
        self.by_folded_scope.get(&*case::fold(scope)).copied()
    }

    /// Returns the node of `scope`, or else of the nearest scope in the tree that it inherits from.
    pub fn nearest(&self, scope: &str, policy: &Policy) -> ScopeTreeNodeId {
        let folded = case::fold(scope);
        let nearest =
            policy.hierarchy.ancestors(&folded).find_map(|key| self.by_folded_scope.get(key));
        nearest.copied().unwrap_or(self.root)
    }

    /// Returns the nodes from the root down to `node`, inclusive.
    pub fn path_to(&self, node: ScopeTreeNodeId) -> Vec<ScopeTreeNodeId> {
        let upward = std::iter::successors(Some(node), |&node| self.nodes[node].parent);
        let mut path: Vec<_> = upward.collect();
        path.reverse();
        path
    }

    /// Returns the scopes that have all the words in their path or their container's name, by name.
    pub fn search(&self, words: &SearchWords) -> Vec<ScopeTreeNodeId> {
        self.sorted
            .iter()
            .copied()
            .filter(|&node| words.matches(&self.nodes[node].search_texts()))
            .collect()
    }

    /// Returns `scope` with a likely typo corrected, in up to `limit` ways. `scope` is not in the tree,
    /// and `nearest` is the result of [`Self::nearest`] for it.
    pub fn corrections(&self, scope: &str, nearest: ScopeTreeNodeId, limit: usize) -> Vec<String> {
        const MAX_EDITS: usize = 2;
        let folded = case::fold(scope);
        let prefix_ends =
            scope::segment_ends(scope.as_bytes()).zip(scope::segment_ends(folded.as_bytes()));
        let known_length = self.nodes[nearest].folded.len();
        let prefix_ends = Vec::from_iter(
            prefix_ends.filter(|&(_, end)| end > known_length).take(MAX_CORRECTED_SEGMENTS),
        );
        let mut ranked = Vec::new();
        for node in &self.nodes {
            for &(end, folded_end) in &prefix_ends {
                let is_within =
                    |edits| is_within_edit_distance(&folded[..folded_end], &node.folded, edits);
                if is_within(MAX_EDITS) && !scope::is_prefix(&node.folded, &folded) {
                    ranked.push((
                        Reverse(end),
                        !is_within(1),
                        format!("{}{}", node.scope, &scope[end..]),
                    ));
                }
            }
        }
        ranked.sort_unstable();
        // Only the best kind is kept: the longest known prefix, and then the fewest edits.
        let best = ranked
            .chunk_by(|left, right| (left.0, left.1) == (right.0, right.1))
            .next()
            .unwrap_or_default();
        best.iter().take(limit).map(|(_, _, corrected)| corrected.clone()).collect()
    }

    /// Returns the scope's display name, or else its last segment.
    pub fn display_name<'s>(&'s self, scope: &'s str) -> &'s str {
        if scope == "/" {
            return "Everything";
        }
        if scope::container(scope) == Some(scope)
            && let Some(name) = self.display_names.get(&*case::fold(scope))
        {
            return name;
        }
        scope.rsplit('/').next().unwrap_or(scope)
    }

    /// Splits an Azure scope into short parts for display, without keywords such as
    /// `resourceGroups`: `Shop › production › Microsoft.Web/sites/front`. Any other scope is
    /// returned as one part.
    pub fn breadcrumbs<'s>(&'s self, scope: &'s str) -> Vec<&'s str> {
        let Some(container) = scope::container(scope) else { return vec![scope] };
        let mut crumbs = vec![self.display_name(container)];
        let mut rest = &scope[container.len()..];
        let end = scope::segment_ends(scope.as_bytes()).nth(RESOURCE_GROUP_DEPTH - 1);
        if let Some(group) = end.map(|end| &scope[..end]).filter(|group| is_resource_group(group)) {
            crumbs.push(self.display_name(group));
            rest = &scope[group.len()..];
        }
        if !rest.is_empty() {
            crumbs.push(rest.strip_prefix("/providers/").unwrap_or(rest));
        }
        // Shorten a leading GUID when other parts follow it. The link's tooltip has the full scope.
        if crumbs.len() > 1 && guid::parse(crumbs[0]).is_some() {
            crumbs[0] = &crumbs[0][..SHORT_GUID_LENGTH];
        }
        crumbs
    }
}

fn is_resource_group(scope: &str) -> bool {
    ScopeKind::of(scope) == ScopeKind::ResourceGroup
}
