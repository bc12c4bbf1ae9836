//! Reports how the `rbacd sync` that supplies the policy directory is doing, from its record.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use super::elapsed::time_since;
use super::wire::{Status, SyncStatus};
use crate::store::sync_record::{RECORD_FILE, SyncRecord, find_sync_directory};
use crate::text::Timestamp;

pub struct SyncMonitor {
    policy_directory: PathBuf,
    /// The value of `--max-sync-age`.
    pub max_age: Option<Duration>,
    started_at: Timestamp,
    /// The last success in any record that was read. It stands in for a missing or damaged record.
    known_success: Mutex<Option<Timestamp>>,
}

/// The state of the sync at one moment.
#[derive(Clone, PartialEq)]
pub struct SyncObservation {
    /// The record, or an empty one if it is missing or damaged.
    pub record: SyncRecord,
    /// Why there is no usable record, if that is a problem.
    record_problem: Option<String>,
    last_success: Option<Timestamp>,
    started_at: Timestamp,
    max_age: Option<Duration>,
}

impl SyncMonitor {
    pub fn new(policy_directory: PathBuf, max_age: Option<Duration>) -> Self {
        Self {
            policy_directory,
            max_age,
            started_at: SystemTime::now().into(),
            known_success: Mutex::default(),
        }
    }

    /// Reads the record. Returns `None` if there is no sign that `rbacd sync` is in use.
    pub fn observe(&self) -> Option<SyncObservation> {
        let directory = find_sync_directory(&self.policy_directory);
        let read = directory.as_deref().map(SyncRecord::read);
        let mut known_success = self.known_success.lock().unwrap_or_else(PoisonError::into_inner);
        let expects_record = self.max_age.is_some() || known_success.is_some();
        let mut record = SyncRecord::default();
        let mut record_problem = None;
        match read {
            Some(Ok(Some(found))) => record = found,
            Some(Err(error)) => {
                let path = directory?.join(RECORD_FILE);
                let path = path.display();
                record_problem = Some(format!(
                    "the record of `rbacd sync`, {path}, is damaged or unreadable: {error}"
                ));
            }
            Some(Ok(None)) | None if expects_record => {
                let problem = "there is no record of `rbacd sync` beside a link `current` on the path to the policy directory";
                record_problem = Some(problem.into());
            }
            // An earlier release's sync kept no record.
            Some(Ok(None)) => {}
            None => return None,
        }
        if let Some(time) = record.last_success {
            *known_success = Some(time.0);
        }
        Some(SyncObservation {
            record,
            record_problem,
            last_success: *known_success,
            started_at: self.started_at,
            max_age: self.max_age,
        })
    }
}

impl SyncObservation {
    /// Returns the time of the last success, or of the daemon's start if it knows of none.
    pub fn synced_at(&self) -> Timestamp {
        self.last_success.unwrap_or(self.started_at)
    }

    pub fn age(&self) -> Duration {
        time_since(self.synced_at())
    }

    /// Returns whether `--max-sync-age` refuses a policy that was synced at this time.
    #[inline]
    pub fn is_too_old(&self, synced_at: Timestamp) -> bool {
        self.max_age.is_some_and(|max_age| time_since(synced_at) >= max_age)
    }

    /// Returns the deployed commit if its policy has this revision.
    pub fn commit_with_revision(&self, revision: &str) -> Option<String> {
        let deployed = self.record.deployed.as_ref()?;
        (deployed.revision == revision).then(|| deployed.commit.to_string())
    }

    /// Sets the status's `sync`, and adds the sync's problems. Their text has no running time in it,
    /// because each new text is logged. `too_old` says whether requests are being refused.
    pub fn add_to(&self, status: &mut Status, too_old: bool) {
        let SyncRecord { error, abandoned_tip, deploying, .. } = &self.record;
        let abandoned_tip =
            abandoned_tip.as_ref().or_else(|| deploying.as_ref()?.abandoned_tip.as_ref());
        status.problems.extend(self.record_problem.clone());
        status
            .problems
            .extend(error.as_ref().map(|error| format!("`rbacd sync` is failing: {error}")));
        status.problems.extend(abandoned_tip.map(|tip| {
            format!("this host was rolled back from commit {tip} with `rbacd sync --to`; access that was revoked may be back")
        }));
        if too_old {
            let problem = "the last successful sync that the daemon loaded is older than --max-sync-age, so requests get HTTP status 503";
            status.problems.push(problem.into());
        }
        status.sync = Some(SyncStatus {
            last_success: self.last_success.map(|time| time.to_string()),
            error: error.clone().or_else(|| self.record_problem.clone()),
            too_old,
        });
    }
}
