//! Finds the patterns that match an action, and so the permission blocks that cover it.
//!
//! A block is one entry in the `permissions` of a role or a deny. It *covers* an action if one of
//! its included patterns matches the action and none of its excluded patterns does. A pattern with
//! a `*` is a *wildcard*, and any other is a *literal*, which lists its action explicitly.
//!
//! Each distinct pattern has an id, and a block is compiled to sorted lists of those ids. An action
//! that the policy lists explicitly, or that is in the catalogue, finds its patterns in one
//! look-up. Any other action can match only wildcards. A short list of wildcards is tried one by
//! one, and a long list is searched with the tries in [`wildcards`].
//!
//! Storing the covering blocks for each action instead would take space proportional to the number
//! of roles times the number of operations.

mod build;
mod wildcards;

use std::cell::{Cell, OnceCell};

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

pub use self::build::ActionTrieBuilder;
use self::wildcards::WildcardIndex;
use super::BadRequest;
use super::namespace_filter::NamespaceFilter;
use super::string_map::{FoundSlot, HashedKey, StringMap};
use crate::policy::{ByPlane, CataloguePlane, IndexVec, Plane, Span, StringTable, id_type};
use crate::text::case::FoldedBuffer;
use crate::text::{glob, quoted};

id_type! {
    /// A pattern with a `*`.
    WildcardId
}

id_type! {
    /// An action that a block lists explicitly, or that is in the catalogue.
    KnownActionId
}

/// The wildcards that match one action.
type MatchingWildcards = SmallVec<[WildcardId; 16]>;

/// A block's list of wildcards is tried one by one if it is no longer than this. For a longer list,
/// it is faster to find all the policy's wildcards that match, and look those up in the list.
const MAX_WILDCARDS_FOR_LINEAR_SCAN: usize = 16;
/// The maximum number of wildcards that one request tries one by one. After that it finds all
/// matching wildcards once, so that it does not match the same slow patterns again for every rule.
const MAX_WILDCARD_TRIES: usize = 64;

/// The index of all the action patterns and known actions in a policy.
#[derive(Debug, Serialize, Deserialize)]
pub struct ActionTrie {
    pub known_actions: StringMap<ActionInfo>,
    wildcards: IndexVec<WildcardId, Wildcard>,
    /// The wildcards with exactly one `*`.
    one_star: WildcardIndex,
    /// The wildcards with several `*`s, if there are any. Their matches are not precomputed,
    /// because each such wildcard might have to be tried against every known action.
    several_stars: Option<WildcardIndex>,
    /// Every pattern that some block has under `dataActions`.
    data_patterns: PatternIdList,
    /// The storage for the id lists. Each [`Span`] of ids points into `literal_lists` or
    /// `wildcard_lists`.
    literal_lists: Vec<KnownActionId>,
    wildcard_lists: Vec<WildcardId>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Wildcard {
    text: String,
    /// The length of the text before the first `*`.
    prefix_length: usize,
}

/// A request's case-folded action, and what the policy knows about it.
pub struct ResolvedAction {
    pub text: FoldedBuffer,
    pub info: ActionInfo,
    /// All the wildcards that match the action. They are computed on first use, because most
    /// decisions do not need them.
    matching_wildcards: OnceCell<MatchingWildcards>,
    /// The number of wildcards that have been tried one by one.
    tries: Cell<usize>,
}

impl ResolvedAction {
    #[inline(always)]
    pub fn empty() -> Self {
        Self {
            text: FoldedBuffer::empty(),
            info: ActionInfo::default(),
            matching_wildcards: OnceCell::new(),
            tries: Cell::new(0),
        }
    }
}

/// An equivalence class of actions: those that match the same patterns, and so are covered by the
/// same blocks.
#[derive(PartialEq, Eq, Hash)]
pub struct ActionClass {
    literal: Option<KnownActionId>,
    wildcards: MatchingWildcards,
}

/// The precomputed facts about an action.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ActionInfo {
    /// The case-folded action, as a range of the policy's string table.
    text: Span,
    /// The action's id, if some block lists it explicitly.
    literal: Option<KnownActionId>,
    /// The wildcards with one `*` that match the action. `None` means that they were not
    /// precomputed, because the policy does not know the action.
    one_star_matches: Option<Span>,
    pub namespace: NamespaceFilter,
    /// `None` if the operation catalogue does not list the action.
    catalogue_plane: Option<CataloguePlane>,
    /// For each plane, whether some block lists the action explicitly under `actions` or
    /// `dataActions`.
    is_included: ByPlane<bool>,
}

impl ActionInfo {
    /// Returns whether some block lists the action explicitly, even if only to exclude it.
    pub fn is_listed_explicitly(self) -> bool {
        self.literal.is_some()
    }

    /// Determines the action's plane from the catalogue and from the plane that the request states,
    /// if any. See "Which plane an action is in" in `docs/decisions.md`.
    #[inline]
    pub fn resolve_plane(self, requested: Option<Plane>) -> Result<Plane, PlaneError> {
        let is_data_only = self.is_included.data && !self.is_included.control;
        match (self.catalogue_plane, requested) {
            (Some(CataloguePlane::Only(listed)), Some(requested)) if listed != requested => {
                Err(PlaneError::ContradictsCatalogue(listed))
            }
            (Some(CataloguePlane::Only(plane)), _) | (_, Some(plane)) => Ok(plane),
            (Some(CataloguePlane::Both), None) if is_data_only => Err(PlaneError::InBothPlanes),
            (None, None) if is_data_only => Err(PlaneError::OnlyUnderDataActions),
            (Some(CataloguePlane::Both) | None, None) => Ok(Plane::Control),
        }
    }
}

/// The patterns that one block includes and excludes in one plane.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CompiledPatterns {
    include: PatternIdList,
    exclude: PatternIdList,
}

/// A list of patterns, as two sorted ranges of ids.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct PatternIdList {
    literals: Span,
    wildcards: Span,
}

impl ActionTrie {
    #[inline(always)]
    pub fn prefetch_for(&self, info: &ActionInfo, strings: &StringTable) {
        strings.prefetch(info.text);
        info.one_star_matches.unwrap_or_default().prefetch(&self.wildcard_lists);
    }

    #[inline(always)]
    pub fn prefetch_lists(&self, patterns: &CompiledPatterns) {
        patterns.include.literals.prefetch(&self.literal_lists);
        patterns.include.wildcards.prefetch(&self.wildcard_lists);
    }

    /// Finishes looking up a case-folded action. `guess` is what [`StringMap::find_by_hash`]
    /// returned for `key`.
    #[inline(always)]
    pub fn resolve(
        &self,
        key: HashedKey<'_>,
        guess: Option<FoundSlot<'_, ActionInfo>>,
        strings: &StringTable,
    ) -> ActionInfo {
        match self
            .known_actions
            .confirm_match(guess, key, |info| strings.bytes_at(info.text) == key.text)
        {
            Some(slot) => *slot.value,
            None => ActionInfo {
                namespace: NamespaceFilter::from_action(key.text),
                ..ActionInfo::default()
            },
        }
    }

    /// Looks up a case-folded action.
    pub fn look_up(&self, action: &str, strings: &StringTable) -> ActionInfo {
        let key = self.known_actions.hash_key(action.as_bytes());
        self.resolve(key, self.known_actions.find_by_hash(key), strings)
    }

    #[inline(always)]
    pub fn covers(&self, patterns: &CompiledPatterns, action: &ResolvedAction) -> bool {
        self.includes(patterns, action) && !self.list_matches(&patterns.exclude, action)
    }

    /// Returns whether an included pattern matches the action, ignoring the excluded patterns.
    #[inline(always)]
    pub fn includes(&self, patterns: &CompiledPatterns, action: &ResolvedAction) -> bool {
        self.list_matches(&patterns.include, action)
    }

    #[inline(always)]
    fn list_matches(&self, list: &PatternIdList, action: &ResolvedAction) -> bool {
        if let Some(literal) = action.info.literal
            && !list.literals.is_empty()
            && list.literals.slice(&self.literal_lists).binary_search(&literal).is_ok()
        {
            return true;
        }
        !list.wildcards.is_empty()
            && self.any_wildcard_matches(list.wildcards.slice(&self.wildcard_lists), action)
    }

    fn any_wildcard_matches(&self, wildcards: &[WildcardId], action: &ResolvedAction) -> bool {
        if wildcards.len() <= MAX_WILDCARDS_FOR_LINEAR_SCAN {
            if let Some(matching) = self.precomputed_matches(action) {
                return wildcards.iter().any(|wildcard| matching.contains(wildcard));
            }
            let tries = action.tries.get() + wildcards.len();
            if tries <= MAX_WILDCARD_TRIES {
                action.tries.set(tries);
                return wildcards.iter().any(|&id| self.wildcards[id].matches(&action.text));
            }
        }
        self.matching_wildcards(action).iter().any(|id| wildcards.binary_search(id).is_ok())
    }

    /// Returns all the wildcards that match the action, or `None` if they were not all precomputed.
    #[inline(always)]
    fn precomputed_matches(&self, action: &ResolvedAction) -> Option<&[WildcardId]> {
        if self.several_stars.is_some() {
            return None;
        }
        Some(action.info.one_star_matches?.slice(&self.wildcard_lists))
    }

    fn matching_wildcards<'a>(&'a self, action: &'a ResolvedAction) -> &'a [WildcardId] {
        if let Some(precomputed) = self.precomputed_matches(action) {
            return precomputed;
        }
        action.matching_wildcards.get_or_init(|| {
            let mut matching = MatchingWildcards::new();
            if let Some(several_stars) = &self.several_stars {
                several_stars.collect_candidates(&action.text, &mut matching);
                matching.retain(|&mut candidate| self.wildcards[candidate].matches(&action.text));
            }
            match action.info.one_star_matches {
                Some(precomputed) => {
                    matching.extend_from_slice(precomputed.slice(&self.wildcard_lists))
                }
                None => self.one_star.collect_candidates(&action.text, &mut matching),
            }
            matching
        })
    }

    pub fn class_of(&self, action: &ResolvedAction) -> ActionClass {
        ActionClass {
            literal: action.info.literal,
            wildcards: self.matching_wildcards(action).into(),
        }
    }

    /// Returns whether the action matches some `dataActions` pattern, and the catalogue does not
    /// put it in exactly one plane.
    pub fn may_be_data_action(&self, action: &ResolvedAction) -> bool {
        !matches!(action.info.catalogue_plane, Some(CataloguePlane::Only(_)))
            && self.list_matches(&self.data_patterns, action)
    }
}

impl Wildcard {
    #[inline]
    fn matches(&self, action: &[u8]) -> bool {
        let text = self.text.as_bytes();
        action.starts_with(&text[..self.prefix_length]) && glob::matches(text, action)
    }
}

/// The reason why an action's plane cannot be determined.
#[derive(Debug, PartialEq)]
pub enum PlaneError {
    /// The catalogue lists the action only in this plane, and the request states the other one.
    ContradictsCatalogue(Plane),
    /// The request states no plane, and the catalogue lists the action in both planes. The default
    /// would be the control plane, but the policy lists the action only under `dataActions`.
    InBothPlanes,
    /// The request states no plane, and the catalogue lacks the action. The default would be the
    /// control plane, but the policy lists the action only under `dataActions`.
    OnlyUnderDataActions,
}

impl PlaneError {
    #[cold]
    pub fn into_bad_request(self, action: &str) -> BadRequest {
        let action = quoted(action);
        BadRequest::malformed(match self {
            Self::ContradictsCatalogue(listed) => format!(
                "the catalogue lists {action} as a {} action; leave out `isDataAction` (--data, --control)",
                listed.name()
            ),
            Self::InBothPlanes => format!(
                "{action} is in both planes; send `isDataAction` (--data, --control) to say which is meant"
            ),
            Self::OnlyUnderDataActions => format!(
                "rbacd does not know whether {action} is a data action: the policy has it under `dataActions`, but the catalogue does not list it; send `isDataAction` (--data), or declare the action in an `operations` document"
            ),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::policy::{ActionPattern, Interner, PlanePatterns};

    fn patterns(include: &[String], exclude: &[String], interner: &mut Interner) -> PlanePatterns {
        let mut list = |names: &[String]| {
            names.iter().map(|text| ActionPattern::new(text, interner)).collect()
        };
        PlanePatterns { include: list(include), exclude: list(exclude) }
    }

    #[test]
    fn action_listed_only_under_data_actions_needs_an_explicit_plane() {
        let mut interner = Interner::default();
        let data = patterns(&["a/get".into(), "b/*".into()], &[], &mut interner);
        let mut builder = ActionTrieBuilder::new(interner.strings());
        builder.add(&data, Plane::Data);
        let trie = builder.finish(&[]);
        let plane = |action: &str, requested| {
            trie.look_up(action, interner.strings()).resolve_plane(requested)
        };
        assert_eq!(plane("a/get", None), Err(PlaneError::OnlyUnderDataActions));
        assert_eq!(plane("a/get", Some(Plane::Control)), Ok(Plane::Control));
        assert_eq!(plane("b/get", None), Ok(Plane::Control));
    }

    #[test]
    fn wildcard_matches_are_cached_after_the_maximum_tries() {
        let mut interner = Interner::default();
        let block = patterns(&["*a*b*".into(), "*a*c*".into()], &[], &mut interner);
        let mut builder = ActionTrieBuilder::new(interner.strings());
        let compiled = builder.add(&block, Plane::Control);
        let trie = builder.finish(&[]);
        for (text, is_covered) in [("x/ac", true), ("x/ca", false)] {
            let mut action = ResolvedAction::empty();
            action.text.fill(text);
            for _ in 0..1000 {
                assert_eq!(trie.covers(&compiled, &action), is_covered);
            }
            assert_eq!(action.tries.get(), MAX_WILDCARD_TRIES);
        }
    }

    proptest! {
        #![proptest_config(crate::text::seeded_proptest_config(1000))]

        #[test]
        fn coverage_agrees_with_the_glob_matcher(
            include in vec("(a|b|/|\\*|/\\*/){1,4}", 0..70),
            exclude in vec("(a|b|/|\\*|/\\*/){1,4}", 0..3),
            action in "[ab/]{1,5}",
            has_several_stars: bool,
        ) {
            let is_kept = |pattern: &String| has_several_stars || pattern.matches('*').count() < 2;
            let include: Vec<_> = include.into_iter().filter(is_kept).collect();
            let mut interner = Interner::default();
            let block = patterns(&include, &exclude, &mut interner);
            let mut builder = ActionTrieBuilder::new(interner.strings());
            let compiled = builder.add(&block, Plane::Control);
            let trie = builder.finish(&[]);
            let mut resolved = ResolvedAction::empty();
            resolved.text.fill(&action);
            resolved.info = trie.look_up(&action, interner.strings());
            prop_assert_eq!(trie.covers(&compiled, &resolved), block.action_set(interner.strings()).contains(&action));
        }
    }
}
