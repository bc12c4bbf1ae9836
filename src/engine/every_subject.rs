//! Iterates over every principal in the policy, with its groups, for `who-can`.
//!
//! When groups are nested very deeply, the index does not precompute every principal's groups, and
//! the rest are found by following memberships. Doing that from scratch for each principal would
//! take quadratic time. So each group is visited before its members, which reuse its cached result.

use foldhash::HashMap;

use super::compiled_rule::Assignee;
use super::{BadRequest, Snapshot, Subject};
use crate::policy::{IndexVec, Policy, PrincipalId};

/// The limit on the total work of searching for groups, which amounts to a few seconds. A step is
/// one group of one principal whose groups are not precomputed.
const MAX_STEPS: usize = 200_000_000;
/// The limit on the total length of the cached lists of groups. Each item takes four bytes.
const MAX_CACHED_GROUPS: usize = 16 << 20;

impl Snapshot {
    /// Calls `callback` with each principal in the policy and its subject, in no particular order.
    pub fn for_every_subject<'s>(
        &'s self,
        mut callback: impl FnMut(PrincipalId, Subject<'s>) -> Result<(), BadRequest>,
    ) -> Result<(), BadRequest> {
        let policy = &*self.policy;
        let principals = &self.index.principals;
        let mut not_precomputed = Vec::new();
        for id in policy.principals.keys() {
            if principals.is_precomputed(id) {
                callback(id, self.known_subject(id))?;
            } else {
                not_precomputed.push(id);
            }
        }
        let mut cache: HashMap<PrincipalId, Vec<Assignee>> = HashMap::default();
        let (mut steps, mut cached_count) = (0, 0);
        for id in order_groups_before_members(policy, not_precomputed) {
            if principals.is_precomputed(id) {
                continue;
            }
            let assignees = principals.search_assignees(policy, vec![id], Some(&cache));
            steps += assignees.search_steps;
            if steps > MAX_STEPS {
                return Err(BadRequest::too_costly(
                    "resolving nested groups exceeds the limit of 200,000,000 steps; nest them less deeply",
                ));
            }
            if policy.principals[id].kind.may_be_added_group() && cached_count < MAX_CACHED_GROUPS {
                cached_count += assignees.all.len();
                cache.insert(id, assignees.all.to_vec());
            }
            callback(
                id,
                self.subject_from_parts(Some(principals.record(id)), assignees, Vec::new()),
            )?;
        }
        Ok(())
    }
}

/// Returns these principals and their transitive groups in topological order: each comes after the
/// groups that it is in, unless they form a cycle.
fn order_groups_before_members(policy: &Policy, principals: Vec<PrincipalId>) -> Vec<PrincipalId> {
    enum Step {
        Enter(PrincipalId),
        Leave(PrincipalId),
    }
    if principals.is_empty() {
        return principals;
    }
    let mut is_entered: IndexVec<PrincipalId, bool> = vec![false; policy.principals.len()].into();
    let mut pending = Vec::from_iter(principals.into_iter().map(Step::Enter));
    let mut ordered = Vec::new();
    while let Some(step) = pending.pop() {
        match step {
            Step::Leave(id) => ordered.push(id),
            Step::Enter(id) if is_entered[id] => {}
            Step::Enter(id) => {
                is_entered[id] = true;
                pending.push(Step::Leave(id));
                pending.extend(policy.parent_groups(id).map(Step::Enter));
            }
        }
    }
    ordered
}
