//! Maintains the mirror of `rbacd sync`: a bare repository that follows one branch of a remote
//! repository. This is the only part of the `git` module that uses the network.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use super::Repository;
use super::run::run;
use crate::host::libc;

/// The timeout of each git command. `rbacd-sync.service` sets a shorter timeout of its own.
const GIT_TIMEOUT: Duration = Duration::from_secs(3600);
const FETCHED_REF: &str = "refs/fetched";
const SHA256_HEX_DIGITS: usize = 64;
/// The maximum number of commits that [`GitMirror::is_descendant`] reads in a shallow repository.
const MAX_COMMITS_WALKED: usize = 1000;

/// A local mirror of one remote branch. Only one process may use it at a time, and this type takes
/// no lock to ensure that.
pub struct GitMirror {
    pub repository: Repository,
}

pub struct RemoteBranch<'b> {
    /// The URL or path of the remote repository.
    pub origin: &'b str,
    pub name: &'b str,
}

impl RemoteBranch<'_> {
    fn ref_name(&self) -> String {
        format!("refs/heads/{}", self.name)
    }

    /// Asks the remote repository for the id of the branch's latest commit.
    ///
    /// `mirror` need not exist yet. If it does exist, git uses its configuration, which may have
    /// settings that are needed to reach the remote.
    pub fn query_tip(&self, mirror: &Path) -> io::Result<String> {
        let ref_name = self.ref_name();
        let mut git = git_command();
        git.arg("--git-dir").arg(mirror).args(["ls-remote", "--", self.origin, &ref_name]);
        let output = run(&mut git, Vec::new(), GIT_TIMEOUT)?;
        let stdout = String::from_utf8_lossy(&output.stdout);
        let mut tips = stdout.lines().filter_map(|line| line.split_once('\t'));
        match tips.find(|(_, name)| *name == ref_name) {
            Some((commit, _)) => Ok(commit.into()),
            None => Err(io::Error::other(format!("the repository has no branch {}", self.name))),
        }
    }
}

/// Returns a git command that runs no hooks and leaves no background process running.
fn git_command() -> Command {
    let mut git = Command::new("git");
    git.args(["-c", "core.hooksPath=/dev/null", "-c", "gc.autoDetach=false"]);
    git.args(["-c", "maintenance.autoDetach=false"]);
    // If rbacd is killed, git must die too. Otherwise git could hang forever, or write to the
    // mirror at the same time as the next `rbacd sync`.
    libc::kill_on_parent_death(&mut git);
    git
}

impl GitMirror {
    /// Opens the mirror at `path`, and removes any files that a killed git process left in it.
    ///
    /// Creates a new mirror if there is none, or if the existing one is incomplete or does not use
    /// the same hash algorithm (SHA-1 or SHA-256) as the commit id `tip`.
    pub fn open(path: &Path, tip: &str) -> io::Result<Self> {
        let format = if tip.len() == SHA256_HEX_DIGITS { "sha256" } else { "sha1" };
        let repository =
            Repository { git_directory: path.into(), prefix: PathBuf::new(), timeout: GIT_TIMEOUT };
        if path.is_dir() {
            remove_leftover_files(path)?;
        }
        let is_initialized =
            ["HEAD", "refs", "objects"].iter().all(|name| path.join(name).exists());
        let arguments = ["rev-parse", "--show-object-format"];
        if !is_initialized
            || repository.run(&arguments, Vec::new())?.trim_ascii() != format.as_bytes()
        {
            remove_if_exists(path)?;
            // Create the mirror under a temporary name, so that a crash cannot leave it incomplete.
            let draft = path.with_extension("new");
            remove_if_exists(&draft)?;
            let mut init = git_command();
            init.args(["init", "--quiet", "--bare", "--template=", "--object-format", format]);
            run(init.arg(&draft), Vec::new(), GIT_TIMEOUT)?;
            fs::rename(draft, path)?;
        }
        Ok(Self { repository })
    }

    fn run(&self, arguments: &[&str]) -> io::Result<String> {
        let mut git = git_command();
        git.arg("--git-dir").arg(&self.repository.git_directory).args(arguments);
        let output = run(&mut git, Vec::new(), GIT_TIMEOUT)?;
        Ok(String::from_utf8_lossy(&output.stdout).trim().into())
    }

    /// Fetches the branch, and returns the id of its latest commit.
    pub fn fetch(&self, branch: &RemoteBranch<'_>) -> io::Result<String> {
        let refspec = format!("+{}:{FETCHED_REF}", branch.ref_name());
        // If the mirror is shallow, ask for the full history, because the remote may have more of
        // it now than at the last fetch.
        let depth_flag = if self.is_shallow() { "--unshallow" } else { "--update-shallow" };
        self.run(&["fetch", "--quiet", "--no-tags", depth_flag, "--", branch.origin, &refspec])?;
        self.run(&["rev-parse", "--verify", &format!("{FETCHED_REF}^{{commit}}")])
    }

    /// Returns the full id of the one commit whose id starts with `prefix`, which is hexadecimal.
    pub fn find_commit(&self, prefix: &str) -> Option<String> {
        let id = self
            .run(&["rev-parse", "--verify", "--quiet", &format!("{prefix}^{{commit}}")])
            .ok()?;
        // git would also follow a tag, or a ref whose name looks like an id.
        id.starts_with(prefix).then_some(id)
    }

    /// Returns whether `commit` is known to descend from `ancestor`. Also returns false if git
    /// fails, or if the search of a shallow history reaches [`MAX_COMMITS_WALKED`].
    pub fn is_descendant(&self, commit: &str, ancestor: &str) -> bool {
        if self.run(&["merge-base", "--is-ancestor", ancestor, commit]).is_ok() {
            return true;
        }
        // git treats the oldest commits of a shallow repository as having no parents, although the
        // commit objects still name their parents. Walk the commit objects directly to find those.
        let mut queue = vec![commit.to_owned()];
        for index in 0..MAX_COMMITS_WALKED {
            let Some(child) = queue.get(index).filter(|_| self.is_shallow()) else { break };
            let commit_object = self.run(&["cat-file", "commit", child]).unwrap_or_default();
            let headers = commit_object.lines().take_while(|line| !line.is_empty());
            for parent in headers.filter_map(|line| line.strip_prefix("parent ")) {
                if parent == ancestor {
                    return true;
                }
                if !queue.iter().any(|queued| queued == parent) {
                    queue.push(parent.into());
                }
            }
        }
        false
    }

    /// Returns whether `commit` is `tip`, or is reached from it through first parents. A commit of a
    /// merged side branch is not, and may have a grant that was removed before the merge.
    pub fn is_on_branch(&self, commit: &str, tip: &str) -> bool {
        let history = self.run(&["rev-list", "--first-parent", tip, "--"]).unwrap_or_default();
        history.lines().any(|id| id == commit)
    }

    pub fn is_shallow(&self) -> bool {
        self.repository.git_directory.join("shallow").exists()
    }

    /// Checks that `commit` is signed by one of the SSH keys in the file `allowed_signers`.
    pub fn check_signature(&self, commit: &str, allowed_signers: &str) -> io::Result<()> {
        let signers = format!("gpg.ssh.allowedSignersFile={allowed_signers}");
        // Disable OpenPGP and X.509 signatures, which git would verify against a keyring instead of
        // against `allowed_signers`.
        let disable_other_formats =
            ["-c", "gpg.openpgp.program=false", "-c", "gpg.x509.program=false"];
        self.run(
            &[&["-c", &signers], &disable_other_formats[..], &["verify-commit", commit]].concat(),
        )
        .map(drop)
    }

    /// Turns `checkout`, a directory with the files of `commit`, into a linked working tree at that
    /// commit, so that the audit log can identify the commit. `path_to_mirror` is the relative path
    /// from `checkout` to the mirror.
    pub fn attach_worktree(
        &self,
        checkout: &Path,
        commit: &str,
        path_to_mirror: &Path,
    ) -> io::Result<()> {
        // This ref keeps git from garbage-collecting the commit if the branch is rewritten.
        self.run(&["update-ref", "refs/checked-out", commit])?;
        let dot_git = checkout.join(".git");
        fs::create_dir(&dot_git)?;
        fs::write(dot_git.join("HEAD"), format!("{commit}\n"))?;
        fs::write(dot_git.join("commondir"), format!("../{}\n", path_to_mirror.display()))
    }
}

/// Recursively removes lock files, partly written packs, and the empty files that a power failure
/// can leave. No git process is running, so none of these files is in use.
fn remove_leftover_files(directory: &Path) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let name = entry.file_name();
        let name = name.to_string_lossy();
        let metadata = entry.metadata()?;
        let is_empty_file = metadata.is_file() && metadata.len() == 0;
        if is_empty_file || name.ends_with(".lock") || name.starts_with("tmp_") || name == "gc.pid"
        {
            remove_if_exists(&entry.path())?;
        } else if metadata.is_dir() {
            remove_leftover_files(&entry.path())?;
        }
    }
    Ok(())
}

pub fn remove_if_exists(path: &Path) -> io::Result<()> {
    match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path),
        Ok(_) => fs::remove_file(path),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error),
    }
}
