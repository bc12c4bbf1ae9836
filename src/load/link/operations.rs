//! Builds the operation catalogue, and checks that permission blocks list each action in its plane.

use foldhash::HashMap;

use super::Linker;
use crate::diagnostic::Code;
use crate::load::parsed_file::DocumentSource;
use crate::policy::{ActionPattern, CataloguePlane, Operation, PermissionBlock, Plane, Symbol};

/// The operation catalogue, keyed by case-folded name.
pub type OperationsByName = HashMap<Symbol, Operation>;

impl Linker<'_> {
    pub fn link_operations(&mut self) -> OperationsByName {
        let mut catalogue = OperationsByName::default();
        for operation in self.documents(|file| &file.operations) {
            let first = catalogue.entry(operation.name.folded).or_insert(*operation);
            if first.plane != operation.plane {
                first.plane = CataloguePlane::Both;
            }
        }
        // Bundled operations override those in the policy directory. Otherwise a file could move a
        // bundled data action to the control plane, where the Owner role would grant it.
        for operation in self
            .bundled
            .first_release
            .operations
            .iter()
            .chain(&self.bundled.later_releases.operations)
        {
            catalogue.insert(operation.name.folded, *operation);
        }
        let mut operations: Vec<_> = catalogue.values().copied().collect();
        operations.sort_unstable_by_key(|operation| &self.interner[operation.name.folded]);
        self.policy.operations = operations.into();
        catalogue
    }

    /// Reports each action that is listed in the wrong plane, such as a data action under
    /// `actions`.
    pub fn check_planes(
        &mut self,
        blocks: &[PermissionBlock],
        catalogue: &OperationsByName,
        source: DocumentSource,
    ) {
        for block in blocks {
            for plane in Plane::BOTH {
                for pattern in block.patterns(plane).iter() {
                    let listed_in = catalogue.get(&pattern.folded).map(|operation| operation.plane);
                    if listed_in == Some(CataloguePlane::Only(plane.other())) {
                        self.report_wrong_plane(pattern, plane, source);
                    }
                }
            }
        }
    }

    fn report_wrong_plane(
        &mut self,
        pattern: &ActionPattern,
        written_in: Plane,
        source: DocumentSource,
    ) {
        let correct_plane = written_in.other();
        let message = format!(
            "{} is a {} action, and has no effect among {} actions",
            self.quoted(pattern.original),
            correct_plane.name(),
            written_in.name()
        );
        let help = format!(
            "move it to `{}` or `{}`",
            correct_plane.include_key(),
            correct_plane.exclude_key()
        );
        if self.bundled.is_operation_added_later(pattern.folded) {
            self.warning(source.location, Code::WrongPlane, message, &help);
        } else {
            self.report_violation(source, Code::WrongPlane, message, &help);
        }
    }
}
