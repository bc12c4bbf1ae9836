//! Merges the documents of each principal, and resolves group memberships.

use foldhash::HashSet;

use super::Linker;
use super::attributes::merge_attributes;
use crate::diagnostic::Code;
use crate::load::parsed_file::{AssignmentDocument, PrincipalDocument};
use crate::policy::{
    IndexVec, Membership, Principal, PrincipalAlias, PrincipalId, PrincipalKind, SourceLocation,
    Span, StringTable, Symbol,
};

/// Finds principals by id or name during linking.
pub struct PrincipalLookup {
    /// The principal that has each id or name, indexed by [`Symbol::index`].
    by_symbol: Vec<Option<PrincipalId>>,
    /// Names that role assignments give their principals. [`Linker::register_assignment_names`]
    /// registers them, once every id is known.
    pub assignment_names: Vec<PrincipalAlias>,
    /// Principals whose attributes failed to merge. Their remaining attributes are skipped.
    with_attribute_errors: HashSet<PrincipalId>,
}

#[derive(Clone, Copy)]
struct DeclaredPrincipal<'l> {
    document: &'l PrincipalDocument,
    principal: PrincipalId,
}

struct MemberEdge {
    member: PrincipalId,
    membership: Membership,
}

impl PrincipalLookup {
    pub fn new(strings: &StringTable) -> Self {
        Self {
            by_symbol: vec![None; strings.index_bound()],
            assignment_names: Vec::new(),
            with_attribute_errors: HashSet::default(),
        }
    }

    pub fn remove(&mut self, id: Symbol) {
        self.by_symbol[id.index()] = None;
    }
    /// Returns the principal with this id or name, if one has been added so far.
    pub fn find(&self, id: Symbol) -> Option<PrincipalId> {
        self.by_symbol.get(id.index()).copied().flatten()
    }

    pub fn insert(&mut self, id: Symbol, principal: PrincipalId) {
        self.by_symbol[id.index()] = Some(principal);
    }
}

impl Linker<'_> {
    /// Returns the principal with this id or name, and adds it to the policy if it is new.
    pub fn find_or_add_principal(
        &mut self,
        principals: &mut PrincipalLookup,
        id: Symbol,
        location: SourceLocation,
    ) -> PrincipalId {
        if let Some(existing) = principals.find(id) {
            return existing;
        }
        let mentioned = Principal::mentioned(id, self.interner.strings(), location);
        let added = self.policy.principals.push_and_get_key(mentioned);
        principals.insert(id, added);
        added
    }

    /// Adds the principals that have a document of their own, and the members of groups.
    pub fn link_declared_principals(&mut self) -> PrincipalLookup {
        let mut principals = PrincipalLookup::new(self.interner.strings());
        let mut groups = Vec::new();
        let mut non_groups = Vec::new();
        for document in self.documents(|file| &file.principals) {
            let declared = DeclaredPrincipal {
                document,
                principal: self.declare_principal(&mut principals, document),
            };
            if matches!(document.kind, PrincipalKind::Group | PrincipalKind::MailGroup) {
                groups.push(declared);
            } else {
                non_groups.push(declared);
            }
        }
        // Register names before resolving members, because a group may list a user by name.
        for &DeclaredPrincipal { document, principal } in &non_groups {
            for &name in document.sign_in_key.iter().chain(&document.aliases) {
                let alias = PrincipalAlias {
                    name,
                    principal,
                    from_assignment: false,
                    location: document.location,
                };
                self.register_name(&mut principals, alias);
            }
        }
        self.check_account_enabled_is_present(&non_groups);
        self.assign_display_names(&non_groups);
        self.assign_display_names(&groups);
        self.link_memberships(&mut principals, &groups);
        principals
    }

    /// Merges `document` into its principal, and reports any conflict with an earlier document.
    fn declare_principal(
        &mut self,
        principals: &mut PrincipalLookup,
        document: &PrincipalDocument,
    ) -> PrincipalId {
        let declared = self.find_or_add_principal(principals, document.id, document.location);
        let principal = &mut self.policy.principals[declared];
        let first_location = principal.location;
        let mut conflict = None;
        if !principals.with_attribute_errors.contains(&declared) {
            conflict = merge_attributes(&mut principal.attributes, &document.attributes).err();
        }
        if conflict.is_some() {
            principals.with_attribute_errors.insert(declared);
        }
        if principal.kind != PrincipalKind::Unknown && principal.kind.name() != document.kind.name()
        {
            conflict = Some(format!(
                "is a {} here, but a {}",
                document.kind.name(),
                principal.kind.name()
            ));
        }
        principal.is_declared = true;
        principal.kind = principal.kind.max(document.kind);
        principal.disabled |= document.enabled == Some(false);
        if let Some(conflict) = conflict {
            let message = format!(
                "{} {conflict} at {}",
                self.quoted(document.id),
                self.format_location(first_location)
            );
            self.error(
                document.location,
                Code::ConflictingPrincipal,
                message,
                "make its documents agree",
            );
        }
        declared
    }

    /// Warns about each user from Microsoft Graph for whom no document has `accountEnabled`.
    fn check_account_enabled_is_present(&mut self, non_groups: &[DeclaredPrincipal<'_>]) {
        let mut skip_warning: IndexVec<PrincipalId, bool> =
            vec![false; self.policy.principals.len()].into();
        for &DeclaredPrincipal { document, principal } in non_groups {
            skip_warning[principal] |= document.enabled.is_some();
        }
        for &DeclaredPrincipal { document, principal } in non_groups {
            if skip_warning[principal]
                || !document.is_from_graph
                || document.kind != PrincipalKind::User
            {
                continue;
            }
            // Warn only once for each user.
            skip_warning[principal] = true;
            let message = "this Graph user has no `accountEnabled`, so a disabled account would be treated as enabled";
            let help =
                "export users with `$select=id,displayName,userPrincipalName,accountEnabled`";
            self.warning(document.location, Code::MissingAccountEnabled, message.into(), help);
        }
    }

    /// Chooses the name to display for each principal. A sign-in name in any of its documents is
    /// preferred to a `displayName`.
    fn assign_display_names(&mut self, declared: &[DeclaredPrincipal<'_>]) {
        for &DeclaredPrincipal { document, principal } in declared {
            self.offer_display_name(principal, document.sign_in_name);
        }
        let mut unnamed = declared.to_vec();
        unnamed
            .retain(|declared| self.policy.principals[declared.principal].display_name.is_none());
        for DeclaredPrincipal { document, principal } in unnamed {
            self.offer_display_name(principal, document.display_name);
        }
    }

    /// Sets the principal's display name, unless it already has one that sorts earlier. This makes
    /// the choice independent of the order of files.
    fn offer_display_name(&mut self, principal: PrincipalId, offered: Option<Symbol>) {
        let Some(offered) = offered else { return };
        let current = self.policy.principals[principal].display_name.get_or_insert(offered);
        if *current != offered && self.interner[offered] < self.interner[*current] {
            *current = offered;
        }
    }

    fn link_memberships(
        &mut self,
        principals: &mut PrincipalLookup,
        groups: &[DeclaredPrincipal<'_>],
    ) {
        let mut edges = Vec::new();
        for &DeclaredPrincipal { document, principal: group } in groups {
            let membership = Membership { group, file: document.location.file };
            for &id in document.members.iter().flatten() {
                edges.push(MemberEdge {
                    member: self.find_or_add_principal(principals, id, document.location),
                    membership,
                });
            }
        }
        edges.sort_by_key(MemberEdge::sort_key);
        edges.dedup_by_key(|edge| edge.sort_key());
        let mut all_memberships = Vec::with_capacity(edges.len());
        for member_edges in edges.chunk_by(|left, right| left.member == right.member) {
            let memberships = member_edges.iter().map(|edge| edge.membership);
            let span = Span::append(&mut all_memberships, memberships);
            self.policy.principals[member_edges[0].member].groups = span;
        }
        self.policy.memberships = all_memberships.into();
    }

    /// Applies an assignment's `principalType` and `principalName` to its principal. If the
    /// principal has a document, the document's kind and display name take precedence.
    pub fn infer_principal_from_assignment(
        &mut self,
        principals: &mut PrincipalLookup,
        document: &AssignmentDocument,
        assignee: PrincipalId,
    ) {
        let principal = &mut self.policy.principals[assignee];
        let is_declared = principal.is_declared;
        let previous_kind = principal.kind;
        let kind = if is_declared { previous_kind } else { document.principal_kind };
        principal.kind = previous_kind.max(kind);
        // Reject a conflict between a group and a user or service principal. If a group were
        // treated as a user, a request could not add it with `groups`, so the deny assignments that
        // name the group would miss that request.
        let are_both_known =
            previous_kind != PrincipalKind::Unknown && kind != PrincipalKind::Unknown;
        if are_both_known && previous_kind.may_be_added_group() != kind.may_be_added_group() {
            let id = self.quoted(document.principal);
            let message =
                format!("{id} is a {} here, but a {} elsewhere", kind.name(), previous_kind.name());
            self.error(
                document.location,
                Code::ConflictingPrincipal,
                message,
                "correct `principalType`",
            );
        }
        let Some(name) = document.principal_name else { return };
        if !is_declared {
            self.offer_display_name(assignee, Some(name.original));
        }
        // Only the name of a user or service principal becomes an alias. For a group, Azure's tools
        // put the display name in `principalName`, and display names need not be unique.
        let is_user_or_service_principal =
            matches!(kind, PrincipalKind::User | PrincipalKind::ServicePrincipal);
        if is_user_or_service_principal && principals.find(name.key) != Some(assignee) {
            let location = document.location;
            principals.assignment_names.push(PrincipalAlias {
                name: name.key,
                principal: assignee,
                from_assignment: true,
                location,
            });
        }
    }
}

impl MemberEdge {
    /// Orders by member and then by group, packed into one integer because that sorts faster.
    fn sort_key(&self) -> u64 {
        (usize::from(self.member) as u64) << 32 | usize::from(self.membership.group) as u64
    }
}
