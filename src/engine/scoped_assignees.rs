//! Finds the assignees that a request has only through its scoped groups, for `where-can`. A list
//! has no single scope, so each entry counts for some of its rows and not for others.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::rc::Rc;

use super::compiled_rule::Assignee;
use super::scoped_groups::ScopedGroups;
use super::{BadRequest, Snapshot, Subject};
use crate::policy::local_account::LocalAccountKind;
use crate::policy::{PrincipalId, Request, scope};
use crate::text::quoted;

/// The limit on the work of following nested groups. A step is about one group of one entry.
const MAX_STEPS: usize = 4_000_000;

/// The groups that some rule names, and that the subject is in only at and below some scopes.
#[derive(Default)]
pub struct ScopedAssignees {
    /// The case-folded scopes of the entries that put the subject in each group.
    scopes: BTreeMap<PrincipalId, BTreeSet<Rc<str>>>,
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
        let Some(scopes) = self.scopes.get(&group) else { return false };
        scope::path_prefixes(scope).any(|prefix| scopes.contains(prefix))
    }

    /// Returns the scopes below `scope`, which is case-folded, at which an entry puts the subject in
    /// `group`.
    pub fn scopes_below(&self, group: PrincipalId, scope: &str) -> Vec<&str> {
        let Some(scopes) = self.scopes.get(&group) else { return Vec::new() };
        let child_prefix = format!("{}/", scope.trim_end_matches('/'));
        let later = scopes.range::<str, _>((Bound::Excluded(&*child_prefix), Bound::Unbounded));
        later.map(|scope| &**scope).take_while(|scope| scope.starts_with(&child_prefix)).collect()
    }
}

impl Snapshot {
    /// `subject` is the request's subject without any scoped group.
    pub(super) fn scoped_assignees(
        &self,
        request: &Request<'_>,
        subject: &Subject<'_>,
    ) -> Result<ScopedAssignees, BadRequest> {
        let mut scopes_by_group: BTreeMap<PrincipalId, Vec<Rc<str>>> = BTreeMap::new();
        for (id, scope) in ScopedGroups::validate(&request.scoped_groups)?.with_folded_scopes() {
            let is_restricted = |kind| self.is_restricted_id(id, kind);
            if request.is_account && LocalAccountKind::BOTH.into_iter().any(is_restricted) {
                return Err(BadRequest::unsupported_in_filter(format!(
                    "the scoped group {} is a numeric id that the policy does not mention; send its name",
                    quoted(id)
                )));
            }
            if let Some(group) = self.find_added_group(id) {
                scopes_by_group.entry(group).or_default().push(scope.into());
            }
        }

        let mut scoped = ScopedAssignees::default();
        let mut steps = 0;
        for (group, scopes) in scopes_by_group {
            let principals = &self.index.principals;
            let assignees =
                principals.search_assignees(&self.policy, vec![group], None, &mut steps);
            steps += assignees.all.len() * scopes.len();
            if steps > MAX_STEPS {
                return Err(BadRequest::too_costly(
                    "resolving the scoped groups exceeds the limit of 4,000,000 steps; nest them less deeply, or send fewer",
                ));
            }
            for assignee in assignees.all.iter().copied().filter_map(Assignee::principal) {
                if !subject.is_or_belongs_to(assignee) {
                    scoped.scopes.entry(assignee).or_default().extend(scopes.iter().cloned());
                }
            }
        }
        Ok(scoped)
    }
}
