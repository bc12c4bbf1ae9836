//! Lists the principals that can hold a role, and finds the direct and nested members of a group.

use foldhash::HashMap;

use super::flags::{Flag, Flags};
use crate::engine::Snapshot;
use crate::policy::local_account::{GROUP_PREFIX, USER_PREFIX};
use crate::policy::{
    EligibilityId, IndexVec, Policy, PrincipalId, PrincipalKind, Symbol, id_type, is_guest_name,
};

id_type! {
    /// An index into [`Holders::table`]. The policy's principals come first and keep their indexes.
    /// The principals that only an eligibility mentions follow them.
    HolderId
}

impl From<PrincipalId> for HolderId {
    fn from(principal: PrincipalId) -> Self {
        usize::from(principal).into()
    }
}

/// What the report says about a principal.
pub struct Holder {
    pub id: Symbol,
    pub name: Option<Symbol>,
    pub display_name: Option<Symbol>,
    pub kind: PrincipalKind,
    pub is_declared: bool,
    /// Whether the principal is a Unix user or group, which the operating system defines.
    pub is_local_account: bool,
    is_user: bool,
    /// The flags that the principal has in all its rows.
    flags: Flags,
}

pub struct Holders {
    pub table: IndexVec<HolderId, Holder>,
    /// The principal of each eligibility.
    pub eligible: IndexVec<EligibilityId, HolderId>,
    /// The direct members of each group, sorted by id. A mail group has none here, because it
    /// confers no access.
    members: IndexVec<HolderId, Vec<HolderId>>,
}

impl Holder {
    fn with_id(id: Symbol, policy: &Policy) -> Self {
        let text = &policy.strings[id];
        Self {
            id,
            name: None,
            display_name: None,
            kind: PrincipalKind::implied_by_id(text),
            is_declared: false,
            is_local_account: text.starts_with(USER_PREFIX) || text.starts_with(GROUP_PREFIX),
            is_user: text.starts_with(USER_PREFIX),
            flags: Flags::default(),
        }
    }

    pub fn is_group(&self) -> bool {
        matches!(self.kind, PrincipalKind::Group | PrincipalKind::MailGroup)
    }

    /// Returns the name to show to a person.
    pub fn label(&self) -> Symbol {
        self.name.unwrap_or(self.id)
    }
}

impl Holders {
    pub fn new(snapshot: &Snapshot) -> Self {
        let policy = &*snapshot.policy;
        let mut holders = Self {
            table: describe_principals(policy),
            eligible: IndexVec::new(),
            members: IndexVec::new(),
        };
        holders.add_eligible_principals(policy);
        holders.apply_types();
        holders.members.resize(holders.table.len(), Vec::new());
        for &member in snapshot.known_principals() {
            for group in policy.parent_groups(member) {
                holders.members[HolderId::from(group)].push(member.into());
            }
        }
        holders
    }

    pub fn has_members(&self, group: HolderId) -> bool {
        !self.members[group].is_empty()
    }

    /// Finds or adds each eligibility's principal. If the principal has no document, the
    /// eligibility supplies its type and its name.
    fn add_eligible_principals(&mut self, policy: &Policy) {
        if policy.eligibilities.is_empty() {
            return;
        }
        let mut by_id: HashMap<_, _> =
            self.table.iter_enumerated().map(|(index, holder)| (holder.id, index)).collect();
        for eligibility in &policy.eligibilities {
            let id = eligibility.principal;
            let add = || self.table.push_and_get_key(Holder::with_id(id, policy));
            let index = *by_id.entry(id).or_insert_with(add);
            self.eligible.push(index);
            let holder = &mut self.table[index];
            if !holder.is_declared {
                holder.kind = holder.kind.max(eligibility.principal_kind);
                holder.name = holder.name.or(eligibility.principal_name);
            }
            let mut names = eligibility.principal_name.into_iter().chain([id]);
            let has_guest_name = names.any(|name| is_guest_name(&policy.strings[name]));
            holder.flags.insert_if(Flag::Guest, has_guest_name && !holder.is_group());
        }
    }

    /// Works out what depends on each principal's type, once the types are final.
    fn apply_types(&mut self) {
        let declares = |kind: PrincipalKind| {
            self.table.iter().any(|holder| holder.is_declared && holder.kind.name() == kind.name())
        };
        let declares_users = declares(PrincipalKind::User);
        let declares_groups = declares(PrincipalKind::Group);
        let declares_service_principals = declares(PrincipalKind::ServicePrincipal);
        for holder in &mut self.table {
            let is_type_declared = match holder.kind {
                PrincipalKind::User => declares_users,
                PrincipalKind::Group | PrincipalKind::MailGroup => declares_groups,
                PrincipalKind::ServicePrincipal => declares_service_principals,
                // Azure's tools give a deleted principal the type `Unknown`.
                PrincipalKind::Unknown => {
                    declares_users && declares_groups && declares_service_principals
                }
            };
            let is_missing = !holder.is_declared && !holder.is_local_account;
            holder.flags.insert_if(Flag::Orphaned, is_type_declared && is_missing);
            holder.is_user = match holder.kind {
                PrincipalKind::Unknown => holder.is_user || holder.flags.contains(Flag::Guest),
                kind => kind == PrincipalKind::User,
            };
        }
    }
}

fn describe_principals(policy: &Policy) -> IndexVec<HolderId, Holder> {
    let mut table = IndexVec::with_capacity(policy.principals.len());
    for (principal, is_guest) in policy.principals.iter().zip(policy.guests()) {
        let mut flags = Flags::default();
        flags.insert_if(Flag::Guest, is_guest);
        flags.insert_if(Flag::Disabled, principal.disabled);
        table.push(Holder {
            name: principal.display_name,
            kind: principal.kind,
            is_declared: principal.is_declared,
            flags,
            ..Holder::with_id(principal.id, policy)
        });
    }
    for (&principal, profile) in policy.profiles.iter() {
        table[HolderId::from(principal)].display_name = profile.display_name;
    }
    table
}

/// A principal that a [`MemberSearch`] found.
#[derive(Clone, Copy)]
pub struct FoundHolder {
    pub id: HolderId,
    /// The position in the search's results of the group through which the principal was found. It
    /// is `None` for an assignee.
    pub group_position: Option<u32>,
}

/// A breadth-first search from assignees to all their members. Each principal is found once, by a
/// shortest path, even if groups form a cycle. The order depends only on the principals' ids.
pub struct MemberSearch<'h> {
    holders: &'h Holders,
    found: Vec<FoundHolder>,
    is_found: IndexVec<HolderId, bool>,
    /// The number of principals and memberships that all searches so far have looked at.
    pub steps: usize,
}

impl<'h> MemberSearch<'h> {
    pub fn new(holders: &'h Holders) -> Self {
        let is_found = vec![false; holders.table.len()].into();
        Self { holders, found: Vec::new(), is_found, steps: 0 }
    }

    /// Replaces the results with the `assignees`, followed by their members.
    pub fn run(&mut self, assignees: impl IntoIterator<Item = HolderId>) {
        for previous in self.found.drain(..) {
            self.is_found[previous.id] = false;
        }
        for id in assignees {
            self.add(FoundHolder { id, group_position: None });
        }
        let mut position = 0;
        while let Some(&group) = self.found.get(position) {
            if self.holders.table[group.id].is_group() {
                for &id in &self.holders.members[group.id] {
                    self.add(FoundHolder { id, group_position: Some(position as u32) });
                }
            }
            position += 1;
        }
    }

    fn add(&mut self, holder: FoundHolder) {
        self.steps += 1;
        if !std::mem::replace(&mut self.is_found[holder.id], true) {
            self.found.push(holder);
        }
    }

    pub fn found(&self) -> &[FoundHolder] {
        &self.found
    }

    /// Returns the flags that a row gets from its principal.
    pub fn flags_of(&self, found: FoundHolder) -> Flags {
        let holder = &self.holders.table[found.id];
        let mut flags = holder.flags;
        flags.insert_if(Flag::Direct, holder.is_user && found.group_position.is_none());
        flags
    }

    /// Returns the groups from the principal to the assignee.
    pub fn groups_of(&self, found: FoundHolder) -> impl Iterator<Item = &'h Holder> {
        let group_of = |member: &FoundHolder| Some(self.found[member.group_position? as usize]);
        let groups = std::iter::successors(group_of(&found), group_of);
        groups.map(|group| &self.holders.table[group.id])
    }
}
