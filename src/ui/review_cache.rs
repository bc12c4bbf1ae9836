//! Prepares the access report of one revision for the Review view, and keeps it.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, SystemTime};

use super::LogSettings;
use super::background::{Job, Jobs};
use super::time_windows::Moment;
use crate::engine::Snapshot;
use crate::policy::{AssignmentId, ScopeRelation};
use crate::review::least_privilege::{Exemptions, Findings, Uses};
use crate::review::report::{CsvRowPrinter, Flags, Report, ReportFilter, ReportIndex, Summary};
use crate::text::Timestamp;
use crate::text::spreadsheet::CsvOutput;
use crate::usage::{self, LogSummary};

const MAX_FINDINGS: usize = 1000;
/// A failure is kept for long enough that a page which waits for it shows it. After that the review
/// is tried again, since a log that was missing or empty may have been written.
const MAX_FAILURE_AGE: Duration = Duration::from_secs(3);

pub struct ReviewCache {
    shared: Arc<SharedParts>,
    reviews: Jobs<Review>,
}

/// The parts that reviews with different filters share.
struct SharedParts {
    snapshot: Arc<Snapshot>,
    index: OnceLock<ReportIndex>,
    /// The latest reading of the logs. It is locked while they are read, so they are read only once.
    latest_usage: Mutex<Option<(UsageKey, Arc<Usage>)>>,
    /// Counts the readings, so that a page can tell an outdated review without waiting for that lock.
    readings: AtomicUsize,
}

#[derive(Clone, Debug, PartialEq)]
struct UsageKey {
    /// The report's scope, normalized.
    scope: String,
    time_window: usize,
}

/// What the logs show.
pub struct Usage {
    pub findings: Findings,
    pub logs: LogSummary,
    pub read_at: SystemTime,
    /// The value of `SharedParts::readings` after this reading.
    reading: usize,
    /// The assignments that apply in the report's scope, in the order of the files.
    pub assignments: Vec<AssignmentId>,
}

pub struct Review {
    pub summary: Summary<'static>,
    /// `None` without `--log`.
    pub usage: Option<Arc<Usage>>,
    shared: Arc<SharedParts>,
    scope: String,
    flags: Flags,
    now: Timestamp,
}

impl ReviewCache {
    pub fn new(snapshot: Arc<Snapshot>) -> Self {
        let shared = SharedParts {
            snapshot,
            index: OnceLock::new(),
            latest_usage: Mutex::default(),
            readings: AtomicUsize::new(0),
        };
        Self { shared: Arc::new(shared), reviews: Jobs::default() }
    }

    /// `scope` must be normalized.
    pub fn review(
        &self,
        scope: &str,
        flags: Flags,
        logs: &LogSettings,
        Moment { time: now, window }: Moment,
    ) -> Arc<Job<Review>> {
        let key = UsageKey { scope: scope.into(), time_window: window };
        let shared = Arc::clone(&self.shared);
        let logs = logs.clone();
        // The logs grow, so a review from an earlier reading could contradict the latest one.
        let latest_reading = shared.readings.load(Ordering::Relaxed);
        self.reviews.forget_finished(|result, age| match result {
            Ok(review) => review.usage.as_ref().is_some_and(|usage| usage.reading < latest_reading),
            Err(_) => age >= MAX_FAILURE_AGE,
        });
        self.reviews.get_or_start(format!("{key:?} {flags:?}"), move |job| {
            let usage = (!logs.paths.is_empty()).then(|| shared.usage(&key, &logs, now, job));
            let usage = usage.transpose()?;
            job.report_progress("looking for redundant assignments");
            let report = shared.report(&key.scope, flags, usage.as_deref(), now)?;
            job.report_progress("finding who holds each assignment");
            let summary =
                report.summary_with_limit(MAX_FINDINGS).map_err(|error| error.to_string())?;
            Ok(Review {
                summary: summary.into_owned(),
                usage,
                shared,
                scope: key.scope,
                flags,
                now,
            })
        })
    }
}

impl SharedParts {
    fn report<'r>(
        &'r self,
        scope: &str,
        flags: Flags,
        usage: Option<&'r Usage>,
        now: Timestamp,
    ) -> Result<Report<'r>, String> {
        let index = self.index.get_or_init(|| ReportIndex::new(&self.snapshot));
        let usage = usage.map(|usage| &usage.findings.usage);
        Report::new(&self.snapshot, index, &ReportFilter { scope, flags }, usage, now)
            .map_err(|error| error.to_string())
    }

    fn usage(
        &self,
        key: &UsageKey,
        logs: &LogSettings,
        now: Timestamp,
        job: &Job<Review>,
    ) -> Result<Arc<Usage>, String> {
        job.report_progress("reading the logs");
        let mut latest = self.latest_usage.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, usage)) = latest.as_ref().filter(|(latest_key, _)| latest_key == key) {
            return Ok(Arc::clone(usage));
        }
        let read_at = SystemTime::now();
        let mut uses = Uses::new(&self.snapshot, now, false);
        let mut progress = |done: u64, total: Option<u64>| {
            let percent = 100 * done / total.unwrap_or(done).max(1);
            job.report_progress(format!("reading the logs ({}%)", percent.min(100)));
        };
        let summary =
            usage::read_logs(&logs.paths, logs.period.clone(), &mut progress, &mut |logged| {
                uses.add(logged)
            });
        let summary = summary.map_err(|error| error.to_string())?;
        summary.check_can_show_unused_access()?;
        job.report_progress("looking for unused access");
        let exemptions = Exemptions { principals: &logs.kept_principals, scope: &key.scope };
        let findings =
            uses.findings(summary.coverage(), &exemptions).map_err(|error| error.to_string())?;
        let usage = Arc::new(Usage {
            findings,
            logs: summary,
            read_at,
            reading: self.readings.fetch_add(1, Ordering::Relaxed) + 1,
            assignments: self.assignments_in(&key.scope),
        });
        *latest = Some((key.clone(), Arc::clone(&usage)));
        Ok(usage)
    }

    fn assignments_in(&self, scope: &str) -> Vec<AssignmentId> {
        let policy = &*self.snapshot.policy;
        let mut ids = Vec::from_iter(policy.assignments.keys());
        ids.retain(|&id| {
            policy.hierarchy.relation(&policy.strings[policy.assignments[id].scope], scope)
                != ScopeRelation::Unrelated
        });
        ids.sort_by_key(|&id| {
            let location = policy.assignments[id].location;
            (&policy.strings[location.file], location.line)
        });
        ids
    }
}

impl Review {
    /// Writes every row, as `rbacd report --csv` does. Stops early once `has_failed` is true.
    pub fn write_csv<O: CsvOutput>(
        &self,
        output: &mut O,
        has_failed: impl Fn(&O) -> bool,
    ) -> Result<(), String> {
        let report =
            self.shared.report(&self.scope, self.flags, self.usage.as_deref(), self.now)?;
        let mut printer = CsvRowPrinter::start(self.usage.is_some(), output);
        report.visit_all_rows(|row| {
            printer.print(row, output);
            if has_failed(output) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        printer.csv.finish(output);
        Ok(())
    }
}
