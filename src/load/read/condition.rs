//! Reads and checks the condition of a role assignment, a deny assignment or a permission block.

use super::document::JsonDocument;
use super::fields::LocatedStr;
use super::identity::EnclosingDocument;
use super::{FileReader, shapes};
use crate::condition::{Condition, ConditionSyntaxError, Effect, ErrorSpan, MisnamedAttribute};
use crate::diagnostic::{Code, Diagnostic};
use crate::load::json::JsonNode;
use crate::load::parsed_file::{DocumentSource, Provenance};
use crate::policy::RuleCondition;
use crate::text::quoted;

impl FileReader<'_, '_> {
    pub fn read_condition(
        &mut self,
        document: &JsonDocument<'_>,
        enclosing: EnclosingDocument,
    ) -> Option<RuleCondition> {
        self.check_condition_version(document);
        let LocatedStr { text, node } = self.read_string(document, shapes::CONDITION)?;
        let (condition, mixed_operators) = match Condition::parse(text) {
            Ok(parsed) => parsed,
            Err(error) => {
                let code = if error.exceeds_limit { Code::Limit } else { Code::BadCondition };
                self.report_at(node, syntax_error(code, error, text));
                return None;
            }
        };
        if let Some(mixed) = mixed_operators {
            let error = self.locate(node, syntax_error(Code::MixedOperators, mixed, text));
            self.parsed.load_report.add_violation(
                error,
                DocumentSource { location: enclosing.location, provenance: enclosing.provenance },
            );
        }
        if enclosing.provenance != Provenance::BuiltIn {
            self.check_attribute_names(&condition, node);
            // A guardrail blocks no request, and only proves more if it covers a missing attribute.
            if !enclosing.is_guardrail {
                self.check_exists_guards(&condition, node, enclosing.effect);
            }
            self.check_log_analytics(&condition, node);
        }
        let original = self.interner.intern(text);
        let canonical = self.interner.intern(&condition.canonical());
        Some(RuleCondition { original, canonical })
    }

    fn check_condition_version(&mut self, document: &JsonDocument<'_>) {
        let Some(version) = self.read_value(document, shapes::CONDITION_VERSION) else { return };
        if !matches!(version.as_scalar().map(str::trim), Some("2.0" | "1.0")) {
            let quoted_version = quoted(version.as_scalar().unwrap_or(version.type_name()));
            let message = format!("unknown condition version {quoted_version}");
            self.error(version, Code::BadCondition, message, "write `\"2.0\"`, or leave it out");
        }
    }

    /// Warns about `conditionVersion` 1.0, which Azure refuses in a new role assignment.
    pub fn check_condition_version_is_current(&mut self, document: &JsonDocument<'_>) {
        if let Some(version) = document.read_values(shapes::CONDITION_VERSION).next()
            && version.as_scalar().map(str::trim) == Some("1.0")
        {
            let message = "Azure refuses a new role assignment with condition version 1.0";
            let help = "write `\"2.0\"`, which rbacd treats the same way";
            self.warning(version, Code::DiffersFromAzure, message, help);
        }
    }

    fn check_attribute_names(&mut self, condition: &Condition, node: JsonNode<'_>) {
        let Some(MisnamedAttribute { span, suggestion }) = condition.misnamed_azure_attribute()
        else {
            return;
        };
        let attribute = quoted(&condition.text()[span.clone()]);
        let message = format!("Azure does not document {attribute} as available here");
        let help = format!(
            "it would always be missing, which makes a `NOT` around it true; did you mean `{suggestion}`?"
        );
        let warning = Diagnostic::warning(Code::UnknownAttribute, message, help);
        self.report_at(node, warning.with_excerpt(condition.text(), span));
    }

    fn check_exists_guards(&mut self, condition: &Condition, node: JsonNode<'_>, effect: Effect) {
        let Some(span) = condition.unguarded_attribute(effect) else { return };
        let attribute = quoted(&condition.text()[span.clone()]);
        let message = format!("{attribute} is compared without an `Exists` test");
        let risk = match effect {
            Effect::Deny => "the deny assignment applies to requests that lack this attribute",
            Effect::Grant => "a request that lacks this attribute may get an unexpected decision",
        };
        let help = format!("{risk}; add an `Exists` test to handle that case");
        let warning = Diagnostic::warning(Code::UnguardedAttribute, message, help);
        self.report_at(node, warning.with_excerpt(condition.text(), span));
    }

    fn check_log_analytics(&mut self, condition: &Condition, node: JsonNode<'_>) {
        let Some(span) = condition.like_on_log_column() else { return };
        let message = "in rbacd `Like` compares the whole value, but Log Analytics searches for a term within it";
        let help = "rbacd may allow a row that Log Analytics hides; to search within the value, write `'*term*'`";
        let warning = Diagnostic::warning(Code::DiffersFromAzure, message, help);
        self.report_at(node, warning.with_excerpt(condition.text(), span));
    }
}

fn syntax_error(code: Code, error: ConditionSyntaxError, text: &str) -> Diagnostic {
    let diagnostic = Diagnostic::error(code, error.message, error.help);
    match error.span {
        ErrorSpan::WholeCondition => diagnostic,
        ErrorSpan::At(range) => diagnostic.with_excerpt(text, range),
    }
}
