//! Parses the edit that a URL describes, and prepares it as `rbacd grant` or `rbacd revoke` would.

use std::path::Path;
use std::time::Duration;

use crate::edit::{
    self, AssignmentSpec, EditDirectory, EditError, GrantOutcome, GrantRequest, PendingEdit,
    RemovedAssignments, RevokeOutcome, SharedLoader,
};
use crate::host::LockWaitOptions;
use crate::review::views::AssignmentView;
use crate::text::Timestamp;
use crate::ui::url::{UrlQuery, View};

/// The wait for the directory lock is short, because a waiting request occupies one of the few
/// worker threads.
const LOCK_WAIT: LockWaitOptions =
    LockWaitOptions { timeout: Duration::from_secs(2), announce: |_| {} };

#[derive(Clone, Copy, PartialEq)]
enum EditKind {
    Add,
    Remove,
}

pub struct ProposedEdit<'q> {
    kind: EditKind,
    pub assignment: AssignmentSpec<'q>,
    pub condition: Option<&'q str>,
    pub until: Option<Timestamp>,
    /// The `until` field as the user typed it.
    original_until: &'q str,
}

pub struct PreparedEdit {
    pub pending: PendingEdit,
    /// A phrase that says which files the edit changes, or why it changes none.
    pub description: String,
    pub notes: Vec<String>,
    pub removed: Vec<AssignmentView>,
}

/// The other forms accept a slash at the end of a scope, and the preview shows the result.
pub fn without_trailing_slash(scope: &str) -> &str {
    scope.strip_suffix('/').filter(|rest| !rest.is_empty() && !rest.ends_with('/')).unwrap_or(scope)
}

impl<'q> ProposedEdit<'q> {
    pub fn from_query(view: View, query: &'q UrlQuery, now: Timestamp) -> Result<Self, EditError> {
        if view == View::Remove {
            // These values come from a Remove link and were not typed, so they are not trimmed.
            let assignment = AssignmentSpec {
                principal: query.get("principal"),
                role: query.get("role"),
                scope: query.get("scope"),
            };
            return Ok(Self {
                kind: EditKind::Remove,
                assignment,
                condition: None,
                until: None,
                original_until: "",
            });
        }
        let assignment = AssignmentSpec {
            principal: query.get_trimmed("principal"),
            role: query.get("role"),
            scope: without_trailing_slash(query.get_trimmed("scope")),
        };
        let condition = Some(query.get_trimmed("condition")).filter(|text| !text.is_empty());
        let original_until = query.get_trimmed("until");
        let until = match original_until {
            "" => None,
            text => Some(Timestamp::parse_end_time(text, now).map_err(EditError::Refused)?),
        };
        if let Some(until) = until.filter(|&until| until <= now) {
            return Err(EditError::Refused(format!(
                "the end date {until} has already passed, so this would grant nothing"
            )));
        }
        Ok(Self { kind: EditKind::Add, assignment, condition, until, original_until })
    }

    /// Returns the URL to which the confirmation is posted. The POST is accepted only if these
    /// fields equal the submitted form's, and the form submits the role's id, so the URL uses the
    /// id too.
    pub fn confirmation_url(
        &self,
        role_id: &str,
        from_revision: &str,
        to_revision: &str,
    ) -> String {
        let view = match self.kind {
            EditKind::Add => View::Add,
            EditKind::Remove => View::Remove,
        };
        view.url(&[
            ("principal", self.assignment.principal),
            ("role", role_id),
            ("scope", self.assignment.scope),
            ("condition", self.condition.unwrap_or_default()),
            ("until", self.original_until),
            ("from", from_revision),
            ("to", to_revision),
        ])
    }

    pub fn prepare(
        &self,
        path: &Path,
        loader: Option<&SharedLoader>,
        now: Timestamp,
    ) -> Result<PreparedEdit, EditError> {
        let directory = EditDirectory { path, lock_wait: LOCK_WAIT, loader };
        if self.kind == EditKind::Remove {
            let (
                pending,
                RevokeOutcome {
                    removal: RemovedAssignments { files, removed },
                    notes,
                    was_principal_known: _,
                },
            ) = edit::revoke(directory, &self.assignment, now)?;
            let description = if files.is_empty() {
                "there is no such assignment to remove".into()
            } else {
                format!("this edits {}", files.join(", "))
            };
            return Ok(PreparedEdit { pending, description, notes, removed });
        }
        let grant = GrantRequest {
            assignment: self.assignment,
            condition: self.condition,
            until: self.until,
            file: None,
        };
        let (pending, outcome) = edit::grant(directory, &grant, now)?;
        Ok(match outcome {
            GrantOutcome::AlreadyGranted { location } => PreparedEdit {
                pending,
                description: format!("that is already granted, at {location}"),
                notes: Vec::new(),
                removed: Vec::new(),
            },
            GrantOutcome::Added { file, notes, .. } => PreparedEdit {
                pending,
                description: format!("this edits {file}"),
                notes,
                removed: Vec::new(),
            },
        })
    }
}
