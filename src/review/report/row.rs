//! Defines a row of the report.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::flags::Flags;
use super::holders::{FoundHolder, Holders, MemberSearch};
use super::index::Grant;
use super::usage::RowUsage;
use crate::policy::{Policy, RoleId, Symbol};

/// One principal that holds one role assignment or eligibility.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(rename = "ReportRow")]
pub struct Row<'p> {
    /// The principal's id.
    pub principal: Cow<'p, str>,
    /// The principal's sign-in name or, if it has none, its display name.
    pub name: Option<Cow<'p, str>>,
    pub display_name: Option<Cow<'p, str>>,
    /// `User`, `Group`, `ServicePrincipal`, or `Unknown` if no document gives the type.
    #[serde(rename = "type")]
    pub kind: Cow<'p, str>,
    /// The role's name.
    pub role: Cow<'p, str>,
    /// Two roles can share a name. This is `None` in a row that a daemon sent.
    #[serde(skip)]
    pub role_id: Option<RoleId>,
    pub scope: Cow<'p, str>,
    /// The id of the role assignment or eligibility.
    pub assignment: Cow<'p, str>,
    /// The ids of the groups on a shortest path from the principal to the assignee, which is the
    /// last of them. The list is empty if the principal is the assignee.
    pub through: Vec<Cow<'p, str>>,
    /// The name of each group in `through`, or its id if it has no name.
    pub through_names: Vec<Cow<'p, str>>,
    pub condition: Option<Cow<'p, str>>,
    pub start_date_time: Option<String>,
    pub end_date_time: Option<String>,
    pub file: Cow<'p, str>,
    pub line: u32,
    pub flags: Flags,
    /// Only `rbacd report --log` has these fields.
    #[serde(flatten, skip_deserializing)]
    #[schemars(skip)]
    pub usage: Option<UsageColumns>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct UsageColumns {
    pub uses: u64,
    pub last_used: Option<String>,
    pub suggestion: &'static str,
}

impl Row<'_> {
    pub fn into_owned(self) -> Row<'static> {
        let owned = |text: Cow<'_, str>| Cow::Owned(text.into_owned());
        Row {
            principal: owned(self.principal),
            name: self.name.map(owned),
            display_name: self.display_name.map(owned),
            kind: owned(self.kind),
            role: owned(self.role),
            scope: owned(self.scope),
            assignment: owned(self.assignment),
            through: self.through.into_iter().map(owned).collect(),
            through_names: self.through_names.into_iter().map(owned).collect(),
            condition: self.condition.map(owned),
            file: owned(self.file),
            role_id: self.role_id,
            start_date_time: self.start_date_time,
            end_date_time: self.end_date_time,
            line: self.line,
            flags: self.flags,
            usage: self.usage,
        }
    }
    /// Returns the total length of the row's strings.
    pub fn text_bytes(&self) -> usize {
        let required = [&self.principal, &self.role, &self.scope, &self.assignment, &self.file];
        let optional = [&self.name, &self.display_name, &self.condition].into_iter().flatten();
        let groups = self.through.iter().chain(&self.through_names);
        required.into_iter().chain(optional).chain(groups).map(|text| text.len()).sum()
    }
}

/// Builds the rows of one grant. A large report has millions of rows, so one row is updated in
/// place, and only in the fields that differ.
pub struct RowBuilder<'p> {
    policy: &'p Policy,
    holders: &'p Holders,
    row: Row<'p>,
}

impl<'p> RowBuilder<'p> {
    pub fn new(grant: &Grant, policy: &'p Policy, holders: &'p Holders) -> Self {
        let text = |symbol: Symbol| Cow::Borrowed(&policy.strings[symbol]);
        let row = Row {
            role: text(policy.roles[grant.role].name),
            role_id: Some(grant.role),
            scope: text(grant.scope),
            assignment: text(grant.id),
            condition: grant.condition.map(|condition| text(condition.original)),
            start_date_time: grant.validity.start_rfc_3339(),
            end_date_time: grant.validity.end_rfc_3339(),
            file: text(grant.location.file),
            line: grant.location.line,
            ..Row::default()
        };
        Self { policy, holders, row }
    }

    pub(super) fn row_for(
        &mut self,
        found: FoundHolder,
        flags: Flags,
        usage: Option<RowUsage>,
        search: &MemberSearch<'_>,
    ) -> &Row<'p> {
        let strings = &*self.policy.strings;
        let text = |symbol: Symbol| Cow::Borrowed(&strings[symbol]);
        let holder = &self.holders.table[found.id];
        let row = &mut self.row;
        row.principal = text(holder.id);
        row.name = holder.name.map(text);
        row.display_name = holder.display_name.map(text);
        row.kind = holder.kind.name().into();
        row.flags = flags;
        row.usage = usage.map(|RowUsage { uses, suggestion, flag: _ }| UsageColumns {
            uses: uses.count,
            last_used: uses.last.map(|time| time.to_string()),
            suggestion,
        });
        row.through.clear();
        row.through_names.clear();
        for group in search.groups_of(found) {
            row.through.push(text(group.id));
            row.through_names.push(text(group.label()));
        }
        row
    }
}
