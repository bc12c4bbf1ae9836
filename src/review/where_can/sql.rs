//! Translates the `allow` and `deny` entries of a filter to one SQL clause.

use std::collections::{BTreeMap, BTreeSet};

use super::entries::FilterEntry;
use crate::condition::Effect;
use crate::condition::sql::{Sql, SqlColumns, SqlPredicate, SqlSize, SqlTable, UnsupportedInSql};
use crate::policy::scope;

/// A database tests each row against each range in turn, so above this many entries it is faster to
/// look a row's scope up in a set.
const MAX_RANGES: usize = 100;

/// How a clause tests that a row is at or below one of several scopes.
#[derive(Clone, Copy, PartialEq)]
enum ScopeTest {
    /// One range for each scope, which can use an index.
    Ranges,
    /// A look-up in a set, which cannot.
    Set,
}

pub fn to_sql(
    allow: &[FilterEntry],
    deny: &[FilterEntry],
    table: &SqlTable,
) -> Result<Sql, UnsupportedInSql> {
    let columns = SqlColumns::new(table)?;
    let test_for = |entries: &[FilterEntry]| {
        if table.table.is_some() && entries.len() > MAX_RANGES {
            ScopeTest::Set
        } else {
            ScopeTest::Ranges
        }
    };
    let mut parts = Vec::new();
    if test_for(allow) == ScopeTest::Set {
        parts.push(index_search(allow, &columns));
    }
    parts.push(any_entry_matches(allow, Effect::Grant, test_for(allow), &columns)?);
    if !deny.is_empty() {
        parts.push(any_entry_matches(deny, Effect::Deny, test_for(deny), &columns)?.negated());
    }
    parts.push(columns.scope_is_normalized());
    SqlPredicate::all(parts).into_sql(table)
}

/// Returns a test that can use an index, and that is true for every row that `allow` can match.
fn index_search(allow: &[FilterEntry], columns: &SqlColumns<'_>) -> SqlPredicate {
    let scopes = BTreeSet::from_iter(allow.iter().map(|entry| entry.scope.as_str()));
    let is_outermost = |inner: &&str| {
        !scope::path_prefixes(inner).any(|outer| outer != *inner && scopes.contains(outer))
    };
    let outermost = Vec::from_iter(scopes.iter().copied().filter(is_outermost));
    if outermost.len() > MAX_RANGES
        && let Some(search) = columns.search_index_for(&outermost)
    {
        return search;
    }
    SqlPredicate::any(outermost.iter().map(|scope| columns.scope_is_at_or_below(scope)).collect())
}

fn any_entry_matches(
    entries: &[FilterEntry],
    effect: Effect,
    test: ScopeTest,
    columns: &SqlColumns<'_>,
) -> Result<SqlPredicate, UnsupportedInSql> {
    // A rule that applies at many scopes has one condition, which is written once.
    let mut by_condition: BTreeMap<Option<&str>, Vec<&FilterEntry>> = BTreeMap::new();
    for entry in entries {
        let text = entry.condition.as_ref().map(|condition| condition.text.as_str());
        by_condition.entry(text).or_default().push(entry);
    }
    let mut clauses = Vec::new();
    let mut size = SqlSize::default();
    for entries in by_condition.into_values() {
        let mut parts = vec![any_scope_matches(&entries, test, columns)?];
        if let Some(condition) = entries.first().and_then(|entry| entry.condition.as_ref()) {
            parts.push(columns.translate_condition(&condition.residual, effect)?);
        }
        let clause = SqlPredicate::all(parts);
        size.add(&clause)?;
        clauses.push(clause);
    }
    Ok(SqlPredicate::any(clauses))
}

fn any_scope_matches(
    entries: &[&FilterEntry],
    test: ScopeTest,
    columns: &SqlColumns<'_>,
) -> Result<SqlPredicate, UnsupportedInSql> {
    let mut parts = Vec::new();
    let mut set = Vec::new();
    let mut size = SqlSize::default();
    for entry in entries {
        let part = if entry.is_exact {
            columns.scope_equals(&entry.scope)
        } else if test == ScopeTest::Ranges || entries.len() == 1 {
            columns.scope_is_at_or_below(&entry.scope)
        } else {
            set.push(entry.scope.as_str());
            continue;
        };
        size.add(&part)?;
        parts.push(part);
    }
    parts.extend(columns.scope_is_below_set(&set));
    Ok(SqlPredicate::any(parts))
}
