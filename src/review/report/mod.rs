//! Lists who holds what, for `rbacd report`.
//!
//! A *grant* is a role assignment or an eligibility. A *holder* of a grant is its assignee, or a
//! direct or nested member of the assignee. The report has one row for each grant and holder. That
//! can be far more than the size of the policy, so rows are produced one at a time and never stored.

mod csv;
mod flags;
mod holders;
mod index;
mod notes;
mod owners;
mod row;
mod summary;
mod usage;

use std::collections::BTreeMap;
use std::ops::ControlFlow;

pub use self::csv::{CsvRowPrinter, GROUP_SEPARATOR};
pub use self::flags::{Flag, Flags};
use self::holders::{FoundHolder, MemberSearch};
pub use self::index::ReportIndex;
use self::index::{Grant, GrantId};
pub use self::owners::{OwnerList, SubscriptionOwners};
pub use self::row::Row;
use self::row::RowBuilder;
pub use self::summary::{PrivilegedRole, Summary, WorstRow};
use self::usage::RowUsage;
pub use self::usage::{AssignmentUsage, ReportUsage, UseCount};
use super::privileged_roles::PrivilegedRoles;
use crate::engine::{BadRequest, Snapshot, normalize_request_scope};
use crate::policy::scope::{self, ScopeKind};
use crate::policy::{AssignmentApplicability, Policy, ScopeRelation, Symbol};
use crate::text::{Timestamp, case};

/// The number of memberships after which one call of [`Report::visit_rows`] starts no further
/// grant. It keeps a call short even if a flag rules out almost every row.
const STEPS_PER_VISIT: usize = 10_000_000;
/// The limit on the number of memberships that a summary follows.
const MAX_SUMMARY_STEPS: usize = 200_000_000;

/// Selects the rows of a report.
#[derive(Debug)]
pub struct ReportFilter<'f> {
    /// A row must apply at this scope or below it.
    pub scope: &'f str,
    /// A row must have all these flags.
    pub flags: Flags,
}

impl<'f> ReportFilter<'f> {
    pub fn new(scope: Option<&'f str>, flags: Flags) -> Self {
        Self { scope: scope.unwrap_or("/"), flags }
    }
}

/// The position of a row. It depends only on the policy's revision.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct RowPosition {
    /// The position of the grant among all the policy's grants.
    pub grant: usize,
    /// The position of the holder among all the grant's holders.
    pub holder: usize,
}

pub struct Report<'p> {
    snapshot: &'p Snapshot,
    policy: &'p Policy,
    index: &'p ReportIndex,
    roles: PrivilegedRoles<'p>,
    /// The filter's scope, normalized.
    scope: String,
    required_flags: Flags,
    /// `None` unless the report is made with logs.
    usage: Option<&'p ReportUsage>,
    now: Timestamp,
}

impl<'p> Report<'p> {
    /// Prepares a report. `index` must have been built from `snapshot`.
    pub fn new(
        snapshot: &'p Snapshot,
        index: &'p ReportIndex,
        filter: &ReportFilter<'_>,
        usage: Option<&'p ReportUsage>,
        now: Timestamp,
    ) -> Result<Self, BadRequest> {
        if usage.is_none() && filter.flags.iter().any(Flag::needs_logs) {
            return Err(BadRequest::malformed(
                "the flags `unused` and `partly-unused` need `rbacd report --log`",
            ));
        }
        let scope = normalize_request_scope(filter.scope)?.into_owned();
        if let Err(limit) = index.redundant
            && filter.flags.contains(Flag::Redundant)
        {
            return Err(BadRequest::too_costly(limit.to_string()));
        }
        Ok(Self {
            snapshot,
            policy: &snapshot.policy,
            index,
            roles: PrivilegedRoles::new(snapshot, now)?,
            scope,
            required_flags: filter.flags,
            usage,
            now,
        })
    }

    /// Passes rows to `visit` in order, from `start`, until `visit` declines one by breaking, or
    /// until [`STEPS_PER_VISIT`] is reached. Returns the position from which to continue, or `None`
    /// at the end of the report.
    pub fn visit_rows(
        &self,
        start: RowPosition,
        mut visit: impl FnMut(&Row<'p>) -> ControlFlow<()>,
    ) -> Option<RowPosition> {
        let mut search = MemberSearch::new(&self.index.holders);
        for (position, grant) in self.grants_in_scope(start.grant) {
            if search.steps > STEPS_PER_VISIT {
                return Some(RowPosition { grant: position, holder: 0 });
            }
            let Some(flags) = self.flags_if_selected(&grant) else { continue };
            search.run([grant.assignee]);
            let mut builder = RowBuilder::new(&grant, self.policy, &self.index.holders);
            let skipped = if position == start.grant { start.holder } else { 0 };
            for (holder, &found) in search.found().iter().enumerate().skip(skipped) {
                let (holder_flags, usage) = self.holder_flags_and_usage(&grant, found, &search);
                let flags = flags | holder_flags;
                if flags.contains_all(self.required_flags)
                    && visit(builder.row_for(found, flags, usage, &search)).is_break()
                {
                    return Some(RowPosition { grant: position, holder });
                }
            }
        }
        None
    }

    /// Passes every row to `visit` in order, until `visit` breaks.
    pub fn visit_all_rows(&self, mut visit: impl FnMut(&Row<'p>) -> ControlFlow<()>) {
        let mut next = Some(RowPosition::default());
        let mut flow = ControlFlow::Continue(());
        while let Some(start) = next.filter(|_| flow.is_continue()) {
            next = self.visit_rows(start, |row| {
                flow = visit(row);
                flow
            });
        }
    }

    /// Returns the grants that apply at or below the report's scope, each with its position,
    /// starting at the position `first`.
    fn grants_in_scope(&self, first: usize) -> impl Iterator<Item = (usize, Grant)> {
        let sources = self.index.grants.iter().enumerate().skip(first);
        let grants =
            sources.map(|(position, &source)| (position, self.index.grant(source, self.policy)));
        grants.filter(|(_, grant)| self.is_in_scope(&self.policy.strings[grant.scope]))
    }

    /// Returns whether a rule at `rule_scope` applies anywhere at or below the report's scope.
    fn is_in_scope(&self, rule_scope: &str) -> bool {
        self.scope == "/"
            || self.policy.hierarchy.relation(rule_scope, &self.scope) != ScopeRelation::Unrelated
    }

    /// Returns the flags that all the rows of a grant have.
    fn flags_of(&self, grant: &Grant) -> Flags {
        let mut flags = Flags::default();
        flags.insert_if(Flag::Privileged, self.roles.is_privileged(grant.role));
        flags.insert_if(Flag::Conditional, grant.condition.is_some());
        let applicability = grant.validity.applicability(self.now);
        let has_expired = matches!(applicability, AssignmentApplicability::Expired { .. });
        flags.insert_if(Flag::Lapsed, has_expired);
        match (grant.source, &self.index.redundant) {
            (GrantId::Eligibility(_), _) => flags.with(Flag::Eligible),
            (GrantId::Assignment(id), Ok(redundant)) if redundant[id] => {
                flags.with(Flag::Redundant)
            }
            (GrantId::Assignment(_), _) => flags,
        }
    }

    /// Returns the flags that a row gets from its principal and from the logs.
    fn holder_flags_and_usage(
        &self,
        grant: &Grant,
        found: FoundHolder,
        search: &MemberSearch<'_>,
    ) -> (Flags, Option<RowUsage>) {
        let usage = self.usage.map(|usage| usage.of_row(grant.source, found.id));
        let flags = search.flags_of(found);
        (usage.as_ref().and_then(|usage| usage.flag).map_or(flags, |flag| flags.with(flag)), usage)
    }

    /// Returns the grant's flags, or `None` if none of its rows can have all the required flags.
    fn flags_if_selected(&self, grant: &Grant) -> Option<Flags> {
        let flags = self.flags_of(grant);
        (flags | Flags::OF_HOLDERS).contains_all(self.required_flags).then_some(flags)
    }

    /// Returns the subscriptions that the policy mentions and that overlap the report's scope. The
    /// key is the case-folded scope, and the value is the scope as written.
    fn subscriptions(&self) -> BTreeMap<String, &'p str> {
        let policy = self.policy;
        let grants = policy.assignments.iter().map(|assignment| assignment.scope);
        let grants = grants.chain(policy.eligibilities.iter().map(|eligible| eligible.scope));
        let others = policy.denies.iter().map(|deny| deny.scope);
        let others = others.chain(policy.resources.iter().map(|resource| resource.scope));
        let scopes = grants.chain(others).map(|scope: Symbol| &policy.strings[scope]);
        let children = policy.hierarchy.parents.values().map(|link| &*link.child);
        let mut seen = foldhash::HashSet::default();
        let mut subscriptions = BTreeMap::new();
        for container in children.chain(scopes).filter_map(scope::container) {
            if seen.insert(container)
                && ScopeKind::of(container) == ScopeKind::Subscription
                && self.is_in_scope(container)
            {
                subscriptions.entry(case::fold(container).into_owned()).or_insert(container);
            }
        }
        subscriptions
    }
}

fn check_summary_steps(search: &MemberSearch<'_>) -> Result<(), BadRequest> {
    if search.steps <= MAX_SUMMARY_STEPS {
        return Ok(());
    }
    Err(BadRequest::too_costly(
        "the summary exceeds the limit of 200 million group memberships; give a narrower scope, or list the rows with --csv or --json",
    ))
}
