//! Computes the differences between the principals of two policies: their documents, memberships,
//! names and types.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::symbol_comparison::SymbolComparer;
use super::{AliasedPrincipal, Delta, GroupMember, NameSource, Side, Sides};
use crate::policy::{
    IndexVec, Membership, Policy, Principal, PrincipalAlias, PrincipalId, SourceLocation,
};

/// Pairs each principal of one policy with the principal that has the same id in the other.
pub struct PrincipalMatcher<'p> {
    policies: Sides<&'p Policy>,
    comparer: SymbolComparer,
    /// For each principal on a side, the principal with the same id on the other side, if any.
    counterparts: Sides<IndexVec<PrincipalId, Option<PrincipalId>>>,
}

impl<'p> PrincipalMatcher<'p> {
    pub fn new(policies: Sides<&'p Policy>, comparer: SymbolComparer) -> Self {
        let old = if comparer.shares_symbols {
            match_by_symbol(policies)
        } else {
            match_by_string(policies)
        };
        let mut new = IndexVec::from(vec![None; policies.new.principals.len()]);
        for (principal, &counterpart) in old.iter_enumerated() {
            if let Some(counterpart) = counterpart {
                new[counterpart] = Some(principal);
            }
        }
        Self { policies, comparer, counterparts: Sides { old, new } }
    }

    /// Returns the principal of the other side that has the same id as `principal`, if any.
    pub fn counterpart(&self, side: Side, principal: PrincipalId) -> Option<PrincipalId> {
        self.counterparts[side][principal]
    }

    /// Returns the ids of the principals that are in only one policy.
    pub fn unmatched_ids(&self) -> impl Iterator<Item = &'p str> {
        Side::BOTH.into_iter().flat_map(move |side| {
            let unmatched =
                self.counterparts[side].iter_enumerated().filter(|(_, other)| other.is_none());
            unmatched.map(move |(principal, _)| self.policies[side].principal_id(principal))
        })
    }

    /// Returns the principals that are in both policies.
    fn pairs(&self) -> impl Iterator<Item = Sides<PrincipalId>> {
        self.counterparts
            .old
            .iter_enumerated()
            .filter_map(|(old, new)| Some(Sides { old, new: (*new)? }))
    }

    fn principals(&self, pair: Sides<PrincipalId>) -> Sides<&'p Principal> {
        Sides::from_fn(|side| &self.policies[side].principals[pair[side]])
    }

    fn sort_by_id(&self, mut pairs: Vec<Sides<PrincipalId>>) -> Vec<Sides<PrincipalId>> {
        pairs.sort_unstable_by_key(|pair| self.policies.old.principal_id(pair.old));
        pairs
    }

    pub fn diff_types(&self) -> Vec<Sides<PrincipalId>> {
        let differs = |pair: &Sides<PrincipalId>| {
            let Sides { old, new } = self.principals(*pair);
            old.kind != new.kind
        };
        self.sort_by_id(self.pairs().filter(differs).collect())
    }

    pub fn diff_display_names(&self) -> Vec<Sides<PrincipalId>> {
        let differs = |pair: &Sides<PrincipalId>| {
            let principals = self.principals(*pair);
            let display_name = |side: Side| {
                let strings = &self.policies[side].strings;
                principals[side]
                    .display_name
                    .map(|name| self.comparer.comparison_key(name, strings))
            };
            display_name(Side::Old) != display_name(Side::New)
        };
        self.sort_by_id(self.pairs().filter(differs).collect())
    }

    /// Returns each alias (an additional name of a principal) that was added or removed, refers to
    /// a different principal, or has a different [`NameSource`].
    pub fn diff_aliases(&self) -> BTreeMap<&'p str, Delta<AliasedPrincipal>> {
        let unmatched = self.unmatched_aliases();
        let by_alias =
            Sides::from_fn(|side| aliased_principals(self.policies[side], unmatched[side]));
        let mut differing = BTreeSet::new();
        for side in Side::BOTH {
            for (&name, aliased) in &by_alias[side] {
                let is_same = |other_aliased: &AliasedPrincipal| {
                    other_aliased.source == aliased.source
                        && self.counterparts[side][aliased.principal]
                            == Some(other_aliased.principal)
                };
                if !by_alias[side.other()].get(name).is_some_and(is_same) {
                    differing.insert(name);
                }
            }
        }
        if differing.is_empty() {
            return BTreeMap::new();
        }
        let ids = self.policies.map(|policy| {
            let ids = policy
                .principals
                .keys()
                .map(|principal| (policy.principal_id(principal), principal));
            HashMap::from_iter(ids.filter(|(id, _)| differing.contains(id)))
        });
        let mut deltas = BTreeMap::new();
        for name in differing {
            let aliased_on = |side: Side| {
                let as_id = || {
                    let principal = *ids[side].get(name)?;
                    let location = self.policies[side].principals[principal].location;
                    Some(AliasedPrincipal { principal, source: NameSource::Id, location })
                };
                by_alias[side].get(name).copied().or_else(as_id)
            };
            if let Some(delta) = Delta::from_options(aliased_on(Side::Old), aliased_on(Side::New)) {
                deltas.insert(name, delta);
            }
        }
        deltas
    }

    /// Returns each side's aliases, without those that both lists start or end with. After most edits
    /// few are left.
    fn unmatched_aliases(&self) -> Sides<&'p [PrincipalAlias]> {
        let Sides { old, new } = self.policies;
        let is_same = |&(old_alias, new_alias): &(&PrincipalAlias, &PrincipalAlias)| {
            let &PrincipalAlias { name, principal, from_assignment, location: _ } = old_alias;
            self.comparer.comparison_key(name, &old.strings)
                == self.comparer.comparison_key(new_alias.name, &new.strings)
                && self.counterparts.old[principal] == Some(new_alias.principal)
                && from_assignment == new_alias.from_assignment
        };
        let at_start =
            old.principal_aliases.iter().zip(&new.principal_aliases).take_while(is_same).count();
        let rest = self.policies.map(|policy| &policy.principal_aliases[at_start..]);
        let at_end = rest.old.iter().rev().zip(rest.new.iter().rev()).take_while(is_same).count();
        rest.map(|aliases| &aliases[..aliases.len() - at_end])
    }

    /// Returns the principals whose documents were added, removed or changed, sorted by id.
    /// `alias_changes` is the result of [`Self::diff_aliases`].
    pub fn diff_documents(
        &self,
        alias_changes: &BTreeMap<&'p str, Delta<AliasedPrincipal>>,
    ) -> Vec<Delta<PrincipalId>> {
        let mut renamed = BTreeSet::new();
        for (side, aliased) in alias_changes.values().flat_map(|delta| delta.sides()) {
            if aliased.source == NameSource::Declaration {
                renamed.insert(self.policies[side].principal_id(aliased.principal));
            }
        }
        let is_declared = |side: Side, principal: PrincipalId| {
            self.policies[side].principals[principal].is_declared
        };
        let mut deltas = Vec::new();
        for (old, &new) in
            self.counterparts.old.iter_enumerated().filter(|&(old, _)| is_declared(Side::Old, old))
        {
            match new.filter(|&new| is_declared(Side::New, new)) {
                None => deltas.push(Delta::Removed(old)),
                Some(new) => {
                    let pair = Sides { old, new };
                    // Reading every id would take longer than all the rest.
                    let is_renamed = !renamed.is_empty()
                        && renamed.contains(self.policies.old.principal_id(old));
                    if is_renamed || !documents_are_equivalent(self.principals(pair)) {
                        deltas.push(Delta::Changed(pair));
                    }
                }
            }
        }
        for (new, old) in self.counterparts.new.iter_enumerated() {
            if is_declared(Side::New, new) && !old.is_some_and(|old| is_declared(Side::Old, old)) {
                deltas.push(Delta::Added(new));
            }
        }
        deltas.sort_unstable_by_key(|delta| {
            let (side, principal) = delta.new_or_else_old();
            self.policies[side].principal_id(principal)
        });
        deltas
    }

    /// Returns the removed memberships, followed by the added ones.
    pub fn diff_memberships(&self) -> Vec<Delta<GroupMember>> {
        let ended = self.members_only_on(Side::Old).into_iter().map(Delta::Removed);
        ended.chain(self.members_only_on(Side::New).into_iter().map(Delta::Added)).collect()
    }

    fn members_only_on(&self, side: Side) -> Vec<GroupMember> {
        let policy = self.policies[side];
        let counterparts = &self.counterparts[side];
        let mut members = Vec::new();
        for member in policy.principals.keys() {
            let other_memberships = match counterparts[member] {
                Some(counterpart) => self.policies[side.other()].memberships_of(counterpart),
                None => &[],
            };
            let is_on_other_side = |group| {
                other_memberships
                    .binary_search_by_key(&group, |membership| membership.group)
                    .is_ok()
            };
            for &Membership { group, file } in policy.memberships_of(member) {
                if counterparts[group].is_some_and(is_on_other_side) {
                    continue;
                }
                let document_location = policy.principals[group].location;
                let location = if document_location.file == file {
                    document_location
                } else {
                    SourceLocation { file, line: 1, column: 1 }
                };
                members.push(GroupMember { member, group, location });
            }
        }
        members.sort_unstable_by_key(|membership| {
            (policy.principal_id(membership.group), policy.principal_id(membership.member))
        });
        members
    }
}

/// Returns, for each old principal, the new principal with the same id, if any.
fn match_by_string(policies: Sides<&Policy>) -> IndexVec<PrincipalId, Option<PrincipalId>> {
    let Sides { old, new } = policies;
    let new_principals = new.principals_by_id();
    old.principals
        .keys()
        .map(|principal| new_principals.get(old.principal_id(principal)).copied())
        .collect()
}

/// Returns the same result as [`match_by_string`], but faster. The new policy's string table must
/// extend the old one, so that equal ids have equal symbols.
fn match_by_symbol(policies: Sides<&Policy>) -> IndexVec<PrincipalId, Option<PrincipalId>> {
    let Sides { old, new } = policies;
    let mut new_principals = vec![None; new.strings.index_bound()];
    for (index, principal) in new.principals.iter_enumerated() {
        new_principals[principal.id.index()] = Some(index);
    }
    old.principals.iter().map(|principal| new_principals[principal.id.index()]).collect()
}

fn aliased_principals<'p>(
    policy: &'p Policy,
    aliases: &[PrincipalAlias],
) -> HashMap<&'p str, AliasedPrincipal> {
    let to_aliased = |&PrincipalAlias { name, principal, from_assignment, location }| {
        let source = if from_assignment { NameSource::Assignment } else { NameSource::Declaration };
        (&policy.strings[name], AliasedPrincipal { principal, source, location })
    };
    aliases.iter().map(to_aliased).collect()
}

/// Returns whether two versions of a principal have the same type, enabled state and attributes.
fn documents_are_equivalent(principals: Sides<&Principal>) -> bool {
    // Changes to the display name and to the groups are reported as separate kinds of change.
    let Principal {
        id: _,
        kind,
        is_declared: _,
        disabled,
        display_name: _,
        attributes,
        groups: _,
        location: _,
    } = principals.old;
    let new = principals.new;
    *kind == new.kind && *disabled == new.disabled && *attributes == new.attributes
}
