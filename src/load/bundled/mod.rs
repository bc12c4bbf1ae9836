//! The built-in roles and data operations that are bundled in the rbacd binary.

use std::sync::Arc;

use super::parsed_file::ParsedFile;
use super::read::{self, BUNDLED_FILE_NAME};
use crate::policy::{Interner, Policy, Role, Symbol};

pub struct BundledFiles {
    /// The roles and operations that rbacd has bundled since its first release.
    pub first_release: ParsedFile,
    /// The roles and operations that later releases added. An existing policy may already use their
    /// names, so a conflict with one of them must be a warning and never an error.
    pub later_releases: ParsedFile,
}

impl BundledFiles {
    /// Returns the files to link: these, and then those of the policy directory.
    pub fn followed_by<'f>(&'f self, files: &[&'f ParsedFile]) -> Vec<&'f ParsedFile> {
        [&[&self.first_release, &self.later_releases], files].concat()
    }
    pub fn parse(interner: &mut Interner) -> Self {
        // Parse both files as one JSON list: the operations document, and then the roles, wrapped
        // in `{"value": …}` as Azure's API lists them.
        let first = concat!(
            "[",
            include_str!("operations.json"),
            ",{\"value\":",
            include_str!("roles.json"),
            "}]"
        );
        Self {
            first_release: read::parse_file(BUNDLED_FILE_NAME, first.as_bytes(), interner),
            later_releases: read::parse_file(
                BUNDLED_FILE_NAME,
                include_bytes!("later.json"),
                interner,
            ),
        }
    }

    /// Checks whether `role` is a bundled role that was added after the first release.
    pub fn is_role_added_later(&self, role: &Role) -> bool {
        role.bundled && self.later_releases.roles.iter().any(|document| document.role.id == role.id)
    }

    /// Checks whether an operation was first bundled after the first release.
    pub fn is_operation_added_later(&self, folded_name: Symbol) -> bool {
        self.later_releases.operations.iter().any(|operation| operation.name.folded == folded_name)
    }
}

/// Adds this release's bundled operations to a policy that another release may have stored. Without
/// them, a data action that the other release did not know would count as a control action, and the
/// Owner role would grant it.
pub fn with_bundled_operations(mut policy: Policy) -> Policy {
    let mut interner = Interner::from_table(std::mem::take(&mut policy.strings));
    let BundledFiles { first_release, later_releases } = BundledFiles::parse(&mut interner);
    policy.strings = Arc::clone(interner.strings());

    let mut operations = first_release.operations;
    operations.extend(later_releases.operations);
    operations.append(&mut policy.operations);
    // The sort is stable, so when two operations have the same name, the bundled one is kept.
    operations.sort_by_key(|operation| &interner[operation.name.folded]);
    operations.dedup_by_key(|operation| operation.name.folded);
    policy.operations = operations.into();
    policy
}
