//! Matches the words that someone typed against names.

use memchr::memmem::Finder;

use crate::text::{case, is_within_edit_distance};

/// Further words are ignored, because each one costs a pass over every name.
const MAX_WORDS: usize = 16;
/// A shorter word is too close to too many others to count as a typo of any.
const MIN_LENGTH_FOR_ONE_EDIT: usize = 3;
const MIN_LENGTH_FOR_TWO_EDITS: usize = 8;

pub struct SearchWords(Vec<Word>);

struct Word {
    folded: String,
    /// Finds `folded` in a text. It is built once, because that takes longer than one search.
    finder: Finder<'static>,
}

impl Word {
    fn new(folded: &str) -> Self {
        Self { folded: folded.into(), finder: Finder::new(folded).into_owned() }
    }

    fn is_in(&self, text: &str) -> bool {
        self.finder.find(text.as_bytes()).is_some()
    }

    /// Returns whether this may be a typo of a line or a word of `text`.
    fn is_nearly_in(&self, text: &str) -> bool {
        let max_edits = match self.folded.len() {
            ..MIN_LENGTH_FOR_ONE_EDIT => 0,
            MIN_LENGTH_FOR_ONE_EDIT..MIN_LENGTH_FOR_TWO_EDITS => 1,
            _ => 2,
        };
        let is_near = |part| is_within_edit_distance(&self.folded, part, max_edits);
        let is_separator = |character: char| !character.is_alphanumeric();
        text.lines().any(is_near)
            || (!self.folded.contains(is_separator) && text.split(is_separator).any(is_near))
    }
}

impl SearchWords {
    pub fn new(typed: &str) -> Self {
        Self(case::fold(typed).split_whitespace().take(MAX_WORDS).map(Word::new).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns whether every word is part of one of the case-folded texts, in any order.
    pub fn matches(&self, texts: &[&str]) -> bool {
        self.0.iter().all(|word| texts.iter().any(|text| word.is_in(text)))
    }

    /// Works like [`Self::matches`], but a word may also be a typo of a line or a word of `text`.
    pub fn nearly_matches(&self, text: &str) -> bool {
        self.0.iter().all(|word| word.is_in(text) || word.is_nearly_in(text))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_match_in_any_order_and_typos_only_nearly() {
        let names = "nabila shams\nnshams@contoso.com";
        assert!(SearchWords::new(" SHAMS  nab ").matches(&[names]));
        for typo in ["nabial", "nshams@contso.com"] {
            assert!(!SearchWords::new(typo).matches(&[names]));
            assert!(SearchWords::new(typo).nearly_matches(names));
        }
        assert!(!SearchWords::new("nabila khan").nearly_matches(names));
    }
}
