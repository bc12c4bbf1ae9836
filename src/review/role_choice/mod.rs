//! Chooses the least privileged roles for a set of actions.

mod breadth;
pub mod custom_role;
pub mod operations;

use std::cmp::Reverse;

use self::breadth::{RoleBreadths, WildcardBreadth};
use crate::condition::Truth;
use crate::engine::{BadRequest, Certainty, Snapshot, Target};
use crate::policy::{Plane, RoleId};
use crate::text::{Timestamp, case};

/// The limit on the comparisons of an operation with a pattern, in one query.
const MAX_COMPARISONS: usize = 200_000_000;

/// An action that someone needs.
pub struct WantedAction {
    pub name: String,
    target: Target,
}

impl WantedAction {
    pub fn new(
        snapshot: &Snapshot,
        name: &str,
        is_data_action: Option<bool>,
    ) -> Result<Self, BadRequest> {
        let mut target = snapshot.resolve_target(name, is_data_action, "/")?;
        target.ignores_resource_document = true;
        Ok(Self { name: name.into(), target })
    }

    pub fn plane(&self) -> Plane {
        self.target.plane
    }

    /// Returns whether the role grants this action always, only under a condition, or never.
    pub fn certainty_in(&self, role: RoleId, snapshot: &Snapshot, now: Timestamp) -> Certainty {
        let bounds = snapshot.role_grants_action(role, &self.target, now);
        match (bounds.min, bounds.max) {
            (Truth::True, _) => Certainty::Always,
            (_, Truth::True) => Certainty::Conditional,
            _ => Certainty::Never,
        }
    }

    fn is_read(&self) -> bool {
        case::fold(&self.name).ends_with("/read")
    }
}

/// What a role brings beyond the wanted actions. Each field outweighs all the later ones.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Excess {
    is_privileged: bool,
    lists_keys: bool,
    /// A role that grants a wanted action only under a condition may not do the job at all.
    is_conditional: bool,
    /// Whether the role can change things although only reads are wanted, or has data actions
    /// although none is wanted.
    has_another_kind_of_action: bool,
    /// This outranks the count, because a wildcard also covers operations that are not known.
    widest_wildcard: WildcardBreadth,
}

pub struct RoleChooser<'s> {
    snapshot: &'s Snapshot,
    breadths: RoleBreadths<'s>,
    now: Timestamp,
}

impl<'s> RoleChooser<'s> {
    pub fn new(snapshot: &'s Snapshot, now: Timestamp) -> Result<Self, BadRequest> {
        Ok(Self { snapshot, breadths: RoleBreadths::new(snapshot, now)?, now })
    }

    /// Resolves an action in the plane that is given or, failing that, in the one that the
    /// catalogue or the roles have it in.
    pub fn resolve_in_own_plane(
        &self,
        name: &str,
        is_data_action: Option<bool>,
    ) -> Result<WantedAction, BadRequest> {
        let folded = case::fold(name);
        let is_known_in = |plane| self.breadths.known.by_plane[plane].contains_key(&*folded);
        let is_only_data = is_known_in(Plane::Data) && !is_known_in(Plane::Control);
        WantedAction::new(self.snapshot, name, is_data_action.or(is_only_data.then_some(true)))
    }

    pub fn grants(&self, role: RoleId, action: &WantedAction) -> Certainty {
        action.certainty_in(role, self.snapshot, self.now)
    }

    fn excess(&self, role: RoleId, wanted: &[&WantedAction]) -> Excess {
        let breadth = self.breadths.of(role);
        let wants_only_reads = wanted.iter().all(|action| action.is_read());
        let wants_data = wanted.iter().any(|action| action.plane().is_data());
        Excess {
            is_privileged: breadth.is_privileged,
            lists_keys: breadth.lists_keys,
            is_conditional: wanted
                .iter()
                .any(|action| self.grants(role, action) == Certainty::Conditional),
            has_another_kind_of_action: (wants_only_reads && breadth.does_more_than_read)
                || (!wants_data && breadth.has_data_actions),
            widest_wildcard: breadth.widest_wildcard,
        }
    }

    /// Breaks a tie. Several of Azure's roles allow exactly what Reader does, and those that are made
    /// for one service have the longer names.
    fn name_length(&self, role: RoleId) -> usize {
        let policy = &*self.snapshot.policy;
        policy.strings[policy.roles[role].name].len()
    }

    /// Measures the roles in advance, and fails if that is too much work for one query.
    pub fn check_cost(&self, roles: &[RoleId]) -> Result<(), BadRequest> {
        for &role in roles {
            self.breadths.of(role);
            if self.breadths.comparisons.get() > MAX_COMPARISONS {
                return Err(BadRequest::too_costly(
                    "ranking the roles exceeds the limit of 200,000,000 comparisons; name more actions, or give a scope",
                ));
            }
        }
        Ok(())
    }

    /// Sorts roles from narrowest to broadest. Equally broad roles keep their order.
    pub fn sort_narrowest_first(&self, roles: &mut [RoleId], wanted: &[WantedAction]) {
        let wanted = Vec::from_iter(wanted);
        roles.sort_by_cached_key(|&role| {
            (
                self.excess(role, &wanted),
                self.breadths.of(role).operation_count,
                self.name_length(role),
            )
        });
    }

    /// Returns a few of the `candidates` that together grant every wanted action, or `None` if
    /// some action is in none of them. Two narrow roles are preferred to one broad one.
    pub fn combine(&self, candidates: &[RoleId], wanted: &[WantedAction]) -> Option<Vec<RoleId>> {
        let may_grant = |role, action| self.grants(role, action) != Certainty::Never;
        let mut chosen = Vec::new();
        let mut remaining = Vec::from_iter(wanted);
        while let Some(&next) = remaining.first() {
            let granting = candidates.iter().copied().filter(|&role| may_grant(role, next));
            let best = granting.min_by_key(|&role| {
                let covered = Vec::from_iter(
                    remaining.iter().copied().filter(|action| may_grant(role, action)),
                );
                let operations_per_action = self.breadths.of(role).operation_count / covered.len();
                (
                    self.excess(role, &covered),
                    operations_per_action,
                    Reverse(covered.len()),
                    self.name_length(role),
                )
            })?;
            let is_granted = |action: &WantedAction| {
                std::ptr::eq(action, next) || self.grants(best, action) == Certainty::Always
            };
            remaining.retain(|action| !is_granted(action));
            if !chosen.contains(&best) {
                chosen.push(best);
            }
        }
        // A role that was chosen for a later action may cover the actions of an earlier one.
        for role in chosen.clone() {
            let best_of_others = |action| {
                let others = chosen.iter().filter(|&&other| other != role);
                others.map(|&other| self.grants(other, action)).max().unwrap_or(Certainty::Never)
            };
            if wanted.iter().all(|action| best_of_others(action) >= self.grants(role, action)) {
                chosen.retain(|&other| other != role);
            }
        }
        Some(chosen)
    }
}
