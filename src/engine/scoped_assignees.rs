//! Finds the assignees that a request has only through its scoped groups, for `where-can`. A list
//! has no single scope, so each entry counts for some of its rows and not for others.

use std::collections::BTreeMap;

use super::compiled_rule::Assignee;
use super::scoped_groups::ScopedGroups;
use super::{BadRequest, Snapshot, Subject};
use crate::policy::local_account::LocalAccountKind;
use crate::policy::{PrincipalId, Request};
use crate::text::quoted;

/// The limit on the work of following nested groups. A step is about one group of one entry.
const MAX_STEPS: usize = 4_000_000;

/// The groups that some rule names, and that the subject is in only at and below some scopes.
#[derive(Default)]
pub struct ScopedAssignees {
    /// The entries' scopes, each as a [`path_prefix`], in sorted order.
    prefixes: Vec<String>,
    /// For each group, the sorted positions in `prefixes` of the outermost scopes at which the subject
    /// is in it.
    scopes: BTreeMap<PrincipalId, Vec<usize>>,
}

/// Returns a case-folded scope with one `/` at its end. In sorted order, the scopes below it then
/// follow it directly.
fn path_prefix(scope: &str) -> String {
    format!("{}/", scope.trim_end_matches('/'))
}

impl ScopedAssignees {
    pub(super) fn groups(&self) -> impl Iterator<Item = PrincipalId> {
        self.scopes.keys().copied()
    }

    pub fn contains(&self, group: PrincipalId) -> bool {
        self.scopes.contains_key(&group)
    }

    /// Returns whether the subject is in `group` at `scope`, which is case-folded, and so below it too.
    pub fn is_member_at(&self, group: PrincipalId, scope: &str) -> bool {
        let prefix = path_prefix(scope);
        let (up_to_scope, _) = self.split_after(group, &prefix);
        up_to_scope.last().is_some_and(|&position| prefix.starts_with(&self.prefixes[position]))
    }

    /// Returns the scopes below `scope`, which is case-folded, at which an entry puts the subject in
    /// `group`.
    pub fn scopes_below(&self, group: PrincipalId, scope: &str) -> Vec<&str> {
        let prefix = path_prefix(scope);
        let (_, after_scope) = self.split_after(group, &prefix);
        let later = after_scope.iter().map(|&position| &self.prefixes[position]);
        later
            .take_while(|later| later.starts_with(&prefix))
            .map(|below| below.trim_end_matches('/'))
            .collect()
    }

    fn split_after(&self, group: PrincipalId, prefix: &str) -> (&[usize], &[usize]) {
        let positions = self.scopes.get(&group).map_or(&[][..], Vec::as_slice);
        positions
            .split_at(positions.partition_point(|&position| *self.prefixes[position] <= *prefix))
    }
}

impl Snapshot {
    /// `subject` is the request's subject without any scoped group.
    pub(super) fn scoped_assignees(
        &self,
        request: &Request<'_>,
        subject: &Subject<'_>,
    ) -> Result<ScopedAssignees, BadRequest> {
        let mut entries = Vec::new();
        for (id, scope) in ScopedGroups::validate(&request.scoped_groups)?.with_folded_scopes() {
            let is_restricted = |kind| self.is_restricted_id(id, kind);
            if request.is_account && LocalAccountKind::BOTH.into_iter().any(is_restricted) {
                return Err(BadRequest::unsupported_in_filter(format!(
                    "the scoped group {} is a numeric id that the policy does not mention; send its name",
                    quoted(id)
                )));
            }
            if let Some(group) = self.find_added_group(id) {
                entries.push((path_prefix(&scope), group));
            }
        }

        let mut scoped = ScopedAssignees::default();
        entries.sort_unstable();
        let mut scopes_by_group: BTreeMap<PrincipalId, Vec<usize>> = BTreeMap::new();
        for (prefix, group) in entries {
            scopes_by_group.entry(group).or_default().push(scoped.prefixes.len());
            scoped.prefixes.push(prefix);
        }
        let mut steps = 0;
        for (group, scopes) in scopes_by_group {
            let principals = &self.index.principals;
            let assignees = principals.search_assignees(&self.policy, vec![group], None);
            steps += assignees.search_steps + assignees.all.len() * scopes.len();
            if steps > MAX_STEPS {
                return Err(BadRequest::too_costly(
                    "resolving the scoped groups exceeds the limit of 4,000,000 steps; nest them less deeply, or send fewer",
                ));
            }
            for assignee in assignees.all.iter().copied().filter_map(Assignee::principal) {
                if !subject.is_or_belongs_to(assignee) {
                    scoped.scopes.entry(assignee).or_default().extend(&scopes);
                }
            }
        }
        let prefixes = &scoped.prefixes;
        for positions in scoped.scopes.values_mut() {
            positions.sort_unstable();
            positions.dedup_by(|later, kept| prefixes[*later].starts_with(&prefixes[*kept]));
        }
        Ok(scoped)
    }
}
