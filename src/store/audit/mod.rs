//! Maintains the audit log. Each change to the live policy is logged exactly once, even across
//! crashes. If events are lost, for example on a full disk, a `gap` event is logged in their place.
//!
//! Events are computed by comparing a new policy with the previous one, called the *base*. The base
//! is the last policy that was passed to [`AuditLog::log_changes`], so the changes that led to it
//! have been logged, or a `gap` event is due for them. That method explains how the log recovers
//! from a crash. The base is saved in the file `audit.base`, with its [`BaseMetadata`].

mod affected_scopes;
mod author;
mod base;
mod detail;
mod event;
pub mod event_builder;
mod fact_events;
pub mod log;
mod related_changes;
mod upgrade;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use self::author::CommitFinder;
pub use self::author::{COMMIT_LOOK_UPS, PendingCommitLookUp};
use self::base::BaseMetadata;
pub use self::event::{Action, Event, EventKind};
use self::upgrade::RevisionEvents;
use super::format1::header::GenerationInfo;
use super::patch_file::StoredBase;
use super::state_directory::DirectoryWritable;
use crate::git::Commit;
use crate::load::with_bundled_operations;
use crate::policy::Policy;
use crate::policy::change::{self, PolicyChange, Sides};
use crate::text::Timestamp;

/// The existence of this file means that events were lost. The file is empty, so that it can
/// usually be created even on a full disk.
const GAP_FILE: &str = "audit.gap";

pub struct AuditLog {
    state_directory: PathBuf,
    /// `None` if there is no base yet, or its file is unreadable. The base is stored outside sled,
    /// so that it survives the loss of the stored generations.
    base_metadata: Option<BaseMetadata>,
    /// The base policy itself. `None` until the first call of [`Self::log_changes`], which reads
    /// the base policy from disk if there are changes to compute.
    cached_base_policy: Option<Arc<Policy>>,
    /// Whether [`Self::save_base`] should write the base to disk.
    should_save_base: bool,
    /// The policy in `audit.base`, if this run saved it.
    stored_base: Option<StoredBase>,
    /// The last event written to the log.
    last_event: Option<Event>,
    /// Whether events were lost and no `gap` event has been logged for them yet.
    needs_gap_event: bool,
    /// Why the log or `audit.base` could not be written.
    write_error: Option<String>,
    commit_finder: CommitFinder,
}

/// Work for [`AuditLog::log_changes`] that was started early, in parallel with saving the policy.
/// If a field is `None`, `log_changes` does that work itself.
#[derive(Default)]
pub struct EarlyAuditWork<'p> {
    /// The changes from [`AuditLog::cached_base_policy`] to the new policy.
    pub changes: Option<Vec<PolicyChange<'p>>>,
    pub commit_look_up: Option<PendingCommitLookUp>,
}

/// What the log lacks for a policy.
enum Backlog {
    UpToDate,
    /// The log is empty and there is no base, so the log needs a `baseline` event, which records
    /// the first policy as a whole.
    FirstPolicy,
    /// The log needs the changes since the base, except for the first `already_written` events,
    /// which were written before a crash.
    Changes {
        already_written: usize,
    },
    /// Events are missing and can no longer be computed, so the log needs a `gap` event.
    Unrecoverable,
}

/// Returns the event's sequence number, or 0 if there is no event. Sequence numbers start at 1.
fn sequence_number(event: Option<&Event>) -> u64 {
    event.map_or(0, |event| event.seq)
}

impl AuditLog {
    pub fn open(state_directory: &Path) -> Self {
        Self {
            state_directory: state_directory.into(),
            base_metadata: BaseMetadata::read(state_directory).ok(),
            cached_base_policy: None,
            should_save_base: false,
            stored_base: None,
            last_event: log::last_event(state_directory).ok().flatten(),
            needs_gap_event: state_directory.join(GAP_FILE).exists(),
            write_error: None,
            commit_finder: CommitFinder::default(),
        }
    }

    /// Returns the generation of the base, or 0 if there is no base.
    pub fn base_generation(&self) -> u64 {
        self.base_metadata.as_ref().map_or(0, |metadata| metadata.generation)
    }

    /// Returns whether another policy is known to have gone live after this one.
    pub fn knows_later_policy(&self, policy: &Policy, generation_info: &GenerationInfo) -> bool {
        let Some(last) = self.last_event.as_ref().filter(|last| {
            last.seq > self.base_sequence_number() && last.revision != policy.revision
        }) else {
            return self.base_generation() > generation_info.generation;
        };
        // The base is lost or lags behind the log. An event has no generation, so its time may have to tell.
        self.base_generation() >= generation_info.generation
            || Timestamp::parse_lenient(&last.timestamp) > Some(generation_info.loaded_at)
    }

    /// Returns the base's commit, if the base has this revision.
    pub fn commit_of_base(&self, revision: &str) -> Option<String> {
        self.base_metadata.as_ref().filter(|metadata| metadata.revision == revision)?.commit.clone()
    }

    /// Returns a message for the daemon's status if the log currently cannot be written.
    pub fn problem(&self) -> Option<String> {
        let error = self.write_error.as_ref()?;
        Some(format!(
            "the audit log in {} cannot be written: {error}",
            self.state_directory.display()
        ))
    }

    /// Returns the base policy, if it is in memory.
    pub fn cached_base_policy(&self) -> Option<Arc<Policy>> {
        self.cached_base_policy.clone()
    }

    /// Starts looking for the policy's git commit in the background. Returns `None` if the policy
    /// has the base's revision, because the base's commit is then reused.
    pub fn start_commit_look_up(
        &self,
        policy: &Policy,
        generation_info: &GenerationInfo,
    ) -> Option<PendingCommitLookUp> {
        if self.is_same_revision_as_base(policy) {
            return None;
        }
        Some(self.commit_finder.start(&generation_info.directory, policy))
    }

    fn is_same_revision_as_base(&self, policy: &Policy) -> bool {
        self.base_metadata.as_ref().is_some_and(|metadata| metadata.revision == policy.revision)
    }

    /// Appends the events that bring the log up to date with `policy`, and makes `policy` the base.
    ///
    /// The events of a policy are its differences from the base, in a deterministic order. They
    /// are appended before the policy goes live. [`Self::save_base`] later saves the policy as the
    /// new base, together with the log's last event. If the daemon crashes between these steps,
    /// the log has events newer than the one recorded in `audit.base`. The number of those events
    /// shows how far the append got, and the remaining events can be computed again.
    ///
    /// Invariants: each change that went live is logged exactly once, or a `gap` event takes its
    /// place. No sequence number is used twice. Calling this again with the same policy repeats no
    /// event, but may write a pending `gap` event.
    pub fn log_changes(
        &mut self,
        policy: &Arc<Policy>,
        early_work: EarlyAuditWork<'_>,
        generation_info: &GenerationInfo,
        directory_writable: &DirectoryWritable,
    ) {
        let EarlyAuditWork { changes, commit_look_up } = early_work;
        let is_same_revision_as_base = self.is_same_revision_as_base(policy);
        let previous_commit =
            self.base_metadata.as_ref().and_then(|metadata| metadata.commit.clone());
        let commit_look_up =
            commit_look_up.or_else(|| self.start_commit_look_up(policy, generation_info));
        let found_commit = commit_look_up.and_then(PendingCommitLookUp::wait);
        let commit = if is_same_revision_as_base {
            previous_commit.clone()
        } else {
            found_commit.as_ref().map(|commit| commit.id.clone())
        };

        let recovered_event = self.detect_truncation();
        let mut events =
            self.missing_events(policy, changes, generation_info, found_commit.as_ref());
        let first_seq = self.last_sequence_number().max(self.base_sequence_number()) + 1;
        for (event, seq) in events.iter_mut().zip(first_seq..) {
            event.seq = seq;
            event.timestamp = generation_info.loaded_at.to_string();
            event.commit.clone_from(&commit);
            event.previous_commit.clone_from(&previous_commit);
        }
        if let Some(recovered_event) = recovered_event {
            events.insert(0, recovered_event);
        }

        let is_base_current = events.is_empty()
            && is_same_revision_as_base
            && self.base_generation() == generation_info.generation;
        self.append(events, directory_writable);
        if !is_base_current {
            self.advance_base(policy, generation_info, commit);
            // Another daemon may hold the directory's lock, or a newer version may own its format.
            // A write could then succeed, and would overwrite that daemon's `audit.base`.
            self.should_save_base = directory_writable.is_ok();
        }
        self.cached_base_policy = Some(policy.clone());
    }

    fn last_sequence_number(&self) -> u64 {
        sequence_number(self.last_event.as_ref())
    }

    /// Returns the sequence number of the event that is saved with the base, or 0 if none is.
    fn base_sequence_number(&self) -> u64 {
        sequence_number(self.base_metadata.as_ref().and_then(|metadata| metadata.last.as_ref()))
    }

    /// Detects that the log was truncated: its last event is older than the one saved with the
    /// base.
    ///
    /// If the saved event is the only one missing, returns it so that it can be appended again. If
    /// more events are missing, schedules a `gap` event instead.
    fn detect_truncation(&mut self) -> Option<Event> {
        match self.base_sequence_number().saturating_sub(self.last_sequence_number()) {
            0 => None,
            1 => self.base_metadata.as_ref()?.last.clone(),
            _ => {
                self.needs_gap_event = true;
                None
            }
        }
    }

    fn backlog(&self, policy: &Policy, generation_info: &GenerationInfo) -> Backlog {
        let last_event_is_for_this_revision =
            self.last_event.as_ref().is_some_and(|last| last.revision == policy.revision);
        let Some(base_metadata) = &self.base_metadata else {
            return match self.last_event {
                None => Backlog::FirstPolicy,
                Some(_) if last_event_is_for_this_revision => Backlog::UpToDate,
                Some(_) => Backlog::Unrecoverable,
            };
        };
        let already_written =
            self.last_sequence_number().saturating_sub(self.base_sequence_number()) as usize;
        if base_metadata.revision == policy.revision
            && (already_written == 0 || last_event_is_for_this_revision)
        {
            return Backlog::UpToDate;
        }
        // If the log has events newer than the one recorded in `audit.base`, resume only if this
        // policy directly follows the base. Otherwise those events came from comparing some other
        // pair of policies.
        let was_interrupted = last_event_is_for_this_revision
            && generation_info.generation == base_metadata.generation + 1;
        if already_written == 0 || was_interrupted {
            Backlog::Changes { already_written }
        } else {
            Backlog::Unrecoverable
        }
    }

    /// Returns the events that the log lacks for `policy`, with `caller` set to whoever made the
    /// change. The events have no sequence numbers, timestamps or commits yet.
    fn missing_events(
        &mut self,
        policy: &Policy,
        changes: Option<Vec<PolicyChange<'_>>>,
        generation_info: &GenerationInfo,
        commit: Option<&Commit>,
    ) -> Vec<Event> {
        let mut events = Vec::new();
        let mut undated_count = 0;
        let mut base_policy = None;
        match self.backlog(policy, generation_info) {
            Backlog::UpToDate => {}
            Backlog::FirstPolicy => {
                events.push(Event::for_whole_policy(EventKind::Baseline, policy))
            }
            Backlog::Unrecoverable => self.needs_gap_event = true,
            Backlog::Changes { already_written } => {
                base_policy = self.load_base_policy();
                if let Some(base_policy) = &base_policy {
                    let policies = Sides { old: &**base_policy, new: policy };
                    let changes = changes.unwrap_or_else(|| change::between(policies));
                    let revision_events = self.events_since_base(policies, &changes);
                    events.extend(revision_events.events.into_iter().skip(already_written));
                    undated_count = revision_events.undated_count;
                }
                self.needs_gap_event |= base_policy.is_none();
            }
        }
        if self.needs_gap_event {
            events.insert(0, Event::for_whole_policy(EventKind::Gap, policy));
        }
        // Without a commit, an event's `caller` is the Unix owner of the changed file. If the file
        // was deleted, only the base policy still has its owner.
        let policies: Vec<_> = std::iter::once(policy).chain(base_policy.as_deref()).collect();
        let dated_count = events.len().saturating_sub(undated_count);
        author::set_authors(&mut events[..dated_count], commit, &policies);
        events
    }

    fn events_since_base<'p>(
        &self,
        policies: Sides<&'p Policy>,
        changes: &[PolicyChange<'p>],
    ) -> RevisionEvents {
        if self.base_metadata.as_ref().is_some_and(|metadata| !metadata.has_review_facts) {
            return upgrade::events_since_upgrade(policies, changes);
        }
        let events = event_builder::events_for_changes(policies, changes);
        RevisionEvents { events, undated_count: 0 }
    }

    fn load_base_policy(&self) -> Option<Arc<Policy>> {
        if self.cached_base_policy.is_some() {
            return self.cached_base_policy.clone();
        }
        // The base may have been saved by another release. Give it this release's operation
        // catalogue, so that an upgrade of rbacd is not logged as a policy change.
        Some(Arc::new(with_bundled_operations(
            self.base_metadata.as_ref()?.read_policy(&self.state_directory).ok()?,
        )))
    }

    fn append(&mut self, mut events: Vec<Event>, directory_writable: &DirectoryWritable) {
        if events.is_empty() {
            // There is nothing to write. Clear an earlier error if the state directory is writable
            // again.
            if self.write_error.is_some() {
                self.write_error = directory_writable.clone().err();
            }
            return;
        }
        let gap_file = self.state_directory.join(GAP_FILE);
        if let Err(error) = directory_writable {
            return self.note_write_failure(error.clone());
        }
        if let Err(error) = log::append(&self.state_directory, &events) {
            // If the gap file cannot be created either, the loss is remembered only in memory.
            let _ = File::create(gap_file);
            return self.note_write_failure(error.to_string());
        }
        self.last_event = events.pop();
        self.needs_gap_event = false;
        self.write_error = None;
        // The gap file is usually absent. If it cannot be removed, the only effect is an extra
        // `gap` event after a restart.
        let _ = fs::remove_file(gap_file);
    }

    fn note_write_failure(&mut self, error: String) {
        self.needs_gap_event = true;
        self.write_error = Some(error);
    }

    /// Points the base's metadata at `policy`, in memory only. [`Self::save_base`] saves it. If the
    /// log was truncated, this also resets `last_event` to the event that was saved with the base.
    fn advance_base(
        &mut self,
        policy: &Policy,
        generation_info: &GenerationInfo,
        commit: Option<String>,
    ) {
        // If the log was truncated, continue from the base's last event, so that the sequence
        // numbers of the lost events are not reused.
        if self.base_sequence_number() >= self.last_sequence_number() {
            self.last_event = self.base_metadata.take().and_then(|metadata| metadata.last);
        }
        let revision = policy.revision.clone();
        self.base_metadata = Some(BaseMetadata {
            revision,
            generation: generation_info.generation,
            commit,
            last: self.last_event.clone(),
            has_review_facts: generation_info.has_review_facts,
        });
    }

    /// Makes the next [`Self::save_base`] store the base whole. `policy` must be equivalent to the base.
    pub fn rebase(&mut self, policy: &Arc<Policy>) {
        if self.is_same_revision_as_base(policy) {
            self.cached_base_policy = Some(Arc::clone(policy));
            self.should_save_base = true;
        }
        self.stored_base = None;
    }

    /// Works like [`Self::save_base`], but never saves a patch. If there is nothing to save, the
    /// next base may still be a patch of the stored one.
    pub fn save_whole_base(&mut self) {
        if self.should_save_base {
            self.stored_base = None;
        }
        self.save_base();
    }

    /// Saves the base to disk, if it has changed since it was last saved.
    pub fn save_base(&mut self) {
        if !self.should_save_base {
            return;
        }
        let (Some(base_metadata), Some(policy)) = (&self.base_metadata, &self.cached_base_policy)
        else {
            return;
        };
        match base_metadata.save(policy, &mut self.stored_base, &self.state_directory) {
            Ok(()) => self.should_save_base = false,
            Err(error) => {
                self.write_error.get_or_insert(error.to_string());
            }
        }
    }
}
