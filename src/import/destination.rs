//! Replaces the destination directory with an import's files, atomically.
//!
//! The files are written and fsynced in a hidden staging directory next to the destination. The two
//! directories are then swapped with `renameat2(RENAME_EXCHANGE)`.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, RenameFlags, renameat2};
use serde::Serialize;

use super::marker::{self, ImportMarker, ImportOrigin};
use super::{ImportError, ImportedSubscriptions, OutputFiles};
use crate::edit::preserve_owner;
use crate::host::{DirectoryLock, LockWaitOptions};

/// The directory that an import will replace.
pub struct ImportDestination {
    /// The path as the user gave it, with symbolic links unresolved.
    path: PathBuf,
    origin: ImportOrigin,
}

/// An exclusive lock on the destination's parent directory, released when dropped.
pub struct DestinationLock {
    lock: DirectoryLock,
    directory: PathBuf,
    staging_directory: PathBuf,
}

#[derive(Serialize)]
pub struct WrittenFile {
    pub name: String,
    pub documents: usize,
}

impl ImportDestination {
    /// Fails early if the directory may not be replaced, so that no time is wasted reading the
    /// source.
    pub fn new(directory: &Path, origin: ImportOrigin) -> Result<Self, ImportError> {
        let destination = Self { path: directory.into(), origin };
        marker::check_replaceable(directory, &destination.origin, None)
            .map_err(|error| destination.import_error(&error))?;
        Ok(destination)
    }

    /// Locks the destination's parent directory against other imports and edits. No policy file has
    /// been touched yet, so the process can safely be interrupted while it waits.
    pub fn lock(&self, wait: LockWaitOptions) -> Result<DestinationLock, ImportError> {
        self.lock_parent(wait).map_err(|error| self.import_error(&error))
    }

    pub fn replace_with(
        &self,
        lock: DestinationLock,
        files: OutputFiles,
        subscriptions: &ImportedSubscriptions,
    ) -> Result<Vec<WrittenFile>, ImportError> {
        self.try_to_replace(lock, files, subscriptions).map_err(|error| self.import_error(&error))
    }

    fn import_error(&self, error: &io::Error) -> ImportError {
        ImportError(format!("cannot import into {}: {error}", self.path.display()))
    }

    fn lock_parent(&self, wait: LockWaitOptions) -> io::Result<DestinationLock> {
        let directory = resolve_path(&self.path)?;
        let (Some(parent), Some(name)) = (directory.parent(), directory.file_name()) else {
            return Err(io::Error::other(
                "the path has no parent directory, so it cannot be replaced",
            ));
        };
        fs::create_dir_all(parent)?;
        let lock = DirectoryLock::for_writing(parent, wait)?;
        let mut staging_name = OsString::from(".");
        staging_name.extend([name, ".importing".as_ref()]);
        let staging_directory = parent.join(staging_name);
        Ok(DestinationLock { lock, directory, staging_directory })
    }

    fn try_to_replace(
        &self,
        DestinationLock { lock, directory, staging_directory }: DestinationLock,
        files: OutputFiles,
        subscriptions: &ImportedSubscriptions,
    ) -> io::Result<Vec<WrittenFile>> {
        // An existing staging directory was left by an import that was killed.
        remove_directory_if_exists(&staging_directory)?;

        let outcome =
            self.write_files(files, subscriptions, &staging_directory).and_then(|written| {
                // Check again, in case the directory was edited while the source was read.
                marker::check_replaceable(&directory, &self.origin, Some(subscriptions))?;
                swap_directories(&staging_directory, &directory)?;
                Ok(written)
            });
        // These errors can be ignored: the destination has either all its old files or all the new
        // ones, and the next import removes any leftover staging directory.
        let _ = lock.sync();
        let _ = remove_directory_if_exists(&staging_directory);
        outcome
    }

    /// Writes the policy files and `.rbacd-import` into a new staging directory, and fsyncs them.
    fn write_files(
        &self,
        files: OutputFiles,
        subscriptions: &ImportedSubscriptions,
        staging_directory: &Path,
    ) -> io::Result<Vec<WrittenFile>> {
        fs::create_dir(staging_directory)?;
        let mut written = Vec::new();
        let mut marker = ImportMarker {
            origin: self.origin.clone(),
            read: subscriptions.read.clone(),
            files: BTreeMap::new(),
        };
        for (name, file) in files.into_named_files() {
            let path = staging_directory.join(&name);
            let mut out = BufWriter::new(File::create(&path)?);
            file.write(&mut out)?;
            out.into_inner()?.sync_all()?;
            marker.files.insert(name.clone(), marker::file_digest(&path)?);
            written.push(WrittenFile { name, documents: file.document_count() });
        }
        let path = staging_directory.join(crate::load::file_name::IMPORT_MARKER);
        fs::write(&path, serde_json::to_string_pretty(&marker)? + "\n")?;
        File::open(path)?.sync_all()?;
        File::open(staging_directory)?.sync_all()?;
        Ok(written)
    }
}

/// Returns the absolute path with symbolic links resolved, so that an import replaces the target of
/// a link and not the link itself.
fn resolve_path(directory: &Path) -> io::Result<PathBuf> {
    if fs::symlink_metadata(directory).is_ok() {
        return fs::canonicalize(directory);
    }
    std::path::absolute(directory)
}

/// Atomically moves the staging directory to `directory`, keeping the old owner and mode. The old
/// contents, if any, end up at the staging path.
fn swap_directories(staging_directory: &Path, directory: &Path) -> io::Result<()> {
    let Ok(metadata) = fs::metadata(directory) else {
        return fs::rename(staging_directory, directory);
    };
    preserve_owner(&File::open(staging_directory)?, &metadata);
    fs::set_permissions(staging_directory, metadata.permissions())?;
    renameat2(AT_FDCWD, staging_directory, AT_FDCWD, directory, RenameFlags::RENAME_EXCHANGE)
        .map_err(|error| {
            io::Error::other(format!("the directory cannot be replaced atomically: {error}"))
        })
}

fn remove_directory_if_exists(directory: &Path) -> io::Result<()> {
    match fs::remove_dir_all(directory) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}
