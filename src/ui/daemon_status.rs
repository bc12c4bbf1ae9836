//! Asks the daemon of `--socket` for its status.

use std::io::ErrorKind;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::api::wire::Status;
use crate::client::{Client, ClientError};

/// Every page requests the status, so a hung daemon must not delay pages for long.
const TIMEOUT: Duration = Duration::from_secs(1);
const MAX_WAIT_FOR_RELOAD: Duration = Duration::from_secs(2);
const POLL_INTERVAL: Duration = Duration::from_millis(25);

pub enum DaemonStatus {
    /// `--socket` was not given, so no daemon was asked.
    NotConfigured,
    /// A message that says why the daemon did not answer.
    Unreachable(String),
    /// The daemon answered with this error.
    Refused(String),
    Running(Box<Status>),
}

impl DaemonStatus {
    pub fn fetch(socket: Option<&Path>) -> Self {
        let Some(socket) = socket else { return Self::NotConfigured };
        let error = match Client::new(socket).timeout(TIMEOUT).get("/v1/status") {
            Ok(status) => return Self::Running(Box::new(status)),
            Err(error) => error,
        };
        let ClientError::Unreachable { cause, .. } = &error else {
            return Self::Refused(error.to_string());
        };
        let socket = socket.display();
        Self::Unreachable(match cause.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => format!(
                "no daemon is running at `{socket}`; start `rbacd serve`, or check `--socket`"
            ),
            ErrorKind::TimedOut | ErrorKind::WouldBlock => format!(
                "the daemon at `{socket}` did not answer within a second; it may be hung or busy"
            ),
            ErrorKind::PermissionDenied => {
                format!("you may not connect to `{socket}`; only its owner and its group may")
            }
            _ => error.to_string(),
        })
    }

    /// Gives a daemon that still serves `revision` a moment to load the edit that was just saved.
    pub fn wait_until_replaced(socket: Option<&Path>, revision: &str) {
        let deadline = Instant::now() + MAX_WAIT_FOR_RELOAD;
        while let Self::Running(status) = Self::fetch(socket)
            && status.revision == revision
            && !status.stale
            && Instant::now() < deadline
        {
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}
