//! Checks that `can-apply` and the audit log miss no change to a profile, a guardrail or the
//! protection of a deny assignment, and that no such change alters a decision.

use std::cell::RefCell;
use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::TestCaseResult;

use super::PolicyPair;
use super::directory::GeneratedDirectory;
use super::documents::{GeneratorSettings, arbitrary_seed, arbitrary_settings};
use crate::engine::Snapshot;
use crate::load::Loader;
use crate::policy::change::{Side, Sides};
use crate::policy::{Policy, Symbol};
use crate::review::can_apply::CanApplyReport;
use crate::review::diff::Comparison;
use crate::store::audit::{Event, EventKind};

/// Maps the id or name of each document of one kind to a rendering of its facts. The rendering does
/// not use `policy::change`, which is under test.
type RenderedFacts = BTreeMap<String, Vec<String>>;

fn texts<'p>(policy: &'p Policy, symbols: &[Symbol]) -> Vec<&'p str> {
    symbols.iter().map(|&symbol| &policy.strings[symbol]).collect()
}

fn profiles(snapshot: &Snapshot) -> RenderedFacts {
    let policy = &*snapshot.policy;
    let mut rendered = RenderedFacts::new();
    for (&principal, profile) in policy.profiles.iter() {
        let facts = vec![
            format!("{:?}", texts(policy, profile.display_name.as_slice())),
            format!("{:?}", texts(policy, profile.mail.as_slice())),
            format!("{:?}", profile.user_type),
            format!("{:?}", profile.owners.as_ref().map(|owners| texts(policy, owners))),
            format!("{:?}", texts(policy, &profile.alternative_names)),
        ];
        rendered.insert(policy.principal_id(principal).into(), facts);
    }
    rendered
}

fn guardrails(snapshot: &Snapshot) -> RenderedFacts {
    let policy = &*snapshot.policy;
    let mut rendered = RenderedFacts::new();
    for guardrail in &policy.guardrails {
        let blocks = guardrail.blocks.iter().map(|block| block.comparison_key(&policy.strings));
        let versions = rendered.entry(guardrail.name.clone()).or_default();
        versions.push(format!(
            "{} {:?} {:?} {:?} {:?}",
            &policy.strings[guardrail.scope],
            Vec::from_iter(blocks),
            texts(policy, &guardrail.excluded),
            [guardrail.only_at_scope, guardrail.only_guests],
            [guardrail.with_added_groups, guardrail.with_eligible],
        ));
        versions.sort_unstable();
        versions.dedup();
    }
    rendered
}

/// Maps each id or name that a guardrail excludes to the id of the principal that it refers to.
fn excluded_by_guardrails(snapshot: &Snapshot) -> RenderedFacts {
    let policy = &*snapshot.policy;
    let mut rendered = RenderedFacts::new();
    for name in policy.guardrails.iter().flat_map(|guardrail| texts(policy, &guardrail.excluded)) {
        let id = snapshot.find_principal(name).map_or(name, |found| policy.principal_id(found));
        rendered.insert(name.into(), vec![id.into()]);
    }
    rendered
}

impl PolicyPair {
    /// Returns the keys under which the two sides have different facts.
    fn differing(&self, render: fn(&Snapshot) -> RenderedFacts) -> Vec<String> {
        let Sides { old, new } = Sides::from_fn(|side| render(&self.sides[side].snapshot));
        old.keys().chain(new.keys()).filter(|key| old.get(*key) != new.get(*key)).cloned().collect()
    }

    /// Returns the id and the new scope of each deny that is system-protected on one side only.
    fn denies_changing_protection(&self) -> Vec<(&str, &str)> {
        let Sides { old, new } = Sides::from_fn(|side: Side| &*self.sides[side].snapshot.policy);
        let mut changed = Vec::new();
        for deny in &new.denies {
            let id = &new.strings[deny.id];
            let counterpart = old.denies.iter().find(|other| old.strings[other.id] == *id);
            if counterpart.is_some_and(|old| old.is_system_protected != deny.is_system_protected) {
                changed.push((id, &new.strings[deny.scope]));
            }
        }
        changed
    }

    pub fn check_rights_for_facts(&self, report: &CanApplyReport) -> TestCaseResult {
        let requires = |action: &str, scope: &str| {
            let mut required = report.changes.iter();
            required.any(|required| required.action.ends_with(action) && required.scope == scope)
        };
        for render in [profiles, guardrails, excluded_by_guardrails] {
            let keys = self.differing(render);
            let requires_root = requires("roleAssignments/write", "/");
            prop_assert!(keys.is_empty() || requires_root, "{:?} change, by {:?}", keys, report);
        }
        for (id, scope) in self.denies_changing_protection() {
            prop_assert!(requires("denyAssignments/write", scope), "{}: {:?}", id, report);
        }
        Ok(())
    }

    pub fn check_events_for_facts(&self, events: &[Event]) -> TestCaseResult {
        let has_event = |kind: EventKind, key: &str, field: fn(&Event) -> &Option<String>| {
            events.iter().any(|event| {
                event.kind == kind && field(event).as_deref() == Some(key) && event.detail.is_some()
            })
        };
        for id in self.differing(profiles) {
            let is_logged = has_event(EventKind::Principal, &id, |event| &event.principal_id);
            prop_assert!(is_logged, "{}: {:?}", id, events);
        }
        for name in self.differing(guardrails) {
            let is_logged = has_event(EventKind::Guardrail, &name, |event| &event.name);
            prop_assert!(is_logged, "{}: {:?}", name, events);
        }
        for (id, _) in self.denies_changing_protection() {
            let is_logged = has_event(EventKind::DenyAssignment, id, |event| &event.assignment);
            prop_assert!(is_logged, "{}: {:?}", id, events);
        }
        Ok(())
    }
}

#[test]
fn profiles_guardrails_and_protection_change_no_decision_but_are_checked_and_logged() {
    let loader = RefCell::new(Loader::default());
    let pairs_by_fact = RefCell::new([0; 3]);
    proptest!(crate::text::seeded_proptest_config(200), |(
        mut seeds in vec(arbitrary_seed(), 0..24),
        settings in arbitrary_settings(),
        fact_shift in 1..12_usize,
    )| {
        let old = GeneratedDirectory::load(&mut seeds, settings, &mut loader.borrow_mut());
        let shifted = GeneratorSettings { fact_shift, ..settings };
        let new = GeneratedDirectory::load(&mut seeds, shifted, &mut loader.borrow_mut());
        let pair = PolicyPair::new(settings, Sides { old, new });
        let texts = format!("old:\n{}new:\n{}", pair.sides.old.text, pair.sides.new.text);
        prop_assert!(pair.subjects.iter().all(|subject| subject.changes.is_empty()), "{}", texts);
        let comparison = Comparison::new(Sides::from_fn(|side| &pair.sides[side].snapshot));
        prop_assert!(comparison.diff(|_| {}).unwrap().is_empty(), "{}", texts);
        let outcome = pair.check_rights_for_facts(&pair.can_apply()).and(pair.check_events_for_facts(&pair.events()));
        prop_assert!(outcome.is_ok(), "{:?}\n{}", outcome, texts);
        let counts = &mut pairs_by_fact.borrow_mut();
        counts[0] += u32::from(!pair.differing(profiles).is_empty());
        counts[1] += u32::from(!pair.differing(guardrails).is_empty());
        counts[2] += u32::from(!pair.denies_changing_protection().is_empty());
    });
    let counts = pairs_by_fact.into_inner();
    assert!(counts.iter().all(|&count| count >= 10), "{counts:?}");
}
