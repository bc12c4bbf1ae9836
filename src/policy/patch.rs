//! Relates a policy to a *patched* copy of it. Such a copy differs only in its role assignments, and in
//! what they say about their principals. It shares every other table with the original.

use std::cell::LazyCell;

use super::{IndexVec, Policy, Symbol};

impl Policy {
    /// Returns a copy to patch. Its assignments are left for the caller to fill in.
    pub fn clone_without_assignments(&self) -> Self {
        Self {
            revision: self.revision.clone(),
            strings: self.strings.clone(),
            files: self.files.clone(),
            assignments: IndexVec::new(),
            incomplete_assignments: Vec::new(),
            principals: self.principals.clone(),
            principal_aliases: self.principal_aliases.clone(),
            roles: self.roles.clone(),
            role_aliases: self.role_aliases.clone(),
            denies: self.denies.clone(),
            memberships: self.memberships.clone(),
            hierarchy: self.hierarchy.clone(),
            resources: self.resources.clone(),
            operations: self.operations.clone(),
            tests: self.tests.clone(),
            guardrails: self.guardrails.clone(),
            eligibilities: self.eligibilities.clone(),
            unknown_role_eligibilities: self.unknown_role_eligibilities.clone(),
            profiles: self.profiles.clone(),
        }
    }

    /// Returns whether this policy was made from `base` by any number of patches.
    pub fn is_patch_of(&self, base: &Self) -> bool {
        let Self {
            // A patch may change these. It only appends to `strings`.
            revision: _,
            strings: _,
            files: _,
            assignments: _,
            incomplete_assignments: _,
            principals: _,
            principal_aliases: _,
            // A patch shares these.
            roles,
            role_aliases,
            denies,
            memberships,
            hierarchy,
            resources,
            operations,
            tests,
            guardrails,
            eligibilities,
            unknown_role_eligibilities,
            profiles,
        } = self;
        roles.is_shared_with(&base.roles)
            && role_aliases.is_shared_with(&base.role_aliases)
            && denies.is_shared_with(&base.denies)
            && memberships.is_shared_with(&base.memberships)
            && hierarchy.is_shared_with(&base.hierarchy)
            && resources.is_shared_with(&base.resources)
            && operations.is_shared_with(&base.operations)
            && tests.is_shared_with(&base.tests)
            && guardrails.is_shared_with(&base.guardrails)
            && eligibilities.is_shared_with(&base.eligibilities)
            && unknown_role_eligibilities.is_shared_with(&base.unknown_role_eligibilities)
            && profiles.is_shared_with(&base.profiles)
    }
}

/// Returns, for each item of `new`, the position in `old` of the item that has its key, if `is_same`
/// holds for the two. Keys must be unique within each list.
pub fn positions_in_old<T>(
    old: &[T],
    new: &[T],
    key: impl Fn(&T) -> Symbol,
    is_same: impl Fn(&T, &T) -> bool,
) -> Vec<Option<u32>> {
    const ABSENT: u32 = u32::MAX;
    let position_by_key = LazyCell::new(|| {
        let key_bound = old.iter().map(|item| key(item).index() + 1).max().unwrap_or(0);
        let mut positions = vec![ABSENT; key_bound];
        for (position, item) in old.iter().enumerate() {
            positions[key(item).index()] = position as u32;
        }
        positions
    });
    let mut positions = Vec::with_capacity(new.len());
    // Most items follow the same item in both lists, and need no look-up.
    let mut expected = 0;
    for item in new {
        let mut position = expected;
        if old.get(position as usize).map(&key) != Some(key(item)) {
            position = position_by_key.get(key(item).index()).copied().unwrap_or(ABSENT);
        }
        let Some(old_item) = old.get(position as usize) else {
            positions.push(None);
            continue;
        };
        positions.push(is_same(old_item, item).then_some(position));
        expected = position + 1;
    }
    positions
}
