//! Resolves each role assignment's principal and role, and merges assignments with the same id.

use foldhash::HashMap;

use super::Linker;
use super::assignable::{AssignableScopeChecker, ScopeViolation};
use super::hierarchy::ParentScopes;
use super::pim::OriginAssignments;
use super::principals::PrincipalLookup;
use super::roles::RoleLookup;
use crate::diagnostic::Code;
use crate::load::parsed_file::{
    AssignmentDocument, DocumentSource, DuplicateAssignment, PimStatus, Provenance,
};
use crate::policy::{
    Assignment, AssignmentApplicability, PrincipalId, PrincipalKind, RoleId, SourceLocation,
    Symbol, generated_id,
};
use crate::text::Timestamp;

/// A resolved role assignment, before duplicates are merged.
struct LinkedAssignment {
    assignment: Assignment,
    provenance: Provenance,
    scope_violation: Option<ScopeViolation>,
}

/// A key for sorting assignments by id. Most comparisons need only the id's first eight bytes,
/// which are packed into `first_bytes`.
struct SortKey {
    first_bytes: u64,
    id: Symbol,
    /// The assignment's index in the list of linked assignments.
    position: usize,
}

impl Linker<'_> {
    pub fn link_assignments(
        &mut self,
        roles: &RoleLookup,
        principals: &mut PrincipalLookup,
        now: Timestamp,
    ) {
        let mut origins = self.collect_origin_assignments(roles, principals);
        let inactive_instances = self.inactive_pim_instances();
        let parents = self.parent_scopes();
        let strings = self.policy.strings.clone();
        let mut scope_checker = AssignableScopeChecker::new(&strings);
        let mut with_unresolved_role = Vec::new();
        let mut linked =
            Vec::with_capacity(self.files.iter().map(|file| file.assignments.len()).sum());
        for document in self.documents(|file| &file.assignments) {
            if document.pim_status == PimStatus::Inactive || origins.is_origin_assignment(document)
            {
                continue;
            }
            let principal =
                self.find_or_add_principal(principals, document.principal, document.location);
            self.infer_principal_from_assignment(principals, document, principal);
            for origin in origins.take_copies_with_unapplied_name_and_type(document) {
                self.infer_principal_from_assignment(principals, origin, principal);
            }
            let Some(role) = roles.find(document.role) else {
                with_unresolved_role.push(document);
                continue;
            };
            let assignment = self.build_assignment(document, principal, role, &origins);
            if let Some(&instance_location) = inactive_instances.get(&assignment.id) {
                self.report_conflicting_id(
                    "role assignment",
                    assignment.id,
                    instance_location,
                    document.location,
                );
            }
            self.check_assignment(&assignment, &parents, now);
            let scope_violation =
                scope_checker.find_violation(&self.policy, role, assignment.scope);
            linked.push(LinkedAssignment {
                assignment,
                provenance: origins.provenance_of(document),
                scope_violation,
            });
        }
        self.report_unknown_roles(roles, &with_unresolved_role);
        self.merge_assignments(&linked);
    }

    /// Returns the location of each inactive PIM instance, by id. See [`super::pim`] for what a PIM
    /// instance is.
    fn inactive_pim_instances(&self) -> HashMap<Symbol, SourceLocation> {
        let documents = self.documents(|file| &file.assignments);
        let inactive_instances =
            documents.filter(|document| document.pim_status == PimStatus::Inactive);
        inactive_instances.filter_map(|document| Some((document.id?, document.location))).collect()
    }

    fn build_assignment(
        &mut self,
        document: &AssignmentDocument,
        principal: PrincipalId,
        role: RoleId,
        origins: &OriginAssignments<'_>,
    ) -> Assignment {
        let mut assignment = document.to_assignment(principal, role);
        origins.apply_origin_dates_and_condition(document, &mut assignment);
        if document.id.is_none() {
            assignment.id =
                self.interner.intern(&generated_id::for_assignment(&assignment, &self.policy));
            // An origin assignment is dropped only if its id is written in the file. One with a
            // generated id would stay, and keep granting after its PIM instance ended.
            if document.pim_status == PimStatus::NotPim && origins.contains_id(assignment.id) {
                let message = "a PIM instance refers to this assignment by its generated id".into();
                let help =
                    format!("remove it, or give it the `name` {}", self.quoted(assignment.id));
                self.error(document.location, Code::ConflictingId, message, &help);
            }
        }
        assignment
    }

    /// Adds one assignment for each id to the policy, sorted by id. Reports assignments that have
    /// the same id but differ.
    fn merge_assignments(&mut self, linked: &[LinkedAssignment]) {
        self.policy.assignments.reserve_exact(linked.len());
        for copies in self.order_by_id(linked).chunk_by(|left, right| left.id == right.id) {
            let LinkedAssignment { assignment: first, provenance, scope_violation } =
                &linked[copies[0].position];
            let mut provenance = *provenance;
            for key in &copies[1..] {
                let copy = &linked[key.position];
                provenance = provenance.max(copy.provenance);
                let duplicate = &copy.assignment;
                self.load_report
                    .duplicates
                    .push(DuplicateAssignment { first: first.location, copy: duplicate.location });
                if duplicate.comparison_key(&self.policy) != first.comparison_key(&self.policy) {
                    self.report_conflicting_id(
                        "role assignment",
                        first.id,
                        first.location,
                        duplicate.location,
                    );
                }
            }
            if let Some(scope_violation) = *scope_violation {
                self.report_scope_violation(
                    first.role,
                    first.scope,
                    DocumentSource { location: first.location, provenance },
                    scope_violation,
                );
            }
            self.policy.assignments.push(first.clone());
        }
    }

    fn order_by_id(&self, linked: &[LinkedAssignment]) -> Vec<SortKey> {
        let mut keys = Vec::with_capacity(linked.len());
        for (position, LinkedAssignment { assignment, .. }) in linked.iter().enumerate() {
            let id = self.interner[assignment.id].as_bytes();
            let mut first_bytes = [0; 8];
            let length = id.len().min(first_bytes.len());
            first_bytes[..length].copy_from_slice(&id[..length]);
            keys.push(SortKey {
                first_bytes: u64::from_be_bytes(first_bytes),
                id: assignment.id,
                position,
            });
        }
        keys.sort_unstable_by_key(|key| key.first_bytes);
        for same_prefix in keys.chunk_by_mut(|left, right| left.first_bytes == right.first_bytes) {
            if same_prefix.len() > 1 {
                same_prefix.sort_unstable_by_key(|key| (&self.interner[key.id], key.position));
            }
        }
        keys
    }

    pub fn check_assignment(
        &mut self,
        assignment: &Assignment,
        parents: &ParentScopes,
        now: Timestamp,
    ) {
        let location = assignment.location;
        let principal = &self.policy.principals[assignment.principal];
        if principal.kind == PrincipalKind::MailGroup {
            let id = self.quoted(principal.id);
            let message = format!("{id} has `securityEnabled: false`, so it cannot hold a role");
            self.error(location, Code::MailGroup, message, "assign the role to a security group");
        }
        if let AssignmentApplicability::Expired { end } = assignment.applicability(now) {
            let message = format!("this assignment expired at {end}");
            self.warning(
                location,
                Code::Lapsed,
                message,
                "it no longer grants anything; remove it, or run `rbacd revoke --lapsed`",
            );
        }
        self.check_has_children(assignment.scope, location, parents);
    }
}
