//! The entries in a filter's `allow` or `deny` list, and the removal of redundant entries.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::rc::Rc;

use crate::condition::ResidualCondition;
use crate::policy::scope::path_prefixes;

/// An entry that matches the rows at or below a scope that satisfy a condition.
#[derive(Clone)]
pub struct FilterEntry {
    /// The case-folded scope.
    pub scope: String,
    /// Whether the entry matches only the scope itself, and not the scopes below it.
    pub is_exact: bool,
    /// `None` if the entry is unconditional.
    pub condition: Option<Rc<FilterCondition>>,
}

/// A residual condition and its printed form.
pub struct FilterCondition {
    pub residual: ResidualCondition,
    pub text: String,
}

/// Distinguishes the entries at one scope. Broader entries sort first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct EntryKey {
    is_exact: bool,
    condition: Option<String>,
}

/// A set of entries in which none is redundant, keyed by scope.
#[derive(Default)]
pub struct FilterEntrySet(BTreeMap<String, BTreeMap<EntryKey, FilterEntry>>);

impl FilterEntry {
    pub fn condition_text(&self) -> Option<String> {
        self.condition.as_ref().map(|condition| condition.text.clone())
    }
}

impl FilterEntrySet {
    /// Builds a set from `entries`, leaving out each one that another [covers](Self::covers).
    pub fn without_redundant(mut entries: Vec<FilterEntry>) -> Self {
        // Sort so that any entry that could cover another comes before it.
        entries.sort_by_key(|entry| (entry.scope.len(), entry.is_exact, entry.condition.is_some()));
        let mut set = Self::default();
        for entry in entries {
            if !set.covers(&entry) {
                let key = EntryKey { is_exact: entry.is_exact, condition: entry.condition_text() };
                set.0.entry(entry.scope.clone()).or_default().insert(key, entry);
            }
        }
        set
    }

    /// Checks whether the set has an entry whose scopes include those of `entry`, and that has the
    /// same condition or none.
    fn covers(&self, entry: &FilterEntry) -> bool {
        let has_entry = |scope: &str, is_exact| {
            let Some(at_scope) = self.0.get(scope) else { return false };
            let conditions = [None, entry.condition_text()];
            conditions
                .into_iter()
                .any(|condition| at_scope.contains_key(&EntryKey { is_exact, condition }))
        };
        let has_exact_entry = |scope: &str| has_entry(scope, true);
        let has_subtree_entry = |scope: &str| has_entry(scope, false);
        (entry.is_exact && has_exact_entry(&entry.scope))
            || path_prefixes(&entry.scope).any(has_subtree_entry)
    }

    /// Checks whether one entry matches every row at or below `scope`.
    pub fn covers_subtree(&self, scope: &str) -> bool {
        self.covers(&FilterEntry { scope: scope.into(), is_exact: false, condition: None })
    }

    /// Checks whether some row's scope could match both `entry` and an entry in this set. The set
    /// must have no exact entries.
    pub fn overlaps(&self, entry: &FilterEntry) -> bool {
        if path_prefixes(&entry.scope).any(|scope| self.0.contains_key(scope)) {
            return true;
        }
        let child_prefix = format!("{}/", entry.scope.trim_end_matches('/'));
        let mut later = self.0.range::<str, _>((Bound::Included(&*child_prefix), Bound::Unbounded));
        !entry.is_exact && later.next().is_some_and(|(scope, _)| scope.starts_with(&child_prefix))
    }

    /// Returns the entries sorted by scope.
    pub fn into_list(self) -> Vec<FilterEntry> {
        self.0.into_values().flat_map(BTreeMap::into_values).collect()
    }
}
