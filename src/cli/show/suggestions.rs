//! Prints what `report --log` adds to a report: the period of the logs, and the suggestions.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use super::replay::PeriodView;
use crate::cli::output::{BOLD_STYLE, Output};
use crate::policy::{Policy, RoleId, ScopeRelation, scope};
use crate::review::least_privilege::{Findings, Suggestion};
use crate::text::pluralize;
use crate::usage::{LogSummary, SkipCause};

const MAX_TEXT_ROWS: usize = 200;

pub struct UsageResult<'r> {
    pub policy: &'r Policy,
    pub findings: &'r Findings,
    pub logs: &'r LogSummary,
    /// The report's scope.
    pub scope: &'r str,
    pub proposal: Option<&'r Path>,
}

/// The fields that the report's JSON gains.
#[derive(Serialize)]
pub struct UsageFields<'r> {
    period: Option<PeriodView>,
    requests: u64,
    skipped: &'r BTreeMap<SkipCause, u64>,
    suggestions: Vec<SuggestionView<'r>>,
}

#[derive(Serialize)]
struct SuggestionView<'r> {
    assignment: &'r str,
    principal: &'r str,
    name: Option<&'r str>,
    role: &'r str,
    scope: &'r str,
    file: &'r str,
    line: u32,
    suggestion: &'static str,
    /// Why the assignment is to be kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    replacements: Vec<ReplacementView<'r>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ReplacementView<'r> {
    role: &'r str,
    role_definition_id: &'r str,
    scope: &'r str,
}

impl<'r> UsageResult<'r> {
    pub fn json_fields(&self) -> UsageFields<'r> {
        UsageFields {
            period: self.logs.period.map(PeriodView::from),
            requests: self.logs.request_count,
            skipped: &self.logs.skipped,
            suggestions: self.suggestions(),
        }
    }

    pub fn notes(&self) -> Vec<String> {
        [self.logs.notes_on_use(), self.findings.notes.clone()].concat()
    }

    pub fn print_text(&self, output: &mut Output) {
        let suggestions = self.suggestions();
        output.print_line("");
        output.print_styled_line(
            BOLD_STYLE,
            "Suggestions",
            format_args!(" ({}):", self.logs.describe()),
        );
        let changes = Vec::from_iter(suggestions.iter().filter(|one| one.reason.is_none()));
        let rows = changes.iter().take(MAX_TEXT_ROWS).flat_map(|one| text_rows(one));
        output.print_table(["SUGGESTION", "PRINCIPAL", "ROLE", "SCOPE", "FILE"], rows);
        if changes.len() > MAX_TEXT_ROWS {
            output.print_line(format_args!(
                "and {} more; --json lists them all",
                changes.len() - MAX_TEXT_ROWS
            ));
        }
        let mut kept: BTreeMap<&str, usize> = BTreeMap::new();
        for reason in suggestions.iter().filter_map(|one| one.reason) {
            *kept.entry(reason).or_default() += 1;
        }
        for (reason, count) in kept {
            output.print_line(format_args!("keep {}: {reason}", pluralize(count, "assignment")));
        }
        if let Some(path) = self.proposal {
            output.print_line("");
            output.print_line(format_args!("Wrote the proposal to {}.", path.display()));
        }
    }

    /// Returns the suggestion for each assignment in the report's scope, in the order of the files.
    fn suggestions(&self) -> Vec<SuggestionView<'r>> {
        let policy = self.policy;
        let strings = &*self.policy.strings;
        let report_scope = scope::normalize(self.scope).unwrap_or_default();
        let role_name = |role: RoleId| &strings[policy.roles[role].name];
        let mut views = Vec::new();
        for (assignment, suggestion) in policy.assignments.iter().zip(&self.findings.suggestions) {
            let scope = &strings[assignment.scope];
            if policy.hierarchy.relation(scope, &report_scope) == ScopeRelation::Unrelated {
                continue;
            }
            let (reason, replacements) = match suggestion {
                Suggestion::Keep(reason) => (Some(*reason), &[][..]),
                Suggestion::Remove => (None, &[][..]),
                Suggestion::Replace(replacements) => (None, &replacements[..]),
            };
            let replacements = replacements.iter().map(|one| ReplacementView {
                role: role_name(one.role),
                role_definition_id: &strings[policy.roles[one.role].id],
                scope: &one.scope,
            });
            views.push(SuggestionView {
                assignment: &strings[assignment.id],
                principal: policy.principal_id(assignment.principal),
                name: policy.principals[assignment.principal]
                    .display_name
                    .map(|name| &strings[name]),
                role: role_name(assignment.role),
                scope,
                file: &strings[assignment.location.file],
                line: assignment.location.line,
                suggestion: suggestion.name(),
                reason,
                replacements: replacements.collect(),
            });
        }
        views.sort_by_key(|view| (view.file, view.line, view.principal));
        views
    }
}

fn text_rows(view: &SuggestionView<'_>) -> Vec<[String; 5]> {
    let principal = view.name.unwrap_or(view.principal);
    let location = format!("{}:{}", view.file, view.line);
    let mut rows =
        vec![[view.suggestion, principal, view.role, view.scope, &location].map(String::from)];
    for replacement in &view.replacements {
        rows.push(["  with", "", replacement.role, replacement.scope, ""].map(String::from));
    }
    rows
}
