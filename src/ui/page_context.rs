//! The inputs from which a view renders a page.

use super::UiSettings;
use super::daemon_status::DaemonStatus;
use super::model::UiModel;
use super::url::{UrlQuery, View};
use crate::text::Timestamp;

pub struct PageContext<'v> {
    pub view: View,
    pub query: &'v UrlQuery,
    pub model: &'v UiModel,
    pub shown: ShownPolicy,
    pub settings: &'v UiSettings,
    pub daemon_status: &'v DaemonStatus,
    pub now: Timestamp,
}

/// Which policy a page is about.
#[derive(Clone, Copy, PartialEq)]
pub enum ShownPolicy {
    Current,
    /// The last valid policy of a directory that is now rejected.
    LastValid,
    /// The current files, which fail a test or a guardrail.
    Failing,
    /// The policy of `--against`.
    Baseline,
    /// The directory has never compiled, so the page's model is empty.
    Nothing,
}

impl ShownPolicy {
    /// The URL field that asks Check access for another policy than the usual one.
    pub const FIELD: &str = "policy";

    pub fn field_value(self) -> &'static str {
        match self {
            Self::Failing => "failing",
            Self::Baseline => "old",
            Self::Current | Self::LastValid | Self::Nothing => "",
        }
    }
}
