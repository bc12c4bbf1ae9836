//! Records which assignments each logged request used.

use std::collections::BTreeSet;

use foldhash::HashMap;
use indexmap::IndexSet;

use super::used_scope;
use crate::engine::{
    BadRequest, GrantingAssignments, Snapshot, counting_scoped_groups, normalize_request_scope,
};
use crate::policy::{AssignmentId, Plane, PrincipalId, Request, RuleId, ScopeRelation, scope};
use crate::review::logged_request::{DistinctRequest, LoggedRequest, Period, RequestKind};
use crate::review::report::UseCount;
use crate::text::Timestamp;

/// The principal of a request and the groups that the request adds, as far as the policy lists them.
#[derive(PartialEq, Eq, Hash)]
pub struct Requester {
    pub principal: Option<PrincipalId>,
    pub added_groups: Vec<PrincipalId>,
}

#[derive(PartialEq, Eq, Hash)]
pub struct UsedAction {
    pub name: String,
    pub plane: Plane,
}

/// The use of one assignment for one action, which is an index into [`Uses::actions`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UseKey {
    pub assignment: AssignmentId,
    pub action: usize,
}

pub struct Uses<'s> {
    pub(super) snapshot: &'s Snapshot,
    pub(super) now: Timestamp,
    pub(super) actions: IndexSet<UsedAction, foldhash::fast::RandomState>,
    pub(super) requesters: IndexSet<Requester, foldhash::fast::RandomState>,
    /// The key's second part is an index into `requesters`.
    pub(super) counts: HashMap<(UseKey, usize), UseCount>,
    /// The lowest scope that is at or above all the requests' scopes.
    pub(super) scopes: HashMap<UseKey, String>,
    /// The number of operations that Azure allowed, and that no assignment grants.
    pub(super) unexplained_count: usize,
    /// The requests that the policy allows or may allow, if a proposal is to be checked with them.
    pub allowed_requests: Option<HashMap<DistinctRequest, Period>>,
}

impl<'s> Uses<'s> {
    /// Starts with the uses that the policy's own `allow` tests make.
    pub fn new(snapshot: &'s Snapshot, now: Timestamp, keeps_requests: bool) -> Self {
        let mut uses = Self {
            snapshot,
            now,
            actions: IndexSet::default(),
            requesters: IndexSet::default(),
            counts: HashMap::default(),
            scopes: HashMap::default(),
            unexplained_count: 0,
            allowed_requests: keeps_requests.then(HashMap::default),
        };
        for test in snapshot.policy.tests.iter().filter(|test| test.expects_allow) {
            let Ok(request) = serde_json::from_str::<Request<'_>>(&test.request) else { continue };
            let test = LoggedRequest {
                request,
                kind: RequestKind::Check,
                time: now,
                was_allowed: true,
                role: None,
            };
            // An invalid request uses nothing.
            let _ = uses.try_to_add(&test, None);
        }
        uses
    }

    /// Records a request if the policy allows it, whatever the answer in the log was.
    pub fn add(&mut self, logged: &LoggedRequest<'_>) {
        let is_granted = self.try_to_add(logged, Some(logged.time)) == Ok(true);
        if !is_granted && logged.was_allowed && logged.kind == RequestKind::AzureOperation {
            self.unexplained_count += 1;
        }
        if is_granted && let Some(allowed) = &mut self.allowed_requests {
            allowed
                .entry(logged.distinct())
                .or_insert(Period::instant(logged.time))
                .include(logged.time);
        }
    }

    /// Returns whether the request uses any assignment.
    fn try_to_add(
        &mut self,
        logged: &LoggedRequest<'_>,
        time: Option<Timestamp>,
    ) -> Result<bool, BadRequest> {
        let GrantingAssignments { mut ids, may_depend_on_time } =
            self.granting_at(logged, logged.time)?;
        // If the request were made again today, it might need another assignment.
        if may_depend_on_time {
            ids.extend(self.granting_at(logged, self.now)?.ids);
            ids.sort_unstable();
            ids.dedup();
        }
        let request = &logged.request;
        let scope = normalize_request_scope(&request.scope)?;
        let mut subject = self.snapshot.request_subject(request)?;
        let scoped_groups = self.scoped_groups_of(logged)?;
        subject.added_groups.extend(&scoped_groups);
        subject.added_groups.sort_unstable();
        subject.added_groups.dedup();
        let requester =
            Requester { principal: subject.principal, added_groups: subject.added_groups };
        // `--keep` needs a principal's added groups even if its request was refused.
        let (requester, _) = self.requesters.insert_full(requester);
        if ids.is_empty() {
            return Ok(false);
        }
        let plane = self.snapshot.request_target(request)?.plane;
        let (action, _) =
            self.actions.insert_full(UsedAction { name: request.action.to_string(), plane });
        for assignment in ids {
            // The next share may be anywhere, so an assignment that serves scoped groups keeps its scope.
            let assignee = self.snapshot.policy.assignments[assignment].principal;
            let holds_it = |&group| self.snapshot.known_subject(group).is_or_belongs_to(assignee);
            let scope = if scoped_groups.iter().any(holds_it) { "/" } else { &scope };
            let key = UseKey { assignment, action };
            self.counts.entry((key, requester)).or_default().add(UseCount { count: 1, last: time });
            let common = self.scopes.entry(key).or_insert_with(|| scope.to_string());
            common.truncate(used_scope::common_ancestor(common, scope).len());
        }
        Ok(true)
    }

    /// Returns the scoped groups that count for the request. In a list, each counts for some row.
    fn scoped_groups_of(
        &self,
        logged: &LoggedRequest<'_>,
    ) -> Result<BTreeSet<PrincipalId>, BadRequest> {
        let entries = match logged.kind {
            RequestKind::List => logged.request.scoped_groups.iter().collect(),
            _ => counting_scoped_groups(&logged.request)?,
        };
        Ok(entries
            .iter()
            .filter_map(|entry| self.snapshot.find_added_group(&entry.group))
            .collect())
    }

    fn granting_at(
        &self,
        logged: &LoggedRequest<'_>,
        time: Timestamp,
    ) -> Result<GrantingAssignments, BadRequest> {
        if logged.kind != RequestKind::List {
            return self.snapshot.granting_assignments(logged.at(time));
        }
        // Any row of the list may have been shown.
        let policy = &*self.snapshot.policy;
        let base_scope = normalize_request_scope(&logged.request.scope)?;
        let overlaps = |rule| {
            let rule_scope = policy.scope_of(rule);
            scope::ends_before_container_id(&base_scope)
                || policy.hierarchy.relation(rule_scope, &base_scope) != ScopeRelation::Unrelated
        };
        let mut ids = Vec::new();
        for residual in self.snapshot.residual_rules(&logged.request, time, overlaps)?.rules {
            if let RuleId::Assignment(id) = residual.rule {
                ids.push(id);
            }
        }
        Ok(GrantingAssignments { ids, may_depend_on_time: true })
    }
}
