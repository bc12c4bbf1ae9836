//! The JSON bodies of the responses for checks, batches, status, health and errors.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use super::error::{ApiError, ErrorCode};
use crate::diagnostic::Diagnostic;
use crate::engine::{Decision, Explanation};
use crate::policy::PolicyCounts;

/// The default content type of `/metrics`.
pub const OPEN_METRICS_CONTENT_TYPE: &str =
    "application/openmetrics-text; version=1.0.0; charset=utf-8";
/// The content type of `/metrics` for a scraper that prefers plain text.
pub const PROMETHEUS_CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// The response to a check. A refusal is a normal response, not an error.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Answer")]
pub struct CheckResponse<'a> {
    #[serde(flatten)]
    pub decision: Decision<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explanation: Option<Box<Explanation>>,
}

/// The response to a batch, with one result for each request, in the same order.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "BatchAnswer")]
pub struct BatchResponse<'a> {
    pub revision: &'a str,
    pub results: Vec<BatchResult<'a>>,
}

/// The decision on one request of a batch, or the error that prevented a decision.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub enum BatchResult<'a> {
    Answer(CheckResponse<'a>),
    Unanswered {
        /// Always false.
        allowed: bool,
        error: ApiError,
    },
}

impl<'a> BatchResult<'a> {
    pub fn decision(&self) -> Option<&Decision<'a>> {
        match self {
            Self::Answer(response) => Some(&response.decision),
            Self::Unanswered { .. } => None,
        }
    }
}

impl From<ApiError> for BatchResult<'_> {
    fn from(error: ApiError) -> Self {
        Self::Unanswered { allowed: false, error }
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub struct ErrorBody {
    pub error: ApiError,
}

/// Where the live policy was loaded from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum PolicySource {
    Directory,
    Store,
}

/// The live policy and the state of the policy directory.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Status {
    pub revision: String,
    /// The git commit that has the live policy's files, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub commit: Option<String>,
    /// The state of `rbacd sync`, if it supplies the policy directory.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sync: Option<SyncStatus>,
    /// The number of revisions that have gone live on this host.
    pub generation: u64,
    /// True if the policy directory is rejected and the last good policy is still live.
    pub stale: bool,
    pub stale_since: Option<String>,
    /// True if the policy directory has a change that is neither live nor rejected yet.
    #[serde(default)]
    pub waiting: bool,
    pub waiting_since: Option<String>,
    /// True if requests get HTTP status 503 because of `--max-stale` or `--max-sync-age`.
    #[serde(default)]
    pub unavailable: bool,
    pub loaded_at: String,
    pub source: PolicySource,
    pub directory: String,
    pub counts: PolicyCounts,
    /// The reasons for the rejection if `stale` is true, and otherwise the live policy's warnings.
    pub diagnostics: Vec<Diagnostic>,
    /// Problems on the host that do not stop the daemon from answering, such as a full disk.
    pub problems: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SyncStatus {
    /// When the last successful run started, or null if the daemon knows of none.
    pub last_success: Option<String>,
    /// Why the last run was not a success, or why its record cannot be used.
    pub error: Option<String>,
    /// True if requests get HTTP status 503 because of `--max-sync-age`.
    pub too_old: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct Health {
    /// Always `ok`.
    pub status: &'static str,
}
