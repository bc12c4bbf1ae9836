//! Stores the rules at each node of the scope trie, in a small hash table keyed by assignee.
//!
//! A node's table is a [`RuleBucket`], and each of its slots has a 64-bit Bloom filter of assignees
//! and action namespaces. Most of a principal's groups have no rule at a given node, and most of
//! the rules that they do have are for other services. One test of the filter detects either
//! case, so a decision reads few rules.

use std::slice::Iter;
use std::sync::OnceLock;

use prefetch_index::prefetch_index;
use serde::{Deserialize, Serialize};

use super::compiled_rule::{Assignee, CompiledRule};
use super::namespace_filter::{ASSIGNEE_BITS, NamespaceFilter};
use crate::policy::Span;

const RULES_PER_SLOT: usize = 2;
const SLOTS_PER_CACHE_LINE: usize = 64 / size_of::<BucketSlot>();
/// If a subject has more assignees than this for each slot, scanning all the bucket's rules is
/// faster than testing the filters.
const MAX_ASSIGNEES_PER_SLOT: usize = 64;

/// Returns the assignee's bit in a slot's Bloom filter.
#[inline(always)]
fn assignee_bit(assignee: Assignee) -> u64 {
    let hash = (assignee.index() as u32).wrapping_mul(0x9e37_79b9);
    1 << (hash >> (u32::BITS - ASSIGNEE_BITS.ilog2()))
}

/// Returns the assignee's slot. The number of slots is a power of two, so `last_slot` is a bit
/// mask.
#[inline(always)]
fn slot_index(assignee: Assignee, last_slot: usize) -> usize {
    assignee.index() & last_slot
}

/// The assignments, or the denies, at one node of the scope trie.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct RuleBucket {
    slots: Span,
    /// The namespaces of all the bucket's rules, so that most small buckets are skipped without
    /// reading a slot.
    namespaces: NamespaceFilter,
}

impl RuleBucket {
    #[inline]
    pub fn is_empty(self) -> bool {
        self.slots.is_empty()
    }
}

/// The storage for every node's bucket of assignments, or for every node's bucket of denies.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RuleBuckets<Id> {
    slots: Vec<BucketSlot>,
    rules: Vec<CompiledRule<Id>>,
    /// The indices of all `rules`, sorted by assignee. A check does not need them, so they are
    /// built on first use.
    #[serde(skip)]
    by_assignee: OnceLock<Vec<u32>>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct BucketSlot {
    /// The slot's Bloom filter, inverted: a bit is set if no rule in the slot has that assignee bit
    /// or namespace bit.
    absent_bits: u64,
    rules: Span,
}

/// A compiled rule, and the namespaces of all the actions that it includes.
#[derive(Clone, Copy)]
pub struct RuleWithNamespaces<Id> {
    pub compiled: CompiledRule<Id>,
    pub namespaces: NamespaceFilter,
}

impl<Id> RuleBuckets<Id> {
    pub fn with_capacity(capacity: usize) -> Self {
        Self {
            slots: Vec::new(),
            rules: Vec::with_capacity(capacity),
            by_assignee: OnceLock::new(),
        }
    }

    /// Builds a bucket from `new_rules`, and leaves that vector empty for reuse.
    pub fn add_bucket(&mut self, new_rules: &mut Vec<RuleWithNamespaces<Id>>) -> RuleBucket {
        let slot_count = new_rules.len().div_ceil(RULES_PER_SLOT).next_power_of_two();
        let slot_of =
            |rule: &RuleWithNamespaces<Id>| slot_index(rule.compiled.assignee, slot_count - 1);
        new_rules.sort_unstable_by_key(slot_of);
        let start = self.slots.len() as u32;
        let mut namespaces = NamespaceFilter::EMPTY;
        let mut remaining = new_rules.drain(..).peekable();
        for slot in 0..slot_count {
            let mut filter = 0;
            let start = self.rules.len() as u32;
            while let Some(rule) = remaining.next_if(|rule| slot_of(rule) == slot) {
                filter |= rule.namespaces.0 | assignee_bit(rule.compiled.assignee);
                namespaces = namespaces.union(rule.namespaces);
                self.rules.push(rule.compiled);
            }
            let rules = Span { start, end: self.rules.len() as u32 };
            self.slots.push(BucketSlot { absent_bits: !filter, rules });
        }
        RuleBucket { slots: Span { start, end: self.slots.len() as u32 }, namespaces }
    }

    #[inline(always)]
    pub fn prefetch(&self, bucket: RuleBucket) {
        bucket.slots.prefetch(&self.slots);
    }

    /// Prefetches the slots that [`Self::rules_for`] would read.
    #[inline(always)]
    pub fn prefetch_slots(
        &self,
        bucket: RuleBucket,
        assignees: &[Assignee],
        namespace: NamespaceFilter,
    ) {
        let slots = self.rules_for(bucket, assignees, namespace).slots;
        if slots.len() > SLOTS_PER_CACHE_LINE {
            for &assignee in assignees {
                prefetch_index(slots, slot_index(assignee, slots.len() - 1));
            }
        }
    }

    /// Prefetches the rules that [`Self::rules_for`] would read, and adds them to `candidates`.
    #[inline(always)]
    pub fn prefetch_candidates<'s>(
        &'s self,
        bucket: RuleBucket,
        assignees: &[Assignee],
        namespace: NamespaceFilter,
        candidates: &mut Vec<&'s [CompiledRule<Id>]>,
    ) {
        let mut matching = self.rules_for(bucket, assignees, namespace);
        while matching.advance_to_next_slot().is_some() {
            prefetch_index(matching.rules.as_slice(), 0);
            candidates.push(matching.rules.as_slice());
        }
    }

    /// Returns the bucket's rules that name one of the `assignees`, which must be sorted. Rules
    /// that cannot cover an action in `namespace` may be left out.
    #[inline(always)]
    pub fn rules_for<'s, 'h>(
        &'s self,
        bucket: RuleBucket,
        assignees: &'h [Assignee],
        namespace: NamespaceFilter,
    ) -> MatchingRules<'s, 'h, Id> {
        let mut matching = MatchingRules {
            rule_buckets: self,
            slots: &[],
            namespace,
            remaining_assignees: [].iter(),
            rules: [].iter(),
            current_assignees: &[],
        };
        if !bucket.namespaces.contains(namespace) {
            return matching;
        }
        let slots = bucket.slots.slice(&self.slots);
        if assignees.len() > MAX_ASSIGNEES_PER_SLOT * slots.len() {
            matching.rules = self.rules_in_slots(slots).iter();
            matching.current_assignees = assignees;
        } else {
            matching.slots = slots;
            matching.remaining_assignees = assignees.iter();
        }
        matching
    }

    /// Returns the rules that name `assignee`, at every scope.
    pub fn all_rules_for(&self, assignee: Assignee) -> impl Iterator<Item = &CompiledRule<Id>> {
        let rule_at = |index: &u32| &self.rules[*index as usize];
        let by_assignee = self.by_assignee.get_or_init(|| {
            let mut indices: Vec<_> = (0..self.rules.len() as u32).collect();
            indices.sort_by_cached_key(|index| rule_at(index).assignee);
            indices
        });
        let first = by_assignee.partition_point(|index| rule_at(index).assignee < assignee);
        by_assignee[first..].iter().map(rule_at).take_while(move |rule| rule.assignee == assignee)
    }

    #[cold]
    fn rules_in_slots(&self, slots: &[BucketSlot]) -> &[CompiledRule<Id>] {
        let (Some(first), Some(last)) = (slots.first(), slots.last()) else { return &[] };
        Span { start: first.rules.start, end: last.rules.end }.slice(&self.rules)
    }
}

impl<Id: Copy> RuleBuckets<Id> {
    /// Returns a copy in which each rule has its new id, and a rule without one applies to nobody.
    pub fn renumbered(&self, new_id: impl Fn(Id) -> Option<Id>, added_count: usize) -> Self {
        // Room for some replaced buckets saves copying the arrays a second time.
        let spare = added_count + self.rules.len() / 16;
        let mut copy = Self::with_capacity(self.rules.len() + spare);
        copy.slots.reserve_exact(self.slots.len() + spare);
        copy.slots.extend_from_slice(&self.slots);
        copy.rules.extend(self.rules.iter().map(|&old| {
            match (old.assignee != Assignee::NOBODY).then(|| new_id(old.rule)).flatten() {
                Some(rule) => CompiledRule { rule, ..old },
                None => CompiledRule { assignee: Assignee::NOBODY, ..old },
            }
        }));
        copy
    }

    /// Removes and returns a bucket's rules. The bucket's space is not used again.
    pub fn take_rules(&mut self, bucket: RuleBucket) -> Vec<CompiledRule<Id>> {
        let mut taken = Vec::new();
        for slot in bucket.slots.slice(&self.slots) {
            for rule in self.rules[slot.rules.range()]
                .iter_mut()
                .filter(|rule| rule.assignee != Assignee::NOBODY)
            {
                taken.push(*rule);
                rule.assignee = Assignee::NOBODY;
            }
        }
        taken
    }

    /// Returns the number of rules, including the removed ones.
    pub fn rule_count(&self) -> usize {
        self.rules.len()
    }
}

/// The iterator that [`RuleBuckets::rules_for`] returns.
pub struct MatchingRules<'s, 'h, Id> {
    rule_buckets: &'s RuleBuckets<Id>,
    slots: &'s [BucketSlot],
    namespace: NamespaceFilter,
    /// The assignees whose slots have not been visited yet.
    remaining_assignees: Iter<'h, Assignee>,
    /// The remaining rules of the current slot.
    rules: Iter<'s, CompiledRule<Id>>,
    /// The assignees to look for in `rules`.
    current_assignees: &'h [Assignee],
}

impl<Id> MatchingRules<'_, '_, Id> {
    /// Moves to the next slot that passes its Bloom filter. Returns `None` if there are no more.
    #[inline(always)]
    fn advance_to_next_slot(&mut self) -> Option<()> {
        if self.slots.is_empty() {
            return None;
        }
        for assignee in &mut self.remaining_assignees {
            let slot = &self.slots[slot_index(*assignee, self.slots.len() - 1)];
            if slot.absent_bits & (self.namespace.0 | assignee_bit(*assignee)) == 0 {
                self.rules = slot.rules.slice(&self.rule_buckets.rules).iter();
                self.current_assignees = std::slice::from_ref(assignee);
                return Some(());
            }
        }
        None
    }
}

impl<'s, Id> Iterator for MatchingRules<'s, '_, Id> {
    type Item = &'s CompiledRule<Id>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            for rule in &mut self.rules {
                if self.current_assignees.binary_search(&rule.assignee).is_ok() {
                    return Some(rule);
                }
            }
            self.advance_to_next_slot()?;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    use super::*;
    use crate::engine::compiled_rule::RulePermissions;
    use crate::policy::PrincipalId;

    const PATTERNS: [&str; 4] = ["a/read", "b/*", "a*", "*"];

    fn assignee(index: usize) -> Assignee {
        Assignee::from(PrincipalId::from(index))
    }

    proptest! {
        #![proptest_config(crate::text::seeded_proptest_config(500))]

        #[test]
        fn bloom_filter_has_no_false_negatives(
            rules in vec((0..200_usize, 0..PATTERNS.len()), 1..20),
            principals in btree_set(0..200_usize, 0..150),
        ) {
            let mut new_rules = Vec::new();
            for (rule, &(principal, pattern)) in rules.iter().enumerate() {
                let permissions = RulePermissions { blocks: Span::default(), condition: None };
                let compiled = CompiledRule { assignee: assignee(principal), rule, permissions, needs_policy_look_up: false };
                new_rules.push(RuleWithNamespaces { compiled, namespaces: NamespaceFilter::from_action(PATTERNS[pattern].as_bytes()) });
            }
            let mut buckets = RuleBuckets::with_capacity(0);
            let bucket = buckets.add_bucket(&mut new_rules);
            let assignees: Vec<_> = principals.iter().copied().map(assignee).collect();
            let matching = buckets.rules_for(bucket, &assignees, NamespaceFilter::from_action(b"a/read"));
            let rule_ids: Vec<_> = matching.map(|compiled| compiled.rule).collect();
            for (rule, (principal, pattern)) in rules.iter().enumerate() {
                let count = rule_ids.iter().filter(|&&other| other == rule).count();
                if !principals.contains(principal) {
                    prop_assert_eq!(count, 0);
                } else if PATTERNS[*pattern] != "b/*" {
                    prop_assert_eq!(count, 1);
                }
            }
        }
    }
}
