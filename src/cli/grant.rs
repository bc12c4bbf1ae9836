//! `rbacd grant` and `rbacd revoke`: make an edit with [`crate::edit`], and report the result.

use std::path::Path;
use std::time::SystemTime;

use serde_json::json;

use super::arguments::{self, EditArgs};
use super::output::{self, Output};
use super::show::diagnostics::{self, DiagnosticFiles};
use super::{CliResult, YesOrNo, directory};
use crate::edit::{
    self, AssignmentSpec, EditDirectory, EditError, GrantOutcome, GrantRequest, PendingEdit,
    RemovedAssignments, RevokeOutcome,
};
use crate::text::{pluralize, quoted};

/// The result of an edit, ready to print.
struct EditReport {
    /// Whether any file was written.
    changed: bool,
    message: String,
    notes: Vec<String>,
}

fn edit_directory(flags: &EditArgs) -> EditDirectory<'_> {
    EditDirectory {
        path: &flags.policies,
        lock_wait: output::lock_wait(flags.lock_timeout),
        loader: None,
    }
}

pub fn grant(flags: &arguments::GrantArgs, output: &mut Output) -> CliResult {
    let policies = &flags.directory.policies;
    let grant = GrantRequest {
        assignment: AssignmentSpec {
            principal: flags.principal.trim(),
            role: &flags.role,
            scope: flags.scope.trim(),
        },
        condition: flags.condition.as_deref(),
        until: flags.until,
        file: flags.file.as_deref(),
    };
    let report =
        match edit::grant(edit_directory(&flags.directory), &grant, SystemTime::now().into())
            .and_then(save_edit)
        {
            Err(error) => return report_edit_error(error, policies),
            Ok(GrantOutcome::AlreadyGranted { location }) => EditReport {
                changed: false,
                message: format!("already granted, at {location}"),
                notes: Vec::new(),
            },
            Ok(GrantOutcome::Added { file, principal, role_name, notes }) => {
                let scope = grant.assignment.scope;
                let expiry = match flags.until {
                    Some(until) => format!(" until {until}"),
                    None => String::new(),
                };
                let path = policies.join(file);
                let message = format!(
                    "granted {role_name} to {principal} at {scope}{expiry}, in {}",
                    path.display()
                );
                EditReport { changed: true, message, notes }
            }
        };
    report.print(output);
    Ok(YesOrNo::Yes)
}

pub fn revoke(flags: &arguments::RevokeArgs, output: &mut Output) -> CliResult {
    let edit_flags = &flags.directory;
    let report = match (&flags.principal, &flags.role, &flags.scope) {
        (Some(principal), Some(role), Some(scope)) => revoke_one(
            &AssignmentSpec { principal: principal.trim(), role, scope: scope.trim() },
            edit_flags,
        ),
        // clap allows the three arguments to be absent only with `--lapsed`.
        _ => revoke_expired(edit_flags),
    };
    match report {
        Ok(report) => report.print(output),
        Err(error) => return report_edit_error(error, &edit_flags.policies),
    }
    Ok(YesOrNo::Yes)
}

fn revoke_expired(flags: &EditArgs) -> Result<EditReport, EditError> {
    let (pending, removal) = edit::revoke_expired(edit_directory(flags), SystemTime::now().into())?;
    let notes = Vec::from_iter(pending.imported_file_note());
    let RemovedAssignments { files, removed } = save_edit((pending, removal))?;
    let message = if files.is_empty() {
        "nothing was revoked: no assignment has expired".into()
    } else {
        format!(
            "revoked {}, in {}",
            pluralize(removed.len(), "expired assignment"),
            format_paths(&files, flags)
        )
    };
    Ok(EditReport { changed: !files.is_empty(), message, notes })
}

fn format_paths(files: &[String], flags: &EditArgs) -> String {
    let paths = files.iter().map(|file| flags.policies.join(file).display().to_string());
    Vec::from_iter(paths).join(", ")
}

fn revoke_one(assignment: &AssignmentSpec<'_>, flags: &EditArgs) -> Result<EditReport, EditError> {
    let RevokeOutcome {
        removal: RemovedAssignments { files, removed: _ },
        was_principal_known,
        notes,
    } = save_edit(edit::revoke(edit_directory(flags), assignment, SystemTime::now().into())?)?;
    let AssignmentSpec { principal, role, scope } = assignment;
    let message = if !files.is_empty() {
        format!("revoked {role} from {principal} at {scope}, in {}", format_paths(&files, flags))
    } else if was_principal_known {
        format!(
            "nothing was revoked: {} has no assignment of that role at exactly that scope",
            quoted(principal)
        )
    } else {
        format!(
            "nothing was revoked: the policy does not mention {}; check its spelling",
            quoted(principal)
        )
    };
    Ok(EditReport { changed: !files.is_empty(), message, notes })
}

fn save_edit<T>((pending, outcome): (PendingEdit, T)) -> Result<T, EditError> {
    pending.save()?;
    Ok(outcome)
}

/// Prints any diagnostics in `error`. An edit that would make the policy invalid is a "no" (exit
/// status 1), and any other failure is an error (exit status 2).
pub fn report_edit_error(error: EditError, policies: &Path) -> CliResult {
    match &error {
        EditError::InvalidBefore(errors) => {
            Err(directory::report_invalid(errors, &DiagnosticFiles::new(policies)))
        }
        EditError::InvalidAfter { diagnostics: errors, drafts, failed_guardrails: _ } => {
            let files = DiagnosticFiles { drafts: Some(drafts), ..DiagnosticFiles::new(policies) };
            diagnostics::print_errors(errors, &files);
            output::print_error(&error.to_string());
            Ok(YesOrNo::No)
        }
        _ => Err(error.into()),
    }
}

impl EditReport {
    fn print(&self, output: &mut Output) {
        output.has_changed_files = self.changed;
        if output.wants_json() {
            output.print_json(
                &json!({"changed": self.changed, "message": self.message, "notes": self.notes}),
            );
            return;
        }
        output.print_line(&self.message);
        output.print_notes(&self.notes);
    }
}
