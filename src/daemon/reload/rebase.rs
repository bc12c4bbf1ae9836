//! The *rebase*: once edits have paused, a patched policy is built again from all its files, and stored
//! whole. That checks the patches, and reclaims the space that they left unused.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::Reloader;
use crate::api::ApiService;
use crate::daemon::compile::{CompiledPolicy, revision_if_complete};
use crate::load::listing::DirectoryListing;
use crate::load::{DraftFiles, Loader};
use crate::policy::Policy;
use crate::policy::change::{self, Sides};

/// The time from the last patch to the rebase.
pub const DELAY: Duration = Duration::from_secs(5);

enum Rebuild {
    Equivalent(Box<CompiledPolicy>),
    /// The directory no longer holds the policy's files.
    Impossible,
    /// The full build failed or gave another policy, so a patch was wrong.
    Different,
}

impl Reloader {
    pub(super) fn rebase(&mut self, service: &ApiService) {
        match rebuild(&self.live.snapshot.policy, &self.scanner.directory, &mut self.scanner.loader)
        {
            Rebuild::Equivalent(compiled) => {
                self.live.generation_info.warnings = compiled.warnings;
                self.retired_snapshots
                    .push(std::mem::replace(&mut self.live.snapshot, Arc::new(compiled.snapshot)));
                self.swap_live_policy(service);
                self.store.rebase(&self.live.snapshot.policy, &self.live.generation_info);
                self.finish_deferred_writes();
            }
            Rebuild::Impossible => self.store_whole_if_patched(),
            Rebuild::Different => {
                let revision = &self.live.snapshot.policy.revision;
                self.patch_problem = Some(format!(
                    "revision {revision} was loaded as a patch, which differed from a full build; this is a bug, and every edit now gets a full build"
                ));
                self.live.require_recompile();
                self.scanner.loader = Loader::default();
                self.scanner.should_rescan = true;
            }
        }
        self.swap_live_policy(service);
        self.free_retired_snapshots();
    }

    /// An earlier release can read only a policy that is stored whole.
    pub(super) fn store_whole_if_patched(&mut self) {
        // Storing another build's policy would mark it as this build's, and stop it being compiled again.
        let revision = &self.live.snapshot.policy.revision;
        if self.store.has_patch() && self.live.is_compiled_from(revision) {
            self.store.rebase(&self.live.snapshot.policy, &self.live.generation_info);
            self.finish_deferred_writes();
        }
    }
}

fn rebuild(patched: &Policy, directory: &Path, loader: &mut Loader) -> Rebuild {
    let build_and_compare = || {
        let sources = loader.read(&DirectoryListing::scan(directory), &DraftFiles::new());
        if revision_if_complete(&sources) != Some(&patched.revision) {
            return Rebuild::Impossible;
        }
        let mut loaded = loader.build(sources);
        let Some(snapshot) = loaded.take_valid() else { return Rebuild::Different };
        if !change::between(Sides { old: patched, new: &snapshot.policy }).is_empty() {
            return Rebuild::Different;
        }
        Rebuild::Equivalent(Box::new(CompiledPolicy {
            snapshot,
            warnings: loaded.diagnostics.report(),
        }))
    };
    catch_unwind(AssertUnwindSafe(build_and_compare)).unwrap_or(Rebuild::Different)
}
