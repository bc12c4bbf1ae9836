//! Numbers the scopes that either policy names, and finds each one's parent on both sides. This
//! spends no budget, so it can run on another thread.

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};

use super::edits::{PolicyEdits, all_rule_ids};
use crate::engine::Snapshot;
use crate::policy::change::{Side, Sides};
use crate::policy::{IndexVec, RuleId, Symbol, id_type, scope};
use crate::text::case;

id_type!(ScopeId);

pub struct ScopeNodes<'p> {
    snapshots: Sides<&'p Snapshot>,
    pub by_original: HashMap<&'p str, ScopeId>,
    /// The scopes of each side's rules. Many rules share one, and a symbol is quicker to look up.
    by_rule_scope: Sides<HashMap<Symbol, ScopeId>>,
    /// Each scope as written in a policy.
    pub originals: IndexVec<ScopeId, &'p str>,
    pub parents: Sides<IndexVec<ScopeId, Option<ScopeId>>>,
}

impl<'p> ScopeNodes<'p> {
    pub fn new(snapshots: Sides<&'p Snapshot>, edits: &PolicyEdits<'p>) -> Self {
        let mut nodes = Self {
            snapshots,
            by_original: HashMap::default(),
            by_rule_scope: Sides::default(),
            originals: IndexVec::new(),
            parents: Sides::default(),
        };
        let keys = nodes.assign_ids(edits);
        nodes.link_parents(&keys);
        nodes
    }

    pub fn id_of_rule(&self, side: Side, rule: RuleId) -> ScopeId {
        self.by_rule_scope[side][&self.snapshots[side].policy.scope_symbol_of(rule)]
    }

    /// Gives each scope an id, ordered so that each path comes directly before the paths that
    /// extend it. Returns the case-folded scopes.
    fn assign_ids(&mut self, edits: &PolicyEdits<'p>) -> IndexVec<ScopeId, Cow<'p, str>> {
        let mut originals = vec!["/"];
        let mut rule_scopes = Sides::<Vec<Symbol>>::default();
        for side in [Side::New, Side::Old] {
            let policy = &*self.snapshots[side].policy;
            let mut seen = HashSet::default();
            let symbols = all_rule_ids(policy).map(|rule| policy.scope_symbol_of(rule));
            rule_scopes[side].extend(symbols.filter(|&symbol| seen.insert(symbol)));
            originals.extend(rule_scopes[side].iter().map(|&symbol| &policy.strings[symbol]));
            originals.extend(
                policy.hierarchy.parents.values().flat_map(|link| [&*link.child, &*link.parent]),
            );
            let resources = edits.changed_resources.iter().filter_map(|delta| delta.get(side));
            originals.extend(resources.map(|resource| &policy.strings[resource.scope]));
        }
        let mut ids = HashMap::default();
        let mut named = Vec::new();
        let mut keys = Vec::new();
        for original in originals {
            for original in [Some(original), scope::container(original)].into_iter().flatten() {
                if ids.insert(original, ScopeId::from(0)).is_some() {
                    break;
                }
                // NUL sorts before every other character, which keeps `/a/b` ahead of `/a-b`.
                named.push((case::fold(original).replace('/', "\0"), original));
            }
        }
        named.sort_by(|(one, _), (other, _)| one.cmp(other));
        for same_scope in named.chunk_by(|(one, _), (other, _)| one == other) {
            let (_, first) = same_scope[0];
            let id = self.originals.push_and_get_key(first);
            keys.push(case::fold(first));
            ids.extend(same_scope.iter().map(|&(_, original)| (original, id)));
        }
        for side in Side::BOTH {
            let strings = &self.snapshots[side].policy.strings;
            self.by_rule_scope[side]
                .extend(rule_scopes[side].iter().map(|&symbol| (symbol, ids[&strings[symbol]])));
        }
        self.by_original = ids;
        keys.into()
    }

    /// Sets each scope's parent on both sides. The parent of a subscription or management group
    /// comes from the hierarchy, and that of any other scope is its longest prefix.
    fn link_parents(&mut self, keys: &IndexVec<ScopeId, Cow<'p, str>>) {
        let mut prefixes: Vec<ScopeId> = Vec::new();
        for (id, key) in keys.iter_enumerated() {
            while prefixes.pop_if(|upper| !scope::is_prefix(&keys[*upper], key)).is_some() {}
            for side in Side::BOTH {
                let parent = if scope::container(key) == Some(key) {
                    let link = self.snapshots[side].policy.hierarchy.parents.get(&**key);
                    Some(self.by_original[link.map_or("/", |link| &*link.parent)])
                } else {
                    prefixes.last().copied()
                };
                self.parents[side].push(parent);
            }
            prefixes.push(id);
        }
    }
}
