//! The generation that is live, as the reload thread keeps it.

use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use tracing::info;

use super::compile::{CompiledPolicy, PolicyRejection};
use crate::api::LivePolicy;
use crate::api::wire::{PolicySource, Status};
use crate::diagnostic::Code;
use crate::engine::Snapshot;
use crate::load::PolicySources;
use crate::store::{GenerationInfo, StateStore, StoredSnapshot};
use crate::text::Timestamp;

/// The live policy's snapshot and where it came from. Only the reload thread uses this. It adds the
/// state of the policy directory to make the [`LivePolicy`] that requests read.
pub struct LiveGeneration {
    pub snapshot: Arc<Snapshot>,
    pub generation_info: GenerationInfo,
    /// When the policy directory was last known to match this policy.
    pub last_matched_at: Timestamp,
    source: PolicySource,
    /// False if the policy was loaded from the store, and a different build of rbacd had saved it.
    is_from_this_build: bool,
    /// A message for `rbacd status`, set if this build cannot parse a stored condition.
    problem: Option<String>,
}

impl LiveGeneration {
    /// Saves a compiled policy as the next generation. This happens before any request is decided
    /// against it. Otherwise a crash could restart the daemon with the previous policy, and bring
    /// back revoked access. A failed save does not stop the policy from going live; the store
    /// reports the failure as a problem.
    pub fn commit(
        compiled: CompiledPolicy,
        directory: &Path,
        live_generation_number: u64,
        store: &mut StateStore,
    ) -> Self {
        // The store's generation is lower than the live one if a save has failed.
        let last_generation = live_generation_number.max(store.highest_generation());
        let generation_info = GenerationInfo {
            directory: directory.to_string_lossy().into(),
            generation: last_generation.saturating_add(1),
            loaded_at: SystemTime::now().into(),
            warnings: compiled.warnings,
            has_review_facts: true,
        };
        store.save_and_audit(&compiled.snapshot, &generation_info);
        Self {
            snapshot: Arc::new(compiled.snapshot),
            last_matched_at: generation_info.loaded_at,
            generation_info,
            source: PolicySource::Directory,
            is_from_this_build: true,
            problem: None,
        }
    }

    pub fn from_store(stored: StoredSnapshot) -> Self {
        let is_from_this_build = stored.is_from_this_build;
        let mut snapshot = match stored.index {
            Some(index) => {
                Snapshot { policy: stored.policy, index, missing_data_notes: Vec::new() }
            }
            None => Snapshot::compile(stored.policy),
        };
        snapshot.note_missing_data(&stored.generation_info.warnings);
        let problem = describe_unparsable_conditions(&snapshot);
        Self {
            snapshot: Arc::new(snapshot),
            last_matched_at: stored.generation_info.loaded_at,
            generation_info: stored.generation_info,
            source: PolicySource::Store,
            is_from_this_build,
            problem,
        }
    }

    /// Returns whether compiling `revision` would give the live policy.
    pub fn is_compiled_from(&self, revision: &str) -> bool {
        // Another build may have interpreted the same files differently.
        self.is_from_this_build && self.snapshot.policy.revision == revision
    }

    /// Makes the next scan compile the directory, even if its revision is this policy's.
    pub fn require_recompile(&mut self) {
        self.is_from_this_build = false;
    }

    /// Updates the warnings about files that the loader ignores. Those files are not part of the
    /// revision, so they can appear and disappear without a new policy going live.
    pub fn refresh_ignored_file_warnings(&mut self, sources: &PolicySources) {
        self.generation_info.warnings.retain(|warning| warning.code != Code::UnreadFile);
        self.generation_info.warnings.extend(sources.ignored_file_warnings.report());
    }

    /// Builds the snapshot and status that requests read. `problems` are the messages from the
    /// store and the scanner for `rbacd status` to list.
    pub fn to_live_policy(
        &self,
        rejection: Option<&PolicyRejection>,
        rejected_since: Option<Timestamp>,
        mut problems: Vec<String>,
    ) -> LivePolicy {
        if let Some(problem) = &self.problem {
            problems.push(problem.clone());
        }
        let diagnostics = match rejection {
            Some(rejection) => rejection.diagnostics.clone(),
            None => self.generation_info.warnings.clone(),
        };
        let status = Status {
            revision: self.snapshot.policy.revision.clone(),
            commit: None,
            sync: None,
            generation: self.generation_info.generation,
            stale: rejection.is_some(),
            stale_since: rejected_since.map(|since| since.to_string()),
            waiting: false,
            waiting_since: None,
            unavailable: false,
            loaded_at: self.generation_info.loaded_at.to_string(),
            source: self.source,
            directory: self.generation_info.directory.clone(),
            counts: self.snapshot.policy.counts(),
            diagnostics,
            problems,
        };
        LivePolicy {
            snapshot: Arc::clone(&self.snapshot),
            status,
            rejected_since,
            last_matched_by_reloader_at: self.last_matched_at,
            sync: None,
            synced_at: self.last_matched_at,
        }
    }

    pub fn log(&self) {
        let policy = &self.snapshot.policy;
        info!(
            revision = %policy.revision,
            generation = self.generation_info.generation,
            source = ?self.source,
            assignments = policy.assignments.len(),
            warnings = self.generation_info.warnings.len(),
            "the policy is live"
        );
    }
}

fn describe_unparsable_conditions(snapshot: &Snapshot) -> Option<String> {
    let locations = snapshot.unparsable_conditions();
    let mut location_text = locations.first()?.file_and_line(&snapshot.policy.strings);
    if locations.len() > 1 {
        location_text += &format!(" and {} more", locations.len() - 1);
    }
    Some(format!(
        "the stored policy has a condition that no longer parses ({location_text}); it is undetermined, so it never grants access and never lifts a deny assignment"
    ))
}
