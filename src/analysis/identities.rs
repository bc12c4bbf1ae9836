//! Sorts the ids and names that a request can use into equivalence classes. Neither policy can tell
//! two ids of one class apart, so the search for changed decisions (`analysis::search`) tries one
//! id from each class.
//!
//! In this module an *identity* is not a principal, as it is in Azure, but a class together with
//! the way that a request uses it. See [`RequestIdentity`].

use std::borrow::Cow;
use std::rc::Rc;

use foldhash::{HashMap, HashMapExt};
use smallvec::SmallVec;

use super::budget::{AnalysisBudget, AnalysisTooCostly};
use super::edits::{PolicyEdits, agree_on_read_attributes};
use super::request_ids::{Counterparts, ResolvedId, find_counterparts, ids_to_classify};
use crate::condition::{Attributes, Source};
use crate::engine::{Assignee, Snapshot, Subject};
use crate::parallel::run_in_parallel;
use crate::policy::change::{Side, Sides};
use crate::policy::local_account::{LocalAccountKind, USER_PREFIX};
use crate::policy::principal::is_caller;
use crate::policy::{IndexVec, MAX_NAME_BYTES, PrincipalId, PrincipalKind, id_type};

id_type!(IdentityClassId);
id_type!(IdentityIndex);

/// The budget that resolving a subject spends for each assignee in it.
const STEPS_PER_ASSIGNEE: usize = 4;

/// A principal's id or name, with its display name if that is different.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct PrincipalLabel<'p> {
    pub id: &'p str,
    pub display_name: Option<&'p str>,
}

/// A class of ids, used either as a request's principal or as one of its added groups. A class that
/// can be used in both ways has two identities.
pub struct RequestIdentity<'p> {
    pub class: IdentityClassId,
    pub is_added_group: bool,
    /// The subject that the id resolves to on each side. If the id cannot be an added group in one
    /// policy, its subject in that policy is an unlisted principal, so it adds no access.
    pub subjects: Sides<Subject<'p>>,
    /// The attributes in the principal's document on each side, if any condition reads
    /// `@Principal`.
    pub attributes: Sides<Option<&'p Attributes>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum RequestKind {
    Ordinary,
    /// A request with `isAccount: true`, whose principal is a local Unix account.
    UnixAccount,
}

/// The properties that all the ids of a class share.
#[derive(PartialEq, Eq, Hash)]
struct IdentityClassKey<'p> {
    /// The principal and its groups, leaving out each one that no rule names.
    assignees: Sides<Cow<'p, [Assignee]>>,
    kinds: Sides<Option<PrincipalKind>>,
    disabled: Sides<bool>,
    /// Set if the id or name needs a class of its own, for example because it has attributes.
    id_or_name: Option<&'p str>,
}

#[derive(Default)]
pub struct IdentityClasses<'p> {
    /// Whether these are the identities of [`RequestKind::UnixAccount`] requests.
    pub is_for_unix_accounts: bool,
    pub classes: IndexVec<IdentityClassId, Rc<[PrincipalLabel<'p>]>>,
    /// Every identity. The first is [`Self::unlisted_principal`].
    pub by_index: IndexVec<IdentityIndex, RequestIdentity<'p>>,
    members: Sides<Members>,
    /// The identities whose attributes differ between the sides in something that a condition
    /// reads. The list also has each uid that is unresolved in only one policy, because its
    /// attributes are unknown in that policy.
    pub with_changed_attributes: Vec<IdentityIndex>,
}

/// The identities that belong to each principal of one policy.
#[derive(Default)]
struct Members {
    /// Maps each principal that a rule names to the identities that are that principal or belong to
    /// it. An unresolved uid or gid is also listed under a principal whose deny assignments apply
    /// to it.
    all: IndexVec<PrincipalId, SmallVec<[IdentityIndex; 4]>>,
    /// The memberships that the other policy lacks, such as those of users who joined a group.
    only_on_this_side: HashMap<PrincipalId, Vec<IdentityIndex>>,
}

impl Members {
    fn new(
        side: Side,
        identities: &IndexVec<IdentityIndex, RequestIdentity<'_>>,
        counterparts: &Counterparts,
    ) -> Self {
        let all = vec![SmallVec::new(); counterparts[side].len()].into();
        let mut members = Self { all, only_on_this_side: HashMap::new() };
        for (index, identity) in identities.iter_enumerated() {
            let subject = &identity.subjects[side];
            let is_member_on_other_side =
                |same| identity.subjects[side.other()].is_or_belongs_to(same);
            let through_unresolved_ids =
                subject.deny_assignees().filter(|&named| !subject.is_or_belongs_to(named));
            for assignee in subject.assignees().chain(through_unresolved_ids) {
                members.all[assignee].push(index);
                if !counterparts[side][assignee].is_some_and(is_member_on_other_side) {
                    members.only_on_this_side.entry(assignee).or_default().push(index);
                }
            }
        }
        members
    }
}

impl<'p> IdentityClasses<'p> {
    /// Classifies every id and name that the policies can tell apart. `classes` does not depend on
    /// `request_kind`, so class ids for the two kinds of request can be compared.
    pub fn new(
        snapshots: Sides<&'p Snapshot>,
        edits: &PolicyEdits<'p>,
        request_kind: RequestKind,
        budget: &AnalysisBudget,
    ) -> Result<Self, AnalysisTooCostly> {
        let subjects_by_principal = Sides {
            old: all_subjects(snapshots.old, budget)?,
            new: all_subjects(snapshots.new, budget)?,
        };
        let reads_principal =
            Side::BOTH.iter().any(|&side| snapshots[side].reads_source(Source::Principal));
        let is_for_unix_accounts = request_kind == RequestKind::UnixAccount;
        let mut identities = Self { is_for_unix_accounts, ..Self::default() };
        let mut classes: IndexVec<IdentityClassId, SmallVec<[PrincipalLabel<'p>; 1]>> =
            IndexVec::new();
        let counterparts = find_counterparts(snapshots);
        let ids_and_names = ids_to_classify(snapshots, edits, &counterparts);
        let mut by_key = HashMap::with_capacity(ids_and_names.len());
        identities.by_index.reserve(ids_and_names.len());
        for ResolvedId { id_or_name, principals, is_name } in ids_and_names {
            let policy_entries =
                Sides::from_fn(|side| Some(&snapshots[side].policy.principals[principals[side]?]));
            let display_name_on = |side: Side| {
                Some(&snapshots[side].policy.strings[policy_entries[side]?.display_name?])
            };
            let label = PrincipalLabel {
                id: id_or_name,
                display_name: display_name_on(Side::New)
                    .or(display_name_on(Side::Old))
                    .filter(|&name| name != id_or_name),
            };
            let subjects = Sides::from_fn(|side| match principals[side] {
                Some(principal) => subjects_by_principal[side][principal].clone(),
                None => snapshots[side].subject_for_unlisted_principal(),
            });
            let attributes = policy_entries
                .map(|principal| principal?.attributes.as_deref().filter(|_| reads_principal));
            // Case folding can lengthen an id past `MAX_NAME_BYTES`. No request can contain such an
            // id, so it cannot be the example for a class that has other ids.
            let is_too_long = id_or_name.len() > MAX_NAME_BYTES;
            let needs_own_class = attributes != Sides::default()
                || is_name
                || is_caller(id_or_name)
                || is_too_long
                || edits.changed_numeric_ids.contains(id_or_name);
            let class_key = IdentityClassKey {
                assignees: Sides::from_fn(|side| subjects[side].assignee_list()),
                kinds: policy_entries.map(|principal| principal.map(|principal| principal.kind)),
                disabled: Sides::from_fn(|side| subjects[side].disabled),
                id_or_name: Some(id_or_name).filter(|_| needs_own_class),
            };
            let kinds = class_key.kinds;
            let class = *by_key.entry(class_key).or_insert(classes.next_key());
            if class == classes.next_key() {
                classes.push(SmallVec::new());
                identities.add_identities_for_class(
                    snapshots,
                    id_or_name,
                    kinds,
                    RequestIdentity { class, is_added_group: false, subjects, attributes },
                );
            }
            classes[class].push(label);
        }
        identities.classes = classes.iter().map(|ids| Rc::from(&ids[..])).collect();
        identities.build_indexes(snapshots, &counterparts);
        Ok(identities)
    }

    /// Returns the identity of a principal that neither policy mentions.
    pub fn unlisted_principal(&self) -> &RequestIdentity<'p> {
        &self.by_index[IdentityIndex::from(0)]
    }

    /// Returns the identities that are `principal` or belong to it.
    pub fn members(&self, side: Side, principal: PrincipalId) -> &[IdentityIndex] {
        &self.members[side].all[principal]
    }

    /// Returns the identities that are `principal`, or belong to it, on `side` but not on the other
    /// side.
    pub fn members_only_on(&self, side: Side, principal: PrincipalId) -> &[IdentityIndex] {
        self.members[side].only_on_this_side.get(&principal).map_or(&[], Vec::as_slice)
    }

    /// Adds an identity for each way in which a request can use the class: as its principal, and as
    /// an added group.
    fn add_identities_for_class(
        &mut self,
        snapshots: Sides<&'p Snapshot>,
        id_or_name: &str,
        kinds: Sides<Option<PrincipalKind>>,
        mut principal: RequestIdentity<'p>,
    ) {
        let may_be_added_group_on =
            kinds.map(|kind| kind.is_some_and(PrincipalKind::may_be_added_group));
        let mut group = RequestIdentity {
            class: principal.class,
            is_added_group: true,
            subjects: Sides::from_fn(|side| match may_be_added_group_on[side] {
                true => principal.subjects[side].clone(),
                false => snapshots[side].subject_for_unlisted_principal(),
            }),
            attributes: Sides::default(),
        };
        // The engine ignores `accountEnabled: false` on an id that is sent as an added group.
        (group.subjects.old.disabled, group.subjects.new.disabled) = (false, false);
        let mut needs_principal_identity = !is_caller(id_or_name);
        let mut needs_group_identity = may_be_added_group_on.old || may_be_added_group_on.new;
        if self.is_for_unix_accounts {
            // A request with `isAccount` cannot be for a group, but `@caller` can be, if the policy
            // declares its user as one. Such a change is found, and has no example.
            let may_be_caller = id_or_name.starts_with(USER_PREFIX);
            for side in Side::BOTH {
                needs_principal_identity &= may_be_caller
                    || snapshots[side]
                        .validate_login_name(id_or_name, &principal.subjects[side])
                        .is_ok();
                snapshots[side].restrict_unresolved_ids(
                    &mut principal.subjects[side],
                    id_or_name,
                    &[],
                );
                // Pass an empty principal id, so that only the group can count as unresolved.
                snapshots[side].restrict_unresolved_ids(
                    &mut group.subjects[side],
                    "",
                    &[Cow::Borrowed(id_or_name)],
                );
            }
            needs_group_identity |= LocalAccountKind::from_numeric_id(id_or_name).is_some();
        }
        if needs_principal_identity {
            self.by_index.push(principal);
        }
        if needs_group_identity {
            self.by_index.push(group);
        }
    }

    fn build_indexes(&mut self, snapshots: Sides<&'p Snapshot>, counterparts: &Counterparts) {
        let identities = &self.by_index;
        let members_on = |side| Members::new(side, identities, counterparts);
        let (old, new) = run_in_parallel(|| members_on(Side::Old), || members_on(Side::New));
        self.members = Sides { old, new };
        for (index, RequestIdentity { subjects, attributes, .. }) in self.by_index.iter_enumerated()
        {
            let agree = match *attributes {
                Sides { old: Some(old), new: Some(new) } => {
                    agree_on_read_attributes(snapshots, Sides { old, new })
                }
                // If a principal's document has any attributes, all `@Principal` attributes in the
                // request are ignored. So having attributes on one side only is a difference,
                // whatever they are.
                Sides { old, new } => old.is_none() && new.is_none(),
            };
            if !agree || subjects.old.has_unknown_attributes != subjects.new.has_unknown_attributes
            {
                self.with_changed_attributes.push(index);
            }
        }
    }
}

/// Resolves every principal of one policy to its subject.
fn all_subjects<'p>(
    snapshot: &'p Snapshot,
    budget: &AnalysisBudget,
) -> Result<IndexVec<PrincipalId, Subject<'p>>, AnalysisTooCostly> {
    let mut subjects = IndexVec::from(vec![
        snapshot.subject_for_unlisted_principal();
        snapshot.policy.principals.len()
    ]);
    let walk = snapshot.for_every_subject(|principal, subject| {
        budget.spend(STEPS_PER_ASSIGNEE * subject.assignees().count());
        if !budget.is_exhausted() {
            subjects[principal] = subject;
        }
        Ok(())
    });
    walk.map_err(|_| AnalysisTooCostly::Steps)?;
    budget.check()?;
    Ok(subjects)
}
