//! Reads deny assignments.

use super::FileReader;
use super::blocks::block_nodes;
use super::document::JsonDocument;
use super::identity::EnclosingDocument;
use super::shapes::{self, FieldKeys};
use crate::condition::Effect;
use crate::diagnostic::Code;
use crate::load::json::JsonNode;
use crate::load::parsed_file::DenyDocument;
use crate::policy::{PermissionBlock, PrincipalKind, Symbol};

impl FileReader<'_, '_> {
    pub fn read_deny(&mut self, document: &JsonDocument<'_>) {
        let location = self.location_of(document.node);
        let errors_before = self.error_count;
        let identity = self.read_identity(document, shapes::ID, shapes::NAME);
        let enclosing = EnclosingDocument {
            provenance: identity.provenance,
            location,
            effect: Effect::Deny,
            is_guardrail: false,
        };
        self.mark_exported_if_resource_id(document, shapes::ID);
        self.note_rule_description(document, location);
        let unknown_keys = identity.unknown_key_handling();
        let written_scope =
            self.read_required(document, shapes::SCOPE, shapes::DENY_KEY_RULES.kind.noun());
        let scope = match written_scope {
            Some(written) => self.parse_scope(written),
            None => None,
        };
        let effect = self.read_identifier(document, shapes::DENY_EFFECT);
        let deny = DenyDocument {
            id: identity.id,
            name: self.read_interned_display_name(document, shapes::DENY_NAME),
            scope: scope.unwrap_or(Symbol::EMPTY),
            only_at_scope: self.read_bool(document, shapes::ONLY_AT_SCOPE).unwrap_or(false),
            audit_only: effect.is_some_and(|effect| effect.text.eq_ignore_ascii_case("audit")),
            is_system_protected: is_system_protected(document),
            principals: self.read_deny_principals(document, shapes::PRINCIPALS),
            group_principals: self.read_denied_groups(document),
            excluded: self.read_deny_principals(document, shapes::EXCLUDE_PRINCIPALS),
            blocks: self.read_blocks(document, enclosing, unknown_keys),
            condition: self.read_condition(document, enclosing),
            provenance: identity.provenance,
            location,
        };
        let mut objects_read = block_nodes(document);
        objects_read.push(document.node);
        self.check_unread_keys(document, &shapes::DENY_KEY_RULES, unknown_keys, &objects_read);
        // Stop after an error, or an invalid field would be reported a second time as missing.
        if self.error_count > errors_before {
            return;
        }
        if let Some(written) = written_scope {
            self.check_deny_scope(deny.scope, written.node, document.node);
        }
        self.check_deny_is_not_empty(&deny, document.node);
        self.parsed.denies.push(deny);
    }

    /// Warns if the scope of a deny assignment or a guardrail is probably not what was meant.
    pub fn check_deny_scope(&mut self, scope: Symbol, node: JsonNode<'_>, document: JsonNode<'_>) {
        if !self.interner[scope].contains('*') {
            return self.check_azure_scope_format(scope, node);
        }
        let message = "a `*` in a scope is not a wildcard";
        let help = "a scope already includes everything below it";
        self.warning(document, Code::MatchesNothing, message, help);
    }

    fn check_deny_is_not_empty(&mut self, deny: &DenyDocument, node: JsonNode<'_>) {
        if deny.principals.is_empty() {
            let help = "list them under `principals`; the all-zero GUID means everyone";
            self.error(node, Code::EmptyDeny, "this deny assignment names no principals", help);
        }
        if !deny.blocks.iter().any(has_actions) {
            let help = "list them under `actions` or `dataActions`";
            self.error(node, Code::EmptyDeny, "this deny assignment names no actions", help);
        }
    }

    /// Returns the ids of the entries in `principals` that are marked as groups.
    fn read_denied_groups(&mut self, document: &JsonDocument<'_>) -> Vec<Symbol> {
        let mut groups = Vec::new();
        for node in document.read_values(shapes::PRINCIPALS).flat_map(JsonNode::as_items) {
            let principal = JsonDocument::new(node);
            let kind = principal.peek(shapes::TYPE).or(principal.peek(shapes::PRINCIPAL_TYPE));
            if kind.map(PrincipalKind::from_name) == Some(PrincipalKind::Group)
                && let Some(id) = principal.peek(shapes::OBJECT_ID)
            {
                groups.push(self.intern_principal_key(id.trim()));
            }
        }
        groups
    }

    pub fn read_deny_principals(
        &mut self,
        document: &JsonDocument<'_>,
        field: FieldKeys,
    ) -> Vec<Symbol> {
        let mut principals = Vec::new();
        for item in self.read_list(document, field) {
            principals.extend(self.read_principal_reference(item));
        }
        principals
    }
}

/// Reads `isSystemProtected`. No decision depends on it, so any value but `true` counts as false.
fn is_system_protected(document: &JsonDocument<'_>) -> bool {
    let value = document.read_values(shapes::IS_SYSTEM_PROTECTED).next();
    value.and_then(|node| node.as_scalar()).is_some_and(|word| word.eq_ignore_ascii_case("true"))
}

fn has_actions(block: &PermissionBlock) -> bool {
    !block.control.include.is_empty() || !block.data.include.is_empty()
}
