//! The documents of one policy file, before references between files are resolved.

use std::sync::Arc;

use super::file_name::ExportPage;
use crate::condition::Attributes;
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::policy::{
    Assignment, Guardrail, HierarchyLink, Operation, PermissionBlock, PolicyTest, PrincipalId,
    PrincipalKind, Profile, Resource, Role, RoleId, RuleCondition, SourceLocation, Symbol,
    ValidityPeriod,
};
use crate::text::Timestamp;

/// The contents of one policy file. They depend only on the file's name and bytes, so a reload can
/// reuse the `ParsedFile` of an unchanged file.
#[derive(Default)]
pub struct ParsedFile {
    pub roles: Vec<RoleDocument>,
    pub assignments: Vec<AssignmentDocument>,
    pub denies: Vec<DenyDocument>,
    pub principals: Vec<PrincipalDocument>,
    pub parents: Vec<ParentDocument>,
    /// Pairs of a case-folded scope and the display name of that subscription or management group.
    /// These names never affect a decision.
    pub scope_names: Vec<(String, String)>,
    /// The `description` of each rule or eligibility that has one, with its document's location.
    pub rule_descriptions: Vec<(SourceLocation, Box<str>)>,
    pub resources: Vec<Resource>,
    pub classic_roles: Vec<ClassicRoleName>,
    pub operations: Vec<Operation>,
    pub tests: Vec<PolicyTest>,
    pub guardrails: Vec<Guardrail>,
    pub eligibilities: Vec<AssignmentDocument>,
    pub profiles: Vec<ProfileDocument>,
    /// The file's position in a paged export, according to its name. `None` if the file could not
    /// be parsed.
    pub page: Option<ExportPage>,
    pub next_page_links: Vec<NextPageLink>,
    /// Whether the file has a rule with an Azure resource id, or a principal from Microsoft Graph.
    /// This only decides whether to warn about groups whose members are missing; it is a looser
    /// test than [`Provenance::Exported`].
    pub looks_exported: bool,
    pub load_report: LoadReport,
}

impl ParsedFile {
    pub fn has_only_assignments(&self) -> bool {
        let Self {
            assignments: _,
            rule_descriptions: _,
            page: _,
            next_page_links: _,
            looks_exported: _,
            load_report: _,
            roles,
            denies,
            principals,
            parents,
            scope_names,
            resources,
            classic_roles,
            operations,
            tests,
            guardrails,
            eligibilities,
            profiles,
        } = self;
        let counts = [
            roles.len(),
            denies.len(),
            principals.len(),
            parents.len(),
            scope_names.len(),
            resources.len(),
            classic_roles.len(),
            operations.len(),
            tests.len(),
            guardrails.len(),
            eligibilities.len(),
            profiles.len(),
        ];
        counts.iter().all(|&count| count == 0)
    }
}

/// A key such as `nextLink`, which says that an export has another page. That page must be in
/// another file.
pub struct NextPageLink {
    pub next_page_of: NextPageOf,
    pub location: SourceLocation,
}

/// Which list a [`NextPageLink`] continues.
pub enum NextPageOf {
    /// The documents of the file that contains the link.
    File,
    /// The members of the group with this id.
    Members(Symbol),
}

/// The problems found while reading or linking files.
#[derive(Default)]
pub struct LoadReport {
    pub diagnostics: Diagnostics,
    pub downgraded_errors: Vec<DowngradedError>,
    pub duplicates: Vec<DuplicateAssignment>,
}

/// The locations of two role assignments with the same id, which were merged into one.
#[derive(Clone, Copy)]
pub struct DuplicateAssignment {
    pub first: SourceLocation,
    pub copy: SourceLocation,
}

/// An error that was reported as a warning, because its document was exported from Azure.
#[derive(Clone)]
pub struct DowngradedError {
    pub document: SourceLocation,
    pub error: Diagnostic,
}

/// Where a document came from. This decides how to report something that Azure would refuse in a
/// new document: see [`LoadReport::add_violation`].
///
/// The order of the variants matters: when documents with the same id are merged, the variant that
/// is declared later wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Provenance {
    HandWritten,
    /// Saved from Azure. Such a document has both an Azure resource id and `createdOn`, or is a
    /// classic administrator.
    Exported,
    /// A built-in role, whether bundled or in the policy directory.
    BuiltIn,
}

/// The location and provenance of a document that is checked against Azure's rules.
#[derive(Clone, Copy)]
pub struct DocumentSource {
    pub location: SourceLocation,
    pub provenance: Provenance,
}

impl LoadReport {
    /// Reports something that Azure would refuse in a new document, such as a role that is assigned
    /// outside its `assignableScopes`. It is an error in a hand-written document. In an export it
    /// is only a warning, because the document already exists in Azure. In a built-in role it is
    /// ignored.
    pub fn add_violation(&mut self, error: Diagnostic, source: DocumentSource) {
        match source.provenance {
            Provenance::HandWritten => self.diagnostics.add(error),
            Provenance::Exported => {
                self.diagnostics.add(error.clone().into_warning());
                self.downgraded_errors.push(DowngradedError { document: source.location, error });
            }
            Provenance::BuiltIn => {}
        }
    }
}

pub struct RoleDocument {
    pub role: Arc<Role>,
    pub folded_name: Symbol,
    pub provenance: Provenance,
    /// Whether the document states explicitly that the role is built-in or custom.
    pub has_role_type: bool,
    pub updated_on: Option<Timestamp>,
}

/// Whether an assignment is a PIM instance (a time-limited assignment from Privileged Identity
/// Management), and if so, whether its `status` says that it is active.
#[derive(Clone, Copy, PartialEq)]
pub enum PimStatus {
    NotPim,
    Active,
    Inactive,
}

/// How a role assignment refers to its role.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum RoleReference {
    Id(Symbol),
    Name { original: Symbol, folded: Symbol },
}

/// A `roleDefinitionName`, such as `CoAdministrator`, that was the only reason to treat its
/// document as a classic administrator. The linker checks that no file defines a role with that
/// name.
pub struct ClassicRoleName {
    pub original: Symbol,
    pub folded: Symbol,
    pub location: SourceLocation,
}

/// The name that a role assignment gives its principal, in `principalName` or `signInName`.
#[derive(Clone, Copy)]
pub struct PrincipalName {
    /// The name in canonical form, for looking it up.
    pub key: Symbol,
    pub original: Symbol,
}

/// A role assignment whose principal and role have not been resolved yet.
pub struct AssignmentDocument {
    pub id: Option<Symbol>,
    pub principal: Symbol,
    pub principal_kind: PrincipalKind,
    pub principal_name: Option<PrincipalName>,
    pub role: RoleReference,
    /// The `roleDefinitionName` of an assignment that refers to its role by id. Used only in
    /// messages.
    pub role_display_name: Option<Symbol>,
    pub role_location: SourceLocation,
    pub scope: Symbol,
    pub condition: Option<RuleCondition>,
    pub validity: Option<Box<ValidityPeriod>>,
    pub pim_status: PimStatus,
    /// The id of a PIM instance's origin assignment: the ordinary role assignment that Azure also
    /// lists for it. Always `None` for other assignments.
    pub origin_assignment_id: Option<Symbol>,
    pub provenance: Provenance,
    pub location: SourceLocation,
}

impl AssignmentDocument {
    /// The assignment's id is empty if the document has none.
    pub fn to_assignment(&self, principal: PrincipalId, role: RoleId) -> Assignment {
        Assignment {
            id: self.id.unwrap_or(Symbol::EMPTY),
            principal,
            role,
            scope: self.scope,
            condition: self.condition,
            validity: self.validity.clone(),
            location: self.location,
        }
    }
}

/// A deny assignment whose principals have not been resolved yet.
pub struct DenyDocument {
    pub id: Option<Symbol>,
    pub name: Option<Symbol>,
    pub scope: Symbol,
    pub only_at_scope: bool,
    pub audit_only: bool,
    pub is_system_protected: bool,
    pub principals: Vec<Symbol>,
    /// The entries of `principals` that the document marks as groups.
    pub group_principals: Vec<Symbol>,
    pub excluded: Vec<Symbol>,
    pub blocks: Vec<PermissionBlock>,
    pub condition: Option<RuleCondition>,
    pub provenance: Provenance,
    pub location: SourceLocation,
}

/// A link from a subscription or management group to its parent management group.
pub struct ParentDocument {
    /// The child's case-folded scope.
    pub child_key: String,
    pub parent: HierarchyLink,
}

/// The profile in one document about the principal `id`. Its lists are as they are written.
pub struct ProfileDocument {
    pub id: Symbol,
    pub profile: Profile,
}

/// One document about a principal. The linker merges all the documents that have the same id.
pub struct PrincipalDocument {
    pub id: Symbol,
    pub kind: PrincipalKind,
    /// The value of `accountEnabled`, or `None` if the document does not have that field.
    pub enabled: Option<bool>,
    /// Whether the document seems to come from Microsoft Graph, because it has no `type` key.
    pub is_from_graph: bool,
    pub sign_in_name: Option<Symbol>,
    pub display_name: Option<Symbol>,
    /// A service principal's `appId`, in canonical form.
    pub app_id: Option<Symbol>,
    /// `sign_in_name` in canonical form. It is apart from `aliases`, so that most users need no list.
    pub sign_in_key: Option<Symbol>,
    /// The aliases of a user or service principal, in canonical form. Empty for a group.
    pub aliases: Box<[Symbol]>,
    /// A group's members, in canonical form. `None` if the document has no list of members, which
    /// is different from an empty list.
    pub members: Option<Box<[Symbol]>>,
    pub attributes: Option<Box<Attributes>>,
    pub location: SourceLocation,
}
