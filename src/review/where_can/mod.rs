//! Builds the filter for `rbacd where-can`. An application has a *list* of resources below a *base
//! scope*, such as a database table with one row for each resource. The filter selects exactly the
//! rows on which a principal may do an action.
//!
//! The engine evaluates the principal's rules as far as it can without knowing the resource. What
//! remains of a rule or a condition is called *residual*. This module turns the residual rules into
//! `allow` and `deny` entries, removes redundant entries, and optionally translates the result to
//! SQL.

mod entries;
mod rule_scopes;
mod scope_expansion;
mod sql;

use std::rc::Rc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::entries::{FilterCondition, FilterEntry, FilterEntrySet};
use self::rule_scopes::RuleScopeFinder;
use self::scope_expansion::ScopeExpander;
use crate::condition::sql::{Sql, SqlTable};
use crate::condition::{ResidualCondition, Source};
use crate::engine::{BadRequest, ResidualRules, ScopeDepth, Snapshot, normalize_request_scope};
use crate::policy::{Policy, Request, RuleId};
use crate::text::{Timestamp, case, quoted};

const MAX_RESPONSE_BYTES: usize = 64 << 20;
/// The memory that an entry takes in addition to its strings.
const BYTES_PER_ENTRY: usize = 64;

/// A filter for the rows of a list. A row is allowed if it matches some entry of `allow` and no
/// entry of `deny`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct WhereCan {
    /// The revision of the policy that produced this filter.
    pub revision: String,
    /// The allowed rows. Empty if no row is allowed.
    pub allow: Vec<AllowedRows>,
    /// The denied rows, which take precedence over `allow`.
    pub deny: Vec<DeniedRows>,
    /// The whole filter as an SQL `WHERE` clause, if the request described a table.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sql: Option<Sql>,
    /// Caveats about the result.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
}

/// The rows whose path is at or below `scope`, and for which `condition` is absent or true.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AllowedRows {
    /// The case-folded scope.
    pub scope: String,
    /// The part of the rule's condition that depends on the row. It reads only `@Resource`
    /// attributes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub condition: Option<String>,
}

/// The rows whose path is at or below `scope`, unless `condition` is false. The condition is
/// evaluated as in a deny assignment, so a row is also denied if the condition is undetermined.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DeniedRows {
    /// The case-folded scope.
    pub scope: String,
    /// Whether the entry applies only at `scope` itself, and not below it.
    pub exact: bool,
    /// The part of the rule's condition that depends on the row. It reads only `@Resource`
    /// attributes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub condition: Option<String>,
}

/// Builds the filter for the rows at or below the request's scope, which is the base scope of the
/// list.
pub fn where_can(
    snapshot: &Snapshot,
    request: &Request<'_>,
    table: Option<&SqlTable>,
    now: Timestamp,
) -> Result<WhereCan, BadRequest> {
    let filter = filter(snapshot, request, table, now)?;
    let depth = ScopeDepth::ScopeAndBelow;
    let notes = snapshot.caveats(&request.action, request.is_data_action, &request.scope, depth);
    Ok(WhereCan { notes, ..filter })
}

/// Works like [`where_can`], but leaves out the notes, which can take longer than the filter.
pub fn filter(
    snapshot: &Snapshot,
    request: &Request<'_>,
    table: Option<&SqlTable>,
    now: Timestamp,
) -> Result<WhereCan, BadRequest> {
    if let Some((_, name, _)) =
        request.attributes.iter().find(|(source, ..)| *source == Source::Resource)
    {
        return Err(BadRequest::malformed(format!(
            "each row supplies its own resource attributes; remove {} from the request",
            quoted(name)
        )));
    }
    let policy = &*snapshot.policy;
    let base_scope = normalize_request_scope(&request.scope)?;
    let base_scope = case::fold(&base_scope);
    let expander = ScopeExpander::new(&policy.hierarchy, &base_scope);
    let is_wanted = |rule| expander.may_overlap(&case::fold(policy.scope_of(rule)));
    let rules = snapshot.residual_rules(request, now, is_wanted)?;
    let FilterLists { allow, deny } = FilterLists::from_rules(rules, &expander, policy)?.minimize();
    reject_attributes_from_resource_documents(allow.iter().chain(&deny), &expander, snapshot)?;

    let sql = table.map(|table| sql::to_sql(&allow, &deny, table)).transpose();
    let allowed =
        |entry: FilterEntry| AllowedRows { condition: entry.condition_text(), scope: entry.scope };
    let denied = |entry: FilterEntry| DeniedRows {
        condition: entry.condition_text(),
        exact: entry.is_exact,
        scope: entry.scope,
    };
    Ok(WhereCan {
        revision: policy.revision.clone(),
        sql: sql.map_err(|error| BadRequest::unsupported_in_filter(error.to_string()))?,
        allow: allow.into_iter().map(allowed).collect(),
        deny: deny.into_iter().map(denied).collect(),
        notes: Vec::new(),
    })
}

/// Fails if a residual condition reads an attribute that a resource document within the list sets.
/// A check would use the document's value, while the filter would use the row's value, so the two
/// could disagree.
fn reject_attributes_from_resource_documents<'e>(
    entries: impl Iterator<Item = &'e FilterEntry>,
    expander: &ScopeExpander<'_>,
    snapshot: &Snapshot,
) -> Result<(), BadRequest> {
    if snapshot.policy.resources.is_empty() {
        return Ok(());
    }
    let mut attributes = Vec::new();
    for condition in entries.filter_map(|entry| entry.condition.as_ref()) {
        condition.residual.collect_attributes(&mut attributes);
    }
    attributes.sort_by_key(|attribute| attribute.name_prefix());
    attributes.dedup_by_key(|attribute| attribute.to_string());
    let scopes = expander.base_prefixes();
    for attribute in attributes {
        let Some(resource) = snapshot.find_resource_with_attribute(attribute, &scopes) else {
            continue;
        };
        let attribute = quoted(&attribute.to_string());
        let scope = quoted(&snapshot.policy.strings[resource.scope]);
        return Err(BadRequest::unsupported_in_filter(format!(
            "a condition reads {attribute}, but the resource document for {scope} overrides the \
             row's value; use the resource search, `/access/v1/search/resource`"
        )));
    }
    Ok(())
}

#[derive(Default)]
struct FilterLists {
    allow: Vec<FilterEntry>,
    deny: Vec<FilterEntry>,
}

impl FilterLists {
    fn from_rules(
        ResidualRules { rules, scoped }: ResidualRules,
        expander: &ScopeExpander<'_>,
        policy: &Policy,
    ) -> Result<Self, BadRequest> {
        let mut lists = Self::default();
        let mut size = 0;
        let mut finder = RuleScopeFinder::new(policy, expander, &scoped);
        for residual in rules {
            let (list, is_exact) = match residual.rule {
                RuleId::Assignment(_) => (&mut lists.allow, false),
                RuleId::Deny(id) => (&mut lists.deny, !policy.denies[id].is_inherited()),
            };
            let scope = case::fold(policy.scope_of(residual.rule));
            let prefixes = finder.find(&residual, &scope, is_exact)?;
            let condition = match residual.condition {
                ResidualCondition::Constant(true) => None,
                residual => Some(Rc::new(FilterCondition { text: residual.to_string(), residual })),
            };
            for prefix in prefixes {
                size += BYTES_PER_ENTRY
                    + prefix.len()
                    + condition.as_ref().map_or(0, |condition| condition.text.len());
                if size > MAX_RESPONSE_BYTES {
                    return Err(BadRequest::too_costly(
                        "the result exceeds the limit of 64 MiB; ask for a narrower scope",
                    ));
                }
                list.push(FilterEntry {
                    scope: prefix.into(),
                    is_exact,
                    condition: condition.clone(),
                });
            }
        }
        finder.reject_exceptions_within(&lists.allow)?;
        Ok(lists)
    }

    /// Removes the entries that make no difference to any row.
    fn minimize(mut self) -> Self {
        let denied = FilterEntrySet::without_redundant(self.deny);
        self.allow.retain(|entry| !denied.covers_subtree(&entry.scope));
        let allowed = FilterEntrySet::without_redundant(self.allow);
        let mut deny = denied.into_list();
        deny.retain(|entry| allowed.overlaps(entry));
        Self { allow: allowed.into_list(), deny }
    }
}
