//! `rbacd sync --every`: runs `rbacd sync` again and again, as systemd's timer would.
//!
//! Each run is a child process in a process group of its own. A run is safe to kill at any moment, so
//! that is all that a timeout or SIGTERM has to do, whatever git is waiting for.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::{self, killpg};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};

use crate::cli::arguments::SyncArgs;
use crate::cli::{CliResult, YesOrNo, output};
use crate::host::libc;

/// How long to wait at exit for a killed run, which a hung disk could delay.
const EXIT_TIMEOUT: Duration = Duration::from_secs(2);

pub fn run_every(interval: Duration, flags: &SyncArgs, wants_json: bool) -> CliResult {
    std::fs::read_dir(&flags.into)
        .map_err(|error| format!("cannot enter {}: {error}", flags.into.display()))?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(repeat_until_stopped(
        single_run(flags, wants_json),
        interval,
        flags.run_timeout,
    ))?;
    Ok(YesOrNo::Yes)
}

fn single_run(flags: &SyncArgs, wants_json: bool) -> Command {
    // This path still leads to the running program after an upgrade has replaced its file.
    let mut command = Command::new("/proc/self/exe");
    command.arg0("rbacd").arg("sync").process_group(0);
    command.env("REPOSITORY", &flags.repository).env("STATE_DIRECTORY", &flags.into);
    command.env("BRANCH", flags.branch()).env("POLICY_PATH", format!("/{}", flags.policy_path()));
    command.env("ALLOWED_SIGNERS", flags.allowed_signers().unwrap_or_default());
    command.args(flags.repair.then_some("--repair")).args(wants_json.then_some("--json"));
    libc::kill_on_parent_death(&mut command);
    command
}

async fn repeat_until_stopped(
    mut command: Command,
    interval: Duration,
    run_timeout: Duration,
) -> io::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut child_exits = signal(SignalKind::child())?;
    let mut running = None;
    let repeat = async {
        loop {
            match command.spawn() {
                Ok(child) => {
                    let run = *running.insert(Pid::from_raw(child.id().cast_signed()));
                    if timeout(run_timeout, wait_for(run, &mut child_exits)).await.is_err() {
                        output::print_error(&format!(
                            "the run did not finish within {run_timeout:?}"
                        ));
                        kill_run(run, &mut child_exits).await;
                    }
                    running = None;
                }
                Err(error) => output::print_error(&format!("cannot start a run: {error}")),
            }
            sleep(interval).await;
        }
    };
    tokio::select! {
        _ = repeat => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    if let Some(run) = running {
        kill_run(run, &mut child_exits).await;
    }
    Ok(())
}

async fn kill_run(run: Pid, child_exits: &mut Signal) {
    // This fails only if the run and its children have already exited.
    let _ = killpg(run, signal::Signal::SIGKILL);
    let _ = timeout(EXIT_TIMEOUT, wait_for(run, child_exits)).await;
}

/// Waits for `run` to exit. Also reaps any other child, because process 1 inherits git's orphans.
async fn wait_for(run: Pid, child_exits: &mut Signal) {
    loop {
        match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
            Ok(WaitStatus::StillAlive) => _ = child_exits.recv().await,
            Ok(status) if status.pid() != Some(run) => {}
            Ok(_) | Err(_) => return,
        }
    }
}
