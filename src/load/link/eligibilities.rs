//! Resolves each eligibility's principal and role, and merges the copies of one eligibility.

use super::Linker;
use super::assignable::AssignableScopeChecker;
use super::principals::PrincipalLookup;
use super::roles::RoleLookup;
use crate::diagnostic::Code;
use crate::load::parsed_file::{AssignmentDocument, DocumentSource, Provenance, RoleReference};
use crate::policy::{Eligibility, Symbol, UnknownRoleEligibility, generated_id};

/// A resolved eligibility, before its copies are merged.
struct LinkedEligibility {
    eligibility: Eligibility,
    /// An id that is generated from the contents, so that equivalent copies have the same one.
    content_id: Symbol,
}

impl Linker<'_> {
    pub fn link_eligibilities(&mut self, roles: &RoleLookup, principals: &PrincipalLookup) {
        let mut linked = Vec::new();
        for document in self.documents(|file| &file.eligibilities) {
            linked.extend(self.build_eligibility(document, roles, principals));
        }
        // A principal takes its name from its first eligibility, so the order of the documents must
        // not matter.
        let strings = self.interner.strings();
        self.policy.unknown_role_eligibilities.sort_by_cached_key(|one| {
            let name = one.principal_name.map(|name| &strings[name]);
            (&strings[one.principal], name, one.terms(strings))
        });
        linked.sort_by_key(|copy| {
            (&self.interner[copy.eligibility.id], &self.interner[copy.content_id])
        });
        linked.dedup_by_key(|copy| (copy.eligibility.id, copy.content_id));
        let mut eligibilities = Vec::with_capacity(linked.len());
        for copies in linked.chunk_by(|left, right| left.eligibility.id == right.eligibility.id) {
            let first = &copies[0].eligibility;
            eligibilities.push(first.clone());
            // Dropping a copy that differs would hide its holder, so it is kept under another id.
            for copy in &copies[1..] {
                let message = format!(
                    "eligibility {} differs from the one with the same id at {}",
                    self.quoted(first.id),
                    self.format_location(first.location)
                );
                let help = "remove the outdated copy; until then, reviews show both";
                self.warning(copy.eligibility.location, Code::BadEligibility, message, help);
                let id =
                    format!("{}/{}", &self.interner[first.id], &self.interner[copy.content_id]);
                eligibilities.push(Eligibility {
                    id: self.interner.intern(&id),
                    ..copy.eligibility.clone()
                });
            }
        }
        eligibilities.sort_by_key(|eligibility| &self.interner[eligibility.id]);
        self.check_eligibility_scopes(&eligibilities);
        self.policy.eligibilities = eligibilities.into_iter().collect();
    }

    /// Reports each eligibility at a scope where its role cannot be assigned. As for an exported
    /// assignment, that is a warning here and an error in `can-apply`.
    fn check_eligibility_scopes(&mut self, eligibilities: &[Eligibility]) {
        let strings = self.policy.strings.clone();
        let mut checker = AssignableScopeChecker::new(&strings);
        for &Eligibility { role, scope, location, .. } in eligibilities {
            if let Some(violation) = checker.find_violation(&self.policy, role, scope) {
                let source = DocumentSource { location, provenance: Provenance::Exported };
                self.report_scope_violation(role, scope, source, violation);
            }
        }
    }

    fn build_eligibility(
        &mut self,
        document: &AssignmentDocument,
        roles: &RoleLookup,
        principals: &PrincipalLookup,
    ) -> Option<LinkedEligibility> {
        let principal = self.resolve_name(principals, document.principal);
        let validity = document.validity.as_deref().copied().unwrap_or_default();
        let Some(role) = roles.find(document.role) else {
            let (RoleReference::Id(name) | RoleReference::Name { original: name, .. }) =
                document.role;
            let message = format!(
                "the role {} is unknown or ambiguous, so reviews cannot tell what this eligibility allows",
                self.quoted(name)
            );
            let help = "add the role's definition to the directory, and refer to it by its id";
            self.warning(document.role_location, Code::BadEligibility, message, help);
            self.policy.unknown_role_eligibilities.push(UnknownRoleEligibility {
                principal,
                principal_name: document.principal_name.map(|name| name.original),
                principal_kind: document.principal_kind,
                role: name,
                condition: document.condition,
                validity,
                scope: document.scope,
                location: document.location,
            });
            return None;
        };
        let mut eligibility = Eligibility {
            id: Symbol::EMPTY,
            principal,
            principal_kind: document.principal_kind,
            principal_name: document.principal_name.map(|name| name.original),
            role,
            scope: document.scope,
            condition: document.condition,
            validity,
            location: document.location,
        };
        let content_id = generated_id::for_eligibility(&eligibility, &self.policy);
        let content_id = self.interner.intern(&content_id);
        eligibility.id = document.id.unwrap_or(content_id);
        Some(LinkedEligibility { eligibility, content_id })
    }
}
