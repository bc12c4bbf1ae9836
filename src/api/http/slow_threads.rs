//! Runs slow requests on threads of low priority, which are kept for a while to be used again.
//!
//! A request never waits for a thread: it gets a new one if none is idle. The permits in
//! [`super::concurrency`] limit their number. tokio's blocking pool is not used, because it queues
//! work indefinitely when the kernel refuses a new thread.

use std::io;
use std::sync::mpsc::{self, Sender};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Duration;

use crate::host::libc::{self, BackgroundPriority};

const MAX_IDLE_TIME: Duration = Duration::from_secs(2);

type Job = Box<dyn FnOnce() + Send>;

struct IdleThread {
    id: ThreadId,
    jobs: Sender<Job>,
}

/// Locks the list of idle threads. The one that worked most recently is last.
fn idle_threads() -> MutexGuard<'static, Vec<IdleThread>> {
    static IDLE_THREADS: Mutex<Vec<IdleThread>> = Mutex::new(Vec::new());
    IDLE_THREADS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Starts `job`. Fails if it needs a new thread, and the kernel refuses one.
pub fn start(job: Job) -> io::Result<()> {
    let idle = idle_threads().pop();
    match idle {
        Some(thread) => thread.jobs.send(job).map_err(|_| io::Error::other("a thread has ended")),
        None => thread::Builder::new().name("slow-request".into()).spawn(|| work(job)).map(drop),
    }
}

fn work(first_job: Job) {
    libc::lower_thread_priority(BackgroundPriority::SlowRequest);
    let mut next_job = Some(first_job);
    while let Some(job) = next_job {
        job();
        next_job = wait_for_job();
    }
}

fn wait_for_job() -> Option<Job> {
    let id = thread::current().id();
    let (jobs, receiver) = mpsc::channel();
    idle_threads().push(IdleThread { id, jobs });
    if let Ok(job) = receiver.recv_timeout(MAX_IDLE_TIME) {
        return Some(job);
    }
    idle_threads().retain(|thread| thread.id != id);
    // If `start` took this thread just now, its job is on the way. Otherwise the sender is gone.
    receiver.recv().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_idle_thread_is_reused_and_a_busy_one_is_never_waited_for() {
        let (sender, thread_ids) = mpsc::channel();
        let start_until_released = || {
            let sender = sender.clone();
            let (release, released) = mpsc::channel::<()>();
            let job = move || {
                sender.send(thread::current().id()).unwrap();
                released.recv().unwrap_err();
            };
            start(Box::new(job)).unwrap();
            (thread_ids.recv().unwrap(), release)
        };
        let (first, release_first) = start_until_released();
        let (second, _release_second) = start_until_released();
        assert_ne!(first, second);

        drop(release_first);
        while idle_threads().is_empty() {
            thread::yield_now();
        }
        assert_eq!(start_until_released().0, first);
    }
}
