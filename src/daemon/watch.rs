//! Watches the policy directory with inotify, and wakes the reload thread when something may have
//! changed. Events are only hints: the reload thread scans the directory to find what changed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use notify::{Config, Event, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};

use super::wake::WakeupSender;
use crate::host::entries_leading_to;
use crate::load::listing::{DirectoryListing, FileStamp};

pub struct DirectoryWatcher {
    wakeup_sender: WakeupSender,
    /// Set from the first event until the next scan, so that a burst of events sends one wake-up.
    is_dirty: Arc<AtomicBool>,
    plan: Option<WatchPlan>,
    /// The active watchers. Dropping one removes its watches.
    watchers: Vec<RecommendedWatcher>,
    /// Why some changes will not raise an event. Shown by `rbacd status`.
    pub problem: Option<String>,
}

impl DirectoryWatcher {
    pub fn new(wakeup_sender: WakeupSender) -> Self {
        Self {
            wakeup_sender,
            is_dirty: Arc::default(),
            plan: None,
            watchers: Vec::new(),
            problem: None,
        }
    }

    /// Lets the next event send a wake-up. Call this before each scan, so that a change during the
    /// scan is not missed.
    pub fn clear_dirty(&self) {
        self.is_dirty.store(false, SeqCst);
    }

    /// Watches the directories in `listing` and the paths in `git_locks`. Returns `true` if the set
    /// of watches changed. A file that changed after `listing` was made may then have raised no
    /// event, so the directory must be scanned again.
    pub fn update_watches(
        &mut self,
        directory: &Path,
        listing: &DirectoryListing,
        git_locks: &[PathBuf],
    ) -> bool {
        let plan = WatchPlan::new(directory, listing, git_locks);
        let is_new = self.plan.as_ref() != Some(&plan);
        if is_new || self.problem.is_some() {
            let result = self.replace_watchers(&plan);
            self.problem = result.err().map(|reason| {
                format!("some changes are noticed only by the periodic rescan: {reason}")
            });
            self.plan = Some(plan);
        }
        is_new
    }

    /// Recreates all the watches. None is reused, because a directory that was removed and created
    /// again loses its watch even if it has the same path and inode. The old watchers stay active
    /// until the new ones are ready.
    fn replace_watchers(&mut self, plan: &WatchPlan) -> Result<(), String> {
        // Writes to files outside the policy directory are irrelevant, and may be frequent.
        let outside_mask = EventKindMask::CORE.difference(EventKindMask::MODIFY_DATA);
        // With the default mask, the daemon's own reads would raise events.
        let new_watchers =
            [EventKindMask::CORE, outside_mask].map(|mask| self.new_watcher(plan.clone(), mask));
        let [mut inside, mut outside] = match new_watchers {
            [Ok(inside), Ok(outside)] => [inside, outside],
            [Err(error), _] | [_, Err(error)] => {
                self.watchers.clear();
                return Err(error.to_string());
            }
        };
        let mut failures = BTreeMap::new();
        for directory in plan.directories_to_watch() {
            let watcher =
                if plan.directories.contains_key(directory) { &mut inside } else { &mut outside };
            // A missing directory is not a failure here, because the listing reports it.
            if let Err(error) = watcher.watch(directory, RecursiveMode::NonRecursive)
                && directory.is_dir()
            {
                failures.insert(directory, error);
            }
        }
        // Keep the watches that succeeded, even if others failed.
        self.watchers = vec![inside, outside];
        match failures.iter().find(|(directory, _)| plan.is_watch_required(directory, &failures)) {
            Some((directory, error)) => {
                Err(format!("{} cannot be watched: {error}", directory.display()))
            }
            None => Ok(()),
        }
    }

    fn new_watcher(
        &self,
        plan: WatchPlan,
        mask: EventKindMask,
    ) -> notify::Result<RecommendedWatcher> {
        let wakeup_sender = self.wakeup_sender.clone();
        let is_dirty = Arc::clone(&self.is_dirty);
        let on_event = move |event: notify::Result<Event>| {
            if !plan.is_relevant(&event) {
                return;
            }
            let was_dirty = is_dirty.swap(true, SeqCst);
            if !was_dirty {
                wakeup_sender.notify_change();
            }
        };
        RecommendedWatcher::new(on_event, Config::default().with_event_kinds(mask))
    }
}

/// The paths that need to be watched.
#[derive(Clone, PartialEq)]
struct WatchPlan {
    /// The policy directory and its subdirectories, in which every entry matters.
    directories: BTreeMap<PathBuf, FileStamp>,
    /// The directories and symbolic links on the path to the policy directory.
    entries_to_root: BTreeSet<PathBuf>,
    /// All of `entries_to_root`, and the entries on the paths to git's lock files.
    watched_entries: BTreeSet<PathBuf>,
}

impl WatchPlan {
    fn new(directory: &Path, listing: &DirectoryListing, git_locks: &[PathBuf]) -> Self {
        let entries_to_root = entries_leading_to(directory);
        let mut watched_entries = entries_to_root.clone();
        watched_entries.extend(git_locks.iter().flat_map(|lock| entries_leading_to(lock)));
        Self { directories: listing.directories.clone(), entries_to_root, watched_entries }
    }

    /// Returns whether a change could be missed without a watch on `directory`. The paths to git's
    /// lock files need no watch, because the scanner polls a lock while it waits for git.
    fn is_watch_required<E>(&self, directory: &Path, unwatched: &BTreeMap<&Path, E>) -> bool {
        // A directory above the policy directory is watched to notice when its entry on the path
        // is replaced. If that entry is itself a watched directory, it raises its own event. A
        // symbolic link does not.
        let reports_own_replacement = |entry: &Path| {
            entry.symlink_metadata().is_ok_and(|metadata| metadata.is_dir())
                && !unwatched.contains_key(entry)
        };
        let mut entries =
            self.entries_to_root.iter().filter(|entry| entry.parent() == Some(directory));
        let entries_report_themselves = entries.all(|entry| reports_own_replacement(entry));
        self.directories.contains_key(directory) || !entries_report_themselves
    }

    /// Returns the directories that need a watch. An individual entry is watched through its parent
    /// directory, because the entry may not exist or may be replaced.
    fn directories_to_watch(&self) -> BTreeSet<&Path> {
        let mut directories: BTreeSet<_> = self.directories.keys().map(PathBuf::as_path).collect();
        for path in &self.watched_entries {
            if let Some(parent) = path.parent() {
                directories.insert(parent);
            }
        }
        directories
    }

    fn is_relevant(&self, event: &notify::Result<Event>) -> bool {
        // After an error or a queue overflow (`need_rescan`), any file may have changed unnoticed.
        let Ok(event) = event else { return true };
        event.need_rescan() || event.paths.iter().any(|path| self.is_watched(path))
    }

    fn is_watched(&self, path: &Path) -> bool {
        self.watched_entries.contains(path)
            || path.parent().is_some_and(|directory| self.directories.contains_key(directory))
    }
}
