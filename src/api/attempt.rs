//! One attempt to execute an API call: its step budget and the decisions that it makes.
//!
//! A [`Budget`] limits the steps that may be spent on evaluating conditions, because even a small
//! request can trigger expensive ones. A call is first tried *inline*, that is, on one of the tokio
//! worker threads that all connections share, with a small budget. If that budget runs out, the
//! attempt is discarded without logging or counting anything. The call is then executed again on a
//! dedicated thread, with the full budget.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};

use super::caller::Caller;
use super::decision_log::{DecisionLog, LogEntry, LogLine, LoggedAnswer, MAX_REQUEST_ID_BYTES};
use super::error::ApiError;
use super::executor::{MAX_BATCH_STEPS, QueryCaller, QueryExecutor};
use super::headers::RequestHeaders;
use super::metrics::{ByReason, Metrics};
use super::response::ApiResponse;
use crate::condition::Budget;
use crate::engine::{Decision, Reason, Snapshot, counting_scoped_groups};
use crate::host::accounts::LocalAccount;
use crate::policy::Request;
use crate::policy::local_account::USER_PREFIX;
use crate::review::logged_request::QueryKind;
use crate::text::Timestamp;

/// The step budget of an inline attempt, which is a few milliseconds of work.
const MAX_INLINE_STEPS: usize = 250_000;

/// Where an attempt runs, which determines its budget.
#[derive(Clone, Copy, PartialEq)]
pub enum ExecutionMode {
    /// On a shared worker thread of the runtime. The attempt must not block or run for long.
    Inline,
    /// On a thread that runs only this call, with the full budget.
    DedicatedThread,
}

/// The state of one attempt. Call [`Attempt::commit`] if its response is used.
pub struct Attempt<'a> {
    pub caller: &'a Caller,
    mode: ExecutionMode,
    budget: Budget,
    /// The budget for the conditions of audit-only denies, which must not affect any answer.
    audit_budget: Budget,
    decision_log: Option<&'a DecisionLog>,
    /// The `X-Request-ID` header. It is read only if there is a decision log.
    request_id: Option<Cow<'a, str>>,
    audit_deny_count: Cell<u64>,
    /// The decisions made so far, which [`Attempt::commit`] adds to the metrics.
    decision_counts: ByReason<Cell<u64>>,
    /// The decision log lines of an inline attempt, held back until [`Attempt::commit`].
    pending_log_lines: RefCell<Vec<Vec<u8>>>,
}

impl<'a> Attempt<'a> {
    #[inline]
    pub fn new(
        mode: ExecutionMode,
        caller: &'a Caller,
        decision_log: Option<&'a DecisionLog>,
        headers: &'a dyn RequestHeaders,
    ) -> Self {
        let request_id = decision_log.and_then(|_| headers.values("x-request-id").first().copied());
        let request_id =
            request_id.map(|id| String::from_utf8_lossy(&id[..id.len().min(MAX_REQUEST_ID_BYTES)]));
        let budget = || match mode {
            ExecutionMode::Inline => Budget::new(MAX_INLINE_STEPS),
            ExecutionMode::DedicatedThread => Budget::default(),
        };
        Self {
            caller,
            mode,
            budget: budget(),
            audit_budget: budget(),
            decision_log,
            request_id,
            audit_deny_count: Cell::new(0),
            decision_counts: ByReason::default(),
            pending_log_lines: RefCell::default(),
        }
    }

    /// Returns an executor that spends this attempt's budget and reports each decision to this
    /// attempt.
    #[inline]
    pub fn executor<'s>(&'s self, snapshot: &'s Snapshot) -> QueryExecutor<'s, Self> {
        let max_steps = match self.mode {
            ExecutionMode::Inline => MAX_INLINE_STEPS,
            ExecutionMode::DedicatedThread => MAX_BATCH_STEPS,
        };
        QueryExecutor { snapshot, caller: self, budget: &self.budget, max_steps, at: None }
    }

    /// Returns whether an inline attempt used up its budget. Its response must then be discarded,
    /// because the full budget could give a different response.
    #[inline]
    pub fn exceeded_inline_budget(&self) -> bool {
        self.mode == ExecutionMode::Inline
            && self.budget.spent() + self.audit_budget.spent() > MAX_INLINE_STEPS
    }

    /// Adds the attempt's decisions to the metrics, and logs those that were held back.
    #[inline]
    pub fn commit(self, metrics: &Metrics) {
        for reason in Reason::ALL {
            let count = self.decision_counts.get(reason).get();
            if count > 0 {
                metrics.record_decisions(reason, count);
            }
        }
        if self.audit_deny_count.get() > 0 {
            metrics.audit_denies.inc_by(self.audit_deny_count.get());
        }
        if let Some(log) = self.decision_log {
            for line in self.pending_log_lines.into_inner() {
                log.sink.send(line);
            }
        }
    }

    /// Returns the ids of the audit-only denies that would have blocked the request.
    #[cold]
    fn audit_denies<'s>(
        &self,
        snapshot: &'s Snapshot,
        request: &Request<'_>,
        now: Timestamp,
    ) -> Vec<&'s str> {
        // Once a batch has used up its steps, conditions are undetermined, and so denies apply.
        if self.audit_budget.spent() <= MAX_BATCH_STEPS && !self.exceeded_inline_budget() {
            self.audit_budget.renew();
        }
        let denies = snapshot.matching_audit_only_denies(request, now, &self.audit_budget);
        self.audit_deny_count.update(|count| count + denies.len() as u64);
        denies
            .into_iter()
            .map(|deny| &snapshot.policy.strings[snapshot.policy.denies[deny].id])
            .collect()
    }

    fn write_line(&self, log: &DecisionLog, entry: LogEntry<'_>, audit_denies: &[&str]) {
        let LogEntry { kind, mut request, answer, time } = entry;
        // Only the entries that count can affect a check, under this policy or any other.
        let shortened;
        if kind != Some(QueryKind::List)
            && !request.scoped_groups.is_empty()
            && let Ok(counting) = counting_scoped_groups(request)
        {
            let scoped_groups = counting.into_iter().cloned().collect();
            shortened = Request { scoped_groups, ..request.clone() };
            request = &shortened;
        }
        let line = LogLine {
            timestamp: time.to_string(),
            kind,
            uid: self.caller.credentials.uid,
            pid: self.caller.pid,
            request_id: self.request_id.as_deref(),
            request,
            caller_groups: request
                .principal
                .starts_with(USER_PREFIX)
                .then_some(request.caller_group_count),
            answer,
            audit_denies,
            logs_queries: log.logs_queries,
        };
        let line = ApiResponse::json(&line).body;
        match self.mode {
            ExecutionMode::Inline => self.pending_log_lines.borrow_mut().push(line),
            ExecutionMode::DedicatedThread => log.sink.send(line),
        }
    }
}

impl QueryCaller for Attempt<'_> {
    fn local_account(&self) -> Result<&LocalAccount, ApiError> {
        self.caller.local_account()
    }

    #[inline]
    fn record_decision(
        &self,
        snapshot: &Snapshot,
        request: &Request<'_>,
        decision: &Decision<'_>,
        clock: impl Fn() -> Timestamp,
    ) {
        self.decision_counts.get(decision.reason()).update(|count| count + 1);
        let mut audit_denies = Vec::new();
        if snapshot.has_audit_only_denies() {
            audit_denies = self.audit_denies(snapshot, request, clock());
        }
        if let Some(log) = self.decision_log {
            let entry = LogEntry {
                kind: None,
                request,
                answer: LoggedAnswer::Decision(decision),
                time: clock(),
            };
            self.write_line(log, entry, &audit_denies);
        }
    }

    fn record_query(&self, entry: LogEntry<'_>) {
        if let Some(log) = self.decision_log.filter(|log| log.logs_queries) {
            self.write_line(log, entry, &[]);
        }
    }
}
