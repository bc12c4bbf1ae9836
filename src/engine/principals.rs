//! From an id or a name to the principal, and to everyone whose rules reach it.

use std::borrow::Cow;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::entry::Holder;
use super::groups::Closure;
use super::text_map::{Key, TextMap};
use crate::policy::local::{Doubt, Local};
use crate::policy::{Policy, PrincipalId, Span, Table, id_type, principal};

id_type! {
    /// An id or a name. Ids come first, in the policy's order.
    KeyId
}

const GUID_LENGTH: usize = 36;

#[derive(Debug, Serialize, Deserialize)]
pub struct Principals {
    pub by_key: TextMap<KeyId, Record, GUID_LENGTH>,
    named_by: Table<PrincipalId, NamedBy>,
    has_deny_for_everyone: bool,
    /// What the records point into.
    holders: Vec<Holder>,
    doubt_of_users: Doubt,
    doubt_of_groups: Doubt,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct NamedBy {
    /// An assignment or a deny, if only to exclude it.
    any_rule: bool,
    /// A deny, to bind it.
    deny: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Record {
    pub principal: PrincipalId,
    pub disabled: bool,
    /// False if its holders were too many to list; they are then found for each request.
    is_listed: bool,
    /// Those through whom a deny binds it, and then all of them.
    holders: Span,
    bound_count: u16,
}

/// A principal and its groups, as far as rules name them. Both lists are sorted.
pub struct Holders<'p> {
    pub all: Cow<'p, [Holder]>,
    /// Those through whom a deny binds it. Beside some of `all`, that may be everyone, and for an id
    /// in doubt the accounts that it could be. Most principals have none.
    pub denied_through: Cow<'p, [Holder]>,
}

impl Principals {
    pub fn new(policy: &Policy) -> Self {
        let mut principals = Self {
            by_key: TextMap::with_capacity(policy.principals.len() + policy.names.len()),
            named_by: vec![NamedBy::default(); policy.principals.len()].into(),
            has_deny_for_everyone: policy.denies.iter().any(|deny| deny.everyone),
            holders: Vec::new(),
            doubt_of_users: Doubt::of(Local::User, policy),
            doubt_of_groups: Doubt::of(Local::Group, policy),
        };
        for assignment in &policy.assignments {
            principals.named_by[assignment.principal].any_rule = true;
        }
        for deny in &policy.denies {
            for named in deny.named() {
                principals.named_by[named].any_rule = true;
            }
            for &bound in &deny.principals {
                principals.named_by[bound].deny = true;
            }
        }
        let mut closure = Closure::new(policy);
        for (id, principal) in policy.principals.iter_enumerated() {
            let mut record = Record {
                principal: id,
                disabled: principal.disabled,
                is_listed: false,
                holders: Span::default(),
                bound_count: 0,
            };
            if let Some(reached) = closure.of(id) {
                principals.list_holders(reached, &mut record);
            }
            principals.by_key.add(&policy.texts[principal.id], record);
        }
        for name in &policy.names {
            let record = *principals.record(name.principal);
            principals.by_key.add(&policy.texts[name.name], record);
        }
        principals
    }

    fn list_holders(&mut self, reached: &[PrincipalId], record: &mut Record) {
        let bound = reached.iter().copied().filter(|&own| self.named_by[own].deny);
        let bound = bound.map(Holder::from).chain(self.everyone().iter().copied());
        let bound = Span::append(&mut self.holders, bound);
        let all = reached.iter().copied().filter(|&own| self.named_by[own].any_rule);
        let all = Span::append(&mut self.holders, all.map(Holder::from));
        let Ok(bound_count) = u16::try_from(bound.range().len()) else { return };
        record.is_listed = true;
        record.holders = Span { start: bound.start, end: all.end };
        record.bound_count = bound_count;
    }

    fn everyone(&self) -> &'static [Holder] {
        if self.has_deny_for_everyone { &[Holder::EVERYONE] } else { &[] }
    }

    #[inline(always)]
    pub fn prefetch_holders(&self, record: &Record) {
        record.holders.prefetch(&self.holders);
    }

    /// `key` is that of `id` as it was sent.
    #[inline(always)]
    pub fn find_by(&self, id: &str, key: Key<'_>) -> Option<&Record> {
        // Keys are canonical, so a hit on the text as sent needs no second look.
        self.by_key.get(key).or_else(|| self.find_respelt(id))
    }

    pub fn find(&self, id: &str) -> Option<&Record> {
        self.find_by(id, self.by_key.key(id.as_bytes()))
    }

    fn find_respelt(&self, id: &str) -> Option<&Record> {
        principal::with_key(id, |key| self.by_key.get(self.by_key.key(key)))
    }

    pub fn doubt(&self, kind: Local) -> &Doubt {
        match kind {
            Local::User => &self.doubt_of_users,
            Local::Group => &self.doubt_of_groups,
        }
    }

    pub fn record(&self, principal: PrincipalId) -> &Record {
        self.by_key.value(KeyId::from(usize::from(principal)))
    }

    /// Those of the principal, and of the `claimed` groups.
    #[inline(always)]
    pub fn holders(
        &self,
        policy: &Policy,
        record: Option<&Record>,
        claimed: &[PrincipalId],
    ) -> Holders<'_> {
        if claimed.is_empty() {
            match record {
                None => {
                    return Holders {
                        all: Cow::Borrowed(&[]),
                        denied_through: self.everyone().into(),
                    };
                }
                Some(record) if record.is_listed => return self.listed(record),
                Some(_) => {}
            }
        }
        self.search(policy, record, claimed)
    }

    #[inline(always)]
    fn listed(&self, record: &Record) -> Holders<'_> {
        let (bound, all) = record.holders.of(&self.holders).split_at(record.bound_count.into());
        Holders { all: all.into(), denied_through: bound.into() }
    }

    fn search(
        &self,
        policy: &Policy,
        record: Option<&Record>,
        claimed: &[PrincipalId],
    ) -> Holders<'_> {
        let mut pending = claimed.to_vec();
        if let Some(record) = record {
            pending.push(record.principal);
        }
        let mut all = Vec::new();
        let mut seen = HashSet::default();
        while let Some(principal) = pending.pop() {
            if !seen.insert(principal) {
                continue;
            }
            let record = self.record(principal);
            if record.is_listed {
                all.extend_from_slice(&self.listed(record).all);
                continue;
            }
            if self.named_by[principal].any_rule {
                all.push(Holder::from(principal));
            }
            pending.extend(policy.parent_groups(principal));
        }
        all.sort_unstable();
        all.dedup();
        let mut bound = all.clone();
        bound.retain(|holder| holder.principal().is_some_and(|own| self.named_by[own].deny));
        bound.extend(self.everyone());
        Holders { all: all.into(), denied_through: bound.into() }
    }
}
