//! Writes a copy of a policy directory with the suggested edits, for `report --propose`.
//!
//! The copy is made and checked in a hidden directory, and only then renamed to its destination.

use std::fs;
use std::path::Path;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::revoke::remove_selected;
use super::{EditDirectory, EditError, EditSession};
use crate::engine::{Certainty, Snapshot};
use crate::host::LockWaitOptions;
use crate::load::listing::DirectoryListing;
use crate::policy::change::{self, PolicyChange, Sides};
use crate::policy::{Assignment, AssignmentId, IndexVec, Policy, RoleId};
use crate::review::diff::{self, AccessChange};
use crate::review::least_privilege::{InferredIdentities, Replacement, Suggestion};
use crate::review::logged_request::{DistinctRequest, Period};
use crate::review::replay::Question;
use crate::text::{Timestamp, quoted};

pub struct Proposal<'p> {
    pub directory: &'p Path,
    pub snapshot: &'p Snapshot,
    pub suggestions: &'p IndexVec<AssignmentId, Suggestion>,
    /// The logged requests that must still be allowed.
    pub allowed_requests: &'p HashMap<DistinctRequest, Period>,
    pub now: Timestamp,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "camelCase")]
struct NewAssignment<'p> {
    principal_id: &'p str,
    #[serde(skip_serializing_if = "Option::is_none")]
    principal_name: Option<&'p str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    principal_type: Option<&'p str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    role_definition_name: Option<&'p str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    role_definition_id: Option<&'p str>,
    scope: &'p str,
    #[serde(skip_serializing_if = "Option::is_none")]
    condition: Option<&'p str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    start_date_time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    end_date_time: Option<String>,
}

/// Fails unless a proposal for `directory` can be written to `destination`. Call this before reading
/// the logs, which can take long.
pub fn check_destination(directory: &Path, destination: &Path) -> Result<(), EditError> {
    let refuse = |why: &str| {
        Err(EditError::Refused(format!(
            "cannot write the proposal to {}: {why}",
            destination.display()
        )))
    };
    let is_empty_directory =
        fs::read_dir(destination).is_ok_and(|mut entries| entries.next().is_none());
    if fs::symlink_metadata(destination)
        .is_ok_and(|metadata| !metadata.is_dir() || !is_empty_directory)
    {
        return refuse("it exists, and is not an empty directory");
    }
    let Ok(parent) = fs::canonicalize(parent_of(destination)) else {
        return refuse("the directory above it does not exist");
    };
    if parent.starts_with(fs::canonicalize(directory)?) {
        return refuse("it is inside the policy directory");
    }
    Ok(())
}

fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl<'p> Proposal<'p> {
    pub fn write(&self, destination: &Path) -> Result<(), EditError> {
        let mut staging =
            tempfile::Builder::new().prefix(".proposal").tempdir_in(parent_of(destination))?;
        copy_directory(self.directory, staging.path())?;
        // No other process knows of the copy, so its lock is never waited for.
        let lock_wait = LockWaitOptions { timeout: Duration::ZERO, announce: |_| {} };
        let mut session =
            EditSession::open(EditDirectory { path: staging.path(), lock_wait, loader: None })?;
        let old = &*self.snapshot.policy;
        if session.old_snapshot.policy.revision != old.revision {
            return Err(EditError::Refused(
                "the policy's files changed while the logs were read".into(),
            ));
        }
        let new_file = unused_file_name(old);
        let additions = self.additions();
        if !additions.is_empty() {
            let lines = additions.iter().map(serde_json::to_string).collect::<Result<Vec<_>, _>>();
            let text = format!("[\n  {}\n]\n", lines.map_err(std::io::Error::from)?.join(",\n  "));
            session.workspace.set_draft(&new_file, text.into_bytes());
        }
        let kept: HashSet<_> = self.kept().map(|assignment| &old.strings[assignment.id]).collect();
        let (pending, _) = remove_selected(session, self.now, |draft| {
            let strings = &draft.policy.strings;
            let goes = |one: &&Assignment| {
                !kept.contains(&strings[one.id]) && strings[one.location.file] != *new_file
            };
            Ok(draft.policy.assignments.iter().filter(goes).collect())
        })?;
        if let Some(new) = &pending.new_snapshot {
            self.check(new, &kept).map_err(|broken| {
                EditError::Refused(format!("the proposal was not written, because {broken}"))
            })?;
        }
        pending.save()?;
        fs::set_permissions(staging.path(), fs::metadata(self.directory)?.permissions())?;
        fs::rename(staging.path(), destination)?;
        staging.disable_cleanup(true);
        Ok(())
    }

    fn kept(&self) -> impl Iterator<Item = &'p Assignment> {
        let pairs = self.snapshot.policy.assignments.iter().zip(self.suggestions);
        pairs
            .filter(|(_, suggestion)| matches!(suggestion, Suggestion::Keep(_)))
            .map(|(assignment, _)| assignment)
    }

    /// Returns the replacements, apart from those that repeat an assignment which stays.
    fn additions(&self) -> Vec<NewAssignment<'p>> {
        let policy = &*self.snapshot.policy;
        let identities = InferredIdentities::new(policy);
        let mut has_unique_name = HashMap::default();
        let mut document = |like: &'p Assignment, role: RoleId, scope| {
            let (name, id) =
                (&policy.strings[policy.roles[role].name], &policy.strings[policy.roles[role].id]);
            let is_unique =
                *has_unique_name.entry(role).or_insert_with(|| policy.find_roles(name) == [role]);
            NewAssignment {
                principal_id: policy.principal_id(like.principal),
                principal_name: identities.name(like.principal),
                principal_type: identities.kind(like.principal).map(|kind| kind.name()),
                role_definition_name: is_unique.then_some(name),
                role_definition_id: (!is_unique).then_some(id),
                scope,
                condition: like.condition.map(|condition| &policy.strings[condition.original]),
                start_date_time: like.validity_period().start_rfc_3339(),
                end_date_time: like.validity_period().end_rfc_3339(),
            }
        };
        let mut additions = std::collections::BTreeSet::new();
        let mut assignees = HashSet::default();
        for (assignment, suggestion) in policy.assignments.iter().zip(self.suggestions) {
            let Suggestion::Replace(replacements) = suggestion else { continue };
            assignees.insert(assignment.principal);
            for Replacement { role, scope } in replacements {
                additions.insert(document(assignment, *role, scope));
            }
        }
        for (id, kept) in policy.assignments.iter_enumerated() {
            let is_complete = policy.incomplete_assignments.binary_search(&id).is_err();
            if matches!(self.suggestions[id], Suggestion::Keep(_))
                && is_complete
                && assignees.contains(&kept.principal)
            {
                additions.remove(&document(kept, kept.role, &policy.strings[kept.scope]));
            }
        }
        additions.into_iter().collect()
    }

    /// Checks what loading the proposal has not checked already. Returns the promise that it breaks.
    fn check(&self, new: &Snapshot, kept: &HashSet<&str>) -> Result<(), String> {
        let old = self.snapshot;
        for change in change::between(Sides { old: &*old.policy, new: &new.policy }) {
            match change {
                PolicyChange::Assignment(delta) => {
                    let before = delta.get(change::Side::Old);
                    if let Some(one) =
                        before.filter(|one| kept.contains(&old.policy.strings[one.id]))
                    {
                        return Err(format!(
                            "it would change the assignment at {}",
                            one.location.file_and_line(&old.policy.strings)
                        ));
                    }
                }
                PolicyChange::Eligibility(_) | PolicyChange::Role(_) | PolicyChange::Deny(_) => {
                    return Err(
                        "it would change an eligibility, a role or a deny assignment".into()
                    );
                }
                _ => {}
            }
        }
        for (request, period) in self.allowed_requests {
            for time in [period.first, period.last, self.now] {
                let logged = request.as_allowed_at(time).map_err(|error| error.to_string())?;
                let question = Question { logged: &logged, time };
                let answer = question.ask(new);
                if answer == Certainty::Always && request.is_single_check() {
                    continue;
                }
                let difference = question.compare((old, question.ask(old)), (new, answer));
                if difference.is_some_and(|difference| difference.change == AccessChange::Lost) {
                    return Err(format!(
                        "it could refuse the logged request {}",
                        quoted(&request.json)
                    ));
                }
            }
        }
        match diff::find_gain(Sides { old, new })
            .map_err(|limit| format!("{limit}, with --scope"))?
        {
            Some(gain) => Err(gain),
            None => Ok(()),
        }
    }
}

fn unused_file_name(policy: &Policy) -> String {
    let mut name = String::from("least-privilege.json");
    for number in 2.. {
        if policy.files.iter().all(|file| file.name != name) {
            break;
        }
        name = format!("least-privilege-{number}.json");
    }
    name
}

/// Copies the files that are not hidden, following symbolic links.
fn copy_directory(from: &Path, to: &Path) -> std::io::Result<()> {
    let listing = DirectoryListing::scan(from);
    let names = listing.files.iter().map(|file| &file.name).chain(&listing.ignored_files);
    for name in names.filter(|name| from.join(name).is_file()) {
        fs::create_dir_all(parent_of(&to.join(name)))?;
        fs::copy(from.join(name), to.join(name))?;
    }
    Ok(())
}
