//! Removes role assignments from every file that contains them.
//!
//! For a time-limited assignment made with Privileged Identity Management (PIM), Azure exports two
//! documents: a *PIM instance*, which has the dates, and an ordinary role assignment without an end
//! date, its *origin assignment*. The loader drops the origin assignment while the instance exists.
//! Removing only the instance would therefore turn temporary access into permanent access.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::remove::remove_documents;
use super::workspace::Workspace;
use super::{
    AssignmentSpec, EditDirectory, EditError, EditSession, PendingEdit, load_and_validate,
    matching_assignments,
};
use crate::engine::{ScopeDepth, Snapshot};
use crate::load::DuplicateAssignment;
use crate::load::lines::LineColumn;
use crate::policy::change::{self, PolicyChange, Side, Sides};
use crate::policy::{Assignment, AssignmentApplicability, SourceLocation};
use crate::review::existing_access::{self, ExistingAccessQuery, Wording};
use crate::review::views::AssignmentView;
use crate::text::{Timestamp, quoted};

pub struct RemovedAssignments {
    /// The files that saving the edit will change. Empty if there is nothing to revoke.
    pub files: Vec<String>,
    /// The assignments that matched, without their duplicates and origin assignments, which are
    /// removed too. Several can match, with different conditions or dates.
    pub removed: Vec<AssignmentView>,
}

pub struct RevokeOutcome {
    pub removal: RemovedAssignments,
    /// Whether the policy mentioned the principal at all.
    pub was_principal_known: bool,
    /// Notes for the user, mainly about other assignments through which the principal keeps some of
    /// the role's access at the scope or below it.
    pub notes: Vec<String>,
}

/// Prepares an edit that removes every assignment of the role to the principal at the scope,
/// whatever its condition and dates. Nothing is written until [`PendingEdit::save`].
pub fn revoke(
    directory: EditDirectory<'_>,
    spec: &AssignmentSpec<'_>,
    now: Timestamp,
) -> Result<(PendingEdit, RevokeOutcome), EditError> {
    let session = EditSession::open(directory)?;
    let role = session.resolve_role(spec)?;
    let policy = Arc::clone(&session.old_snapshot.policy);
    let role_id = &policy.strings[role.id];
    let principal = session.old_snapshot.find_principal(spec.principal);
    // Match by id. The principal's name may be defined by one of the removed assignments, so later
    // passes of `remove_selected` could not resolve it.
    let id = principal.map_or(spec.principal, |index| policy.principal_id(index));
    let spec_by_id = &AssignmentSpec { principal: id, ..*spec };
    let (pending, removal) = remove_selected(session, now, |draft_snapshot| {
        Ok(matching_assignments(draft_snapshot, spec_by_id, role_id)?)
    })?;

    let new_snapshot = pending.new_snapshot.as_ref().unwrap_or(&pending.old_snapshot);
    let Some(role) = new_snapshot
        .policy
        .roles
        .iter()
        .find(|role| &new_snapshot.policy.strings[role.id] == role_id)
    else {
        return Err(EditError::Refused(
            "the policy would no longer define the role after this edit; remove the assignment by hand".into(),
        ));
    };
    let query = ExistingAccessQuery { principal: id, role, scope: spec.scope, now };
    let mut notes = existing_access::describe(new_snapshot, &query, Wording::Remains)?;
    notes.extend(new_snapshot.incomplete_hierarchy_caveat(spec.scope, ScopeDepth::ScopeAndBelow));
    notes.extend(describe_side_effect(&pending));
    notes.extend(pending.imported_file_note());
    Ok((pending, RevokeOutcome { removal, was_principal_known: principal.is_some(), notes }))
}

/// Prepares an edit that removes every expired assignment. Nothing is written until
/// [`PendingEdit::save`].
pub fn revoke_expired(
    directory: EditDirectory<'_>,
    now: Timestamp,
) -> Result<(PendingEdit, RemovedAssignments), EditError> {
    let session = EditSession::open(directory)?;
    let old_policy = Arc::clone(&session.old_snapshot.policy);
    let mut unexpired = HashMap::default();
    for assignment in &old_policy.assignments {
        if !matches!(assignment.applicability(now), AssignmentApplicability::Expired { .. }) {
            unexpired
                .insert(&old_policy.strings[assignment.id], assignment.comparison_key(&old_policy));
        }
    }
    // Remove every assignment that is not in `unexpired`. Testing for expiry would not be enough.
    // Once an expired PIM instance is removed, the loader stops dropping its origin assignment,
    // which never expires and must be removed too.
    let (pending, removal) = remove_selected(session, now, |draft_snapshot| {
        let policy = &*draft_snapshot.policy;
        let mut selected = Vec::new();
        for assignment in &policy.assignments {
            let Some(original) = unexpired.get(&policy.strings[assignment.id]) else {
                selected.push(assignment);
                continue;
            };
            if *original != assignment.comparison_key(policy) {
                let location = assignment.location.file_and_line(&policy.strings);
                let message = format!(
                    "removing the expired assignments would also change the assignment at {location}; remove them by hand"
                );
                return Err(EditError::Refused(message));
            }
        }
        Ok(selected)
    })?;
    // Removing expired assignments is expected to change no decision, so refuse if it would.
    match describe_side_effect(&pending) {
        Some(side_effect) => Err(EditError::Refused(format!("nothing was revoked: {side_effect}"))),
        None => Ok((pending, removal)),
    }
}

/// Describes a side effect of the removal on other rules, or returns `None` if it has none.
///
/// An assignment may be the only document that gives its principal a name or a type, or that
/// mentions a uid or gid. Removing it can then change which principals other rules apply to,
/// including deny assignments.
fn describe_side_effect(pending: &PendingEdit) -> Option<String> {
    let new_snapshot = pending.new_snapshot.as_ref()?;
    let old = &*pending.old_snapshot.policy;
    for change in change::between(Sides { old, new: &new_snapshot.policy }) {
        let (id, fact) = match change {
            PolicyChange::Alias(name, delta) => {
                let id = delta.get(Side::Old).map(|aliased| old.principal_id(aliased.principal));
                let Some(id) = id.filter(|id| new_snapshot.find_principal(id).is_some()) else {
                    continue;
                };
                (id, format!("is called {}", quoted(name)))
            }
            PolicyChange::PrincipalType(pair) => {
                let kind = old.principals[pair.old].kind;
                (old.principal_id(pair.old), format!("is a {}", kind.name()))
            }
            PolicyChange::NumericId(delta) => {
                (delta.new_or_else_old().1.id, "is a known uid or gid".into())
            }
            _ => continue,
        };
        return Some(format!(
            "only a removed assignment tells rbacd that {} {fact}, and other rules may rely on that; declare the principal in a document of its own",
            quoted(id)
        ));
    }
    None
}

/// Removes the assignments that `select` returns, and repeats until it returns none. One pass is
/// not enough, because the loader stops dropping an origin assignment once its PIM instance is
/// removed.
pub(super) fn remove_selected(
    session: EditSession,
    now: Timestamp,
    select: impl Fn(&Snapshot) -> Result<Vec<&Assignment>, EditError>,
) -> Result<(PendingEdit, RemovedAssignments), EditError> {
    let EditSession { mut workspace, old_snapshot, duplicates } = session;
    let selected = select(&old_snapshot)?;
    // No scope is being queried. With the root scope, no view is marked as inherited.
    let query_scope = "/";
    let view = |assignment: &&Assignment| {
        AssignmentView::new(assignment, &old_snapshot.policy, query_scope, now)
    };
    let removed = selected.iter().map(view).collect();
    let mut files = Vec::new();
    let mut edited = remove_from_drafts(&mut workspace, &old_snapshot, &duplicates, &selected)?;
    while !edited.is_empty() {
        files.append(&mut edited);
        let loaded = workspace.load();
        if let Some(draft_snapshot) = &loaded.snapshot {
            edited = remove_from_drafts(
                &mut workspace,
                draft_snapshot,
                &loaded.duplicates,
                &select(draft_snapshot)?,
            )?;
        }
    }
    files.sort_unstable();
    files.dedup();
    let new_snapshot = if files.is_empty() { None } else { Some(load_and_validate(&workspace)?) };
    Ok((
        PendingEdit { workspace, old_snapshot, new_snapshot },
        RemovedAssignments { files, removed },
    ))
}

/// Removes the assignments and their duplicates from the drafts, which are the workspace's unsaved
/// copies of the files. Returns the names of the files that it edited.
fn remove_from_drafts(
    workspace: &mut Workspace,
    draft_snapshot: &Snapshot,
    duplicates: &[DuplicateAssignment],
    assignments: &[&Assignment],
) -> Result<Vec<String>, EditError> {
    let locations: HashSet<_> = assignments.iter().map(|assignment| assignment.location).collect();
    let copies = duplicates.iter().filter(|duplicate| locations.contains(&duplicate.first));
    let mut by_file: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for SourceLocation { file, line, column } in
        locations.iter().copied().chain(copies.map(|duplicate| duplicate.copy))
    {
        by_file
            .entry(&draft_snapshot.policy.strings[file])
            .or_default()
            .insert(LineColumn { line, column });
    }
    for (name, starts) in &by_file {
        let Some(bytes) = remove_documents(&workspace.read(name)?, starts) else {
            let message = format!("cannot edit {name}; remove the assignment by hand");
            return Err(EditError::Refused(message));
        };
        workspace.set_draft(name, bytes);
    }
    Ok(by_file.into_keys().map(Into::into).collect())
}
