//! Parses, authorizes and executes API calls in the daemon, independently of the HTTP transport.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;

use super::attempt::{Attempt, ExecutionMode};
use super::call::{ApiCall, PolicyQuery};
use super::caller::Caller;
use super::decision_log::DecisionLog;
use super::error::{ApiError, ErrorCode};
use super::forward_auth::BadRequestLog;
use super::freshness::FreshnessCheck;
use super::live::LivePolicy;
use super::metrics::Metrics;
use super::response::ApiResponse;
use super::routes::{Route, RouteInput};
use super::wire::{Health, Status};
use super::{audit, authorization, authzen, openapi, report};
use crate::engine::Snapshot;
use crate::policy::Request;

/// The largest request body that is handled inline, on a shared worker thread of the runtime.
pub(super) const MAX_INLINE_BYTES: usize = 64 << 10;

pub struct ApiService {
    pub live: ArcSwap<LivePolicy>,
    /// Reloads the policy directory, and blocks until it is live or rejected. Returns `None` if the
    /// daemon is stopping.
    pub reload: Box<dyn Fn() -> Option<Status> + Send + Sync>,
    pub state_directory: PathBuf,
    /// How long the directory may stay rejected before queries fail. `None` means no limit.
    pub max_stale: Option<Duration>,
    pub decision_log: Option<DecisionLog>,
    pub metrics: Metrics,
    pub freshness_check: FreshnessCheck,
    pub bad_request_log: BadRequestLog,
    pub report_index: report::ReportIndexCache,
    /// Returns the current values of the `reports_dropped` metric.
    pub dropped_reports: Box<dyn Fn() -> Vec<DroppedReports> + Send + Sync>,
}

/// One sample of the `reports_dropped` metric. Rather than block, the daemon drops log lines and
/// systemd notifications, and abandons slow look-ups for the audit log. `kind` says which of these
/// is counted.
pub struct DroppedReports {
    pub kind: &'static str,
    pub count: u64,
}

/// Renders `/metrics`. The transport implements this, because only it knows how many connections
/// are open.
pub(super) trait MetricsExporter {
    fn export_metrics(&self, accept: &str) -> Result<ApiResponse, ApiError>;
}

/// The result of one attempt to handle a request.
pub(super) enum AttemptOutcome {
    Responded(ApiResponse),
    /// The request could block, or needed more steps than [`ExecutionMode::Inline`] allows. An
    /// attempt on a dedicated thread never ends this way.
    NeedsDedicatedThread,
}

impl ApiService {
    /// Makes one attempt to handle a request.
    #[inline]
    pub(super) fn respond(
        &self,
        input: &RouteInput<'_>,
        caller: &Caller,
        mode: ExecutionMode,
        metrics_exporter: &impl MetricsExporter,
    ) -> AttemptOutcome {
        let started_at = Instant::now();
        let route = input.route;
        let call = match (route.parse)(input) {
            Ok(call) => call,
            Err(error) => return AttemptOutcome::Responded(self.error_response(route, error)),
        };
        if mode == ExecutionMode::Inline && could_block(&call, input, caller) {
            return AttemptOutcome::NeedsDedicatedThread;
        }
        let is_check = call.is_check();
        let attempt = Attempt::new(mode, caller, self.decision_log.as_ref(), input.headers);
        let result = self.execute(call, &attempt, metrics_exporter);
        if attempt.exceeded_inline_budget() {
            return AttemptOutcome::NeedsDedicatedThread;
        }
        attempt.commit(&self.metrics);
        if is_check {
            self.metrics.record_check_duration(started_at.elapsed());
        }
        AttemptOutcome::Responded(result.unwrap_or_else(|error| self.error_response(route, error)))
    }

    /// Converts an error to a response. A forward-auth route responds without a body. Its status is
    /// 503 if the daemon is unable to decide, and 403 if the request is at fault. In the second
    /// case the error's message is logged, since the response cannot carry it.
    pub(super) fn error_response(&self, route: &Route, error: ApiError) -> ApiResponse {
        if !route.is_forward_auth() {
            return error.into();
        }
        if matches!(error.code, ErrorCode::Stale | ErrorCode::Unavailable) {
            return ApiResponse::for_forward_auth_error(error.status());
        }
        self.bad_request_log.log(&error.message);
        ApiResponse::for_forward_auth_error(403)
    }

    #[inline]
    fn execute(
        &self,
        call: ApiCall<'_>,
        attempt: &Attempt<'_>,
        metrics_exporter: &impl MetricsExporter,
    ) -> Result<ApiResponse, ApiError> {
        // The policy is loaded once, so the call is authorized and executed against the same
        // revision.
        let live = self.live.load();
        let authorized = authorization::authorize(call, attempt, || self.usable_snapshot(&live))?;
        match authorized.into_call() {
            ApiCall::Query(query) => {
                let snapshot = self.usable_snapshot(&live)?;
                attempt.executor(snapshot).execute(query)
            }
            ApiCall::Status => {
                let mut status = self.freshness_check.check(&live).status;
                status.unavailable = self.usable_snapshot(&live).is_err();
                Ok(ApiResponse::json(&status))
            }
            ApiCall::Reload => {
                // Holding on to the old policy would stop the reload from freeing it.
                drop(live);
                self.reload_now()
            }
            ApiCall::Audit(query) => {
                let page = audit::read_page(&self.state_directory, &live.snapshot.policy, &query)?;
                Ok(ApiResponse::json(&page))
            }
            ApiCall::Report(query) => {
                report::read_page(self.usable_snapshot(&live)?, &self.report_index, &query)
            }
            ApiCall::ReportSummary(query) => {
                report::summarize(self.usable_snapshot(&live)?, &self.report_index, &query)
            }
            ApiCall::Health => Ok(ApiResponse::json(&Health { status: "ok" })),
            ApiCall::Metrics { accept } => metrics_exporter.export_metrics(accept),
            ApiCall::OpenApi => Ok(ApiResponse::json(&*openapi::DOCUMENT)),
            ApiCall::AuthzenMetadata => Ok(ApiResponse::json(&authzen::METADATA)),
        }
    }

    fn reload_now(&self) -> Result<ApiResponse, ApiError> {
        let Some(mut status) = (self.reload)() else {
            return Err(ApiError::unavailable("the daemon is stopping"));
        };
        let live = self.live.load();
        if live.status.revision == status.revision {
            status.commit = self.freshness_check.find_commit(&live, live.sync.as_ref());
        }
        status.unavailable = self.usable_snapshot(&live).is_err();
        let mut response = ApiResponse::json(&status);
        if status.stale {
            response.status = 422;
            response.is_error = true;
        }
        Ok(response)
    }

    /// Returns the live snapshot, or an error if `--max-stale` or `--max-sync-age` is exceeded.
    #[inline]
    fn usable_snapshot<'l>(&self, live: &'l LivePolicy) -> Result<&'l Snapshot, ApiError> {
        if let Some(max_stale) = self.max_stale
            && let Some(stale_for) = live.time_since_rejection()
            && stale_for >= max_stale
        {
            return Err(ApiError::stale(
                "the policy directory has been rejected for longer than --max-stale; see `rbacd status`",
            ));
        }
        if live.is_sync_too_old() {
            return Err(ApiError::stale(
                "the last successful sync is older than --max-sync-age; see `rbacd status`",
            ));
        }
        Ok(&live.snapshot)
    }
}

/// Returns whether a call may wait for the name service, or do work that the step budget does not
/// limit. Such a call must not run inline.
#[inline]
fn could_block(call: &ApiCall<'_>, input: &RouteInput<'_>, caller: &Caller) -> bool {
    match call {
        ApiCall::Query(PolicyQuery::Check(request)) => check_could_block(request, caller),
        ApiCall::Query(PolicyQuery::Batch(batch)) => {
            batch.requests.iter().flatten().any(|request| check_could_block(request, caller))
        }
        ApiCall::Query(PolicyQuery::AuthzenEvaluations(evaluations)) => {
            // A batch's defaults are converted again for each item, so the work can be as much as
            // the size of the body times the number of items.
            input.body.len() * evaluations.item_count() > 2 * MAX_INLINE_BYTES
        }
        // Any other call either is quick or has a route that never runs inline. It could still
        // block if authorizing it needs a look-up of the caller's local Unix account.
        _ => {
            let needs_authorization =
                !caller.is_trusted && !authorization::required_permissions(call).is_empty();
            needs_authorization && !caller.is_local_account_cached()
        }
    }
}

#[inline]
fn check_could_block(request: &Request<'_>, caller: &Caller) -> bool {
    request.explain || (request.is_about_caller() && !caller.is_local_account_cached())
}
