//! Builds SQL that classifies a column's value as a check would: as missing, of the operator's
//! type, or of the wrong type.
//!
//! The application's columns may be declared with any types, so this SQL does not rely on them.

use super::{Dialect, SqlColumns, SqlPredicate};
use crate::condition::operator::OperatorFamily;

/// From this number upwards several integers round to the same float, so a check does not accept
/// such a float as an integer.
pub(super) const FIRST_INEXACT_INTEGER: u64 = 1 << f64::MANTISSA_DIGITS;

impl SqlColumns<'_> {
    /// Tests that the column's value is missing. Besides NULL, that includes JSON's `null` and an
    /// empty array in PostgreSQL, as in a check.
    pub(super) fn is_missing(&self, column: &str) -> SqlPredicate {
        SqlPredicate::without_values(match self.dialect {
            Dialect::Sqlite => format!("{column} IS NULL"),
            Dialect::Postgres => format!("coalesce(to_jsonb({column}) IN ('null', '[]'), true)"),
        })
    }

    /// Tests that the column's value is missing, in a comparison of this `family`. For a number
    /// or a boolean, the much faster `IS NULL` is enough: PostgreSQL refuses to compare either with
    /// a JSON or array column, and only those have other ways to be missing.
    pub(super) fn is_missing_for(&self, column: &str, family: OperatorFamily) -> SqlPredicate {
        match family {
            OperatorFamily::Numeric | OperatorFamily::Bool => {
                SqlPredicate::without_values(format!("{column} IS NULL"))
            }
            _ => self.is_missing(column),
        }
    }

    /// Tests that the column has a value. An object or a nested list is neither present nor
    /// missing, because no check could send it as one attribute's value.
    pub(super) fn is_present(&self, column: &str) -> SqlPredicate {
        if self.dialect == Dialect::Sqlite {
            return SqlPredicate::without_values(format!("{column} IS NOT NULL"));
        }
        let json = format!("to_jsonb({column})");
        let scalars = "('string', 'number', 'boolean')";
        let other_items = format!(
            "SELECT FROM jsonb_array_elements({json}) AS item WHERE jsonb_typeof(item) NOT IN {scalars}"
        );
        SqlPredicate::without_values(format!(
            "CASE jsonb_typeof({json}) WHEN 'array' THEN {json} <> '[]' AND NOT EXISTS ({other_items}) \
             ELSE coalesce(jsonb_typeof({json}) IN {scalars}, false) END"
        ))
    }

    /// Returns an expression for the column's value in the form that the operator compares. The
    /// result is meaningful only if the value has the operator's type.
    pub(super) fn cast_for_comparison(&self, column: &str, family: OperatorFamily) -> String {
        let text = self.with_binary_collation(column);
        match (family, self.dialect) {
            (OperatorFamily::String, _) => text,
            // With a binary collation, `lower` changes only ASCII letters. rbacd never folds
            // another letter to ASCII, so a comparison with an ASCII value is exact.
            (OperatorFamily::StringIgnoreCase, _) => format!("lower({text})"),
            (OperatorFamily::Guid, _) => format!("replace(lower({text}), '-', '')"),
            // Without the cast, a column that is declared as text would be compared as text.
            (OperatorFamily::Numeric, Dialect::Sqlite) => format!("CAST({column} AS INTEGER)"),
            (OperatorFamily::Bool, Dialect::Sqlite) => {
                format!("(lower({column}) IN ('1', '1.0', 'true'))")
            }
            (OperatorFamily::Numeric | OperatorFamily::Bool | OperatorFamily::DateTime, _) => {
                column.into()
            }
        }
    }

    /// Tests that the column's value has the operator's type. Returns `None` if no test is needed,
    /// because the database raises an error for any other type.
    pub(super) fn has_type(&self, column: &str, family: OperatorFamily) -> Option<SqlPredicate> {
        let test = match self.dialect {
            Dialect::Sqlite => self.has_type_in_sqlite(column, family),
            Dialect::Postgres => self.has_type_in_postgres(column, family)?,
        };
        Some(SqlPredicate::without_values(format!("({test})")))
    }

    fn has_type_in_sqlite(&self, column: &str, family: OperatorFamily) -> String {
        // SQLite's text functions stop at a NUL.
        let is_text = format!("typeof({column}) = 'text' AND instr({column}, char(0)) = 0");
        match family {
            OperatorFamily::String | OperatorFamily::StringIgnoreCase => is_text,
            OperatorFamily::Guid => {
                let digits = self.cast_for_comparison(column, family);
                format!(
                    "{is_text} AND {} AND {digits} NOT GLOB '*[^0-9a-f]*'",
                    self.has_guid_shape(column)
                )
            }
            OperatorFamily::Numeric | OperatorFamily::DateTime => {
                let integer = format!("CAST({column} AS INTEGER)");
                let text = self.with_binary_collation(column);
                format!(
                    "CASE typeof({column}) WHEN 'integer' THEN 1 \
                     WHEN 'real' THEN {column} = {integer} AND abs({column}) < {FIRST_INEXACT_INTEGER} \
                     WHEN 'text' THEN {text} IN ({integer} || '', {integer} || '.0') ELSE 0 END"
                )
            }
            OperatorFamily::Bool => format!(
                "(typeof({column}) IN ('integer', 'real') AND {column} IN (0, 1)) \
                 OR ({is_text} AND lower({column}) IN ('true', 'false'))"
            ),
        }
    }

    fn has_type_in_postgres(&self, column: &str, family: OperatorFamily) -> Option<String> {
        // Any value can be cast to text, but only text and `bytea` have the same JSON form after
        // the cast. `coalesce` resolves a domain to its base type.
        let is_text = format!(
            "to_jsonb({column}) = to_jsonb({column}::text) AND pg_typeof(coalesce({column}, NULL)) <> 'bytea'::regtype"
        );
        Some(match family {
            OperatorFamily::String | OperatorFamily::StringIgnoreCase => is_text,
            OperatorFamily::Guid => {
                let digits = self.cast_for_comparison(column, family);
                format!("{is_text} AND {} AND {digits} !~ '[^0-9a-f]'", self.has_guid_shape(column))
            }
            // Casting a float to `numeric` rounds it, so the column itself is tested.
            OperatorFamily::Numeric => format!(
                "pg_typeof({column}) IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) \
                 OR ({column} = trunc({column}) AND {column} = {column}::text::numeric AND {column} BETWEEN {} AND {} \
                 AND (abs({column}::text::numeric) < {FIRST_INEXACT_INTEGER} OR {column}::text COLLATE \"C\" !~ '[.e]'))",
                i64::MIN,
                i64::MAX
            ),
            OperatorFamily::Bool | OperatorFamily::DateTime => return None,
        })
    }

    fn has_guid_shape(&self, column: &str) -> String {
        let text = self.with_binary_collation(column);
        let digits = self.cast_for_comparison(column, OperatorFamily::Guid);
        format!(
            "length({digits}) = 32 AND (length({text}) = 32 OR {text} LIKE '________-____-____-____-____________')"
        )
    }
}
