//! Reads role definitions.

use std::sync::Arc;

use super::blocks::block_nodes;
use super::document::JsonDocument;
use super::identity::EnclosingDocument;
use super::shapes::{self, FieldKeys};
use super::unread_keys::UnknownKeyHandling;
use super::{BUNDLED_FILE_NAME, FileReader};
use crate::condition::Effect;
use crate::diagnostic::Code;
use crate::load::json::JsonNode;
use crate::load::parsed_file::{Provenance, RoleDocument};
use crate::policy::{PermissionBlock, Role, Symbol, generated_id, short_id};
use crate::text::{Timestamp, case, quoted};

/// The type that a role's document declares.
#[derive(Clone, Copy, PartialEq)]
enum RoleType {
    Custom,
    BuiltIn,
}

/// The keys that hold a role's display name, and the keys that hold its id if it has no `id` key.
struct RoleNameFields {
    display_name: FieldKeys,
    short_id: FieldKeys,
}

impl RoleNameFields {
    /// Chooses the keys. The key `name` holds the role's id if the document also has `roleName`.
    /// Otherwise it holds the display name.
    fn for_document(document: &JsonDocument<'_>) -> Self {
        if !document.has(shapes::ROLE_NAME) && document.has(shapes::NAME) {
            Self { display_name: shapes::NAME, short_id: &[] }
        } else {
            Self { display_name: shapes::ROLE_NAME, short_id: shapes::NAME }
        }
    }
}

impl FileReader<'_, '_> {
    pub fn read_role(&mut self, document: &JsonDocument<'_>) {
        let location = self.location_of(document.node);
        let name_fields = RoleNameFields::for_document(document);
        let name = self.read_role_name(document, name_fields.display_name);
        let identity = self.read_identity(document, shapes::ID, name_fields.short_id);
        let id = match identity.id {
            Some(id) => id,
            None => self.interner.intern(&generated_id::for_role(name)),
        };
        let role_type = self.read_role_type(document);
        let built_in = role_type == Some(RoleType::BuiltIn);
        let provenance = if built_in { Provenance::BuiltIn } else { identity.provenance };
        let enclosing =
            EnclosingDocument { provenance, location, effect: Effect::Grant, is_guardrail: false };
        let role = Role {
            id,
            name: self.interner.intern(name),
            description: self.read_description(document),
            built_in,
            bundled: &self.interner[self.file] == BUNDLED_FILE_NAME,
            assignable_scopes: self.read_assignable_scopes(document, provenance),
            blocks: self.read_blocks(document, enclosing, UnknownKeyHandling::Ignore),
            location,
        };
        if built_in && !document.has(shapes::PERMISSIONS) {
            self.check_flat_built_in(document, &role);
        }
        let updated = updated_on(document);
        let blocks = block_nodes(document);
        self.check_unread_keys(
            document,
            &shapes::ROLE_KEY_RULES,
            UnknownKeyHandling::Ignore,
            &blocks,
        );
        let folded_name = self.interner.intern(&case::fold(name));
        self.parsed.roles.push(RoleDocument {
            role: Arc::new(role),
            folded_name,
            provenance,
            has_role_type: role_type.is_some(),
            updated_on: updated,
        });
    }

    /// Reads the role's name. Returns `""` if the name is missing or invalid, so that the rest of
    /// the role is still checked.
    fn read_role_name<'j>(&mut self, document: &JsonDocument<'j>, field: FieldKeys) -> &'j str {
        // The name is required, but is a display name and so may contain an unpaired surrogate.
        let is_given = document.peek(field).is_some_and(|name| !name.trim().is_empty());
        let name = if is_given {
            self.read_display_name(document, field)
        } else {
            self.read_required(document, field, shapes::ROLE_KEY_RULES.kind.noun())
        };
        name.map_or("", |name| name.text)
    }

    fn read_description(&mut self, document: &JsonDocument<'_>) -> Option<Symbol> {
        let description = self.read_lossy_string(document, shapes::DESCRIPTION)?;
        Some(self.interner.intern(description.text))
    }

    /// Reads whether the role is built-in or custom, or `None` if the document does not say. Each
    /// Azure tool uses a different key for this, and a document may have several of them.
    fn read_role_type(&mut self, document: &JsonDocument<'_>) -> Option<RoleType> {
        let mut role_types = Vec::new();
        let type_names =
            document.read_values(shapes::TYPE).chain(document.read_values(shapes::ROLE_TYPE));
        for name in type_names.filter_map(JsonNode::as_str) {
            match &*short_id(name) {
                "builtinrole" => role_types.push(RoleType::BuiltIn),
                "customrole" => role_types.push(RoleType::Custom),
                _ => {}
            }
        }
        if let Some(is_built_in) = self.read_bool(document, shapes::IS_BUILT_IN) {
            role_types.push(if is_built_in { RoleType::BuiltIn } else { RoleType::Custom });
        }
        if let Some(is_custom) = self.read_bool(document, shapes::IS_CUSTOM) {
            role_types.push(if is_custom { RoleType::Custom } else { RoleType::BuiltIn });
        }
        if role_types.contains(&RoleType::BuiltIn) && role_types.contains(&RoleType::Custom) {
            let message = "this role is marked both built-in and custom";
            self.error(
                document.node,
                Code::ConflictingField,
                message,
                "make `type`, `roleType`, `isCustom` and `isBuiltIn` agree",
            );
            return Some(RoleType::BuiltIn);
        }
        role_types.first().copied()
    }

    fn read_assignable_scopes(
        &mut self,
        document: &JsonDocument<'_>,
        provenance: Provenance,
    ) -> Vec<Symbol> {
        let listed = self.read_identifiers(document, shapes::ASSIGNABLE_SCOPES);
        if provenance == Provenance::BuiltIn && listed.is_empty() {
            return vec![self.interner.intern("/")];
        }
        let mut scopes = Vec::new();
        for scope in listed {
            if scope.text.starts_with('/') {
                scopes.extend(self.parse_scope(scope));
            } else if scope.text.contains('*') {
                // Keep an entry such as `*`, although it is not a scope, so that the linker can
                // report that Azure refuses it.
                scopes.push(self.interner.intern(scope.text));
            }
        }
        scopes
    }

    /// Warns about a built-in role in the flat format (without `permissions`) that can assign
    /// roles. Older versions of PowerShell export this format, and omit the role's conditions.
    fn check_flat_built_in(&mut self, document: &JsonDocument<'_>, role: &Role) {
        if !role.blocks.iter().any(|block| self.assigns_roles_unconditionally(block)) {
            return;
        }
        let name = quoted(&self.interner[role.name]);
        let message = format!(
            "built-in role {name} can assign roles, and this export format omits any condition that restricts it"
        );
        let help = "export it with `az role definition list`, which keeps conditions";
        self.warning(document.node, Code::FlatBuiltInRole, message, help);
    }

    fn assigns_roles_unconditionally(&self, block: &PermissionBlock) -> bool {
        const ROLE_ASSIGNMENT_ACTIONS: &[&str] = &[
            "microsoft.authorization/roleassignments/write",
            "microsoft.authorization/roleassignments/delete",
        ];
        let mut actions = block.control.include.iter().map(|action| &self.interner[action.folded]);
        block.condition.is_none() && actions.any(|action| ROLE_ASSIGNMENT_ACTIONS.contains(&action))
    }
}

/// Reads `updatedOn`. An invalid time is ignored, because the field is used only to choose the
/// newest of several documents for one role.
fn updated_on(document: &JsonDocument<'_>) -> Option<Timestamp> {
    document
        .read_values(shapes::UPDATED_ON)
        .filter_map(JsonNode::as_str)
        .find_map(Timestamp::parse_lenient)
}
