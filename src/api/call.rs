//! The parsed form of an API request.

use super::audit::AuditQuery;
use super::authzen::{AuthzenSearch, EvaluationsRequest};
use super::batch::ParsedBatch;
use super::forward_auth::ForwardAuthRequest;
use super::report::{ReportQuery, ReportSummaryQuery};
use super::where_can::WhereCanQuery;
use crate::policy::Request;
use crate::review::inventory::{AssignmentsQuery, RolesQuery};
use crate::review::permissions::PermissionsQuery;
use crate::review::role_choice::operations::OperationsQuery;
use crate::review::who_can::WhoCanQuery;

pub enum ApiCall<'a> {
    /// A call that needs only a policy, and so also works without a daemon.
    Query(PolicyQuery<'a>),
    Status,
    Reload,
    Audit(AuditQuery),
    Report(ReportQuery),
    ReportSummary(ReportSummaryQuery),
    Health,
    Metrics {
        /// The request's `Accept` header, which selects the text format.
        accept: &'a str,
    },
    OpenApi,
    AuthzenMetadata,
}

pub enum PolicyQuery<'a> {
    Check(Request<'a>),
    Batch(ParsedBatch<'a>),
    AuthzenEvaluations(Box<EvaluationsRequest<'a>>),
    AuthzenSearch(Box<AuthzenSearch>),
    ForwardAuth(ForwardAuthRequest<'a>),
    WhoCan(WhoCanQuery),
    WhereCan(Box<WhereCanQuery<'a>>),
    Permissions(PermissionsQuery<'a>),
    Roles(RolesQuery),
    Operations(OperationsQuery),
    Assignments(AssignmentsQuery),
}

impl ApiCall<'_> {
    /// Returns whether the call asks for decisions, and so is timed by the `check_duration` metric.
    #[inline]
    pub fn is_check(&self) -> bool {
        matches!(
            self,
            Self::Query(
                PolicyQuery::Check(_)
                    | PolicyQuery::Batch(_)
                    | PolicyQuery::AuthzenEvaluations(_)
                    | PolicyQuery::ForwardAuth(_)
            )
        )
    }
}
