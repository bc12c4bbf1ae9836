//! Computes the differences between two policies.
//!
//! `diff`, `can-apply` and the audit log all use this one list of changes. The compiler keeps the
//! list and its users complete:
//!
//! - [`between`] destructures [`Policy`] without `..`, so a new field must be compared here.
//! - All three users match on [`PolicyChange`] without `_`, so each must handle a new variant.

pub mod numeric_ids;
mod planes;
mod principals;
mod review_facts;
mod sides;
mod symbol_comparison;

use std::cmp::Ordering;
use std::collections::BTreeMap;

pub use self::sides::{Delta, Side, Sides};
use self::symbol_comparison::SymbolComparer;
use super::local_account::LocalAccountKind;
use super::{
    Assignment, Deny, Eligibility, Guardrail, HierarchyLink, Operation, Policy, PolicyTest,
    PrincipalId, Profile, Resource, Role, RoleAlias, SourceLocation, UnknownRoleEligibility,
};

/// One semantic difference between two policies, either in a document or in something inferred from
/// the documents. The ids and symbols on each side refer to that side's policy.
#[derive(Clone, Copy, Debug)]
pub enum PolicyChange<'p> {
    Role(Delta<&'p Role>),
    /// A principal's document was added or removed, or it changed the principal's type, enabled
    /// state, attributes or names.
    Principal(Delta<PrincipalId>),
    /// A member was added to a group or removed from it. Never [`Delta::Changed`].
    Membership(Delta<GroupMember>),
    /// The parent of a subscription or a management group changed.
    Parent(Delta<&'p HierarchyLink>),
    Assignment(Delta<&'p Assignment>),
    Deny(Delta<&'p Deny>),
    /// This name for a principal was added or removed, refers to a different principal, or has a
    /// different [`NameSource`].
    Alias(&'p str, Delta<AliasedPrincipal>),
    /// A principal that is in both policies has a different type, according to its documents or its
    /// assignments.
    PrincipalType(Sides<PrincipalId>),
    /// A principal that is in both policies has a different display name.
    DisplayName(Sides<PrincipalId>),
    /// An action became, or stopped being, a [`DataOnlyAction`]. Never [`Delta::Changed`].
    DataOnlyAction(Delta<DataOnlyAction<'p>>),
    Operation(Delta<&'p Operation>),
    /// A test was added or removed. Never [`Delta::Changed`], because a test has no id.
    Test(Delta<&'p PolicyTest>),
    /// A role alias was added or removed. Never [`Delta::Changed`]: an alias that moves is removed
    /// from one role and added to another.
    RoleAlias(Delta<&'p RoleAlias>),
    /// The policy started or stopped mentioning a numeric uid or gid. See [`NumericId`]. Never
    /// [`Delta::Changed`].
    NumericId(Delta<NumericId<'p>>),
    Resource(Delta<&'p Resource>),
    Eligibility(Delta<&'p Eligibility>),
    /// A principal's profile was added, removed or changed. The principal need not have a document,
    /// because a group's list of members can mark it as a guest.
    Profile(Delta<PrincipalProfile<'p>>),
    /// A deny assignment that is in both policies is system-protected in only one.
    DenyProtection(Sides<&'p Deny>),
    Guardrail(Delta<&'p Guardrail>),
    /// An eligibility for a role that is not defined. It is never [`Delta::Changed`].
    UnknownRoleEligibility(Delta<&'p UnknownRoleEligibility>),
}

#[derive(Clone, Copy, Debug)]
pub struct PrincipalProfile<'p> {
    pub principal: PrincipalId,
    pub profile: &'p Profile,
}

#[derive(Clone, Copy, Debug)]
pub struct GroupMember {
    pub member: PrincipalId,
    pub group: PrincipalId,
    /// The location of the group's document or, if another file lists this member, the start of
    /// that file.
    pub location: SourceLocation,
}

/// A numeric uid or gid that only one side mentions. On the other side the id is *unresolved*, so
/// it is treated as if it could be any named Unix user or group, and may be refused for that
/// reason. See [`super::local_account`].
#[derive(Clone, Copy, Debug)]
pub struct NumericId<'p> {
    pub id: &'p str,
    pub location: SourceLocation,
}

/// The principal that a name refers to on one side, and where the name comes from.
#[derive(Clone, Copy, Debug)]
pub struct AliasedPrincipal {
    pub principal: PrincipalId,
    pub source: NameSource,
    pub location: SourceLocation,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NameSource {
    /// On this side the name is not an alias, but the principal's own id.
    Id,
    /// The principal's own document gives the name.
    Declaration,
    /// A role assignment to the principal gives the name.
    Assignment,
}

/// An action that the policy lists explicitly under `dataActions`, but never under `actions`. The
/// operation catalogue does not resolve its plane, because the catalogue omits it or lists it in
/// both planes. A request for such an action must send `isDataAction`.
#[derive(Clone, Copy, Debug)]
pub struct DataOnlyAction<'p> {
    pub folded: &'p str,
    pub original: &'p str,
    /// The location of a role or a deny assignment that lists the action.
    pub location: SourceLocation,
}

/// Returns every change from the old policy to the new one.
///
/// The order of the changes depends only on the meaning of the two policies. The audit log relies
/// on that order: after a crash, it computes the list again and skips the events already written.
/// rbacd may have been upgraded in between, so a new kind of change must be added at the end.
pub fn between<'p>(policies: Sides<&'p Policy>) -> Vec<PolicyChange<'p>> {
    let Policy {
        // These fields only describe how the policy is stored, and are not compared.
        revision: _,
        strings: _,
        files: _,
        incomplete_assignments: _,
        // Each remaining field is compared below, and produces one or more kinds of change.
        principals: _,
        principal_aliases: _,
        memberships: _,
        roles: _,
        role_aliases: _,
        hierarchy: _,
        resources: _,
        assignments: _,
        denies: _,
        operations: _,
        tests: _,
        guardrails: _,
        eligibilities: _,
        unknown_role_eligibilities: _,
        profiles: _,
    } = policies.new;
    let comparer = SymbolComparer::new(policies);
    // A patch shares these tables with its base, and most of a large policy is in them.
    let is_patch = policies.new.is_patch_of(policies.old);
    let roles = if is_patch { Vec::new() } else { diff_roles(policies) };
    let denies = if is_patch { Vec::new() } else { diff_denies(policies) };
    let operations = if is_patch { Vec::new() } else { diff_operations(policies) };
    let matcher = principals::PrincipalMatcher::new(policies, comparer);
    let aliases = matcher.diff_aliases();
    let may_change_planes = !roles.is_empty() || !denies.is_empty() || !operations.is_empty();

    let is_numeric = |id| LocalAccountKind::from_numeric_id(id).is_some();
    let may_change_numeric_ids =
        matcher.unmatched_ids().chain(aliases.keys().copied()).any(is_numeric);
    let mut changes = Vec::new();
    changes.extend(roles.into_iter().map(PolicyChange::Role));
    changes.extend(matcher.diff_documents(&aliases).into_iter().map(PolicyChange::Principal));
    if !is_patch {
        changes.extend(matcher.diff_memberships().into_iter().map(PolicyChange::Membership));
        changes.extend(diff_parents(policies).into_iter().map(PolicyChange::Parent));
    }
    changes.extend(diff_assignments(policies, comparer).into_iter().map(PolicyChange::Assignment));
    changes.extend(denies.into_iter().map(PolicyChange::Deny));
    changes.extend(aliases.into_iter().map(|(name, delta)| PolicyChange::Alias(name, delta)));
    changes.extend(matcher.diff_types().into_iter().map(PolicyChange::PrincipalType));
    changes.extend(matcher.diff_display_names().into_iter().map(PolicyChange::DisplayName));
    if may_change_planes {
        changes.extend(planes::between(policies).into_iter().map(PolicyChange::DataOnlyAction));
    }
    changes.extend(operations.into_iter().map(PolicyChange::Operation));
    changes.extend(diff_tests(policies).into_iter().map(PolicyChange::Test));
    changes.extend(diff_role_aliases(policies).into_iter().map(PolicyChange::RoleAlias));
    if may_change_numeric_ids {
        changes.extend(numeric_ids::between(policies).into_iter().map(PolicyChange::NumericId));
    }
    if !is_patch {
        changes.extend(diff_resources(policies, comparer).into_iter().map(PolicyChange::Resource));
        changes.extend(review_facts::between(policies, comparer, &matcher));
    }
    changes
}

/// Returns only the changes to the facts that no decision reads: eligibilities, profiles, the
/// protection of deny assignments, and guardrails. This is much faster than [`between`].
pub fn review_facts_between(policies: Sides<&Policy>) -> Vec<PolicyChange<'_>> {
    if policies.new.is_patch_of(policies.old) {
        return Vec::new();
    }
    let comparer = SymbolComparer::new(policies);
    let matcher = principals::PrincipalMatcher::new(policies, comparer);
    review_facts::between(policies, comparer, &matcher)
}

fn diff_roles(policies: Sides<&Policy>) -> Vec<Delta<&Role>> {
    let Sides { old, new } = policies.map(|policy| &*policy.strings);
    let by_id =
        policies.map(|policy| policy.roles.iter().map(|role| (&policy.strings[role.id], &**role)));
    diff_sorted(by_id, |old_item: &Role, new_item: &Role| {
        // Both policies share the same allocation for a role whose file did not change.
        std::ptr::eq(old_item, new_item)
            || (old[old_item.name] == new[new_item.name]
                && old_item.comparison_key(old) == new_item.comparison_key(new))
    })
}

fn diff_role_aliases(policies: Sides<&Policy>) -> Vec<Delta<&RoleAlias>> {
    let by_name = policies.map(|policy| {
        policy.role_aliases.iter().map(|alias| {
            let RoleAlias { folded, original: _, role, location: _ } = *alias;
            ((&policy.strings[folded], &policy.strings[policy.roles[role].id]), alias)
        })
    });
    diff_sorted_keys(by_name)
}

fn diff_parents(policies: Sides<&Policy>) -> Vec<Delta<&HierarchyLink>> {
    let by_child = policies.map(|policy| policy.hierarchy.parents.iter());
    diff_sorted(by_child, |old_item, new_item| {
        let HierarchyLink { folded_parent, child: _, parent: _, location: _ } = old_item;
        *folded_parent == new_item.folded_parent
    })
}

fn diff_resources(policies: Sides<&Policy>, comparer: SymbolComparer) -> Vec<Delta<&Resource>> {
    let by_key = policies.map(|policy| {
        let key = move |resource: &Resource| {
            comparer.comparison_key(resource.folded_scope, &policy.strings)
        };
        policy.resources.iter().map(move |resource| (key(resource), resource))
    });
    diff_sorted(by_key, |old_item, new_item| {
        let Resource { scope: _, folded_scope: _, attributes, location: _ } = old_item;
        *attributes == new_item.attributes
    })
}

fn diff_assignments(policies: Sides<&Policy>, comparer: SymbolComparer) -> Vec<Delta<&Assignment>> {
    let Sides { old, new } = policies;
    let by_id = policies.map(|policy| {
        let id =
            move |assignment: &Assignment| comparer.comparison_key(assignment.id, &policy.strings);
        policy.assignments.iter().map(move |assignment| (id(assignment), assignment))
    });
    diff_sorted(by_id, |old_item, new_item| {
        (comparer.shares_symbols && old_item.symbols(old) == new_item.symbols(new))
            || old_item.comparison_key(old) == new_item.comparison_key(new)
    })
}

fn diff_denies(policies: Sides<&Policy>) -> Vec<Delta<&Deny>> {
    let by_id =
        policies.map(|policy| policy.denies.iter().map(|deny| (&policy.strings[deny.id], deny)));
    diff_sorted(by_id, |old_item, new_item| {
        old_item.comparison_key(policies.old) == new_item.comparison_key(policies.new)
    })
}

fn diff_operations(policies: Sides<&Policy>) -> Vec<Delta<&Operation>> {
    let by_name = policies.map(|policy| {
        policy
            .operations
            .iter()
            .map(|operation| (&policy.strings[operation.name.folded], operation))
    });
    diff_sorted(by_name, |old_item, new_item| {
        let Operation { name: _, plane, location: _ } = old_item;
        *plane == new_item.plane
    })
}

fn diff_tests(policies: Sides<&Policy>) -> Vec<Delta<&PolicyTest>> {
    let by_content = policies.map(|policy| {
        let mut tests = BTreeMap::new();
        for test in &policy.tests {
            let PolicyTest { name, request, expects_allow, expected_reason, location: _ } = test;
            tests
                .entry((
                    name,
                    request,
                    expects_allow,
                    expected_reason.map(|reason| reason.to_string()),
                ))
                .or_insert(test);
        }
        tests.into_iter()
    });
    diff_sorted_keys(by_content)
}

/// Compares two lists that are sorted by key, and returns the items whose key is in only one list.
fn diff_sorted_keys<Key: Ord, T: Copy>(
    lists: Sides<impl Iterator<Item = (Key, T)>>,
) -> Vec<Delta<T>> {
    diff_sorted(lists, |_, _| true)
}

/// Merges two lists that are sorted by key, and returns the items that were added, removed or
/// changed. `is_same` compares two items that have the same key.
fn diff_sorted<Key: Ord, T: Copy>(
    lists: Sides<impl Iterator<Item = (Key, T)>>,
    is_same: impl Fn(T, T) -> bool,
) -> Vec<Delta<T>> {
    let Sides { mut old, mut new } = lists.map(Iterator::peekable);
    let mut deltas = Vec::new();
    while let (Some((old_key, old_item)), Some((new_key, new_item))) = (old.peek(), new.peek()) {
        match old_key.cmp(new_key) {
            Ordering::Less => {
                deltas.push(Delta::Removed(*old_item));
                old.next();
            }
            Ordering::Greater => {
                deltas.push(Delta::Added(*new_item));
                new.next();
            }
            Ordering::Equal => {
                if !is_same(*old_item, *new_item) {
                    deltas.push(Delta::Changed(Sides { old: *old_item, new: *new_item }));
                }
                old.next();
                new.next();
            }
        }
    }
    deltas.extend(old.map(|(_, old_item)| Delta::Removed(old_item)));
    deltas.extend(new.map(|(_, new_item)| Delta::Added(new_item)));
    deltas
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn diff_sorted_finds_removed_changed_and_added_items() {
        let old = [("a", 1), ("b", 2), ("d", 4)].into_iter();
        let new = [("b", 3), ("c", 3), ("d", 4)].into_iter();
        let expected =
            [Delta::Removed(1), Delta::Changed(Sides { old: 2, new: 3 }), Delta::Added(3)];
        assert_eq!(
            diff_sorted(Sides { old, new }, |old_item, new_item| old_item == new_item),
            expected
        );
    }
}
