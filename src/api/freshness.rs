//! Checks whether the policy directory still matches the live policy. Used by `/v1/status` and
//! `/metrics`. The API calls a directory that differs from the live policy *waiting*.
//!
//! The check does its own scan instead of asking the reload thread. That thread may be waiting for
//! the files to stop changing, may be busy compiling them, or may have missed an inotify event.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use super::live::LivePolicy;
use super::live_commit::LiveCommitFinder;
use super::sync_monitor::{SyncMonitor, SyncObservation};
use super::wire::Status;
use crate::host::CallsWithTimeout;
use crate::load::TIMESTAMP_GRANULARITY;
use crate::load::listing::{DirectoryListing, FileStamp, ListedFile};
use crate::policy::SourceFile;
use crate::text::Timestamp;

/// A scan of a hung file system never returns, so this limits how many threads can be stuck in one.
const MAX_CONCURRENT_SCANS: usize = 16;
static DIRECTORY_SCANS: CallsWithTimeout = CallsWithTimeout::new(MAX_CONCURRENT_SCANS);
const SCAN_TIMEOUT: Duration = Duration::from_secs(5);
const SYNC_RECORD_TIMEOUT: Duration = Duration::from_secs(1);

pub struct FreshnessCheck {
    directory: PathBuf,
    /// Returns whether git or Kubernetes has yet to add or remove files. If so, the directory
    /// counts as differing from the live policy, even if its current files match. The function is
    /// passed in because `api` may not import `daemon`.
    are_files_being_added_or_removed: fn(&DirectoryListing) -> bool,
    state: Arc<Mutex<FreshnessState>>,
    sync_monitor: Arc<SyncMonitor>,
    commit_finder: LiveCommitFinder,
}

/// Lets a scan skip unchanged files, and remembers when the directory began to differ.
#[derive(Default)]
struct FreshnessState {
    /// Cached digests by file name. A digest is reused while the file's metadata (its
    /// [`FileStamp`]) stays the same.
    digests: BTreeMap<String, CachedDigest>,
    /// The generation of the policy that `last_matched_at` and `differs_since` refer to.
    generation: u64,
    /// When a freshness check last found that the directory matched.
    last_matched_at: Option<Timestamp>,
    differs_since: Option<Timestamp>,
}

#[derive(Clone, Copy)]
struct CachedDigest {
    stamp: FileStamp,
    digest: [u8; 32],
}

/// The live policy's status, updated with the result of a freshness check.
pub struct FreshnessReport {
    pub status: Status,
    /// When the directory began to differ from the live policy, which the status reports as
    /// `waitingSince`. It is `None` if the directory matches, or if it is *rejected*: the daemon
    /// has already tried to load it and found errors.
    pub differs_since: Option<Timestamp>,
    pub sync: Option<SyncObservation>,
}

/// The result of comparing the policy directory with the live policy's files.
#[derive(Clone, Copy)]
enum Comparison {
    Matches,
    DiffersSince(Timestamp),
}

impl FreshnessCheck {
    pub fn new(
        directory: PathBuf,
        are_files_being_added_or_removed: fn(&DirectoryListing) -> bool,
        sync_monitor: Arc<SyncMonitor>,
    ) -> Self {
        let commit_finder = LiveCommitFinder::new(directory.clone());
        Self {
            directory,
            are_files_being_added_or_removed,
            state: Arc::default(),
            sync_monitor,
            commit_finder,
        }
    }

    /// Compares the policy directory with `live`, and reads the state of `rbacd sync`. Each step has a
    /// timeout.
    pub fn check(&self, live: &LivePolicy) -> FreshnessReport {
        let mut status = live.status.clone();
        let mut differs_since = None;
        // A rejected directory needs no scan, because the status already says why it is not live.
        if !live.is_directory_rejected() {
            differs_since = self.compare_directory(live, &mut status);
        }
        let monitor = Arc::clone(&self.sync_monitor);
        let observed = DIRECTORY_SCANS.start(move || monitor.observe()).wait(SYNC_RECORD_TIMEOUT);
        let sync = observed.unwrap_or_else(|_| live.sync.clone());
        if let Some(sync) = &sync {
            sync.add_to(&mut status, live.is_sync_too_old());
        }
        status.commit = self.find_commit(live, sync.as_ref());
        FreshnessReport { status, differs_since, sync }
    }

    pub fn find_commit(&self, live: &LivePolicy, sync: Option<&SyncObservation>) -> Option<String> {
        let recorded = sync.and_then(|sync| sync.commit_with_revision(&live.status.revision));
        recorded.or_else(|| self.commit_finder.find(live))
    }

    /// Updates `status`, and returns when the directory began to differ from the live policy.
    fn compare_directory(&self, live: &LivePolicy, status: &mut Status) -> Option<Timestamp> {
        let now = Timestamp::from(SystemTime::now());
        let directory = self.directory.clone();
        let files = live.snapshot.policy.files.clone();
        let state = Arc::clone(&self.state);
        let are_files_being_added_or_removed = self.are_files_being_added_or_removed;
        let scan_and_compare = move || {
            let listing = DirectoryListing::scan(&directory);
            match compare_files(&listing, &files, &state) {
                Comparison::Matches if are_files_being_added_or_removed(&listing) => {
                    Comparison::DiffersSince(latest_directory_change(&listing).into())
                }
                comparison => comparison,
            }
        };
        let comparison = match DIRECTORY_SCANS.start(scan_and_compare).wait(SCAN_TIMEOUT) {
            Ok(comparison) => comparison,
            Err(error) => {
                status.problems.push(format!("cannot scan the policy directory: {error}"));
                // A directory that could not be scanned must not be reported as matching.
                Comparison::DiffersSince(now)
            }
        };
        let differs_since = lock(&self.state).record_comparison(live, comparison, now);
        status.waiting = differs_since.is_some();
        status.waiting_since = differs_since.map(|since| since.to_string());
        differs_since
    }
}

fn lock(state: &Mutex<FreshnessState>) -> MutexGuard<'_, FreshnessState> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

impl FreshnessState {
    /// Records the result of a comparison. Returns when the directory began to differ from the live
    /// policy, or `None` if it matches.
    fn record_comparison(
        &mut self,
        live: &LivePolicy,
        comparison: Comparison,
        now: Timestamp,
    ) -> Option<Timestamp> {
        if self.generation != live.status.generation {
            self.generation = live.status.generation;
            self.last_matched_at = None;
            self.differs_since = None;
        }
        let Comparison::DiffersSince(changed_at) = comparison else {
            self.last_matched_at = Some(now);
            self.differs_since = None;
            return None;
        };
        // A file can be older than its arrival in the directory, for example when a symbolic link
        // is switched to a copy of the policy that was unpacked earlier. So use no time earlier
        // than the last time that the reload thread or this check saw the directory match.
        let reloader_matched_at = live.last_matched_by_reloader_at;
        let last_seen_matching_at =
            reloader_matched_at.max(self.last_matched_at.unwrap_or(reloader_matched_at));
        let is_differs_since_valid =
            self.differs_since.is_some_and(|since| since >= last_seen_matching_at);
        if !is_differs_since_valid {
            self.differs_since = Some(changed_at.max(last_seen_matching_at).min(now));
        }
        self.differs_since
    }
}

/// Compares the listed files with `live_files`, which must be sorted by name. If they differ, the
/// time of the first difference is estimated from the files' timestamps.
fn compare_files(
    listing: &DirectoryListing,
    live_files: &[SourceFile],
    state: &Mutex<FreshnessState>,
) -> Comparison {
    let mut old_cache = lock(state).digests.clone();
    let mut new_cache = BTreeMap::new();
    let mut change_times = Vec::new();
    for file in &listing.files {
        let digest = cached_digest(file, old_cache.remove(&file.name), &mut new_cache);
        let position = live_files.binary_search_by_key(&&file.name, |source| &source.name);
        if !position.is_ok_and(|position| Some(live_files[position].digest) == digest) {
            change_times.push(file.stamp.changed);
        }
    }
    lock(state).digests = new_cache;
    if change_times.is_empty()
        && (live_files.len() != listing.files.len() || !listing.errors.is_empty())
    {
        change_times.push(latest_directory_change(listing));
    }
    match change_times.into_iter().min() {
        Some(earliest) => Comparison::DiffersSince(earliest.into()),
        None => Comparison::Matches,
    }
}

/// Returns the latest change time of any listed directory. Removing a file changes that time.
fn latest_directory_change(listing: &DirectoryListing) -> SystemTime {
    let times = listing.directories.values().map(|stamp| stamp.changed);
    times.max().unwrap_or(SystemTime::UNIX_EPOCH)
}

/// Returns the file's digest, or `None` if the file cannot be read. Reuses `cached` if the file's
/// metadata is unchanged.
///
/// Adds the digest to `new_cache` if the file is older than [`TIMESTAMP_GRANULARITY`]. A newer file
/// could be written again without its timestamp changing.
fn cached_digest(
    file: &ListedFile,
    cached: Option<CachedDigest>,
    new_cache: &mut BTreeMap<String, CachedDigest>,
) -> Option<[u8; 32]> {
    let is_old_enough = file.stamp.changed.elapsed().is_ok_and(|age| age > TIMESTAMP_GRANULARITY);
    let digest = match cached {
        Some(CachedDigest { stamp, digest }) if stamp == file.stamp => digest,
        _ => file.digest().ok()?,
    };
    if is_old_enough {
        new_cache.insert(file.name.clone(), CachedDigest { stamp: file.stamp, digest });
    }
    Some(digest)
}
