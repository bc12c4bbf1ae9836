//! Finds what was edited between two policies, and pairs each rule with its counterpart in the
//! other policy.
//!
//! A *change* ([`PolicyChange`]) is one item that was added, removed or altered. [`PolicyEdits`]
//! indexes the changes for the analysis, and has nothing to do with the `edit` module, which writes
//! files. A *difference* is derived from the changes: one reason why a rule applies in only one of
//! the two policies.

use std::collections::BTreeMap;
use std::hash::Hash;

use foldhash::{HashMap, HashSet};

use crate::condition::Attributes;
use crate::engine::Snapshot;
use crate::policy::change::{self, Delta, PolicyChange, Side, Sides};
use crate::policy::{IndexVec, PermissionBlock, Policy, Resource, RoleId, RuleId, Symbol};
use crate::text::case;

pub struct PolicyEdits<'p> {
    policies: Sides<&'p Policy>,
    /// Whether some decision may differ. If this is false, the sides agree on every decision.
    pub may_change_decisions: bool,
    /// The ids of each side's role assignments that were added, removed or changed.
    edited_assignment_ids: Sides<HashSet<Symbol>>,
    edited_deny_ids: HashSet<&'p str>,
    edited_role_ids: HashSet<&'p str>,
    /// The names and numeric ids that do not refer to the same principal on both sides.
    pub changed_names: Vec<&'p str>,
    /// The numeric uids and gids that only one side mentions.
    pub changed_numeric_ids: HashSet<&'p str>,
    /// The actions whose plane may differ between the sides. Maps each case-folded action to the
    /// action as written.
    pub actions_changing_plane: BTreeMap<&'p str, &'p str>,
    /// The resources whose documents differ in something that a condition reads.
    pub changed_resources: Vec<Delta<&'p Resource>>,
    /// One entry for each rule, in the order of [`all_rule_ids`].
    rule_pairings: Sides<Vec<RulePairing>>,
}

#[derive(Clone, Copy)]
struct RulePairing {
    is_edited: bool,
    counterpart: Option<RuleId>,
}

impl<'p> PolicyEdits<'p> {
    pub fn between(snapshots: Sides<&'p Snapshot>) -> Self {
        let mut edits = Self {
            policies: snapshots.map(|snapshot| &*snapshot.policy),
            may_change_decisions: false,
            edited_assignment_ids: Sides::default(),
            edited_deny_ids: HashSet::default(),
            edited_role_ids: HashSet::default(),
            changed_names: Vec::new(),
            changed_numeric_ids: HashSet::default(),
            actions_changing_plane: BTreeMap::new(),
            changed_resources: Vec::new(),
            rule_pairings: Sides::default(),
        };
        for change in change::between(edits.policies) {
            edits.add_change(change);
        }
        edits.changed_resources.retain(|delta| {
            let attributes = Sides::from_fn(|side| {
                delta.get(side).and_then(|resource| resource.attributes.as_deref())
            });
            !agree_on_read_attributes(
                snapshots,
                attributes.map(|attributes| attributes.unwrap_or(Attributes::NONE)),
            )
        });
        if edits.may_change_decisions {
            edits.find_edited_rules();
            edits.pair_rules();
        }
        edits
    }

    /// Returns the rule of the other side that is most like `rule`, if any. The pairing affects the
    /// speed of the search and the wording of causes, but never which changed requests are covered.
    pub fn counterpart(&self, side: Side, rule: RuleId) -> Option<RuleId> {
        self.rule_pairings[side][self.rule_index(side, rule)].counterpart
    }

    /// Returns whether the rule or its role was added, removed or changed. An unedited rule is
    /// identical to its counterpart.
    pub fn is_edited(&self, side: Side, rule: RuleId) -> bool {
        self.rule_pairings[side][self.rule_index(side, rule)].is_edited
    }

    fn rule_index(&self, side: Side, rule: RuleId) -> usize {
        match rule {
            RuleId::Assignment(id) => id.into(),
            RuleId::Deny(id) => self.policies[side].assignments.len() + usize::from(id),
        }
    }

    fn pair(&mut self, rules: Sides<RuleId>) {
        for side in Side::BOTH {
            let position = self.rule_index(side, rules[side]);
            self.rule_pairings[side][position].counterpart = Some(rules[side.other()]);
        }
    }

    fn add_change(&mut self, change: PolicyChange<'p>) {
        let strings = self.policies.map(|policy| &*policy.strings);
        match change {
            PolicyChange::Role(delta) => {
                let (side, role) = delta.new_or_else_old();
                self.edited_role_ids.insert(&strings[side][role.id]);
            }
            PolicyChange::Assignment(delta) => {
                for side in Side::BOTH {
                    self.edited_assignment_ids[side]
                        .extend(delta.get(side).map(|assignment| assignment.id));
                }
            }
            PolicyChange::Deny(delta) => {
                let (side, deny) = delta.new_or_else_old();
                self.edited_deny_ids.insert(&strings[side][deny.id]);
            }
            PolicyChange::Alias(name, _) => self.changed_names.push(name),
            PolicyChange::NumericId(delta) => {
                let (_, numeric_id) = delta.new_or_else_old();
                self.changed_names.push(numeric_id.id);
                self.changed_numeric_ids.insert(numeric_id.id);
            }
            PolicyChange::Operation(delta) => {
                let (side, operation) = delta.new_or_else_old();
                self.actions_changing_plane.insert(
                    &strings[side][operation.name.folded],
                    &strings[side][operation.name.original],
                );
            }
            PolicyChange::DataOnlyAction(delta) => {
                let (_, action) = delta.new_or_else_old();
                self.actions_changing_plane.insert(action.folded, action.original);
            }
            PolicyChange::Resource(delta) => self.changed_resources.push(delta),
            // The modules `identities` and `scopes` find the effects of these changes by comparing
            // the two snapshots.
            PolicyChange::Principal(_)
            | PolicyChange::Membership(_)
            | PolicyChange::PrincipalType(_)
            | PolicyChange::Parent(_) => {}
            // These changes affect no decision.
            PolicyChange::DisplayName(_)
            | PolicyChange::Test(_)
            | PolicyChange::RoleAlias(_)
            | PolicyChange::Eligibility(_)
            | PolicyChange::Profile(_)
            | PolicyChange::DenyProtection(_)
            | PolicyChange::Guardrail(_)
            | PolicyChange::UnknownRoleEligibility(_) => return,
        }
        self.may_change_decisions = true;
    }

    fn find_edited_rules(&mut self) {
        for side in Side::BOTH {
            let policy = self.policies[side];
            let is_role_edited: IndexVec<RoleId, bool> = policy
                .roles
                .iter()
                .map(|role| self.edited_role_ids.contains(&policy.strings[role.id]))
                .collect();
            for rule in all_rule_ids(policy) {
                let is_edited = match rule {
                    RuleId::Assignment(id) => {
                        let assignment = &policy.assignments[id];
                        is_role_edited[assignment.role]
                            || self.edited_assignment_ids[side].contains(&assignment.id)
                    }
                    RuleId::Deny(_) => self.edited_deny_ids.contains(rule_id_string(policy, rule)),
                };
                self.rule_pairings[side].push(RulePairing { is_edited, counterpart: None });
            }
        }
    }

    /// Pairs the rules of the two sides. Ids are not enough for this, because a rule with a
    /// generated id gets a new id whenever it is edited.
    ///
    /// Edited rules are paired by id first. Then role assignments are paired by scope, principal
    /// and role, and deny assignments by scope and permission blocks, or else by scope and
    /// principals.
    fn pair_rules(&mut self) {
        // Both sides have the same unedited rules in the same order, because rules are sorted by
        // id.
        let unedited = Sides::from_fn(|side| {
            Vec::from_iter(
                all_rule_ids(self.policies[side]).filter(|&rule| !self.is_edited(side, rule)),
            )
        });
        for (old, new) in unedited.old.into_iter().zip(unedited.new) {
            self.pair(Sides { old, new });
        }
        self.pair_by(|policy, rule| Some((rule.as_deny().is_some(), rule_id_string(policy, rule))));
        self.pair_by(|policy, rule| {
            let assignment = &policy.assignments[rule.as_assignment()?];
            let role = &policy.strings[policy.role_of(assignment).id];
            Some((
                case::fold(policy.scope_of(rule)),
                policy.principal_id(assignment.principal),
                role,
            ))
        });
        self.pair_by(|policy, rule| {
            let blocks = PermissionBlock::comparison_keys(
                &policy.denies[rule.as_deny()?].blocks,
                &policy.strings,
            );
            Some((case::fold(policy.scope_of(rule)), blocks))
        });
        self.pair_by(|policy, rule| {
            let deny = &policy.denies[rule.as_deny()?];
            let mut ids =
                Vec::from_iter(deny.listed_principals().map(|named| policy.principal_id(named)));
            ids.sort_unstable();
            Some((case::fold(policy.scope_of(rule)), deny.applies_to_everyone, ids))
        });
    }

    /// Pairs rules that have no counterpart yet, and whose keys are equal.
    fn pair_by<Key: Eq + Hash>(&mut self, key_of: impl Fn(&'p Policy, RuleId) -> Option<Key>) {
        let unpaired = Sides::from_fn(|side| {
            let rules = all_rule_ids(self.policies[side])
                .filter(|&rule| self.counterpart(side, rule).is_none());
            Vec::from_iter(
                rules.filter_map(|rule| Some((key_of(self.policies[side], rule)?, rule))),
            )
        });
        let mut old_by_key: HashMap<Key, Vec<RuleId>> = HashMap::default();
        for (key, old) in unpaired.old {
            old_by_key.entry(key).or_default().push(old);
        }
        for (key, new) in unpaired.new {
            if let Some(old) = old_by_key.get_mut(&key).and_then(Vec::pop) {
                self.pair(Sides { old, new });
            }
        }
    }
}

/// Returns all the role assignments, followed by all the deny assignments.
pub fn all_rule_ids(policy: &Policy) -> impl Iterator<Item = RuleId> {
    policy.assignments.keys().map(RuleId::Assignment).chain(policy.denies.keys().map(RuleId::Deny))
}

fn rule_id_string(policy: &Policy, rule: RuleId) -> &str {
    match rule {
        RuleId::Assignment(id) => &policy.strings[policy.assignments[id].id],
        RuleId::Deny(id) => &policy.strings[policy.denies[id].id],
    }
}

/// Returns whether two documents agree on every attribute that a condition of either side reads.
pub fn agree_on_read_attributes(
    snapshots: Sides<&Snapshot>,
    attributes: Sides<&Attributes>,
) -> bool {
    attributes.old.equal_where(attributes.new, |source, name| {
        snapshots.old.reads_attribute(source, name) || snapshots.new.reads_attribute(source, name)
    })
}
