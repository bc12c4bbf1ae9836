//! Chooses the commit to deploy, which is the branch's latest or the one given with `--to`, and deploys
//! it if it is acceptable.

use std::io;
use std::path::Path;

use super::abandoned_tip;
use super::checkout::{self, Checkout};
use crate::cli::arguments::SyncArgs;
use crate::git::mirror::{GitMirror, RemoteBranch};
use crate::store::sync_record::{
    CommitId, Deployment, MIRROR_DIRECTORY, RecordedTime, SeenTip, SyncRecord,
};

#[derive(Debug, thiserror::Error)]
#[error("commit {commit} {reason}")]
pub struct Refusal {
    commit: String,
    reason: String,
}

/// The outer error means that the run failed, and the inner one that it refused a commit.
pub type FollowResult = io::Result<Result<(), Refusal>>;

fn refuse(commit: &str, reason: impl Into<String>) -> FollowResult {
    Ok(Err(Refusal { commit: commit.into(), reason: reason.into() }))
}

fn refuse_as_unrelated(tip: &str, deployed: &str, caveat: &str) -> FollowResult {
    refuse(
        tip,
        format!("does not descend from {deployed}{caveat}; `rbacd sync --to` can deploy it"),
    )
}

pub fn remote_branch(flags: &SyncArgs) -> RemoteBranch<'_> {
    RemoteBranch { origin: &flags.repository, name: flags.branch() }
}

pub struct BranchFollower<'f> {
    pub flags: &'f SyncArgs,
    pub record: &'f mut SyncRecord,
    pub started_at: RecordedTime,
}

impl BranchFollower<'_> {
    pub fn run(mut self) -> FollowResult {
        if let Some(interrupted) = self.record.deploying.clone() {
            conclude_deployment(self.record)?;
            // Another deployment would replace the links that the conclusion was drawn from.
            self.record
                .write(Path::new("."))
                .inspect_err(|_| self.record.deploying = Some(interrupted))?;
        }
        let branch = remote_branch(self.flags);
        let current = checkout::current_commit();
        let tip = self.record_tip(branch.query_tip(Path::new(MIRROR_DIRECTORY))?)?;
        if self.has_nothing_to_deploy(&tip, current.as_deref())? {
            return Ok(Ok(()));
        }
        // An id of another length means that the repository uses another hash function (SHA-1 or
        // SHA-256). Opening the mirror for that hash function would recreate the mirror, which would
        // delete the deployed commit from it.
        if let Some(current) = &current
            && current.len() != tip.len()
            && self.flags.to.is_none()
        {
            return refuse_as_unrelated(&tip, current, "");
        }
        let mirror = GitMirror::open(Path::new(MIRROR_DIRECTORY), &tip)?;
        // The branch may have moved since `query_tip`.
        let tip = self.record_tip(mirror.fetch(&branch)?)?;
        if self.has_nothing_to_deploy(&tip, current.as_deref())? {
            return Ok(Ok(()));
        }

        if let Some(wanted) = &self.flags.to {
            return match mirror.find_commit(wanted) {
                Some(commit) if mirror.is_on_branch(&commit, &tip) => {
                    self.deploy(&mirror, &parse_commit_id(commit)?, &tip)
                }
                _ => refuse(wanted, format!("is not on the branch {}", branch.name)),
            };
        }
        // Prevent a rollback. The signature check alone would accept an old signed commit, which
        // could bring back access that has since been revoked.
        // The link may have been pointed at an older checkout, so the recorded commit counts too.
        let recorded = self.record.deployed.as_ref().filter(|_| current.is_some());
        let recorded = recorded.map(|recorded| &*recorded.commit);
        for deployed in [current.as_deref(), recorded].into_iter().flatten() {
            if mirror.is_descendant(&tip, deployed) {
                continue;
            }
            let caveat = if mirror.is_shallow() {
                ", or the shallow repository lacks the history to show that it does"
            } else {
                ""
            };
            return refuse_as_unrelated(&tip, deployed, caveat);
        }
        self.deploy(&mirror, &tip, &tip)
    }

    fn record_tip(&mut self, tip: String) -> io::Result<CommitId> {
        let commit = parse_commit_id(tip)?;
        self.record.tip = Some(SeenTip { commit: commit.clone(), seen_at: self.started_at });
        Ok(commit)
    }

    /// Returns whether the tip is already deployed, or is to be passed over.
    fn has_nothing_to_deploy(&self, tip: &CommitId, current: Option<&str>) -> io::Result<bool> {
        if self.flags.to.is_some() || current.is_none() {
            return Ok(false);
        }
        if current == Some(tip) {
            abandoned_tip::clear()?;
            return Ok(true);
        }
        Ok(abandoned_tip::read()?.as_ref() == Some(tip))
    }

    fn deploy(&mut self, mirror: &GitMirror, commit: &CommitId, tip: &CommitId) -> FollowResult {
        let (checkout, deployed) = match Checkout::create_verified(mirror, commit, self.flags)? {
            Ok(verified) => verified,
            Err(reason) => return refuse(commit, reason),
        };
        let abandoned_tip = (commit != tip).then(|| tip.clone());
        // The intent is recorded first, so that a kill just after the swap can neither undo a rollback nor
        // hide it from the daemon.
        let result = checkout.deploy(|| {
            self.record.deploying = Some(Deployment {
                target: deployed,
                replaced_link: checkout::link_identity(),
                abandoned_tip,
            });
            let written = self.record.write(Path::new("."));
            // A revocation must not wait for the record. The end of the run reports a failure to write it.
            if commit == tip { Ok(()) } else { written }
        });
        conclude_deployment(self.record)?;
        result.map(Ok)
    }
}

/// Records the result of the deployment that a run began, or forgets it if its link was not swapped.
fn conclude_deployment(record: &mut SyncRecord) -> io::Result<()> {
    if let Some(deployment) =
        record.deploying.as_ref().filter(|deployment| checkout::was_swapped(deployment))
    {
        record.deployed = Some(deployment.target.clone());
        // If the link now names another commit, it is unclear what happened. That is reported as drift,
        // and neither begins nor ends a rollback.
        if checkout::current_commit().as_deref() == Some(&*deployment.target.commit) {
            match &deployment.abandoned_tip {
                Some(tip) => abandoned_tip::write(tip)?,
                None => abandoned_tip::clear()?,
            }
            record.abandoned_tip.clone_from(&deployment.abandoned_tip);
        }
    }
    record.deploying = None;
    Ok(())
}

fn parse_commit_id(id: String) -> io::Result<CommitId> {
    CommitId::try_from(id).map_err(io::Error::other)
}
