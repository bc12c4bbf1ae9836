//! Translates one comparison to SQL, for a table in which each column holds one value or NULL.

use super::SqlValue;

use super::values::FIRST_INEXACT_INTEGER;
use super::{Dialect, SqlColumns, SqlPredicate, TermUsage, UnsupportedInSql};
use crate::condition::Truth;
use crate::condition::compare::TypedValue;
use crate::condition::evaluate::result_if_missing;
use crate::condition::like::LikePattern;
use crate::condition::operator::{
    OperandSide, Operator, OperatorFamily, OperatorRelation, Quantifier,
};
use crate::condition::residual::RowOperand;

/// SQLite's limit on the length of a `GLOB` pattern.
const MAX_GLOB_BYTES: usize = 50_000;

/// One operand of an SQL comparison: a column or a placeholder.
#[derive(Clone)]
struct SqlOperand {
    text: String,
    /// The value to bind to the placeholder in `text`. A column has none.
    parameter: Option<SqlValue>,
}

fn unsupported<T>(reason: &str) -> Result<T, UnsupportedInSql> {
    Err(UnsupportedInSql(reason.into()))
}

impl SqlColumns<'_> {
    pub(super) fn translate_comparison(
        &self,
        left: &RowOperand,
        operator: Operator,
        right: &RowOperand,
        usage: TermUsage,
    ) -> Result<SqlPredicate, UnsupportedInSql> {
        check_is_supported(left, operator, right)?;
        let mut columns = Vec::new();
        for (side, operand) in [(OperandSide::Left, left), (OperandSide::Right, right)] {
            if let RowOperand::Attribute(attribute) = operand {
                columns.push((side, self.column_for(attribute)?));
            }
        }
        let mut predicate = self.compare_all_pairs(left, operator, right)?;
        if usage.is_negated {
            predicate = predicate.negated();
        }
        for &(_, column) in &columns {
            let Some(has_type) = self.has_type(column, operator.family) else { continue };
            let rule_applies = usage.makes_rule_apply(Truth::Undetermined);
            predicate =
                with_special_case(has_type.clone().negated(), has_type, rule_applies, predicate);
        }
        // If both columns are missing, the comparison must be undetermined whenever one missing
        // column alone would make it so. Each test wraps the earlier ones and takes precedence over
        // them, so the sort puts such a column last.
        let if_missing =
            |side| result_if_missing(operator, |missing| missing == side, usage.effect);
        columns.sort_by_key(|&(side, _)| if_missing(side));
        for (side, column) in columns {
            let rule_applies = usage.makes_rule_apply(if_missing(side));
            let is_missing = self.is_missing_for(column, operator.family);
            predicate = with_special_case(
                is_missing.clone(),
                is_missing.negated(),
                rule_applies,
                predicate,
            );
        }
        Ok(predicate)
    }

    /// Translates the comparison, assuming that each column has a value of the operator's type.
    fn compare_all_pairs(
        &self,
        left: &RowOperand,
        operator: Operator,
        right: &RowOperand,
    ) -> Result<SqlPredicate, UnsupportedInSql> {
        let quantified = |side, parts| match operator.quantifier(side) {
            Quantifier::Any => SqlPredicate::any(parts),
            Quantifier::All => SqlPredicate::all(parts),
        };
        let right_operands = self.sql_operands(right, operator.family)?;
        let mut outer = Vec::new();
        for left in self.sql_operands(left, operator.family)? {
            let inner =
                right_operands.iter().map(|right| self.compare_pair(&left, operator, right));
            outer.push(quantified(OperandSide::Right, inner.collect()));
        }
        Ok(quantified(OperandSide::Left, outer))
    }

    fn compare_pair(
        &self,
        left: &SqlOperand,
        operator: Operator,
        right: &SqlOperand,
    ) -> SqlPredicate {
        // A value is bound once for each time that its placeholder appears in the SQL.
        let operands_in_order: &[&SqlOperand] = match (operator.relation, self.dialect) {
            (OperatorRelation::EndsWith, Dialect::Sqlite) => &[left, left, right, right],
            (OperatorRelation::EndsWith, Dialect::Postgres) => &[left, right, right],
            _ => &[left, right],
        };
        let values =
            operands_in_order.iter().filter_map(|operand| operand.parameter.clone()).collect();
        let left = &left.text;
        let right = &right.text;
        let text = match (operator.relation, self.dialect) {
            (OperatorRelation::Equals, _) => format!("{left} = {right}"),
            (OperatorRelation::LessThan, _) => format!("{left} < {right}"),
            (OperatorRelation::LessThanEquals, _) => format!("{left} <= {right}"),
            (OperatorRelation::GreaterThan, _) => format!("{left} > {right}"),
            (OperatorRelation::GreaterThanEquals, _) => format!("{left} >= {right}"),
            (OperatorRelation::StartsWith, Dialect::Sqlite) => {
                format!("instr({left}, {right}) = 1")
            }
            (OperatorRelation::StartsWith, Dialect::Postgres) => {
                format!("starts_with({left}, {right})")
            }
            (OperatorRelation::EndsWith, Dialect::Sqlite) => {
                format!("substr({left}, length({left}) - length({right}) + 1) = {right}")
            }
            (OperatorRelation::EndsWith, Dialect::Postgres) => {
                format!("right({left}, length({right})) = {right}")
            }
            (OperatorRelation::Contains, Dialect::Sqlite) => format!("instr({left}, {right}) > 0"),
            (OperatorRelation::Contains, Dialect::Postgres) => {
                format!("strpos({left}, {right}) > 0")
            }
            (OperatorRelation::Like, Dialect::Sqlite) => format!("{left} GLOB {right}"),
            (OperatorRelation::Like, Dialect::Postgres) => format!("{left} LIKE {right}"),
        };
        let related = SqlPredicate::new(text, values);
        if operator.negated { related.negated() } else { related }
    }

    fn sql_operands(
        &self,
        operand: &RowOperand,
        family: OperatorFamily,
    ) -> Result<Vec<SqlOperand>, UnsupportedInSql> {
        let column = match operand {
            RowOperand::Values(values) => {
                return values.iter().map(|value| self.bind_value(value, family)).collect();
            }
            RowOperand::Attribute(attribute) => self.column_for(attribute)?,
        };
        Ok(vec![SqlOperand { text: self.cast_for_comparison(column, family), parameter: None }])
    }

    fn bind_value(
        &self,
        value: &TypedValue<'_>,
        family: OperatorFamily,
    ) -> Result<SqlOperand, UnsupportedInSql> {
        let parameter = |sql_type, value: SqlValue| {
            Ok(SqlOperand { text: self.placeholder(sql_type), parameter: Some(value) })
        };
        let text = match (value, family) {
            (TypedValue::Text(text), _) => text.to_string(),
            (TypedValue::Pattern(pattern), _) => self.translate_pattern(pattern)?,
            (TypedValue::Number(bits), OperatorFamily::Guid) => {
                format!("{:032x}", bits.cast_unsigned())
            }
            (TypedValue::Number(flag), OperatorFamily::Bool)
                if self.dialect == Dialect::Postgres =>
            {
                return parameter("boolean", SqlValue::Bool(*flag != 0));
            }
            // JavaScript would round such an integer while it parsed the response.
            (TypedValue::Number(number), _)
                if number.unsigned_abs() >= FIRST_INEXACT_INTEGER.into() =>
            {
                let text = format!("CAST({} AS BIGINT)", self.placeholder("text"));
                return Ok(SqlOperand {
                    text,
                    parameter: Some(SqlValue::Text(number.to_string())),
                });
            }
            (TypedValue::Number(number), _) => {
                return parameter("bigint", SqlValue::Integer(*number as i64));
            }
            (TypedValue::WrongType, _) => return unsupported("a value has the wrong type"),
        };
        if text.contains('\0') {
            return unsupported("a value contains a NUL character");
        }
        if family == OperatorFamily::StringIgnoreCase && !text.is_ascii() {
            return unsupported(
                "case-insensitive comparison in SQL matches rbacd's only for ASCII",
            );
        }
        parameter("text", SqlValue::Text(text))
    }

    fn translate_pattern(&self, pattern: &LikePattern) -> Result<String, UnsupportedInSql> {
        if self.dialect == Dialect::Postgres {
            let escape =
                |run: &str| run.replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_");
            return Ok(pattern.translate("%", "_", escape));
        }
        let glob = pattern.translate("*", "?", |run| {
            run.replace('[', "[[]").replace('*', "[*]").replace('?', "[?]")
        });
        if glob.contains(['\u{fffd}', '\u{fffe}', '\u{ffff}']) {
            return unsupported(
                "SQLite's patterns treat U+FFFD, U+FFFE and U+FFFF as the same character",
            );
        }
        if glob.len() > MAX_GLOB_BYTES {
            return unsupported("its pattern exceeds SQLite's limit of 50,000 bytes");
        }
        Ok(glob)
    }
}

/// Returns a predicate that is `result` where `is_case` is true, and `usual` elsewhere.
/// `is_not_case` must be the negation of `is_case`.
fn with_special_case(
    is_case: SqlPredicate,
    is_not_case: SqlPredicate,
    result: bool,
    usual: SqlPredicate,
) -> SqlPredicate {
    if result {
        SqlPredicate::any(vec![is_case, usual])
    } else {
        SqlPredicate::all(vec![is_not_case, usual])
    }
}

fn check_is_supported(
    left: &RowOperand,
    operator: Operator,
    right: &RowOperand,
) -> Result<(), UnsupportedInSql> {
    let is_column = |operand: &RowOperand| matches!(operand, RowOperand::Attribute(_));
    if operator.family == OperatorFamily::DateTime {
        return unsupported("databases do not compare times as rbacd does");
    }
    if operator.relation == OperatorRelation::Like && is_column(right) {
        return unsupported("its pattern comes from a column");
    }
    if operator.family == OperatorFamily::StringIgnoreCase && is_column(left) && is_column(right) {
        return unsupported(
            "case-insensitive comparison in SQL matches rbacd's only for ASCII, and the columns may hold other text",
        );
    }
    Ok(())
}
