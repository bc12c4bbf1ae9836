//! Chooses the policy that is live when the daemon starts.
//!
//! If the stored policy matches the policy directory, it goes live without any file being parsed.
//! Otherwise the directory is compiled. If the directory is rejected, the stored policy goes live
//! and is reported as stale.

use std::ops::ControlFlow;
use std::path::Path;

use super::compile::{CompiledPolicy, PolicyRejection, compile};
use super::error::StartError;
use super::live_generation::LiveGeneration;
use super::scan::{DirectoryScanner, WriterState};
use crate::load;
use crate::load::listing::DirectoryListing;
use crate::parallel::run_in_parallel;
use crate::store::{StateStore, StoredSnapshot};

pub struct InitialPolicy {
    pub live: LiveGeneration,
    /// Why the directory was rejected. If this is set, `live` is the last good policy.
    pub rejection: Option<PolicyRejection>,
}

pub fn load_initial_policy(
    scanner: &mut DirectoryScanner,
    store: &mut StateStore,
) -> Result<InitialPolicy, StartError> {
    let stored = match load_from_store(store, &scanner.directory) {
        StoreLookup::Current(stored) => {
            return Ok(InitialPolicy { live: LiveGeneration::from_store(stored), rejection: None });
        }
        StoreLookup::Fallback(stored) => Ok(stored),
        StoreLookup::Unavailable { reason } => Err(reason),
    };
    let last_good_revision = stored.as_ref().ok().map(|stored| stored.policy.revision.as_str());
    let rejection = match compile_directory(scanner, last_good_revision, store) {
        Ok(compiled) => {
            // Free the stored policy first, because memory use peaks while the new one is saved.
            drop(stored);
            // No policy is live yet.
            let live_generation_number = 0;
            let live =
                LiveGeneration::commit(compiled, &scanner.directory, live_generation_number, store);
            return Ok(InitialPolicy { live, rejection: None });
        }
        Err(rejection) => rejection,
    };
    match stored {
        Ok(stored) => Ok(InitialPolicy {
            live: LiveGeneration::from_store(stored),
            rejection: Some(rejection),
        }),
        Err(reason) => Err(StartError::NoPolicy { diagnostics: rejection.diagnostics, reason }),
    }
}

enum StoreLookup {
    /// The stored policy is what compiling the directory would give.
    Current(StoredSnapshot),
    /// The stored policy may be out of date, and goes live only if the directory is rejected.
    Fallback(StoredSnapshot),
    Unavailable {
        reason: String,
    },
}

fn load_from_store(store: &mut StateStore, directory: &Path) -> StoreLookup {
    let has_store = store.highest_generation() > 0;
    // Reading the store and hashing the directory both wait for the disk, so run them in parallel.
    let hash = || {
        if has_store { load::revision_of_listing(&DirectoryListing::scan(directory)) } else { None }
    };
    let (stored, revision) = run_in_parallel(|| store.load_last_good(directory), hash);
    match stored {
        Ok(stored) if is_current(&stored, revision.as_deref(), store) => {
            StoreLookup::Current(stored)
        }
        Ok(stored) => StoreLookup::Fallback(stored),
        Err(reason) => StoreLookup::Unavailable { reason },
    }
}

fn is_current(
    stored: &StoredSnapshot,
    directory_revision: Option<&str>,
    store: &StateStore,
) -> bool {
    // A directory can be rejected even though its files match, for example because a submodule is
    // empty. Only a full scan shows whether that is still so. Skipping the scan would let a restart
    // clear the rejection, and with it the time that `--max-stale` counts from.
    if store.was_rejected() {
        return false;
    }
    stored.is_from_this_build && directory_revision == Some(stored.policy.revision.as_str())
}

fn compile_directory(
    scanner: &mut DirectoryScanner,
    last_good_revision: Option<&str>,
    store: &mut StateStore,
) -> Result<CompiledPolicy, PolicyRejection> {
    let accept_if_idle = |_: &mut _, sources, writers| match writers {
        WriterState::Idle => ControlFlow::Break(sources),
        WriterState::Paused => ControlFlow::Continue(()),
    };
    let sources = scanner
        .read_when_settled(last_good_revision, accept_if_idle)
        .map_err(PolicyRejection::transient)?;
    compile(&mut scanner.loader, sources, store)
}
