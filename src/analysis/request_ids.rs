//! Lists the principal ids and names that a comparison of two policies must try in requests.

use super::edits::PolicyEdits;
use crate::engine::Snapshot;
use crate::policy::change::{Side, Sides};
use crate::policy::principal::{EVERYONE, is_caller};
use crate::policy::{IndexVec, PrincipalId};

/// For each side's principals, the principal that has the same id on the other side.
pub type Counterparts = Sides<IndexVec<PrincipalId, Option<PrincipalId>>>;

/// An id or a name, and the principal that it means on each side.
pub struct ResolvedId<'p> {
    pub id_or_name: &'p str,
    pub principals: Sides<Option<PrincipalId>>,
    /// Whether, on either side, it means a principal whose id is something else.
    pub is_name: bool,
}

impl<'p> ResolvedId<'p> {
    fn look_up(snapshots: Sides<&Snapshot>, id_or_name: &'p str) -> Self {
        let principals = snapshots.map(|snapshot| snapshot.find_principal(id_or_name));
        let is_name_on = |side: Side| {
            let policy = &snapshots[side].policy;
            principals[side].is_some_and(|principal| policy.principal_id(principal) != id_or_name)
        };
        Self { id_or_name, principals, is_name: Side::BOTH.into_iter().any(is_name_on) }
    }
}

pub fn find_counterparts(snapshots: Sides<&Snapshot>) -> Counterparts {
    let mut counterparts: Counterparts =
        snapshots.map(|snapshot| vec![None; snapshot.policy.principals.len()].into());
    let old_policy = &snapshots.old.policy;
    let new_policy = &snapshots.new.policy;
    for old in old_policy.principals.keys() {
        let id = old_policy.principal_id(old);
        let has_id = |&new: &PrincipalId| new_policy.principal_id(new) == id;
        // Most edits leave the principals' numbers as they were, which saves a look-up.
        let same_number = Some(old).filter(|&new| new_policy.principals.get(new).is_some());
        let look_up = || snapshots.new.find_principal(id).filter(has_id);
        if let Some(new) = same_number.filter(has_id).or_else(look_up) {
            counterparts.old[old] = Some(new);
            counterparts.new[new] = Some(old);
        }
    }
    counterparts
}

/// Returns an id that neither policy lists, followed in sorted order by every principal id and
/// every name that must be searched separately from its principal's id.
///
/// The first id resolves to no principal, even if the policies list every candidate for it.
pub fn ids_to_classify<'p>(
    snapshots: Sides<&'p Snapshot>,
    edits: &PolicyEdits<'p>,
    counterparts: &Counterparts,
) -> Vec<ResolvedId<'p>> {
    let look_up = |id_or_name| ResolvedId::look_up(snapshots, id_or_name);
    let mut ids = Vec::new();
    for side in Side::BOTH {
        let policy = &*snapshots[side].policy;
        for (principal, &counterpart) in counterparts[side].iter_enumerated() {
            let id_or_name = policy.principal_id(principal);
            if counterpart.is_none() {
                ids.push(look_up(id_or_name));
            } else if side == Side::Old {
                let principals = Sides { old: Some(principal), new: counterpart };
                ids.push(ResolvedId { id_or_name, principals, is_name: false });
            }
        }
        // In a request, `@caller` means the sending process and never a principal with that id.
        // A request can still refer to such a principal by one of its names.
        for alias in &policy.principal_aliases {
            if is_caller(policy.principal_id(alias.principal)) {
                ids.push(look_up(&policy.strings[alias.name]));
            }
        }
    }
    for &name in &edits.changed_names {
        // Skip a name if it and some id refer to the same principal in the old policy, and also in
        // the new one. The counterexamples for that id then describe the name too. A numeric id
        // that only one side mentions is never skipped, and never stands for a name, because more
        // denies apply to it on the side where it is unresolved.
        let named = look_up(name);
        let id = |side: Side| Some(snapshots[side].policy.principal_id(named.principals[side]?));
        let stands_for_name = |id| {
            look_up(id).principals == named.principals && !edits.changed_numeric_ids.contains(id)
        };
        if edits.changed_numeric_ids.contains(name)
            || !Side::BOTH.into_iter().filter_map(id).any(stands_for_name)
        {
            ids.push(named);
        }
    }

    // Each side's ids are already sorted, and a stable sort only has to merge such runs.
    ids.sort_by_key(|id| id.id_or_name);
    ids.dedup_by_key(|id| id.id_or_name);
    // Any unlisted id would do. `EVERYONE`, Azure's all-zero GUID for all principals, suits an
    // example that stands for anyone. The others are fallbacks in case a policy lists that id.
    let candidates = [EVERYONE, "stranger", "a stranger", "someone whom no file names"];
    let unlisted = candidates.into_iter().find(|id| look_up(id).principals == Sides::default());
    let id_or_name = unlisted.unwrap_or(EVERYONE);
    ids.insert(0, ResolvedId { id_or_name, principals: Sides::default(), is_name: false });
    ids
}
