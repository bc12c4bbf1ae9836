//! Serves `/v1/audit`: filters the audit log and returns it one page at a time.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::ApiError;
use crate::engine::normalize_request_scope;
use crate::policy::Policy;
use crate::store::audit::{Event, log};
use crate::text::Timestamp;

const DEFAULT_PAGE_SIZE: usize = 1000;
const MAX_PAGE_SIZE: usize = 10_000;

#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AuditQuery {
    /// Only events at or after this RFC 3339 time, or this date in UTC.
    pub since: Option<String>,
    /// Only events at or before this time or date.
    pub until: Option<String>,
    /// Only events that may have changed a decision at this scope or below it.
    #[schemars(pattern("^/"))]
    pub scope: Option<String>,
    /// Only events with a higher `seq`.
    pub after: Option<u64>,
    /// Only events with a lower `seq`, and newest first. To start at the newest event, send a number
    /// above every `seq`. This cannot be combined with `after`.
    pub before: Option<u64>,
    /// The maximum number of events in a page. The default is 1,000, and the limit is 10,000.
    #[schemars(range(min = 1))]
    pub limit: Option<usize>,
}

/// One page of audit events, oldest first unless the query has `before`.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct AuditPage {
    pub events: Vec<Event>,
    /// The value to send as `after`, or as `before`, to get the next page. It is null on the last page.
    pub next: Option<u64>,
}

pub fn read_page(
    state_directory: &Path,
    policy: &Policy,
    query: &AuditQuery,
) -> Result<AuditPage, ApiError> {
    let filter = EventFilter::from_query(query)?;
    let limit = query.limit.unwrap_or(DEFAULT_PAGE_SIZE).min(MAX_PAGE_SIZE);
    if limit == 0 {
        return Err(ApiError::bad_request("`limit` must be at least 1"));
    }
    let is_wanted = |event: &Event| filter.matches(event, policy);
    // Reading one extra event shows whether there is a next page.
    let events = match (query.after, query.before) {
        (after, None) => log::read(state_directory, after.unwrap_or(0), limit + 1, is_wanted),
        (None, Some(before)) => log::read_backwards(state_directory, before, limit + 1, is_wanted),
        (Some(_), Some(_)) => {
            return Err(ApiError::bad_request("`before` cannot be combined with `after`"));
        }
    };
    let mut events = events
        .map_err(|error| ApiError::unavailable(format!("cannot read the audit log: {error}")))?;
    let mut next = None;
    if events.len() > limit {
        events.truncate(limit);
        next = events.last().map(|event| event.seq);
    }
    Ok(AuditPage { events, next })
}

/// The time range and scope that a query selects. A field that is `None` matches every event.
#[derive(Default)]
struct EventFilter {
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    scope: Option<String>,
}

impl EventFilter {
    fn from_query(query: &AuditQuery) -> Result<Self, ApiError> {
        let mut filter = Self::default();
        if let Some(since) = &query.since {
            filter.since = Some(Timestamp::parse_start(since).map_err(ApiError::bad_request)?);
        }
        if let Some(until) = &query.until {
            filter.until =
                Some(Timestamp::parse_inclusive_end(until).map_err(ApiError::bad_request)?);
        }
        if let Some(scope) = &query.scope {
            let scope = normalize_request_scope(scope)?;
            // The root scope matches every event, even one that changed no decision.
            if scope != "/" {
                filter.scope = Some(scope.into_owned());
            }
        }
        Ok(filter)
    }

    fn matches(&self, event: &Event, policy: &Policy) -> bool {
        self.is_in_time_range(event) && self.is_in_scope(event, policy)
    }

    fn is_in_time_range(&self, event: &Event) -> bool {
        let Some(time) = Timestamp::parse(&event.timestamp) else {
            // An event with an unparsable timestamp is treated as older than all others.
            return self.since.is_none();
        };
        self.since.is_none_or(|since| time >= since) && self.until.is_none_or(|until| time <= until)
    }

    fn is_in_scope(&self, event: &Event, policy: &Policy) -> bool {
        self.scope.as_deref().is_none_or(|scope| event.affects_scope(scope, &policy.hierarchy))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_filter_covers_the_entire_day() {
        let day = Some("2026-03-04".to_owned());
        let query = AuditQuery { since: day.clone(), until: day, ..AuditQuery::default() };
        let filter = EventFilter::from_query(&query).unwrap();
        assert_eq!(filter.since, Timestamp::parse("2026-03-04T00:00:00Z"));
        assert_eq!(filter.until, Timestamp::parse("2026-03-04T23:59:59.999999999Z"));
    }
}
