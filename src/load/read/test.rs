//! Reads policy tests.

use serde_json::{Map, Value};

use super::document::JsonDocument;
use super::pages::FileItem;
use super::unread_keys::UnknownKeyHandling;
use super::{FileReader, shapes};
use crate::diagnostic::Code;
use crate::load::json::JsonNode;
use crate::policy::{PolicyTest, Reason, Request};
use crate::text::quoted;

const REQUEST_KEYS: &[&str] = &[
    "principal",
    "action",
    "scope",
    "isDataAction",
    "groups",
    "scopedGroups",
    "subOperation",
    "attributes",
    "explain",
    "resource",
    "request",
    "environment",
];

const REQUEST_HELP: &str = "`request` is the body of a check, with `principal`, `action`, `scope` and any optional fields; a guardrail has `never` instead";

impl FileReader<'_, '_> {
    pub fn read_tests(&mut self, items: &[FileItem<'_>]) {
        for item in items {
            let Some(document) = self.expect_document(item.node) else { continue };
            if !document.has(shapes::NEVER) {
                self.read_test(&document);
            } else if document.has(shapes::REQUEST) && document.has(shapes::EXPECT) {
                // A test may have keys of its own, so this cannot be an error.
                let message = "`never` is ignored in a test that has `request`";
                let help = "write the guardrail as a separate document";
                self.warning(document.node, Code::BadTest, message, help);
                self.read_test(&document);
            } else {
                self.read_guardrail(&document);
            }
        }
    }

    fn read_test(&mut self, document: &JsonDocument<'_>) {
        let location = self.location_of(document.node);
        let name = self.read_display_name(document, shapes::NAME);
        let expects_allow = self.read_expects_allow(document);
        let reason = self.read_expected_reason(document);
        let node = self.read_value(document, shapes::REQUEST).filter(|node| node.is_object());
        self.check_unread_keys(document, &shapes::TEST_KEY_RULES, UnknownKeyHandling::Ignore, &[]);
        let Some(node) = node else {
            let message = "this test has no `request` object";
            self.error(document.node, Code::BadTest, message, REQUEST_HELP);
            return;
        };
        if !self.check_no_unpaired_surrogates(node) {
            return;
        }
        let body = normalize_request(node).to_string();
        let Some(request) = self.parse_request(&body, node) else { return };
        let Some(expects_allow) = expects_allow else { return };
        let name = match name {
            Some(name) => name.text.to_owned(),
            None => format!("{} {} {}", request.principal, request.action, request.scope),
        };
        self.parsed.tests.push(PolicyTest {
            name,
            request: body,
            expects_allow,
            expected_reason: reason,
            location,
        });
    }

    /// Reads the expected `reason`. An unknown value is only a warning, because existing tests may
    /// use this key for a comment.
    fn read_expected_reason(&mut self, document: &JsonDocument<'_>) -> Option<Reason> {
        let node = document.read_values(shapes::REASON).next()?;
        let word = node.as_str().unwrap_or_default().trim();
        let reason =
            Reason::ALL.into_iter().find(|reason| reason.to_string().eq_ignore_ascii_case(word));
        if reason.is_none() {
            let help = "write `granted`, `denied`, `not-granted` or `disabled`; put a comment under `description`";
            self.warning(
                node,
                Code::BadTest,
                "this is not a valid `reason`, so it is ignored",
                help,
            );
        }
        reason
    }

    fn read_expects_allow(&mut self, document: &JsonDocument<'_>) -> Option<bool> {
        let word =
            self.read_required(document, shapes::EXPECT, shapes::TEST_KEY_RULES.kind.noun())?;
        match word.text.to_ascii_lowercase().as_str() {
            "allow" => Some(true),
            "deny" => Some(false),
            _ => {
                let message = format!("a test cannot expect {}", quoted(word.text));
                self.error(word.node, Code::BadTest, message, "write `allow` or `deny`");
                None
            }
        }
    }

    fn parse_request<'b>(&mut self, body: &'b str, node: JsonNode<'_>) -> Option<Request<'b>> {
        let error = match serde_json::from_str(body) {
            Ok(request) => return Some(request),
            Err(error) => error.to_string(),
        };
        // Drop serde's line and column, which refer to the normalized body and not to the file.
        let message = match error.rsplit_once(" at line ") {
            Some((message, _)) => message,
            None => &error,
        };
        self.error(node, Code::BadTest, message, REQUEST_HELP);
        None
    }
}

/// Converts a test's request to the strict form that the API accepts. Like any policy document, a
/// test may have keys in any case, white space around values, and booleans written as strings.
fn normalize_request(request: JsonNode<'_>) -> Value {
    let mut object = Map::new();
    for (key, value) in request.entries() {
        if !value.is_absent() {
            let key = normalize_key(key);
            object.insert(key.into(), normalize_value(key, value));
        }
    }
    Value::Object(object)
}

fn normalize_key(key: &str) -> &str {
    let known_key = REQUEST_KEYS.iter().find(|known_key| known_key.eq_ignore_ascii_case(key));
    known_key.copied().unwrap_or(key)
}

fn normalize_value(key: &str, value: JsonNode<'_>) -> Value {
    if key == "attributes" && value.is_object() {
        let sources = value.entries();
        return sources
            .map(|(source, values)| (normalize_key(source), values.to_value()))
            .collect();
    }
    let Some(text) = value.as_str() else { return value.to_value() };
    match key {
        "groups" => Value::from(vec![text.trim()]),
        "isDataAction" => match text.to_ascii_lowercase().parse() {
            Ok(flag) => Value::Bool(flag),
            Err(_) => Value::from(text),
        },
        _ => Value::from(text.trim()),
    }
}
