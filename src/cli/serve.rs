//! `rbacd serve`: turns the flags into the daemon's settings, and runs the daemon.

use std::path::PathBuf;
use std::time::Duration;

use super::arguments::ServeArgs;
use super::show::diagnostics::{self, DiagnosticFiles};
use super::{CliResult, EXIT_ERROR, YesOrNo};
use crate::daemon::{self, DaemonSettings, StartError};
use crate::host::default_paths;

pub fn serve(flags: &ServeArgs) -> CliResult {
    let settings = daemon_settings(flags)?;
    let Err(error) = daemon::serve(&settings) else { return Ok(YesOrNo::Yes) };
    spawn_exit_timer();
    if let StartError::NoPolicy { diagnostics: errors, .. } = &error {
        diagnostics::print_errors(errors, &DiagnosticFiles::new(&flags.policies));
    }
    Err(error.into())
}

/// Makes the process exit after a short delay. Printing the error blocks if standard error is a
/// full pipe, and that must not delay a restart of the daemon.
fn spawn_exit_timer() {
    const EXIT_DELAY: Duration = Duration::from_secs(2);
    let exit_after_delay = || {
        std::thread::sleep(EXIT_DELAY);
        std::process::exit(EXIT_ERROR.into())
    };
    // If the thread cannot be spawned, the process still exits once the error has been printed.
    let _ = std::thread::Builder::new().spawn(exit_after_delay);
}

fn daemon_settings(flags: &ServeArgs) -> CliResult<DaemonSettings> {
    // Normalize the path, because the state directory records which policy directory it belongs to,
    // and `policies/` must compare equal to `./policies`.
    let policy_directory = std::path::absolute(&flags.policies)?.components().collect();
    let Some(socket) = socket_path(flags) else {
        return Err(no_default_directory_error("--state and --socket").into());
    };
    // Other programs take a leading `@` to mean an abstract socket, which has no file permissions
    // to restrict who connects. Fail, instead of silently creating a file with that name.
    if socket.as_os_str().as_encoded_bytes().starts_with(b"@") {
        let path = socket.display();
        return Err(format!(
            "abstract sockets are not supported; for a file of that name, give ./{path}"
        )
        .into());
    }
    let Some(state_directory) = flags.state.clone().or_else(default_paths::state_directory) else {
        return Err(no_default_directory_error("--state").into());
    };
    Ok(DaemonSettings {
        policy_directory,
        socket,
        state_directory,
        socket_mode: flags.socket_mode,
        socket_group: flags.socket_group,
        settle_time: flags.settle,
        settle_limit: flags.settle_limit,
        rescan_interval: flags.rescan,
        watch: !flags.no_watch,
        max_stale: flags.max_stale,
        max_sync_age: flags.max_sync_age,
        metrics_address: flags.metrics_listen,
        request_timeout: flags.request_timeout,
        decision_log: flags.decision_log.clone(),
        log_queries: flags.log_queries,
    })
}

fn socket_path(flags: &ServeArgs) -> Option<PathBuf> {
    if let Some(socket) = flags.socket.clone().or_else(default_paths::user_socket) {
        return Some(socket);
    }
    let state_directory = flags.state.as_ref()?;
    Some(state_directory.join("rbacd.sock"))
}

fn no_default_directory_error(needed_flags: &str) -> String {
    format!(
        "neither $HOME nor the XDG variables name a directory that only you can write to; give {needed_flags}"
    )
}
