//! Translates scopes and [`ResidualCondition`]s to SQL, for `where-can`. The SQL runs on an
//! application's table, which has one row for each resource. It selects exactly the rows for which
//! a check would be allowed.

mod clause;
mod comparison;
mod predicate;
mod scope_sets;
mod scopes;
mod table;
mod values;

pub use self::clause::{Sql, SqlValue};
pub use self::predicate::{SqlPredicate, SqlSize};
pub use self::table::{Dialect, Placeholders, SqlColumns, SqlTable};
use super::residual::RowTest;
use super::{Effect, ResidualCondition, Truth};

/// The reason why a filter cannot be expressed in SQL.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UnsupportedInSql(String);

impl SqlColumns<'_> {
    /// Returns a predicate that is true for the rows to which a rule with this condition applies,
    /// and false for all other rows.
    pub fn translate_condition(
        &self,
        condition: &ResidualCondition,
        effect: Effect,
    ) -> Result<SqlPredicate, UnsupportedInSql> {
        let translate_all = |parts: &[ResidualCondition]| {
            parts
                .iter()
                .map(|part| self.translate_condition(part, effect))
                .collect::<Result<_, _>>()
        };
        match condition {
            ResidualCondition::Constant(value) => Ok(SqlPredicate::constant(*value)),
            ResidualCondition::All(parts) => Ok(SqlPredicate::all(translate_all(parts)?)),
            ResidualCondition::Any(parts) => Ok(SqlPredicate::any(translate_all(parts)?)),
            ResidualCondition::Test { test, is_negated } => {
                self.translate_test(test, TermUsage { effect, is_negated: *is_negated })
            }
        }
    }

    fn translate_test(
        &self,
        test: &RowTest,
        usage: TermUsage,
    ) -> Result<SqlPredicate, UnsupportedInSql> {
        match test {
            RowTest::Exists(attribute) => {
                let column = self.column_for(attribute)?;
                let (mut is_true, mut is_false) =
                    (self.is_present(column), self.is_missing(column));
                if usage.is_negated {
                    std::mem::swap(&mut is_true, &mut is_false);
                }
                // A value such as a JSON object is neither present nor missing. The test is then
                // undetermined, so a deny applies and a grant does not.
                Ok(if usage.makes_rule_apply(Truth::Undetermined) {
                    is_false.negated()
                } else {
                    is_true
                })
            }
            RowTest::Compare(left, operator, right) => {
                self.translate_comparison(left, *operator, right, usage).map_err(|reason| {
                    UnsupportedInSql(format!(
                        "{} cannot be expressed in SQL: {reason}",
                        crate::text::quoted(&test.to_string())
                    ))
                })
            }
        }
    }
}

/// How a term is used: in a grant or a deny, and with or without a `NOT`. That determines which of
/// the term's results make its rule apply.
#[derive(Clone, Copy)]
struct TermUsage {
    effect: Effect,
    is_negated: bool,
}

impl TermUsage {
    fn makes_rule_apply(self, value: Truth) -> bool {
        match value {
            Truth::True => !self.is_negated,
            Truth::False => self.is_negated,
            Truth::Undetermined => self.effect == Effect::Deny,
        }
    }
}
