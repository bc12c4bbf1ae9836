//! Looks up a principal by id or name, with the assignees (itself and its transitive groups) whose
//! rules apply to it.

mod patch;

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::compiled_rule::Assignee;
use super::groups::TransitiveGroups;
use super::string_map::{FoundSlot, HashedKey, SlotId, StringMap};
use crate::policy::local_account::{LocalAccountKind, UnresolvedId};
use crate::policy::{IndexVec, Policy, PrincipalId, Span, StringTable, principal};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PrincipalIndex {
    /// One record for each principal's id, and a copy for each of its other names.
    pub by_key: StringMap<PrincipalRecord>,
    /// The slot in `by_key` of the record for each principal's id.
    slots: IndexVec<PrincipalId, SlotId>,
    named_by: IndexVec<PrincipalId, NamedBy>,
    has_deny_for_everyone: bool,
    /// The storage for the assignee lists of all records.
    assignees: Vec<Assignee>,
    unresolved_user: UnresolvedId,
    unresolved_group: UnresolvedId,
}

/// The kinds of rule that name a principal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct NamedBy {
    /// An assignment or a deny names the principal, even if only in `excludePrincipals`.
    any_rule: bool,
    /// A deny names the principal in `principals`.
    deny: bool,
}

impl NamedBy {
    fn for_each_principal(policy: &Policy) -> IndexVec<PrincipalId, Self> {
        let mut named_by: IndexVec<PrincipalId, Self> =
            vec![Self::default(); policy.principals.len()].into();
        for assignment in &policy.assignments {
            named_by[assignment.principal].any_rule = true;
        }
        for deny in &policy.denies {
            for principal in deny.listed_principals() {
                named_by[principal].any_rule = true;
            }
            for &principal in &deny.principals {
                named_by[principal].deny = true;
            }
        }
        named_by
    }
}

/// The facts about a principal that a decision needs, stored inline in the hash map.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct PrincipalRecord {
    /// The record's id or name, as a range of the policy's string table.
    key: Span,
    pub principal: PrincipalId,
    pub disabled: bool,
    /// Whether `assignees` and `deny_assignee_count` are valid. If the principal has too many
    /// groups to precompute, its assignees are searched for on each request instead.
    is_precomputed: bool,
    /// A range of `PrincipalIndex::assignees`. The first `deny_assignee_count` items are
    /// [`SubjectAssignees::for_denies`], and the rest are [`SubjectAssignees::all`].
    assignees: Span,
    deny_assignee_count: u16,
}

/// The placeholder in a free slot of the map.
impl Default for PrincipalRecord {
    fn default() -> Self {
        Self {
            key: Span::default(),
            principal: PrincipalId::from(0),
            disabled: true,
            is_precomputed: false,
            assignees: Span::default(),
            deny_assignee_count: 0,
        }
    }
}

/// The assignees whose rules can apply to a subject. Both lists are sorted.
#[derive(Clone)]
pub struct SubjectAssignees<'p> {
    /// The principal and its transitive groups, leaving out any that no rule names.
    pub all: Cow<'p, [Assignee]>,
    /// The assignees whose denies can apply. This list is usually empty. It holds:
    ///
    /// - the assignees in `all` that some deny names;
    /// - [`Assignee::EVERYONE`], if some deny applies to everyone;
    /// - if the subject has an unresolved uid or gid, [`UnresolvedId::denied_principals`].
    pub for_denies: Cow<'p, [Assignee]>,
    /// The steps that it took to follow nested groups, or 0 if the lists were precomputed.
    pub search_steps: usize,
}

impl PrincipalIndex {
    pub fn new(policy: &Policy) -> Self {
        let mut principals = Self {
            by_key: StringMap::with_capacity(
                policy.principals.len() + policy.principal_aliases.len(),
            ),
            slots: IndexVec::new(),
            named_by: NamedBy::for_each_principal(policy),
            has_deny_for_everyone: policy.denies.iter().any(|deny| deny.applies_to_everyone),
            assignees: Vec::new(),
            unresolved_user: UnresolvedId::new(LocalAccountKind::User, policy),
            unresolved_group: UnresolvedId::new(LocalAccountKind::Group, policy),
        };
        let strings = &*policy.strings;
        let mut transitive_groups = TransitiveGroups::new(policy);
        let mut records = IndexVec::with_capacity(policy.principals.len());
        for (id, principal) in policy.principals.iter_enumerated() {
            let mut record = PrincipalRecord {
                key: strings.span(principal.id),
                principal: id,
                disabled: principal.disabled,
                ..PrincipalRecord::default()
            };
            if let Some(self_and_groups) = transitive_groups.expand(id) {
                principals.precompute_assignees(self_and_groups, &mut record);
            }
            records.push(record);
        }
        let by_name = policy.principal_aliases.iter().map(|name| PrincipalRecord {
            key: strings.span(name.name),
            ..records[name.principal]
        });
        principals.slots = principals.add_all(records.iter().copied(), strings).into();
        principals.add_all(by_name, strings);
        principals
    }

    fn add_all(
        &mut self,
        records: impl Iterator<Item = PrincipalRecord>,
        strings: &StringTable,
    ) -> Vec<SlotId> {
        let keyed: Vec<_> = records
            .map(|record| (self.by_key.hash_key(strings.bytes_at(record.key)), record))
            .collect();
        self.by_key.add_all(&keyed)
    }

    fn precompute_assignees(
        &mut self,
        self_and_groups: &[PrincipalId],
        record: &mut PrincipalRecord,
    ) {
        let for_denies =
            self_and_groups.iter().copied().filter(|&principal| self.named_by[principal].deny);
        let for_denies =
            for_denies.map(Assignee::from).chain(self.everyone_if_denied().iter().copied());
        let for_denies = Span::append(&mut self.assignees, for_denies);
        let all =
            self_and_groups.iter().copied().filter(|&principal| self.named_by[principal].any_rule);
        let all = Span::append(&mut self.assignees, all.map(Assignee::from));
        let Ok(deny_assignee_count) = u16::try_from(for_denies.range().len()) else { return };
        record.is_precomputed = true;
        record.assignees = Span { start: for_denies.start, end: all.end };
        record.deny_assignee_count = deny_assignee_count;
    }

    /// Returns a list that holds [`Assignee::EVERYONE`] if some deny names everyone, and is
    /// otherwise empty.
    fn everyone_if_denied(&self) -> &'static [Assignee] {
        if self.has_deny_for_everyone { &[Assignee::EVERYONE] } else { &[] }
    }

    #[inline(always)]
    pub fn prefetch_for(&self, record: &PrincipalRecord, strings: &StringTable) {
        strings.prefetch(record.key);
        record.assignees.prefetch(&self.assignees);
    }

    /// Finishes a look-up that was started with [`StringMap::find_by_hash`]. `key` is `id` as the
    /// request sent it, with its hash, and `guess` is what `find_by_hash` returned for `key`.
    #[inline(always)]
    pub fn find_with_guess<'p>(
        &'p self,
        id: &str,
        key: HashedKey<'_>,
        guess: Option<FoundSlot<'p, PrincipalRecord>>,
        strings: &StringTable,
    ) -> Option<&'p PrincipalRecord> {
        // Keys are stored in canonical form, so the id needs normalizing only if it is not found as
        // sent.
        match self
            .by_key
            .confirm_match(guess, key, |record| strings.bytes_at(record.key) == key.text)
        {
            Some(slot) => Some(slot.value),
            None => self.find_normalized(id, strings),
        }
    }

    pub fn find(&self, id: &str, strings: &StringTable) -> Option<&PrincipalRecord> {
        self.find_exactly(id.as_bytes(), strings).or_else(|| self.find_normalized(id, strings))
    }

    fn find_exactly(&self, text: &[u8], strings: &StringTable) -> Option<&PrincipalRecord> {
        let slot = self
            .by_key
            .find(self.by_key.hash_key(text), |record| strings.bytes_at(record.key) == text)?;
        Some(slot.value)
    }

    fn find_normalized(&self, id: &str, strings: &StringTable) -> Option<&PrincipalRecord> {
        principal::with_canonical_id(id, |key| self.find_exactly(key, strings))
    }

    pub fn unresolved_id(&self, kind: LocalAccountKind) -> &UnresolvedId {
        match kind {
            LocalAccountKind::User => &self.unresolved_user,
            LocalAccountKind::Group => &self.unresolved_group,
        }
    }

    pub fn record(&self, principal: PrincipalId) -> &PrincipalRecord {
        self.by_key.value(self.slots[principal])
    }

    /// Returns the assignees of the principal and of the groups that the request adds. `record` is
    /// `None` for a principal that the policy does not list.
    #[inline(always)]
    pub fn assignees(
        &self,
        policy: &Policy,
        record: Option<&PrincipalRecord>,
        added_groups: &[PrincipalId],
    ) -> SubjectAssignees<'_> {
        if added_groups.is_empty() {
            match record {
                None => {
                    return SubjectAssignees {
                        all: Cow::Borrowed(&[]),
                        for_denies: self.everyone_if_denied().into(),
                        search_steps: 0,
                    };
                }
                Some(record) if record.is_precomputed => return self.precomputed_assignees(record),
                Some(_) => {}
            }
        }
        let mut starts = added_groups.to_vec();
        starts.extend(record.map(|record| record.principal));
        self.search_assignees(policy, starts, None)
    }

    /// Returns the precomputed [`SubjectAssignees::all`], or an empty list if there is none.
    #[inline(always)]
    pub fn stored_assignees(&self, record: &PrincipalRecord) -> &[Assignee] {
        &record.assignees.slice(&self.assignees)[record.deny_assignee_count.into()..]
    }

    pub fn is_precomputed(&self, principal: PrincipalId) -> bool {
        self.record(principal).is_precomputed
    }

    #[inline(always)]
    fn precomputed_assignees(&self, record: &PrincipalRecord) -> SubjectAssignees<'_> {
        let (for_denies, all) =
            record.assignees.slice(&self.assignees).split_at(record.deny_assignee_count.into());
        SubjectAssignees { all: all.into(), for_denies: for_denies.into(), search_steps: 0 }
    }

    /// Finds the combined assignees of the `pending` principals by following their group
    /// memberships. `cache` holds the results of earlier searches.
    pub fn search_assignees(
        &self,
        policy: &Policy,
        mut pending: Vec<PrincipalId>,
        cache: Option<&HashMap<PrincipalId, Vec<Assignee>>>,
    ) -> SubjectAssignees<'_> {
        /// Visiting a group costs about as much as copying this many assignees.
        const STEPS_PER_VISIT: usize = 8;
        let mut all = Vec::new();
        let mut seen = HashSet::default();
        let mut search_steps = 0;
        while let Some(principal) = pending.pop() {
            search_steps += STEPS_PER_VISIT;
            if !seen.insert(principal) {
                continue;
            }
            if let Some(assignees) = cache.and_then(|cache| cache.get(&principal)) {
                all.extend_from_slice(assignees);
                continue;
            }
            let record = self.record(principal);
            if record.is_precomputed {
                all.extend_from_slice(&self.precomputed_assignees(record).all);
                continue;
            }
            if self.named_by[principal].any_rule {
                all.push(Assignee::from(principal));
            }
            pending.extend(policy.parent_groups(principal));
        }
        search_steps += all.len();
        SubjectAssignees { search_steps, ..self.sorted_assignees(all) }
    }

    /// Returns the assignees among these principals, without following their memberships.
    pub fn assignees_among(
        &self,
        principals: impl Iterator<Item = PrincipalId>,
    ) -> SubjectAssignees<'_> {
        let named = principals.filter(|&principal| self.named_by[principal].any_rule);
        self.sorted_assignees(named.map(Assignee::from).collect())
    }

    fn sorted_assignees(&self, mut all: Vec<Assignee>) -> SubjectAssignees<'_> {
        // The list consists of a few sorted runs, which the stable sort merges quickly.
        all.sort();
        all.dedup();
        let mut for_denies = all.clone();
        for_denies.retain(|assignee| {
            assignee.principal().is_some_and(|principal| self.named_by[principal].deny)
        });
        for_denies.extend(self.everyone_if_denied());
        SubjectAssignees { all: all.into(), for_denies: for_denies.into(), search_steps: 0 }
    }
}
