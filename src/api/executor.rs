//! Executes the queries that need only a policy. Used by the daemon, and by commands that run
//! without one.

use std::borrow::Cow;
use std::cell::LazyCell;
use std::time::SystemTime;

use super::authzen::Evaluation;
use super::batch::ParsedBatch;
use super::call::PolicyQuery;
use super::decision_log::{LogEntry, LoggedAnswer};
use super::error::ApiError;
use super::response::ApiResponse;
use super::wire::{BatchResponse, BatchResult, CheckResponse};
use crate::condition::{Budget, ByteBudget};
use crate::engine::{
    Decision, MAX_EXPLANATION_BYTES, PREFETCH_GROUP_SIZE, ScopedGroups, Snapshot,
    scoped_group_steps,
};
use crate::host::accounts::LocalAccount;
use crate::policy::Request;
use crate::policy::principal::is_caller;
use crate::review::logged_request::QueryKind;
use crate::review::role_choice::operations::search_operations;
use crate::review::{inventory, permissions, where_can, who_can};
use crate::text::Timestamp;

/// The limit on the total [`Budget`] steps of a batch. Once it is exceeded, each remaining item
/// gets an error.
pub const MAX_BATCH_STEPS: usize = 256_000_000;
/// The approximate limit on the total size of the explanations in one batch.
const MAX_BATCH_EXPLANATION_BYTES: usize = 32 << 20;

/// Tells the executor who sent a query, and receives each decision that the executor makes.
pub trait QueryCaller {
    /// Returns the local Unix account that the principal `@caller` stands for.
    fn local_account(&self) -> Result<&LocalAccount, ApiError>;

    /// Receives each decision, for the metrics and the decision log.
    fn record_decision(
        &self,
        snapshot: &Snapshot,
        request: &Request<'_>,
        decision: &Decision<'_>,
        clock: impl Fn() -> Timestamp,
    );

    /// Receives each list, each result of a search and each check of the caller, for the log.
    fn record_query(&self, entry: LogEntry<'_>);
}

pub struct QueryExecutor<'a, C> {
    pub snapshot: &'a Snapshot,
    pub caller: &'a C,
    pub budget: &'a Budget,
    /// The limit on the total steps of a query. No further item is started once it is exceeded.
    pub max_steps: usize,
    /// The time at which to answer, or `None` for now.
    pub at: Option<Timestamp>,
}

impl<'a, C: QueryCaller> QueryExecutor<'a, C> {
    #[inline]
    pub fn execute(&self, query: PolicyQuery<'_>) -> Result<ApiResponse, ApiError> {
        // All items of a batch use the same time, just as they use the same revision. The clock is
        // read lazily, because most checks do not need it.
        let now = LazyCell::new(|| self.at.unwrap_or_else(|| SystemTime::now().into()));
        let clock = || *now;
        match query {
            PolicyQuery::Check(mut request) => {
                let response = self.check(&mut request, clock, MAX_EXPLANATION_BYTES)?;
                self.snapshot.prefetch_names([&response.decision].into_iter());
                Ok(ApiResponse::json(&response))
            }
            PolicyQuery::Batch(batch) => Ok(ApiResponse::json(&self.check_batch(batch, clock)?)),
            PolicyQuery::AuthzenEvaluations(evaluations) => {
                let response =
                    evaluations.evaluate(|evaluation| self.evaluate_authzen(&evaluation, clock))?;
                Ok(ApiResponse::json(&response))
            }
            PolicyQuery::AuthzenSearch(search) => {
                let record = |request: &Request<'_>, decision: &Decision<'_>| {
                    let kind = Some(QueryKind::Search);
                    let answer = LoggedAnswer::Decision(decision);
                    self.caller.record_query(LogEntry { kind, request, answer, time: *now });
                };
                Ok(ApiResponse::json(&search.execute(self.snapshot, *now, record)?))
            }
            PolicyQuery::ForwardAuth(forward_auth) => {
                let mut request = forward_auth.into_request(self.snapshot)?;
                let max_explanation_bytes = 0;
                let response = self.check(&mut request, clock, max_explanation_bytes)?;
                Ok(ApiResponse::for_forward_auth(response.decision.is_allowed()))
            }
            PolicyQuery::WhoCan(query) => {
                let who_can = who_can::who_can(self.snapshot, &query, *now)?;
                Ok(ApiResponse::json(&who_can))
            }
            PolicyQuery::WhereCan(mut query) => {
                self.resolve_caller_in(&mut query.request)?;
                let rows =
                    where_can::where_can(self.snapshot, &query.request, query.sql.as_ref(), *now)?;
                let answer = LoggedAnswer::List {
                    allowed: !rows.allow.is_empty(),
                    revision: &rows.revision,
                };
                let kind = Some(QueryKind::List);
                let request = &query.request;
                self.caller.record_query(LogEntry { kind, request, answer, time: *now });
                Ok(ApiResponse::json(&rows))
            }
            PolicyQuery::Permissions(query) => {
                let expand = query.expand == Some(true);
                let mut request = query.into_request();
                self.resolve_caller_in(&mut request)?;
                let permissions = permissions::permissions(self.snapshot, &request, expand, *now)?;
                Ok(ApiResponse::json(&permissions))
            }
            PolicyQuery::Roles(query) => {
                let roles = inventory::list_roles(self.snapshot, &query, *now)?;
                Ok(ApiResponse::json(&roles))
            }
            PolicyQuery::Operations(query) => {
                Ok(ApiResponse::json(&search_operations(self.snapshot, &query)?))
            }
            PolicyQuery::Assignments(mut query) => {
                let groups = match &mut query.principal {
                    Some(principal) => self.resolve_caller(principal)?,
                    None => Vec::new(),
                };
                let assignments =
                    inventory::list_assignments(self.snapshot, &query, &groups, *now)?;
                Ok(ApiResponse::json(&assignments))
            }
        }
    }

    /// Decides one request. `max_explanation_bytes` is used only if the request sets `explain`.
    #[inline]
    fn check(
        &self,
        request: &mut Request<'_>,
        clock: impl Fn() -> Timestamp,
        max_explanation_bytes: usize,
    ) -> Result<CheckResponse<'a>, ApiError> {
        self.begin_item()?;
        self.resolve_caller_in(request)?;
        let response = if request.explain {
            let (decision, explanation) = self.snapshot.explain_with_budget(
                request,
                clock(),
                self.budget,
                ByteBudget(max_explanation_bytes),
            )?;
            CheckResponse { decision, explanation: Some(Box::new(explanation)) }
        } else {
            let decision = self.snapshot.check_with_budget(request, &clock, self.budget)?;
            CheckResponse { decision, explanation: None }
        };
        self.caller.record_decision(self.snapshot, request, &response.decision, clock);
        Ok(response)
    }

    fn check_batch(
        &self,
        batch: ParsedBatch<'_>,
        clock: impl Fn() -> Timestamp,
    ) -> Result<BatchResponse<'a>, ApiError> {
        let ParsedBatch { mut requests, scoped_groups } = batch;
        let shared = ScopedGroups::validate(&scoped_groups)?;
        let explained_count = requests.iter().flatten().filter(|request| request.explain).count();
        let max_explanation_bytes =
            MAX_EXPLANATION_BYTES.min(MAX_BATCH_EXPLANATION_BYTES / explained_count.max(1));
        let mut results = Vec::with_capacity(requests.len());
        for position in 0..requests.len() {
            if position % PREFETCH_GROUP_SIZE == 0 {
                let group = requests[position..].iter().take(PREFETCH_GROUP_SIZE);
                self.snapshot.prefetch_requests(group.flatten());
            }
            let response = match &mut requests[position] {
                Ok(request) if shared.is_empty() => {
                    self.check(request, &clock, max_explanation_bytes)
                }
                Ok(request) => self.with_shared_groups(request, &shared).and_then(|mut request| {
                    self.check(&mut request, &clock, max_explanation_bytes)
                }),
                Err(error) => Err(error.clone()),
            };
            results.push(match response {
                Ok(response) => BatchResult::Answer(response),
                Err(error) => BatchResult::from(error),
            });
        }
        self.snapshot.prefetch_names(results.iter().filter_map(BatchResult::decision));
        Ok(BatchResponse { revision: &self.snapshot.policy.revision, results })
    }

    /// Returns a copy of a batch's request, with those of the batch's scoped groups that count for it.
    fn with_shared_groups<'r>(
        &self,
        request: &Request<'r>,
        shared: &ScopedGroups<'_, 'r>,
    ) -> Result<Request<'r>, ApiError> {
        self.begin_item()?;
        ScopedGroups::check_count(request.scoped_groups.len() + shared.len())?;
        let mut request = request.clone();
        request.scoped_groups.extend(shared.counting_at(&request.scope)?.into_iter().cloned());
        self.budget.charge(shared.len() + scoped_group_steps(&request.scoped_groups));
        Ok(request)
    }

    /// Replaces the principal `@caller` with the caller's Unix user and groups.
    #[inline]
    fn resolve_caller_in(&self, request: &mut Request<'_>) -> Result<(), ApiError> {
        if request.is_about_caller() {
            self.caller.local_account()?.set_as_principal(request);
        }
        Ok(())
    }

    fn evaluate_authzen(
        &self,
        evaluation: &Evaluation<'_>,
        clock: impl Fn() -> Timestamp,
    ) -> Result<bool, ApiError> {
        self.begin_item()?;
        let request = evaluation.to_request(self.snapshot, self.budget)?;
        // Converting the evaluation used some steps. Renew the budget, so that conditions get as
        // many steps as they would in `/v1/check`.
        self.budget.renew();
        let decision = self.snapshot.check_with_budget(&request, &clock, self.budget)?;
        self.caller.record_decision(self.snapshot, &request, &decision, clock);
        Ok(decision.is_allowed())
    }

    /// Gives the next item a fresh budget, or fails if the batch has exceeded its step limit.
    #[inline]
    fn begin_item(&self) -> Result<(), ApiError> {
        if self.budget.spent() > self.max_steps {
            return Err(ApiError::too_large(
                "the batch exceeds the limit of 256,000,000 steps; send the remaining requests in another batch",
            ));
        }
        self.budget.renew();
        Ok(())
    }

    /// Replaces the principal `@caller` with the caller's Unix user, and returns the caller's
    /// groups. Leaves any other principal unchanged, and returns no groups for it.
    fn resolve_caller(&self, principal: &mut String) -> Result<Vec<Cow<'a, str>>, ApiError> {
        if !is_caller(principal) {
            return Ok(Vec::new());
        }
        let account = self.caller.local_account()?;
        principal.clone_from(&account.user);
        Ok(account.groups.iter().map(Cow::from).collect())
    }
}
