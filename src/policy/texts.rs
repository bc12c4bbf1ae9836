//! Interned strings: each is kept once, and a document holds only its number.

use std::hash::BuildHasher;
use std::num::NonZeroU32;
use std::ops::Index;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use super::Span;

/// The number of a string in one [`Texts`]. Equal numbers are equal strings; their order
/// depends on what was read before, so nothing that a user sees may follow it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Sym(NonZeroU32);

impl Sym {
    pub const EMPTY: Self = Self(NonZeroU32::MIN);

    pub fn number(self) -> usize {
        self.0.get() as usize
    }

    /// For storing it.
    pub fn raw(self) -> NonZeroU32 {
        self.0
    }

    pub fn from_raw(number: NonZeroU32) -> Self {
        Self(number)
    }
}

#[derive(Clone, Debug)]
pub struct Texts {
    pub joined: String,
    /// By number: where each string ends in `joined`, and so where the next starts.
    pub ends: Vec<u32>,
}

impl Default for Texts {
    fn default() -> Self {
        Self { joined: String::new(), ends: vec![0, 0] }
    }
}

impl Texts {
    /// One more than the highest [`Sym::number`].
    pub fn count(&self) -> usize {
        self.ends.len()
    }

    pub fn bytes(&self) -> usize {
        self.joined.len()
    }

    /// Where the string is, which spares whoever keeps that a look at `ends`.
    #[inline]
    pub fn span(&self, sym: Sym) -> Span {
        Span { start: self.ends[sym.number() - 1], end: self.ends[sym.number()] }
    }

    #[inline(always)]
    pub fn at(&self, span: Span) -> &[u8] {
        span.of(self.joined.as_bytes())
    }

    #[inline(always)]
    pub fn prefetch(&self, span: Span) {
        span.prefetch(self.joined.as_bytes());
    }

    /// Whether each of `earlier`'s strings is here under the same number.
    pub fn goes_on_from(&self, earlier: &Self) -> bool {
        self.ends.starts_with(&earlier.ends) && self.joined.starts_with(&earlier.joined)
    }

    pub fn owned(&self, sym: Option<Sym>) -> Option<String> {
        sym.map(|sym| self[sym].to_owned())
    }
}

impl Index<Sym> for Texts {
    type Output = str;

    #[inline]
    fn index(&self, sym: Sym) -> &str {
        &self.joined[self.span(sym).range()]
    }
}

/// Adds strings to a [`Texts`], which is copied on the first addition after it was shared.
#[derive(Default)]
pub struct Interner {
    texts: Arc<Texts>,
    known: HashTable<Known>,
    hasher: RandomState,
    overflowed: bool,
}

/// With half its hash, so that growing the table and most misses read no text.
struct Known {
    hash: u32,
    sym: Sym,
}

impl Interner {
    /// Keeps every offset, here and in the trie's folded copies, within 32 bits.
    const MOST_BYTES: usize = 2 << 30;

    /// Goes on from strings that were interned before.
    pub fn over(texts: Arc<Texts>) -> Self {
        let mut interner = Self { texts, ..Self::default() };
        for number in (2..interner.texts.count() as u32).filter_map(NonZeroU32::new) {
            let hash = interner.hash(&interner.texts[Sym(number)]);
            interner.remember(Known { hash, sym: Sym(number) });
        }
        interner
    }

    fn hash(&self, text: &str) -> u32 {
        self.hasher.hash_one(text) as u32
    }

    pub fn intern(&mut self, text: &str) -> Sym {
        let hash = self.hash(text);
        let is_same = |known: &Known| known.hash == hash && &self.texts[known.sym] == text;
        if let Some(known) = self.known.find(spread(hash), is_same) {
            return known.sym;
        }
        self.overflowed |= self.texts.bytes() + text.len() > Self::MOST_BYTES;
        if text.is_empty() || self.overflowed {
            return Sym::EMPTY;
        }
        let texts = Arc::make_mut(&mut self.texts);
        let sym = Sym(NonZeroU32::MIN.saturating_add(texts.ends.len() as u32 - 1));
        texts.joined.push_str(text);
        texts.ends.push(texts.joined.len() as u32);
        self.remember(Known { hash, sym });
        sym
    }

    fn remember(&mut self, known: Known) {
        self.known.insert_unique(spread(known.hash), known, |known| spread(known.hash));
    }

    /// Whether some string was dropped for lack of room, so that nothing read can be trusted.
    pub fn overflowed(&self) -> bool {
        self.overflowed
    }

    pub fn texts(&self) -> &Arc<Texts> {
        &self.texts
    }
}

/// The table reads both ends of a hash, and only half of one is kept.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Index<Sym> for Interner {
    type Output = str;

    fn index(&self, sym: Sym) -> &str {
        &self.texts[sym]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_keeps_its_number_also_in_an_interner_that_goes_on_from_another() {
        let mut first = Interner::default();
        let one = first.intern("one");
        let two = first.intern("two");
        assert_eq!(first.intern("one"), one);
        assert_eq!(first.intern(""), Sym::EMPTY);
        let mut second = Interner::over(first.texts().clone());
        let three = second.intern("three");
        assert_eq!(second.intern("two"), two);
        assert_eq!([&second[one], &second[three], &second[Sym::EMPTY]], ["one", "three", ""]);
    }
}
