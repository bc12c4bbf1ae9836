//! Reads and writes `sync.json`, in which `rbacd sync` records its runs. The file is beside the link
//! `current`, and not in the state directory, because the daemon only reads it.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::durable;
use crate::host::entries_leading_to;
use crate::text::Timestamp;

// These names are relative to the directory that `rbacd sync --into` is given.
pub const CURRENT_LINK: &str = "current";
/// The local git repository that the branch is fetched into.
pub const MIRROR_DIRECTORY: &str = "repository.git";
pub const RECORD_FILE: &str = "sync.json";

/// A record is far smaller than this.
const MAX_BYTES: u64 = 64 << 10;

/// The field names are JSON keys in the file, and must not change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SyncRecord {
    pub deployed: Option<DeployedCommit>,
    /// What a run was about to deploy, if it did not get to record the result.
    pub deploying: Option<Deployment>,
    /// When the last successful run started. The host had everything that was pushed before then.
    pub last_success: Option<RecordedTime>,
    /// Why the last run was not a success.
    pub error: Option<String>,
    /// The branch's latest commit, as the last run that reached the repository saw it.
    pub tip: Option<SeenTip>,
    /// The commit that `sync --to` left, and that runs pass over.
    pub abandoned_tip: Option<CommitId>,
    /// Whether a run has started and not finished. The next run can then tell that it was killed.
    pub is_running: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DeployedCommit {
    pub commit: CommitId,
    pub policy_path: String,
    /// The revision of the policy that the commit has at `policy_path`.
    pub revision: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Deployment {
    pub target: DeployedCommit,
    /// The inode and modification time of the link `current` that the deployment replaces.
    pub replaced_link: Option<String>,
    /// The branch's latest commit, if the deployment is a rollback.
    pub abandoned_tip: Option<CommitId>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SeenTip {
    pub commit: CommitId,
    pub seen_at: RecordedTime,
}

/// The full id of a commit. It is validated, because it becomes a path and the label of a metric.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct CommitId(String);

impl TryFrom<String> for CommitId {
    type Error = &'static str;

    fn try_from(id: String) -> Result<Self, Self::Error> {
        let is_valid =
            matches!(id.len(), 40 | 64) && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        if is_valid {
            Ok(Self(id))
        } else {
            Err("a commit's id must be 40 or 64 hexadecimal digits")
        }
    }
}

impl std::ops::Deref for CommitId {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl std::fmt::Display for CommitId {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(&self.0)
    }
}

/// A time that is stored as RFC 3339 text.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct RecordedTime(pub Timestamp);

impl From<RecordedTime> for String {
    fn from(time: RecordedTime) -> Self {
        time.0.to_string()
    }
}

impl TryFrom<String> for RecordedTime {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Timestamp::parse_lenient(&text).map(Self).ok_or("a time is not in RFC 3339 form")
    }
}

impl SyncRecord {
    /// Returns `None` if the directory has no record, as before a first run.
    pub fn read(sync_directory: &Path) -> io::Result<Option<Self>> {
        let path = sync_directory.join(RECORD_FILE);
        match fs::metadata(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(error),
            // Reading a FIFO could block.
            Ok(metadata) if !metadata.is_file() || metadata.len() > MAX_BYTES => {
                return Err(io::Error::other("it is not a small regular file"));
            }
            Ok(_) => {}
        }
        Ok(Some(serde_json::from_slice(&fs::read(path)?)?))
    }

    pub fn write(&self, sync_directory: &Path) -> io::Result<()> {
        let json = serde_json::to_vec_pretty(self)?;
        durable::replace(&sync_directory.join(RECORD_FILE), &[&json, b"\n"]).map_err(|error| {
            io::Error::other(format!("cannot record this run in {RECORD_FILE}: {error}"))
        })
    }
}

/// Returns the directory of `rbacd sync`, if the path to `policy_directory` leads through its link
/// `current`.
pub fn find_sync_directory(policy_directory: &Path) -> Option<PathBuf> {
    let entries = entries_leading_to(policy_directory);
    let links = entries.iter().filter(|entry| entry.ends_with(CURRENT_LINK));
    let is_sync_directory = |directory: &&Path| {
        [RECORD_FILE, MIRROR_DIRECTORY]
            .iter()
            .any(|name| directory.join(name).symlink_metadata().is_ok())
    };
    links.filter_map(|link| link.parent()).find(is_sync_directory).map(Path::to_owned)
}
