//! The entries that each node of the scope trie holds, behind a Bloom filter.
//!
//! Most of a principal's groups hold nothing at a node, and most of what they do hold is about
//! other services. One word of the filter rules out both, so a decision reads few entries.

use std::hash::BuildHasher;
use std::slice::Iter;
use std::sync::OnceLock;

use foldhash::fast::FixedState;
use serde::{Deserialize, Serialize};

use super::entry::{Entry, Holder};
use crate::policy::Span;

const ENTRIES_FOR_A_BUCKET: usize = 2;
/// With more holders than this for each bucket, the filters save nothing.
const MANY_FOR_A_BUCKET: usize = 64;

/// A filter has this many bits for holders, and the rest for namespaces.
const HOLDER_BITS: u32 = 16;
const NAMESPACE_BITS: u64 = (u64::BITS - HOLDER_BITS) as u64;

/// A set of namespaces, the part of an action before its first `/`. It may hold more than was put in.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Namespaces(u64);

impl Namespaces {
    /// Asking for no namespace in particular finds every entry.
    pub const NONE: Self = Self(0);
    const ALL: Self = Self(u64::MAX << HOLDER_BITS);

    /// Of a folded action, or of all that a folded pattern matches.
    pub fn of(action: &[u8]) -> Self {
        let end = memchr::memchr2(b'/', b'*', action).unwrap_or(action.len());
        if action.get(end) == Some(&b'*') {
            return Self::ALL;
        }
        // Each namespace is two of the bits.
        let hash = FixedState::default().hash_one(&action[..end]);
        let bit = |number: u64| 1 << HOLDER_BITS << (number % NAMESPACE_BITS);
        Self(bit(hash) | bit(hash >> 32))
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline(always)]
    fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

/// A holder's bit in a filter.
#[inline(always)]
fn bit_of(holder: Holder) -> u64 {
    let hash = (holder.number() as u32).wrapping_mul(0x9e37_79b9);
    1 << (hash >> (u32::BITS - HOLDER_BITS.ilog2()))
}

/// The number of buckets is a power of two.
#[inline(always)]
fn bucket_of(holder: Holder, last_bucket: usize) -> usize {
    holder.number() & last_bucket
}

/// The entries of one kind at one node.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Shelf {
    buckets: Span,
    /// Of all the entries, so that most small shelves are passed over unopened.
    namespaces: Namespaces,
}

impl Shelf {
    #[inline]
    pub fn is_empty(self) -> bool {
        self.buckets.is_empty()
    }
}

/// Every node's shelf of assignments, or every node's of denies.
#[derive(Debug, Serialize, Deserialize)]
pub struct Shelves<Id> {
    buckets: Vec<Bucket>,
    entries: Vec<Entry<Id>>,
    /// The positions of all the entries, in the order of their holders. Only lists need it.
    #[serde(skip)]
    by_holder: OnceLock<Vec<u32>>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Bucket {
    /// The filter: the bits of the holders and namespaces that none of its entries has.
    lacks: u64,
    entries: Span,
}

/// An entry, and the namespaces of all that its rule includes.
#[derive(Clone, Copy)]
pub struct Unshelved<Id> {
    pub entry: Entry<Id>,
    pub namespaces: Namespaces,
}

impl<Id> Shelves<Id> {
    pub fn with_capacity(entries: usize) -> Self {
        Self {
            buckets: Vec::new(),
            entries: Vec::with_capacity(entries),
            by_holder: OnceLock::new(),
        }
    }

    /// Takes the entries out of `unshelved`.
    pub fn add(&mut self, unshelved: &mut Vec<Unshelved<Id>>) -> Shelf {
        let buckets = unshelved.len().div_ceil(ENTRIES_FOR_A_BUCKET).next_power_of_two();
        let bucket = |item: &Unshelved<Id>| bucket_of(item.entry.holder, buckets - 1);
        unshelved.sort_unstable_by_key(bucket);
        let start = self.buckets.len() as u32;
        let mut namespaces = Namespaces::NONE;
        let mut items = unshelved.drain(..).peekable();
        for number in 0..buckets {
            let mut filter = 0;
            let start = self.entries.len() as u32;
            while let Some(item) = items.next_if(|item| bucket(item) == number) {
                filter |= item.namespaces.0 | bit_of(item.entry.holder);
                namespaces = namespaces.union(item.namespaces);
                self.entries.push(item.entry);
            }
            let entries = Span { start, end: self.entries.len() as u32 };
            self.buckets.push(Bucket { lacks: !filter, entries });
        }
        Shelf { buckets: Span { start, end: self.buckets.len() as u32 }, namespaces }
    }

    #[inline(always)]
    pub fn prefetch(&self, shelf: Shelf) {
        shelf.buckets.prefetch(&self.buckets);
    }

    /// Each entry that one of the sorted `holders` holds, leaving out only entries that are about
    /// other namespaces than the one asked for.
    #[inline(always)]
    pub fn held_by<'s, 'h>(
        &'s self,
        shelf: Shelf,
        holders: &'h [Holder],
        asked: Namespaces,
    ) -> HeldBy<'s, 'h, Id> {
        let mut held = HeldBy {
            shelves: self,
            buckets: &[],
            asked,
            unvisited: [].iter(),
            entries: [].iter(),
            wanted: &[],
        };
        if !shelf.namespaces.contains(asked) {
            return held;
        }
        let buckets = shelf.buckets.of(&self.buckets);
        if holders.len() > MANY_FOR_A_BUCKET * buckets.len() {
            // With so many holders it is quicker to go through the entries.
            held.entries = self.in_buckets(buckets).iter();
            held.wanted = holders;
        } else {
            held.buckets = buckets;
            held.unvisited = holders.iter();
        }
        held
    }

    /// On every shelf.
    pub fn all_held_by(&self, holder: Holder) -> impl Iterator<Item = &Entry<Id>> {
        let entry = |position: &u32| &self.entries[*position as usize];
        let by_holder = self.by_holder.get_or_init(|| {
            let mut positions: Vec<_> = (0..self.entries.len() as u32).collect();
            positions.sort_by_cached_key(|position| entry(position).holder);
            positions
        });
        let first = by_holder.partition_point(|position| entry(position).holder < holder);
        by_holder[first..].iter().map(entry).take_while(move |entry| entry.holder == holder)
    }

    #[cold]
    fn in_buckets(&self, buckets: &[Bucket]) -> &[Entry<Id>] {
        let (Some(first), Some(last)) = (buckets.first(), buckets.last()) else { return &[] };
        Span { start: first.entries.start, end: last.entries.end }.of(&self.entries)
    }
}

/// See [`Shelves::held_by`].
pub struct HeldBy<'s, 'h, Id> {
    shelves: &'s Shelves<Id>,
    buckets: &'s [Bucket],
    asked: Namespaces,
    /// The holders whose buckets are still to be opened.
    unvisited: Iter<'h, Holder>,
    /// What is left of the open bucket, and whose entries in it are wanted.
    entries: Iter<'s, Entry<Id>>,
    wanted: &'h [Holder],
}

impl<Id> HeldBy<'_, '_, Id> {
    /// Opens the next bucket that its filter does not rule out, if there is one.
    #[inline(always)]
    fn open_next_bucket(&mut self) -> Option<()> {
        if self.buckets.is_empty() {
            return None;
        }
        for holder in &mut self.unvisited {
            let bucket = &self.buckets[bucket_of(*holder, self.buckets.len() - 1)];
            if bucket.lacks & (self.asked.0 | bit_of(*holder)) == 0 {
                self.entries = bucket.entries.of(&self.shelves.entries).iter();
                self.wanted = std::slice::from_ref(holder);
                return Some(());
            }
        }
        None
    }
}

impl<'s, Id> Iterator for HeldBy<'s, '_, Id> {
    type Item = &'s Entry<Id>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            for entry in &mut self.entries {
                if self.wanted.binary_search(&entry.holder).is_ok() {
                    return Some(entry);
                }
            }
            self.open_next_bucket()?;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    use super::*;
    use crate::engine::entry::Coverage;
    use crate::policy::PrincipalId;

    const PATTERNS: [&str; 4] = ["a/read", "b/*", "a*", "*"];

    fn holder(number: usize) -> Holder {
        Holder::from(PrincipalId::from(number))
    }

    proptest! {
        #![proptest_config(crate::text::seeded(500))]

        #[test]
        fn the_filter_hides_no_entry_that_could_cover_the_action(
            rules in vec((0..200_usize, 0..PATTERNS.len()), 1..20),
            holders in btree_set(0..200_usize, 0..150),
        ) {
            let mut unshelved = Vec::new();
            for (rule, &(number, pattern)) in rules.iter().enumerate() {
                let coverage = Coverage { blocks: Span::default(), condition: None };
                let entry = Entry { holder: holder(number), rule, coverage, needs_rule: false };
                unshelved.push(Unshelved { entry, namespaces: Namespaces::of(PATTERNS[pattern].as_bytes()) });
            }
            let mut shelves = Shelves::with_capacity(0);
            let shelf = shelves.add(&mut unshelved);
            let asking: Vec<_> = holders.iter().copied().map(holder).collect();
            let held = shelves.held_by(shelf, &asking, Namespaces::of(b"a/read"));
            let found: Vec<_> = held.map(|entry| entry.rule).collect();
            for (rule, (number, pattern)) in rules.iter().enumerate() {
                let count = found.iter().filter(|&&other| other == rule).count();
                if !holders.contains(number) {
                    prop_assert_eq!(count, 0);
                } else if PATTERNS[*pattern] != "b/*" {
                    prop_assert_eq!(count, 1);
                }
            }
        }
    }
}
