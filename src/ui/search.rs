//! Matches the words that someone typed against names.

use crate::text::{case, is_within_edit_distance};

/// Further words are ignored, because each one costs a pass over every name.
const MAX_WORDS: usize = 16;
/// A shorter word is too close to too many others to count as a typo of any.
const MIN_LENGTH_FOR_ONE_EDIT: usize = 3;
const MIN_LENGTH_FOR_TWO_EDITS: usize = 8;

pub struct SearchWords(Vec<String>);

impl SearchWords {
    pub fn new(typed: &str) -> Self {
        Self(case::fold(typed).split_whitespace().take(MAX_WORDS).map(String::from).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns whether every word is part of one of the case-folded texts, in any order.
    pub fn matches(&self, texts: &[&str]) -> bool {
        self.0.iter().all(|word| texts.iter().any(|text| text.contains(word.as_str())))
    }

    /// Works like [`Self::matches`], but a word may also be a typo of a line or a word of `text`.
    pub fn nearly_matches(&self, text: &str) -> bool {
        self.0.iter().all(|word| {
            let max_edits = match word.len() {
                ..MIN_LENGTH_FOR_ONE_EDIT => 0,
                MIN_LENGTH_FOR_ONE_EDIT..MIN_LENGTH_FOR_TWO_EDITS => 1,
                _ => 2,
            };
            let mut parts =
                text.lines().chain(text.split(|character: char| !character.is_alphanumeric()));
            text.contains(word.as_str())
                || parts.any(|part| is_within_edit_distance(word, part, max_edits))
        })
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
