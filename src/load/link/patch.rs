//! Links an edit of plain role assignments into a copy of the previous policy.
//!
//! The result must equal that of a full link, apart from the numbers of principals. So each step
//! returns `None` on any doubt, and the loader then links every file.

use foldhash::HashSet;

use super::assignable::AssignableScopeChecker;
use super::principals::PrincipalLookup;
use super::roles::RoleLookup;
use super::{BundledFiles, Linker};
use crate::diagnostic::Diagnostics;
use crate::load::parsed_file::{AssignmentDocument, LoadReport, ParsedFile, PimStatus};
use crate::policy::{
    Assignment, AssignmentApplicability, IndexVec, Interner, Policy, Principal, PrincipalAlias,
    PrincipalId, Symbol, generated_id,
};
use crate::text::Timestamp;

/// What a full link leaves for the patches that follow it. No patch changes any of it.
pub struct LinkRecord {
    pub(super) roles: RoleLookup,
    /// The ids of the PIM instances and of their origin assignments.
    pub(super) pim_ids: HashSet<Symbol>,
    /// The warnings of the steps that a patch does not repeat for every file.
    pub diagnostics: Diagnostics,
    pub(super) linked_at: Timestamp,
    /// The declared principals and group members whose ids have an upper-case letter.
    pub(super) upper_case_ids: Vec<PrincipalId>,
}

impl LinkRecord {
    /// Returns whether the file holds nothing but role assignments that PIM has no part in.
    pub fn is_plain_file(&self, file: &ParsedFile) -> bool {
        file.has_only_assignments()
            && file.assignments.iter().all(|document| !self.is_part_of_pim(document))
    }

    fn is_part_of_pim(&self, document: &AssignmentDocument) -> bool {
        document.pim_status != PimStatus::NotPim
            || document.id.is_some_and(|id| self.pim_ids.contains(&id))
    }
}

pub struct Edit<'e> {
    pub old: &'e Policy,
    pub record: &'e LinkRecord,
    /// The names of the files that were added, changed or removed. Each is plain on both sides.
    pub file_names: HashSet<Symbol>,
    /// The assignments that those files now hold.
    pub documents: Vec<&'e AssignmentDocument>,
    pub now: Timestamp,
}

impl Edit<'_> {
    fn old_assignments(&self) -> impl Iterator<Item = &Assignment> {
        self.old
            .assignments
            .iter()
            .filter(|assignment| self.file_names.contains(&assignment.location.file))
    }

    /// Returns whether time alone has changed which assignments get a warning for having expired.
    fn has_new_expiry(&self) -> bool {
        let is_expired = |assignment: &Assignment, time| {
            matches!(assignment.applicability(time), AssignmentApplicability::Expired { .. })
        };
        let mut with_dates =
            self.old.assignments.iter().filter(|assignment| assignment.validity.is_some());
        with_dates.any(|assignment| {
            is_expired(assignment, self.now) != is_expired(assignment, self.record.linked_at)
        })
    }
}

/// Returns the edited policy, and the warnings that [`LinkRecord::diagnostics`] leaves out. `files`
/// are all the files, as for [`super::link`].
pub fn link_edit(
    edit: &Edit<'_>,
    files: &[&ParsedFile],
    bundled: &BundledFiles,
    interner: &mut Interner,
) -> Option<(Policy, Diagnostics)> {
    if edit.has_new_expiry() {
        return None;
    }
    let mut report = LoadReport::default();
    // `merge_edited_assignments` fills in the assignments, so they need not be copied.
    let policy =
        Policy { strings: interner.strings().clone(), ..edit.old.clone_without_assignments() };
    let mut linker = Linker { files, bundled, interner, load_report: &mut report, policy };

    let mut principals = linker.look_up_linked_principals();
    let renumbered = linker.relink_principals(edit, &mut principals)?;
    let added = linker.link_edited_assignments(edit, &principals)?;
    linker.merge_edited_assignments(edit, added, &renumbered)?;
    linker.register_assignment_names(&mut principals);
    if !linker.load_report.diagnostics.is_empty() || linker.is_changed_name_referenced(edit.old) {
        return None;
    }
    linker.find_incomplete_assignments(&principals);
    linker.check_principals(&principals, &edit.record.upper_case_ids);
    let policy = linker.policy;
    Some((policy, report.diagnostics))
}

/// The new number of each old principal, or `None` if it was removed.
type Renumbering = IndexVec<PrincipalId, Option<PrincipalId>>;

impl Linker<'_> {
    /// Returns the look-up as it is when a full link reaches the assignments, except that it also has
    /// the ids that only assignments mention. The names from assignments become unregistered again.
    fn look_up_linked_principals(&mut self) -> PrincipalLookup {
        let mut principals = PrincipalLookup::new(self.interner.strings());
        for (id, principal) in self.policy.principals.iter_enumerated() {
            principals.insert(principal.id, id);
        }
        let aliases = &mut self.policy.principal_aliases;
        principals.assignment_names =
            aliases.split_off(aliases.partition_point(|alias| !alias.from_assignment));
        for alias in aliases {
            principals.insert(alias.name, alias.principal);
        }
        principals
    }

    /// Infers again, from all their assignments, the principals that the edited files mention or did
    /// mention. Adds the new ones, and removes those that nothing mentions any more.
    fn relink_principals(
        &mut self,
        edit: &Edit<'_>,
        principals: &mut PrincipalLookup,
    ) -> Option<Renumbering> {
        let mut affected =
            Vec::from_iter(edit.old_assignments().map(|assignment| assignment.principal));
        for document in &edit.documents {
            affected.push(self.find_or_add_principal(
                principals,
                document.principal,
                document.location,
            ));
        }
        affected.sort_unstable();
        affected.dedup();
        let mut is_affected: IndexVec<PrincipalId, bool> =
            vec![false; self.policy.principals.len()].into();
        for &id in &affected {
            is_affected[id] = true;
            let principal = &mut self.policy.principals[id];
            if !principal.is_declared {
                let mentioned =
                    Principal::mentioned(principal.id, self.interner.strings(), principal.location);
                *principal = Principal { groups: principal.groups, ..mentioned };
            }
        }
        principals.assignment_names.retain(|alias| !is_affected[alias.principal]);

        let denied =
            HashSet::from_iter(edit.old.denies.iter().flat_map(|deny| deny.listed_principals()));
        let mut is_assigned: IndexVec<PrincipalId, bool> = vec![false; is_affected.len()].into();
        for document in self.documents(|file| &file.assignments) {
            let Some(id) = principals.find(document.principal).filter(|&id| is_affected[id]) else {
                continue;
            };
            if edit.record.is_part_of_pim(document) {
                return None;
            }
            let principal = &mut self.policy.principals[id];
            if !is_assigned[id] && !principal.is_declared_or_member() && !denied.contains(&id) {
                principal.location = document.location;
            }
            is_assigned[id] = true;
            self.infer_principal_from_assignment(principals, document, id);
        }

        let mut unmentioned = Vec::new();
        for id in affected {
            if self.policy.principals[id].is_declared_or_member() {
                continue;
            }
            // Whether it has an assignment decides the warning about an unknown denied principal.
            if denied.contains(&id)
                && !(is_assigned[id] && edit.old.assignments.iter().any(|old| old.principal == id))
            {
                return None;
            }
            if !is_assigned[id] {
                unmentioned.push(id);
            }
        }
        let renumbered = self.remove_principals(&unmentioned, principals);
        self.restore_order_of_names(&mut principals.assignment_names);
        Some(renumbered)
    }

    /// Removes the sorted principals, and moves the last ones to their places. Principals that only
    /// assignments mention are numbered last, so no shared table refers to one that moves.
    fn remove_principals(
        &mut self,
        removed: &[PrincipalId],
        principals: &mut PrincipalLookup,
    ) -> Renumbering {
        let ids_before =
            Vec::from_iter(self.policy.principals.iter().map(|principal| principal.id));
        for &id in removed.iter().rev() {
            principals.remove(self.policy.principals.swap_remove(id).id);
            if let Some(moved) = self.policy.principals.get(id) {
                principals.insert(moved.id, id);
            }
        }
        let renumbered: Renumbering =
            ids_before.into_iter().map(|id| principals.find(id)).collect();
        for alias in &mut principals.assignment_names {
            // A removed principal has no assignment left that could name it.
            alias.principal = renumbered[alias.principal].unwrap_or(alias.principal);
        }
        renumbered
    }

    /// Sorts the names by where they are written, which is the order in which a full link meets them.
    fn restore_order_of_names(&self, names: &mut [PrincipalAlias]) {
        names.sort_by_key(|PrincipalAlias { location, .. }| {
            (&self.interner[location.file], location.line, location.column)
        });
    }

    /// Returns the assignments of the edited files, sorted by id.
    fn link_edited_assignments(
        &mut self,
        edit: &Edit<'_>,
        principals: &PrincipalLookup,
    ) -> Option<Vec<Assignment>> {
        let parents = self.parent_scopes();
        let strings = self.policy.strings.clone();
        let mut scope_checker = AssignableScopeChecker::new(&strings);
        let mut assignments = Vec::new();
        let mut generated_ids = Vec::new();
        for document in &edit.documents {
            let assignment = document.to_assignment(
                principals.find(document.principal)?,
                edit.record.roles.find(document.role)?,
            );
            self.check_assignment(&assignment, &parents, edit.now);
            if scope_checker
                .find_violation(&self.policy, assignment.role, assignment.scope)
                .is_some()
            {
                return None;
            }
            if document.id.is_none() {
                generated_ids.push((
                    assignments.len(),
                    generated_id::for_assignment(&assignment, &self.policy),
                ));
            }
            assignments.push(assignment);
        }

        // Interning copies the whole string table if anything else still refers to it.
        drop(strings);
        self.policy.strings = Default::default();
        for (position, id) in generated_ids {
            assignments[position].id = self.interner.intern(&id);
        }
        self.sync_string_table();
        if assignments.iter().any(|assignment| edit.record.pim_ids.contains(&assignment.id)) {
            return None;
        }
        assignments.sort_by_key(|assignment| &self.interner[assignment.id]);
        Some(assignments)
    }

    /// Fills in the policy's assignments: those of the other files, and `added`.
    fn merge_edited_assignments(
        &mut self,
        edit: &Edit<'_>,
        added: Vec<Assignment>,
        renumbered: &Renumbering,
    ) -> Option<()> {
        // The lints of conditions are not repeated, and the index shares its table of conditions.
        let conditional =
            |assignment: &Assignment| Some((assignment.id, assignment.role, assignment.condition?));
        if !edit.old_assignments().filter_map(conditional).eq(added.iter().filter_map(conditional))
        {
            return None;
        }

        let mut merged = Vec::with_capacity(edit.old.assignments.len() + added.len());
        let keep = |merged: &mut Vec<Assignment>, old_assignments: &[Assignment]| {
            for old in
                old_assignments.iter().filter(|old| !edit.file_names.contains(&old.location.file))
            {
                merged.push(Assignment { principal: renumbered[old.principal]?, ..old.clone() });
            }
            Some(())
        };
        let mut remaining = &edit.old.assignments.raw[..];
        for assignment in added {
            let id = &self.interner[assignment.id];
            let (earlier, later) =
                remaining.split_at(remaining.partition_point(|old| &self.interner[old.id] <= id));
            keep(&mut merged, earlier)?;
            remaining = later;
            if merged.last().is_some_and(|last| last.id == assignment.id) {
                return None;
            }
            merged.push(assignment);
        }
        keep(&mut merged, remaining)?;
        self.policy.assignments = merged.into();
        Some(())
    }

    /// Returns whether an eligibility or a profile refers to a name whose principal has changed. Both
    /// tables hold the ids that such names were resolved to.
    fn is_changed_name_referenced(&self, old: &Policy) -> bool {
        let eligible =
            self.documents(|file| &file.eligibilities).map(|document| document.principal);
        let profiles = self.documents(|file| &file.profiles);
        let owners =
            profiles.filter_map(|document| document.profile.owners.as_deref()).flatten().copied();
        let referenced = HashSet::from_iter(eligible.chain(owners));
        let resolved = |policy: &Policy| {
            let aliases = policy
                .principal_aliases
                .iter()
                .filter(|alias| alias.from_assignment && referenced.contains(&alias.name));
            HashSet::from_iter(
                aliases.map(|alias| (alias.name, policy.principals[alias.principal].id)),
            )
        };
        resolved(old) != resolved(&self.policy)
    }
}
