//! Notices when the `REV` of a `REV:PATH` has moved since its files were read.

use std::path::Path;
use std::time::Duration;

use crate::git::Repository;

const GIT_TIMEOUT: Duration = Duration::from_secs(2);

pub struct GitRevision {
    pub name: String,
    repository: Repository,
    object_id: Vec<u8>,
}

impl GitRevision {
    /// Returns `None` unless `name` is a `REV:PATH` whose `REV` git knows.
    pub fn of_name(name: &Path) -> Option<Self> {
        let (revision, _) = name.to_str()?.split_once(':')?;
        let repository = Repository::from_environment(GIT_TIMEOUT).ok()?;
        let object_id = repository.resolve(revision).ok()?;
        Some(Self { name: revision.into(), repository, object_id })
    }

    /// Also returns true if git no longer knows the revision.
    pub fn has_moved(&self) -> bool {
        !self.repository.resolve(&self.name).is_ok_and(|id| id == self.object_id)
    }
}
