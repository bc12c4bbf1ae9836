//! Reads guardrails: the documents in a test file that have `never`.

use super::FileReader;
use super::blocks::block_nodes;
use super::document::JsonDocument;
use super::identity::EnclosingDocument;
use super::shapes::{self, FieldKeys};
use super::unread_keys::UnknownKeyHandling;
use crate::condition::Effect;
use crate::diagnostic::Code;
use crate::load::parsed_file::Provenance;
use crate::policy::principal::EVERYONE;
use crate::policy::{Guardrail, Symbol, UserType};
use crate::text::quoted;

impl FileReader<'_, '_> {
    pub fn read_guardrail(&mut self, document: &JsonDocument<'_>) {
        let location = self.location_of(document.node);
        let name = self.read_display_name(document, shapes::NAME);
        let Some(node) = self.read_value(document, shapes::NEVER) else { return };
        if !node.is_object() {
            return self.report_wrong_type(node, "an object with `scope` and `actions`");
        }
        let never = document.nested(node);
        let rules = &shapes::GUARDRAIL_KEY_RULES;
        let enclosing = EnclosingDocument {
            provenance: Provenance::HandWritten,
            location,
            effect: Effect::Deny,
            is_guardrail: true,
        };
        let written_scope = self.read_required(&never, shapes::SCOPE, rules.kind.noun());
        let scope = written_scope.and_then(|written| self.parse_scope(written));
        let scope = scope.unwrap_or(Symbol::EMPTY);
        let guardrail = Guardrail {
            name: match name {
                Some(name) => name.text.to_owned(),
                None => format!("never at {}", &self.interner[scope]),
            },
            scope,
            only_at_scope: self.read_bool(&never, shapes::ONLY_AT_SCOPE).unwrap_or(false),
            principals: self.read_guardrail_principals(&never),
            excluded: self.read_deny_principals(&never, shapes::EXCLUDE_PRINCIPALS),
            blocks: self.read_blocks(&never, enclosing, UnknownKeyHandling::Reject),
            condition: self.read_condition(&never, enclosing),
            only_guests: self.read_only_guests(holder_of(shapes::USER_TYPE, &never, document)),
            with_added_groups: self.read_option(shapes::WITH_ADDED_GROUPS, &never, document),
            with_eligible: self.read_option(shapes::WITH_ELIGIBLE, &never, document),
            location,
        };
        let mut objects_read = block_nodes(&never);
        objects_read.push(node);
        self.check_unread_keys(&never, rules, UnknownKeyHandling::Reject, &objects_read);
        self.check_unread_keys(document, rules, UnknownKeyHandling::Reject, &[node]);
        if let Some(written) = written_scope {
            self.check_deny_scope(scope, written.node, node);
        }
        self.parsed.guardrails.push(guardrail);
    }

    /// Reads `principals`, and returns `None` if the guardrail is about everyone.
    fn read_guardrail_principals(&mut self, never: &JsonDocument<'_>) -> Option<Vec<Symbol>> {
        let principals = self.read_deny_principals(never, shapes::PRINCIPALS);
        let names_everyone = principals.iter().any(|&id| &self.interner[id] == EVERYONE);
        (never.has(shapes::PRINCIPALS) && !names_everyone).then_some(principals)
    }

    fn read_only_guests(&mut self, document: &JsonDocument<'_>) -> bool {
        let Some(written) = self.read_string(document, shapes::USER_TYPE) else { return false };
        if UserType::from_name(written.text.trim()) != Some(UserType::Guest) {
            let message = format!("a guardrail's `userType` cannot be {}", quoted(written.text));
            self.error(written.node, Code::BadTest, message, "write `Guest`, or leave it out");
        }
        true
    }

    fn read_option<'j>(
        &mut self,
        field: FieldKeys,
        never: &JsonDocument<'j>,
        document: &JsonDocument<'j>,
    ) -> Option<bool> {
        self.read_bool(holder_of(field, never, document), field)
    }
}

/// Returns the object from which to read a key that may be either inside `never` or beside it.
fn holder_of<'d, 'j>(
    field: FieldKeys,
    never: &'d JsonDocument<'j>,
    document: &'d JsonDocument<'j>,
) -> &'d JsonDocument<'j> {
    if never.has(field) { never } else { document }
}
