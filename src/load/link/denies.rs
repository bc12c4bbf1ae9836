//! Resolves each deny assignment's principals, and merges deny assignments with the same id.

use foldhash::HashSet;

use super::Linker;
use super::operations::OperationsByName;
use super::principals::PrincipalLookup;
use crate::diagnostic::Code;
use crate::load::parsed_file::{DenyDocument, DocumentSource, Provenance};
use crate::policy::principal::EVERYONE;
use crate::policy::{Deny, PrincipalId, PrincipalKind, SourceLocation, Symbol, generated_id};

#[derive(Clone)]
struct LinkedDeny {
    deny: Deny,
    provenance: Provenance,
}

impl Linker<'_> {
    /// Adds the principals that deny assignments name, and returns the new ones. They are added before
    /// those of role assignments, so that a patch never has to renumber one.
    pub fn add_denied_principals(
        &mut self,
        principals: &mut PrincipalLookup,
    ) -> HashSet<PrincipalId> {
        let first_new = usize::from(self.policy.principals.next_key());
        for document in self.documents(|file| &file.denies) {
            for &id in &document.principals {
                if &self.interner[id] != EVERYONE {
                    self.find_or_add_principal(principals, id, document.location);
                }
            }
            self.find_or_add_principals(principals, &document.excluded, document.location);
        }
        self.policy.principals.keys().skip(first_new).collect()
    }

    /// Links the deny assignments. `unknown` is the result of [`Self::add_denied_principals`].
    pub fn link_denies(
        &mut self,
        catalogue: &OperationsByName,
        principals: &mut PrincipalLookup,
        mut unknown: HashSet<PrincipalId>,
    ) {
        for assignment in &self.policy.assignments {
            unknown.remove(&assignment.principal);
        }
        let parents = self.parent_scopes();
        let mut linked = Vec::new();
        for document in self.documents(|file| &file.denies) {
            linked.push(LinkedDeny {
                deny: self.build_deny(document, principals),
                provenance: document.provenance,
            });
        }
        linked.sort_by_key(|copy| &self.interner[copy.deny.id]);
        for copies in linked.chunk_by(|left, right| left.deny.id == right.deny.id) {
            let LinkedDeny { deny, provenance } = self.merge_denies(copies);
            self.check_planes(
                &deny.blocks,
                catalogue,
                DocumentSource { location: deny.location, provenance },
            );
            self.check_has_children(deny.scope, deny.location, &parents);
            for principal in deny.listed_principals() {
                if unknown.contains(&principal) {
                    self.report_unknown_denied_principal(principal, deny.location);
                } else {
                    self.warn_if_mail_group(principal, deny.location);
                }
            }
            self.policy.denies.push(deny);
        }
    }

    fn build_deny(&mut self, document: &DenyDocument, principals: &mut PrincipalLookup) -> Deny {
        let &DenyDocument { name, scope, only_at_scope, audit_only, condition, location, .. } =
            document;
        let mut named = document.principals.clone();
        named.retain(|&id| &self.interner[id] != EVERYONE);
        let mut deny = Deny {
            id: Symbol::EMPTY,
            name,
            scope,
            only_at_scope,
            audit_only,
            is_system_protected: document.is_system_protected,
            applies_to_everyone: named.len() < document.principals.len(),
            principals: self.find_or_add_principals(principals, &named, location),
            excluded: self.find_or_add_principals(principals, &document.excluded, location),
            blocks: document.blocks.clone(),
            condition,
            location,
        };
        deny.id = match document.id {
            Some(id) => id,
            None => self.interner.intern(&generated_id::for_deny(&deny, &self.policy)),
        };
        deny
    }

    /// Returns the principals for `ids`, sorted and without duplicates.
    fn find_or_add_principals(
        &mut self,
        principals: &mut PrincipalLookup,
        ids: &[Symbol],
        location: SourceLocation,
    ) -> Vec<PrincipalId> {
        let mut resolved = Vec::with_capacity(ids.len());
        for &id in ids {
            resolved.push(self.find_or_add_principal(principals, id, location));
        }
        resolved.sort_unstable();
        resolved.dedup();
        resolved
    }

    fn merge_denies(&mut self, copies: &[LinkedDeny]) -> LinkedDeny {
        let LinkedDeny { mut deny, mut provenance } = copies[0].clone();
        // Deny assignments with the same id may have different names. Use the name that sorts
        // first, so that explanations do not depend on the order of files.
        let names = copies.iter().filter_map(|copy| copy.deny.name);
        deny.name = names.min_by_key(|&name| &self.interner[name]);
        for copy in &copies[1..] {
            provenance = provenance.max(copy.provenance);
            deny.is_system_protected &= copy.deny.is_system_protected;
            if copy.deny.comparison_key(&self.policy) != deny.comparison_key(&self.policy) {
                self.report_conflicting_id(
                    "deny assignment",
                    deny.id,
                    deny.location,
                    copy.deny.location,
                );
            }
        }
        LinkedDeny { deny, provenance }
    }

    fn report_unknown_denied_principal(
        &mut self,
        principal: PrincipalId,
        location: SourceLocation,
    ) {
        let id = self.quoted(self.policy.principals[principal].id);
        let message =
            format!("this deny assignment names {id}, which appears nowhere else in the policy");
        let help = "check its spelling; if the id is wrong, the intended principal is not denied, or not excluded from the deny";
        self.warning(location, Code::UnknownDeniedPrincipal, message, help);
    }

    fn warn_if_mail_group(&mut self, principal: PrincipalId, location: SourceLocation) {
        let group = &self.policy.principals[principal];
        if group.kind == PrincipalKind::MailGroup {
            let id = self.quoted(group.id);
            let message = format!(
                "{id} has `securityEnabled: false`, so naming it here does not affect its members"
            );
            self.warning(location, Code::MailGroup, message, "name a security group instead");
        }
    }
}
