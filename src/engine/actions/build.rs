//! Numbers the policy's patterns, and builds the [`ActionTrie`] of them.

use foldhash::HashMap;

use super::wildcards::Wildcards;
use super::{ActionTrie, Known, KnownId, List, Matched, PatternSet, Wildcard, WildcardId};
use crate::engine::shelves::Namespaces;
use crate::engine::text_map::TextMap;
use crate::policy::{Operation, Pattern, Patterns, Plane, Span, Sym, Table, Texts};

pub struct Builder<'p> {
    texts: &'p Texts,
    ids: HashMap<Sym, PatternId>,
    known: Table<KnownId, Known>,
    wildcards: Table<WildcardId, Wildcard>,
    /// Each that some block has under `dataActions`, as often as it does.
    data_patterns: Vec<Pattern>,
    literal_lists: Vec<KnownId>,
    wildcard_lists: Vec<WildcardId>,
}

#[derive(Clone, Copy)]
enum PatternId {
    Literal(KnownId),
    Wildcard(WildcardId),
}

impl<'p> Builder<'p> {
    pub fn new(texts: &'p Texts) -> Self {
        Self {
            texts,
            ids: HashMap::default(),
            known: Table::new(),
            wildcards: Table::new(),
            data_patterns: Vec::new(),
            literal_lists: Vec::new(),
            wildcard_lists: Vec::new(),
        }
    }

    pub fn add(&mut self, patterns: &Patterns, plane: Plane) -> PatternSet {
        let include = self.list(&patterns.include);
        for &literal in include.literals.of(&self.literal_lists) {
            self.known[literal].is_included[plane] = true;
        }
        if plane == Plane::Data {
            self.data_patterns.extend_from_slice(&patterns.include);
        }
        PatternSet { include, exclude: self.list(&patterns.exclude) }
    }

    fn list(&mut self, patterns: &[Pattern]) -> List {
        let first_literal = self.literal_lists.len() as u32;
        let first_wildcard = self.wildcard_lists.len() as u32;
        for pattern in patterns {
            match self.id_of(pattern.folded) {
                PatternId::Literal(id) => self.literal_lists.push(id),
                PatternId::Wildcard(id) => self.wildcard_lists.push(id),
            }
        }
        let literals = Span { start: first_literal, end: self.literal_lists.len() as u32 };
        let wildcards = Span { start: first_wildcard, end: self.wildcard_lists.len() as u32 };
        self.literal_lists[literals.range()].sort_unstable();
        self.wildcard_lists[wildcards.range()].sort_unstable();
        List { literals, wildcards }
    }

    fn id_of(&mut self, folded: Sym) -> PatternId {
        if let Some(&id) = self.ids.get(&folded) {
            return id;
        }
        let text = &self.texts[folded];
        let id = match text.find('*') {
            Some(head) => PatternId::Wildcard(
                self.wildcards.push_and_get_key(Wildcard { text: text.into(), head }),
            ),
            None => {
                let id = self.add_known(folded);
                self.known[id].literal = Some(id);
                PatternId::Literal(id)
            }
        };
        self.ids.insert(folded, id);
        id
    }

    fn add_known(&mut self, folded: Sym) -> KnownId {
        let text = self.texts.span(folded);
        self.known.push_and_get_key(Known { text, ..Known::default() })
    }

    /// No two operations have one name.
    pub fn finish(mut self, operations: &[Operation]) -> ActionTrie {
        for operation in operations {
            let id = match self.ids.get(&operation.name.folded) {
                Some(&PatternId::Literal(id)) => id,
                Some(PatternId::Wildcard(_)) | None => self.add_known(operation.name.folded),
            };
            self.known[id].catalogued = operation.plane;
        }
        let data_patterns = std::mem::take(&mut self.data_patterns);
        let data_patterns = self.list(&data_patterns);
        let Self { texts, known: actions, wildcards, literal_lists, mut wildcard_lists, .. } = self;
        let all = wildcards.iter_enumerated().map(|(id, wildcard)| (id, wildcard.text.as_str()));
        let (one_star, several_stars): (Vec<_>, Vec<_>) =
            all.partition(|(_, text)| text.matches('*').count() == 1);
        let one_star = Wildcards::new(&one_star);
        let several_stars =
            if several_stars.is_empty() { None } else { Some(Wildcards::new(&several_stars)) };
        let mut known = TextMap::with_room_for(actions.len());
        for mut action in actions {
            let text = texts.at(action.text);
            let mut matched = Matched::new();
            one_star.fitting(text, &mut matched);
            action.namespace = Namespaces::of(text);
            action.one_star = Some(Span::append(&mut wildcard_lists, matched));
            known.add(known.key(text), action);
        }
        ActionTrie {
            known,
            wildcards,
            one_star,
            several_stars,
            data_patterns,
            literal_lists,
            wildcard_lists,
        }
    }
}
