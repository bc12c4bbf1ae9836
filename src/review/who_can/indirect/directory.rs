//! Indexes what the policy says about principals: their types, members and owners.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::engine::Snapshot;
use crate::policy::{Eligibility, Policy, PrincipalId, PrincipalKind, Symbol};

/// A principal, which may be one that only an eligibility or a list of owners mentions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum PrincipalRef {
    Listed(PrincipalId),
    Unlisted(Symbol),
}

impl PrincipalRef {
    pub fn new(snapshot: &Snapshot, id: Symbol) -> Self {
        match snapshot.find_principal(&snapshot.policy.strings[id]) {
            Some(principal) => Self::Listed(principal),
            None => Self::Unlisted(id),
        }
    }

    pub fn listed(self) -> Option<PrincipalId> {
        match self {
            Self::Listed(principal) => Some(principal),
            Self::Unlisted(_) => None,
        }
    }
}

pub struct Directory<'s> {
    policy: &'s Policy,
    members: HashMap<PrincipalId, Vec<PrincipalId>>,
    /// The owners of each security group and each enabled service principal, sorted by id.
    pub owners: BTreeMap<PrincipalId, Vec<PrincipalRef>>,
    /// The first eligibility that names each unlisted principal, which gives its type and name.
    first_eligibility: HashMap<Symbol, &'s Eligibility>,
}

impl<'s> Directory<'s> {
    pub fn new(snapshot: &'s Snapshot) -> Self {
        let policy = &*snapshot.policy;
        let mut directory = Self {
            policy,
            members: HashMap::default(),
            owners: BTreeMap::new(),
            first_eligibility: HashMap::default(),
        };
        for member in policy.principals.keys() {
            for group in policy.parent_groups(member) {
                directory.members.entry(group).or_default().push(member);
            }
        }
        for (&owned, profile) in policy.profiles.iter() {
            let Some(owners) = &profile.owners else { continue };
            if directory.is_group(PrincipalRef::Listed(owned)) || directory.may_be_acted_as(owned) {
                let owners = owners.iter().map(|&owner| PrincipalRef::new(snapshot, owner));
                directory.owners.insert(owned, owners.collect());
            }
        }
        for eligibility in &policy.eligibilities {
            directory.first_eligibility.entry(eligibility.principal).or_insert(eligibility);
        }
        directory
    }

    pub fn id(&self, principal: PrincipalRef) -> &'s str {
        match principal {
            PrincipalRef::Listed(principal) => self.policy.principal_id(principal),
            PrincipalRef::Unlisted(id) => &self.policy.strings[id],
        }
    }

    pub fn name(&self, principal: PrincipalRef) -> Option<&'s str> {
        let name = match principal {
            PrincipalRef::Listed(principal) => self.policy.principals[principal].display_name,
            PrincipalRef::Unlisted(id) => self.first_eligibility.get(&id)?.principal_name,
        };
        Some(&self.policy.strings[name?])
    }

    pub fn kind(&self, principal: PrincipalRef) -> PrincipalKind {
        match principal {
            PrincipalRef::Listed(principal) => self.policy.principals[principal].kind,
            PrincipalRef::Unlisted(id) => match self.first_eligibility.get(&id) {
                Some(eligibility) => eligibility.principal_kind,
                None => PrincipalKind::implied_by_id(&self.policy.strings[id]),
            },
        }
    }

    pub fn is_disabled(&self, principal: PrincipalRef) -> bool {
        principal.listed().is_some_and(|principal| self.policy.principals[principal].disabled)
    }

    /// Returns whether the principal is a group that passes its access on to its members.
    pub fn is_group(&self, principal: PrincipalRef) -> bool {
        self.kind(principal) == PrincipalKind::Group
    }

    /// Returns whether the principal is, or may be, an enabled service principal.
    pub fn may_be_acted_as(&self, principal: PrincipalId) -> bool {
        let principal = &self.policy.principals[principal];
        !principal.disabled
            && matches!(principal.kind, PrincipalKind::ServicePrincipal | PrincipalKind::Unknown)
    }

    /// Returns the principal's direct members, in no particular order.
    pub fn members(&self, principal: PrincipalRef) -> &[PrincipalId] {
        let members = principal.listed().and_then(|group| self.members.get(&group));
        members.map_or(&[], Vec::as_slice)
    }

    /// Returns `assignee`, unless the path starts from it and it is a group whose members the policy
    /// does not list. A condition may then allow an assignment to one of those, though not to the group.
    pub fn known_assignee(
        &self,
        start: PrincipalRef,
        assignee: PrincipalRef,
    ) -> Option<PrincipalRef> {
        let has_unknown_members = self.is_group(assignee) && self.members(assignee).is_empty();
        (assignee != start || !has_unknown_members).then_some(assignee)
    }

    pub fn owners_of(&self, owned: PrincipalId) -> &[PrincipalRef] {
        self.owners.get(&owned).map_or(&[], Vec::as_slice)
    }
}
