//! The flags of `rbacd serve`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use crate::cli::value_parsers;

#[derive(Args)]
pub struct ServeArgs {
    /// The policy directory
    #[arg(
        long,
        value_name = "DIR",
        env = "RBACD_POLICIES",
        hide_env_values = true,
        default_value = "policies"
    )]
    pub policies: PathBuf,
    /// The state directory, which holds the last good policy and the audit log [default:
    /// ~/.local/state/rbacd]
    #[arg(long, value_name = "DIR", env = "RBACD_STATE", hide_env_values = true)]
    pub state: Option<PathBuf>,
    /// The Unix socket to listen on [default: $XDG_RUNTIME_DIR/rbacd/rbacd.sock, or else rbacd.sock
    /// in the default state directory]
    #[arg(long, value_name = "PATH", env = "RBACD_SOCKET", hide_env_values = true)]
    pub socket: Option<PathBuf>,
    /// The socket's file mode, in octal
    #[arg(long, value_name = "MODE", default_value = "0660", value_parser = value_parsers::octal_mode)]
    pub socket_mode: u32,
    /// The group that owns the socket, as a name or a gid
    #[arg(long, value_name = "GROUP", value_parser = value_parsers::group_id)]
    pub socket_group: Option<u32>,
    /// How long the policy files must be unchanged before the daemon reads them
    #[arg(long, value_name = "DURATION", default_value = "100ms", value_parser = value_parsers::parse_duration)]
    pub settle: Duration,
    /// How long the policy directory may stay locked or keep changing before the daemon rejects it
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = value_parsers::parse_duration)]
    pub settle_limit: Duration,
    /// How often to look for changes that inotify did not report
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = value_parsers::positive_duration)]
    pub rescan: Duration,
    /// Do not use inotify; rely on --rescan and `rbacd reload`
    #[arg(long)]
    pub no_watch: bool,
    /// Return HTTP status 503 instead of decisions once the policy directory has been rejected for
    /// this long
    #[arg(long, value_name = "DURATION", value_parser = value_parsers::parse_duration)]
    pub max_stale: Option<Duration>,
    /// Return HTTP status 503 instead of decisions once the last successful `rbacd sync` is this old
    #[arg(long, value_name = "DURATION", value_parser = value_parsers::positive_duration)]
    pub max_sync_age: Option<Duration>,
    /// Also serve /metrics and /healthz, and nothing else, on this TCP address, such as 127.0.0.1:9464
    #[arg(long, value_name = "ADDRESS", value_parser = value_parsers::listen_address)]
    pub metrics_listen: Option<SocketAddr>,
    /// The time that a client has for each of three steps: sending the headers, sending the body,
    /// and reading the response
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = value_parsers::positive_duration)]
    pub request_timeout: Duration,
    /// Append every decision to this file, as JSON Lines; SIGHUP reopens it
    #[arg(long, value_name = "PATH")]
    pub decision_log: Option<PathBuf>,
    /// Also write lists, searches and the daemon's checks of its callers to the decision log
    #[arg(long, requires = "decision_log")]
    pub log_queries: bool,
}
