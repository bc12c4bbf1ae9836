//! The live policy, which requests are decided against, together with its status.

use std::sync::Arc;
use std::time::Duration;

use super::elapsed::time_since;
use super::sync_monitor::SyncObservation;
use super::wire::Status;
use crate::engine::Snapshot;
use crate::text::Timestamp;

/// A snapshot and its status. They are swapped atomically, so the status always describes the
/// snapshot.
pub struct LivePolicy {
    pub snapshot: Arc<Snapshot>,
    pub status: Status,
    /// When the policy directory became rejected, or `None` if it is not rejected.
    pub rejected_since: Option<Timestamp>,
    /// When the reload thread last saw the policy directory match this policy.
    pub last_matched_by_reloader_at: Timestamp,
    /// The state of `rbacd sync` just before the directory was last scanned. `status` does not include this.
    pub sync: Option<SyncObservation>,
    /// The time that `--max-sync-age` counts from. A sync moves it only once its commit is live.
    pub synced_at: Timestamp,
}

impl LivePolicy {
    /// Returns the status, with the state of `rbacd sync` as the reload thread last saw it.
    pub fn status_with_sync(&self) -> Status {
        let mut status = self.status.clone();
        if let Some(sync) = &self.sync {
            sync.add_to(&mut status, self.is_sync_too_old());
            status.commit = sync.commit_with_revision(&status.revision).or(status.commit);
        }
        status
    }
    #[inline]
    pub(super) fn is_sync_too_old(&self) -> bool {
        self.sync.as_ref().is_some_and(|sync| sync.is_too_old(self.synced_at))
    }

    /// Returns whether the policy directory is rejected, which makes this policy stale.
    pub(super) fn is_directory_rejected(&self) -> bool {
        self.status.stale
    }

    /// Returns how long the policy directory has been rejected, or `None` if it is not rejected.
    #[inline]
    pub(super) fn time_since_rejection(&self) -> Option<Duration> {
        self.rejected_since.map(time_since)
    }
}
