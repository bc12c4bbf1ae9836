//! The policy that is being served, and the status that describes it.

use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use tracing::info;

use super::compile::{Compiled, Rejection};
use crate::api::Live;
use crate::api::wire::{PolicySource, Status};
use crate::diagnostic::Code;
use crate::engine::Snapshot;
use crate::load::Sources;
use crate::store::{Record, State, Stored};
use crate::text::Instant;

pub struct Serving {
    pub snapshot: Arc<Snapshot>,
    pub record: Record,
    /// When the directory was last known to hold it.
    pub read_at: Instant,
    source: PolicySource,
    is_read_by_this_release: bool,
    /// What this release cannot make of a policy that another stored.
    problem: Option<String>,
}

impl Serving {
    /// Saves before anything is answered from it, so that a crash never brings back revoked access.
    pub fn commit(
        compiled: Compiled,
        directory: &Path,
        live_generation: u64,
        state: &mut State,
    ) -> Self {
        // The store is behind the live policy if a save has failed.
        let last_generation = live_generation.max(state.generation());
        let record = Record {
            directory: directory.to_string_lossy().into(),
            generation: last_generation.saturating_add(1),
            loaded_at: SystemTime::now().into(),
            warnings: compiled.warnings,
        };
        state.commit(&compiled.snapshot, &record);
        Self {
            snapshot: Arc::new(compiled.snapshot),
            read_at: record.loaded_at,
            record,
            source: PolicySource::Directory,
            is_read_by_this_release: true,
            problem: None,
        }
    }

    pub fn from_store(stored: Stored) -> Self {
        let is_read_by_this_release = stored.is_from_this_build;
        let snapshot = match stored.index {
            Some(index) => Snapshot { policy: stored.policy, index },
            None => Snapshot::compile(stored.policy),
        };
        let problem = unreadable_conditions(&snapshot);
        Self {
            snapshot: Arc::new(snapshot),
            read_at: stored.record.loaded_at,
            record: stored.record,
            source: PolicySource::Store,
            is_read_by_this_release,
            problem,
        }
    }

    /// Whether compiling this revision would give the policy that is being served.
    pub fn is_compiled_from(&self, revision: &str) -> bool {
        // A policy that another release read may mean something else now, from the very same files.
        self.is_read_by_this_release && self.snapshot.policy.revision == revision
    }

    /// Files that are not read are no part of a revision, so they come and go within one.
    pub fn refresh_unread_files(&mut self, sources: &Sources) {
        self.record.warnings.retain(|warning| warning.code != Code::UnreadFile);
        self.record.warnings.extend(sources.unread.report());
    }

    /// What the API is to answer from. `problems` are those with the host.
    pub fn live(
        &self,
        rejection: Option<&Rejection>,
        stale_since: Option<Instant>,
        mut problems: Vec<String>,
    ) -> Live {
        if let Some(problem) = &self.problem {
            problems.push(problem.clone());
        }
        let diagnostics = match rejection {
            Some(rejection) => rejection.diagnostics.clone(),
            None => self.record.warnings.clone(),
        };
        let status = Status {
            revision: self.snapshot.policy.revision.clone(),
            generation: self.record.generation,
            stale: rejection.is_some(),
            stale_since: stale_since.map(|since| since.to_string()),
            waiting: false,
            waiting_since: None,
            loaded_at: self.record.loaded_at.to_string(),
            source: self.source,
            directory: self.record.directory.clone(),
            counts: self.snapshot.policy.counts(),
            diagnostics,
            problems,
        };
        Live { snapshot: Arc::clone(&self.snapshot), status, stale_since, read_at: self.read_at }
    }

    pub fn log(&self) {
        let policy = &self.snapshot.policy;
        info!(
            revision = %policy.revision,
            generation = self.record.generation,
            source = ?self.source,
            assignments = policy.assignments.len(),
            warnings = self.record.warnings.len(),
            "the policy is live"
        );
    }
}

fn unreadable_conditions(snapshot: &Snapshot) -> Option<String> {
    let places = snapshot.unreadable_conditions();
    let mut shown = places.first()?.shown(&snapshot.policy.texts);
    if places.len() > 1 {
        shown += &format!(" and {} more", places.len() - 1);
    }
    Some(format!(
        "the stored policy has a condition that no longer parses ({shown}); it is undetermined, so it grants nothing and its deny applies"
    ))
}
