//! Takes one request to its route, and keeps slow work off the threads that answer checks.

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
use super::lanes::{self, Lane, Place};
use super::server::Server;
use crate::api::attempt::Effort;
use crate::api::error::ApiError;
use crate::api::reply::Reply;
use crate::api::routes::{self, Headers, Input, Route, Work};
use crate::api::service::MOST_INLINE_BYTES;
use crate::host::libc;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const PROXIED_PRINCIPAL: HeaderName = HeaderName::from_static("x-rbacd-principal");

/// A reply, and the place in a lane that it keeps until it has been sent.
struct Answered {
    reply: Reply,
    place: Option<Place>,
}

pub async fn handle(
    server: &Arc<Server>,
    peer: &Arc<Peer>,
    request: Request<Incoming>,
) -> Response<Full<Bytes>> {
    let (head, body) = request.into_parts();
    let route = routes::at(head.uri.path());
    let known_route = route.as_ref().ok().copied();
    let request_id = request_id(&head);
    let outcome = answer(server, peer, route, head, body).await;
    let is_late = outcome.as_ref().is_err_and(|error| error.status == StatusCode::REQUEST_TIMEOUT);
    let answered = outcome.unwrap_or_else(|error| {
        let reply = match known_route {
            Some(route) => server.service.failure(route, error),
            None => error.into(),
        };
        Answered { reply, place: None }
    });
    if answered.reply.is_error {
        server.service.metrics.failed(answered.reply.status);
    }
    let mut response = response(answered, request_id, known_route.map(|route| route.method));
    // The rest of the body may still come, and would be taken for the next request.
    if is_late {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

async fn answer(
    server: &Arc<Server>,
    peer: &Arc<Peer>,
    route: Result<&'static Route, ApiError>,
    head: Parts,
    body: Incoming,
) -> Result<Answered, ApiError> {
    // Read even for a wrong route, so that the connection can go on to the next request.
    let reading = body::read(&head, body, peer.lanes());
    let Ok(body) = timeout(server.request_timeout, reading).await else {
        return Err(ApiError::timeout());
    };
    let body = body?;
    let route = route?;
    check_is_meant_for(route, &head)?;
    check_method(route, &head.method)?;

    if route.work == Work::Quick && body.len() <= MOST_INLINE_BYTES {
        let trial = respond(server, peer, &input(route, &head, &body), Effort::Trial);
        if let Some(reply) = trial {
            return Ok(Answered { reply, place: None });
        }
    }
    answer_in_lane(Arc::clone(server), Arc::clone(peer), route, head, body).await
}

/// Waits for one of the user's places, and then answers on a thread of its own.
async fn answer_in_lane(
    server: Arc<Server>,
    peer: Arc<Peer>,
    route: &'static Route,
    head: Parts,
    body: Bytes,
) -> Result<Answered, ApiError> {
    let lane = match route.work {
        Work::Quick => Lane::Check,
        Work::Listing => Lane::Listing,
        Work::Look => Lane::Look,
        Work::Reload => Lane::Reload,
    };
    let place = peer.lanes().enter(lane).await?;
    let (sender, receiver) = oneshot::channel();
    // The place goes with the thread, so hanging up does not let a user pile up work.
    let work = move || {
        libc::give_way(libc::Background::Answer);
        if let Some(reply) = respond(&server, &peer, &input(route, &head, &body), Effort::Whole) {
            // A client that has hung up needs no answer.
            let _ = sender.send(Answered { reply, place: Some(place) });
        }
    };
    std::thread::Builder::new().name("answer".into()).spawn(work).map_err(ApiError::unavailable)?;
    receiver.await.map_err(|_| ApiError::unavailable("the request could not be answered"))
}

#[inline]
fn respond(server: &Server, peer: &Peer, input: &Input<'_>, effort: Effort) -> Option<Reply> {
    server.service.respond(input, &peer.caller, effort, server)
}

/// A client may get its proxy to ask another route, whose 200 the proxy would take for a yes.
#[inline]
fn check_is_meant_for(route: &Route, head: &Parts) -> Result<(), ApiError> {
    if route.is_for_proxies() || !head.headers.contains_key(PROXIED_PRINCIPAL) {
        return Ok(());
    }
    Err(ApiError::forbidden(
        "a request with `X-Rbacd-Principal` is a proxy's, and must go to `/v1/forward-auth/APP`",
    ))
}

#[inline]
fn check_method(route: &Route, method: &Method) -> Result<(), ApiError> {
    let stands_for_get = method == Method::HEAD && route.method == "GET";
    if method == route.method || stands_for_get || route.is_for_proxies() {
        return Ok(());
    }
    Err(ApiError::method_not_allowed(format!("{} takes {} only", route.path, route.method)))
}

/// AuthZEN has this header sent back. The routes under `/v1/` are spared the look-up.
#[inline]
fn request_id(head: &Parts) -> Option<HeaderValue> {
    if head.uri.path().starts_with("/v1/") {
        return None;
    }
    head.headers.get(REQUEST_ID).cloned()
}

#[inline]
fn input<'a>(route: &'a Route, head: &'a Parts, body: &'a [u8]) -> Input<'a> {
    Input {
        route,
        path: head.uri.path(),
        headers: &head.headers,
        query: head.uri.query().unwrap_or_default(),
        body,
        is_json: is_json(head),
        accept: accept(head),
    }
}

impl Headers for HeaderMap {
    fn values(&self, name: &str) -> SmallVec<[&[u8]; 1]> {
        self.get_all(name).iter().map(HeaderValue::as_bytes).collect()
    }
}

#[inline]
fn is_json(head: &Parts) -> bool {
    let Some(content_type) = head.headers.get(CONTENT_TYPE) else { return false };
    // Parameters, such as a charset, follow a semicolon.
    let mut parts = content_type.as_bytes().split(|&byte| byte == b';');
    let media_type = parts.next().unwrap_or_default();
    media_type.trim_ascii().eq_ignore_ascii_case(Reply::JSON.as_bytes())
}

#[inline]
fn accept(head: &Parts) -> &str {
    // No `POST` has a choice of formats, so a check is spared the look-up.
    if head.method == Method::POST {
        return "";
    }
    let Some(accept) = head.headers.get(ACCEPT) else { return "" };
    accept.to_str().unwrap_or_default()
}

#[inline]
fn response(
    answered: Answered,
    request_id: Option<HeaderValue>,
    allowed_method: Option<&'static str>,
) -> Response<Full<Bytes>> {
    let Answered { reply, place } = answered;
    let status = StatusCode::from_u16(reply.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let has_body = !reply.body.is_empty();
    let mut response = Response::new(Full::new(lanes::holding(reply.body, place)));
    *response.status_mut() = status;

    let headers = response.headers_mut();
    if has_body {
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(reply.content_type));
    }
    if let Some(id) = request_id {
        headers.insert(REQUEST_ID, id);
    }
    if status == StatusCode::METHOD_NOT_ALLOWED
        && let Some(method) = allowed_method
    {
        headers.insert(ALLOW, HeaderValue::from_static(method));
    }
    response
}
