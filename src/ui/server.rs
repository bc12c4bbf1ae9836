//! The web UI's HTTP server. It listens on the loopback address until SIGINT or SIGTERM.

use std::convert::Infallible;
use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::channel::Channel;
use http_body_util::{BodyExt, Either, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_DISPOSITION, CONTENT_TYPE, HeaderValue, LOCATION, REFRESH};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::spawn_blocking;

use super::guard::{self, UrlToken};
use super::site::{Site, UiResponse};
use super::{UiSettings, download};

/// How many pages can be rendered concurrently.
const MAX_WORKER_THREADS: usize = 4;
const READ_TIMEOUT: Duration = Duration::from_secs(10);
/// The limit on a POST body. It is enough for a form with the longest valid condition,
/// percent-encoded.
const MAX_FORM_BYTES: usize = 256 << 10;
/// The pause after a failed `accept`. Without it, the loop would spin when the process runs out of
/// file descriptors.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);
/// How long shutdown waits for requests in progress, so that an edit that is being saved can
/// finish.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

const SECURITY_HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("referrer-policy", "no-referrer"),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
];

pub struct UiServer {
    runtime: Runtime,
    listener: TcpListener,
    state: Arc<ServerState>,
}

struct ServerState {
    token: UrlToken,
    site: Site,
}

impl UiServer {
    /// Loads the policy directory, and binds the port.
    pub fn open(settings: UiSettings) -> io::Result<Self> {
        // Port 0 makes the kernel choose a free port.
        let port = settings.port.unwrap_or(0);
        let state = ServerState { token: UrlToken::random()?, site: Site::open(settings)? };
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_all().max_blocking_threads(MAX_WORKER_THREADS).build()?;
        match runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, port))) {
            Ok(listener) => Ok(Self { runtime, listener, state: Arc::new(state) }),
            Err(error) => Err(io::Error::other(format!("cannot listen on port {port}: {error}"))),
        }
    }

    /// Serves until SIGINT or SIGTERM. Calls `announce` with the URL once the signal handlers are
    /// installed, so that a signal sent after that causes a clean shutdown.
    pub fn run(self, announce: impl FnOnce(&str)) -> io::Result<()> {
        let Self { runtime, listener, state } = self;
        let url = format!("http://{}/{}/", listener.local_addr()?, state.token.as_str());
        let result = runtime.block_on(async {
            let mut interrupt = signal(SignalKind::interrupt())?;
            let mut terminate = signal(SignalKind::terminate())?;
            announce(&url);
            loop {
                let accepted = tokio::select! {
                    _ = interrupt.recv() => return Ok(()),
                    _ = terminate.recv() => return Ok(()),
                    accepted = listener.accept() => accepted,
                };
                match accepted {
                    Ok((stream, _)) => {
                        tokio::spawn(serve_connection(stream, state.clone()));
                    }
                    Err(_) => tokio::time::sleep(ACCEPT_RETRY_DELAY).await,
                }
            }
        });
        runtime.shutdown_timeout(SHUTDOWN_TIMEOUT);
        result
    }
}

async fn serve_connection(stream: TcpStream, state: Arc<ServerState>) {
    let service = service_fn(|request| {
        let state = state.clone();
        async move { Ok::<_, Infallible>(build_http_response(handle_request(request, state).await)) }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(READ_TIMEOUT).half_close(true);
    // A connection error, such as the browser disconnecting, needs no handling.
    let _ = builder.serve_connection(TokioIo::new(stream), service).await;
}

async fn handle_request(request: Request<Incoming>, state: Arc<ServerState>) -> UiResponse {
    let headers = request.headers();
    // Also refuse a request such as `GET http://other.example/`. HTTP says that the host in such a
    // request line overrides the `Host` header.
    if !guard::has_loopback_host(headers) || request.uri().authority().is_some() {
        return UiResponse::Empty(StatusCode::FORBIDDEN);
    }
    let Some(rest) = state.token.strip_from_path(request.uri().path()) else {
        return wrong_token_response();
    };
    if rest.is_empty() {
        return UiResponse::SeeOther(format!("{}/", state.token.as_str()));
    }
    let Some(segment) = rest.strip_prefix('/').map(str::to_owned) else {
        return wrong_token_response();
    };
    let query = request.uri().query().unwrap_or_default().to_owned();
    let work = match *request.method() {
        Method::GET | Method::HEAD => spawn_blocking(move || state.site.get(&segment, &query)),
        Method::POST if guard::passes_csrf_check(headers) => {
            let Some(form) = read_form(request.into_body()).await else {
                return UiResponse::Empty(StatusCode::BAD_REQUEST);
            };
            spawn_blocking(move || state.site.post(&segment, &query, &form))
        }
        Method::POST => return UiResponse::Empty(StatusCode::FORBIDDEN),
        _ => return UiResponse::Empty(StatusCode::METHOD_NOT_ALLOWED),
    };
    work.await.unwrap_or(UiResponse::Empty(StatusCode::INTERNAL_SERVER_ERROR))
}

fn wrong_token_response() -> UiResponse {
    let body = "This address is not valid. Each run of `rbacd ui` has a new one, so open the URL that it printed.\n";
    UiResponse::Content {
        status: StatusCode::NOT_FOUND,
        content_type: "text/plain; charset=utf-8",
        body: body.into(),
        refresh_url: None,
    }
}

/// Reads a POST body. Returns `None` if it is too large, times out, is cut off or is not UTF-8.
async fn read_form(body: Incoming) -> Option<String> {
    let read_body = Limited::new(body, MAX_FORM_BYTES).collect();
    let collected = tokio::time::timeout(READ_TIMEOUT, read_body).await.ok()?.ok()?;
    String::from_utf8(collected.to_bytes().into()).ok()
}

fn build_http_response(
    ui_response: UiResponse,
) -> Response<Either<Full<Bytes>, Channel<Bytes, io::Error>>> {
    let mut response = Response::new(Either::Left(Full::default()));
    for (name, value) in SECURITY_HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    match ui_response {
        UiResponse::Empty(status) => *response.status_mut() = status,
        UiResponse::SeeOther(link) => {
            *response.status_mut() = StatusCode::SEE_OTHER;
            // The link is percent-encoded, so it is always a valid header value.
            if let Ok(link) = HeaderValue::try_from(link) {
                response.headers_mut().insert(LOCATION, link);
            }
        }
        UiResponse::ReportCsv(review) => match download::stream_csv(review) {
            Ok(body) => {
                let headers = response.headers_mut();
                headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/csv; charset=utf-8"));
                headers.insert(
                    CONTENT_DISPOSITION,
                    HeaderValue::from_static("attachment; filename=\"report.csv\""),
                );
                *response.body_mut() = Either::Right(body);
            }
            Err(_) => *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE,
        },
        UiResponse::Content { status, content_type, body, refresh_url } => {
            if let Some(url) = refresh_url
                && let Ok(value) = HeaderValue::try_from(format!("1; url={url}"))
            {
                response.headers_mut().insert(REFRESH, value);
            }
            *response.status_mut() = status;
            response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
            *response.body_mut() = Either::Left(Full::from(body));
        }
    }
    response
}
