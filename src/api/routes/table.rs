//! The table of API routes, which drives both request dispatch and the OpenAPI document.

use schemars::{JsonSchema, SchemaGenerator};

use crate::api::audit::{AuditPage, AuditQuery};
use crate::api::authzen::{self, AuthzenSearch, EvaluationsRequest};
use crate::api::batch::{self, Batch};
use crate::api::call::{ApiCall, PolicyQuery};
use crate::api::report::{ReportPage, ReportQuery, ReportSummaryQuery};
use crate::api::where_can::WhereCanQuery;
use crate::api::wire::{BatchResponse, CheckResponse, Health, Status};
use crate::policy::Request;
use crate::review::inventory::{AssignmentList, AssignmentsQuery, RoleList, RolesQuery};
use crate::review::permissions::{Permissions, PermissionsQuery};
use crate::review::report::Summary;
use crate::review::role_choice::operations::{OperationList, OperationsQuery};
use crate::review::where_can::WhereCan;
use crate::review::who_can::{WhoCan, WhoCanQuery};

use super::{ResponseBody, Route, RouteMethod, RouteWorkload, SchemaFn};

const fn schema_of<T: JsonSchema>() -> Option<SchemaFn> {
    Some(SchemaGenerator::subschema_for::<T>)
}

const fn json_body<T: JsonSchema>() -> ResponseBody {
    ResponseBody::Json(SchemaGenerator::subschema_for::<T>)
}

pub const FORWARD_AUTH_GROUPS_OPERATION_ID: &str = "forwardAuthGroups";

pub const ROUTES: &[Route] = &[
    Route {
        method: RouteMethod::Post,
        path: "/v1/check",
        operation_id: "check",
        summary: "Decide one request",
        workload: RouteWorkload::Quick,
        parse: |input| Ok(ApiCall::Query(PolicyQuery::Check(input.parse_body()?))),
        request_schema: schema_of::<Request<'_>>(),
        response_body: json_body::<CheckResponse<'_>>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/v1/check/batch",
        operation_id: "checkBatch",
        summary: "Decide up to 1,000 requests against one revision",
        workload: RouteWorkload::Quick,
        parse: |input| Ok(ApiCall::Query(PolicyQuery::Batch(batch::parse(input.body_str()?)?))),
        request_schema: schema_of::<Batch<'_, ()>>(),
        response_body: json_body::<BatchResponse<'_>>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/v1/who-can",
        operation_id: "whoCan",
        summary: "List the principals that may perform an action at a scope",
        workload: RouteWorkload::Listing,
        parse: |input| Ok(ApiCall::Query(PolicyQuery::WhoCan(input.parse_body()?))),
        request_schema: schema_of::<WhoCanQuery>(),
        response_body: json_body::<WhoCan>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/v1/where-can",
        operation_id: "whereCan",
        summary: "Return a filter for the rows on which a principal may perform an action",
        workload: RouteWorkload::Listing,
        parse: |input| Ok(ApiCall::Query(PolicyQuery::WhereCan(Box::new(input.parse_body()?)))),
        request_schema: schema_of::<WhereCanQuery<'_>>(),
        response_body: json_body::<WhereCan>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/v1/permissions",
        operation_id: "permissions",
        summary: "List the role assignments and deny assignments of a principal at a scope",
        workload: RouteWorkload::Listing,
        parse: |input| Ok(ApiCall::Query(PolicyQuery::Permissions(input.parse_body()?))),
        request_schema: schema_of::<PermissionsQuery<'_>>(),
        response_body: json_body::<Permissions>(),
    },
    Route {
        method: RouteMethod::Get,
        path: "/v1/roles",
        operation_id: "roles",
        summary: "List role definitions",
        workload: RouteWorkload::Listing,
        parse: |input| Ok(ApiCall::Query(PolicyQuery::Roles(input.parse_roles_query()?))),
        request_schema: schema_of::<RolesQuery>(),
        response_body: json_body::<RoleList>(),
    },
    Route {
        method: RouteMethod::Get,
        path: "/v1/operations",
        operation_id: "operations",
        summary: "Search the known operations",
        workload: RouteWorkload::Listing,
        parse: |input| Ok(ApiCall::Query(PolicyQuery::Operations(input.parse_query()?))),
        request_schema: schema_of::<OperationsQuery>(),
        response_body: json_body::<OperationList>(),
    },
    Route {
        method: RouteMethod::Get,
        path: "/v1/assignments",
        operation_id: "assignments",
        summary: "List role assignments",
        workload: RouteWorkload::Listing,
        parse: |input| Ok(ApiCall::Query(PolicyQuery::Assignments(input.parse_query()?))),
        request_schema: schema_of::<AssignmentsQuery>(),
        response_body: json_body::<AssignmentList>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/v1/report",
        operation_id: "report",
        summary: "List who holds each role assignment and eligibility, one page at a time",
        workload: RouteWorkload::Listing,
        parse: |input| Ok(ApiCall::Report(input.parse_body()?)),
        request_schema: schema_of::<ReportQuery>(),
        response_body: json_body::<ReportPage<'_>>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/v1/report/summary",
        operation_id: "reportSummary",
        summary: "Summarize the access report",
        workload: RouteWorkload::Listing,
        parse: |input| Ok(ApiCall::ReportSummary(input.parse_body()?)),
        request_schema: schema_of::<ReportSummaryQuery>(),
        response_body: json_body::<Summary<'_>>(),
    },
    Route {
        method: RouteMethod::Get,
        path: "/v1/status",
        operation_id: "status",
        summary: "Show the live policy and the state of the policy directory",
        workload: RouteWorkload::FreshnessCheck,
        parse: |_| Ok(ApiCall::Status),
        request_schema: None,
        response_body: json_body::<Status>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/v1/reload",
        operation_id: "reload",
        summary: "Read the policy directory now, and wait until it is live or rejected",
        workload: RouteWorkload::Reload,
        parse: |_| Ok(ApiCall::Reload),
        request_schema: None,
        response_body: json_body::<Status>(),
    },
    Route {
        method: RouteMethod::Get,
        path: "/v1/audit",
        operation_id: "audit",
        summary: "Read the audit log, one page at a time",
        workload: RouteWorkload::Listing,
        parse: |input| Ok(ApiCall::Audit(input.parse_query()?)),
        request_schema: schema_of::<AuditQuery>(),
        response_body: json_body::<AuditPage>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/access/v1/evaluation",
        operation_id: "authzenEvaluation",
        summary: "Decide one AuthZEN evaluation",
        workload: RouteWorkload::Quick,
        parse: |input| {
            let evaluations = EvaluationsRequest::parse_single(input.json_body_str()?)?;
            Ok(ApiCall::Query(PolicyQuery::AuthzenEvaluations(Box::new(evaluations))))
        },
        request_schema: schema_of::<authzen::Evaluation<'_>>(),
        response_body: json_body::<authzen::EvaluationResult>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/access/v1/evaluations",
        operation_id: "authzenEvaluations",
        summary: "Decide up to 1,000 AuthZEN evaluations",
        workload: RouteWorkload::Quick,
        parse: |input| {
            let evaluations = EvaluationsRequest::parse_batch(input.json_body_str()?)?;
            Ok(ApiCall::Query(PolicyQuery::AuthzenEvaluations(Box::new(evaluations))))
        },
        request_schema: schema_of::<EvaluationsRequest<'_>>(),
        response_body: json_body::<authzen::EvaluationsResponse>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/access/v1/search/subject",
        operation_id: "authzenSubjectSearch",
        summary: "List the subjects that may perform an action on a resource",
        workload: RouteWorkload::Listing,
        parse: |input| input.parse_search(AuthzenSearch::for_subjects),
        request_schema: schema_of::<authzen::SubjectSearch>(),
        response_body: json_body::<authzen::SearchResponse>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/access/v1/search/resource",
        operation_id: "authzenResourceSearch",
        summary: "List the known resources on which a subject may perform an action",
        workload: RouteWorkload::Listing,
        parse: |input| input.parse_search(AuthzenSearch::for_resources),
        request_schema: schema_of::<authzen::ResourceSearch>(),
        response_body: json_body::<authzen::SearchResponse>(),
    },
    Route {
        method: RouteMethod::Post,
        path: "/access/v1/search/action",
        operation_id: "authzenActionSearch",
        summary: "List the known actions that a subject may perform on a resource",
        workload: RouteWorkload::Listing,
        parse: |input| input.parse_search(AuthzenSearch::for_actions),
        request_schema: schema_of::<authzen::ActionSearch>(),
        response_body: json_body::<authzen::SearchResponse>(),
    },
    Route {
        method: RouteMethod::Get,
        path: "/.well-known/authzen-configuration",
        operation_id: "authzenMetadata",
        summary: "List the AuthZEN endpoints",
        workload: RouteWorkload::Quick,
        parse: |_| Ok(ApiCall::AuthzenMetadata),
        request_schema: None,
        response_body: json_body::<authzen::Metadata>(),
    },
    Route {
        method: RouteMethod::Any,
        path: "/v1/forward-auth/{app}",
        operation_id: "forwardAuth",
        summary: "Decide a request for a reverse proxy",
        workload: RouteWorkload::Quick,
        parse: |input| Ok(ApiCall::Query(PolicyQuery::ForwardAuth(input.parse_forward_auth()?))),
        request_schema: None,
        response_body: ResponseBody::Empty,
    },
    Route {
        method: RouteMethod::Any,
        path: "/v1/forward-auth-groups/{app}",
        operation_id: FORWARD_AUTH_GROUPS_OPERATION_ID,
        summary: "Decide a request for a reverse proxy, with groups from a header",
        workload: RouteWorkload::Quick,
        parse: |input| {
            Ok(ApiCall::Query(PolicyQuery::ForwardAuth(
                input.parse_forward_auth()?.with_groups(input.headers)?,
            )))
        },
        request_schema: None,
        response_body: ResponseBody::Empty,
    },
    Route {
        method: RouteMethod::Get,
        path: "/healthz",
        operation_id: "health",
        summary: "Check that the daemon is running",
        workload: RouteWorkload::Quick,
        parse: |_| Ok(ApiCall::Health),
        request_schema: None,
        response_body: json_body::<Health>(),
    },
    Route {
        method: RouteMethod::Get,
        path: "/metrics",
        operation_id: "metrics",
        summary: "Return metrics for Prometheus",
        workload: RouteWorkload::FreshnessCheck,
        parse: |input| Ok(ApiCall::Metrics { accept: input.accept }),
        request_schema: None,
        response_body: ResponseBody::MetricsText,
    },
    Route {
        method: RouteMethod::Get,
        path: "/openapi.json",
        operation_id: "openapi",
        summary: "Return this OpenAPI document",
        workload: RouteWorkload::Quick,
        parse: |_| Ok(ApiCall::OpenApi),
        request_schema: None,
        response_body: json_body::<serde_json::Map<String, serde_json::Value>>(),
    },
];
