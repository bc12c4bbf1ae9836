//! The table of API routes, which drives both request dispatch and the OpenAPI document.

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::audit::{AuditPage, AuditQuery};
use super::authzen::{self, AuthzenSearch, EvaluationsRequest};
use super::batch::{self, Batch};
use super::call::{ApiCall, PolicyQuery};
use super::error::ApiError;
use super::forward_auth::ForwardAuthRequest;
use super::headers::RequestHeaders;
use super::report::{ReportPage, ReportQuery, ReportSummaryQuery};
use super::where_can::WhereCanQuery;
use super::wire::{BatchResponse, CheckResponse, Health, Status};
use crate::policy::Request;
use crate::review::inventory::{AssignmentList, AssignmentsQuery, RoleList, RolesQuery};
use crate::review::permissions::{Permissions, PermissionsQuery};
use crate::review::report::Summary;
use crate::review::role_choice::operations::{OperationList, OperationsQuery};
use crate::review::where_can::WhereCan;
use crate::review::who_can::{WhoCan, WhoCanQuery};
use crate::text::json_object;
use crate::text::quoted;

/// The suffix of each forward-auth route's path. It matches an application name and anything after
/// that name.
const APPLICATION_PLACEHOLDER: &str = "/{app}";

const BYTE_ORDER_MARK: char = '\u{feff}';

/// A function that generates the JSON schema of a type.
pub type SchemaFn = fn(&mut SchemaGenerator) -> Schema;

pub struct Route {
    pub method: RouteMethod,
    pub path: &'static str,
    pub operation_id: &'static str,
    pub summary: &'static str,
    pub workload: RouteWorkload,
    pub parse: for<'a> fn(&RouteInput<'a>) -> Result<ApiCall<'a>, ApiError>,
    /// The schema of the body of a `POST`, or of the query string of a `GET`. It is `None` if the
    /// route reads neither.
    pub request_schema: Option<SchemaFn>,
    pub response_body: ResponseBody,
}

/// The HTTP method that a route accepts.
#[derive(Clone, Copy, PartialEq)]
pub enum RouteMethod {
    Get,
    Post,
    /// Every method. The forward-auth routes need this, because a proxy may use the method of its
    /// client's request.
    Any,
}

impl RouteMethod {
    #[inline]
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Get => "GET",
            Self::Post => "POST",
            Self::Any => "ANY",
        }
    }
}

/// The body of a route's successful response.
#[derive(Clone, Copy)]
pub enum ResponseBody {
    Json(SchemaFn),
    /// OpenMetrics or Prometheus text.
    MetricsText,
    Empty,
}

impl Route {
    #[inline]
    pub fn is_forward_auth(&self) -> bool {
        self.method == RouteMethod::Any
    }

    /// Returns the part of `path` that matches [`APPLICATION_PLACEHOLDER`], or `None` if this is
    /// not a forward-auth route or `path` does not match it.
    ///
    /// The path is deliberately not normalized. A proxy may append its client's path, and a `..`
    /// segment from the client must not lead to another route.
    fn strip_route_prefix<'p>(&self, path: &'p str) -> Option<&'p str> {
        let rest = path.strip_prefix(self.path.strip_suffix(APPLICATION_PLACEHOLDER)?)?;
        if rest.is_empty() { Some(rest) } else { rest.strip_prefix('/') }
    }
}

/// The kind of work that a route does, which determines the thread that it runs on and the
/// concurrency limit that applies.
#[derive(Clone, Copy, PartialEq)]
pub enum RouteWorkload {
    /// Almost always cheap, so the call is first tried on the connection's own tokio worker thread.
    Quick,
    /// Reads a large part of the policy or of the audit log.
    Listing,
    /// Scans the policy directory.
    FreshnessCheck,
    /// Waits for a reload to finish.
    Reload,
}

/// The parts of an HTTP request that a route's parser can read.
pub struct RouteInput<'a> {
    pub route: &'a Route,
    pub path: &'a str,
    pub headers: &'a dyn RequestHeaders,
    pub query: &'a str,
    pub body: &'a [u8],
    pub has_json_content_type: bool,
    /// The `Accept` header. It is empty if the header is absent or the request is a `POST`.
    pub accept: &'a str,
}

impl<'a> RouteInput<'a> {
    #[inline]
    fn body_str(&self) -> Result<&'a str, ApiError> {
        let body = std::str::from_utf8(self.body)
            .map_err(|error| ApiError::bad_request(format!("the body is not UTF-8: {error}")))?;
        Ok(body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(body))
    }

    #[inline]
    fn parse_body<T: Deserialize<'a>>(&self) -> Result<T, ApiError> {
        Ok(json_object::parse(self.body_str()?)?)
    }

    /// Returns the body. Fails if its content type is not JSON, as AuthZEN requires.
    fn json_body_str(&self) -> Result<&'a str, ApiError> {
        if !self.has_json_content_type {
            return Err(ApiError::bad_request("the content type must be `application/json`"));
        }
        self.body_str()
    }

    fn parse_search<T: Deserialize<'a>>(
        &self,
        to_search: fn(T) -> Result<AuthzenSearch, ApiError>,
    ) -> Result<ApiCall<'a>, ApiError> {
        let search = to_search(json_object::parse(self.json_body_str()?)?)?;
        Ok(ApiCall::Query(PolicyQuery::AuthzenSearch(Box::new(search))))
    }

    fn parse_forward_auth(&self) -> Result<ForwardAuthRequest<'a>, ApiError> {
        ForwardAuthRequest::parse(
            self.route.strip_route_prefix(self.path).unwrap_or_default(),
            self.headers,
        )
    }

    fn parse_query<T: DeserializeOwned>(&self) -> Result<T, ApiError> {
        parse_query_string(self.query)
    }

    /// Parses the query string of `/v1/roles`. The `grants` parameter may be repeated, which
    /// `serde_urlencoded` does not support in a struct, so it is parsed separately.
    fn parse_roles_query(&self) -> Result<RolesQuery, ApiError> {
        let pairs = self.query.split('&');
        let (grants, others): (Vec<_>, Vec<_>) =
            pairs.partition(|pair| pair.starts_with("grants="));
        let grants: Vec<(String, String)> = parse_query_string(&grants.join("&"))?;
        let grants = grants.into_iter().map(|(_, action)| action).collect();
        Ok(RolesQuery { grants, ..parse_query_string(&others.join("&"))? })
    }
}

fn parse_query_string<T: DeserializeOwned>(query: &str) -> Result<T, ApiError> {
    serde_urlencoded::from_str(query)
        .map_err(|error| ApiError::bad_request(format!("invalid query string: {error}")))
}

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

#[inline]
pub fn find_by_path(path: &str) -> Result<&'static Route, ApiError> {
    for route in ROUTES {
        if route.path == path || route.strip_route_prefix(path).is_some() {
            return Ok(route);
        }
    }
    Err(ApiError::not_found(format!(
        "there is no route {}; `/openapi.json` lists the routes",
        quoted(path)
    )))
}
