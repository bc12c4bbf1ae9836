//! Finds the git commit whose files the live policy has, for the status.
//!
//! This is looked up on each request for the status, and not once for each revision, because a commit
//! that changes no policy file causes no reload.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::live::LivePolicy;
use crate::git::{BlobDigests, Repository};
use crate::host::CallsWithTimeout;
use crate::policy::SourceFile;

static LOOK_UPS: CallsWithTimeout = CallsWithTimeout::new(4);
const WAIT_TIMEOUT: Duration = Duration::from_secs(1);
/// A look-up that outlasts [`WAIT_TIMEOUT`] still serves the next request.
const GIT_TIMEOUT: Duration = Duration::from_secs(20);

pub struct LiveCommitFinder {
    directory: PathBuf,
    last: Arc<Mutex<LookUp>>,
}

/// The result of comparing a revision with the checked-out commit.
#[derive(Clone, Default)]
struct LookUp {
    revision: String,
    /// The checked-out commit, if it has the revision's files.
    matching_head: Option<String>,
    digests: BlobDigests,
}

impl LiveCommitFinder {
    pub fn new(directory: PathBuf) -> Self {
        Self { directory, last: Arc::default() }
    }

    /// Returns the latest commit that was seen checked out with the live policy's files.
    pub fn find(&self, live: &LivePolicy) -> Option<String> {
        let revision = &live.status.revision;
        let lock =
            |last: &Mutex<LookUp>| last.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let mut look_up = lock(&self.last);
        if look_up.revision != *revision {
            look_up.revision.clone_from(revision);
            look_up.matching_head = None;
        }
        let directory = self.directory.clone();
        let files = live.snapshot.policy.files.clone();
        let last = Arc::clone(&self.last);
        let call = LOOK_UPS.start(move || {
            look_up.update(&directory, &files);
            *last.lock().unwrap_or_else(PoisonError::into_inner) = look_up;
        });
        // If git is slow, the result of an earlier look-up is used.
        let _ = call.wait(WAIT_TIMEOUT);
        let last = lock(&self.last);
        last.matching_head
            .filter(|_| last.revision == *revision)
            .or_else(|| live.status.commit.clone())
    }
}

impl LookUp {
    fn update(&mut self, directory: &Path, files: &[SourceFile]) -> Option<()> {
        let repository = Repository::discover(&directory.canonicalize().ok()?, GIT_TIMEOUT)?;
        if self.matching_head != Some(repository.head()?.id) {
            self.matching_head =
                Some(repository.commit_matching_files(files, &mut self.digests)?.id);
        }
        Some(())
    }
}
