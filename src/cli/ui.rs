//! `rbacd ui`: starts the web UI, and prints its URL.

use super::arguments::UiArgs;
use super::directory::PolicyDirectory;
use super::output::Output;
use super::{CliResult, YesOrNo};
use crate::ui::{BaselinePolicy, GitRevision, LogSettings, UiServer, UiSettings};

pub fn ui(flags: UiArgs, output: &mut Output) -> CliResult {
    let UiArgs { policies, at, edit, against, socket, logs, period, keep, port } = flags;
    for log in &logs {
        // The logs are read again for each revision of the policy, which a pipe does not allow.
        if !log.is_file() {
            return Err(format!("--log needs a file, and {} is not one", log.display()).into());
        }
    }
    // Each revision is resolved before its files are read, so that no move in between is missed.
    let git_revision = GitRevision::of_name(&policies);
    let old_git_revision = against.as_deref().and_then(GitRevision::of_name);
    let directory = PolicyDirectory::open(&policies)?;
    if edit && directory.is_from_git() {
        return Err("--edit needs a directory, and not a git revision".into());
    }
    let old = against.as_deref().map(PolicyDirectory::open_for_comparison).transpose()?;
    let baseline = against.zip(old.as_ref()).map(|(name, old)| BaselinePolicy {
        name: name.display().to_string(),
        directory: old.path().into(),
        git_revision: old_git_revision.filter(|_| old.is_from_git()),
    });
    let server = UiServer::open(UiSettings {
        policy_directory: directory.path().into(),
        name: policies.display().to_string(),
        git_revision: git_revision.filter(|_| directory.is_from_git()),
        logs: LogSettings { paths: logs, period: period.range(), kept_principals: keep },
        at,
        may_edit: edit,
        baseline,
        socket,
        port,
    })?;
    server.run(|url| {
        if output.wants_json() {
            output.print_json(&serde_json::json!({"url": url}));
        } else {
            output.print_line(url);
        }
        output.flush();
    })?;
    Ok(YesOrNo::Yes)
}
