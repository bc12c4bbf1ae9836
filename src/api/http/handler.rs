//! Dispatches one HTTP request to its route, and moves slow work off the runtime's worker threads.

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{ACCEPT, ALLOW, CONNECTION, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, Response, StatusCode};
use smallvec::SmallVec;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::admission::Peer;
use super::body;
use super::concurrency::{self, Permit, PermitKind};
use super::server::ApiServer;
use crate::api::attempt::ExecutionMode;
use crate::api::error::{ApiError, ErrorCode};
use crate::api::headers::RequestHeaders;
use crate::api::response::ApiResponse;
use crate::api::routes::{self, Route, RouteInput, RouteMethod, RouteWorkload};
use crate::api::service::{AttemptOutcome, MAX_INLINE_BYTES};

const REQUEST_ID_HEADER: HeaderName = HeaderName::from_static("x-request-id");
const PRINCIPAL_HEADER: HeaderName = HeaderName::from_static("x-rbacd-principal");

/// A response and its concurrency permit, which is held until the response has been sent.
pub(super) struct ResponseWithPermit {
    pub response: ApiResponse,
    /// `None` unless the response was produced on a dedicated thread.
    pub permit: Option<Permit>,
}

pub async fn handle(
    server: &Arc<ApiServer>,
    peer: &Arc<Peer>,
    request: Request<Incoming>,
) -> Response<Full<Bytes>> {
    let (head, body) = request.into_parts();
    let route = routes::find_by_path(head.uri.path());
    let known_route = route.as_ref().ok().copied();
    let request_id = request_id(&head);
    let outcome = dispatch(server, peer, route, head, body).await;
    let timed_out = outcome.as_ref().is_err_and(|error| error.code == ErrorCode::Timeout);
    let handled = outcome.unwrap_or_else(|error| {
        let response = match known_route {
            Some(route) => server.service.error_response(route, error),
            None => error.into(),
        };
        ResponseWithPermit { response, permit: None }
    });
    if handled.response.is_error {
        server.service.metrics.record_error(handled.response.status);
    }
    let mut http_response =
        build_http_response(handled, request_id, known_route.map(|route| route.method));
    // After a timeout the rest of the body may still arrive, and would be parsed as a new request.
    if timed_out {
        http_response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    http_response
}

async fn dispatch(
    server: &Arc<ApiServer>,
    peer: &Arc<Peer>,
    route: Result<&'static Route, ApiError>,
    head: Parts,
    body: Incoming,
) -> Result<ResponseWithPermit, ApiError> {
    // The body is read even if the route is unknown, so that the connection can be reused.
    let reading = body::read(&head, body, peer.concurrency_limits());
    let Ok(body) = timeout(server.request_timeout, reading).await else {
        return Err(ApiError::timeout());
    };
    let body = body?;
    let route = route?;
    reject_misrouted_proxy_request(route, &head)?;
    check_method(route, &head.method)?;

    if route.workload == RouteWorkload::Quick && body.len() <= MAX_INLINE_BYTES {
        let input = route_input(route, &head, &body);
        let outcome = respond(server, peer, &input, ExecutionMode::Inline);
        if let AttemptOutcome::Responded(response) = outcome {
            return Ok(ResponseWithPermit { response, permit: None });
        }
    }
    respond_on_dedicated_thread(Arc::clone(server), Arc::clone(peer), route, head, body).await
}

/// Waits for one of the user's permits, and then handles the request on a thread of its own.
async fn respond_on_dedicated_thread(
    server: Arc<ApiServer>,
    peer: Arc<Peer>,
    route: &'static Route,
    head: Parts,
    body: Bytes,
) -> Result<ResponseWithPermit, ApiError> {
    let kind = match route.workload {
        RouteWorkload::Quick => PermitKind::Check,
        RouteWorkload::Listing => PermitKind::Listing,
        RouteWorkload::FreshnessCheck => PermitKind::FreshnessCheck,
        RouteWorkload::Reload => PermitKind::Reload,
    };
    let permit = peer.concurrency_limits().acquire(kind).await?;
    let (sender, receiver) = oneshot::channel();
    // The thread holds the permit until it finishes, even if the client disconnects. Otherwise a
    // user could start any number of threads by disconnecting and retrying.
    let work = move || {
        let input = route_input(route, &head, &body);
        let outcome = respond(&server, &peer, &input, ExecutionMode::DedicatedThread);
        if let AttemptOutcome::Responded(response) = outcome {
            // Sending fails only if the client has disconnected.
            let _ = sender.send(ResponseWithPermit { response, permit: Some(permit) });
        }
    };
    super::slow_threads::start(Box::new(work)).map_err(ApiError::unavailable)?;
    receiver.await.map_err(|_| ApiError::unavailable("the request could not be answered"))
}

#[inline]
fn respond(
    server: &ApiServer,
    peer: &Peer,
    input: &RouteInput<'_>,
    mode: ExecutionMode,
) -> AttemptOutcome {
    server.service.respond(input, &peer.caller, mode, server)
}

/// Fails if a proxy's request has reached a route other than a forward-auth route. A client may
/// trick its proxy into calling another route, such as `/healthz`. The proxy would then treat that
/// route's 200 response as "allowed".
#[inline]
fn reject_misrouted_proxy_request(route: &Route, head: &Parts) -> Result<(), ApiError> {
    if route.is_forward_auth() || !head.headers.contains_key(PRINCIPAL_HEADER) {
        return Ok(());
    }
    Err(ApiError::forbidden(
        "a request with `X-Rbacd-Principal` comes from a proxy, and must go to `/v1/forward-auth/APP`",
    ))
}

#[inline]
fn check_method(route: &Route, method: &Method) -> Result<(), ApiError> {
    let is_allowed = match route.method {
        RouteMethod::Get => method == Method::GET || method == Method::HEAD,
        RouteMethod::Post => method == Method::POST,
        RouteMethod::Any => true,
    };
    if is_allowed {
        return Ok(());
    }
    Err(ApiError::method_not_allowed(format!(
        "{} accepts only {}",
        route.path,
        route.method.as_str()
    )))
}

/// Returns the `X-Request-ID` header, which AuthZEN requires the response to repeat. Returns
/// `None` for the routes under `/v1/`, which are not AuthZEN routes, to save the header look-up.
#[inline]
fn request_id(head: &Parts) -> Option<HeaderValue> {
    if head.uri.path().starts_with("/v1/") {
        return None;
    }
    head.headers.get(REQUEST_ID_HEADER).cloned()
}

#[inline]
fn route_input<'a>(route: &'a Route, head: &'a Parts, body: &'a [u8]) -> RouteInput<'a> {
    RouteInput {
        route,
        path: head.uri.path(),
        headers: &head.headers,
        query: head.uri.query().unwrap_or_default(),
        body,
        has_json_content_type: has_json_content_type(head),
        accept: accept_header(head),
    }
}

impl RequestHeaders for HeaderMap {
    fn values(&self, name: &str) -> SmallVec<[&[u8]; 1]> {
        self.get_all(name).iter().map(HeaderValue::as_bytes).collect()
    }
}

#[inline]
fn has_json_content_type(head: &Parts) -> bool {
    let Some(content_type) = head.headers.get(CONTENT_TYPE) else { return false };
    // Parameters, such as a charset, follow a semicolon.
    let mut parts = content_type.as_bytes().split(|&byte| byte == b';');
    let media_type = parts.next().unwrap_or_default();
    media_type.trim_ascii().eq_ignore_ascii_case(ApiResponse::JSON_CONTENT_TYPE.as_bytes())
}

#[inline]
fn accept_header(head: &Parts) -> &str {
    // No `POST` route offers a choice of formats, so checks skip the header look-up.
    if head.method == Method::POST {
        return "";
    }
    let Some(accept) = head.headers.get(ACCEPT) else { return "" };
    accept.to_str().unwrap_or_default()
}

#[inline]
pub(super) fn build_http_response(
    ResponseWithPermit { response, permit }: ResponseWithPermit,
    request_id: Option<HeaderValue>,
    allowed_method: Option<RouteMethod>,
) -> Response<Full<Bytes>> {
    let status = StatusCode::from_u16(response.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let body = concurrency::bytes_with_permit(response.body, permit);
    let mut http_response = Response::new(Full::new(body));
    *http_response.status_mut() = status;

    let headers = http_response.headers_mut();
    if let Some(content_type) = response.content_type {
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    }
    if let Some(id) = request_id {
        headers.insert(REQUEST_ID_HEADER, id);
    }
    if status == StatusCode::METHOD_NOT_ALLOWED
        && let Some(method) = allowed_method
    {
        headers.insert(ALLOW, HeaderValue::from_static(method.as_str()));
    }
    http_response
}
