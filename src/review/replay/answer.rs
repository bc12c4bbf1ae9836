//! Asks a logged request again, and compares two answers to it.

use foldhash::HashSet;
use serde::Serialize;

use crate::engine::{BadRequest, Certainty, Snapshot, Verdict};
use crate::policy::{Request, scope};
use crate::review::diff::AccessChange;
use crate::review::logged_request::{LoggedRequest, RequestKind};
use crate::review::where_can::{self, WhereCan};
use crate::text::Timestamp;

/// How an answer differs from an earlier one.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize)]
pub struct Difference {
    pub change: AccessChange,
    /// Whether the log says too little to be sure that the answer differs.
    pub possible: bool,
}

/// A logged request, and the time at which to ask it.
#[derive(Clone, Copy)]
pub struct Question<'q> {
    pub logged: &'q LoggedRequest<'q>,
    pub time: Timestamp,
}

impl Question<'_> {
    /// Returns whether the policy allows the request. For a list, that means any of its rows. A
    /// request that the policy makes invalid is refused.
    pub fn ask(self, snapshot: &Snapshot) -> Certainty {
        let allows =
            |request| snapshot.check(request, || self.time).is_ok_and(|one| one.is_allowed());
        let is_allowed = match self.logged.kind {
            RequestKind::Check => allows(&self.logged.request),
            RequestKind::List => self.filter(snapshot).is_ok_and(|filter| !filter.allow.is_empty()),
            RequestKind::MaybeCaller => {
                let is_allowed = allows(&self.logged.request);
                if is_allowed && !allows(&self.as_caller()) {
                    return Certainty::Conditional;
                }
                is_allowed
            }
            RequestKind::AzureOperation => match self.verdict(snapshot) {
                Ok(Verdict::Granted { conditional: true, .. }) => return Certainty::Conditional,
                verdict => matches!(verdict, Ok(Verdict::Granted { .. })),
            },
        };
        if is_allowed { Certainty::Always } else { Certainty::Never }
    }

    pub fn verdict(self, snapshot: &Snapshot) -> Result<Verdict, BadRequest> {
        let mut recorded = self.logged.at(self.time);
        let verdict = snapshot.judge_recorded(recorded)?;
        if self.logged.kind != RequestKind::MaybeCaller
            || !matches!(verdict, Verdict::Granted { .. })
        {
            return Ok(verdict);
        }
        let as_caller = self.as_caller();
        recorded.request = &as_caller;
        snapshot.judge_recorded(recorded)
    }

    fn as_caller(&self) -> Request<'_> {
        let request = &self.logged.request;
        Request { caller_group_count: request.groups.len(), ..request.clone() }
    }

    fn filter(self, snapshot: &Snapshot) -> Result<WhereCan, BadRequest> {
        where_can::filter(snapshot, &self.logged.request, None, self.time)
    }

    /// Compares `answer` with the logged one. An answer that is not certain differs from neither.
    pub fn compare_with_log(self, answer: Certainty) -> Option<Difference> {
        let change = match (self.logged.was_allowed, answer) {
            (true, Certainty::Never) => AccessChange::Lost,
            (false, Certainty::Always) => AccessChange::Gained,
            _ => return None,
        };
        Some(Difference { change, possible: false })
    }

    /// Compares the answers of two policies. `old.1` and `new.1` are the results of [`Self::ask`].
    pub fn compare(
        self,
        old: (&Snapshot, Certainty),
        new: (&Snapshot, Certainty),
    ) -> Option<Difference> {
        if old.1 != new.1 {
            let change = if old.1 > new.1 { AccessChange::Lost } else { AccessChange::Gained };
            let possible = [old.1, new.1].contains(&Certainty::Conditional);
            return Some(Difference { change, possible });
        }
        let may_allow_more = match (self.logged.kind, new.1) {
            (RequestKind::AzureOperation, Certainty::Conditional) => {
                Self::may_allow_more_attributes
            }
            (RequestKind::List, Certainty::Always) => Self::may_allow_more_rows,
            _ => return None,
        };
        let change = if may_allow_more(self, old.0, new.0) {
            AccessChange::Lost
        } else if may_allow_more(self, new.0, old.0) {
            AccessChange::Gained
        } else {
            return None;
        };
        Some(Difference { change, possible: true })
    }

    /// Returns false only if `other` allows the request for all attributes for which `one` does.
    fn may_allow_more_attributes(self, one: &Snapshot, other: &Snapshot) -> bool {
        let recorded = self.logged.at(self.time);
        let (Ok(one), Ok(other)) = (one.open_conditions(recorded), other.open_conditions(recorded))
        else {
            return true;
        };
        let has_all_grants =
            other.grants.contains(&Vec::new()) || one.grants.is_subset(&other.grants);
        !has_all_grants || !other.denies.is_subset(&one.denies) || one.documents != other.documents
    }

    /// Returns false only if `other` allows every row of the list that `one` does.
    fn may_allow_more_rows(self, one: &Snapshot, other: &Snapshot) -> bool {
        let (Ok(one), Ok(other)) = (self.filter(one), self.filter(other)) else { return true };
        let other_allow: HashSet<_> =
            other.allow.iter().map(|rows| (&*rows.scope, &rows.condition)).collect();
        let lacks_an_allow = one.allow.iter().any(|rows| {
            !scope::path_prefixes(&rows.scope).any(|wider| {
                other_allow.contains(&(wider, &None))
                    || other_allow.contains(&(wider, &rows.condition))
            })
        });
        let own_deny: HashSet<_> =
            one.deny.iter().map(|rows| (&rows.scope, rows.exact, &rows.condition)).collect();
        let has_another_deny = other.deny.iter().any(|rows| {
            let overlaps = |allowed: &str| {
                scope::is_prefix(allowed, &rows.scope) || scope::is_prefix(&rows.scope, allowed)
            };
            !own_deny.contains(&(&rows.scope, rows.exact, &rows.condition))
                && one.allow.iter().any(|allowed| overlaps(&allowed.scope))
        });
        lacks_an_allow || has_another_deny
    }
}
