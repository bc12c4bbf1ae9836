//! Defines a route and its input, and finds the route for a path.

mod table;

use schemars::{Schema, SchemaGenerator};
use serde::Deserialize;
use serde::de::DeserializeOwned;

pub use self::table::{FORWARD_AUTH_GROUPS_OPERATION_ID, ROUTES};
use super::authzen::AuthzenSearch;
use super::call::{ApiCall, PolicyQuery};
use super::error::ApiError;
use super::forward_auth::ForwardAuthRequest;
use super::headers::RequestHeaders;
use crate::review::inventory::RolesQuery;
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
