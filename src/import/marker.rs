//! The marker file `.rbacd-import`, which records what an import wrote. The next import uses it to
//! check that replacing the directory loses no hand edits and no deny assignments.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::ImportedSubscriptions;
use crate::load::file_name::IMPORT_MARKER;
use crate::text::quoted;

const OVERWRITE_HELP: &str = "choose a new directory, or remove this one if you mean to replace it";

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ImportSourceKind {
    Azure,
    Terraform,
    Csv,
}

/// The source of an import, and the part of it that the user selected.
#[derive(Clone, Serialize, Deserialize)]
pub struct ImportOrigin {
    pub source: ImportSourceKind,
    pub subscriptions: SubscriptionSelection,
}

/// The subscriptions that the user chose to import. The marker file stores `All` as `[]`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "BTreeSet<String>", into = "BTreeSet<String>")]
pub enum SubscriptionSelection {
    /// Every subscription that the source has.
    All,
    /// The ids given with `--subscription`, in lower case. There is at least one.
    Only(BTreeSet<String>),
}

impl From<BTreeSet<String>> for SubscriptionSelection {
    fn from(ids: BTreeSet<String>) -> Self {
        if ids.is_empty() { Self::All } else { Self::Only(ids) }
    }
}

impl From<SubscriptionSelection> for BTreeSet<String> {
    fn from(selection: SubscriptionSelection) -> Self {
        match selection {
            SubscriptionSelection::All => Self::new(),
            SubscriptionSelection::Only(ids) => ids,
        }
    }
}

/// The contents of the marker file. Users commit it to git, so fields may be added but existing
/// ones must never change.
#[derive(Serialize, Deserialize)]
pub struct ImportMarker {
    #[serde(flatten)]
    pub origin: ImportOrigin,
    /// The scopes of the subscriptions that were imported, in lower case.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub read: BTreeSet<String>,
    /// The digest of each policy file, keyed by file name.
    pub files: BTreeMap<String, String>,
}

impl ImportSourceKind {
    fn name(self) -> &'static str {
        match self {
            Self::Azure => "azure",
            Self::Terraform => "terraform",
            Self::Csv => "csv",
        }
    }
}

/// Returns the BLAKE3 hash of a file with CRLF read as LF, because a git checkout on Windows may
/// convert the line endings.
pub fn file_digest(path: &Path) -> io::Result<String> {
    use io::BufRead;

    let mut hasher = blake3::Hasher::new();
    for line in io::BufReader::new(File::open(path)?).split(b'\n') {
        let line = line?;
        hasher.update(line.strip_suffix(b"\r").unwrap_or(&line)).update(b"\n");
    }
    Ok(hasher.finalize().to_hex().to_string())
}

/// Checks that an import from `origin` may replace the directory. `subscriptions` is `None` if the
/// source has not been read yet.
pub fn check_replaceable(
    directory: &Path,
    origin: &ImportOrigin,
    subscriptions: Option<&ImportedSubscriptions>,
) -> io::Result<()> {
    let entries = match fs::read_dir(directory) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        entries => entries?.collect::<io::Result<Vec<_>>>()?,
    };
    if entries.is_empty() {
        return Ok(());
    }
    if !directory.join(IMPORT_MARKER).is_file() {
        return Err(io::Error::other(
            "the directory is not empty and was not written by an import; choose a new directory",
        ));
    }
    let marker: ImportMarker = serde_json::from_slice(&fs::read(directory.join(IMPORT_MARKER))?)
        .map_err(|error| io::Error::other(format!("cannot parse {IMPORT_MARKER}: {error}")))?;
    marker.origin.check_can_be_replaced_by(origin)?;
    if let Some(subscriptions) = subscriptions
        && let Some(missing) = marker
            .read
            .difference(&subscriptions.read)
            .find(|&scope| !subscriptions.empty.contains(scope))
    {
        return Err(io::Error::other(format!(
            "the last import included {}, which is no longer visible, so its deny assignments \
             would be lost; {OVERWRITE_HELP}",
            quoted(missing)
        )));
    }
    for entry in entries.iter().filter(|entry| entry.file_name() != IMPORT_MARKER) {
        let name = entry.file_name().to_string_lossy().into_owned();
        let change = match marker.files.get(&name) {
            None => "added",
            Some(digest)
                if entry.file_type()?.is_file() && file_digest(&entry.path())? == *digest =>
            {
                continue;
            }
            Some(_) => "edited",
        };
        let name = quoted(&name);
        return Err(io::Error::other(format!(
            "{name} was {change} since the last import; move your changes to another directory"
        )));
    }
    Ok(())
}

impl ImportOrigin {
    /// Checks that the `next` import has the same source, and selects every subscription that this
    /// one did.
    fn check_can_be_replaced_by(&self, next: &Self) -> io::Result<()> {
        if self.source != next.source {
            let source = self.source.name();
            return Err(io::Error::other(format!(
                "the directory was written by `rbacd import {source}`; {OVERWRITE_HELP}"
            )));
        }
        let SubscriptionSelection::Only(next_ids) = &next.subscriptions else { return Ok(()) };
        let dropped = match &self.subscriptions {
            SubscriptionSelection::All => "every subscription".into(),
            SubscriptionSelection::Only(ids) => match ids.difference(next_ids).next() {
                Some(id) => format!("the subscription {}", quoted(id)),
                None => return Ok(()),
            },
        };
        Err(io::Error::other(format!(
            "the last import included {dropped} and this one does not, so deny assignments would \
             be lost; {OVERWRITE_HELP}"
        )))
    }
}
