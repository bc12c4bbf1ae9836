//! Does slow work once, on a thread of its own, so that a page can show its progress meanwhile.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

/// How many jobs are kept. The oldest is forgotten first.
const MAX_JOBS: usize = 4;
/// A page waits this long for a job, so that a small policy never shows any progress.
const PAGE_WAIT: Duration = Duration::from_millis(15);

pub enum JobState<T> {
    /// A phrase that says what the job is doing.
    Running(String),
    Finished(Result<Arc<T>, String>),
}

pub struct Job<T> {
    state: Mutex<JobState<T>>,
    finished: Condvar,
    finished_at: OnceLock<Instant>,
}

/// The latest jobs of one kind, each with a key that identifies its inputs.
pub struct Jobs<T>(Mutex<VecDeque<(String, Arc<Job<T>>)>>);

impl<T> Default for Jobs<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Send + Sync + 'static> Jobs<T> {
    /// Forgets each finished job for whose result and age `is_outdated` is true.
    pub fn forget_finished(&self, is_outdated: impl Fn(&Result<Arc<T>, String>, Duration) -> bool) {
        let mut jobs = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        jobs.retain(|(_, job)| match (&*job.lock(), job.finished_at.get()) {
            (JobState::Finished(result), Some(time)) => !is_outdated(result, time.elapsed()),
            _ => true,
        });
    }

    pub fn get_or_start(
        &self,
        key: String,
        work: impl FnOnce(&Job<T>) -> Result<T, String> + Send + 'static,
    ) -> Arc<Job<T>> {
        let mut jobs = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, job)) = jobs.iter().find(|(other, _)| *other == key) {
            return Arc::clone(job);
        }
        let job = Arc::new(Job {
            state: Mutex::new(JobState::Running("starting".into())),
            finished: Condvar::new(),
            finished_at: OnceLock::new(),
        });
        let running = Arc::clone(&job);
        let started = std::thread::Builder::new().spawn(move || {
            let result = catch_unwind(AssertUnwindSafe(|| work(&running)));
            running.finish(result.unwrap_or_else(|_| Err("rbacd failed; this is a bug".into())));
        });
        match started {
            Ok(_) => jobs.push_front((key, Arc::clone(&job))),
            Err(error) => job.finish(Err(format!("cannot start a thread: {error}"))),
        }
        jobs.truncate(MAX_JOBS);
        job
    }
}

impl<T> Job<T> {
    fn lock(&self) -> MutexGuard<'_, JobState<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn report_progress(&self, phrase: impl Into<String>) {
        *self.lock() = JobState::Running(phrase.into());
    }

    fn finish(&self, result: Result<T, String>) {
        self.finished_at.get_or_init(Instant::now);
        *self.lock() = JobState::Finished(result.map(Arc::new));
        self.finished.notify_all();
    }

    /// Returns the job's state, after waiting briefly for it to finish.
    pub fn state(&self) -> JobState<T> {
        let is_running = |state: &mut JobState<T>| matches!(state, JobState::Running(_));
        let waited = self.finished.wait_timeout_while(self.lock(), PAGE_WAIT, is_running);
        match &*waited.unwrap_or_else(PoisonError::into_inner).0 {
            JobState::Running(phrase) => JobState::Running(phrase.clone()),
            JobState::Finished(result) => JobState::Finished(result.clone()),
        }
    }

    pub fn wait(&self) -> Result<Arc<T>, String> {
        loop {
            if let JobState::Finished(result) = self.state() {
                return result;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_runs_once_and_reports_its_progress_until_it_ends() {
        let jobs = Jobs::default();
        let (sender, receiver) = std::sync::mpsc::channel();
        let job = jobs.get_or_start("key".into(), move |job| {
            job.report_progress("counting");
            Ok(receiver.recv().unwrap())
        });
        while !matches!(job.state(), JobState::Running(phrase) if phrase == "counting") {}
        jobs.forget_finished(|_, _| true);
        let again = jobs.get_or_start("key".into(), |_| Ok(2));
        sender.send(1).unwrap();
        assert_eq!(again.wait(), Ok(Arc::new(1)));
        jobs.forget_finished(|_, _| true);
        assert_eq!(jobs.get_or_start("key".into(), |_| Ok(3)).wait(), Ok(Arc::new(3)));
    }
}
