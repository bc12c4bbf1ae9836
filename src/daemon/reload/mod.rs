//! The reload sequence: read, compile, test and save the policy, write its audit events, and make
//! it live.
//!
//! The sequence runs on one dedicated thread, so reloads never overlap and checks never wait for
//! one. The `scan` module explains what it means for the directory to *settle*.

mod rebase;

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use sd_notify::NotifyState;
use tracing::{info, warn};

use super::compile::{CompiledPolicy, PolicyRejection, compile, revision_if_complete};
use super::error::StartError;
use super::initial_policy::{self, InitialPolicy};
use super::live_generation::LiveGeneration;
use super::scan::{DirectoryScanner, WriterState};
use super::systemd;
use super::wake::{WakeupBatch, WakeupReceiver};
use crate::api::wire::Status;
use crate::api::{ApiService, LivePolicy, ReloadResult, SyncMonitor, SyncObservation};
use crate::diagnostic::{Code, Diagnostic};
use crate::engine::Snapshot;
use crate::host::libc;
use crate::load::Loader;
use crate::policy::Policy;
use crate::policy::change::{self, Delta, PolicyChange, Sides};
use crate::store::StateStore;
use crate::text::{Timestamp, printable};

/// The rescan interval while the directory is still being written to, or while an old snapshot is
/// waiting to be freed.
const SHORT_RESCAN_INTERVAL: Duration = Duration::from_secs(1);
/// The pause after a scan that found no change. It keeps irrelevant events, such as those of a busy
/// log file, from occupying this thread.
const PAUSE_AFTER_IDLE_SCAN: Duration = Duration::from_millis(20);

/// How often to look for a new record of `rbacd sync`, if `--max-sync-age` depends on it.
const SYNC_POLL_INTERVAL: Duration = Duration::from_millis(250);

/// The state of the reload thread.
pub struct Reloader {
    scanner: DirectoryScanner,
    store: StateStore,
    rescan_interval: Duration,
    live: LiveGeneration,
    rejection: Option<PolicyRejection>,
    rejected_since: Option<Timestamp>,
    /// Snapshots that have been replaced. Freeing one is slow, and whoever drops the last reference
    /// does that work. Keeping a reference here leaves the work to this thread, not to a request.
    retired_snapshots: Vec<Arc<Snapshot>>,
    /// When the live policy is to be rebased, if it is patched.
    rebase_at: Option<Instant>,
    /// Set once a rebase has found that a patch was wrong. This run then makes no more patches.
    patch_problem: Option<String>,
    sync_monitor: Arc<SyncMonitor>,
    /// See [`LivePolicy::sync`].
    sync: Option<SyncObservation>,
    /// See [`LivePolicy::synced_at`].
    synced_at: Timestamp,
    /// The status that was last logged and sent to systemd.
    announced: Option<Status>,
}

/// The result of scanning a directory that is not rejected.
enum ScanOutcome {
    MatchesLivePolicy,
    NewPolicy(Box<CompiledPolicy>),
}

/// How one reload changed the state of the policy directory.
#[derive(Clone, Copy, PartialEq)]
enum DirectoryTransition {
    /// The directory still matches the live policy, or is still rejected for the same reason.
    Unchanged,
    /// A new policy went live.
    WentLive,
    /// The directory was rejected, and now matches the live policy again.
    Recovered,
    /// The directory is newly rejected, or is rejected for a new reason.
    Rejected,
}

/// Returns whether `new` lacks a role assignment that `old` has, and differs from `old` only in its
/// role assignments. Other role assignments may have been added or edited.
///
/// Such a policy goes live even during continuous edits, because a revocation should not have to
/// wait for them to end. A change to any other kind of document does wait, because it may be one
/// part of a deployment that is safe only as a whole.
fn revokes_and_changes_only_assignments(old: &Policy, new: &Policy) -> bool {
    let mut removes_assignment = false;
    for change in change::between(Sides { old, new }) {
        match change {
            PolicyChange::Assignment(delta) => {
                removes_assignment |= matches!(delta, Delta::Removed(_))
            }
            // A role assignment can also give its principal a name or a type, or mention a uid or
            // gid. Adding or removing an assignment can therefore cause these changes too.
            PolicyChange::Alias(..)
            | PolicyChange::PrincipalType(_)
            | PolicyChange::DisplayName(_)
            | PolicyChange::NumericId(_) => {}
            _ => return false,
        }
    }
    removes_assignment
}

impl Reloader {
    pub fn start(
        mut scanner: DirectoryScanner,
        mut store: StateStore,
        rescan_interval: Duration,
        sync_monitor: Arc<SyncMonitor>,
    ) -> Result<Self, StartError> {
        let sync = sync_monitor.observe();
        let InitialPolicy { live, rejection } =
            initial_policy::load_initial_policy(&mut scanner, &mut store)?;
        // If the directory is rejected, no sync since the stored policy was loaded is known to count.
        let loaded_at = live.generation_info.loaded_at;
        let synced_at = sync.as_ref().map_or(loaded_at, |sync| sync.synced_at().min(loaded_at));
        let mut reloader = Self {
            rebase_at: store.has_patch().then(|| Instant::now() + rebase::DELAY),
            patch_problem: None,
            synced_at,
            scanner,
            store,
            rescan_interval,
            live,
            rejection,
            rejected_since: None,
            retired_snapshots: Vec::new(),
            sync_monitor,
            sync,
            announced: None,
        };
        reloader.finish_deferred_writes();
        reloader.update_freshness();
        reloader.live.log();
        if let Some(rejection) = &reloader.rejection {
            rejection.log();
        }
        reloader.log_new_problems(reloader.build_live_policy().status_with_sync());
        Ok(reloader)
    }

    pub fn build_live_policy(&self) -> LivePolicy {
        let mut problems = self.store.problems();
        problems.extend(self.scanner.problems());
        problems.extend(self.patch_problem.clone());
        let mut live =
            self.live.to_live_policy(self.rejection.as_ref(), self.rejected_since, problems);
        live.status.commit = self.store.commit_of(&live.status.revision);
        live.sync.clone_from(&self.sync);
        live.synced_at = self.synced_at;
        live
    }

    /// Scans the directory after each file event, reload request or rescan interval. Returns when
    /// the daemon stops.
    pub fn run(mut self, service: &ApiService, wakeup_receiver: &WakeupReceiver) {
        libc::lower_thread_priority(libc::BackgroundPriority::Reload);
        libc::release_memory();
        loop {
            let wakeups = self.wait_for_next_scan(wakeup_receiver);
            if let Some(stop_acknowledgement) = &wakeups.stop_acknowledgement {
                self.store_whole_if_patched();
                // Sending fails only if the daemon has stopped waiting.
                let _ = stop_acknowledgement.send(());
                return;
            }
            self.handle_wakeups(service, wakeups, wakeup_receiver);
            if self.rebase_at.take_if(|due| *due <= Instant::now()).is_some() {
                self.rebase(service);
            }
        }
    }

    fn wait_for_next_scan(&self, wakeup_receiver: &WakeupReceiver) -> WakeupBatch {
        let mut time_left = self.time_to_next_scan();
        if let Some(due) = self.rebase_at {
            time_left = time_left.min(due.saturating_duration_since(Instant::now()));
        }
        while self.sync_monitor.max_age.is_some() && time_left > SYNC_POLL_INTERVAL {
            if let Some(wakeups) = WakeupBatch::receive(wakeup_receiver, SYNC_POLL_INTERVAL) {
                return wakeups;
            }
            if self.sync_monitor.observe() != self.sync {
                return WakeupBatch::default();
            }
            time_left -= SYNC_POLL_INTERVAL;
        }
        WakeupBatch::receive(wakeup_receiver, time_left).unwrap_or_default()
    }

    fn time_to_next_scan(&self) -> Duration {
        if self.scanner.should_rescan {
            return self.scanner.settle_time.min(self.rescan_interval);
        }
        if self.scanner.is_unsettled() || !self.retired_snapshots.is_empty() {
            return SHORT_RESCAN_INTERVAL.min(self.rescan_interval);
        }
        self.rescan_interval
    }

    fn handle_wakeups(
        &mut self,
        service: &ApiService,
        wakeups: WakeupBatch,
        wakeup_receiver: &WakeupReceiver,
    ) {
        let started_at = Instant::now();
        if wakeups.is_reload_requested {
            // An explicit reload reads every file, even one whose size and timestamps are the same.
            self.scanner.loader.force_reread_of_all_files();
        }
        let has_waiting_caller =
            || !wakeups.waiting_callers.is_empty() || wakeup_receiver.has_waiting_caller();
        self.sync = self.sync_monitor.observe();
        let transition = self.reload(has_waiting_caller);
        let counts_as_reload =
            wakeups.is_reload_requested || transition != DirectoryTransition::Unchanged;
        if counts_as_reload {
            service
                .metrics
                .record_reload(self.result_for_metrics(transition), started_at.elapsed());
        }

        // Swap the policy in first, so that it does not wait for the store's deferred writes. Swap
        // again afterwards, because those writes may add or clear an entry in `status.problems`.
        self.swap_live_policy(service);
        self.finish_deferred_writes();
        let status = self.swap_live_policy(service);
        for reply_to in wakeups.waiting_callers {
            // Sending fails only if the caller is no longer waiting.
            let _ = reply_to.send(status.clone());
        }

        let had_retired = !self.retired_snapshots.is_empty();
        self.free_retired_snapshots();
        if !counts_as_reload && !had_retired {
            std::thread::sleep(PAUSE_AFTER_IDLE_SCAN);
        }
    }

    fn result_for_metrics(&self, transition: DirectoryTransition) -> ReloadResult {
        match transition {
            DirectoryTransition::WentLive | DirectoryTransition::Recovered => ReloadResult::Live,
            DirectoryTransition::Rejected => ReloadResult::Rejected,
            DirectoryTransition::Unchanged if self.rejection.is_some() => ReloadResult::Rejected,
            DirectoryTransition::Unchanged => ReloadResult::Unchanged,
        }
    }

    /// Scans the directory, and updates `self.live` and `self.rejection` to match.
    /// `has_waiting_caller` tells whether an API caller is waiting for the result.
    fn reload(&mut self, has_waiting_caller: impl Fn() -> bool) -> DirectoryTransition {
        let transition = match self.scan_catching_panics(has_waiting_caller) {
            Ok(ScanOutcome::NewPolicy(compiled)) => {
                self.commit_new_policy(*compiled);
                DirectoryTransition::WentLive
            }
            Ok(ScanOutcome::MatchesLivePolicy) if self.rejection.is_none() => {
                DirectoryTransition::Unchanged
            }
            Ok(ScanOutcome::MatchesLivePolicy) => {
                self.rejection = None;
                info!("the directory matches the live policy again");
                DirectoryTransition::Recovered
            }
            Err(rejection) if self.rejection.as_ref() == Some(&rejection) => {
                DirectoryTransition::Unchanged
            }
            Err(rejection) => {
                rejection.log();
                self.rejection = Some(rejection);
                DirectoryTransition::Rejected
            }
        };
        self.update_freshness();
        transition
    }

    /// Scans the directory, and turns a panic into a rejection. Otherwise a bug in the loader would
    /// silently end this thread, and with it all reloading.
    fn scan_catching_panics(
        &mut self,
        has_waiting_caller: impl Fn() -> bool,
    ) -> Result<ScanOutcome, PolicyRejection> {
        if let Ok(outcome) =
            catch_unwind(AssertUnwindSafe(|| self.scan_and_compile(has_waiting_caller)))
        {
            return outcome;
        }
        // The panic may have left the loader's cache inconsistent.
        self.scanner.loader = Loader::default();
        Err(PolicyRejection::transient(Diagnostic::error(
            Code::Unreadable,
            "rbacd failed while reading the directory",
            "this is a bug; see the log",
        )))
    }

    /// Reads the directory once it has settled, and compiles it unless its revision is already live
    /// or already known to be rejected.
    fn scan_and_compile(
        &mut self,
        has_waiting_caller: impl Fn() -> bool,
    ) -> Result<ScanOutcome, PolicyRejection> {
        let Self { scanner, live, rejection, store, patch_problem, .. } = self;
        let live_policy = Arc::clone(&live.snapshot.policy);
        let compile_or_keep_waiting = |loader: &mut Loader, sources, writers| {
            let revision = revision_if_complete(&sources);
            if revision.is_some_and(|revision| live.is_compiled_from(revision)) {
                live.refresh_ignored_file_warnings(&sources);
                live.last_matched_at = SystemTime::now().into();
                return ControlFlow::Break(Ok(ScanOutcome::MatchesLivePolicy));
            }
            if let Some(rejection) = rejection
                && revision.is_some_and(|revision| rejection.is_permanent_for(revision))
            {
                return ControlFlow::Break(Err(rejection.clone()));
            }
            let patched = patch_problem.is_none().then(|| loader.patch(&live.snapshot, &sources));
            let compiled = match patched.flatten() {
                Some((snapshot, warnings)) => Ok(CompiledPolicy { snapshot, warnings }),
                None => compile(loader, sources, store),
            };
            // The scanner may have paused a script between two calls of `rbacd grant` or `revoke`,
            // so the files may hold only some of the script's edits. Use such files only if an API
            // caller is waiting for this reload, or if they are an urgent revocation.
            let is_urgent = |new: &CompiledPolicy| {
                revokes_and_changes_only_assignments(&live_policy, &new.snapshot.policy)
            };
            let is_accepted = writers == WriterState::Idle
                || has_waiting_caller()
                || compiled.as_ref().is_ok_and(is_urgent);
            if !is_accepted {
                return ControlFlow::Continue(());
            }
            ControlFlow::Break(compiled.map(|compiled| ScanOutcome::NewPolicy(Box::new(compiled))))
        };
        scanner
            .read_when_settled(Some(&live_policy.revision), compile_or_keep_waiting)
            .map_err(PolicyRejection::transient)?
    }

    /// Saves the policy and writes its audit events. Requests do not see the policy until
    /// [`Self::swap_live_policy`] is called.
    fn commit_new_policy(&mut self, compiled: CompiledPolicy) {
        let is_patch = compiled.snapshot.policy.is_patch_of(&self.live.snapshot.policy);
        self.rebase_at = is_patch.then(|| Instant::now() + rebase::DELAY);
        let generation = self.live.generation_info.generation;
        let live =
            LiveGeneration::commit(compiled, &self.scanner.directory, generation, &mut self.store);
        live.log();
        let replaced = std::mem::replace(&mut self.live, live);
        self.retired_snapshots.push(replaced.snapshot);
        self.rejection = None;
    }

    fn update_freshness(&mut self) {
        if let (Some(sync), None) = (&self.sync, &self.rejection) {
            self.synced_at = sync.synced_at();
        }
        let now = SystemTime::now().into();
        self.rejected_since = self.store.record_rejection(self.rejection.is_some(), now);
    }

    fn finish_deferred_writes(&mut self) {
        self.store.finish_deferred_work(&self.live.snapshot, &self.live.generation_info);
    }

    /// Atomically replaces the policy and status that requests see. Notifies systemd if the
    /// status line has changed, and logs any new problems.
    fn swap_live_policy(&mut self, service: &ApiService) -> Status {
        let live = Arc::new(self.build_live_policy());
        service.live.store(Arc::clone(&live));
        let status = live.status_with_sync();
        let line = systemd::status_line(&status);
        if self.announced.as_ref().is_some_and(|previous| line != systemd::status_line(previous)) {
            systemd::notify(&[NotifyState::Status(&line)]);
        }
        self.log_new_problems(status.clone());
        status
    }

    fn log_new_problems(&mut self, status: Status) {
        for problem in &status.problems {
            if !self.announced.as_ref().is_some_and(|previous| previous.problems.contains(problem))
            {
                warn!("{}", printable(problem));
            }
        }
        self.announced = Some(status);
    }

    /// Frees each replaced snapshot that no request is using any more.
    fn free_retired_snapshots(&mut self) {
        self.retired_snapshots.retain(|snapshot| Arc::strong_count(snapshot) > 1);
        libc::release_memory();
    }
}
