//! Loads into the CPU's cache what the decisions of several requests are about to read.
//!
//! On a large policy, a decision spends most of its time waiting for a chain of cache misses. Each
//! function here takes one link of that chain for all the requests before it takes the next, so
//! that their waits overlap. Nothing here affects a decision.

use smallvec::SmallVec;

use super::compiled_rule::Assignee;
use super::lazy_name::LazyName;
use super::namespace_filter::NamespaceFilter;
use super::scopes::{ScopeNode, ScopePrefix};
use super::string_map::HashedKey;
use super::{Decision, Snapshot, SnapshotIndex};
use crate::policy::{Request, scope};
use crate::text::case::FoldedBuffer;

/// How many requests to prefetch for at once. All their data fits in a core's own cache.
pub const PREFETCH_GROUP_SIZE: usize = 32;
/// These limits keep the work for one request small, whatever the shape of the policy.
const MAX_ASSIGNEES: usize = 64;
const MAX_ANCESTORS: usize = 8;
const MAX_RULES: usize = 8 * PREFETCH_GROUP_SIZE;

struct HashedRequest<'r> {
    principal: HashedKey<'r>,
    action: HashedKey<'r>,
    scope: ScopePrefix<'r>,
}

struct LocatedRequest<'s, 'r> {
    assignees: &'s [Assignee],
    namespace: NamespaceFilter,
    /// The scope's node, or else the next prefix to look for.
    node: Result<&'s ScopeNode, ScopePrefix<'r>>,
}

impl Snapshot {
    /// Call this for up to [`PREFETCH_GROUP_SIZE`] requests, just before deciding them.
    pub fn prefetch_requests<'r>(&self, requests: impl Iterator<Item = &'r Request<'r>>) {
        let hashed = self.prefetch_map_slots(requests);
        let located = self.prefetch_records(&hashed);
        self.prefetch_rules(&located);
    }

    fn prefetch_map_slots<'r>(
        &self,
        requests: impl Iterator<Item = &'r Request<'r>>,
    ) -> Vec<HashedRequest<'r>> {
        let SnapshotIndex { principals, actions, scopes, .. } = &self.index;
        let mut hashed = Vec::with_capacity(PREFETCH_GROUP_SIZE);
        let mut folded_action = FoldedBuffer::empty();
        for request in requests {
            let Some(depth) = scope::depth_if_simple(&request.scope) else { continue };
            if !folded_action.try_fill_ascii(&request.action, |bytes| bytes.in_range(0, 0x7f)) {
                continue;
            }
            let principal = principals.by_key.hash_key(request.principal.as_bytes());
            principals.by_key.prefetch(principal);
            let action = actions.known_actions.hash_key(&folded_action).without_text();
            actions.known_actions.prefetch(action);
            let scope = scopes.longest_prefix(request.scope.as_bytes(), depth);
            scopes.nodes.prefetch(scope.key);
            hashed.push(HashedRequest { principal, action, scope });
        }
        hashed
    }

    fn prefetch_records<'r>(&self, requests: &[HashedRequest<'r>]) -> Vec<LocatedRequest<'_, 'r>> {
        let SnapshotIndex { principals, actions, scopes, .. } = &self.index;
        let strings = &*self.policy.strings;
        let mut located = Vec::with_capacity(requests.len());
        for request in requests {
            let mut assignees = &[][..];
            if let Some(record) = principals.by_key.find_by_hash(request.principal) {
                principals.prefetch_for(record.value, strings);
                assignees = principals.stored_assignees(record.value);
            }
            let mut namespace = NamespaceFilter::UNFILTERED;
            if let Some(action) = actions.known_actions.find_by_hash(request.action) {
                actions.prefetch_for(action.value, strings);
                namespace = action.value.namespace;
            }
            let node = scopes.nodes.find_by_hash(request.scope.key).map(|slot| slot.value);
            let node = node.ok_or_else(|| scopes.shorter_prefix(request.scope));
            match node {
                Ok(node) => scopes.prefetch_for(node, strings),
                Err(prefix) => scopes.nodes.prefetch(prefix.key),
            }
            if assignees.len() <= MAX_ASSIGNEES {
                located.push(LocatedRequest { assignees, namespace, node });
            }
        }
        located
    }

    fn prefetch_rules(&self, requests: &[LocatedRequest<'_, '_>]) {
        let SnapshotIndex { actions, scopes, blocks, .. } = &self.index;
        let mut nodes = Vec::with_capacity(requests.len());
        for request in requests {
            let node = request.node.map_or_else(
                |prefix| scopes.nodes.find_by_hash(prefix.key).map(|slot| slot.value),
                Some,
            );
            nodes.extend(node.map(|node| (request, node)));
        }
        let mut buckets = Vec::with_capacity(MAX_ANCESTORS * requests.len());
        for _ in 0..MAX_ANCESTORS {
            nodes.retain_mut(|(request, node)| {
                scopes.prefetch_for(node, &self.policy.strings);
                scopes.grants.prefetch_slots(node.grants, request.assignees, request.namespace);
                buckets.push((*request, node.grants));
                scopes.next_ancestor(node).map(|ancestor| *node = ancestor).is_some()
            });
        }
        let mut candidates = Vec::with_capacity(MAX_RULES);
        for (request, bucket) in buckets {
            scopes.grants.prefetch_candidates(
                bucket,
                request.assignees,
                request.namespace,
                &mut candidates,
            );
        }
        let mut matching = Vec::with_capacity(MAX_RULES);
        for rule in candidates.iter().flat_map(|rules| rules.iter()).take(MAX_RULES) {
            rule.permissions.blocks.prefetch(blocks);
            matching.extend(rule.permissions.blocks.slice(blocks).first());
        }
        for block in matching {
            actions.prefetch_lists(&block.patterns.control);
        }
    }

    /// Call this just before reading the rule ids and role names of this snapshot's decisions.
    #[inline]
    pub fn prefetch_names<'d>(&self, decisions: impl Iterator<Item = &'d Decision<'d>>) {
        let strings = &*self.policy.strings;
        let mut ids = SmallVec::<[_; 1]>::new();
        for decision in decisions {
            if let Some(LazyName::AssignmentId(_, assignment)) = decision.assignment {
                let assignment = &self.policy.assignments[assignment];
                ids.push((assignment.id, assignment.role));
            }
        }
        for (id, role) in ids {
            strings.prefetch(self.index.role_names[role]);
            strings.prefetch(strings.span(id));
        }
    }
}
