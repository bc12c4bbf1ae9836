//! Compares the facts that only reviews read: eligibilities, profiles, guardrails, and whether a
//! deny assignment is system-protected. No decision depends on any of them.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use super::principals::PrincipalMatcher;
use super::symbol_comparison::SymbolComparer;
use super::{Delta, PolicyChange, PrincipalProfile, Side, Sides, diff_sorted, diff_sorted_keys};
use crate::policy::role::ComparableBlock;
use crate::policy::{
    Deny, Eligibility, Guardrail, PermissionBlock, Policy, PrincipalId, Profile, RuleCondition,
    StringTable, Symbol, UnknownRoleEligibility, scope,
};
use crate::text::case;

/// A guardrail in a form that can be compared across policies.
// The name is first, so that two versions of one guardrail sort next to each other.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ComparableGuardrail<'p> {
    name: &'p str,
    scope: Cow<'p, str>,
    only_at_scope: bool,
    principals: Option<BTreeSet<&'p str>>,
    excluded: BTreeSet<&'p str>,
    blocks: BTreeSet<ComparableBlock<'p>>,
    condition: Option<&'p str>,
    only_guests: bool,
    with_added_groups: Option<bool>,
    with_eligible: Option<bool>,
}

pub fn between<'p>(
    policies: Sides<&'p Policy>,
    comparer: SymbolComparer,
    matcher: &PrincipalMatcher<'p>,
) -> Vec<PolicyChange<'p>> {
    let profiles = diff_profiles(policies, comparer, matcher);
    let mut changes = Vec::new();
    changes.extend(diff_eligibilities(policies).into_iter().map(PolicyChange::Eligibility));
    changes.extend(profiles.into_iter().map(PolicyChange::Profile));
    changes.extend(diff_protection(policies).into_iter().map(PolicyChange::DenyProtection));
    changes.extend(diff_guardrails(policies).into_iter().map(PolicyChange::Guardrail));
    let unknown = diff_unknown_role_eligibilities(policies);
    changes.extend(unknown.into_iter().map(PolicyChange::UnknownRoleEligibility));
    changes
}

fn diff_eligibilities(policies: Sides<&Policy>) -> Vec<Delta<&Eligibility>> {
    let by_id = policies.map(|policy| {
        policy
            .eligibilities
            .iter()
            .map(|eligibility| (&policy.strings[eligibility.id], eligibility))
    });
    diff_sorted(by_id, |old, new| eligibilities_are_equivalent(policies, Sides { old, new }))
}

fn diff_unknown_role_eligibilities(
    policies: Sides<&Policy>,
) -> Vec<Delta<&UnknownRoleEligibility>> {
    let by_contents = policies.map(|policy| {
        let strings = &*policy.strings;
        let mut by_contents = BTreeMap::new();
        for eligibility in &policy.unknown_role_eligibilities {
            let name = eligibility.principal_name.map(|name| &strings[name]);
            let key = (
                &strings[eligibility.principal],
                eligibility.principal_kind,
                name,
                eligibility.terms(strings),
            );
            by_contents.entry(key).or_insert(eligibility);
        }
        by_contents.into_iter()
    });
    diff_sorted_keys(by_contents)
}

fn eligibilities_are_equivalent(policies: Sides<&Policy>, pair: Sides<&Eligibility>) -> bool {
    let &Eligibility {
        id: _,
        principal,
        principal_kind,
        principal_name,
        role,
        scope,
        condition,
        validity,
        location: _,
    } = pair.old;
    let new = pair.new;
    let strings = policies.map(|policy| &*policy.strings);
    let is_same = |old: Option<Symbol>, new: Option<Symbol>| {
        old.map(|old| &strings.old[old]) == new.map(|new| &strings.new[new])
    };
    let canonical = |condition: RuleCondition| condition.canonical;
    strings.old[principal] == strings.new[new.principal]
        && principal_kind == new.principal_kind
        && is_same(principal_name, new.principal_name)
        && strings.old[policies.old.roles[role].id] == strings.new[policies.new.roles[new.role].id]
        && scope::is_same(&strings.old[scope], &strings.new[new.scope])
        && is_same(condition.map(canonical), new.condition.map(canonical))
        && validity == new.validity
}

/// Returns the profiles that were added, removed or changed, sorted by their principals' ids.
fn diff_profiles<'p>(
    policies: Sides<&'p Policy>,
    comparer: SymbolComparer,
    matcher: &PrincipalMatcher<'p>,
) -> Vec<Delta<PrincipalProfile<'p>>> {
    let on_other_side = |side: Side, principal: PrincipalId| {
        let principal = matcher.counterpart(side, principal)?;
        let profile = policies[side.other()].profiles.get(&principal)?;
        Some(PrincipalProfile { principal, profile })
    };
    let mut deltas = Vec::new();
    let mut kept_count = 0;
    for (&principal, profile) in policies.old.profiles.iter() {
        let old = PrincipalProfile { principal, profile };
        let Some(new) = on_other_side(Side::Old, principal) else {
            deltas.push(Delta::Removed(old));
            continue;
        };
        kept_count += 1;
        if !profiles_are_equivalent(policies, comparer, Sides { old: profile, new: new.profile }) {
            deltas.push(Delta::Changed(Sides { old, new }));
        }
    }
    // Most edits add no profile, and then the second pass can be skipped.
    if kept_count < policies.new.profiles.len() {
        for (&principal, profile) in policies.new.profiles.iter() {
            if on_other_side(Side::New, principal).is_none() {
                deltas.push(Delta::Added(PrincipalProfile { principal, profile }));
            }
        }
    }
    deltas.sort_unstable_by_key(|delta| {
        let (side, PrincipalProfile { principal, .. }) = delta.new_or_else_old();
        policies[side].principal_id(principal)
    });
    deltas
}

fn profiles_are_equivalent(
    policies: Sides<&Policy>,
    comparer: SymbolComparer,
    pair: Sides<&Profile>,
) -> bool {
    let Profile { display_name, mail, user_type, owners, alternative_names, location: _ } =
        pair.old;
    let new = pair.new;
    let are_same = |old: &[Symbol], new: &[Symbol]| {
        let old = old.iter().map(|&text| comparer.comparison_key(text, &policies.old.strings));
        old.eq(new.iter().map(|&text| comparer.comparison_key(text, &policies.new.strings)))
    };
    are_same(display_name.as_slice(), new.display_name.as_slice())
        && are_same(mail.as_slice(), new.mail.as_slice())
        && *user_type == new.user_type
        && owners.is_some() == new.owners.is_some()
        && are_same(owners.as_deref().unwrap_or(&[]), new.owners.as_deref().unwrap_or(&[]))
        && are_same(alternative_names, &new.alternative_names)
}

/// Returns the deny assignments that are system-protected on one side only. Two versions are
/// matched by id or else by contents, so that a new id does not hide the change.
fn diff_protection(policies: Sides<&Policy>) -> Vec<Sides<&Deny>> {
    let is_same = |old: &Deny, new: &Deny| old.is_system_protected == new.is_system_protected;
    let by_id =
        policies.map(|policy| policy.denies.iter().map(|deny| (&policy.strings[deny.id], deny)));
    let deltas = diff_sorted(by_id, is_same);
    let mut removed_by_contents = BTreeMap::new();
    for delta in &deltas {
        if let Delta::Removed(old) = *delta {
            removed_by_contents
                .insert((old.comparison_key(policies.old), old.is_system_protected), old);
        }
    }
    let mut pairs = Vec::new();
    for delta in deltas {
        match delta {
            Delta::Changed(pair) => pairs.push(pair),
            Delta::Added(new) => {
                let opposite = (new.comparison_key(policies.new), !new.is_system_protected);
                pairs.extend(removed_by_contents.get(&opposite).map(|&old| Sides { old, new }));
            }
            Delta::Removed(_) => {}
        }
    }
    pairs
}

/// Compares guardrails by their contents. A guardrail has no id, so it counts as changed only if
/// exactly one removed guardrail and one added guardrail have its name.
fn diff_guardrails(policies: Sides<&Policy>) -> Vec<Delta<&Guardrail>> {
    let by_contents = policies.map(|policy| {
        let mut guardrails = BTreeMap::new();
        for guardrail in &policy.guardrails {
            guardrails.entry(comparable_guardrail(guardrail, &policy.strings)).or_insert(guardrail);
        }
        guardrails.into_iter()
    });
    let have_same_name = |one: &Delta<&Guardrail>, other: &Delta<&Guardrail>| {
        one.new_or_else_old().1.name == other.new_or_else_old().1.name
    };
    let mut deltas = Vec::new();
    for with_one_name in diff_sorted_keys(by_contents).chunk_by(have_same_name) {
        match *with_one_name {
            [Delta::Removed(old), Delta::Added(new)] | [Delta::Added(new), Delta::Removed(old)] => {
                deltas.push(Delta::Changed(Sides { old, new }));
            }
            _ => deltas.extend(with_one_name),
        }
    }
    deltas
}

fn comparable_guardrail<'p>(
    guardrail: &'p Guardrail,
    strings: &'p StringTable,
) -> ComparableGuardrail<'p> {
    let Guardrail {
        name,
        scope,
        only_at_scope,
        principals,
        excluded,
        blocks,
        condition,
        only_guests,
        with_added_groups,
        with_eligible,
        location: _,
    } = guardrail;
    let as_set = |ids: &[Symbol]| ids.iter().map(|&id| &strings[id]).collect();
    ComparableGuardrail {
        name,
        scope: case::fold(&strings[*scope]),
        only_at_scope: *only_at_scope,
        principals: principals.as_deref().map(as_set),
        excluded: as_set(excluded),
        blocks: PermissionBlock::comparison_keys(blocks, strings),
        condition: condition.map(|condition| &strings[condition.canonical]),
        only_guests: *only_guests,
        with_added_groups: *with_added_groups,
        with_eligible: *with_eligible,
    }
}
