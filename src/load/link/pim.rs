//! Drops the ordinary role assignment that Azure also lists for each PIM instance.
//!
//! Privileged Identity Management (PIM) grants a role for a limited time. Azure lists such a grant
//! twice: as a *PIM instance* (`roleAssignmentScheduleInstances`), which has the dates, and as an
//! ordinary role assignment with no end date. The second is the instance's *origin assignment*, and
//! `originRoleAssignmentId` refers to it.
//!
//! The origin assignment would keep granting the role forever, so it is dropped, even if the
//! instance's `status` is not active. If the origin assignment has a condition or dates, they are
//! added to the instance, so that dropping the origin assignment never widens access.

use foldhash::HashMap;

use super::Linker;
use super::principals::PrincipalLookup;
use super::roles::RoleLookup;
use crate::condition::Condition;
use crate::diagnostic::Code;
use crate::load::parsed_file::{AssignmentDocument, PimStatus, Provenance};
use crate::policy::{Assignment, RuleCondition, SourceLocation, Symbol, ValidityPeriod, scope};

/// The maximum number of different conditions among the instances of one origin assignment. The
/// origin's condition is stored again for each of them, so this limit bounds memory. Azure exports
/// one instance for each origin assignment, so only hand-written or merged files reach this limit.
const MAX_COMBINED_CONDITIONS: usize = 8;

/// The origin assignments, by id. There is an entry for every `originRoleAssignmentId`, even if no
/// file has an assignment with that id.
pub struct OriginAssignments<'l>(HashMap<Symbol, OriginAssignment<'l>>);

#[derive(Default)]
struct OriginAssignment<'l> {
    /// The first ordinary role assignment with this id, or `None` if no file has one. Any other
    /// ordinary role assignment with the id must be equivalent, or an error is reported.
    document: Option<&'l AssignmentDocument>,
    /// The copies of this origin assignment, one for each time that it appears in the files. They
    /// are taken out once their `principalName` and `principalType` are applied to the principal.
    copies_with_unapplied_name_and_type: Vec<&'l AssignmentDocument>,
    /// Whether the origin assignment is hand-written or exported. `None` if no file has it.
    provenance: Option<Provenance>,
    /// Each instance's condition combined with the origin's, keyed by the instance's condition
    /// text.
    combined_conditions: HashMap<Symbol, CombinedCondition>,
}

/// The result of joining a PIM instance's condition with the condition of its origin assignment.
enum CombinedCondition {
    Valid(RuleCondition),
    /// The result is too long or too complex for the condition parser. The error has been reported.
    TooLarge,
}

impl<'l> OriginAssignments<'l> {
    pub fn contains_id(&self, id: Symbol) -> bool {
        self.0.contains_key(&id)
    }

    /// Checks whether `document` is the origin assignment of a PIM instance, and so must be
    /// dropped.
    pub fn is_origin_assignment(&self, document: &AssignmentDocument) -> bool {
        document.pim_status == PimStatus::NotPim
            && document.id.is_some_and(|id| self.contains_id(id))
    }

    fn origin_of(&self, instance: &AssignmentDocument) -> Option<&OriginAssignment<'l>> {
        self.0.get(&instance.origin_assignment_id?)
    }

    fn origin_of_mut(
        &mut self,
        instance: &AssignmentDocument,
    ) -> Option<&mut OriginAssignment<'l>> {
        self.0.get_mut(&instance.origin_assignment_id?)
    }

    pub fn take_copies_with_unapplied_name_and_type(
        &mut self,
        instance: &AssignmentDocument,
    ) -> Vec<&'l AssignmentDocument> {
        self.origin_of_mut(instance)
            .map(|origin| std::mem::take(&mut origin.copies_with_unapplied_name_and_type))
            .unwrap_or_default()
    }

    /// Returns whether the instance is hand-written or exported from Azure. It is `Exported` if
    /// either the instance or its origin assignment is.
    pub fn provenance_of(&self, instance: &AssignmentDocument) -> Provenance {
        match self.origin_of(instance).and_then(|origin| origin.provenance) {
            // `Exported` sorts after `HandWritten`.
            Some(provenance) => provenance.max(instance.provenance),
            None => instance.provenance,
        }
    }

    /// Narrows `assignment`, which was built from `instance`, so that it applies only when the
    /// origin assignment's validity period and condition also allow it.
    pub fn apply_origin_dates_and_condition(
        &self,
        instance: &AssignmentDocument,
        assignment: &mut Assignment,
    ) {
        let Some(OriginAssignment { document: Some(origin_document), combined_conditions, .. }) =
            self.origin_of(instance)
        else {
            return;
        };
        assignment.validity = assignment
            .validity_period()
            .intersection(validity_period_of(origin_document))
            .boxed_if_bounded();
        assignment.condition = match instance.condition {
            // There is no combined condition if the origin assignment has no condition, or the same
            // one as the instance.
            Some(instance_condition @ RuleCondition { original: as_written, .. }) => {
                match combined_conditions.get(&as_written) {
                    Some(&CombinedCondition::Valid(combined)) => Some(combined),
                    Some(CombinedCondition::TooLarge) | None => Some(instance_condition),
                }
            }
            None => origin_document.condition,
        };
    }
}

impl<'l> Linker<'l> {
    /// Returns the ids of the PIM instances and of their origin assignments.
    pub fn pim_ids(&self) -> foldhash::HashSet<Symbol> {
        let instances = self
            .documents(|file| &file.assignments)
            .filter(|document| document.pim_status != PimStatus::NotPim);
        instances
            .flat_map(|instance| [instance.id, instance.origin_assignment_id])
            .flatten()
            .collect()
    }
    /// Collects the origin assignments of all PIM instances. Reports an origin assignment that
    /// disagrees with its instance, or with another document that has its id.
    pub fn collect_origin_assignments(
        &mut self,
        roles: &RoleLookup,
        principals: &PrincipalLookup,
    ) -> OriginAssignments<'l> {
        let origin_ids = self
            .documents(|file| &file.assignments)
            .filter_map(|document| document.origin_assignment_id);
        let mut origins =
            OriginAssignments(origin_ids.map(|id| (id, OriginAssignment::default())).collect());
        if origins.0.is_empty() {
            return origins;
        }
        for document in self.documents(|file| &file.assignments) {
            let Some(id) = document.id.filter(|_| document.pim_status == PimStatus::NotPim) else {
                continue;
            };
            let Some(origin) = origins.0.get_mut(&id) else { continue };
            let origin_document = *origin.document.get_or_insert(document);
            if self.differing_field(origin_document, document, roles, principals).is_some()
                || !have_same_dates_and_condition(origin_document, document)
            {
                self.report_conflicting_id(
                    "role assignment",
                    id,
                    origin_document.location,
                    document.location,
                );
            }
            origin.copies_with_unapplied_name_and_type.push(document);
            origin.provenance = origin.provenance.max(Some(document.provenance));
        }
        for instance in self.documents(|file| &file.assignments) {
            let Some(origin) = origins.origin_of_mut(instance) else { continue };
            let Some(origin_document) = origin.document else { continue };
            if let Some(field) = self.differing_field(origin_document, instance, roles, principals)
            {
                let origin_location = self.format_location(origin_document.location);
                let message = format!(
                    "this PIM instance replaces the role assignment at {origin_location}, which has a different {field}"
                );
                let help = "export the PIM instances and the role assignments from Azure again, or correct `originRoleAssignmentId`";
                self.error(instance.location, Code::ConflictingId, message, help);
            }
            if instance.pim_status != PimStatus::Inactive
                && let (Some(instance_condition), Some(origin_condition)) =
                    (instance.condition, origin_document.condition)
                && instance_condition.canonical != origin_condition.canonical
            {
                self.add_combined_condition(
                    instance_condition,
                    origin_condition,
                    instance.location,
                    &mut origin.combined_conditions,
                );
            }
        }
        // Copy the combined conditions' text from the linker's interner to the policy's string
        // table. Later steps read that table to compare assignments and generate ids.
        self.sync_string_table();
        origins
    }

    /// Returns the first of "principal", "role" and "scope" in which two documents differ. A name
    /// and an id that refer to the same principal or role count as equal.
    fn differing_field(
        &self,
        left: &AssignmentDocument,
        right: &AssignmentDocument,
        roles: &RoleLookup,
        principals: &PrincipalLookup,
    ) -> Option<&'static str> {
        let principal = principals.find(left.principal);
        let is_same_principal =
            principal.is_some() && principal == principals.find(right.principal);
        if left.principal != right.principal && !is_same_principal {
            return Some("principal");
        }
        let role = roles.find(left.role);
        let is_same_role = role.is_some() && role == roles.find(right.role);
        if left.role != right.role && !is_same_role {
            return Some("role");
        }
        if !scope::is_same(&self.interner[left.scope], &self.interner[right.scope]) {
            return Some("scope");
        }
        None
    }

    fn add_combined_condition(
        &mut self,
        instance_condition: RuleCondition,
        origin_condition: RuleCondition,
        location: SourceLocation,
        combined_conditions: &mut HashMap<Symbol, CombinedCondition>,
    ) {
        if combined_conditions.contains_key(&instance_condition.original) {
            return;
        }
        if combined_conditions.len() >= MAX_COMBINED_CONDITIONS {
            let message = format!(
                "the PIM instances of one role assignment exceed the limit of {MAX_COMBINED_CONDITIONS} different conditions"
            );
            return self.error(
                location,
                Code::Limit,
                message,
                "give each instance the same condition as the role assignment that it replaces",
            );
        }
        combined_conditions.insert(
            instance_condition.original,
            self.combine_conditions(instance_condition, origin_condition, location),
        );
    }

    /// Joins two conditions with `AND`, and reports an error if the result exceeds a limit.
    fn combine_conditions(
        &mut self,
        left: RuleCondition,
        right: RuleCondition,
        location: SourceLocation,
    ) -> CombinedCondition {
        let text =
            format!("({}) AND ({})", &self.interner[left.original], &self.interner[right.original]);
        match Condition::parse(&text) {
            Ok((condition, _)) => {
                let original = self.interner.intern(&text);
                let canonical = self.interner.intern(&condition.canonical());
                CombinedCondition::Valid(RuleCondition { original, canonical })
            }
            Err(error) => {
                let message = format!(
                    "this PIM instance's condition is too large once it is joined with the condition of the role assignment that it replaces: {}",
                    error.message
                );
                self.error(
                    location,
                    Code::Limit,
                    message,
                    "give the PIM instance and the role assignment the same condition",
                );
                CombinedCondition::TooLarge
            }
        }
    }
}

fn validity_period_of(document: &AssignmentDocument) -> ValidityPeriod {
    document.validity.as_deref().copied().unwrap_or_default()
}

fn have_same_dates_and_condition(left: &AssignmentDocument, right: &AssignmentDocument) -> bool {
    let canonical_condition =
        |document: &AssignmentDocument| document.condition.map(|condition| condition.canonical);
    canonical_condition(left) == canonical_condition(right)
        && validity_period_of(left) == validity_period_of(right)
}
