//! Interns strings: each distinct string is stored once, and documents refer to it by a [`Symbol`].

use std::hash::BuildHasher;
use std::num::NonZeroU32;
use std::ops::Index;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use super::Span;

/// The number of a string in a [`StringTable`].
///
/// Within one table, two symbols are equal exactly if their strings are. The order of symbols
/// depends on the order in which strings were interned, so no user-visible output may depend on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Symbol(NonZeroU32);

impl Symbol {
    pub const EMPTY: Self = Self(NonZeroU32::MIN);

    pub fn index(self) -> usize {
        self.0.get() as usize
    }

    /// Returns the symbol's number, for serialization.
    pub fn raw(self) -> NonZeroU32 {
        self.0
    }

    pub fn from_raw(number: NonZeroU32) -> Self {
        Self(number)
    }
}

/// All interned strings, concatenated in one buffer. Symbol 1 is always the empty string.
#[derive(Clone, Debug)]
pub struct StringTable {
    pub buffer: String,
    /// The offset in `buffer` at which each string ends, indexed by symbol. A string starts where
    /// the previous one ends. Entry 0 is not a symbol, and only marks the start of the first
    /// string.
    pub ends: Vec<u32>,
}

impl Default for StringTable {
    fn default() -> Self {
        Self { buffer: String::new(), ends: vec![0, 0] }
    }
}

impl StringTable {
    /// Returns a copy to which a small edit's strings can be added without copying it again.
    fn clone_with_room(&self) -> Self {
        let mut buffer = String::with_capacity(self.buffer.len() + (64 << 10));
        buffer.push_str(&self.buffer);
        let mut ends = Vec::with_capacity(self.ends.len() + (1 << 10));
        ends.extend_from_slice(&self.ends);
        Self { buffer, ends }
    }

    /// Returns one more than the highest [`Symbol::index`].
    pub fn index_bound(&self) -> usize {
        self.ends.len()
    }

    pub fn byte_len(&self) -> usize {
        self.buffer.len()
    }

    /// Returns the string's byte range in the buffer. Passing a stored range to [`Self::bytes_at`]
    /// is faster than indexing by symbol, because it does not read `ends`.
    #[inline]
    pub fn span(&self, symbol: Symbol) -> Span {
        Span { start: self.ends[symbol.index() - 1], end: self.ends[symbol.index()] }
    }

    #[inline(always)]
    pub fn bytes_at(&self, span: Span) -> &[u8] {
        span.slice(self.buffer.as_bytes())
    }

    #[inline(always)]
    pub fn prefetch(&self, span: Span) {
        span.prefetch(self.buffer.as_bytes());
    }

    /// Returns whether every string of `earlier` has the same symbol in this table.
    pub fn extends(&self, earlier: &Self) -> bool {
        self.ends.starts_with(&earlier.ends) && self.buffer.starts_with(&earlier.buffer)
    }

    /// Returns a copy of the string for an optional symbol.
    pub fn get_owned(&self, symbol: Option<Symbol>) -> Option<String> {
        symbol.map(|symbol| self[symbol].to_owned())
    }
}

impl Index<Symbol> for StringTable {
    type Output = str;

    #[inline]
    fn index(&self, symbol: Symbol) -> &str {
        &self.buffer[self.span(symbol).range()]
    }
}

/// Adds strings to a [`StringTable`]. The table is copy-on-write: if it is shared, the next
/// addition clones it.
#[derive(Default)]
pub struct Interner {
    strings: Arc<StringTable>,
    symbols: HashTable<Symbol>,
    /// The first symbol that `symbols` has. See [`Self::appending_to`].
    first_indexed: u32,
    hasher: RandomState,
    overflowed: bool,
}

impl Interner {
    /// The maximum total size of the strings. It keeps every offset within 32 bits, both here and
    /// in a snapshot's case-folded copies of the strings.
    const MAX_BYTES: usize = 2 << 30;

    /// Creates an interner that extends an existing table, whose strings keep their symbols.
    pub fn from_table(strings: Arc<StringTable>) -> Self {
        let mut interner = Self { strings, ..Self::default() };
        interner.rebuild_index();
        interner
    }

    /// Returns an interner that adds to `strings` without first indexing them, which takes long. A
    /// string that the table already has gets a second symbol, so the two must never be compared.
    pub fn appending_to(strings: Arc<StringTable>) -> Self {
        Self { first_indexed: strings.index_bound() as u32, strings, ..Self::default() }
    }

    /// Replaces the hash table with one that has room to grow. The table's own way of growing would
    /// read the strings in random order, which is several times slower.
    fn rebuild_index(&mut self) {
        let numbers = self.first_indexed..self.strings.index_bound() as u32;
        self.symbols = HashTable::with_capacity(numbers.len() + 1);
        for number in numbers.filter_map(NonZeroU32::new) {
            self.add_to_index(Symbol(number));
        }
    }

    fn add_to_index(&mut self, symbol: Symbol) {
        let hash = |&symbol: &Symbol| self.hasher.hash_one(&self.strings[symbol]);
        self.symbols.insert_unique(hash(&symbol), symbol, hash);
    }

    /// Returns the symbol for `text`, adding the string if it is new.
    ///
    /// If the table is full, returns [`Symbol::EMPTY`] and sets [`Self::overflowed`], which the
    /// caller must check before it uses the symbols.
    pub fn intern(&mut self, text: &str) -> Symbol {
        let hash = self.hasher.hash_one(text);
        if let Some(&symbol) = self.symbols.find(hash, |&symbol| &self.strings[symbol] == text) {
            return symbol;
        }
        self.overflowed |= self.strings.byte_len() + text.len() > Self::MAX_BYTES;
        if text.is_empty() || self.overflowed {
            return Symbol::EMPTY;
        }
        if Arc::strong_count(&self.strings) > 1 {
            self.strings = Arc::new(self.strings.clone_with_room());
        }
        if self.symbols.len() == self.symbols.capacity() {
            self.rebuild_index();
        }
        let strings = Arc::make_mut(&mut self.strings);
        let symbol = Symbol(NonZeroU32::MIN.saturating_add(strings.ends.len() as u32 - 1));
        strings.buffer.push_str(text);
        strings.ends.push(strings.buffer.len() as u32);
        self.add_to_index(symbol);
        symbol
    }

    /// Returns whether a string was dropped because the table was full. If so, some symbols are
    /// wrong, and nothing that was built with this interner can be trusted.
    pub fn overflowed(&self) -> bool {
        self.overflowed
    }

    pub fn strings(&self) -> &Arc<StringTable> {
        &self.strings
    }
}

impl Index<Symbol> for Interner {
    type Output = str;

    fn index(&self, symbol: Symbol) -> &str {
        &self.strings[symbol]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_keeps_its_symbol_in_an_interner_built_from_the_table() {
        let mut first = Interner::default();
        let one = first.intern("one");
        let two = first.intern("two");
        assert_eq!(first.intern("one"), one);
        assert_eq!(first.intern(""), Symbol::EMPTY);
        let mut second = Interner::from_table(first.strings().clone());
        let three = second.intern("three");
        assert_eq!(second.intern("two"), two);
        assert_eq!([&second[one], &second[three], &second[Symbol::EMPTY]], ["one", "three", ""]);
    }
}
