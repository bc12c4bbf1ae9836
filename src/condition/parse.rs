//! Parses text into a [`Condition`], by recursive descent with a depth limit.

use std::ops::Range;

use super::attribute_name::{AttributeName, has_missing_bracket};
use super::compare::{RawValue, TypedValue};
use super::operator::{OperandSide, Operator, OperatorFamily, UnknownOperator};
use super::scanner::{ConditionScanner, unquote};
use super::{
    Attribute, Condition, ConditionSyntaxError, ErrorSpan, Expression, Operand, Source, Term,
};
use crate::text::{Timestamp, case, closest_match, quoted};

const MAX_CONDITION_BYTES: usize = 32 * 1024;
const MAX_NESTING: usize = 64;
const FUNCTIONS: [&str; 3] = ["ActionMatches", "SubOperationMatches", "Exists"];
/// A word within this edit distance of a function's name is reported as a misspelling of it. Any
/// other word may be the start of a comparison.
const MAX_EDITS_TO_FUNCTION: usize = 2;
const SOURCES: [&str; 4] = ["Resource", "Request", "Principal", "Environment"];
const MAX_EDITS_TO_SOURCE: usize = 16;

type ParseResult<T> = Result<T, ConditionSyntaxError>;

impl Condition {
    /// Parses a condition.
    ///
    /// A condition that mixes `AND` and `OR` without parentheses is still parsed, with `AND`
    /// binding tighter. The second item of the result is then an error for the first such place,
    /// which the calling code may report or ignore.
    pub fn parse(text: &str) -> ParseResult<(Self, Option<ConditionSyntaxError>)> {
        if text.len() > MAX_CONDITION_BYTES {
            let message = format!(
                "this condition is {} bytes long, which exceeds the limit of 32 KiB",
                text.len()
            );
            return Err(ConditionSyntaxError::limit_exceeded(ErrorSpan::WholeCondition, message));
        }
        let mut parser =
            Parser { scanner: ConditionScanner::new(text), mixed_connectives_error: None };
        let root = parser.parse_condition(0)?;
        if !parser.scanner.rest().is_empty() {
            let help = "join terms with `AND` or `OR`, and check the parentheses";
            return Err(parser.scanner.expected_error("`AND`, `OR` or the end", help));
        }
        Ok((Self::new(text, root), parser.mixed_connectives_error))
    }
}

struct Parser<'t> {
    scanner: ConditionScanner<'t>,
    mixed_connectives_error: Option<ConditionSyntaxError>,
}

/// A word that joins the parts of a condition.
#[derive(Clone, Copy, PartialEq)]
pub enum Connective {
    And,
    Or,
}

impl Connective {
    pub fn keyword(self) -> &'static str {
        match self {
            Self::And => "AND",
            Self::Or => "OR",
        }
    }
}

/// An operand whose literals have not yet been converted to the operator's type.
enum UntypedOperand {
    Attribute(Attribute),
    Literals(Vec<Range<usize>>),
}

impl<'t> Parser<'t> {
    /// Parses expressions that are joined by `AND` and `OR`. `AND` binds tighter.
    fn parse_condition(&mut self, depth: usize) -> ParseResult<Expression> {
        let mut alternatives = Vec::new();
        let mut and_parts = vec![self.parse_unary(depth)?];
        let mut previous = None;
        loop {
            let start = self.scanner.next_token_start();
            let Some(connective) = self.parse_connective() else { break };
            let is_mixed = previous.is_some_and(|previous| previous != connective);
            if is_mixed && self.mixed_connectives_error.is_none() {
                self.mixed_connectives_error =
                    Some(mixed_connectives_error(connective, start..self.scanner.position()));
            }
            previous = Some(connective);
            if connective == Connective::Or {
                alternatives.push(join(and_parts, Connective::And));
                and_parts = Vec::new();
            }
            and_parts.push(self.parse_unary(depth)?);
        }
        alternatives.push(join(and_parts, Connective::And));
        Ok(join(alternatives, Connective::Or))
    }

    fn parse_connective(&mut self) -> Option<Connective> {
        if self.scanner.take_keyword("OR") || self.scanner.take_symbol("||") {
            Some(Connective::Or)
        } else if self.scanner.take_keyword("AND") || self.scanner.take_symbol("&&") {
            Some(Connective::And)
        } else {
            None
        }
    }

    /// Parses a negation, a condition in parentheses, or a term.
    fn parse_unary(&mut self, depth: usize) -> ParseResult<Expression> {
        let start = self.scanner.next_token_start();
        if depth > MAX_NESTING {
            let message = "this condition's nesting exceeds the limit of 64 levels";
            return Err(ConditionSyntaxError::limit_exceeded(ErrorSpan::At(start..start), message));
        }
        if self.scanner.take_keyword("NOT") || self.scanner.take_symbol("!") {
            let inner = self.parse_unary(depth + 1)?;
            return Ok(Expression::Not(Box::new(inner)));
        }
        if self.scanner.take_symbol("(") {
            let inner = self.parse_condition(depth + 1)?;
            self.expect_closing_parenthesis(start)?;
            return Ok(inner);
        }
        let term = self.parse_term()?;
        Ok(Expression::Term(Box::new(term), start..self.scanner.position()))
    }

    fn expect_closing_parenthesis(&mut self, opened_at: usize) -> ParseResult<()> {
        if self.scanner.take_symbol(")") {
            return Ok(());
        }
        if self.scanner.rest().is_empty() {
            let opening = opened_at..opened_at + 1;
            return Err(ConditionSyntaxError::new(
                opening,
                "this `(` is never closed",
                "add a `)`",
            ));
        }
        Err(self.scanner.expected_error("`AND`, `OR` or `)`", "join terms with `AND` or `OR`"))
    }

    fn parse_term(&mut self) -> ParseResult<Term> {
        if self.scanner.take_keyword("ActionMatches") {
            return Ok(Term::ActionMatches(self.parse_pattern()?));
        }
        if self.scanner.take_keyword("SubOperationMatches") {
            return Ok(Term::SubOperationMatches(self.parse_pattern()?));
        }
        if self.scanner.take_keyword("Exists") {
            let Some(attribute) = self.parse_attribute()? else {
                return Err(self
                    .scanner
                    .expected_error("an attribute", "write `Exists @Resource[name]`"));
            };
            return Ok(Term::Exists(attribute));
        }
        let word = self.scanner.peek_word();
        if let Some(suggestion) = closest_match(word, FUNCTIONS, MAX_EDITS_TO_FUNCTION) {
            let start = self.scanner.next_token_start();
            let message = format!("unknown function {}", quoted(word));
            return Err(ConditionSyntaxError::with_suggestion(
                start..start + word.len(),
                message,
                suggestion,
            ));
        }
        self.parse_comparison()
    }

    fn parse_pattern(&mut self) -> ParseResult<String> {
        let help = "write the pattern as `{'Microsoft.Storage/*/read'}`";
        if !self.scanner.take_symbol("{") || !self.scanner.rest().starts_with('\'') {
            return Err(self.scanner.expected_error("a quoted pattern in braces", help));
        }
        let span = self.scanner.take_literal()?;
        if !self.scanner.take_symbol("}") {
            return Err(self.scanner.expected_error("`}`", help));
        }
        let pattern = unquote(self.scanner.slice(&span)).unwrap_or_default();
        Ok(case::fold(pattern.trim()).into_owned())
    }

    fn parse_comparison(&mut self) -> ParseResult<Term> {
        let left = self.parse_operand()?;
        let operator = self.parse_operator()?;
        let right = self.parse_operand()?;
        let left = self.type_check_operand(left, operator, OperandSide::Left)?;
        let right = self.type_check_operand(right, operator, OperandSide::Right)?;
        Ok(Term::Compare(left, operator, right))
    }

    fn parse_operator(&mut self) -> ParseResult<Operator> {
        let start = self.scanner.next_token_start();
        let first = self.scanner.take_word();
        if first.is_empty() {
            let help = "operators are words, such as `StringEquals` or `NumericLessThan`";
            return Err(self.scanner.expected_error("an operator", help));
        }
        let operator = if self.scanner.take_symbol(":") {
            Operator::from_names(Some(first), self.scanner.take_word())
        } else {
            Operator::from_names(None, first)
        };
        operator.map_err(|UnknownOperator { suggestion }| {
            let span = start..self.scanner.position();
            let message = format!("unknown operator {}", quoted(self.scanner.slice(&span)));
            ConditionSyntaxError::with_suggestion(span, message, suggestion)
        })
    }

    fn parse_operand(&mut self) -> ParseResult<UntypedOperand> {
        if let Some(attribute) = self.parse_attribute()? {
            return Ok(UntypedOperand::Attribute(attribute));
        }
        let is_set = self.scanner.take_symbol("{");
        let mut literals = vec![self.scanner.take_literal()?];
        while is_set && !self.scanner.take_symbol("}") {
            if !self.scanner.take_symbol(",") {
                return Err(self
                    .scanner
                    .expected_error("`,` or `}`", "write a set as `{'a', 'b'}`"));
            }
            literals.push(self.scanner.take_literal()?);
        }
        Ok(UntypedOperand::Literals(literals))
    }

    /// Parses an attribute, whose `@` is optional. Returns `None` and consumes nothing if the next
    /// token does not start an attribute.
    fn parse_attribute(&mut self) -> ParseResult<Option<Attribute>> {
        let start = self.scanner.next_token_start();
        let mut ahead = self.scanner;
        let has_at_sign = ahead.take_symbol("@");
        let word = ahead.take_word();
        let word_span = start..ahead.position();
        if !ahead.take_symbol("[") {
            if has_at_sign {
                return Err(ahead.expected_error("`[`", "write an attribute as `@Resource[name]`"));
            }
            return Ok(None);
        }
        self.scanner = ahead;
        let source = parse_source(word, word_span)?;
        let original = self.parse_bracket_contents()?;
        let span = start..self.scanner.position();
        match AttributeName::parse(original.trim()) {
            Ok(AttributeName { folded, selection }) => {
                Ok(Some(Attribute { source, name: folded, selection, span }))
            }
            Err(message) => {
                let help = "write `[name]`, `[name:Key<$key_case_sensitive$>]` or `[name&$keys$&]`";
                Err(ConditionSyntaxError::new(span, message, help))
            }
        }
    }

    /// Returns the text between the `[` that was just consumed and its `]`.
    fn parse_bracket_contents(&mut self) -> ParseResult<&'t str> {
        let start = self.scanner.position();
        match self.scanner.take_through(']') {
            Some(original) if !has_missing_bracket(original) => Ok(original),
            _ => {
                let help = "add a `]` after the attribute's name";
                Err(ConditionSyntaxError::new(start - 1..start, "this `[` is never closed", help))
            }
        }
    }

    fn type_check_operand(
        &self,
        operand: UntypedOperand,
        operator: Operator,
        side: OperandSide,
    ) -> ParseResult<Operand> {
        let spans = match operand {
            UntypedOperand::Attribute(attribute) => return Ok(Operand::Attribute(attribute)),
            UntypedOperand::Literals(spans) => spans,
        };
        if operator.quantifiers.is_none()
            && let [first, .., last] = spans.as_slice()
        {
            let message = "a set of several values needs a quantifier";
            let help =
                format!("say how many must match, as in `ForAnyOfAnyValues:{}`", operator.name());
            return Err(ConditionSyntaxError::new(first.start..last.end, message, help));
        }
        let mut literals = Vec::new();
        for span in spans {
            let original = self.scanner.slice(&span);
            let Some(literal) = parse_literal(original, operator, side) else {
                let message =
                    format!("{} is not a valid value for `{}`", quoted(original), operator.name());
                let help =
                    format!("this operator takes {}", describe_expected_literal(operator.family));
                return Err(ConditionSyntaxError::new(span, message, help));
            };
            literals.push(literal);
        }
        Ok(Operand::Literals(literals))
    }
}

/// Joins `parts` with the connective. A single part is returned as it is.
fn join(mut parts: Vec<Expression>, connective: Connective) -> Expression {
    if parts.len() == 1 {
        return parts.remove(0);
    }
    match connective {
        Connective::And => Expression::All(parts),
        Connective::Or => Expression::Any(parts),
    }
}

fn mixed_connectives_error(later: Connective, span: Range<usize>) -> ConditionSyntaxError {
    let help = match later {
        Connective::Or => "write `(a AND b) OR c` or `a AND (b OR c)`",
        Connective::And => "write `(a OR b) AND c` or `a OR (b AND c)`",
    };
    ConditionSyntaxError::new(span, "`AND` and `OR` are mixed without parentheses", help)
}

fn parse_source(word: &str, span: Range<usize>) -> ParseResult<Source> {
    if let Some(source) = Source::from_condition_word(word) {
        return Ok(source);
    }
    let suggestion = closest_match(word, SOURCES, MAX_EDITS_TO_SOURCE).unwrap_or(SOURCES[0]);
    let message = format!("unknown attribute source {}", quoted(word));
    Err(ConditionSyntaxError::with_suggestion(span, message, &format!("@{suggestion}")))
}

/// Parses a literal. Returns `None` if it is not valid for the operator's type.
fn parse_literal(
    original: &str,
    operator: Operator,
    side: OperandSide,
) -> Option<TypedValue<'static>> {
    let string = unquote(original);
    let text = match operator.family {
        OperatorFamily::String | OperatorFamily::StringIgnoreCase | OperatorFamily::DateTime => {
            string.as_deref()?
        }
        OperatorFamily::Guid => string.as_deref().unwrap_or(original),
        // An attribute's value may be `250.0`, but a literal may not.
        OperatorFamily::Numeric if original.contains('.') => return None,
        OperatorFamily::Numeric | OperatorFamily::Bool => original,
    };
    match TypedValue::new(RawValue::Text(text), operator, side) {
        TypedValue::WrongType => None,
        typed => Some(typed.into_owned()),
    }
}

fn describe_expected_literal(family: OperatorFamily) -> String {
    match family {
        OperatorFamily::String | OperatorFamily::StringIgnoreCase => {
            "a string in single quotes".into()
        }
        OperatorFamily::Numeric => "a 64-bit integer, without quotes".into(),
        OperatorFamily::DateTime => format!("a time such as '{}'", Timestamp::EXAMPLE),
        OperatorFamily::Guid => "a GUID".into(),
        OperatorFamily::Bool => "`true` or `false`, without quotes".into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn canonical(text: &str) -> String {
        Condition::parse(text).unwrap().0.canonical()
    }

    /// Returns the byte range that the syntax error in `text` points at.
    fn error_range(text: &str) -> Range<usize> {
        match Condition::parse(text).unwrap_err().span {
            ErrorSpan::At(range) => range,
            ErrorSpan::WholeCondition => 0..text.len(),
        }
    }

    fn error_text(text: &str) -> &str {
        &text[error_range(text)]
    }

    #[test]
    fn missing_closing_bracket_is_reported_at_the_opening_one() {
        for text in [
            "NOT @Resource[tier StringEquals 'secret' AND @Resource[owner] StringEquals 'ana'",
            "NOT Exists @Resource[a OR Exists Resource[b]",
            "NOT Exists @Resource[a||Exists@Resource[b]",
            "NOT @Resource[a StringEquals @Principal[b] StringEquals 'x'",
            "NOT @Resource[a) AND (@Resorce[b] StringEquals 'x'",
            "NOT @Resource[a StringEquals 'x] StringEquals 'y'",
            "Exists @Resource[a",
        ] {
            assert_eq!(Some(error_range(text).start), text.find('['), "{text}");
        }
    }

    #[test]
    fn attribute_names_may_contain_spaces_quotes_and_keywords() {
        for name in ["tags:Cost Center", "tags:owner's", "tags:R and D", "tags:a[0", "a:BoolEquals"]
        {
            assert!(Condition::parse(&format!("Exists @Resource[{name}]")).is_ok(), "{name}");
        }
    }

    #[test]
    fn doubled_quote_escapes_a_quote() {
        let set =
            |literals| canonical(&format!("Resource[a] ForAnyOfAnyValues:StringEquals {literals}"));
        assert!(set("'o''neil'").ends_with("{'o''neil'}"));
        assert!(set("''").ends_with("{''}"));
        assert_ne!(set("{'a'', ''b'}"), set("{'a', 'b'}"));
        assert_eq!(error_text("Resource[a] StringEquals 'a''"), "'a''");
    }

    #[test]
    fn errors_point_at_their_cause() {
        assert_eq!(error_text("Resource[a] NumericEquals 250.0"), "250.0");
        assert_eq!(error_text("Resource[a] StringEqual 'x'"), "StringEqual");
        assert_eq!(error_text("Resource[a] StringEquals {'x', 'y'}"), "'x', 'y'");
        assert_eq!(error_text("(Exists Resource[a]"), "(");
        assert_eq!(error_text("Exists @Resorce[a]"), "@Resorce");
    }

    #[test]
    fn whitespace_case_and_redundant_parentheses_are_ignored() {
        assert_eq!(
            canonical("((!exists resource[A]))\n|| ActionMatches {' X/* '}"),
            canonical("NOT Exists @Resource[a] OR ActionMatches{'x/*'}"),
        );
    }

    proptest::proptest! {
        #![proptest_config(crate::text::seeded_proptest_config(2000))]

        #[test]
        fn any_text_parses_or_has_an_error_within_it(
            text in r"(Exists|@Resource|\[|\]|'|é|\(|\)|NOT| |AND|StringLike|\{|\}|,|:){0,12}",
        ) {
            match Condition::parse(&text) {
                Ok((condition, _)) => {
                    proptest::prop_assert_eq!(canonical(&condition.canonical()), condition.canonical());
                }
                Err(_) => proptest::prop_assert!(text.get(error_range(&text)).is_some()),
            }
        }
    }
}
