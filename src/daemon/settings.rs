//! The daemon's settings, from the flags of `rbacd serve`. docs/operations.md describes each flag.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

pub struct DaemonSettings {
    /// An absolute path. Symbolic links in it are not resolved, because a deployment may replace
    /// them.
    pub policy_directory: PathBuf,
    pub state_directory: PathBuf,
    pub socket: PathBuf,
    pub socket_mode: u32,
    pub socket_group: Option<u32>,
    /// How long the files must be unchanged before they are read.
    pub settle_time: Duration,
    /// How long an update of the policy directory may take before the directory is rejected.
    pub settle_limit: Duration,
    pub rescan_interval: Duration,
    pub watch: bool,
    pub max_stale: Option<Duration>,
    pub max_sync_age: Option<Duration>,
    pub metrics_address: Option<SocketAddr>,
    pub request_timeout: Duration,
    pub decision_log: Option<PathBuf>,
    pub log_queries: bool,
}
