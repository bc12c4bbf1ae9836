//! Runs the slow kinds of `who-can` query in the background, and keeps their results for paging.

use std::sync::Arc;
use std::time::Duration;

use super::background::{Job, Jobs};
use super::time_windows::Moment;
use crate::engine::Snapshot;
use crate::review::who_can::{WhoCan, WhoCanQuery, who_can};
use crate::text::Timestamp;

/// A condition can read the time, so even within one time window a result is not kept for long.
const MAX_AGE: Duration = Duration::from_secs(60);

pub struct WhoCanResult {
    pub found: WhoCan,
    /// The time for which the query was answered.
    pub time: Timestamp,
}

#[derive(Default)]
pub struct WhoCanCache(Jobs<WhoCanResult>);

impl WhoCanCache {
    pub fn job(
        &self,
        snapshot: &Arc<Snapshot>,
        query: WhoCanQuery,
        now: Moment,
    ) -> Arc<Job<WhoCanResult>> {
        self.0.forget_finished(|_, age| age >= MAX_AGE);
        let snapshot = Arc::clone(snapshot);
        self.0.get_or_start(format!("{query:?} {}", now.window), move |job| {
            job.report_progress("looking for who has this access, or could get it");
            let found = who_can(&snapshot, &query, now.time).map_err(|error| error.to_string())?;
            Ok(WhoCanResult { found, time: now.time })
        })
    }
}
