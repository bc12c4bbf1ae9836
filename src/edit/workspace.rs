//! Holds the new contents (*drafts*) of a policy directory's files in memory, so that an edit can
//! be validated in full before any file is written.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::replace::{FileReplacement, SaveError, replace_all};
use crate::host::{DirectoryLock, LockWaitOptions};
use crate::load::listing::DirectoryListing;
use crate::load::{CachingLoader, DraftFiles, LoadedPolicy, file_name};

pub type SharedLoader = Arc<Mutex<CachingLoader>>;

/// The policy directory to edit, and how long to wait for its lock.
#[derive(Clone, Copy)]
pub struct EditDirectory<'d> {
    pub path: &'d Path,
    pub lock_wait: LockWaitOptions,
    /// A loader that has loaded the directory before, which makes the edit faster to prepare.
    pub loader: Option<&'d SharedLoader>,
}

pub struct Workspace {
    directory: PathBuf,
    /// Prevents concurrent edits from overwriting each other.
    _lock: DirectoryLock,
    listing: DirectoryListing,
    loader: SharedLoader,
    drafts: DraftFiles,
    /// The content of each file when it was read, used to detect concurrent changes. A new file has
    /// no entry.
    originals: DraftFiles,
    /// The names of the drafted files, with the most recently edited last.
    edit_order: Vec<String>,
}

impl Workspace {
    pub fn open(
        EditDirectory { path: directory, lock_wait, loader }: EditDirectory<'_>,
    ) -> io::Result<Self> {
        let lock = DirectoryLock::for_writing(directory, lock_wait)?;
        let listing = DirectoryListing::scan(directory);
        Ok(Self {
            directory: directory.into(),
            _lock: lock,
            listing,
            loader: loader.cloned().unwrap_or_default(),
            drafts: DraftFiles::new(),
            originals: DraftFiles::new(),
            edit_order: Vec::new(),
        })
    }

    /// Loads the policy, reading the drafts in place of the files on disk.
    pub fn load(&self) -> Arc<LoadedPolicy> {
        self.loader.lock().unwrap_or_else(PoisonError::into_inner).load(&self.listing, &self.drafts)
    }

    /// Returns the file's draft if it has one, or else its content. A file that does not exist
    /// reads as an empty JSON list.
    pub fn read(&mut self, name: &str) -> io::Result<Vec<u8>> {
        let is_policy_file = file_name::is_policy(name)
            && !file_name::is_test(name)
            && name.split('/').all(|segment| !segment.is_empty() && !segment.starts_with('.'));
        if !is_policy_file {
            return Err(io::Error::other(format!(
                "{name} is not the name of a policy file within the directory"
            )));
        }
        if let Some(draft) = self.drafts.get(name) {
            return Ok(draft.clone());
        }
        let Some(file) = self.listing.files.iter().find(|file| file.name == name) else {
            return Ok(b"[]\n".into());
        };
        let bytes = file.read()?;
        self.originals.insert(name.into(), bytes.clone());
        Ok(bytes)
    }

    pub fn set_draft(&mut self, name: &str, bytes: Vec<u8>) {
        if self.drafts.insert(name.into(), bytes).is_some() {
            self.edit_order.retain(|earlier| earlier != name);
        }
        self.edit_order.push(name.into());
    }

    /// Returns a note if a draft is of a file that an import wrote.
    pub fn imported_file_note(&self) -> Option<String> {
        let is_imported =
            |name: &&String| self.path_of(name).with_file_name(file_name::IMPORT_MARKER).exists();
        let name = self.edit_order.iter().find(is_imported)?;
        Some(format!(
            "{name} is in a directory that an import wrote; this changes nothing in Azure or any other source, and the next import will refuse to replace the edited directory"
        ))
    }

    pub fn drafts(&self) -> &DraftFiles {
        &self.drafts
    }

    /// Writes the drafts, replacing each file atomically.
    ///
    /// Files are replaced in reverse order of editing, for the sake of PIM (see the `revoke`
    /// module). A revocation edits out a PIM instance first, and then the origin assignment that
    /// the instance was hiding. Saving in that same order would briefly put the origin assignment,
    /// which has no end date, into force.
    pub fn save(&self) -> Result<(), SaveError> {
        let mut replacements = Vec::new();
        for name in self.edit_order.iter().rev() {
            let Some(new) = self.drafts.get(name) else { continue };
            let old = self.originals.get(name).map(Vec::as_slice);
            replacements.push(FileReplacement { path: self.path_of(name), old, new });
        }
        replace_all(&replacements)
    }

    /// Returns the path that the file was read from, or the path at which to create a new file.
    fn path_of(&self, name: &str) -> PathBuf {
        match self.listing.files.iter().find(|file| file.name == name) {
            Some(file) => file.path.clone(),
            None => self.directory.join(name),
        }
    }
}
