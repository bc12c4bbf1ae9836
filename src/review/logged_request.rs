//! Defines a request that a log recorded. `usage` reads logs as streams of these.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::engine::RecordedRequest;
use crate::policy::Request;
use crate::text::Timestamp;

/// The `kind` of a line of the decision log that is not a decision which a client asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum QueryKind {
    /// A `where-can` query. The request's scope is the base scope of the list.
    List,
    /// One result of an AuthZEN search.
    Search,
    /// The daemon's check that its caller may make an API call.
    ApiAccess,
}

/// How a logged request must be asked again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RequestKind {
    /// A check, of which the log has every field.
    Check,
    /// A check for a Unix user that an earlier release logged, which did not say whether the
    /// principal was `@caller`. If it was, an unresolved uid or gid restricted the decision.
    MaybeCaller,
    List,
    /// An operation in Azure's activity log, whose attributes are unknown.
    AzureOperation,
}

pub struct LoggedRequest<'a> {
    pub request: Request<'a>,
    pub kind: RequestKind,
    pub time: Timestamp,
    pub was_allowed: bool,
    /// The role that granted the request at the time, if the log says.
    pub role: Option<Cow<'a, str>>,
}

/// A logged request without its time and its answer, in a compact form that can be stored.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DistinctRequest {
    /// The request, as the body of a check.
    pub json: String,
    pub kind: RequestKind,
    caller_group_count: usize,
    is_about_the_policy: bool,
}

/// The times of the first and the last of some records.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period {
    pub first: Timestamp,
    pub last: Timestamp,
}

impl LoggedRequest<'_> {
    pub fn at(&self, time: Timestamp) -> RecordedRequest<'_> {
        let has_attributes = self.kind != RequestKind::AzureOperation;
        RecordedRequest { request: &self.request, time, has_attributes }
    }

    pub fn distinct(&self) -> DistinctRequest {
        DistinctRequest {
            // A request has only string keys, so serializing it cannot fail.
            json: serde_json::to_string(&self.request).unwrap_or_default(),
            kind: self.kind,
            caller_group_count: self.request.caller_group_count,
            is_about_the_policy: self.request.is_about_the_policy,
        }
    }
}

impl DistinctRequest {
    /// Returns whether an answer of "allowed" is all that there is to know about the request.
    pub fn is_single_check(&self) -> bool {
        self.kind != RequestKind::List
    }
    /// Returns the request as a log would have it, if it had been allowed at `time`.
    pub fn as_allowed_at(&self, time: Timestamp) -> serde_json::Result<LoggedRequest<'_>> {
        let mut request: Request<'_> = serde_json::from_str(&self.json)?;
        request.caller_group_count = self.caller_group_count;
        request.is_about_the_policy = self.is_about_the_policy;
        Ok(LoggedRequest { request, kind: self.kind, time, was_allowed: true, role: None })
    }
}

impl Period {
    pub fn instant(time: Timestamp) -> Self {
        Self { first: time, last: time }
    }

    pub fn include(&mut self, time: Timestamp) {
        self.first = self.first.min(time);
        self.last = self.last.max(time);
    }
}
