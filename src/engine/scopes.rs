//! The scope trie: from a scope to the grants and denies that reach it, nearest first.
//!
//! An edge spans every segment between two depths at which the policy has rules, so Azure's
//! long paths take three or four look-ups. Each node links to the next one above that holds a
//! rule, which is where management groups are spliced in.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::entry::Entry;
use super::scope_key::{ScopeKey, ScopeReader};
use super::shelves::{Namespaces, Shelf, Shelves, Unshelved};
use super::text_map::{Key, TextMap};
use crate::policy::{AssignmentId, DenyId, Hierarchy, LONGEST_NAME, Sym, Texts, id_type};

id_type!(NodeId);

const ROOT: NodeId = NodeId(0);

/// What a node leaves of two lines of the processor's cache.
const EDGE_ROOM: usize = 76;

/// The edges on the way to a scope, whether or not the trie has them.
pub type Route = SmallVec<[Edge; 16]>;

#[derive(Clone, Copy)]
pub struct Edge {
    pub hash: u32,
    /// Where in the scope it ends.
    end: usize,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct ScopeTrie {
    pub nodes: TextMap<NodeId, Node, EDGE_ROOM>,
    /// The numbers of segments after which the levels' edges end, in order.
    depths: Vec<usize>,
    pub grants: Shelves<AssignmentId>,
    pub denies: Shelves<DenyId>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Node {
    above: Option<NodeId>,
    pub grants: Shelf,
    pub denies: Shelf,
}

/// The deepest node at or above a scope.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Position {
    node: NodeId,
    is_exact: bool,
}

impl Position {
    pub const ROOT: Self = Self { node: ROOT, is_exact: true };
}

/// A node on the way up from a scope.
#[derive(Clone, Copy)]
pub struct Level<'t> {
    pub node: &'t Node,
    /// It is that very scope, and not one above it.
    pub is_exact: bool,
}

/// An entry on its way into the trie.
pub struct Posting<Id> {
    pub scope: Sym,
    pub namespaces: Namespaces,
    pub entry: Entry<Id>,
}

impl ScopeTrie {
    pub fn new(
        texts: &Texts,
        hierarchy: &Hierarchy,
        grants: &[Posting<AssignmentId>],
        denies: &[Posting<DenyId>],
    ) -> Self {
        let mut scopes: Vec<_> = grants.iter().map(|posting| posting.scope).collect();
        scopes.extend(denies.iter().map(|posting| posting.scope));
        scopes.sort_unstable();
        scopes.dedup();
        let linked = hierarchy.parents.iter().flat_map(|(child, parent)| [&**child, &*parent.key]);
        let mut trie = Self {
            nodes: TextMap::with_capacity(scopes.len() + 1),
            depths: depths(scopes.iter().map(|&scope| &texts[scope]).chain(linked)),
            grants: Shelves::with_capacity(grants.len()),
            denies: Shelves::with_capacity(denies.len()),
        };
        trie.nodes.add("", Node::default());

        // By the number of the scope's text.
        let mut node_of = vec![ROOT; texts.count()];
        let mut reader = ScopeReader::new();
        for scope in scopes {
            node_of[scope.number()] = trie.add(reader.read_normal(&texts[scope]));
        }
        for (child, parent) in &hierarchy.parents {
            let child = trie.add(reader.read_normal(child));
            let parent = trie.add(reader.read_normal(&parent.key));
            trie.nodes.value_mut(child).above = Some(parent);
        }
        for (node, shelf) in shelve(grants, &node_of, &mut trie.grants) {
            trie.nodes.value_mut(node).grants = shelf;
        }
        for (node, shelf) in shelve(denies, &node_of, &mut trie.denies) {
            trie.nodes.value_mut(node).denies = shelf;
        }
        trie.skip_empty_nodes();
        trie
    }

    fn add(&mut self, key: ScopeKey<'_>) -> NodeId {
        let mut node = ROOT;
        let mut start = 0;
        let mut route = Route::new();
        self.route(key, &mut route);
        for Edge { hash, end } in route {
            let child = Node { above: Some(node), ..Node::default() };
            node = self
                .nodes
                .add_at(Key { hash, parent: node.into(), text: &key.text[start..end] }, child);
            start = end;
        }
        node
    }

    /// Points each node past the ancestors that hold nothing.
    fn skip_empty_nodes(&mut self) {
        let mut passed = Vec::new();
        for node in self.nodes.ids() {
            passed.push(node);
            let mut above = self.nodes.value(node).above;
            while let Some(empty) = above.filter(|&above| self.nodes.value(above).is_empty()) {
                passed.push(empty);
                above = self.nodes.value(empty).above;
            }
            // The empty ones are pointed there too, so that no chain is walked twice.
            for node in passed.drain(..) {
                self.nodes.value_mut(node).above = above;
            }
        }
    }

    #[inline(always)]
    pub fn route(&self, key: ScopeKey<'_>, route: &mut Route) {
        let mut last = Edge { hash: 0, end: 0 };
        for &depth in &self.depths {
            let Some(&end) = key.ends.get(depth - 1) else { break };
            let end = usize::from(end);
            last = Edge { hash: self.nodes.hash(last.hash, &key.text[last.end..end]), end };
            self.nodes.prefetch_slot(last.hash);
            route.push(last);
        }
    }

    #[inline(always)]
    pub fn locate(&self, key: ScopeKey<'_>, route: &[Edge]) -> Position {
        let mut node = ROOT;
        let mut start = 0;
        for &Edge { hash, end } in route {
            let Some(child) =
                self.nodes.find(Key { hash, parent: node.into(), text: &key.text[start..end] })
            else {
                break;
            };
            self.grants.prefetch(self.nodes.value(child).grants);
            node = child;
            start = end;
        }
        Position { node, is_exact: start == key.text.len() || key.ends.is_empty() }
    }

    /// The nodes that reach a position, nearest first.
    #[inline]
    pub fn ascend(&self, from: Position) -> impl Iterator<Item = Level<'_>> {
        let first = Level { node: self.nodes.value(from.node), is_exact: from.is_exact };
        std::iter::successors(Some(first), |level| {
            Some(Level { node: self.nodes.value(level.node.above?), is_exact: false })
        })
    }
}

impl Node {
    fn is_empty(&self) -> bool {
        self.grants.is_empty() && self.denies.is_empty()
    }
}

/// Puts the postings of each node on a shelf of their own.
fn shelve<Id: Copy>(
    postings: &[Posting<Id>],
    node_of: &[NodeId],
    shelves: &mut Shelves<Id>,
) -> Vec<(NodeId, Shelf)> {
    let mut placed: Vec<_> =
        postings.iter().map(|posting| (node_of[posting.scope.number()], posting)).collect();
    placed.sort_unstable_by_key(|(node, _)| *node);
    let mut filled = Vec::new();
    let mut unshelved = Vec::new();
    for at_one_node in placed.chunk_by(|(one, _), (other, _)| one == other) {
        for (_, posting) in at_one_node {
            unshelved.push(Unshelved { entry: posting.entry, namespaces: posting.namespaces });
        }
        let (node, _) = at_one_node[0];
        filled.push((node, shelves.add(&mut unshelved)));
    }
    filled
}

/// Those at which the scopes end.
fn depths<'s>(scopes: impl Iterator<Item = &'s str>) -> Vec<usize> {
    let mut is_used = vec![false; LONGEST_NAME];
    for scope in scopes.filter(|scope| *scope != "/") {
        let depth = memchr::memchr_iter(b'/', scope.as_bytes()).count();
        is_used[depth] = true;
    }
    (0..is_used.len()).filter(|&depth| is_used[depth]).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::engine::entry::{Coverage, Holder};
    use crate::policy::{Interner, Span, scope};

    proptest! {
        #![proptest_config(crate::text::seeded(500))]

        #[test]
        fn climbing_meets_just_the_scopes_that_are_prefixes_nearest_first(
            scopes in proptest::collection::btree_set("/|(/(a|b|ab)){1,5}", 0..10),
            asked in "/|(/(a|b|ab)){1,6}",
        ) {
            let scopes = Vec::from_iter(scopes);
            let mut interner = Interner::default();
            let mut grants = Vec::new();
            for (rule, scope) in scopes.iter().enumerate() {
                let coverage = Coverage { blocks: Span::default(), condition: None };
                let entry = Entry { holder: Holder::EVERYONE, rule: rule.into(), coverage, needs_rule: false };
                grants.push(Posting { scope: interner.intern(scope), namespaces: Namespaces::NONE, entry });
            }
            let trie = ScopeTrie::new(interner.texts(), &Hierarchy::default(), &grants, &[]);
            let mut met = Vec::new();
            let mut route = Route::new();
            let mut reader = ScopeReader::new();
            let key = reader.read(&asked).unwrap();
            trie.route(key, &mut route);
            for level in trie.ascend(trie.locate(key, &route)) {
                for entry in trie.grants.held_by(level.node.grants, &[Holder::EVERYONE], Namespaces::NONE) {
                    let scope = &scopes[usize::from(entry.rule)];
                    prop_assert_eq!(level.is_exact, *scope == asked);
                    met.push(scope);
                }
            }
            let expected: Vec<_> = scopes.iter().rev().filter(|scope| scope::is_prefix(scope, &asked)).collect();
            prop_assert_eq!(met, expected);
        }
    }
}
