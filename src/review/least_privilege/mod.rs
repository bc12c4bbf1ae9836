//! Finds the access that the logs show to be unused, and suggests the least that would do.
//!
//! `uses` records what the logged requests used, and `coverage` says what the logs could not have
//! shown. Access of the second kind is neither flagged nor taken away.

mod coverage;
mod identities;
mod narrower_roles;
mod suggestions;
mod used_scope;
mod uses;

use foldhash::{HashMap, HashSet};

pub use self::coverage::LogCoverage;
use self::coverage::{Evidence, UnloggedActions};
pub use self::identities::InferredIdentities;
use self::narrower_roles::NarrowerRoles;
use self::suggestions::{ActionUse, Suggester};
pub use self::suggestions::{Replacement, Suggestion};
use self::uses::UseKey;
pub use self::uses::Uses;
use super::report::{AssignmentUsage, Flag, ReportUsage};
use super::role_choice::RoleChooser;
use crate::engine::{BadRequest, Snapshot, normalize_request_scope};
use crate::policy::{AssignmentId, IndexVec, PrincipalId};
use crate::text::{case, pluralize, quoted};

/// The assignments that must stay as they are, whether or not they are used.
pub struct Exemptions<'e> {
    /// The ids or names of the principals of `--keep`.
    pub principals: &'e [String],
    /// Only assignments at or below this scope may be changed.
    pub scope: &'e str,
}

pub struct Findings {
    pub usage: ReportUsage,
    pub suggestions: IndexVec<AssignmentId, Suggestion>,
    pub notes: Vec<String>,
}

/// Returns the principals whose assignments the `--keep` principals hold.
pub fn kept_assignees(
    snapshot: &Snapshot,
    principals: &[String],
) -> Result<HashSet<PrincipalId>, BadRequest> {
    let mut assignees = HashSet::default();
    for name in principals {
        let Some(principal) = snapshot.find_principal(name) else {
            return Err(BadRequest::malformed(format!(
                "the policy does not mention {}, which --keep names; check its spelling",
                quoted(name)
            )));
        };
        assignees.extend(snapshot.known_subject(principal).assignees());
    }
    Ok(assignees)
}

impl Uses<'_> {
    pub fn findings(
        &self,
        coverage: LogCoverage,
        exemptions: &Exemptions<'_>,
    ) -> Result<Findings, BadRequest> {
        let policy = &*self.snapshot.policy;
        let unlogged = UnloggedActions::new(self.snapshot, coverage);
        let evidence: IndexVec<AssignmentId, _> =
            policy.assignments.iter().map(|one| unlogged.evidence_for(one)).collect();
        let logged_keys = self.keys_of_logged_actions(&unlogged, &evidence);
        let suggestions = self.suggest(&unlogged, &evidence, &logged_keys, exemptions)?;
        let mut usage = ReportUsage::default();
        for (id, assignment) in policy.assignments.iter_enumerated() {
            let visibility =
                evidence[id].map(|evidence| unlogged.visibility(assignment.role, evidence));
            let flag_if_idle = match visibility {
                Ok(role) if !role.has_unlogged_actions => Some(Flag::Unused),
                Ok(role) if role.has_logged_actions => Some(Flag::PartlyUnused),
                _ => None,
            };
            usage
                .assignments
                .push(AssignmentUsage { flag_if_idle, suggestion: suggestions[id].name() });
        }
        self.add_rows(&mut usage, &logged_keys);
        let mut notes = unlogged.notes();
        if !exemptions.principals.is_empty() {
            notes.push("--keep covers the groups that the policy or the logs give a principal; name any other group that it needs, such as a Unix group, with --keep too".into());
        }
        if self.unexplained_count > 0 {
            notes.push(format!("Azure allowed {} that this policy does not; if the policy lacks members or a management group's hierarchy, access that was used looks unused, so check with `rbacd replay`", pluralize(self.unexplained_count, "request")));
        }
        let uncovered = evidence.iter().filter(|evidence| evidence.is_err()).count();
        if uncovered > 0 {
            notes.push(format!("the logs do not cover the scope, the dates or the holders of {}; such an assignment is neither flagged nor changed", pluralize(uncovered, "assignment")));
        }
        Ok(Findings { usage, suggestions, notes })
    }

    /// Returns the uses of those actions whose use the logs would always show.
    fn keys_of_logged_actions(
        &self,
        unlogged: &UnloggedActions<'_>,
        evidence: &IndexVec<AssignmentId, Result<Evidence, &str>>,
    ) -> HashSet<UseKey> {
        let mut sets = HashMap::default();
        let mut keys = HashSet::default();
        for &key in self.scopes.keys() {
            let Ok(evidence) = evidence[key.assignment] else { continue };
            let role = self.snapshot.policy.assignments[key.assignment].role;
            let unlogged =
                sets.entry((role, evidence)).or_insert_with(|| unlogged.of_role(role, evidence));
            let action = &self.actions[key.action];
            if !unlogged[action.plane].contains(&case::fold(&action.name)) {
                keys.insert(key);
            }
        }
        keys
    }

    fn suggest(
        &self,
        unlogged: &UnloggedActions<'_>,
        evidence: &IndexVec<AssignmentId, Result<Evidence, &'static str>>,
        logged_keys: &HashSet<UseKey>,
        exemptions: &Exemptions<'_>,
    ) -> Result<IndexVec<AssignmentId, Suggestion>, BadRequest> {
        let snapshot = self.snapshot;
        let policy = &*self.snapshot.policy;
        let mut kept = kept_assignees(snapshot, exemptions.principals)?;
        let named =
            Vec::from_iter(exemptions.principals.iter().map(|name| snapshot.find_principal(name)));
        for (position, requester) in self.requesters.iter().enumerate() {
            if named.contains(&requester.principal) {
                kept.extend(self.principal_and_groups(position));
            }
        }
        let scope = normalize_request_scope(exemptions.scope)?;
        let mut uses: HashMap<AssignmentId, Vec<ActionUse<'_>>> = HashMap::default();
        for key in logged_keys {
            let action = &self.actions[key.action];
            let is_fixed = unlogged.is_needed_at_assigned_scope(&action.name);
            let used_scope = if is_fixed { "/" } else { &self.scopes[key] };
            uses.entry(key.assignment).or_default().push((action, used_scope));
        }
        let mut suggester = Suggester {
            snapshot,
            unlogged,
            roles: NarrowerRoles::new(snapshot, RoleChooser::new(snapshot, self.now)?),
            narrower_by_role: HashMap::default(),
            covers: HashMap::default(),
        };
        let mut suggestions = IndexVec::with_capacity(policy.assignments.len());
        for (id, assignment) in policy.assignments.iter_enumerated() {
            suggestions.push(match evidence[id] {
                _ if kept.contains(&assignment.principal) => {
                    Suggestion::Keep("a principal of --keep holds it")
                }
                _ if !policy
                    .hierarchy
                    .is_at_or_above(&scope, &policy.strings[assignment.scope]) =>
                {
                    Suggestion::Keep("it also applies outside the report's scope")
                }
                Err(reason) => Suggestion::Keep(reason),
                Ok(evidence) => {
                    let mut uses = uses.remove(&id).unwrap_or_default();
                    uses.sort_unstable_by_key(|&(action, _)| (&action.name, action.plane));
                    suggester.suggest(assignment, evidence, &uses)
                }
            });
        }
        InferredIdentities::new(policy).keep_their_sources(&mut suggestions);
        Ok(suggestions)
    }

    /// Counts each use for the requester's own row, and for the rows of the groups through which it
    /// holds the assignment.
    fn add_rows(&self, usage: &mut ReportUsage, logged_keys: &HashSet<UseKey>) {
        let policy = &*self.snapshot.policy;
        let mut holders_by_requester = HashMap::default();
        for (&(key, requester), &count) in &self.counts {
            let assignee = policy.assignments[key.assignment].principal;
            let holders = holders_by_requester
                .entry(requester)
                .or_insert_with(|| self.principal_and_groups(requester));
            for &holder in holders.iter() {
                if self.snapshot.known_subject(holder).is_or_belongs_to(assignee) {
                    let row = usage.rows.entry((key.assignment, holder)).or_default();
                    row.uses.add(count);
                    row.has_used_a_logged_action |= logged_keys.contains(&key);
                }
            }
        }
    }

    fn principal_and_groups(&self, requester: usize) -> HashSet<PrincipalId> {
        let requester = &self.requesters[requester];
        let mut found = HashSet::default();
        let mut pending =
            Vec::from_iter(requester.added_groups.iter().copied().chain(requester.principal));
        while let Some(principal) = pending.pop() {
            if found.insert(principal) {
                pending.extend(self.snapshot.policy.parent_groups(principal));
            }
        }
        found
    }
}
