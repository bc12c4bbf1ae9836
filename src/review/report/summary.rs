//! Summarizes a report for a person.
//!
//! The summary never enumerates the rows. It groups the holders of each assignee by their flags,
//! once, and so its cost does not multiply with the number of grants to one large group.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::flags::{Flag, Flags};
use super::holders::{FoundHolder, MemberSearch};
use super::owners::SubscriptionOwners;
use super::row::{Row, RowBuilder};
use super::{Report, RowPosition, check_summary_steps};
use crate::engine::BadRequest;
use crate::policy::IndexVec;
use crate::policy::scope::ScopeKind;

const MAX_WORST_ROWS: usize = 20;

/// A summary of the access report.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "ReportSummary")]
pub struct Summary<'p> {
    pub revision: String,
    pub row_count: u64,
    /// The number of rows that have any flag.
    pub flagged_row_count: u64,
    /// The number of rows that have each flag. `redundant` is absent if the search for redundant
    /// assignments reached its limit.
    pub flag_counts: Vec<FlagCount>,
    /// Up to 20 rows that have a flag, the worst first.
    pub worst: Vec<WorstRow<'p>>,
    /// The owners of each subscription. The query's `flags` do not affect this list.
    pub subscriptions: Vec<SubscriptionOwners>,
    /// The privileged custom roles that are assigned or assignable in the query's scope.
    pub privileged_custom_roles: Vec<PrivilegedRole>,
    /// What the policy lacks for the report to be complete.
    pub notes: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "ReportFlagCount")]
pub struct FlagCount {
    pub flag: Flag,
    pub rows: u64,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct WorstRow<'p> {
    pub row: Row<'p>,
    /// The number of other rows that have the same assignment and the same flags.
    pub similar_rows: u64,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct PrivilegedRole {
    pub id: String,
    pub name: String,
    /// The number of the role's assignments and eligibilities in the query's scope.
    pub assignments: usize,
    pub file: String,
    pub line: u32,
}

/// The holders of one assignee that have the same flags.
struct HolderClass {
    flags: Flags,
    count: u64,
    /// The position of the holder that stands for the class.
    example: usize,
}

/// The rows of one grant that have the same flags. The worst rows sort first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RankedRows {
    severity: Reverse<Severity>,
    example: RowPosition,
    count: u64,
}

/// How bad a row is. Each field outweighs all the later ones.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Severity {
    has_not_lapsed: bool,
    is_privileged: bool,
    is_guest: bool,
    is_orphaned: bool,
    is_disabled: bool,
    needs_no_activation: bool,
    is_unused: bool,
    scope_breadth: u8,
    is_direct: bool,
    is_redundant: bool,
    is_unconditional: bool,
}

/// Running totals over the selected rows.
#[derive(Default)]
struct RowTotals {
    rows: u64,
    flagged_rows: u64,
    by_flag: Vec<FlagCount>,
    /// The worst flagged rows so far, sorted.
    worst: Vec<RankedRows>,
    max_worst: usize,
}

impl<'p> Report<'p> {
    pub fn summary(&self) -> Result<Summary<'p>, BadRequest> {
        self.summary_with_limit(MAX_WORST_ROWS)
    }

    /// Works like [`Self::summary`], with up to `max_worst` rows in [`Summary::worst`].
    pub fn summary_with_limit(&self, max_worst: usize) -> Result<Summary<'p>, BadRequest> {
        let mut search = MemberSearch::new(&self.index.holders);
        let totals = self.total_rows(&mut search, max_worst)?;
        Ok(Summary {
            revision: self.policy.revision.clone(),
            row_count: totals.rows,
            flagged_row_count: totals.flagged_rows,
            flag_counts: totals.by_flag,
            worst: totals.worst.iter().map(|ranked| self.worst_row(ranked, &mut search)).collect(),
            subscriptions: self.subscription_owners(&mut search)?,
            privileged_custom_roles: self.privileged_custom_roles(),
            notes: self.notes(),
        })
    }

    fn total_rows(
        &self,
        search: &mut MemberSearch<'_>,
        max_worst: usize,
    ) -> Result<RowTotals, BadRequest> {
        let mut totals =
            RowTotals { by_flag: self.zero_flag_counts(), max_worst, ..RowTotals::default() };
        let mut classes_by_assignee = HashMap::default();
        for (position, grant) in self.grants_in_scope(0) {
            let Some(grant_flags) = self.flags_if_selected(&grant) else { continue };
            // With logs, the flags of a holder differ from one of the assignee's grants to the next.
            if self.usage.is_some() {
                classes_by_assignee.remove(&grant.assignee);
            }
            let classes = classes_by_assignee.entry(grant.assignee).or_insert_with(|| {
                search.run([grant.assignee]);
                classify_holders(search, |found| {
                    self.holder_flags_and_usage(&grant, found, search).0
                })
            });
            check_summary_steps(search)?;
            for class in classes {
                let flags = grant_flags | class.flags;
                if flags.contains_all(self.required_flags) {
                    let severity = Reverse(Severity::of(flags, &self.policy.strings[grant.scope]));
                    let example = RowPosition { grant: position, holder: class.example };
                    totals.add(flags, RankedRows { severity, example, count: class.count });
                }
            }
        }
        Ok(totals)
    }

    /// Leaves out a flag that could not be computed, because a count of 0 would be false comfort.
    fn zero_flag_counts(&self) -> Vec<FlagCount> {
        let is_known = |flag: &Flag| match flag {
            Flag::Redundant => self.index.redundant.is_ok(),
            _ => self.usage.is_some() || !flag.needs_logs(),
        };
        Flag::ALL.into_iter().filter(is_known).map(|flag| FlagCount { flag, rows: 0 }).collect()
    }

    fn worst_row(&self, ranked: &RankedRows, search: &mut MemberSearch<'_>) -> WorstRow<'p> {
        let grant = self.index.grant(self.index.grants[ranked.example.grant], self.policy);
        search.run([grant.assignee]);
        let found = search.found()[ranked.example.holder];
        let (flags, usage) = self.holder_flags_and_usage(&grant, found, search);
        let mut builder = RowBuilder::new(&grant, self.policy, &self.index.holders);
        let row = builder.row_for(found, self.flags_of(&grant) | flags, usage, search).clone();
        WorstRow { row, similar_rows: ranked.count - 1 }
    }

    fn privileged_custom_roles(&self) -> Vec<PrivilegedRole> {
        let strings = &*self.policy.strings;
        let mut grant_counts = IndexVec::from(vec![0; self.policy.roles.len()]);
        for (_, grant) in self.grants_in_scope(0) {
            grant_counts[grant.role] += 1;
        }
        let mut by_name = BTreeMap::new();
        for (index, role) in self.policy.roles.iter_enumerated() {
            let mut assignable = role.assignable_scopes.iter();
            let is_in_scope = grant_counts[index] > 0
                || assignable.any(|&scope| self.is_in_scope(&strings[scope]));
            if role.built_in || !is_in_scope || !self.roles.is_privileged(index) {
                continue;
            }
            let listed = PrivilegedRole {
                id: strings[role.id].into(),
                name: strings[role.name].into(),
                assignments: grant_counts[index],
                file: strings[role.location.file].into(),
                line: role.location.line,
            };
            by_name.insert((&strings[role.name], index), listed);
        }
        by_name.into_values().collect()
    }
}

/// Groups the results of a search by their flags. The first holder in a class stands for it.
fn classify_holders(
    search: &MemberSearch<'_>,
    flags_of: impl Fn(FoundHolder) -> Flags,
) -> Vec<HolderClass> {
    let mut classes: Vec<HolderClass> = Vec::with_capacity(1);
    for (position, &found) in search.found().iter().enumerate() {
        let flags = flags_of(found);
        match classes.iter_mut().find(|class| class.flags == flags) {
            Some(class) => class.count += 1,
            None => classes.push(HolderClass { flags, count: 1, example: position }),
        }
    }
    classes
}

impl Summary<'_> {
    pub fn into_owned(self) -> Summary<'static> {
        let owned =
            |WorstRow { row, similar_rows }| WorstRow { row: row.into_owned(), similar_rows };
        Summary {
            revision: self.revision,
            row_count: self.row_count,
            flagged_row_count: self.flagged_row_count,
            flag_counts: self.flag_counts,
            worst: self.worst.into_iter().map(owned).collect(),
            subscriptions: self.subscriptions,
            privileged_custom_roles: self.privileged_custom_roles,
            notes: self.notes,
        }
    }

    /// Returns the number of flagged rows that `worst` does not stand for.
    pub fn omitted_row_count(&self) -> u64 {
        let shown = self.worst.iter().map(|worst| worst.similar_rows + 1).sum();
        self.flagged_row_count.saturating_sub(shown)
    }
}

impl Severity {
    fn of(flags: Flags, scope: &str) -> Self {
        Self {
            has_not_lapsed: !flags.contains(Flag::Lapsed),
            is_privileged: flags.contains(Flag::Privileged),
            is_guest: flags.contains(Flag::Guest),
            is_orphaned: flags.contains(Flag::Orphaned),
            is_disabled: flags.contains(Flag::Disabled),
            needs_no_activation: !flags.contains(Flag::Eligible),
            is_unused: flags.iter().any(Flag::needs_logs),
            scope_breadth: match ScopeKind::of(scope) {
                ScopeKind::Root => 4,
                ScopeKind::ManagementGroup => 3,
                ScopeKind::Subscription => 2,
                ScopeKind::ResourceGroup => 1,
                ScopeKind::Resource => 0,
            },
            is_direct: flags.contains(Flag::Direct),
            is_redundant: flags.contains(Flag::Redundant),
            is_unconditional: !flags.contains(Flag::Conditional),
        }
    }
}

impl RowTotals {
    fn add(&mut self, flags: Flags, rows: RankedRows) {
        self.rows += rows.count;
        if flags == Flags::default() {
            return;
        }
        self.flagged_rows += rows.count;
        for counted in &mut self.by_flag {
            if flags.contains(counted.flag) {
                counted.rows += rows.count;
            }
        }
        let position = self.worst.partition_point(|kept| *kept < rows);
        self.worst.insert(position, rows);
        self.worst.truncate(self.max_worst);
    }
}
