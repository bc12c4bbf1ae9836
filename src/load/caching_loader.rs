//! Loads a directory again and again, with and without drafts, for edits and for the web UI.

use std::sync::Arc;

use super::listing::DirectoryListing;
use super::{
    DraftFiles, DuplicateAssignment, GuardrailResult, LoadOutcome, Loader, PolicySources,
    TestFailure,
};
use crate::diagnostic::Diagnostic;
use crate::engine::Snapshot;

/// A [`Loader`] that keeps its result for the files on disk, and applies drafts to that as a patch
/// where it can.
#[derive(Default)]
pub struct CachingLoader {
    pub loader: Loader,
    on_disk: Option<CachedLoad>,
}

struct CachedLoad {
    revision: String,
    /// These do not affect the revision, but can cause warnings.
    ignored_files: Vec<String>,
    loaded: Arc<LoadedPolicy>,
}

/// See [`LoadOutcome`] for the fields. A patched draft has no `guardrails`, since all of them hold.
pub struct LoadedPolicy {
    pub snapshot: Option<Arc<Snapshot>>,
    pub diagnostics: Vec<Diagnostic>,
    pub duplicates: Vec<DuplicateAssignment>,
    pub failed_tests: Vec<TestFailure>,
    pub guardrails: Vec<GuardrailResult>,
}

impl LoadedPolicy {
    /// Returns the snapshot, unless the load had an error, such as a failed test.
    pub fn valid_snapshot(&self) -> Option<&Arc<Snapshot>> {
        self.snapshot.as_ref().filter(|_| !self.diagnostics.iter().any(Diagnostic::is_error))
    }
}

impl From<LoadOutcome> for LoadedPolicy {
    fn from(outcome: LoadOutcome) -> Self {
        Self {
            snapshot: outcome.snapshot.map(Arc::new),
            diagnostics: outcome.diagnostics.report(),
            duplicates: outcome.duplicates,
            failed_tests: outcome.failed_tests,
            guardrails: outcome.guardrails,
        }
    }
}

impl CachingLoader {
    pub fn load(&mut self, listing: &DirectoryListing, drafts: &DraftFiles) -> Arc<LoadedPolicy> {
        let sources = self.loader.read(listing, drafts);
        if !drafts.is_empty() {
            return Arc::new(self.load_drafts(sources));
        }
        // The revision does not cover a file that could not be read.
        let revision = sources.is_complete().then(|| sources.revision.clone());
        if let Some(cached) = &self.on_disk
            && revision.as_ref() == Some(&cached.revision)
            && listing.ignored_files == cached.ignored_files
        {
            return Arc::clone(&cached.loaded);
        }
        let loaded = Arc::new(LoadedPolicy::from(self.loader.build(sources)));
        self.on_disk = revision.map(|revision| CachedLoad {
            revision,
            ignored_files: listing.ignored_files.clone(),
            loaded: Arc::clone(&loaded),
        });
        loaded
    }

    /// Leaves the loader ready to patch the policy on disk again, since drafts may never be saved.
    fn load_drafts(&mut self, sources: PolicySources) -> LoadedPolicy {
        if let Some(CachedLoad { loaded: old, .. }) = &self.on_disk
            && let Some(old_snapshot) = old.valid_snapshot()
            && let Some((snapshot, diagnostics)) = self.loader.try_patch(old_snapshot, &sources)
        {
            return LoadedPolicy {
                snapshot: Some(Arc::new(snapshot)),
                diagnostics,
                // A file that has a duplicate is never patched.
                duplicates: old.duplicates.clone(),
                failed_tests: Vec::new(),
                guardrails: Vec::new(),
            };
        }
        let patch_base = self.loader.patch_base.take();
        let outcome = self.loader.build(sources);
        self.loader.patch_base = patch_base;
        outcome.into()
    }
}
