//! Compiles a patched policy by copying the parts of the previous index that the patch changes.

use std::sync::Arc;

use super::compile::compile_assignment;
use super::lazy_lists::LazyLists;
use super::principals::PrincipalIndex;
use super::scopes::{GrantEdit, ScopeTrie};
use super::{Snapshot, SnapshotIndex};
use crate::parallel::run_in_parallel;
use crate::policy::patch::positions_in_old;
use crate::policy::{Assignment, AssignmentId, IndexVec, Policy};

impl Snapshot {
    /// Returns a snapshot that answers as [`Self::compile`] of `policy` would. This is faster if
    /// `policy` is a patch of this snapshot's policy, with the same conditions.
    pub fn patched(&self, policy: &Arc<Policy>) -> Self {
        if !policy.is_patch_of(&self.policy) {
            return Self::compile(Arc::clone(policy));
        }
        let old = &self.index;
        let patch_principals = || {
            let patched = PrincipalIndex::patched(&old.principals, &self.policy, policy);
            patched.unwrap_or_else(|| PrincipalIndex::new(policy).into())
        };
        let (scopes, principals) =
            run_in_parallel(|| self.patched_scopes(policy), patch_principals);
        let Some(scopes) = scopes else { return Self::compile(Arc::clone(policy)) };
        let index = SnapshotIndex {
            principals,
            scopes,
            actions: old.actions.clone(),
            conditions: old.conditions.clone(),
            resources: old.resources.clone(),
            blocks: old.blocks.clone(),
            role_blocks: old.role_blocks.clone(),
            role_names: old.role_names.clone(),
            role_namespaces: old.role_namespaces.clone(),
            lazy_lists: LazyLists::default(),
        };
        Self { policy: Arc::clone(policy), index, missing_data_notes: Vec::new() }
    }

    fn patched_scopes(&self, policy: &Policy) -> Option<ScopeTrie> {
        let index = &self.index;
        let old_assignments = &self.policy.assignments;
        let is_same = |old: &Assignment, new: &Assignment| {
            let Assignment { id: _, principal, role, scope, condition, validity, location: _ } =
                old;
            (principal, role, scope, condition, validity)
                == (&new.principal, &new.role, &new.scope, &new.condition, &new.validity)
        };
        let positions = positions_in_old(
            &old_assignments.raw,
            &policy.assignments.raw,
            |assignment| assignment.id,
            is_same,
        );

        let mut renumbered: IndexVec<AssignmentId, _> = vec![None; old_assignments.len()].into();
        let mut added = Vec::new();
        for ((id, assignment), position) in policy.assignments.iter_enumerated().zip(positions) {
            if let Some(position) = position {
                renumbered.raw[position as usize] = Some(id);
                continue;
            }
            let mut condition = None;
            if let Some(text) = assignment.condition {
                condition = Some(index.conditions.id_of(text.original)?);
            }
            added.push(compile_assignment(
                id,
                assignment,
                index.role_blocks[assignment.role],
                index.role_namespaces[assignment.role],
                condition,
            ));
        }
        let removed = renumbered.iter_enumerated().filter(|(_, new)| new.is_none());
        let removed_scopes = removed.map(|(old, _)| old_assignments[old].scope).collect();
        let edit = GrantEdit { renumbered: &renumbered, removed_scopes, added };
        index.scopes.patched(edit, policy, |id| index.role_namespaces[policy.assignments[id].role])
    }
}
