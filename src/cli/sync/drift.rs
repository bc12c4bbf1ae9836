//! Detects *drift*, which is an edit of the deployed policy on this host, and undoes it for `--repair`.

use std::io;
use std::path::Path;

use super::checkout::{self, Checkout};
use super::follow::remote_branch;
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
    let drift = match CommitId::try_from(current.clone()) {
        Ok(commit) => check_commit(&commit, flags, record),
        Err(_) => Ok(repointed_link(&current)),
    };
    let task = if flags.repair { "check or repair" } else { "check" };
    drift.unwrap_or_else(|error| {
        Drift::Unresolved(format!("cannot {task} the checkout for drift: {error}"))
    })
}

fn repointed_link(target: &str) -> Drift {
    Drift::Unresolved(format!(
        "drift: the link `{CURRENT_LINK}` was pointed at {target}; `rbacd sync --to` replaces it"
    ))
}

fn check_commit(commit: &CommitId, flags: &SyncArgs, record: &mut SyncRecord) -> io::Result<Drift> {
    let policy_path = flags.policy_path();
    let expected = match &record.deployed {
        Some(deployed) if deployed.commit == *commit && deployed.policy_path == policy_path => {
            deployed.clone()
        }
        // No run has recorded this deployment, so the link's name is all that vouches for it.
        _ => {
            let mirror = mirror_with(commit, flags)?;
            if !could_have_deployed(commit, &mirror, record) {
                return Ok(repointed_link(commit));
            }
            let (checkout, deployed) = check_out(&mirror, commit, flags)?;
            checkout.remove()?;
            deployed
        }
    };
    let listing = DirectoryListing::scan(&Path::new(CURRENT_LINK).join(policy_path));
    let is_intact = revision_of_listing(&listing).as_ref() == Some(&expected.revision);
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
    let (checkout, deployed) = check_out(&mirror, commit, flags)?;
    if record.deploying.is_some() {
        return Err(io::Error::other("the result of an earlier deployment could not be recorded"));
    }
    checkout.deploy(|| Ok(()))?;
    record.deployed = Some(deployed);
    Ok(Drift::Repaired)
}

/// Returns whether a run could have moved from the recorded commit to this one, and been killed
/// before it recorded that.
fn could_have_deployed(commit: &CommitId, mirror: &GitMirror, record: &SyncRecord) -> bool {
    let Some(recorded) = record.deployed.as_ref().filter(|recorded| recorded.commit != *commit)
    else {
        return true;
    };
    let is_on_branch =
        record.tip.as_ref().is_some_and(|tip| mirror.is_on_branch(commit, &tip.commit));
    is_on_branch && mirror.is_descendant(commit, &recorded.commit)
}

fn check_out<'c>(
    mirror: &'c GitMirror,
    commit: &'c CommitId,
    flags: &SyncArgs,
) -> io::Result<(Checkout<'c>, DeployedCommit)> {
    let verified = Checkout::create_verified(mirror, commit, flags)?;
    verified.map_err(|reason| io::Error::other(format!("commit {commit} {reason}")))
}

/// Opens the mirror, and fetches the branch only if the mirror lacks the commit.
fn mirror_with(commit: &CommitId, flags: &SyncArgs) -> io::Result<GitMirror> {
    let mirror = GitMirror::open(Path::new(MIRROR_DIRECTORY), commit)?;
    if mirror.find_commit(commit).is_none() {
        mirror.fetch(&remote_branch(flags))?;
    }
    Ok(mirror)
}
