//! Finds the owners of each subscription.

use foldhash::{HashMap, HashSet};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::flags::Flag;
use super::holders::{HolderId, MemberSearch};
use super::{Report, check_summary_steps};
use crate::engine::BadRequest;
use crate::policy::PrincipalKind;
use crate::text::case;

const MAX_LISTED_OWNERS: usize = 10;

/// The principals that hold, at a subscription or above it, a role that can both change any
/// resource and assign roles. Lapsed assignments are left out.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct SubscriptionOwners {
    pub subscription: String,
    pub owners: OwnerList,
    /// The principals that are not owners, but are eligible to become one.
    pub eligible: OwnerList,
}

/// A group is replaced by its members, unless the policy lists none.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct OwnerList {
    pub count: usize,
    /// The first ten names, in alphabetical order. A principal with no name is shown by its id.
    pub names: Vec<String>,
    /// The id that belongs to each name. Only the web UI reads these.
    #[serde(skip)]
    pub ids: Vec<String>,
}

/// The assignees of the owner roles at one scope.
#[derive(Default)]
struct OwnerAssignees {
    assigned: Vec<HolderId>,
    eligible: Vec<HolderId>,
}

impl Report<'_> {
    pub(super) fn subscription_owners(
        &self,
        search: &mut MemberSearch<'_>,
    ) -> Result<Vec<SubscriptionOwners>, BadRequest> {
        let by_scope = self.owner_assignees_by_folded_scope();
        let mut subscriptions = Vec::new();
        for (folded, subscription) in self.subscriptions() {
            let ancestors = self.policy.hierarchy.ancestors(&folded);
            let inherited = Vec::from_iter(ancestors.filter_map(|scope| by_scope.get(scope)));
            search.run(inherited.iter().flat_map(|assignees| assignees.assigned.iter().copied()));
            let owners: HashSet<_> = search.found().iter().map(|found| found.id).collect();
            search.run(inherited.iter().flat_map(|assignees| assignees.eligible.iter().copied()));
            let eligible = search.found().iter().map(|found| found.id);
            subscriptions.push(SubscriptionOwners {
                subscription: subscription.into(),
                owners: self.list_owners(owners.iter().copied()),
                eligible: self.list_owners(eligible.filter(|id| !owners.contains(id))),
            });
            check_summary_steps(search)?;
        }
        Ok(subscriptions)
    }

    fn owner_assignees_by_folded_scope(&self) -> HashMap<String, OwnerAssignees> {
        let mut by_scope: HashMap<_, OwnerAssignees> = HashMap::default();
        for (_, grant) in self.grants_in_scope(0) {
            let flags = self.flags_of(&grant);
            if flags.contains(Flag::Lapsed) || !self.roles.is_owner(grant.role) {
                continue;
            }
            let scope = case::fold(&self.policy.strings[grant.scope]).into_owned();
            let assignees = by_scope.entry(scope).or_default();
            if flags.contains(Flag::Eligible) {
                assignees.eligible.push(grant.assignee);
            } else {
                assignees.assigned.push(grant.assignee);
            }
        }
        by_scope
    }

    fn list_owners(&self, ids: impl Iterator<Item = HolderId>) -> OwnerList {
        let holders = &self.index.holders;
        let is_mail_group = |id: HolderId| holders.table[id].kind == PrincipalKind::MailGroup;
        let ids = ids.filter(|&id| !holders.has_members(id) && !is_mail_group(id));
        let strings = &self.policy.strings;
        let name_and_id = |id: HolderId| {
            let holder = &holders.table[id];
            (&strings[holder.label()], &strings[holder.id])
        };
        let mut owners = Vec::from_iter(ids.map(name_and_id));
        let count = owners.len();
        if count > MAX_LISTED_OWNERS {
            owners.select_nth_unstable(MAX_LISTED_OWNERS);
            owners.truncate(MAX_LISTED_OWNERS);
        }
        owners.sort_unstable();
        let (names, ids) = owners.into_iter().map(|(name, id)| (name.into(), id.into())).unzip();
        OwnerList { count, names, ids }
    }
}
