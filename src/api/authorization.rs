//! Decides whether a caller (the process that is connected to the socket) may make an API call.
//!
//! [`required_permissions`] matches on every kind of call, so a new kind does not compile until it
//! declares its permissions. [`authorize`] is the only way to obtain an [`AuthorizedCall`].

use std::time::SystemTime;

use super::attempt::Attempt;
use super::call::{ApiCall, PolicyQuery};
use super::decision_log::{LogEntry, LoggedAnswer};
use super::error::ApiError;
use super::executor::QueryCaller;
use crate::engine::{Snapshot, normalize_request_scope};
use crate::policy::Request;
use crate::review::logged_request::QueryKind;
use crate::text::quoted;

const READ_ASSIGNMENTS_ACTION: &str = "Microsoft.Authorization/roleAssignments/read";
const READ_ROLES_ACTION: &str = "Microsoft.Authorization/roleDefinitions/read";
/// The scope of the actions that concern the daemon itself.
const DAEMON_SCOPE: &str = "/rbacd";

/// A call that has passed [`authorize`].
pub struct AuthorizedCall<'a>(ApiCall<'a>);

impl<'a> AuthorizedCall<'a> {
    pub fn into_call(self) -> ApiCall<'a> {
        self.0
    }
}

/// An action at a scope, which the policy must allow the caller to perform.
#[derive(Debug, PartialEq)]
pub struct ApiPermission<'c> {
    action: &'static str,
    scope: &'c str,
}

/// Returns the permissions that a caller needs for `call`. An empty list means that anyone may
/// make the call.
#[inline]
pub fn required_permissions<'c>(call: &'c ApiCall<'_>) -> Vec<ApiPermission<'c>> {
    match call {
        ApiCall::Query(query) => permissions_for_query(query),
        ApiCall::Status => vec![ApiPermission { action: "Rbacd/status/read", scope: DAEMON_SCOPE }],
        ApiCall::Audit(_) => {
            vec![ApiPermission { action: "Rbacd/audit/read", scope: DAEMON_SCOPE }]
        }
        ApiCall::Report(query) => permissions_for_report(query.filter().scope),
        ApiCall::ReportSummary(query) => permissions_for_report(query.filter().scope),
        ApiCall::Reload => {
            vec![ApiPermission { action: "Rbacd/policy/reload/action", scope: DAEMON_SCOPE }]
        }
        ApiCall::Health | ApiCall::Metrics { .. } | ApiCall::OpenApi | ApiCall::AuthzenMetadata => {
            Vec::new()
        }
    }
}

#[inline]
fn permissions_for_query<'c>(query: &'c PolicyQuery<'_>) -> Vec<ApiPermission<'c>> {
    match query {
        PolicyQuery::Check(request) => match permission_for_check(request) {
            Some(permission) => vec![permission],
            None => Vec::new(),
        },
        PolicyQuery::Batch(batch) => {
            batch.requests.iter().flatten().filter_map(permission_for_check).collect()
        }
        PolicyQuery::AuthzenEvaluations(_) | PolicyQuery::ForwardAuth(_) => Vec::new(),
        PolicyQuery::AuthzenSearch(search) => {
            vec![ApiPermission { action: READ_ASSIGNMENTS_ACTION, scope: &search.scope }]
        }
        // A path can lead through the rules and roles of any scope, and the answer quotes them.
        PolicyQuery::WhoCan(query) if query.indirect == Some(true) => vec![
            ApiPermission { action: READ_ASSIGNMENTS_ACTION, scope: &query.scope },
            ApiPermission { action: READ_ASSIGNMENTS_ACTION, scope: "/" },
            ApiPermission { action: READ_ROLES_ACTION, scope: "/" },
        ],
        PolicyQuery::WhoCan(query) => {
            vec![ApiPermission { action: READ_ASSIGNMENTS_ACTION, scope: &query.scope }]
        }
        PolicyQuery::WhereCan(query) => {
            vec![ApiPermission { action: READ_ASSIGNMENTS_ACTION, scope: &query.request.scope }]
        }
        PolicyQuery::Permissions(query) => {
            vec![ApiPermission { action: READ_ASSIGNMENTS_ACTION, scope: &query.scope }]
        }
        PolicyQuery::Assignments(query) => {
            let scope = query.scope.as_deref().unwrap_or("/");
            vec![ApiPermission { action: READ_ASSIGNMENTS_ACTION, scope }]
        }
        PolicyQuery::Operations(_) => vec![ApiPermission { action: READ_ROLES_ACTION, scope: "/" }],
        PolicyQuery::Roles(query) => {
            let scope = query.scope.as_deref().unwrap_or("/");
            vec![ApiPermission { action: READ_ROLES_ACTION, scope }]
        }
    }
}

/// A report lists assignments and the members of their groups, and also says what roles can do.
fn permissions_for_report(scope: &str) -> Vec<ApiPermission<'_>> {
    [READ_ASSIGNMENTS_ACTION, READ_ROLES_ACTION]
        .map(|action| ApiPermission { action, scope })
        .into()
}

/// Returns the permission that a check needs, or `None` if it needs none. Anyone may ask for a
/// decision, but an explanation reveals role assignments.
#[inline]
fn permission_for_check<'c>(request: &'c Request<'_>) -> Option<ApiPermission<'c>> {
    if !request.explain {
        return None;
    }
    // Checking a permission at an invalid scope would fail the whole batch. Skipping the check is
    // safe, because the item itself fails on its scope and is never explained.
    if normalize_request_scope(&request.scope).is_err() {
        return None;
    }
    Some(ApiPermission { action: READ_ASSIGNMENTS_ACTION, scope: &request.scope })
}

/// Checks that the attempt's caller may make `call`. Root and the daemon's own user may make any
/// call. Any other caller needs the policy to grant it the required permissions.
///
/// `usable_policy` returns the live policy, or fails if that has been stale for too long. It is
/// called only when there is a permission to check, so that calls such as `/healthz` keep working.
#[inline]
pub fn authorize<'a, 'p>(
    call: ApiCall<'a>,
    attempt: &Attempt<'_>,
    usable_policy: impl Fn() -> Result<&'p Snapshot, ApiError>,
) -> Result<AuthorizedCall<'a>, ApiError> {
    if !attempt.caller.is_trusted {
        for permission in required_permissions(&call) {
            require_permission(&permission, attempt, usable_policy()?)?;
        }
    }
    Ok(AuthorizedCall(call))
}

fn require_permission(
    permission: &ApiPermission<'_>,
    attempt: &Attempt<'_>,
    snapshot: &Snapshot,
) -> Result<(), ApiError> {
    let account = attempt.local_account()?;
    let mut request = Request::new("", permission.action, permission.scope).about_the_policy();
    account.set_as_principal(&mut request);
    let time = SystemTime::now().into();
    let decision = snapshot.check(&request, || time)?;
    let kind = Some(QueryKind::ApiAccess);
    let answer = LoggedAnswer::Decision(&decision);
    attempt.record_query(LogEntry { kind, request: &request, answer, time });
    if decision.is_allowed() {
        return Ok(());
    }
    Err(ApiError::forbidden(format!(
        "{} needs `{}` at {} for this call",
        quoted(&account.user),
        permission.action,
        quoted(permission.scope)
    )))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::batch::Batch;

    fn request_with_explain(scope: &str) -> Request<'_> {
        let mut request = Request::new("ana", "Shop/orders/read", scope);
        request.explain = true;
        request
    }

    #[test]
    fn a_batch_requires_permission_only_for_explained_items_with_valid_scopes() {
        let requests = vec![
            Ok(Request::new("ana", "Shop/orders/read", "/plain")),
            Ok(request_with_explain("no-slash")),
            Err(ApiError::bad_request("malformed")),
            Ok(request_with_explain("/shop")),
        ];
        let call =
            ApiCall::Query(PolicyQuery::Batch(Batch { requests, scoped_groups: Vec::new() }));
        assert_eq!(
            required_permissions(&call),
            [ApiPermission { action: READ_ASSIGNMENTS_ACTION, scope: "/shop" }]
        );
    }
}
