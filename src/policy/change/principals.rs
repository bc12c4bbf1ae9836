//! What differs about principals: their documents, groups, names and types.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::numbering::Numbering;
use super::{Delta, Member, NameSource, Naming, Side, Sides};
use crate::policy::{Membership, Name, Place, Policy, Principal, PrincipalId, Table};

/// Who is who across the two policies.
pub struct Counterparts<'p> {
    policies: Sides<&'p Policy>,
    numbering: Numbering,
    /// For each principal of a side, the one with its id on the other.
    across: Sides<Table<PrincipalId, Option<PrincipalId>>>,
}

impl<'p> Counterparts<'p> {
    pub fn new(policies: Sides<&'p Policy>, numbering: Numbering) -> Self {
        let old = if numbering.is_shared { by_number(policies) } else { by_text(policies) };
        let mut new = Table::from(vec![None; policies.new.principals.len()]);
        for (principal, &counterpart) in old.iter_enumerated() {
            if let Some(counterpart) = counterpart {
                new[counterpart] = Some(principal);
            }
        }
        Self { policies, numbering, across: Sides { old, new } }
    }

    /// Those that both sides know.
    fn pairs(&self) -> impl Iterator<Item = Sides<PrincipalId>> {
        self.across.old.iter_enumerated().filter_map(|(old, new)| Some(Sides { old, new: (*new)? }))
    }

    fn principals(&self, pair: Sides<PrincipalId>) -> Sides<&'p Principal> {
        Sides::of(|side| &self.policies[side].principals[pair[side]])
    }

    fn sorted(&self, mut pairs: Vec<Sides<PrincipalId>>) -> Vec<Sides<PrincipalId>> {
        pairs.sort_unstable_by_key(|pair| self.policies.old.principal_id(pair.old));
        pairs
    }

    pub fn types(&self) -> Vec<Sides<PrincipalId>> {
        let differs = |pair: &Sides<PrincipalId>| {
            let Sides { old, new } = self.principals(*pair);
            old.kind != new.kind
        };
        self.sorted(self.pairs().filter(differs).collect())
    }

    pub fn labels(&self) -> Vec<Sides<PrincipalId>> {
        let differs = |pair: &Sides<PrincipalId>| {
            let principals = self.principals(*pair);
            let label = |side: Side| {
                let texts = &self.policies[side].texts;
                principals[side].label.map(|label| self.numbering.text(label, texts))
            };
            label(Side::Old) != label(Side::New)
        };
        self.sorted(self.pairs().filter(differs).collect())
    }

    /// Each text that is a name on some side, and does not mean the same on the other.
    pub fn names(&self) -> BTreeMap<&'p str, Delta<Naming>> {
        if self.list_the_same_names() {
            return BTreeMap::new();
        }
        let namings = self.policies.map(namings);
        let mut differing = BTreeSet::new();
        for side in Side::BOTH {
            for (&name, here) in &namings[side] {
                let is_same = |there: &Naming| {
                    there.source == here.source
                        && self.across[side][here.principal] == Some(there.principal)
                };
                if !namings[side.other()].get(name).is_some_and(is_same) {
                    differing.insert(name);
                }
            }
        }
        if differing.is_empty() {
            return BTreeMap::new();
        }
        let ids = self.policies.map(Policy::principals_by_id);
        let mut deltas = BTreeMap::new();
        for name in differing {
            let meaning = |side: Side| {
                let as_id = || {
                    let principal = *ids[side].get(name)?;
                    let place = self.policies[side].principals[principal].place;
                    Some(Naming { principal, source: NameSource::Id, place })
                };
                namings[side].get(name).copied().or_else(as_id)
            };
            if let Some(delta) = Delta::of(meaning(Side::Old), meaning(Side::New)) {
                deltas.insert(name, delta);
            }
        }
        deltas
    }

    /// In the same order, as they do after most edits.
    fn list_the_same_names(&self) -> bool {
        let Sides { old, new } = self.policies;
        let is_same = |(was, is): (&Name, &Name)| {
            let &Name { name, principal, borrowed, place: _ } = was;
            self.numbering.text(name, &old.texts) == self.numbering.text(is.name, &new.texts)
                && self.across.old[principal] == Some(is.principal)
                && borrowed == is.borrowed
        };
        old.names.len() == new.names.len() && old.names.iter().zip(&new.names).all(is_same)
    }

    /// Only principals with a document on some side. `names` are those of [`Self::names`].
    pub fn documents(&self, names: &BTreeMap<&'p str, Delta<Naming>>) -> Vec<Delta<PrincipalId>> {
        let mut renamed = BTreeSet::new();
        for (side, naming) in names.values().flat_map(|delta| delta.sides()) {
            if naming.source == NameSource::Document {
                renamed.insert(self.policies[side].principal_id(naming.principal));
            }
        }
        let is_declared =
            |side: Side, principal: PrincipalId| self.policies[side].principals[principal].declared;
        let mut deltas = Vec::new();
        for (old, &new) in
            self.across.old.iter_enumerated().filter(|&(old, _)| is_declared(Side::Old, old))
        {
            match new.filter(|&new| is_declared(Side::New, new)) {
                None => deltas.push(Delta::Removed(old)),
                Some(new) => {
                    let pair = Sides { old, new };
                    let is_renamed = renamed.contains(self.policies.old.principal_id(old));
                    if is_renamed || !say_the_same(self.principals(pair)) {
                        deltas.push(Delta::Changed(pair));
                    }
                }
            }
        }
        for (new, old) in self.across.new.iter_enumerated() {
            if is_declared(Side::New, new) && !old.is_some_and(|old| is_declared(Side::Old, old)) {
                deltas.push(Delta::Added(new));
            }
        }
        deltas.sort_unstable_by_key(|delta| {
            let (side, principal) = delta.latest();
            self.policies[side].principal_id(principal)
        });
        deltas
    }

    /// Those that end, and then those that begin.
    pub fn memberships(&self) -> Vec<Delta<Member>> {
        let ended = self.members_only_on(Side::Old).into_iter().map(Delta::Removed);
        ended.chain(self.members_only_on(Side::New).into_iter().map(Delta::Added)).collect()
    }

    fn members_only_on(&self, side: Side) -> Vec<Member> {
        let policy = self.policies[side];
        let across = &self.across[side];
        let mut members = Vec::new();
        for member in policy.principals.keys() {
            let there = match across[member] {
                Some(counterpart) => self.policies[side.other()].memberships_of(counterpart),
                None => &[],
            };
            let is_kept =
                |group| there.binary_search_by_key(&group, |membership| membership.group).is_ok();
            for &Membership { group, file } in policy.memberships_of(member) {
                if across[group].is_some_and(is_kept) {
                    continue;
                }
                let document = policy.principals[group].place;
                let place = if document.file == file {
                    document
                } else {
                    Place { file, line: 1, column: 1 }
                };
                members.push(Member { member, group, place });
            }
        }
        members.sort_unstable_by_key(|found| {
            (policy.principal_id(found.group), policy.principal_id(found.member))
        });
        members
    }
}

/// For each old principal, the new one with its id.
fn by_text(policies: Sides<&Policy>) -> Table<PrincipalId, Option<PrincipalId>> {
    let Sides { old, new } = policies;
    let in_new = new.principals_by_id();
    old.principals
        .keys()
        .map(|principal| in_new.get(old.principal_id(principal)).copied())
        .collect()
}

/// The same, where both sides number their texts alike.
fn by_number(policies: Sides<&Policy>) -> Table<PrincipalId, Option<PrincipalId>> {
    let Sides { old, new } = policies;
    let mut in_new = vec![None; new.texts.count()];
    for (position, principal) in new.principals.iter_enumerated() {
        in_new[principal.id.number()] = Some(position);
    }
    old.principals.iter().map(|principal| in_new[principal.id.number()]).collect()
}

fn namings(policy: &Policy) -> HashMap<&str, Naming> {
    let naming = |&Name { name, principal, borrowed, place }| {
        let source = if borrowed { NameSource::Assignment } else { NameSource::Document };
        (&policy.texts[name], Naming { principal, source, place })
    };
    policy.names.iter().map(naming).collect()
}

/// Of two declared principals with one id.
fn say_the_same(principals: Sides<&Principal>) -> bool {
    // Its label and its groups are kinds of change of their own.
    let Principal { id: _, kind, declared: _, disabled, label: _, attributes, groups: _, place: _ } =
        principals.old;
    let new = principals.new;
    *kind == new.kind && *disabled == new.disabled && *attributes == new.attributes
}
