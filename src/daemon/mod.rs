//! The daemon that `rbacd serve` runs. After it has loaded the initial policy, a tokio runtime
//! serves requests while a separate thread reloads the policy.

mod compile;
mod error;
mod initial_policy;
mod journal;
mod listen;
mod live_generation;
mod logging;
mod reload;
mod scan;
mod settings;
mod signals;
mod socket;
mod systemd;
mod unfinished_update;
mod wake;
mod watch;
mod watchdog;
mod writable_by_others;

use std::fs::{File, OpenOptions};
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use nix::sys::resource::{Resource, getrlimit, rlim_t, setrlimit};
use nix::sys::stat::{Mode, umask};

pub use self::error::StartError;
use self::error::failed_to;
use self::reload::Reloader;
use self::scan::DirectoryScanner;
pub use self::settings::DaemonSettings;
use self::signals::Signals;
use self::socket::ListeningSocket;
use self::wake::WakeupSender;
use crate::api::http::{ApiServer, ConnectionLimiter, metrics_listener};
use crate::api::{
    ApiService, DecisionLog, DroppedReports, FreshnessCheck, LivePolicy, Metrics, SyncMonitor,
};
use crate::host::{LineSink, accounts, libc};
use crate::store::StateStore;
use crate::store::audit::COMMIT_LOOK_UPS;

/// How long the daemon waits at exit for queued log lines to be written, and again for queued
/// systemd notifications.
const LOG_FLUSH_TIMEOUT: Duration = Duration::from_secs(1);
const DECISION_LOG_FLUSH_TIMEOUT: Duration = Duration::from_secs(2);
/// How long the daemon waits at exit for a reload in progress. Interrupting a reload is safe, but
/// the next start would have to repeat its work.
const RELOADER_STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// The usual soft limit on file descriptors, which is too low for the maximum number of
/// connections.
const DEFAULT_DESCRIPTOR_LIMIT: rlim_t = 1024;
const DESIRED_DESCRIPTOR_LIMIT: rlim_t = 8192;

/// Runs the daemon until it receives SIGTERM or SIGINT.
pub fn serve(settings: &DaemonSettings) -> Result<(), StartError> {
    // These steps change process-wide state, so they run before any other thread is started.
    libc::set_mmap_threshold();
    umask(Mode::from_bits_truncate(0o077));
    let activated =
        systemd::activated_sockets().map_err(failed_to("use the socket that systemd passed"))?;
    let log = logging::start().map_err(failed_to("start logging"))?;
    for error in &activated.errors {
        tracing::warn!(%error, "ignoring an additional socket that systemd passed");
    }
    let result = run(settings, activated.sockets, &log);
    for sink in systemd::NOTIFICATION_SINK.iter().chain([&log]) {
        sink.wait_until_flushed(LOG_FLUSH_TIMEOUT);
    }
    result
}

fn run(
    settings: &DaemonSettings,
    mut sockets: Vec<ListeningSocket>,
    log: &LineSink,
) -> Result<(), StartError> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()
        .map_err(failed_to("start the runtime"))?;
    let _runtime_guard = runtime.enter();
    let mut signals = Signals::install().map_err(failed_to("catch signals"))?;

    // The steps that can fail quickly come before loading the policy, which may take a long time.
    let cannot_listen = || failed_to(format!("listen on {}", settings.socket.display()));
    if sockets.is_empty() {
        socket::check_path_available(&settings.socket).map_err(cannot_listen())?;
    }
    let metrics_listener = settings.metrics_address.map(bind_metrics_listener).transpose()?;
    let store = StateStore::open(&settings.state_directory)?;
    let decision_log = open_decision_log(settings)?;

    let (wakeup_sender, wakeup_receiver) = wake::channel();
    let scanner = DirectoryScanner::new(settings, wakeup_sender.clone());
    let rescan_interval = settings.rescan_interval;
    let sync_monitor =
        Arc::new(SyncMonitor::new(settings.policy_directory.clone(), settings.max_sync_age));
    let monitor_for_reloader = Arc::clone(&sync_monitor);
    let started = signals
        .run_unless_stopped(&runtime, move || {
            Reloader::start(scanner, store, rescan_interval, monitor_for_reloader)
        })
        .map_err(failed_to("load the policy"))?;
    let Some(reloader) = started else { return Ok(()) };
    let reloader = reloader?;
    let server = Arc::new(new_server(
        settings,
        reloader.build_live_policy(),
        sync_monitor,
        wakeup_sender.clone(),
        decision_log,
        log,
    ));

    let socket_name = if sockets.is_empty() { &settings.socket } else { Path::new("from systemd") };
    if sockets.is_empty() {
        sockets.push(ListeningSocket::bind(settings).map_err(cannot_listen())?);
    }
    tracing::info!(socket = ?socket_name, "listening");
    spawn_reloader(reloader, Arc::clone(&server), wakeup_receiver)?;
    // This comes after the socket exists, so that a probe succeeds only once clients can connect.
    if let Some(listener) = metrics_listener {
        metrics_listener::spawn(listener, Arc::clone(&server))
            .map_err(failed_to("serve metrics"))?;
    }
    runtime
        .block_on(listen::run(&server, sockets, signals, &wakeup_sender))
        .map_err(cannot_listen())?;

    wakeup_sender.stop(RELOADER_STOP_TIMEOUT);
    if let Some(log) = &server.service.decision_log
        && !log.sink.wait_until_flushed(DECISION_LOG_FLUSH_TIMEOUT)
    {
        tracing::warn!("timed out writing the last lines of the decision log");
    }
    Ok(())
}

fn bind_metrics_listener(address: SocketAddr) -> Result<TcpListener, StartError> {
    let listener = TcpListener::bind(address).map_err(failed_to(format!("listen on {address}")))?;
    tracing::info!(address = %listener.local_addr().unwrap_or(address), "listening for metrics");
    Ok(listener)
}

fn new_server(
    settings: &DaemonSettings,
    live: LivePolicy,
    sync_monitor: Arc<SyncMonitor>,
    wakeup_sender: WakeupSender,
    decision_log: Option<LineSink>,
    log: &LineSink,
) -> ApiServer {
    let log = log.clone();
    let dropped_reports = move || {
        vec![
            DroppedReports { kind: "log", count: log.dropped_count() },
            DroppedReports {
                kind: "systemd",
                count: systemd::NOTIFICATION_SINK.as_ref().map_or(0, LineSink::dropped_count),
            },
            DroppedReports { kind: "commit", count: COMMIT_LOOK_UPS.abandoned_count() },
            DroppedReports { kind: "owner", count: accounts::AUDIT_LOOKUPS.abandoned_count() },
        ]
    };
    let service = ApiService {
        freshness_check: FreshnessCheck::new(
            settings.policy_directory.clone(),
            unfinished_update::are_files_being_added_or_removed,
            sync_monitor,
        ),
        bad_request_log: Default::default(),
        report_index: Default::default(),
        dropped_reports: Box::new(dropped_reports),
        live: ArcSwap::from_pointee(live),
        reload: Box::new(move || wakeup_sender.reload_and_wait()),
        state_directory: settings.state_directory.clone(),
        max_stale: settings.max_stale,
        decision_log: decision_log
            .map(|sink| DecisionLog { sink, logs_queries: settings.log_queries }),
        metrics: Metrics::default(),
    };
    let mut descriptor_limit = usize::try_from(raise_descriptor_limit()).unwrap_or(usize::MAX);
    if settings.metrics_address.is_some() {
        descriptor_limit = descriptor_limit.saturating_sub(metrics_listener::MAX_CONNECTIONS);
    }
    let connection_limiter = ConnectionLimiter::new(descriptor_limit);
    ApiServer { service, connection_limiter, request_timeout: settings.request_timeout }
}

fn spawn_reloader(
    reloader: Reloader,
    server: Arc<ApiServer>,
    wakeup_receiver: wake::WakeupReceiver,
) -> Result<(), StartError> {
    std::thread::Builder::new()
        .name("reload".into())
        .spawn(move || reloader.run(&server.service, &wakeup_receiver))
        .map_err(failed_to("start a thread"))?;
    Ok(())
}

fn open_decision_log(settings: &DaemonSettings) -> Result<Option<LineSink>, StartError> {
    let Some(path) = settings.decision_log.clone() else { return Ok(None) };
    let operation = format!("open the decision log {}", path.display());
    let log = LineSink::new(move || open_to_append(&path)).map_err(failed_to(operation))?;
    Ok(Some(log))
}

fn open_to_append(path: &Path) -> io::Result<File> {
    // Opening a named pipe write-only would block until the pipe had a reader.
    let is_pipe = path.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo());
    OpenOptions::new().create(true).append(true).read(is_pipe).open(path)
}

/// Tries to raise the soft limit on file descriptors, and returns the resulting limit.
fn raise_descriptor_limit() -> rlim_t {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)
        .unwrap_or((DEFAULT_DESCRIPTOR_LIMIT, DEFAULT_DESCRIPTOR_LIMIT));
    let desired = DESIRED_DESCRIPTOR_LIMIT.min(hard).max(soft);
    match setrlimit(Resource::RLIMIT_NOFILE, desired, hard) {
        Ok(()) => desired,
        Err(_) => soft,
    }
}
