//! Makes a copy of the [`PrincipalIndex`] for a patched policy.

use super::{NamedBy, PrincipalIndex, PrincipalRecord};
use crate::engine::GroupPaths;
use crate::engine::string_map::SlotId;
use crate::policy::local_account::{GROUP_PREFIX, LocalAccountKind, USER_PREFIX, UnresolvedId};
use crate::policy::patch::positions_in_old;
use crate::policy::{IndexVec, Policy, PrincipalId, PrincipalKind, Shared, Span, Symbol};

/// Whether each principal's records must be replaced. It covers the numbers of both policies.
type Outdated = IndexVec<PrincipalId, bool>;

/// Each search for the members of a group visits every principal once for each level of nesting.
const MAX_NESTING_SEARCHED: usize = 8;

impl PrincipalIndex {
    /// Returns the index for `new`, which is a patch of `old`, or `None` if it must be built anew.
    pub fn patched(index: &Shared<Self>, old: &Policy, new: &Policy) -> Option<Shared<Self>> {
        let named_by = NamedBy::for_each_principal(new);
        let outdated = index.find_outdated(old, new, &named_by)?;
        if !outdated.iter().any(|&is_outdated| is_outdated) {
            return Some(index.clone());
        }
        let mut patched = Self::clone(index);
        patched.named_by = named_by;
        patched.slots.resize(new.principals.len(), 0.into());
        let is_local_account = |policy: &Policy, key: Symbol| {
            [USER_PREFIX, GROUP_PREFIX].iter().any(|prefix| policy.strings[key].starts_with(prefix))
        };
        if [old, new]
            .into_iter()
            .any(|policy| outdated_keys(policy, &outdated).any(|key| is_local_account(policy, key)))
        {
            patched.unresolved_user = UnresolvedId::new(LocalAccountKind::User, new);
            patched.unresolved_group = UnresolvedId::new(LocalAccountKind::Group, new);
        }

        for key in outdated_keys(old, &outdated) {
            patched.remove_key(key, old)?;
        }
        for id in new.principals.keys().filter(|&id| outdated[id]) {
            let principal = &new.principals[id];
            let mut record = PrincipalRecord {
                principal: id,
                disabled: principal.disabled,
                ..PrincipalRecord::default()
            };
            // Only a principal without groups is ever added or moved, and its search takes no steps.
            if principal.groups.is_empty() || index.is_precomputed(id) {
                let mut self_and_groups =
                    Vec::from_iter(GroupPaths::from_principal(new, Some(id)).principals());
                self_and_groups.sort_unstable();
                patched.precompute_assignees(&self_and_groups, &mut record);
            }
            patched.slots[id] = patched.insert_key(principal.id, record, new)?;
        }
        for alias in new.principal_aliases.iter().filter(|alias| outdated[alias.principal]) {
            patched.insert_key(alias.name, *patched.record(alias.principal), new)?;
        }
        Some(patched.into())
    }

    fn find_outdated(
        &self,
        old: &Policy,
        new: &Policy,
        named_by: &IndexVec<PrincipalId, NamedBy>,
    ) -> Option<Outdated> {
        let mut outdated = Outdated::new();
        let mut has_outdated_group = false;
        for id in (0..old.principals.len().max(new.principals.len())).map(PrincipalId::from) {
            let id_in = |policy: &Policy| policy.principals.get(id).map(|principal| principal.id);
            let is_outdated = id_in(old) != id_in(new) || self.named_by.get(id) != named_by.get(id);
            has_outdated_group |= is_outdated
                && new.principals.get(id).is_some_and(|principal| {
                    principal.is_declared && principal.kind == PrincipalKind::Group
                });
            outdated.push(is_outdated);
        }
        if has_outdated_group {
            mark_members(&mut outdated, new)?;
        }
        for (one, other) in [(old, new), (new, old)] {
            let aliases = &one.principal_aliases;
            let positions = positions_in_old(
                &other.principal_aliases,
                aliases,
                |alias| alias.name,
                |first, second| first.principal == second.principal,
            );
            for (alias, position) in aliases.iter().zip(positions) {
                outdated[alias.principal] |= position.is_none();
            }
        }
        Some(outdated)
    }

    /// The slot stays in use, with an empty key that no id matches, because later slots may have been
    /// reached by probing through it.
    fn remove_key(&mut self, key: Symbol, policy: &Policy) -> Option<()> {
        let span = policy.strings.span(key);
        let slot = self
            .by_key
            .find(self.by_key.hash_key(policy.strings.bytes_at(span)), |record| record.key == span)?
            .id;
        *self.by_key.value_mut(slot) = PrincipalRecord::default();
        Some(())
    }

    fn insert_key(
        &mut self,
        key: Symbol,
        record: PrincipalRecord,
        policy: &Policy,
    ) -> Option<SlotId> {
        let record = PrincipalRecord { key: policy.strings.span(key), ..record };
        let hashed = self.by_key.hash_key(policy.strings.bytes_at(record.key));
        if let Some(removed) = self.by_key.find(hashed, |record| record.key == Span::default()) {
            let slot = removed.id;
            *self.by_key.value_mut(slot) = record;
            return Some(slot);
        }
        self.by_key.has_room().then(|| self.by_key.add(hashed, record))
    }
}

/// Returns the ids and names of the outdated principals.
fn outdated_keys(policy: &Policy, outdated: &Outdated) -> impl Iterator<Item = Symbol> {
    let ids = policy.principals.iter_enumerated().map(|(id, principal)| (principal.id, id));
    let names = policy.principal_aliases.iter().map(|alias| (alias.name, alias.principal));
    ids.chain(names).filter(|&(_, id)| outdated[id]).map(|(key, _)| key)
}

/// Marks the transitive members of the outdated groups. Returns `None` if the groups nest too deeply,
/// or if they have so many members that building the index anew is faster.
fn mark_members(outdated: &mut Outdated, policy: &Policy) -> Option<()> {
    let mut member_count = 0;
    for _ in 0..MAX_NESTING_SEARCHED {
        let mut has_new_group = false;
        for (id, principal) in policy.principals.iter_enumerated() {
            if !outdated[id]
                && policy.memberships_of(id).iter().any(|membership| outdated[membership.group])
            {
                outdated[id] = true;
                member_count += 1;
                has_new_group |= principal.kind == PrincipalKind::Group;
            }
        }
        if !has_new_group {
            return (member_count <= 100 + policy.principals.len() / 20).then_some(());
        }
    }
    None
}
