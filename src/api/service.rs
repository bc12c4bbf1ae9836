//! The daemon's answer to each call.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;

use super::attempt::{Attempt, Effort};
use super::call::{Call, Query};
use super::caller::Caller;
use super::error::ApiError;
use super::forward_auth::Complaints;
use super::live::Live;
use super::lookout::Lookout;
use super::metrics::Metrics;
use super::reply::Reply;
use super::routes::{Input, Route};
use super::wire::{Health, Status};
use super::{audit, authzen, guard, openapi};
use crate::engine::Snapshot;
use crate::host::LineSink;
use crate::policy::Request;

/// How many bytes of requests a thread that others are waiting on may work through at once.
pub(super) const MOST_INLINE_BYTES: usize = 64 << 10;

pub struct Service {
    pub live: ArcSwap<Live>,
    /// Reads the directory, and blocks until it is live or rejected.
    pub reload: Box<dyn Fn() -> Option<Status> + Send + Sync>,
    pub state: PathBuf,
    pub max_stale: Option<Duration>,
    pub decision_log: Option<LineSink>,
    pub metrics: Metrics,
    pub lookout: Lookout,
    pub complaints: Complaints,
    pub dropped_reports: Box<dyn Fn() -> Vec<Dropped> + Send + Sync>,
}

/// How many reports of one kind were given up, so as not to hold anything else up.
pub struct Dropped {
    pub kind: &'static str,
    pub count: u64,
}

/// Shows the metrics. That is left to what carries requests, since only it knows of connections.
pub(super) trait Exposition {
    fn expose(&self, accept: &str) -> Result<Reply, ApiError>;
}

impl Service {
    /// A trial gives nothing if the call could take long, or turns out to.
    #[inline]
    pub(super) fn respond(
        &self,
        input: &Input<'_>,
        caller: &Caller,
        effort: Effort,
        exposition: &impl Exposition,
    ) -> Option<Reply> {
        let began = Instant::now();
        let route = input.route;
        let call = match (route.parse)(input) {
            Ok(call) => call,
            Err(error) => return Some(self.failure(route, error)),
        };
        if effort == Effort::Trial && could_block(&call, input, caller) {
            return None;
        }
        let is_check = call.is_check();
        let attempt = Attempt::new(effort, caller, self.decision_log.as_ref());
        let answered = self.answer(call, &attempt, exposition);
        if attempt.is_void() {
            return None;
        }
        attempt.finish(&self.metrics);
        if is_check {
            self.metrics.checked(began.elapsed());
        }
        Some(answered.unwrap_or_else(|error| self.failure(route, error)))
    }

    /// A proxy is told only whether the trouble is the daemon's own.
    pub(super) fn failure(&self, route: &Route, error: ApiError) -> Reply {
        if !route.is_for_proxies() {
            return error.into();
        }
        let mut reply = Reply { is_error: true, ..Reply::for_proxy(false) };
        if error.status == 503 {
            reply.status = error.status;
        } else {
            self.complaints.log(&error.message);
        }
        reply
    }

    #[inline]
    fn answer(
        &self,
        call: Call<'_>,
        attempt: &Attempt<'_>,
        exposition: &impl Exposition,
    ) -> Result<Reply, ApiError> {
        // Loaded once, so that one revision both admits the call and answers it.
        let live = self.live.load();
        let authorized = guard::authorize(call, attempt.caller, || self.usable(&live))?;
        match authorized.into_call() {
            Call::Query(query) => {
                let snapshot = self.usable(&live)?;
                attempt.answerer(snapshot).answer(query)
            }
            Call::Status => Ok(Reply::json(&self.lookout.look(&live).status)),
            Call::Reload => {
                // Holding the old policy would keep the reload from freeing it.
                drop(live);
                self.reload_now()
            }
            Call::Audit(query) => {
                let page = audit::page(&self.state, &live.snapshot.policy, &query)?;
                Ok(Reply::json(&page))
            }
            Call::Health => Ok(Reply::json(&Health { status: "ok" })),
            Call::Metrics { accept } => exposition.expose(accept),
            Call::OpenApi => Ok(Reply::json(&*openapi::DOCUMENT)),
            Call::AuthzenMetadata => Ok(Reply::json(&authzen::METADATA)),
        }
    }

    fn reload_now(&self) -> Result<Reply, ApiError> {
        let Some(status) = (self.reload)() else {
            return Err(ApiError::unavailable("the daemon is stopping"));
        };
        let mut reply = Reply::json(&status);
        if status.stale {
            reply.status = 422;
            reply.is_error = true;
        }
        Ok(reply)
    }

    /// The live policy, unless it is too stale to answer.
    #[inline]
    fn usable<'l>(&self, live: &'l Live) -> Result<&'l Snapshot, ApiError> {
        if let Some(max_stale) = self.max_stale
            && let Some(stale_for) = live.stale_for()
            && stale_for >= max_stale
        {
            return Err(ApiError::stale(
                "the policy directory has been rejected for longer than --max-stale; see `rbacd status`",
            ));
        }
        Ok(&live.snapshot)
    }
}

/// Whether answering may wait on the name service, or do work that no budget counts.
#[inline]
fn could_block(call: &Call<'_>, input: &Input<'_>, caller: &Caller) -> bool {
    match call {
        Call::Query(Query::Check(request)) => check_could_block(request, caller),
        Call::Query(Query::Batch(requests)) => {
            requests.iter().flatten().any(|request| check_could_block(request, caller))
        }
        Call::Query(Query::Authzen(evaluations)) => {
            input.body.len() * evaluations.repeats() > 2 * MOST_INLINE_BYTES
        }
        // Any other call is quick, or its route keeps it from a trial. Only the guard is left.
        _ => {
            let is_judged = !caller.is_trusted && !guard::needs(call).is_empty();
            is_judged && !caller.knows_account()
        }
    }
}

#[inline]
fn check_could_block(request: &Request<'_>, caller: &Caller) -> bool {
    request.explain || (request.is_about_caller() && !caller.knows_account())
}
