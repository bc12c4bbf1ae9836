//! Arranges the scopes that either policy names into one tree for each side. The two trees have the
//! same nodes, and differ only where a subscription or management group has moved to another
//! parent.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::budget::{AnalysisBudget, AnalysisTooCostly};
use super::edits::PolicyEdits;
use super::memo::Memo;
use super::scope_nodes::{ScopeId, ScopeNodes};
use crate::condition::Attributes;
use crate::engine::{ScopePosition, Snapshot};
use crate::policy::Resource;
use crate::policy::change::{Delta, Side, Sides};

/// The scope of a request: either a node of the trees, or an *unnamed child*. That is a made-up
/// scope directly below a node, which neither policy names.
pub struct RequestScope<'p> {
    pub scope: Rc<str>,
    /// Whether the scope is an unnamed child.
    pub is_child: bool,
    /// Whether a resource document, or a deny that is not inherited, applies at exactly this scope.
    pub differs_from_children: bool,
    /// The number of nodes from this scope up to the root, on the side that has more.
    pub depth: usize,
    pub positions: Sides<ScopePosition>,
    /// The attributes in the resource's document on each side.
    pub resource: Sides<Option<&'p Attributes>>,
}

pub struct ScopeTrees<'p> {
    snapshots: Sides<&'p Snapshot>,
    pub nodes: ScopeNodes<'p>,
    pub changed_resources: HashMap<ScopeId, Delta<&'p Resource>>,
    /// Maps each scope to the moved subscriptions, moved management groups and changed resources at
    /// or below it. Without pruning, every scope counts as changed.
    changed_at_or_below: Sides<HashMap<ScopeId, Vec<ScopeId>>>,
    /// The scopes that have a deny with `doNotApplyToChildScopes` on either side.
    with_uninherited_deny: HashSet<ScopeId>,
    request_scopes: Memo<ScopeId, Rc<[RequestScope<'p>]>>,
    is_pruned: bool,
    budget: AnalysisBudget,
}

impl<'p> ScopeTrees<'p> {
    pub fn new(
        snapshots: Sides<&'p Snapshot>,
        edits: &PolicyEdits<'p>,
        nodes: ScopeNodes<'p>,
        is_pruned: bool,
        budget: &AnalysisBudget,
    ) -> Self {
        let mut scopes = Self {
            snapshots,
            nodes,
            changed_resources: HashMap::default(),
            changed_at_or_below: Sides::default(),
            with_uninherited_deny: HashSet::default(),
            request_scopes: Memo::default(),
            is_pruned,
            budget: budget.clone(),
        };
        for &delta in &edits.changed_resources {
            let (side, resource) = delta.new_or_else_old();
            scopes
                .changed_resources
                .insert(scopes.id_of(&snapshots[side].policy.strings[resource.scope]), delta);
        }
        for side in Side::BOTH {
            let policy = &*snapshots[side].policy;
            for deny in policy.denies.iter().filter(|deny| !deny.is_inherited()) {
                scopes.with_uninherited_deny.insert(scopes.id_of(&policy.strings[deny.scope]));
            }
            let mut changed_at_or_below: HashMap<_, Vec<_>> = HashMap::default();
            for scope in scopes.nodes.originals.keys() {
                if scopes.is_moved(scope)
                    || scopes.changed_resources.contains_key(&scope)
                    || !is_pruned
                {
                    for upper in scopes.ancestors(side, scope) {
                        changed_at_or_below.entry(upper).or_default().push(scope);
                    }
                }
            }
            scopes.changed_at_or_below[side] = changed_at_or_below;
        }
        scopes
    }

    /// Returns the id of a scope. Panics unless `original` is `/`, or is written exactly as in a
    /// rule, a hierarchy link or a changed resource of either side.
    pub fn id_of(&self, original: &str) -> ScopeId {
        self.nodes.by_original[original]
    }

    pub fn is_moved(&self, scope: ScopeId) -> bool {
        self.nodes.parents.old[scope] != self.nodes.parents.new[scope]
    }

    pub fn changed_at_or_below(&self, side: Side, scope: ScopeId) -> &[ScopeId] {
        self.changed_at_or_below[side].get(&scope).map_or(&[], Vec::as_slice)
    }

    /// Returns `scope` itself and every scope that it inherits from, nearest first.
    pub fn ancestors(&self, side: Side, scope: ScopeId) -> impl Iterator<Item = ScopeId> {
        std::iter::successors(Some(scope), move |&lower| {
            self.budget.spend(1);
            self.nodes.parents[side][lower].filter(|_| !self.budget.is_exhausted())
        })
    }

    pub fn is_at_or_above(&self, side: Side, upper: ScopeId, lower: ScopeId) -> bool {
        self.ancestors(side, lower).any(|scope| scope == upper)
    }

    /// Returns the request scopes to try for a node: the node itself and, if decisions can be
    /// different below it, one unnamed child.
    pub fn request_scopes(&self, scope: ScopeId) -> Rc<[RequestScope<'p>]> {
        self.request_scopes.get_or_compute(scope, || {
            let at_node = self.request_scope(scope, self.nodes.originals[scope]);
            let may_differ_below =
                at_node.as_ref().is_some_and(RequestScope::has_resource_attributes)
                    || self.with_uninherited_deny.contains(&scope);
            let child =
                if may_differ_below || !self.is_pruned { self.unnamed_child(scope) } else { None };
            let at_node = at_node
                .map(|node| RequestScope { differs_from_children: may_differ_below, ..node });
            at_node.into_iter().chain(child).collect()
        })
    }

    fn unnamed_child(&self, scope: ScopeId) -> Option<RequestScope<'p>> {
        let Sides { old, new } = self.snapshots;
        let child = unnamed_child_of(self.nodes.originals[scope], &[old, new], &self.budget)?;
        Some(RequestScope { is_child: true, ..self.request_scope(scope, &child)? })
    }

    fn request_scope(&self, id: ScopeId, scope: &str) -> Option<RequestScope<'p>> {
        let Sides { old, new } = self.snapshots;
        let positions =
            Sides { old: old.locate_scope(scope).ok()?, new: new.locate_scope(scope).ok()? };
        let resource = Sides::from_fn(|side| {
            self.snapshots[side].resource_at(positions[side])?.attributes.as_deref()
        });
        Some(RequestScope {
            scope: scope.into(),
            is_child: false,
            differs_from_children: false,
            depth: self.ancestors(Side::Old, id).count().max(self.ancestors(Side::New, id).count()),
            positions,
            resource,
        })
    }
}

impl RequestScope<'_> {
    fn has_resource_attributes(&self) -> bool {
        self.resource.old.is_some() || self.resource.new.is_some()
    }
}

/// Returns a child of `scope` that none of the snapshots names. If the scope is too long for that,
/// ends the analysis with an error and returns `None`.
pub fn unnamed_child_of(
    scope: &str,
    snapshots: &[&Snapshot],
    budget: &AnalysisBudget,
) -> Option<String> {
    let parent = scope.trim_end_matches('/');
    let short_names =
        ('a'..='z').map(String::from).chain((0..).map(|number: u32| number.to_string()));
    for (attempt, name) in ["any-child".to_owned()].into_iter().chain(short_names).enumerate() {
        let child = format!("{parent}/{name}");
        let positions: Result<Vec<_>, _> =
            snapshots.iter().map(|snapshot| snapshot.locate_scope(&child)).collect();
        match positions {
            Ok(positions) if positions.iter().all(|position| position.has_no_node()) => {
                return Some(child);
            }
            Err(_) if attempt > 0 => break,
            _ => {}
        }
    }
    // Skipping the child could miss requests. The scope may still have children: in the management
    // group hierarchy, or if the scope can be written in fewer bytes.
    budget.abort(AnalysisTooCostly::ScopeLength);
    None
}
