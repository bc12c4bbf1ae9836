//! The web UI: shows the results of `review` and `engine` for a policy directory as HTML pages,
//! served on the loopback address.
//!
//! `server` accepts a request and checks it with `guard`. `site` parses its URL with `url`, and
//! routes it to one of the `views`, which build their pages from the components in `html`. The web
//! UI has no authorization logic of its own.

mod background;
mod comparison;
mod daemon_status;
mod download;
mod git_revision;
mod guard;
mod html;
mod model;
mod page_context;
mod policy_directory;
mod review_cache;
mod scope_tree;
mod search;
mod server;
mod site;
mod time_windows;
mod typed_attribute;
mod url;
mod views;
mod who_can_cache;

use std::ops::RangeInclusive;
use std::path::PathBuf;

pub use self::git_revision::GitRevision;
pub use self::server::UiServer;
use crate::text::Timestamp;

pub struct UiSettings {
    /// The directory or `REV:PATH`, as the user wrote it.
    pub name: String,
    pub policy_directory: PathBuf,
    pub git_revision: Option<GitRevision>,
    pub logs: LogSettings,
    /// The time at which to show access, or `None` for now.
    pub at: Option<Timestamp>,
    pub may_edit: bool,
    pub baseline: Option<BaselinePolicy>,
    /// The socket of the daemon to ask for its audit log and live revision. With `None`, no daemon
    /// is contacted.
    pub socket: Option<PathBuf>,
    /// The port to listen on, or `None` for any free port.
    pub port: Option<u16>,
}

impl UiSettings {
    /// Returns whether the policy is a `REV:PATH` whose `REV` has moved since it was read.
    fn has_revision_moved(&self) -> bool {
        self.git_revision.as_ref().is_some_and(GitRevision::has_moved)
    }
}

/// The older policy that the Changes view compares with (`--against`).
pub struct BaselinePolicy {
    /// The directory or `REV:PATH`, as the user wrote it.
    pub name: String,
    pub directory: PathBuf,
    pub git_revision: Option<GitRevision>,
}

/// The logs in which the Review view looks for unused access (`--log`).
#[derive(Clone)]
pub struct LogSettings {
    pub paths: Vec<PathBuf>,
    pub period: RangeInclusive<Timestamp>,
    pub kept_principals: Vec<String>,
}
