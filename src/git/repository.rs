//! Locates git repositories and working trees, and builds the git commands that read them.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use super::run::run;

/// The size limit for a `.git` file or `.gitmodules`. Files that git writes are far smaller.
const MAX_FILE_BYTES: u64 = 16 << 20;

pub struct Repository {
    pub(super) git_directory: PathBuf,
    /// The directory in which the search for this repository started, relative to the root of the
    /// working tree. Empty for a bare repository.
    pub(super) prefix: PathBuf,
    /// The timeout of each git command.
    pub(super) timeout: Duration,
}

impl Repository {
    /// Finds the repository whose working tree contains `directory`, without running git.
    /// `directory` must have its symbolic links resolved. Returns `None` if there is no such
    /// repository, or if a `.git` file cannot be read.
    pub fn discover(directory: &Path, timeout: Duration) -> Option<Self> {
        for root in directory.ancestors() {
            if let Some(WorkingTree { git_directory, .. }) = WorkingTree::open(root).ok()? {
                let prefix = directory.strip_prefix(root).ok()?.into();
                return Some(Self { git_directory, prefix, timeout });
            }
        }
        None
    }

    /// Finds the repository that git would use, given this process's current directory and
    /// environment. The repository may be bare.
    pub fn from_environment(timeout: Duration) -> io::Result<Self> {
        let rev_parse = |option: &str| -> io::Result<PathBuf> {
            let mut git = Command::new("git");
            // In CI, the checkout often belongs to another user. Trusting that repository is safe,
            // because rbacd runs no command from its configuration.
            git.args(["-c", "safe.directory=*", "rev-parse", option]);
            let stdout = run(&mut git, Vec::new(), timeout)?.stdout;
            Ok(OsStr::from_bytes(stdout.strip_suffix(b"\n").unwrap_or(&stdout)).into())
        };
        Ok(Self {
            git_directory: rev_parse("--absolute-git-dir")?,
            prefix: rev_parse("--show-prefix")?,
            timeout,
        })
    }

    /// Runs git with `input` on its standard input, and returns its standard output.
    pub(super) fn run(&self, arguments: &[&str], input: Vec<u8>) -> io::Result<Vec<u8>> {
        Ok(run(self.command().args(arguments), input, self.timeout)?.stdout)
    }

    /// Returns the id of the object that `revision` names now.
    pub fn resolve(&self, revision: &str) -> io::Result<Vec<u8>> {
        self.run(&["rev-parse", "--verify", "--end-of-options", revision], Vec::new())
    }

    /// Returns a git command for this repository that cannot use the network or run hooks.
    pub(super) fn command(&self) -> Command {
        let mut git = Command::new("git");
        git.arg("--git-dir").arg(&self.git_directory);
        // A partial clone would otherwise fetch missing objects, using whatever command its
        // configuration names.
        git.args(["-c", "protocol.allow=never", "-c", "core.hooksPath=/dev/null"]);
        git.env("GIT_NO_LAZY_FETCH", "1").env("GIT_ALLOW_PROTOCOL", "");
        // Ignore `git replace` refs: they are local to this clone, so other hosts would see
        // different files.
        git.env("GIT_NO_REPLACE_OBJECTS", "1");
        git
    }
}

/// A git working tree, inspected through the file system without running git.
pub struct WorkingTree {
    root: PathBuf,
    git_directory: PathBuf,
}

impl WorkingTree {
    /// Opens the working tree at `root`. Returns `None` if `root` is not the root of a working
    /// tree.
    pub fn open(root: &Path) -> io::Result<Option<Self>> {
        let dot_git = root.join(".git");
        if dot_git.is_dir() {
            return Ok(Some(Self { root: root.into(), git_directory: dot_git }));
        }
        // In a submodule or a linked working tree (which git-sync uses), `.git` is a file that
        // points to the git directory.
        let Some(text) = read_small_file(&dot_git)? else { return Ok(None) };
        let Some(git_directory) = text.strip_prefix("gitdir:") else { return Ok(None) };
        Ok(Some(Self { root: root.into(), git_directory: root.join(git_directory.trim()) }))
    }

    /// Returns the path of `index.lock`, which exists while git is changing the working tree.
    pub fn index_lock_path(&self) -> PathBuf {
        self.git_directory.join("index.lock")
    }

    /// Returns the directories of the submodules that `.gitmodules` lists.
    pub fn submodule_paths(&self) -> io::Result<Vec<PathBuf>> {
        let text = read_small_file(&self.root.join(".gitmodules"))?.unwrap_or_default();
        let settings = text.lines().filter_map(|line| line.split_once('='));
        let paths = settings.filter(|(key, _)| key.trim().eq_ignore_ascii_case("path"));
        Ok(paths.map(|(_, path)| self.root.join(path.trim().trim_matches('"'))).collect())
    }
}

/// Reads a file, or returns `None` if `path` is missing or is not a regular file. Reading a FIFO
/// could block, and reading a device might never end.
fn read_small_file(path: &Path) -> io::Result<Option<String>> {
    let metadata = match fs::metadata(path) {
        Ok(metadata) => metadata,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(error),
    };
    if !metadata.is_file() {
        return Ok(None);
    }
    if metadata.len() > MAX_FILE_BYTES {
        return Err(ErrorKind::FileTooLarge.into());
    }
    Ok(Some(String::from_utf8_lossy(&fs::read(path)?).into()))
}
