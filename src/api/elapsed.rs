//! Measures the age of a wall-clock time, for `--max-stale`, `--max-sync-age` and the metrics.

use std::time::{Duration, SystemTime};

use crate::text::Timestamp;

pub(super) fn time_since(then: Timestamp) -> Duration {
    let now = Timestamp::from(SystemTime::now());
    // If the clock was set back, `then` may be in the future. Treating that as no time elapsed
    // would suspend those limits until the clock caught up, so use the absolute difference.
    let nanoseconds = now.0.abs_diff(then.0);
    Duration::from_nanos(u64::try_from(nanoseconds).unwrap_or(u64::MAX))
}
