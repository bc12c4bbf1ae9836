//! Accepts or refuses a connection, and serves HTTP/1.1 on it.

use std::convert::Infallible;
use std::io::Write;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{CONNECTION, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use tokio::net::UnixStream;
use tokio::sync::watch;

use super::admission::Peer;
use super::deadlines::{ConnectionState, TimeoutStream};
use super::handler;
use super::server::ApiServer;
use crate::api::error::ApiError;
use crate::api::response::ApiResponse;

/// The size limit of a connection's buffer, and so also of a request's line and headers.
const MAX_BUFFER_BYTES: usize = 64 << 10;

/// Spawns a task to serve a new connection, or refuses it if a connection limit has been reached.
pub fn accept(server: &Arc<ApiServer>, stream: UnixStream, stopping: &watch::Receiver<bool>) {
    match server.connection_limiter.admit(&stream) {
        Ok(peer) => {
            tokio::spawn(serve(Arc::clone(server), peer, stream, stopping.clone()));
        }
        Err(error) => {
            server.service.metrics.refused_connections.inc();
            refuse(stream, error);
        }
    }
}

/// Sends a 503 response without reading or waiting, so that a refused connection ties up no
/// resources.
fn refuse(stream: UnixStream, error: ApiError) {
    let response = ApiResponse::from(error);
    let head = format!(
        "HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\ncontent-type: {}\r\ncontent-length: {}\r\n\r\n",
        ApiResponse::JSON_CONTENT_TYPE,
        response.body.len()
    );
    let message = [head.as_bytes(), &response.body].concat();
    if let Ok(mut stream) = stream.into_std() {
        // One write is enough, because a new socket's buffer is empty. If it fails, the client is
        // still refused.
        let _ = stream.write(&message);
    }
}

/// Serves a connection until it closes. At shutdown, the daemon signals `stopping` and waits for
/// all its receivers to be dropped, so this function keeps its receiver until it returns.
pub async fn serve(
    server: Arc<ApiServer>,
    peer: Peer,
    stream: UnixStream,
    mut stopping: watch::Receiver<bool>,
) {
    let peer = Arc::new(peer);
    let state = ConnectionState::default();
    let handler = service_fn(|request| serve_request(&server, &peer, &state, request));
    let stream = TokioIo::new(TimeoutStream::new(stream, &state, server.request_timeout));
    let mut builder = http1::Builder::new();
    builder
        .half_close(true)
        .auto_date_header(false)
        .header_read_timeout(None)
        .max_buf_size(MAX_BUFFER_BYTES);
    let mut connection = pin!(builder.serve_connection(stream, handler));
    tokio::select! {
        biased;
        _ = &mut connection => return,
        _ = stopping.changed() => state.stop(),
    }
    // Any error here was caused by the client, and hyper has already responded if it could.
    let _ = connection.await;
}

async fn serve_request(
    server: &Arc<ApiServer>,
    peer: &Arc<Peer>,
    state: &ConnectionState,
    request: Request<Incoming>,
) -> Result<Response<Full<Bytes>>, Infallible> {
    state.begin_request();
    let mut response = handler::handle(server, peer, request).await;
    state.end_request();
    if state.is_stopping() || peer.caller.is_local_account_outdated() {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    Ok(response)
}
