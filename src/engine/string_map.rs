//! A hash map with string keys. It uses linear probing in one flat array, so that it can be loaded
//! from disk without rehashing.
//!
//! The map does not store its keys. Each value refers to its own key, which is usually in the
//! policy's string table, and the caller supplies the comparison.

use std::hash::{BuildHasher, Hasher};
use std::num::NonZeroU32;

use foldhash::quality::{FixedState, RandomState};
use prefetch_index::prefetch_index;
use serde::{Deserialize, Serialize};

use crate::policy::id_type;
use crate::text::simd;

id_type! {
    /// The index of a slot. Values never move, so the index stays valid.
    SlotId
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StringMap<V: Copy + Default> {
    /// The seed is random, so that nobody can write a policy in which all keys have colliding
    /// hashes.
    seed: u64,
    /// At most three fifths of the slots are in use, or three quarters after patches.
    slots: Vec<Slot<V>>,
    used_slots: usize,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(into = "StoredSlot<V>", from = "StoredSlot<V>")]
struct Slot<V: Copy + Default> {
    /// `None` if the slot is free.
    hash: Option<NonZeroU32>,
    value: V,
}

/// The serialized form of a slot, in which a free slot takes one byte.
type StoredSlot<V> = Option<(NonZeroU32, V)>;

impl<V: Copy + Default> From<Slot<V>> for StoredSlot<V> {
    fn from(slot: Slot<V>) -> Self {
        Some((slot.hash?, slot.value))
    }
}

impl<V: Copy + Default> From<StoredSlot<V>> for Slot<V> {
    fn from(stored: StoredSlot<V>) -> Self {
        stored.map_or_else(Self::default, |(hash, value)| Self { hash: Some(hash), value })
    }
}

/// A key to look up, with its hash.
#[derive(Clone, Copy)]
pub struct HashedKey<'t> {
    hash: NonZeroU32,
    pub text: &'t [u8],
}

pub struct FoundSlot<'m, V> {
    pub id: SlotId,
    pub value: &'m V,
}

impl<'t> HashedKey<'t> {
    /// Returns a key that serves only for prefetching and for [`StringMap::find_by_hash`].
    pub fn without_text(self) -> HashedKey<'static> {
        HashedKey { hash: self.hash, text: &[] }
    }
    #[inline(always)]
    fn new(text: &'t [u8], hasher: impl Hasher) -> Self {
        Self { hash: NonZeroU32::MIN | hasher.finish() as u32, text }
    }
}

impl<V: Copy + Default> StringMap<V> {
    /// Creates a map for up to `capacity` values. The map never grows, so the caller may add
    /// more only while [`Self::has_room`].
    pub fn with_capacity(capacity: usize) -> Self {
        let slots = vec![Slot::default(); capacity * 5 / 3 + 1];
        Self { seed: RandomState::default().hash_one(0), slots, used_slots: 0 }
    }

    /// Returns whether another value may be added, even beyond the capacity.
    pub fn has_room(&self) -> bool {
        self.used_slots < self.slots.len() * 3 / 4
    }

    pub fn iter(&self) -> impl Iterator<Item = FoundSlot<'_, V>> {
        let used = self.slots.iter().enumerate().filter(|(_, slot)| slot.hash.is_some());
        used.map(|(position, slot)| FoundSlot { id: position.into(), value: &slot.value })
    }

    #[inline(always)]
    pub fn hash_key<'t>(&self, text: &'t [u8]) -> HashedKey<'t> {
        let mut hasher = FixedState::with_seed(self.seed).build_hasher();
        hasher.write(text);
        HashedKey::new(text, hasher)
    }

    /// Hashes a key for a map that ignores the case of ASCII letters.
    #[inline(always)]
    pub fn hash_key_ignoring_case<'t>(&self, text: &'t [u8]) -> HashedKey<'t> {
        let mut hasher = FixedState::with_seed(self.seed).build_hasher();
        simd::hash_lowercase(text, &mut hasher);
        hasher.write_usize(text.len());
        HashedKey::new(text, hasher)
    }

    /// Returns the slot at which probing starts, by scaling the hash to the number of slots.
    #[inline(always)]
    fn first_slot(&self, key: HashedKey<'_>) -> usize {
        ((u64::from(key.hash.get()) * self.slots.len() as u64) >> u32::BITS) as usize
    }

    #[inline(always)]
    fn next_slot(&self, position: usize) -> usize {
        if position + 1 == self.slots.len() { 0 } else { position + 1 }
    }

    /// Prefetches the first slots for `key`, so that the cache misses of several look-ups can
    /// overlap.
    #[inline(always)]
    pub fn prefetch(&self, key: HashedKey<'_>) {
        let first = self.first_slot(key);
        prefetch_index(&self.slots, first);
        prefetch_index(&self.slots, first + 1);
        prefetch_index(&self.slots, first + 2);
    }

    /// Looks up `key`. `has_key` must return whether a value's own key equals `key`.
    #[inline(always)]
    pub fn find(
        &self,
        key: HashedKey<'_>,
        has_key: impl Fn(&V) -> bool,
    ) -> Option<FoundSlot<'_, V>> {
        let mut position = self.first_slot(key);
        loop {
            let slot = &self.slots[position];
            if slot.hash? == key.hash && has_key(&slot.value) {
                return Some(FoundSlot { id: position.into(), value: &slot.value });
            }
            position = self.next_slot(position);
        }
    }

    /// Starts a two-step look-up by comparing only hashes. After a hash collision the result is
    /// another key's value, so pass it to [`Self::confirm_match`].
    #[inline(always)]
    pub fn find_by_hash(&self, key: HashedKey<'_>) -> Option<FoundSlot<'_, V>> {
        self.find(key, |_| true)
    }

    /// Finishes a two-step look-up: checks the `guess` from [`Self::find_by_hash`], and continues
    /// the search if the guess was a hash collision.
    #[inline(always)]
    pub fn confirm_match<'m>(
        &'m self,
        guess: Option<FoundSlot<'m, V>>,
        key: HashedKey<'_>,
        has_key: impl Fn(&V) -> bool,
    ) -> Option<FoundSlot<'m, V>> {
        let guess = guess?;
        if has_key(guess.value) { Some(guess) } else { self.find_past_collision(key, has_key) }
    }

    #[cold]
    fn find_past_collision(
        &self,
        key: HashedKey<'_>,
        has_key: impl Fn(&V) -> bool,
    ) -> Option<FoundSlot<'_, V>> {
        self.find(key, has_key)
    }

    /// Adds a value. Its key must not be in the map yet.
    pub fn add(&mut self, key: HashedKey<'_>, value: V) -> SlotId {
        let first = self.first_slot(key);
        let mut position = first;
        while self.slots[position].hash.is_some() {
            position = self.next_slot(position);
            debug_assert_ne!(position, first, "the map is full");
        }
        self.slots[position] = Slot { hash: Some(key.hash), value };
        self.used_slots += 1;
        position.into()
    }

    /// Calls [`Self::add`] for each item, prefetching the slots of later items.
    pub fn add_all(&mut self, keyed: &[(HashedKey<'_>, V)]) -> Vec<SlotId> {
        const PREFETCH_DISTANCE: usize = 8;
        let mut ids = Vec::with_capacity(keyed.len());
        for (position, &(key, value)) in keyed.iter().enumerate() {
            if let Some(&(upcoming, _)) = keyed.get(position + PREFETCH_DISTANCE) {
                self.prefetch(upcoming);
            }
            ids.push(self.add(key, value));
        }
        ids
    }

    #[inline(always)]
    pub fn prefetch_value(&self, id: SlotId) {
        prefetch_index(&self.slots, id.into());
    }

    #[inline(always)]
    pub fn value(&self, id: SlotId) -> &V {
        &self.slots[usize::from(id)].value
    }

    pub fn value_mut(&mut self, id: SlotId) -> &mut V {
        &mut self.slots[usize::from(id)].value
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn hash_collisions_are_resolved_by_comparing_strings() {
        let mut map = StringMap::with_capacity(2);
        let key = map.hash_key(b"a");
        map.add(key, "first");
        map.add(key, "second");
        let find = |text| {
            map.confirm_match(map.find_by_hash(key), key, |value| *value == text)
                .map(|slot| *slot.value)
        };
        assert_eq!(["first", "second", "third"].map(find), [Some("first"), Some("second"), None]);
    }

    proptest! {
        #![proptest_config(crate::text::seeded_proptest_config(200))]

        #[test]
        fn full_map_finds_exactly_the_added_keys_ignoring_case(
            keys in proptest::collection::btree_set("[ab]{0,40}", 0..80),
            other_key in "[ab]{0,6}",
        ) {
            let mut map = StringMap::with_capacity(keys.len());
            for key in &keys {
                map.add(map.hash_key_ignoring_case(key.as_bytes()), key.as_str());
            }
            for key in keys.iter().chain([&other_key]) {
                let uppercase = key.to_uppercase();
                let found = map.find(map.hash_key_ignoring_case(uppercase.as_bytes()), |stored| stored == key);
                prop_assert_eq!(found.is_some(), keys.contains(key));
            }
        }
    }
}
