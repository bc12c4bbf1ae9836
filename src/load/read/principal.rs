//! Reads users, service principals and groups.

use super::document::JsonDocument;
use super::unread_keys::UnknownKeyHandling;
use super::{FileReader, shapes, unsupported};
use crate::diagnostic::Code;
use crate::load::json::JsonNode;
use crate::load::parsed_file::PrincipalDocument;
use crate::policy::{PrincipalKind, SourceLocation, Symbol};

/// Builds a principal document that has only an id and a kind.
pub fn minimal_document(
    id: Symbol,
    kind: PrincipalKind,
    location: SourceLocation,
) -> PrincipalDocument {
    PrincipalDocument {
        id,
        kind,
        enabled: None,
        is_from_graph: false,
        sign_in_name: None,
        display_name: None,
        app_id: None,
        sign_in_key: None,
        aliases: Box::default(),
        members: None,
        attributes: None,
        location,
    }
}

impl FileReader<'_, '_> {
    /// Reads a principal's document, and returns its id. Returns `None` after reporting an error if
    /// the id is missing or the document comes from a Graph delta query.
    pub fn read_principal(
        &mut self,
        document: &JsonDocument<'_>,
        kind: PrincipalKind,
    ) -> Option<Symbol> {
        if document.has(unsupported::GRAPH_DELTA_KEYS) {
            self.report_unsupported(document.node, Code::UnknownKind, unsupported::GRAPH_DELTA);
            return None;
        }
        let location = self.location_of(document.node);
        let rules = if kind == PrincipalKind::Group {
            &shapes::GROUP_KEY_RULES
        } else {
            &shapes::USER_KEY_RULES
        };
        let id = self.read_required_principal(document, shapes::OBJECT_ID, rules.kind.noun());
        // Read the other fields even if the id is missing, so that their errors are reported too.
        let mut principal = minimal_document(id.unwrap_or(Symbol::EMPTY), kind, location);
        // Microsoft Graph never writes `type`. It writes `@odata.type`, or omits the type.
        principal.is_from_graph = !document.has(&["type"]);
        principal.display_name = self.read_profile(document, principal.id, location);
        if kind == PrincipalKind::Group {
            self.read_group_fields(document, &mut principal);
        } else {
            self.read_user_or_service_principal_fields(document, &mut principal);
        }
        // Mark Graph's `memberOf` as read, so that it is not reported as a misspelling of
        // `members`.
        self.read_value(document, shapes::MEMBER_OF);
        self.check_unread_keys(document, rules, UnknownKeyHandling::Ignore, &[]);
        if id.is_some() {
            self.parsed.looks_exported |= principal.is_from_graph;
            self.parsed.principals.push(principal);
        }
        id
    }

    fn read_group_fields(&mut self, document: &JsonDocument<'_>, group: &mut PrincipalDocument) {
        if self.read_bool(document, shapes::SECURITY_ENABLED) == Some(false) {
            group.kind = PrincipalKind::MailGroup;
        }
        self.read_members(document, group);
    }

    fn read_user_or_service_principal_fields(
        &mut self,
        document: &JsonDocument<'_>,
        principal: &mut PrincipalDocument,
    ) {
        principal.enabled = self.read_bool(document, shapes::ACCOUNT_ENABLED);
        principal.attributes = self.read_principal_attributes(document);
        if let Some(id) = document.peek(shapes::APP_ID) {
            principal.app_id = Some(self.intern_principal_key(id.trim()));
        }
        let sign_in_name = self.read_identifier(document, shapes::USER_PRINCIPAL_NAME);
        if let Some(name) = sign_in_name {
            principal.sign_in_name = Some(self.interner.intern(name.text));
            principal.sign_in_key = Some(self.intern_principal_key(name.text));
        }
        let aliases = self.read_identifiers(document, shapes::ALIASES);
        principal.aliases =
            aliases.iter().map(|name| self.intern_principal_key(name.text)).collect();
    }

    /// Reads a reference to a principal, which is either an id or an object that has one.
    pub fn read_principal_reference(&mut self, node: JsonNode<'_>) -> Option<Symbol> {
        if !node.is_object() {
            let id = self.expect_identifier(node)?;
            return Some(self.intern_principal_key(id.text));
        }
        let document = JsonDocument::new(node);
        let id = self.read_required_principal(&document, shapes::OBJECT_ID, "a principal");
        self.check_unread_keys(
            &document,
            &shapes::PRINCIPAL_REFERENCE_KEY_RULES,
            UnknownKeyHandling::Ignore,
            &[],
        );
        id
    }
}
