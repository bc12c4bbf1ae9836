//! A policy directory that is checked for changes on every request, so that each page reflects the
//! current files.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::model::UiModel;
use crate::diagnostic::Diagnostic;
use crate::edit::SharedLoader;
use crate::load::listing::DirectoryListing;
use crate::load::{DraftFiles, LoadedPolicy};

pub struct PolicyDirectory {
    path: PathBuf,
    pub loader: SharedLoader,
    latest: Mutex<DirectoryLoadState>,
}

/// The result of the most recent load of a policy directory.
#[derive(Clone, Default)]
pub struct DirectoryLoadState {
    /// The current policy, or the last valid one if the directory is now rejected. `None` if the
    /// directory has never been valid.
    pub model: Option<Arc<UiModel>>,
    /// The current policy, if it is rejected only because a test or a guardrail fails.
    pub failing_model: Option<Arc<UiModel>>,
    loaded: Option<Arc<LoadedPolicy>>,
}

impl DirectoryLoadState {
    /// Returns the errors and warnings in the current files.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        self.loaded.as_ref().map_or(&[], |loaded| &loaded.diagnostics)
    }

    pub fn is_rejected(&self) -> bool {
        self.diagnostics().iter().any(Diagnostic::is_error)
    }
}

impl PolicyDirectory {
    /// Opens and loads a directory. An invalid policy is accepted, so that the web UI can show its
    /// errors. An unreadable directory is an error, since its path is probably mistyped.
    pub fn open(directory: &Path) -> io::Result<Self> {
        if let Err(error) = std::fs::read_dir(directory) {
            let path = directory.display();
            return Err(io::Error::other(format!(
                "cannot read the policy directory {path}: {error}; `rbacd init DIR` creates one"
            )));
        }
        let policy_directory = Self {
            path: directory.into(),
            loader: SharedLoader::default(),
            latest: Mutex::default(),
        };
        policy_directory.refresh();
        Ok(policy_directory)
    }

    /// Reloads the directory if it has changed, and returns its state.
    pub fn refresh(&self) -> DirectoryLoadState {
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let mut loader = self.loader.lock().unwrap_or_else(PoisonError::into_inner);
        let loaded = loader.load(&DirectoryListing::scan(&self.path), &DraftFiles::new());
        if !latest.loaded.as_ref().is_some_and(|earlier| Arc::ptr_eq(earlier, &loaded)) {
            let model = UiModel::new(&loaded, &loader.loader).map(Arc::new);
            if loaded.valid_snapshot().is_some() {
                latest.model = model;
                latest.failing_model = None;
            } else {
                latest.failing_model = model;
            }
            latest.loaded = Some(loaded);
        }
        latest.clone()
    }
}
