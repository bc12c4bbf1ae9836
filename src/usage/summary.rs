//! Counts what was read from the logs, and what had to be skipped.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::policy::scope;
use crate::review::least_privilege::LogCoverage;
use crate::review::logged_request::{LoggedRequest, Period, RequestKind};
use crate::text::{Timestamp, case, pluralize};

/// Why a record could not be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum SkipCause {
    Truncated,
    Malformed,
    TooLong,
    Unrecognized,
    NotAnOperation,
    NoCaller,
    BadTime,
    AmbiguousDate,
    LocalTime,
    /// This fails the whole log, because its other dates will have been misread.
    DayFirst,
}

impl SkipCause {
    pub(super) fn meaning(self) -> &'static str {
        match self {
            Self::Truncated => "cut off before the end",
            Self::Malformed => "not valid JSON, or with a field that is missing or invalid",
            Self::TooLong => "over the limit of 16 MiB",
            Self::Unrecognized => "neither from a decision log nor from an activity log",
            Self::NotAnOperation => {
                "with no operation that Azure authorized, such as a health event"
            }
            Self::NoCaller => "without the caller's object id",
            Self::BadTime => "with a time that is missing or cannot be read",
            Self::AmbiguousDate => {
                "with a date that could have the day or the month first (export the log again, and do not save it from a spreadsheet)"
            }
            Self::DayFirst => {
                "with the day first, in the form in which the portal puts the month first (export the log as JSON)"
            }
            Self::LocalTime => {
                "with a time in a zone other than UTC (export the log again, with times in UTC)"
            }
        }
    }
}

#[derive(Default)]
pub struct LogSummary {
    pub request_count: u64,
    pub skipped: BTreeMap<SkipCause, u64>,
    /// `None` until a request has been read.
    pub period: Option<Period>,
    /// Whether a response of Azure's API links to a further page.
    pub(super) has_next_page: bool,
    /// Whether some line of a decision log was written without `--log-queries`.
    pub(super) omits_queries: bool,
    /// Whether some caller's token left out its groups.
    pub(super) omits_groups: bool,
    last_decision: Option<Timestamp>,
    has_decisions_in_azure: bool,
    /// The case-folded subscriptions and management groups that an activity log has records of, each
    /// with the time of its last record.
    pub(super) azure_containers: Option<BTreeMap<String, Timestamp>>,
}

impl LogSummary {
    pub(super) fn skip(&mut self, cause: SkipCause, count: u64) {
        *self.skipped.entry(cause).or_default() += count;
    }

    pub(super) fn count_request(&mut self, logged: &LoggedRequest<'_>) {
        self.request_count += 1;
        self.period.get_or_insert(Period::instant(logged.time)).include(logged.time);
        if logged.kind != RequestKind::AzureOperation {
            self.last_decision = self.last_decision.max(Some(logged.time));
            self.has_decisions_in_azure =
                self.has_decisions_in_azure || scope::container(&logged.request.scope).is_some();
            return;
        }
        let containers = self.azure_containers.get_or_insert_default();
        if let Some(container) = scope::container(&logged.request.scope) {
            let last = containers.entry(case::fold(container).into_owned()).or_insert(logged.time);
            *last = logged.time.max(*last);
        }
    }

    pub fn describe(&self) -> String {
        let requests = pluralize(self.request_count as usize, "request");
        format!("the logs have {requests}{}", self.describe_period())
    }

    /// Returns a phrase that starts with a space, or nothing if there is no period.
    pub fn describe_period(&self) -> String {
        let Some(Period { first, last }) = self.period else { return String::new() };
        let [first, last] =
            [first, last].map(|time| crate::text::strip_fractional_seconds(&time.to_string()));
        format!(" from {first} to {last}")
    }

    /// Fails if records were skipped for their times. Such records are not random damage: they are
    /// whole days of real use.
    pub fn check_can_show_unused_access(&self) -> Result<(), String> {
        let causes = [SkipCause::AmbiguousDate, SkipCause::LocalTime, SkipCause::BadTime];
        if causes.iter().any(|cause| self.skipped.contains_key(cause)) {
            return Err(format!("access could wrongly look unused: {}", self.notes().join("; ")));
        }
        Ok(())
    }

    pub fn coverage(&self) -> LogCoverage {
        LogCoverage {
            last_decision: self.last_decision,
            has_decisions_in_azure: self.has_decisions_in_azure,
            has_queries: !self.omits_queries,
            omits_groups: self.omits_groups,
            azure_containers: self.azure_containers.clone(),
        }
    }

    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        for (&cause, &count) in &self.skipped {
            notes.push(format!("skipped {}", describe_skipped(cause, count)));
        }
        if self.has_next_page {
            notes.push("a log has a `nextLink`; check that you gave every page".into());
        }
        notes
    }

    /// Returns [`Self::notes`], and says what damaged records mean for a report of unused access.
    pub fn notes_on_use(&self) -> Vec<String> {
        let mut notes = self.notes();
        let damage = [SkipCause::Truncated, SkipCause::Malformed, SkipCause::TooLong];
        if damage.iter().any(|cause| self.skipped.contains_key(cause)) {
            notes.push("access that only the damaged records used looks unused".into());
        }
        notes
    }

    /// Says what was skipped after the counts were those in `earlier`.
    pub(super) fn describe_skipped_since(&self, earlier: &BTreeMap<SkipCause, u64>) -> String {
        let mut parts = Vec::new();
        for (&cause, &count) in &self.skipped {
            let added = count - earlier.get(&cause).unwrap_or(&0);
            if added > 0 {
                parts.push(describe_skipped(cause, added));
            }
        }
        if parts.is_empty() { "it is empty".into() } else { format!("it has {}", parts.join("; ")) }
    }
}

fn describe_skipped(cause: SkipCause, count: u64) -> String {
    format!("{} {}", pluralize(count as usize, "record"), cause.meaning())
}
