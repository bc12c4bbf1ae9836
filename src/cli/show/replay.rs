//! Prints the result of `rbacd replay` as text, Markdown or JSON.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::diff::markdown_code_span;
use crate::cli::output::{FAILURE_STYLE, Output, SUCCESS_STYLE};
use crate::engine::Reason;
use crate::review::diff::AccessChange;
use crate::review::logged_request::{Period, RequestKind};
use crate::review::replay::{ChangedRequest, Difference};
use crate::text::{pluralize, strip_fractional_seconds};
use crate::usage::{LogSummary, SkipCause};

/// Text and Markdown show this many of the requests that have one cause.
const MAX_REQUESTS_PER_CAUSE: usize = 10;
/// A comment on a pull request has a limited size.
const MAX_MARKDOWN_CAUSES: usize = 30;

pub struct ReplayResult {
    pub summary: LogSummary,
    pub unknown: u64,
    pub changes: Vec<ChangedRequest>,
}

#[derive(Serialize)]
pub struct PeriodView {
    first: String,
    last: String,
}

impl From<Period> for PeriodView {
    fn from(period: Period) -> Self {
        Self { first: period.first.to_string(), last: period.last.to_string() }
    }
}

#[derive(Serialize)]
struct ResultView<'r> {
    replayed: u64,
    skipped: &'r BTreeMap<SkipCause, u64>,
    unknown: u64,
    period: Option<PeriodView>,
    changes: Vec<ChangeView<'r>>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct ChangeView<'r> {
    request: &'r RawValue,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    list: bool,
    #[serde(flatten)]
    difference: Difference,
    count: u64,
    #[serde(flatten)]
    period: PeriodView,
    reason: ReasonView,
    cause: &'r str,
}

#[derive(Serialize)]
#[serde(rename_all = "kebab-case")]
enum ReasonView {
    BadRequest,
    #[serde(untagged)]
    Decided(Reason),
}

impl ReplayResult {
    pub fn print_json(&self, output: &mut Output) -> serde_json::Result<()> {
        let mut changes = Vec::new();
        for ChangedRequest { request, difference, occurrences } in &self.changes {
            changes.push(ChangeView {
                request: serde_json::from_str(&request.json)?,
                list: request.kind == RequestKind::List,
                difference: *difference,
                count: occurrences.count,
                period: occurrences.period.into(),
                reason: occurrences.reason.map_or(ReasonView::BadRequest, ReasonView::Decided),
                cause: &occurrences.cause,
            });
        }
        output.print_json(&ResultView {
            replayed: self.summary.request_count,
            skipped: &self.summary.skipped,
            unknown: self.unknown,
            period: self.summary.period.map(PeriodView::from),
            changes,
            notes: self.notes(),
        });
        Ok(())
    }

    pub fn print_text(&self, output: &mut Output) {
        for changes in self.changes.chunk_by(ChangedRequest::has_same_cause) {
            let first = &changes[0];
            let style = if first.difference.change == AccessChange::Lost {
                FAILURE_STYLE
            } else {
                SUCCESS_STYLE
            };
            let requests = pluralize(total(changes), "request");
            output.print_styled_line(
                style,
                label(first.difference),
                format_args!(" {requests}: {}", first.occurrences.cause),
            );
            for change in changes.iter().take(MAX_REQUESTS_PER_CAUSE) {
                let last = strip_fractional_seconds(&change.occurrences.period.last.to_string());
                output.print_line(format_args!(
                    "  {} × {}, last at {last}",
                    change.occurrences.count,
                    describe_request(change)
                ));
            }
            if let Some(more) = describe_omitted(changes) {
                output.print_line(format_args!("  {more}"));
            }
            output.print_line("");
        }
        output.print_line(self.describe_totals());
        output.print_notes(&self.notes());
    }

    pub fn print_markdown(&self, output: &mut Output) {
        output.print_line(format_args!("rbacd {}.", self.describe_totals()));
        if !self.changes.is_empty() {
            output.print_line("");
            output.print_line("| Change | Count | Requests | Why |");
            output.print_line("|---|---|---|---|");
        }
        let mut causes = self.changes.chunk_by(ChangedRequest::has_same_cause);
        for changes in causes.by_ref().take(MAX_MARKDOWN_CAUSES) {
            let shown = changes.iter().take(MAX_REQUESTS_PER_CAUSE);
            let shown = shown.map(|change| {
                format!(
                    "{} × {}",
                    change.occurrences.count,
                    markdown_code_span(&describe_request(change))
                )
            });
            let requests = Vec::from_iter(shown.chain(describe_omitted(changes))).join("<br>");
            let why = markdown_code_span(&changes[0].occurrences.cause.replace('`', "\""));
            output.print_line(format_args!(
                "| {} | {} | {requests} | {why} |",
                label(changes[0].difference),
                total(changes)
            ));
        }
        let mut notes = self.notes();
        let omitted = causes.count();
        if omitted > 0 {
            notes.insert(
                0,
                format!(
                    "the table omits {}; --json lists them all",
                    pluralize(omitted, "more cause")
                ),
            );
        }
        for note in notes {
            output.print_line("");
            output.print_line(format_args!("Note: {note}"));
        }
    }

    fn describe_totals(&self) -> String {
        let replayed = pluralize(self.summary.request_count as usize, "request");
        let mut by_label: BTreeMap<_, usize> = BTreeMap::new();
        for change in &self.changes {
            *by_label.entry(label(change.difference)).or_default() +=
                change.occurrences.count as usize;
        }
        let counts =
            Vec::from_iter(by_label.iter().rev().map(|(label, count)| format!("{count} {label}")));
        let outcome =
            if counts.is_empty() { "no answer differs".into() } else { counts.join(", ") };
        format!("replayed {replayed}{}: {outcome}", self.summary.describe_period())
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = self.summary.notes();
        if self.unknown > 0 {
            let requests = pluralize(self.unknown as usize, "request");
            notes.push(format!("the answer to {requests} is unknown, because it depends on something that the log does not have, such as an attribute"));
        }
        notes
    }
}

fn label(difference: Difference) -> &'static str {
    match (difference.change, difference.possible) {
        (AccessChange::Lost, false) => "lost",
        (AccessChange::Lost, true) => "possibly lost",
        (AccessChange::Gained, false) => "gained",
        (AccessChange::Gained, true) => "possibly gained",
    }
}

fn total(changes: &[ChangedRequest]) -> usize {
    changes.iter().map(|change| change.occurrences.count as usize).sum()
}

fn describe_omitted(changes: &[ChangedRequest]) -> Option<String> {
    let omitted = changes.get(MAX_REQUESTS_PER_CAUSE..).filter(|rest| !rest.is_empty())?;
    Some(format!("and {} more; --json lists them all", total(omitted)))
}

/// Describes a request in one line. Its groups are only counted, because a token can have hundreds.
fn describe_request(change: &ChangedRequest) -> String {
    let request: Value = serde_json::from_str(&change.request.json).unwrap_or_default();
    let [principal, action, scope] =
        ["principal", "action", "scope"].map(|key| request[key].as_str().unwrap_or_default());
    let mut extras = Vec::new();
    extras.extend((change.request.kind == RequestKind::List).then(|| "a list".into()));
    extras.extend(request["groups"].as_array().map(|groups| pluralize(groups.len(), "group")));
    extras.extend(
        request["scopedGroups"].as_array().map(|entries| pluralize(entries.len(), "scoped group")),
    );
    extras.extend(request.get("attributes").map(|_| "attributes".into()));
    let extras =
        if extras.is_empty() { String::new() } else { format!(" [{}]", extras.join(", ")) };
    format!("{principal} {action} {scope}{extras}")
}
