//! Resolves principal names, and warns about ids that were probably meant for another principal.

use foldhash::HashMap;

use super::Linker;
use super::principals::PrincipalLookup;
use crate::diagnostic::Code;
use crate::policy::{Principal, PrincipalAlias, PrincipalId, Symbol};
use crate::text::{case, quoted};

impl Linker<'_> {
    /// Registers a name for a principal. Reports an error instead if the name already refers to a
    /// different principal.
    pub fn register_name(&mut self, principals: &mut PrincipalLookup, alias: PrincipalAlias) {
        match principals.find(alias.name) {
            None => {
                principals.insert(alias.name, alias.principal);
                self.policy.principal_aliases.push(alias);
            }
            Some(existing) if existing != alias.principal => {
                self.report_name_conflict(&alias, existing)
            }
            Some(_) => {}
        }
    }

    /// Registers the names that role assignments give their principals. Only requests may use such
    /// a name; policy files may not. So this runs after every reference in the files has been
    /// resolved, and reports a file that used the name as an id.
    pub fn register_assignment_names(&mut self, principals: &mut PrincipalLookup) {
        for alias in std::mem::take(&mut principals.assignment_names) {
            self.register_name(principals, alias);
        }
    }

    /// Returns the id of the principal that has this id or name. If there is no such principal,
    /// returns the argument, and does not add one.
    pub fn resolve_name(&self, principals: &PrincipalLookup, id_or_name: Symbol) -> Symbol {
        principals.find(id_or_name).map_or(id_or_name, |found| self.policy.principals[found].id)
    }

    fn report_name_conflict(&mut self, alias: &PrincipalAlias, existing: PrincipalId) {
        let existing = &self.policy.principals[existing];
        let name = self.quoted(alias.name);
        let principal_id = quoted(self.policy.principal_id(alias.principal));
        if existing.id == alias.name && !existing.is_declared {
            let alias_location = self.format_location(alias.location);
            let message = format!(
                "{name} is used as an id here, but it is only the principal's name in the role assignment at {alias_location}"
            );
            let help = format!(
                "use the id {principal_id}, or add a user document with this `userPrincipalName`"
            );
            return self.error(existing.location, Code::BorrowedName, message, &help);
        }
        let existing_id = self.quoted(existing.id);
        let message = format!(
            "the name {name} refers to {principal_id} here, but to {existing_id} at {}",
            self.format_location(existing.location)
        );
        self.error(
            alias.location,
            Code::ConflictingName,
            message,
            "a name can belong to one principal only",
        );
    }

    /// Warns where a principal's `appId` or display name is used as an id. Neither is an id, so the
    /// reference creates a separate principal.
    pub fn check_misnamed_principals(&mut self, principals: &PrincipalLookup) {
        for document in self.documents(|file| &file.principals) {
            if let Some(other) = document.app_id.and_then(|id| self.find_by_id(principals, id)) {
                self.warn_if_no_document(other, "`appId`", document.id);
            }
            if let Some(other) =
                document.display_name.and_then(|name| self.find_by_id(principals, name))
            {
                self.warn_if_no_document(other, "display name", document.id);
            }
        }
    }

    /// Returns the principal that has this id, and not one that only has it as a name.
    fn find_by_id(&self, principals: &PrincipalLookup, id: Symbol) -> Option<PrincipalId> {
        principals.find(id).filter(|&found| self.policy.principals[found].id == id)
    }

    /// Warns that the id of `principal` is really the `field` of the principal `intended_id`. Does
    /// nothing if `principal` has a document, which shows that it is meant to be separate.
    fn warn_if_no_document(&mut self, principal: PrincipalId, field: &str, intended_id: Symbol) {
        let misnamed = &self.policy.principals[principal];
        if misnamed.is_declared {
            return;
        }
        let id = self.quoted(misnamed.id);
        let intended_id = self.quoted(intended_id);
        let message = format!(
            "{id} is the {field} of {intended_id}, but is treated here as a separate principal"
        );
        let help = format!(
            "use the object id {intended_id}, so that its groups and `accountEnabled` apply"
        );
        self.warning(misnamed.location, Code::MisnamedPrincipal, message, &help);
    }

    pub fn find_upper_case_ids(&self, is_wanted: impl Fn(&Principal) -> bool) -> Vec<PrincipalId> {
        let mut found = Vec::new();
        for (principal, definition) in self.policy.principals.iter_enumerated() {
            if is_wanted(definition) {
                let id = self.policy.principal_id(principal);
                found.extend((case::fold(id) != id).then_some(principal));
            }
        }
        found
    }

    /// Warns about principals whose ids differ only in case. `upper_case_ids` are those found among
    /// the declared principals and group members.
    pub fn check_similar_ids(&mut self, upper_case_ids: &[PrincipalId]) {
        // If two ids differ only in case, at least one has an upper-case letter. Few ids do, so
        // only those are indexed.
        let in_rules = self.find_upper_case_ids(|principal| !principal.is_declared_or_member());
        let mut candidates = [upper_case_ids, &in_rules].concat();
        // A patch may number the principals differently, and must choose the same one of several.
        candidates.sort_unstable_by_key(|&principal| self.policy.principal_id(principal));
        let mut with_upper_case = HashMap::default();
        for principal in candidates {
            with_upper_case
                .insert(case::fold(self.policy.principal_id(principal)).into_owned(), principal);
        }
        if with_upper_case.is_empty() {
            return;
        }
        for principal in self.policy.principals.keys() {
            let folded = case::fold(self.policy.principal_id(principal));
            if let Some(&other) = with_upper_case.get(&*folded)
                && other != principal
            {
                self.report_similar(principal, other);
            }
        }
    }

    fn report_similar(&mut self, principal: PrincipalId, other: PrincipalId) {
        let principal = &self.policy.principals[principal];
        let other = &self.policy.principals[other];
        let message = format!(
            "{} here and {} at {} differ only in case, but are different principals",
            self.quoted(principal.id),
            self.quoted(other.id),
            self.format_location(other.location)
        );
        self.warning(
            principal.location,
            Code::SimilarIds,
            message,
            "ids are case-sensitive unless they are GUIDs or contain `@`",
        );
    }
}
