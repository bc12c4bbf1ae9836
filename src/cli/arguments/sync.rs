//! The flags of `rbacd sync`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use crate::cli::value_parsers;

#[derive(Args)]
pub struct SyncArgs {
    /// The URL of the git repository to fetch from. A local path is relative to --into
    #[arg(long, value_name = "URL", env = "REPOSITORY", hide_env_values = true)]
    pub repository: String,
    /// The directory that holds the checkouts and the symbolic link `current`, which points to the
    /// deployed one
    #[arg(long, value_name = "DIR", env = "STATE_DIRECTORY", hide_env_values = true)]
    pub into: PathBuf,
    /// The branch to follow [default: main]
    #[arg(long, value_name = "NAME", env = "BRANCH", hide_env_values = true)]
    branch: Option<String>,
    /// The policy directory within the repository [default: policies]
    #[arg(long, value_name = "PATH", env = "POLICY_PATH", hide_env_values = true)]
    policy_path: Option<String>,
    /// Accept the latest commit only if it has an SSH signature from a key in this file. The path
    /// is relative to --into
    #[arg(long, value_name = "FILE", env = "ALLOWED_SIGNERS", hide_env_values = true)]
    allowed_signers: Option<String>,
    /// Restore the checkout if its policy was edited on this host
    #[arg(long)]
    pub repair: bool,
    /// Deploy this commit of the branch, even if it does not descend from the deployed one. Later runs
    /// stay on that commit until the branch gets a new one
    #[arg(long, value_name = "COMMIT", conflicts_with = "every", value_parser = value_parsers::commit_id_prefix)]
    pub to: Option<String>,
    /// Run again this long after each run ends, until SIGTERM
    #[arg(long, value_name = "DURATION", value_parser = value_parsers::positive_duration)]
    pub every: Option<Duration>,
    /// With --every, kill a run that takes longer than this
    #[arg(long, value_name = "DURATION", default_value = "5m", requires = "every", value_parser = value_parsers::positive_duration)]
    pub run_timeout: Duration,
}

/// An empty setting means the same as an absent one, because the settings can come from the environment.
fn non_empty(setting: &Option<String>) -> Option<&str> {
    setting.as_deref().filter(|text| !text.is_empty())
}

impl SyncArgs {
    pub fn branch(&self) -> &str {
        non_empty(&self.branch).unwrap_or("main")
    }

    /// Returns the policy directory's path from the root of the repository.
    pub fn policy_path(&self) -> &str {
        non_empty(&self.policy_path).unwrap_or("policies").trim_start_matches('/')
    }

    pub fn allowed_signers(&self) -> Option<&str> {
        non_empty(&self.allowed_signers)
    }
}
