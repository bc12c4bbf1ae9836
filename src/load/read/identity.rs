//! Reads the id of a role, a role assignment or a deny assignment, and its [`Provenance`]: whether
//! it was written by hand or exported from Azure.

use super::FileReader;
use super::document::JsonDocument;
use super::shapes::{self, FieldKeys};
use super::unread_keys::UnknownKeyHandling;
use crate::condition::Effect;
use crate::load::parsed_file::Provenance;
use crate::policy::{SourceLocation, Symbol, short_id};

#[derive(Clone, Copy)]
pub struct DocumentIdentity {
    pub id: Option<Symbol>,
    pub provenance: Provenance,
}

impl DocumentIdentity {
    /// Returns how to handle keys that rbacd does not know. A document with an id may be an export,
    /// and exports have many such keys. A document without an id is hand-written, so such a key is
    /// a mistake.
    pub fn unknown_key_handling(self) -> UnknownKeyHandling {
        if self.id.is_some() { UnknownKeyHandling::Ignore } else { UnknownKeyHandling::Reject }
    }
}

/// The role, role assignment or deny assignment that contains a permission block or a condition.
#[derive(Clone, Copy)]
pub struct EnclosingDocument {
    pub is_guardrail: bool,
    pub provenance: Provenance,
    pub location: SourceLocation,
    pub effect: Effect,
}

impl FileReader<'_, '_> {
    /// Reads the document's id and provenance. `name_field` supplies the id if `id_field` is
    /// absent.
    pub fn read_identity(
        &mut self,
        document: &JsonDocument<'_>,
        id_field: FieldKeys,
        name_field: FieldKeys,
    ) -> DocumentIdentity {
        let id = self.read_identifier(document, id_field);
        let name = self.read_identifier(document, name_field);
        let has_resource_id = id.is_some_and(|id| id.text.starts_with('/'));
        let is_export = has_resource_id && document.has(shapes::CREATED_ON);
        let provenance = if is_export { Provenance::Exported } else { Provenance::HandWritten };
        let Some(id) = id.or(name) else {
            return DocumentIdentity { id: None, provenance };
        };
        DocumentIdentity { id: Some(self.interner.intern(&short_id(id.text))), provenance }
    }

    pub fn note_rule_description(&mut self, document: &JsonDocument<'_>, location: SourceLocation) {
        if let Some(text) =
            document.peek(shapes::DESCRIPTION).filter(|text| !text.trim().is_empty())
        {
            self.parsed.rule_descriptions.push((location, text.into()));
        }
    }

    pub fn mark_exported_if_resource_id(
        &mut self,
        document: &JsonDocument<'_>,
        id_field: FieldKeys,
    ) {
        if document.peek(id_field).is_some_and(|id| id.starts_with('/')) {
            self.parsed.looks_exported = true;
        }
    }
}
