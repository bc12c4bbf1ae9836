//! Detects *drift*, which is an edit of the deployed policy on this host, and undoes it for `--repair`.

use std::io;
use std::path::Path;

use super::checkout::{self, Checkout};
use super::follow::{parse_commit_id, remote_branch};
use crate::cli::arguments::SyncArgs;
use crate::git::mirror::GitMirror;
use crate::load::listing::DirectoryListing;
use crate::load::revision_of_listing;
use crate::store::sync_record::{
    CURRENT_LINK, CommitId, DeployedCommit, MIRROR_DIRECTORY, SyncRecord,
};

#[derive(PartialEq)]
pub enum Drift {
    None,
    Repaired,
    /// The checkout differs from its commit, or may. The text describes that.
    Unresolved(String),
}

pub fn check(flags: &SyncArgs, record: &mut SyncRecord) -> Drift {
    let Some(current) = checkout::current_commit() else { return Drift::None };
    let drift = parse_commit_id(current).and_then(|commit| check_commit(&commit, flags, record));
    let task = if flags.repair { "check or repair" } else { "check" };
    drift.unwrap_or_else(|error| {
        Drift::Unresolved(format!("cannot {task} the checkout for drift: {error}"))
    })
}

fn check_commit(commit: &CommitId, flags: &SyncArgs, record: &mut SyncRecord) -> io::Result<Drift> {
    let policy_path = flags.policy_path();
    let is_known = |deployed: &DeployedCommit| {
        deployed.commit == *commit && deployed.policy_path == policy_path
    };
    let expected = match record.deployed.take().filter(is_known) {
        Some(deployed) => deployed,
        None => read_from_git(commit, flags)?,
    };
    let is_intact =
        revision_in(Path::new(CURRENT_LINK), policy_path).as_ref() == Some(&expected.revision);
    record.deployed = Some(expected);
    if is_intact {
        return Ok(Drift::None);
    }
    if !flags.repair {
        return Ok(Drift::Unresolved(format!(
            "drift: the policy in the checkout differs from commit {commit}; `rbacd sync --repair` restores it"
        )));
    }
    let mirror = mirror_with(commit, flags)?;
    let checkout = Checkout::create(&mirror, commit)?;
    let deployed = checkout.validate(policy_path)?;
    let deployed =
        deployed.map_err(|reason| io::Error::other(format!("commit {commit} {reason}")))?;
    checkout.deploy()?;
    record.deployed = Some(deployed);
    Ok(Drift::Repaired)
}

/// Finds the revision of a commit's policy when no run has recorded it.
fn read_from_git(commit: &CommitId, flags: &SyncArgs) -> io::Result<DeployedCommit> {
    let policy_path = flags.policy_path();
    let mirror = mirror_with(commit, flags)?;
    let checkout = Checkout::create(&mirror, commit)?;
    let revision = revision_in(checkout.path(), policy_path);
    checkout.remove()?;
    let Some(revision) = revision else {
        return Err(io::Error::other(format!("commit {commit} has no policy at {policy_path}")));
    };
    Ok(DeployedCommit { commit: commit.clone(), policy_path: policy_path.into(), revision })
}

/// Opens the mirror, and fetches the branch only if the mirror lacks the commit.
fn mirror_with(commit: &CommitId, flags: &SyncArgs) -> io::Result<GitMirror> {
    let mirror = GitMirror::open(Path::new(MIRROR_DIRECTORY), commit)?;
    if mirror.find_commit(commit).is_none() {
        mirror.fetch(&remote_branch(flags))?;
    }
    Ok(mirror)
}

fn revision_in(checkout: &Path, policy_path: &str) -> Option<String> {
    revision_of_listing(&DirectoryListing::scan(&checkout.join(policy_path)))
}
