//! Adds a role assignment to a file.

use super::workspace::Workspace;
use super::{
    AssignmentSpec, EditDirectory, EditError, EditSession, PendingEdit, load_and_validate,
    matching_assignments, splice,
};
use crate::condition::Condition;
use crate::engine::Snapshot;
use crate::policy::{Assignment, Policy, Symbol, ValidityPeriod, principal};
use crate::review::existing_access::{self, ExistingAccessQuery, Wording};
use crate::text::{Timestamp, case, quoted};

/// The files to try when `--file` is not given. The second is used if the first holds a single
/// document instead of a list.
const DEFAULT_FILES: [&str; 2] = ["assignments.json", "grants.json"];

pub struct GrantRequest<'a> {
    pub assignment: AssignmentSpec<'a>,
    pub condition: Option<&'a str>,
    pub until: Option<Timestamp>,
    /// The file to add the assignment to, relative to the policy directory. `None` tries each of
    /// [`DEFAULT_FILES`].
    pub file: Option<&'a str>,
}

pub enum GrantOutcome {
    AlreadyGranted {
        /// Where the existing assignment is, as `file:line`.
        location: String,
    },
    Added {
        file: String,
        /// The `principalId` that was written to the file.
        principal: String,
        role_name: String,
        notes: Vec<String>,
    },
}

/// Prepares an edit that adds the assignment, unless an identical one exists. Nothing is written
/// until [`PendingEdit::save`].
pub fn grant(
    directory: EditDirectory<'_>,
    grant: &GrantRequest<'_>,
    now: Timestamp,
) -> Result<(PendingEdit, GrantOutcome), EditError> {
    grant.check_for_unset_variables()?;
    let session = EditSession::open(directory)?;
    let role = session.resolve_role(&grant.assignment)?;
    let EditSession { mut workspace, old_snapshot, duplicates: _ } = session;
    let policy = &*old_snapshot.policy;
    let role_id = &policy.strings[role.id];
    let role_name = &policy.strings[role.name];
    let same_role_assignments = matching_assignments(&old_snapshot, &grant.assignment, role_id)?;
    if let Some(existing) =
        same_role_assignments.iter().find(|other| grant.has_same_condition_and_dates(other, policy))
    {
        let location = existing.location.file_and_line(&policy.strings);
        return Ok((
            PendingEdit { workspace, old_snapshot, new_snapshot: None },
            GrantOutcome::AlreadyGranted { location },
        ));
    }

    let principal = principal_reference(&old_snapshot, grant.assignment.principal);
    let mut fields = vec![("principalId", principal)];
    if policy.find_roles(role_name).len() == 1 {
        fields.push(("roleDefinitionName", role_name));
    } else {
        fields.push(("roleDefinitionId", role_id));
    }
    fields.push(("scope", grant.assignment.scope));
    if let Some(condition) = grant.condition {
        fields.push(("condition", condition));
    }
    let end = grant.until.map(|until| until.to_string());
    if let Some(end) = &end {
        fields.push(("endDateTime", end));
    }
    let file = append_assignment(&mut workspace, grant.file, &fields)?;
    let new_snapshot = Some(load_and_validate(&workspace)?);

    let mut notes = Vec::from_iter(assignment_alias_note(policy, grant.assignment.principal));
    notes.extend(workspace.imported_file_note());
    for other in same_role_assignments {
        notes.push(format!(
            "the principal has another assignment of this role at this scope, at {}",
            other.location.file_and_line(&policy.strings)
        ));
    }
    // An end time or a condition does not limit access that another assignment also gives, so tell
    // the user about any such assignment.
    if grant.until.is_some() || grant.condition.is_some() {
        let AssignmentSpec { principal, scope, .. } = grant.assignment;
        let query = ExistingAccessQuery { principal, role: &role, scope, now };
        notes.extend(existing_access::describe(&old_snapshot, &query, Wording::IsAlsoGiven)?);
    }
    if old_snapshot.find_principal(grant.assignment.principal).is_none() {
        notes.push(format!("{} is new to this policy; check its spelling", quoted(principal)));
        notes.extend(profile_name_note(policy, principal));
    }
    if grant.until.is_some_and(|until| until <= now) {
        notes.push("the end time has already passed".into());
    }
    let outcome = GrantOutcome::Added {
        file,
        principal: principal.into(),
        role_name: role_name.into(),
        notes,
    };
    Ok((PendingEdit { workspace, old_snapshot, new_snapshot }, outcome))
}

impl GrantRequest<'_> {
    /// Rejects an empty condition or scope segment. Either usually comes from an unset shell
    /// variable, and would grant more than was intended.
    fn check_for_unset_variables(&self) -> Result<(), EditError> {
        if self.condition.is_some_and(|text| text.trim().is_empty()) {
            return Err(EditError::Refused("the condition is empty".into()));
        }
        let scope = self.assignment.scope;
        if scope.contains("//") || (scope != "/" && scope.ends_with('/')) {
            return Err(EditError::Refused(format!(
                "the scope {} has an empty segment",
                quoted(scope)
            )));
        }
        Ok(())
    }

    fn has_same_condition_and_dates(&self, assignment: &Assignment, policy: &Policy) -> bool {
        let has_same_condition = match (self.condition, assignment.condition) {
            (None, None) => true,
            (Some(text), Some(rule_condition)) => {
                Condition::parse(text).is_ok_and(|(condition, _)| {
                    condition.canonical() == policy.strings[rule_condition.canonical]
                })
            }
            _ => false,
        };
        has_same_condition
            && assignment.validity_period() == ValidityPeriod { start: None, end: self.until }
    }
}

/// Returns a note if `id_or_name` is a name that a role assignment gives to its principal. The user
/// should then check the principal's id, because such a name is easy to forge: anyone who may
/// assign a role at any scope can write an assignment that gives a name to an id of their choice.
fn assignment_alias_note(policy: &Policy, id_or_name: &str) -> Option<String> {
    let key = principal::canonical_id(id_or_name);
    let alias = policy
        .principal_aliases
        .iter()
        .find(|alias| alias.from_assignment && policy.strings[alias.name] == *key)?;
    Some(format!(
        "{} is a name that the assignment at {} gives to {}, so that principal received the role; check that this is the principal you meant",
        quoted(id_or_name),
        alias.location.file_and_line(&policy.strings),
        quoted(policy.principal_id(alias.principal)),
    ))
}

/// Returns a note if a new principal's id is the mail address or the display name of another.
fn profile_name_note(policy: &Policy, id: &str) -> Option<String> {
    let folded = case::fold(id);
    let is_id =
        |name: Option<Symbol>| name.is_some_and(|name| case::fold(&policy.strings[name]) == folded);
    let (&other, profile) = policy
        .profiles
        .iter()
        .find(|(_, profile)| is_id(profile.mail) || is_id(profile.display_name))?;
    let field = if is_id(profile.mail) { "mail" } else { "displayName" };
    Some(format!(
        "{} is the `{field}` of {}, which gets nothing from this assignment; to give that principal the role, use its id",
        quoted(id),
        quoted(policy.principal_id(other))
    ))
}

/// Returns the `principalId` to write: what the user typed, or the principal's id if a role
/// assignment gives it a name. Such a name is valid in requests but not in policy files.
fn principal_reference<'a>(snapshot: &'a Snapshot, id_or_name: &'a str) -> &'a str {
    let policy = &*snapshot.policy;
    let Some(principal) = snapshot.find_principal(id_or_name) else { return id_or_name };
    if policy
        .principal_aliases
        .iter()
        .any(|alias| alias.principal == principal && alias.from_assignment)
    {
        return policy.principal_id(principal);
    }
    id_or_name
}

/// Appends the assignment to the draft of `file`, or of the first default file that holds a list.
/// Returns the name of that file.
fn append_assignment(
    workspace: &mut Workspace,
    file: Option<&str>,
    fields: &[(&str, &str)],
) -> Result<String, EditError> {
    let names = if file.is_some() { file.as_slice() } else { &DEFAULT_FILES };
    for &name in names {
        if let Some(bytes) = splice::append_document(&workspace.read(name)?, fields) {
            workspace.set_draft(name, bytes);
            return Ok(name.into());
        }
    }
    Err(EditError::Refused(format!(
        "{} does not contain a JSON list to add to; choose another file with --file",
        names[0]
    )))
}
