//! The main loop: accepts connections until a signal stops the daemon, and then shuts down
//! gracefully.

use std::io;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use super::signals::Signals;
use super::socket::{ListeningSocket, SocketCreator};
use super::systemd;
use super::wake::WakeupSender;
use super::watchdog::{self, Watchdog};
use crate::api::http::{ApiServer, connection};

/// How long requests in progress have to finish at shutdown.
const SHUTDOWN_GRACE_PERIOD: Duration = Duration::from_secs(10);
/// The delay after a failed `accept`. When file descriptors run out the listener stays ready, so
/// retrying immediately would be a busy loop.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);

pub async fn run(
    server: &Arc<ApiServer>,
    sockets: Vec<ListeningSocket>,
    mut signals: Signals,
    wakeup_sender: &WakeupSender,
) -> io::Result<()> {
    let mut listeners = Vec::new();
    let mut creators = Vec::new();
    for ListeningSocket { listener, creator } in sockets {
        listener.set_nonblocking(true)?;
        listeners.push(UnixListener::from_std(listener)?);
        creators.push(creator);
    }
    // Each connection holds a receiver, so the sender can also tell when all of them have closed.
    let (stop, stopping) = watch::channel(false);
    let status_line = systemd::status_line(&server.service.live.load().status_with_sync());
    systemd::notify(&[NotifyState::Ready, NotifyState::Status(&status_line)]);

    accept_until_stopped(server, &listeners, &mut signals, wakeup_sender, &stopping).await?;

    info!("stopping");
    systemd::notify(&[NotifyState::Stopping]);
    for (listener, creator) in listeners.into_iter().zip(creators) {
        close_listener(server, listener, creator, &stopping)?;
    }
    drop(stopping);
    stop.send_replace(true);
    if timeout(SHUTDOWN_GRACE_PERIOD, stop.closed()).await.is_err() {
        warn!(connections = stop.receiver_count(), "some requests did not finish in time");
    }
    Ok(())
}

async fn accept_until_stopped(
    server: &Arc<ApiServer>,
    listeners: &[UnixListener],
    signals: &mut Signals,
    wakeup_sender: &WakeupSender,
    stopping: &watch::Receiver<bool>,
) -> io::Result<()> {
    let mut watchdog = Watchdog::from_environment();
    // Only the first of consecutive failures is logged.
    let mut is_failing = false;
    let mut last_polled = 0;
    loop {
        tokio::select! {
            accepted = accept_round_robin(listeners, &mut last_polled) => match accepted {
                Ok(stream) => {
                    is_failing = false;
                    connection::accept(server, stream, stopping);
                }
                Err(error) => {
                    if !is_failing {
                        warn!(%error, "cannot accept connections");
                    }
                    is_failing = true;
                    sleep(ACCEPT_RETRY_DELAY).await;
                }
            },
            () = watchdog.wait_until_due() => {
                tokio::spawn(watchdog::feed(Arc::clone(server), stopping.clone()));
            }
            _ = signals.hang_up.recv() => {
                if let Some(log) = &server.service.decision_log {
                    log.sink.reopen();
                }
                wakeup_sender.request_reload()?;
            }
            _ = signals.terminate.recv() => return Ok(()),
            _ = signals.interrupt.recv() => return Ok(()),
        }
    }
}

/// Accepts a connection from any listener. The listeners are polled in rotation, so that a busy one
/// cannot starve the others.
async fn accept_round_robin(
    listeners: &[UnixListener],
    last_polled: &mut usize,
) -> io::Result<UnixStream> {
    std::future::poll_fn(|context| {
        for _ in listeners {
            *last_polled = (*last_polled + 1) % listeners.len();
            if let Poll::Ready(accepted) = listeners[*last_polled].poll_accept(context) {
                return Poll::Ready(accepted.map(|(stream, _)| stream));
            }
        }
        Poll::Pending
    })
    .await
}

/// Closes a listener at shutdown. Connections that are queued on systemd's socket are left for the
/// next daemon. Those queued on the daemon's own socket would be lost, so they are accepted now.
fn close_listener(
    server: &Arc<ApiServer>,
    listener: UnixListener,
    creator: SocketCreator,
    stopping: &watch::Receiver<bool>,
) -> io::Result<()> {
    let listener = listener.into_std()?;
    let SocketCreator::Daemon(file) = creator else { return Ok(()) };
    // Dropping `file` removes the socket's path, so no new connections can arrive.
    drop(file);
    while let Ok((stream, _)) = listener.accept() {
        stream.set_nonblocking(true)?;
        connection::accept(server, UnixStream::from_std(stream)?, stopping);
    }
    Ok(())
}
