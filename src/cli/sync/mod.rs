//! `rbacd sync`: fetches a git branch and, if its latest commit has a valid policy, points the
//! symbolic link `current` at a checkout of that commit. Each run is recorded for the daemon.
//!
//! The command is safe to kill at any moment. It never modifies the checkout that `current` points
//! to, and each run removes whatever an interrupted run left behind. It makes `--into` its working
//! directory, so all the paths in this module are relative to that.

mod abandoned_tip;
mod checkout;
mod drift;
mod follow;
mod repeat;

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime};

use serde_json::json;

use self::drift::Drift;
use self::follow::{BranchFollower, Refusal};
use super::arguments::SyncArgs;
use super::output::{self, Output};
use super::{CliResult, YesOrNo};
use crate::host::DirectoryLock;
use crate::store::sync_record::{RECORD_FILE, RecordedTime, SyncRecord};

const LOCK_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_RECORDED_ERROR_BYTES: usize = 2000;

pub fn sync(flags: &SyncArgs, output: &mut Output) -> CliResult {
    if let Some(interval) = flags.every {
        return repeat::run_every(interval, flags, output.wants_json());
    }
    let sync_directory = flags.into.display();
    std::env::set_current_dir(&flags.into)
        .map_err(|error| format!("cannot enter {sync_directory}: {error}"))?;
    let started_at = RecordedTime(SystemTime::now().into());
    // Without the lock, two concurrent runs could remove each other's checkout.
    let lock_file = match File::options().create(true).append(true).open("lock") {
        Ok(file) => file,
        Err(error) => {
            let error = format!("cannot open `lock` in {sync_directory}: {error}");
            // The run's own error matters more than a failure to record it.
            let _ = finish_run(&mut begin_run(), std::slice::from_ref(&error), started_at);
            return Err(error.into());
        }
    };
    let _lock = DirectoryLock::exclusive(lock_file, &flags.into, output::lock_wait(LOCK_TIMEOUT))?;
    let mut record = begin_run();
    let commit_before = checkout::current_commit();
    let followed = BranchFollower { flags, record: &mut record, started_at }.run();
    let drift = drift::check(flags, &mut record);

    let mut errors = Vec::new();
    match &followed {
        Ok(Ok(())) => {}
        Ok(Err(refusal)) => errors.push(refusal.to_string()),
        Err(error) => errors.push(error.to_string()),
    }
    match &drift {
        Drift::None => {}
        Drift::Repaired => {
            output::print_to_stderr("the checkout had been edited on this host, and is restored")
        }
        Drift::Unresolved(description) => {
            output::print_to_stderr(&format!("warning: {description}"));
            errors.push(description.clone());
        }
    }
    if let Err(error) = finish_run(&mut record, &errors, started_at) {
        errors.push(error.to_string());
        return Err(errors.join("; ").into());
    }

    if let Err(refusal @ Refusal { .. }) = followed? {
        output::print_error(&format!("{refusal}; keeping the current policy"));
        return Ok(YesOrNo::No);
    }
    let commit = checkout::current_commit().unwrap_or_default();
    let has_changed = Some(&commit) != commit_before.as_ref() || drift == Drift::Repaired;
    output.has_changed_files = has_changed;
    let has_drift = matches!(drift, Drift::Unresolved(_));
    if output.wants_json() {
        let abandoned_tip = &record.abandoned_tip;
        output.print_json(&json!({"commit": commit, "changed": has_changed, "drift": has_drift, "abandonedTip": abandoned_tip}));
    } else if has_changed {
        output.print_line(format_args!("the policy is now commit {commit}"));
    }
    if let Some(tip) = &record.abandoned_tip {
        output.print_notes(&[format!(
            "the branch's latest commit, {tip}, is passed over until the branch moves"
        )]);
    }
    Ok((!has_drift || !flags.repair).into())
}

/// Records that a run has started, so that a run which never finishes is noticed too.
fn begin_run() -> SyncRecord {
    let mut record = match SyncRecord::read(Path::new(".")) {
        Ok(record) => record.unwrap_or_default(),
        Err(error) => {
            output::print_to_stderr(&format!(
                "warning: replacing the damaged {RECORD_FILE}: {error}"
            ));
            SyncRecord {
                error: Some(format!("{RECORD_FILE} was damaged")),
                ..SyncRecord::default()
            }
        }
    };
    if record.is_running {
        record.error = Some("a run was killed or timed out before it finished".into());
    }
    record.is_running = true;
    // If this fails, so will `finish_run`, which reports it.
    let _ = record.write(Path::new("."));
    record
}

fn finish_run(
    record: &mut SyncRecord,
    errors: &[String],
    started_at: RecordedTime,
) -> io::Result<()> {
    record.is_running = false;
    record.abandoned_tip = abandoned_tip::read().unwrap_or_default();
    record.error = None;
    if errors.is_empty() {
        record.last_success = Some(started_at);
    } else {
        let mut error = without_credentials(&errors.join("; "));
        error.truncate(error.floor_char_boundary(MAX_RECORDED_ERROR_BYTES));
        record.error = Some(error);
    }
    record.write(Path::new("."))
}

/// Removes the user and password from each URL in a message, because the daemon's status shows it.
fn without_credentials(message: &str) -> String {
    let mut pieces = message.split("://");
    let mut cleaned = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let url_end = piece.find(char::is_whitespace).unwrap_or(piece.len());
        let host_start = piece[..url_end].rfind('@').map_or(0, |at| at + 1);
        cleaned += "://";
        cleaned += &piece[host_start..];
    }
    cleaned
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_removed_from_every_url() {
        let message =
            "no password for 'https://token@a.test'; ssh://u:p@ss/w@b.test/x by ana@c.test";
        assert_eq!(
            without_credentials(message),
            "no password for 'https://a.test'; ssh://b.test/x by ana@c.test"
        );
    }
}
