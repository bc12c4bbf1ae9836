//! Logs why proxies' requests were bad. Anyone on the web can cause one, so the rate is bounded.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::text::printable;

/// Enough for someone who tries a configuration by hand to see every reason.
const LINES_IN_A_PERIOD: u32 = 10;
const PERIOD: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Complaints(Mutex<Tally>);

#[derive(Default)]
struct Tally {
    period_began: Option<Instant>,
    logged: u32,
    /// Since the last line.
    unlogged: u64,
}

impl Complaints {
    pub fn log(&self, reason: &str) {
        let admitted = self.0.lock().unwrap_or_else(PoisonError::into_inner).admit(Instant::now());
        if let Some(unlogged) = admitted {
            tracing::warn!(unlogged, "a proxy's request is refused: {}", printable(reason));
        }
    }
}

impl Tally {
    /// If there is room for a line, gives how many were left out before it.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        if self.period_began.is_none_or(|began| now - began >= PERIOD) {
            self.period_began = Some(now);
            self.logged = 0;
        }
        if self.logged == LINES_IN_A_PERIOD {
            self.unlogged += 1;
            return None;
        }
        self.logged += 1;
        Some(std::mem::take(&mut self.unlogged))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_period_has_no_room_for_is_counted_in_the_next() {
        let mut tally = Tally::default();
        let start = Instant::now();
        assert_eq!((0..25).filter_map(|_| tally.admit(start)).count(), 10);
        assert_eq!(tally.admit(start + PERIOD), Some(15));
        assert_eq!(tally.admit(start + PERIOD), Some(0));
    }
}
