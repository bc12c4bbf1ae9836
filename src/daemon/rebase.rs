//! The *rebase*: once edits have paused, a patched policy is built again from all its files, and stored
//! whole. That checks the patches, and reclaims the space that they left unused.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::Duration;

use super::compile::{CompiledPolicy, revision_if_complete};
use crate::load::listing::DirectoryListing;
use crate::load::{DraftFiles, Loader};
use crate::policy::Policy;
use crate::policy::change::{self, Sides};

/// The time from the last patch to the rebase.
pub const DELAY: Duration = Duration::from_secs(5);

pub enum Rebuild {
    Equivalent(Box<CompiledPolicy>),
    /// The directory no longer holds the policy's files.
    Impossible,
    /// The full build failed or gave another policy, so a patch was wrong.
    Different,
}

pub fn rebuild(patched: &Policy, directory: &Path, loader: &mut Loader) -> Rebuild {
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
