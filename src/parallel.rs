//! Runs two closures in parallel.

use std::thread;

/// Runs `foreground` on this thread and `background` on a new thread, and returns both results. If
/// the new thread cannot be spawned or panics, this thread runs `background` as well.
pub fn run_in_parallel<A, B: Send>(
    foreground: impl FnOnce() -> A,
    background: impl Fn() -> B + Sync,
) -> (A, B) {
    thread::scope(|scope| {
        let handle = thread::Builder::new().spawn_scoped(scope, &background);
        let foreground_result = foreground();
        let background_result = handle.ok().and_then(|handle| handle.join().ok());
        (foreground_result, background_result.unwrap_or_else(&background))
    })
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn both_closures_run_concurrently() {
        let barrier = Barrier::new(2);
        let (foreground, background) = run_in_parallel(|| barrier.wait(), || barrier.wait());
        assert_ne!(foreground.is_leader(), background.is_leader());
    }
}
