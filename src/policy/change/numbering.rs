//! Tells that two policies' texts are the same without reading them.
//!
//! A reload's policy has its texts from the interner of the one before. Comparing their numbers
//! then spares a wait for memory at each of several texts in every assignment.

use std::cmp::Ordering;

use super::Sides;
use crate::policy::{Policy, Sym, Texts};

#[derive(Clone, Copy)]
pub struct Numbering {
    /// A text has the same number on both sides, if the old side has it.
    pub is_shared: bool,
}

impl Numbering {
    pub fn of(policies: Sides<&Policy>) -> Self {
        Self { is_shared: policies.new.texts.goes_on_from(&policies.old.texts) }
    }

    pub fn text(self, sym: Sym, texts: &Texts) -> Text<'_> {
        Text { numbering: self, sym, texts }
    }
}

/// A text of either side. It compares as the text does.
#[derive(Clone, Copy)]
pub struct Text<'p> {
    numbering: Numbering,
    sym: Sym,
    texts: &'p Texts,
}

impl Ord for Text<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        if self.numbering.is_shared && self.sym == other.sym {
            return Ordering::Equal;
        }
        self.texts[self.sym].cmp(&other.texts[other.sym])
    }
}

impl PartialOrd for Text<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Text<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Text<'_> {}
