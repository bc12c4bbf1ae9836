//! Adds and removes role assignments by editing the files of a policy directory. Used by `rbacd
//! grant`, `rbacd revoke` and the web UI.
//!
//! An edit locks the directory, builds a *draft* (the new content, in memory) of each file that it
//! changes, and validates the policy with those drafts. Nothing is written until
//! [`PendingEdit::save`].

mod grant;
pub mod proposal;
mod remove;
mod replace;
mod revoke;
pub mod splice;
mod workspace;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

pub use self::grant::{GrantOutcome, GrantRequest, grant};
pub use self::replace::{SaveError, preserve_owner};
pub use self::revoke::{RemovedAssignments, RevokeOutcome, revoke, revoke_expired};
use self::workspace::Workspace;
pub use self::workspace::{EditDirectory, SharedLoader};
use crate::diagnostic::Diagnostic;
use crate::engine::{BadRequest, Snapshot, normalize_request_scope};
use crate::load::{DraftFiles, DuplicateAssignment};
use crate::policy::{Assignment, Role, principal, scope};
use crate::review::diff::AnalysisTooCostly;
use crate::review::inventory::{self, InventoryError};
use crate::text::quoted;

/// The principal, role and scope of a role assignment, as the user wrote them.
#[derive(Clone, Copy)]
pub struct AssignmentSpec<'a> {
    /// The principal's id or name.
    pub principal: &'a str,
    /// The role's name or id.
    pub role: &'a str,
    pub scope: &'a str,
}

/// Why an edit was not made.
#[derive(Debug, thiserror::Error)]
pub enum EditError {
    #[error("the directory is not a valid policy")]
    InvalidBefore(Vec<Diagnostic>),
    /// The edited policy would be invalid. The positions in `diagnostics` refer to `drafts`, and
    /// not to the files on disk.
    #[error("the result would not validate, so nothing was written")]
    InvalidAfter {
        diagnostics: Vec<Diagnostic>,
        drafts: DraftFiles,
        /// The names of the guardrails that would be broken, or could not be proved.
        failed_guardrails: Vec<String>,
    },
    /// The edit cannot be made as requested, for the reason in the message.
    #[error("{0}")]
    Refused(String),
    #[error("cannot open {}: {cause}", path.display())]
    CannotOpen { path: PathBuf, cause: io::Error },
    /// The web UI cannot show the edit's effect, because comparing the policies is too costly.
    #[error(transparent)]
    PreviewTooCostly(AnalysisTooCostly),
    /// The files changed between the web UI's preview of an edit and the user's confirmation.
    #[error("the files have changed since the preview, so nothing was written")]
    ChangedSincePreview,
    #[error(transparent)]
    BadRequest(#[from] BadRequest),
    #[error(transparent)]
    Inventory(#[from] InventoryError),
    #[error(transparent)]
    Save(#[from] SaveError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A policy directory that is locked against other edits, and its policy before this edit.
struct EditSession {
    workspace: Workspace,
    old_snapshot: Arc<Snapshot>,
    duplicates: Vec<DuplicateAssignment>,
}

impl EditSession {
    fn open(directory: EditDirectory<'_>) -> Result<Self, EditError> {
        let workspace = Workspace::open(directory)
            .map_err(|cause| EditError::CannotOpen { path: directory.path.into(), cause })?;
        let loaded = workspace.load();
        // Failing policy tests do not block an edit, since the edit may be what fixes them.
        let Some(old_snapshot) = loaded.snapshot.clone() else {
            return Err(EditError::InvalidBefore(loaded.diagnostics.clone()));
        };
        Ok(Self { workspace, old_snapshot, duplicates: loaded.duplicates.clone() })
    }

    /// Checks that the principal in `spec` can be assigned a role, and returns the role that `spec`
    /// names.
    fn resolve_role(&self, spec: &AssignmentSpec<'_>) -> Result<Arc<Role>, EditError> {
        let old_snapshot = &self.old_snapshot;
        old_snapshot.resolve_subject(spec.principal, &[])?;
        if principal::is_caller(spec.principal) {
            let message = "`@caller` cannot hold a role; name the account, such as `unix-user:ana`";
            return Err(EditError::Refused(message.into()));
        }
        let [role] = inventory::resolve_roles(&old_snapshot.policy, spec.role)?[..] else {
            let message = format!("several roles are named {}; give the id", quoted(spec.role));
            return Err(EditError::Refused(message));
        };
        Ok(Arc::clone(&old_snapshot.policy.roles[role]))
    }
}

/// An edit that has been validated but not yet written. The directory stays locked until this is
/// saved or dropped.
#[must_use]
pub struct PendingEdit {
    workspace: Workspace,
    pub old_snapshot: Arc<Snapshot>,
    /// The policy after the edit, or `None` if the edit changes no file.
    pub new_snapshot: Option<Arc<Snapshot>>,
}

impl PendingEdit {
    pub fn imported_file_note(&self) -> Option<String> {
        self.workspace.imported_file_note()
    }

    pub fn save(self) -> Result<(), EditError> {
        Ok(self.workspace.save()?)
    }
}

/// Compiles the directory with the drafts applied. Fails if the result has errors or failing tests.
fn load_and_validate(workspace: &Workspace) -> Result<Arc<Snapshot>, EditError> {
    let loaded = workspace.load();
    if let Some(new_snapshot) = loaded.valid_snapshot() {
        return Ok(Arc::clone(new_snapshot));
    }
    let failed = loaded.guardrails.iter().filter(|guardrail| !guardrail.holds);
    Err(EditError::InvalidAfter {
        diagnostics: loaded.diagnostics.clone(),
        drafts: workspace.drafts().clone(),
        failed_guardrails: failed.map(|guardrail| guardrail.name.clone()).collect(),
    })
}

/// Returns the assignments with exactly this principal, role and scope. Assignments that apply
/// through a group or from a higher scope do not match.
fn matching_assignments<'s>(
    snapshot: &'s Snapshot,
    spec: &AssignmentSpec<'_>,
    role_id: &str,
) -> Result<Vec<&'s Assignment>, BadRequest> {
    let policy = &*snapshot.policy;
    let principal = snapshot.find_principal(spec.principal);
    let normalized_scope = normalize_request_scope(spec.scope)?;
    let is_match = |assignment: &&Assignment| {
        Some(assignment.principal) == principal
            && &policy.strings[policy.role_of(assignment).id] == role_id
            && scope::is_same(&policy.strings[assignment.scope], &normalized_scope)
    };
    Ok(policy.assignments.iter().filter(is_match).collect())
}
