//! Handles the ids of the host's Unix users and groups, including unresolved uids and gids.
//!
//! Here an *account* is a local Unix user or group. A *named account* is one that the policy refers
//! to by name, such as `unix-user:ana`, rather than by a numeric id such as `unix-user:1000`.
//!
//! When a name service such as LDAP is down, the uids and gids that it serves appear to have no
//! name. A numeric id that no document mentions could therefore belong to any named account. Such
//! an id is *unresolved*. To fail closed, it gets the *restrictions* of every named account: their
//! deny assignments, their disabled state, and any attribute values that they could have.

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::{DenyId, Policy, PrincipalId};

pub const USER_PREFIX: &str = "unix-user:";
pub const GROUP_PREFIX: &str = "unix-group:";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LocalAccountKind {
    User,
    Group,
}

impl LocalAccountKind {
    pub const BOTH: [Self; 2] = [Self::User, Self::Group];

    fn strip_prefix_from(self, id: &str) -> Option<&str> {
        id.strip_prefix(if self == Self::User { USER_PREFIX } else { GROUP_PREFIX })
    }

    /// Returns the kind of a numeric id such as `unix-user:1234`, or `None` for any other id.
    pub fn from_numeric_id(id: &str) -> Option<Self> {
        Self::BOTH.into_iter().find(|kind| kind.strip_prefix_from(id).is_some_and(is_numeric))
    }
}

fn is_numeric(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_digit())
}

/// The restrictions on an unresolved uid or gid: the union of the restrictions on all named Unix
/// users, or on all named Unix groups.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct UnresolvedId {
    /// The principals through which `denies` apply. Each is a named account or a group that
    /// contains one, and is listed in the `principals` of one of `denies`.
    pub denied_principals: Vec<PrincipalId>,
    /// The enforced deny assignments that name one of the accounts or its groups. Those that apply
    /// to everyone are left out, because they apply to an unresolved id anyway.
    pub denies: Vec<DenyId>,
    /// A named user who is disabled, if there is one. Of several, this is the one whose string id
    /// sorts first. Always `None` for a gid.
    pub disabled_account: Option<PrincipalId>,
    /// Whether any named user has attributes, which a condition could test. Always false for a gid.
    pub has_attributes: bool,
}

impl UnresolvedId {
    pub fn new(kind: LocalAccountKind, policy: &Policy) -> Self {
        let is_named = |id: &str| kind.strip_prefix_from(id).is_some_and(|name| !is_numeric(name));
        let mut pending: Vec<_> = policy
            .principals
            .keys()
            .filter(|&account| is_named(policy.principal_id(account)))
            .collect();
        let aliases =
            policy.principal_aliases.iter().filter(|alias| is_named(&policy.strings[alias.name]));
        pending.extend(aliases.map(|alias| alias.principal));

        let mut unresolved = Self::default();
        if kind == LocalAccountKind::User {
            let disabled =
                pending.iter().copied().filter(|&account| policy.principals[account].disabled);
            unresolved.disabled_account =
                disabled.min_by_key(|&account| policy.principal_id(account));
            unresolved.has_attributes =
                pending.iter().any(|&account| policy.principals[account].attributes.is_some());
        }
        let mut accounts_and_groups = HashSet::default();
        while let Some(principal) = pending.pop() {
            if accounts_and_groups.insert(principal) {
                pending.extend(policy.parent_groups(principal));
            }
        }
        for (id, deny) in policy.denies.iter_enumerated() {
            let previous_len = unresolved.denied_principals.len();
            if deny.is_enforced() && !deny.applies_to_everyone {
                unresolved.denied_principals.extend(
                    deny.principals
                        .iter()
                        .filter(|principal| accounts_and_groups.contains(principal)),
                );
            }
            if unresolved.denied_principals.len() > previous_len {
                unresolved.denies.push(id);
            }
        }
        unresolved.denied_principals.sort_unstable();
        unresolved.denied_principals.dedup();
        unresolved
    }

    /// Returns whether an unresolved id has no restrictions.
    pub fn is_empty(&self) -> bool {
        self.denies.is_empty() && self.disabled_account.is_none() && !self.has_attributes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_numeric_id_has_only_digits_after_its_prefix() {
        assert_eq!(
            LocalAccountKind::from_numeric_id("unix-group:100"),
            Some(LocalAccountKind::Group)
        );
        assert_eq!(LocalAccountKind::from_numeric_id("unix-user:0"), Some(LocalAccountKind::User));
        for id in ["unix-user:", "unix-user:1a", "unix-user:-1", "100"] {
            assert_eq!(LocalAccountKind::from_numeric_id(id), None, "{id}");
        }
    }
}
