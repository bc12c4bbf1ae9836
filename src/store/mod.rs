//! Manages the state directory, which holds the last good policy and the audit log.
//!
//! The policy directory is the source of truth, so no failure in this module may stop a new
//! revision from going live. A failure to save the policy or to write the audit log is reported as
//! a problem in the daemon's status, and is retried later.
//!
//! Before writing, the daemon *claims* the state directory: it locks the directory, and checks that
//! no newer release has written to it in an unknown format. See [`state_directory`].

pub mod audit;
mod codec;
mod database;
pub mod durable;
mod format;
mod format1;
mod format2;
mod format3;
mod patch_file;
#[cfg(test)]
mod patch_tests;
mod rejection;
mod snapshots;
mod state_directory;
pub mod sync_record;
mod trie;
mod working_copy;

use std::path::Path;
use std::sync::Arc;

use self::audit::{AuditLog, EarlyAuditWork};
pub use self::format1::header::GenerationInfo;
use self::rejection::RejectionMarker;
use self::snapshots::SnapshotStore;
pub use self::snapshots::StoredSnapshot;
pub use self::state_directory::StateDirectoryInUse;
use self::state_directory::{DirectoryWritable, StateDirectory};
use crate::engine::Snapshot;
use crate::parallel::run_in_parallel;
use crate::policy::Policy;
use crate::policy::change::{self, Sides};
use crate::text::Timestamp;

/// Everything that the daemon persists across restarts.
pub struct StateStore {
    directory: StateDirectory,
    snapshots: SnapshotStore,
    audit: AuditLog,
    rejection_marker: RejectionMarker,
    /// Why the live policy could not be saved. `None` if it is saved.
    save_error: Option<String>,
}

impl StateStore {
    pub fn open(path: &Path) -> Result<Self, StateDirectoryInUse> {
        Ok(Self {
            directory: StateDirectory::open(path)?,
            snapshots: SnapshotStore::new(path),
            audit: AuditLog::open(path),
            rejection_marker: RejectionMarker::read(path),
            save_error: None,
        })
    }

    /// Loads the last policy that went live from `policy_directory`, and logs any of its audit
    /// events that a crash left unwritten.
    ///
    /// Fails, with a reason for the user, if the stored policy is missing or unreadable, may be
    /// outdated, or came from another policy directory.
    pub fn load_last_good(&mut self, policy_directory: &Path) -> Result<StoredSnapshot, String> {
        // If the state directory is not writable, a later revision may have gone live without
        // being saved, so the stored policy cannot be trusted.
        if let Err(error) = self.directory.probe_write() {
            return Err(format!(
                "the state directory {} cannot be used: {error}",
                self.directory.path.display()
            ));
        }
        if self.directory.is_superseded() {
            return Err(
                "an older release of rbacd has run since the stored policy was saved".into()
            );
        }
        let stored = self.snapshots.load()?;
        if self.audit.knows_later_policy(&stored.policy, &stored.generation_info) {
            return Err("the stored policy is outdated: a newer policy went live after it".into());
        }
        // If the `format` file was damaged, `probe_write` has reset it to format 1. Raise it to the
        // format that the stored policy needs.
        self.directory.claim_for_format(format::required_for(&stored.policy))?;
        // The daemon may have crashed after saving this policy but before writing its audit events.
        let directory_writable = Ok(());
        self.audit.log_changes(
            &stored.policy,
            EarlyAuditWork::default(),
            &stored.generation_info,
            &directory_writable,
        );
        self.audit.save_base();
        if stored.generation_info.directory != policy_directory.to_string_lossy() {
            return Err(format!(
                "the stored policy came from another directory, {}",
                stored.generation_info.directory
            ));
        }
        Ok(stored)
    }

    /// Returns the highest generation among the stored policies and the audit log's base, or 0 if
    /// there is none.
    pub fn highest_generation(&self) -> u64 {
        self.snapshots.newest_generation().max(self.audit.base_generation())
    }

    /// Returns the commit that the audit log gives for the policy with this revision, if that is the
    /// latest policy.
    pub fn commit_of(&self, revision: &str) -> Option<String> {
        self.audit.commit_of_base(revision)
    }

    /// Starts writing a policy to disk in the background, while it is still being compiled and
    /// tested. `save_and_audit` completes the save.
    pub fn begin_save(&mut self, policy: &Arc<Policy>) {
        if self.directory.claim().is_ok() {
            self.snapshots.begin_save(policy);
        }
    }

    /// Saves a policy and writes its audit events. Call this before the policy goes live.
    pub fn save_and_audit(&mut self, snapshot: &Snapshot, generation_info: &GenerationInfo) {
        let directory_writable =
            self.directory.claim_for_format(format::required_for(&snapshot.policy));
        let commit_look_up = self.audit.start_commit_look_up(&snapshot.policy, generation_info);
        let base_policy = self.audit.cached_base_policy();
        let find_changes =
            || Some(change::between(Sides { old: base_policy.as_deref()?, new: &snapshot.policy }));
        let ((), changes) = run_in_parallel(
            || self.save(snapshot, generation_info, &directory_writable),
            find_changes,
        );
        self.audit.log_changes(
            &snapshot.policy,
            EarlyAuditWork { changes, commit_look_up },
            generation_info,
            &directory_writable,
        );
    }

    /// Saves the policy. If that fails, removes the stored generations so that a restart cannot
    /// serve an outdated policy.
    fn save(
        &mut self,
        snapshot: &Snapshot,
        generation_info: &GenerationInfo,
        directory_writable: &DirectoryWritable,
    ) {
        let saved = match directory_writable {
            Ok(()) => self
                .snapshots
                .save(&snapshot.policy, generation_info)
                .map_err(|error| error.to_string()),
            Err(error) => Err(error.clone()),
        };
        let Err(error) = saved else {
            self.save_error = None;
            return self.directory.clear_superseded_marker();
        };
        self.save_error = Some(format!(
            "the live policy is not saved in {}: {error}",
            self.directory.path.display()
        ));
        // The directory may have been replaced during the save, so claim it again to find out
        // whether it now belongs to another rbacd. `save_error` already has an error to report.
        if directory_writable.is_ok() {
            let _ = self.directory.claim();
        }
        if !self.directory.belongs_to_other_rbacd() {
            self.snapshots.remove_all_generations();
        }
    }

    /// Returns whether the live policy is stored as a patch.
    pub fn has_patch(&self) -> bool {
        self.snapshots.is_patched
    }

    /// Stores the live policy whole, in place of its patch. A failure leaves the patch in place.
    /// [`Self::finish_deferred_work`] completes this.
    pub fn rebase(&mut self, policy: &Arc<Policy>, generation_info: &GenerationInfo) {
        if self.directory.claim_for_format(format::required_for(policy)).is_err() {
            return;
        }
        if let Err(error) = self.snapshots.save_whole(policy, generation_info) {
            tracing::warn!(%error, "cannot store the live policy whole, so it stays stored as a patch");
        }
        self.audit.rebase(policy);
    }

    /// Does the work that can wait until the policy is live, and retries a failed save of
    /// the policy or a failed write to the audit log.
    pub fn finish_deferred_work(&mut self, snapshot: &Snapshot, generation_info: &GenerationInfo) {
        // If the draft database from `begin_save` still exists, its policy either did not go live
        // or could not be saved.
        self.snapshots.discard_draft();
        if self.directory.is_still_claimed() {
            self.snapshots.remove_leftovers();
        }
        if self.save_error.is_some() || self.audit.problem().is_some() {
            let directory_writable =
                self.directory.claim_for_format(format::required_for(&snapshot.policy));
            if self.save_error.is_some() {
                self.save(snapshot, generation_info, &directory_writable);
            }
            self.audit.log_changes(
                &snapshot.policy,
                EarlyAuditWork::default(),
                generation_info,
                &directory_writable,
            );
        }
        // After a failed save, `audit.base` is what tells any release that the stored policy is outdated.
        if self.save_error.is_some() || !self.has_patch() {
            self.audit.save_whole_base();
        } else {
            self.audit.save_base();
        }
        // The compiled trie is only a cache. It is saved last, so that on a nearly full disk the
        // policy and the audit log get the space first.
        self.snapshots.save_trie_if_missing(snapshot, generation_info);
    }

    /// Returns whether the policy directory was rejected at the last call of
    /// [`Self::record_rejection`]. That call may have been in an earlier run of the daemon.
    pub fn was_rejected(&self) -> bool {
        self.rejection_marker.since.is_some()
    }

    /// Records whether the policy directory is rejected. Returns the time at which the rejection
    /// began, which survives restarts, or `None` if the directory is not rejected.
    pub fn record_rejection(&mut self, is_rejected: bool, now: Timestamp) -> Option<Timestamp> {
        self.rejection_marker.update(is_rejected, now, &mut self.directory);
        self.rejection_marker.since
    }

    /// Returns a message for each write that is currently failing, for the daemon's status.
    pub fn problems(&self) -> Vec<String> {
        [self.save_error.clone(), self.audit.problem()].into_iter().flatten().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::load::Loader;

    #[test]
    fn a_failed_save_removes_nothing_from_a_directory_that_another_daemon_has_taken_over() {
        let snapshot = Loader::default().load(Path::new("policies")).take_valid().unwrap();
        let generation_info = GenerationInfo {
            directory: "/policies".into(),
            generation: 1,
            loaded_at: Timestamp(0),
            warnings: Vec::new(),
            has_review_facts: true,
        };
        let parent = tempfile::tempdir().unwrap();
        let path = parent.path().join("state");
        let mut first = StateStore::open(&path).unwrap();
        first.begin_save(&snapshot.policy);

        std::fs::rename(&path, parent.path().join("moved")).unwrap();
        let mut second = StateStore::open(&path).unwrap();
        second.save_and_audit(&snapshot, &generation_info);
        // The first daemon checked its claim before the directory was replaced.
        first.save(&snapshot, &generation_info, &Ok(()));

        assert!(first.save_error.is_some());
        assert_eq!(second.snapshots.newest_generation(), 1);
    }
}
