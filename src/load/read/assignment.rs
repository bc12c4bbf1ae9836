//! Reads role assignments, and PIM instances: the time-limited role assignments of Azure's
//! Privileged Identity Management.

use super::document::{JsonDocument, matches_any};
use super::fields::LocatedStr;
use super::identity::{DocumentIdentity, EnclosingDocument};
use super::unread_keys::UnknownKeyHandling;
use super::{FileReader, shapes};
use crate::condition::Effect;
use crate::diagnostic::Code;
use crate::load::parsed_file::{
    AssignmentDocument, PimStatus, PrincipalName, Provenance, RoleReference,
};
use crate::policy::{PrincipalKind, SourceLocation, Symbol, ValidityPeriod, short_id};
use crate::text::{case, quoted};

const DOCUMENT_NOUN: &str = shapes::ASSIGNMENT_KEY_RULES.kind.noun();

/// An assignment's reference to its role, and the location of that reference.
struct AssignedRole {
    reference: RoleReference,
    display_name: Option<Symbol>,
    location: SourceLocation,
}

impl FileReader<'_, '_> {
    pub fn read_pim_instance(&mut self, document: &JsonDocument<'_>) {
        let pim_status = self.read_pim_status(document);
        self.read_assignment(document, pim_status);
    }

    fn read_pim_status(&mut self, document: &JsonDocument<'_>) -> PimStatus {
        let Some(status) = self.read_string(document, shapes::STATUS) else {
            return PimStatus::Active;
        };
        if matches_any(status.text.trim(), shapes::ACTIVE_PIM_STATUSES) {
            return PimStatus::Active;
        }
        let message =
            format!("an assignment with the status {} grants nothing", quoted(status.text));
        self.warning(status.node, Code::GrantsNothing, message, "export again once it is active");
        PimStatus::Inactive
    }

    pub fn read_assignment(&mut self, document: &JsonDocument<'_>, pim_status: PimStatus) {
        let assignment = self.read_assignment_fields(
            document,
            pim_status,
            DocumentIdentity::unknown_key_handling,
        );
        self.parsed.assignments.extend(assignment);
    }

    /// Reads the fields that a role assignment and an eligibility share. Returns `None` after
    /// reporting an error if the principal, the role or the scope is missing.
    pub fn read_assignment_fields(
        &mut self,
        document: &JsonDocument<'_>,
        pim_status: PimStatus,
        unknown_key_handling: impl Fn(DocumentIdentity) -> UnknownKeyHandling,
    ) -> Option<AssignmentDocument> {
        let location = self.location_of(document.node);
        let identity = self.read_identity(document, shapes::ASSIGNMENT_ID, shapes::ASSIGNMENT_NAME);
        let provenance = identity.provenance;
        self.mark_exported_if_resource_id(document, shapes::ASSIGNMENT_ID);
        self.note_rule_description(document, location);
        let principal = self.read_required_principal(document, shapes::PRINCIPAL_ID, DOCUMENT_NOUN);
        let principal_kind = match self.read_identifier(document, shapes::PRINCIPAL_TYPE) {
            Some(name) => PrincipalKind::from_name(name.text),
            None => PrincipalKind::Unknown,
        };
        let principal_name = self.read_principal_name(document);
        let role = self.read_assigned_role(document);
        let scope = self.read_assignment_scope(document);
        let condition = self.read_condition(
            document,
            EnclosingDocument { provenance, location, effect: Effect::Grant, is_guardrail: false },
        );
        if condition.is_some()
            && provenance == Provenance::HandWritten
            && pim_status == PimStatus::NotPim
        {
            self.check_condition_version_is_current(document);
        }
        let validity = ValidityPeriod {
            start: self.read_time(document, shapes::START_DATE_TIME),
            end: self.read_time(document, shapes::END_DATE_TIME),
        };
        let origin_assignment_id = match pim_status {
            PimStatus::NotPim => None,
            PimStatus::Active | PimStatus::Inactive => self.read_origin_assignment_id(document),
        };
        let unknown_keys = unknown_key_handling(identity);
        self.check_unread_keys(
            document,
            &shapes::ASSIGNMENT_KEY_RULES,
            unknown_keys,
            &[document.node],
        );

        // Give up on a missing field only here, after the errors in every field have been reported.
        let principal = principal?;
        let role = role?;
        let scope = scope?;
        Some(AssignmentDocument {
            id: identity.id,
            principal,
            principal_kind,
            principal_name,
            role: role.reference,
            role_display_name: role.display_name,
            role_location: role.location,
            scope,
            condition,
            validity: validity.boxed_if_bounded(),
            pim_status,
            origin_assignment_id,
            provenance,
            location,
        })
    }

    /// Reads the id of a PIM instance's origin assignment: the ordinary role assignment that Azure
    /// also lists for it.
    fn read_origin_assignment_id(&mut self, document: &JsonDocument<'_>) -> Option<Symbol> {
        let id = self.read_identifier(document, shapes::ORIGIN_ASSIGNMENT_ID)?;
        Some(self.interner.intern(&short_id(id.text)))
    }

    /// Reads the principal's name. A name with an unpaired surrogate is skipped, and is not an
    /// error: for a group this field holds the display name, which a tool may have cut in the
    /// middle of a character.
    pub fn read_principal_name(&mut self, document: &JsonDocument<'_>) -> Option<PrincipalName> {
        let name = self.read_display_name(document, shapes::PRINCIPAL_NAME)?;
        if name.node.find_lossy_string().is_some() {
            return None;
        }
        let key = self.intern_principal_key(name.text);
        let original = self.interner.intern(name.text);
        Some(PrincipalName { key, original })
    }

    /// Reads the role's id, or its name if there is no id. The id takes precedence because exports
    /// may translate role names into other languages.
    fn read_assigned_role(&mut self, document: &JsonDocument<'_>) -> Option<AssignedRole> {
        if let Some(id) = self.read_identifier(document, shapes::ROLE_DEFINITION_ID) {
            let name = self
                .read_value(document, shapes::ROLE_DEFINITION_NAME)
                .and_then(|node| node.as_str());
            let display_name = name.map(|name| self.interner.intern(name));
            let reference = RoleReference::Id(self.interner.intern(&short_id(id.text)));
            return Some(AssignedRole {
                reference,
                display_name,
                location: self.location_of(id.node),
            });
        }
        let name = self.read_required(document, shapes::ROLE_DEFINITION_NAME, DOCUMENT_NOUN)?;
        let original = self.interner.intern(name.text);
        let folded = self.interner.intern(&case::fold(name.text));
        let reference = RoleReference::Name { original, folded };
        Some(AssignedRole { reference, display_name: None, location: self.location_of(name.node) })
    }

    fn read_assignment_scope(&mut self, document: &JsonDocument<'_>) -> Option<Symbol> {
        let written = self.read_required(document, shapes::SCOPE, DOCUMENT_NOUN)?;
        let scope = self.parse_scope(written)?;
        let LocatedStr { text, node } = written;
        let normalized = &self.interner[scope];
        // Normalizing removes empty segments, so a scope that kept its length has none. Testing the
        // length first saves a search of almost every scope. It also exempts the root scope `/`,
        // which ends with a slash.
        let has_empty_segment =
            normalized.len() != text.len() && (text.contains("//") || text.ends_with('/'));
        if has_empty_segment {
            let message = format!(
                "the scope {} has an empty segment, so it is read as {}",
                quoted(text),
                quoted(normalized)
            );
            let help = "check for an unset template variable, which would make this scope wider than intended";
            self.warning(node, Code::EmptySegment, message, help);
        } else {
            self.check_azure_scope_format(scope, node);
        }
        Some(scope)
    }
}
