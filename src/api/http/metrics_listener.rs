//! Serves `/metrics` and `/healthz` over TCP, for `--metrics-listen`.
//!
//! Anyone on the network may connect, so the listener shares no thread with the socket. It runs at a
//! low priority, renders one set of metrics at a time, and holds a bounded number of connections.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::ACCEPT;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;

use super::ApiServer;
use super::handler::{ResponseWithPermit, build_http_response};
use crate::api::error::ApiError;
use crate::api::response::ApiResponse;
use crate::api::routes::RouteMethod;
use crate::api::service::MetricsExporter;
use crate::api::wire::Health;
use crate::host::libc;

/// When there are more connections, the oldest is closed. Refusing the newest instead would let idle
/// clients block a liveness probe.
pub const MAX_CONNECTIONS: usize = 64;
const MAX_BUFFER_BYTES: usize = 16 << 10;
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);

/// Starts a thread that serves `listener` until the process exits.
pub fn spawn(listener: std::net::TcpListener, server: Arc<ApiServer>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    listener.set_nonblocking(true)?;
    let listener = {
        let _runtime_guard = runtime.enter();
        TcpListener::from_std(listener)?
    };
    std::thread::Builder::new().name("metrics".into()).spawn(move || {
        libc::lower_thread_priority(libc::BackgroundPriority::SlowRequest);
        runtime.block_on(accept_forever(listener, server));
    })?;
    Ok(())
}

async fn accept_forever(listener: TcpListener, server: Arc<ApiServer>) {
    let rendering = Arc::new(Semaphore::new(1));
    let mut connections: VecDeque<JoinHandle<()>> = VecDeque::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };
        connections.retain(|connection| !connection.is_finished());
        connections.push_back(tokio::spawn(serve(
            stream,
            Arc::clone(&server),
            Arc::clone(&rendering),
        )));
        if connections.len() >= MAX_CONNECTIONS
            && let Some(oldest) = connections.pop_front()
        {
            oldest.abort();
            // Its descriptor is closed only once the task has ended.
            let _ = oldest.await;
        }
    }
}

/// Serves one request, which has `--request-timeout` from start to finish.
async fn serve(stream: TcpStream, server: Arc<ApiServer>, rendering: Arc<Semaphore>) {
    let handler = service_fn(async |request| {
        let response = respond(&request, &server, &rendering).await;
        let response = response.unwrap_or_else(ApiResponse::from);
        let handled = ResponseWithPermit { response, permit: None };
        Ok::<_, Infallible>(build_http_response(handled, None, Some(RouteMethod::Get)))
    });
    let mut builder = http1::Builder::new();
    builder
        .keep_alive(false)
        .half_close(true)
        .header_read_timeout(None)
        .max_buf_size(MAX_BUFFER_BYTES);
    let connection = builder.serve_connection(TokioIo::new(stream), handler);
    // Any error here was caused by the client.
    let _ = tokio::time::timeout(server.request_timeout, connection).await;
}

async fn respond(
    request: &Request<Incoming>,
    server: &Arc<ApiServer>,
    rendering: &Arc<Semaphore>,
) -> Result<ApiResponse, ApiError> {
    let path = request.uri().path();
    if !matches!(path, "/metrics" | "/healthz") {
        return Err(ApiError::not_found("this port serves only /metrics and /healthz"));
    }
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        return Err(ApiError::method_not_allowed(format!("{path} accepts only GET")));
    }
    if path == "/healthz" {
        return Ok(ApiResponse::json(&Health { status: "ok" }));
    }
    let accept = request.headers().get(ACCEPT).and_then(|value| value.to_str().ok());
    let accept = accept.unwrap_or_default().to_owned();
    let permit = Arc::clone(rendering).acquire_owned().await.map_err(ApiError::unavailable)?;
    let server = Arc::clone(server);
    let render = move || {
        let _permit = permit;
        server.export_metrics(&accept)
    };
    tokio::task::spawn_blocking(render).await.map_err(ApiError::unavailable)?
}
