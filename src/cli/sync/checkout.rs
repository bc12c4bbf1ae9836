//! Writes a commit's files to a directory, validates its policy, and points `current` at it.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};

use crate::cli::arguments::SyncArgs;
use crate::cli::directory;
use crate::cli::show::diagnostics::DiagnosticFiles;
use crate::git::mirror::{GitMirror, remove_if_exists};
use crate::load::Loader;
use crate::store::sync_record::{
    CURRENT_LINK, CommitId, DeployedCommit, Deployment, MIRROR_DIRECTORY,
};

const CHECKOUTS_DIRECTORY: &str = "checkouts";
/// A checkout is named after its commit, so a second checkout of the deployed commit needs another
/// parent directory.
const SECOND_CHECKOUTS_DIRECTORY: &str = "checkouts.2";

/// The link that a deployment prepares, and then renames to `current`.
const NEXT_LINK: &str = "next";

/// Returns a text that changes whenever `current` is replaced, even by a link to the same commit.
pub fn link_identity() -> Option<String> {
    let link = fs::symlink_metadata(CURRENT_LINK).ok()?;
    Some(format!("{} {}.{}", link.ino(), link.mtime(), link.mtime_nsec()))
}

/// Either sign alone could mislead, because someone may have removed one link or repointed the other.
pub fn was_swapped(deployment: &Deployment) -> bool {
    !Path::new(NEXT_LINK).is_symlink() && link_identity() != deployment.replaced_link
}

/// Returns the id of the deployed commit, which is the name of its checkout, or `None` if there is
/// no readable `current` link.
pub fn current_commit() -> Option<String> {
    let target = fs::read_link(CURRENT_LINK).ok()?;
    Some(target.file_name().unwrap_or(target.as_os_str()).to_string_lossy().into())
}

/// Returns whether `current` points to `path`, however the link spells it.
fn is_current(path: &Path) -> bool {
    let is_same_directory = match (fs::canonicalize(CURRENT_LINK), fs::canonicalize(path)) {
        (Ok(current), Ok(path)) => current == path,
        _ => false,
    };
    is_same_directory || fs::read_link(CURRENT_LINK).is_ok_and(|target| target == path)
}

/// The files of a commit, in a directory that `current` does not point to.
pub struct Checkout<'c> {
    mirror: &'c GitMirror,
    commit: &'c CommitId,
    /// The checkout's final path. The policy is validated there, and not under a temporary name,
    /// because a symbolic link in the commit could resolve to different files after a rename.
    path: PathBuf,
}

impl<'c> Checkout<'c> {
    /// Checks out `commit` if it is signed as `flags` require and its policy is valid. The inner error
    /// is the reason to refuse the commit, and completes the sentence "commit ID …".
    pub fn create_verified(
        mirror: &'c GitMirror,
        commit: &'c CommitId,
        flags: &SyncArgs,
    ) -> io::Result<Result<(Self, DeployedCommit), String>> {
        if let Some(signers) = flags.allowed_signers()
            && let Err(error) = mirror.check_signature(commit, signers)
        {
            return Ok(Err(format!("is not signed by an allowed key ({error})")));
        }
        let checkout = Self::create(mirror, commit)?;
        match checkout.validate(flags.policy_path())? {
            Ok(deployed) => Ok(Ok((checkout, deployed))),
            Err(reason) => {
                checkout.remove()?;
                Ok(Err(reason))
            }
        }
    }

    /// Removes every checkout except the current one, and then checks out `commit`.
    fn create(mirror: &'c GitMirror, commit: &'c CommitId) -> io::Result<Self> {
        for parent in [CHECKOUTS_DIRECTORY, SECOND_CHECKOUTS_DIRECTORY] {
            remove_entries_except(Path::new(parent), |path| {
                is_current(path) || !is_named_after_commit(path)
            })?;
        }
        // rbacd 0.1.0 made checkouts with `git worktree`, which also records each in the mirror.
        let current = current_commit();
        let is_current_worktree =
            |path: &Path| current.as_ref().is_some_and(|commit| path.ends_with(commit));
        remove_entries_except(&Path::new(MIRROR_DIRECTORY).join("worktrees"), is_current_worktree)?;

        let mut path = Path::new(CHECKOUTS_DIRECTORY).join(&**commit);
        if is_current(&path) {
            path = Path::new(SECOND_CHECKOUTS_DIRECTORY).join(&**commit);
        }
        fs::create_dir_all(&path)?;
        mirror.repository.export_all(commit, &path)?;
        Ok(Self { mirror, commit, path })
    }

    fn validate(&self, policy_path: &str) -> io::Result<Result<DeployedCommit, String>> {
        let checkout_root = fs::canonicalize(&self.path)?;
        // The path may go through symbolic links. If it cannot be resolved, `check_directory`
        // reports the reason.
        let policy_directory = fs::canonicalize(checkout_root.join(policy_path))
            .unwrap_or_else(|_| checkout_root.join(policy_path));
        let Ok(relative_path) = policy_directory.strip_prefix(&checkout_root) else {
            return Ok(Err("has a policy path that leads outside the repository".into()));
        };
        if let Err(error) = self.mirror.repository.check_directory(self.commit, relative_path) {
            return Ok(Err(format!("cannot be used: {error}")));
        }
        let files =
            DiagnosticFiles::new(&policy_directory).with_display_name(Path::new(policy_path));
        let Ok(valid) = directory::load_valid(&mut Loader::default(), &files) else {
            return Ok(Err("is not a valid policy".into()));
        };
        let revision = valid.snapshot.policy.revision.clone();
        Ok(Ok(DeployedCommit {
            commit: self.commit.clone(),
            policy_path: policy_path.into(),
            revision,
        }))
    }

    /// Atomically points `current` at this checkout.
    ///
    /// `before_swap` is called once the new link is ready. From then on, [`was_swapped`] tells whether
    /// the deployment has happened, even after a kill.
    pub fn deploy(self, before_swap: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        self.mirror.attach_worktree(
            &self.path,
            self.commit,
            &Path::new("../..").join(MIRROR_DIRECTORY),
        )?;
        // Flush the files first, so that after a power failure the link cannot point to files that
        // never reached the disk.
        nix::unistd::syncfs(File::open(&self.path)?)?;
        if Path::new(NEXT_LINK).is_symlink() {
            fs::remove_file(NEXT_LINK)?;
        }
        let in_the_way = |name, error| {
            io::Error::other(format!(
                "cannot make the link `{name}`: {error}; move any other file of that name away"
            ))
        };
        if fs::symlink_metadata(CURRENT_LINK).is_ok_and(|existing| !existing.is_symlink()) {
            return Err(in_the_way(CURRENT_LINK, io::ErrorKind::AlreadyExists.into()));
        }
        symlink(&self.path, NEXT_LINK).map_err(|error| in_the_way(NEXT_LINK, error))?;
        File::open(".")?.sync_all()?;
        before_swap()?;
        fs::rename(NEXT_LINK, CURRENT_LINK).map_err(|error| in_the_way(CURRENT_LINK, error))?;
        File::open(".")?.sync_all()
    }

    pub fn remove(self) -> io::Result<()> {
        remove_if_exists(&self.path)
    }
}

/// Anything else among the checkouts is an operator's own.
fn is_named_after_commit(path: &Path) -> bool {
    CommitId::try_from(path.file_name().unwrap_or_default().to_string_lossy().into_owned()).is_ok()
}

fn remove_entries_except(directory: &Path, is_kept: impl Fn(&Path) -> bool) -> io::Result<()> {
    for entry in fs::read_dir(directory).into_iter().flatten() {
        let path = entry?.path();
        if !is_kept(&path) {
            remove_if_exists(&path)?;
        }
    }
    Ok(())
}
