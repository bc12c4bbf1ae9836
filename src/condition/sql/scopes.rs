//! Builds SQL tests on the column that holds each row's scope. `scope_equals` and
//! `scope_is_at_or_below` are correct only in combination with `scope_is_normalized`.

use super::{Dialect, SqlColumns, SqlPredicate, SqlValue};

impl SqlColumns<'_> {
    /// Tests that the row's scope is in normal form. Otherwise a row with the scope `/a//b` would
    /// be selected by a grant at `/a`, and missed by a deny at `/a/b`.
    pub fn scope_is_normalized(&self) -> SqlPredicate {
        let column = &self.scope;
        let text = self.with_binary_collation(column);
        let long_subscription_prefix = "/providers/microsoft.subscription/subscriptions/";
        let dot_segments =
            format!("instr({column} || '/', '/./') + instr({column} || '/', '/../')");
        let tests = match self.dialect {
            Dialect::Sqlite => vec![
                format!("typeof({column}) = 'text'"),
                format!("instr({column}, char(0)) = 0"),
                format!("{column} NOT GLOB '*[A-Z' || char(1, 45, 31, 127, 45, 159) || ']*'"),
                format!("{column} NOT GLOB '{long_subscription_prefix}*'"),
                format!("instr({column}, '//') = 0"),
                format!("({text} = '/' OR {column} NOT GLOB '*/')"),
                // String concatenation costs more than all the other tests, so it runs only for
                // scopes that contain `/.`.
                format!("(instr({column}, '/.') = 0 OR {dot_segments} = 0)"),
            ],
            Dialect::Postgres => vec![
                format!("{column} IS NOT NULL"),
                // SQLAlchemy would read the class `[:cntrl:]` as a placeholder.
                format!(
                    "{text} !~ ('[A-Z' || chr(1) || '-' || chr(31) || chr(127) || '-' || chr(159) || \
                     ']|//|./$|/[.]{{1,2}}(/|$)|^{long_subscription_prefix}')"
                ),
            ],
        };
        SqlPredicate::all(tests.into_iter().map(SqlPredicate::without_values).collect())
    }

    /// Tests that the row's scope equals the case-folded `scope`.
    pub fn scope_equals(&self, scope: &str) -> SqlPredicate {
        let text =
            format!("{} = {}", self.with_binary_collation(&self.scope), self.placeholder("text"));
        SqlPredicate::new(text, vec![SqlValue::Text(scope.into())])
    }

    /// Tests that the row's scope is at or below the case-folded `scope`. The test is a range, so
    /// that it can use an index. The range for `/a` also contains `/a-b`, so the character after
    /// the prefix is tested too.
    pub fn scope_is_at_or_below(&self, scope: &str) -> SqlPredicate {
        let column = self.with_binary_collation(&self.scope);
        if scope == "/" {
            // The range would end at `0`, which SQLite converts to a number if the column is not
            // declared as `TEXT`.
            return SqlPredicate::without_values(format!("substr({column}, 1, 1) = '/'"));
        }
        let value = self.placeholder("text");
        let after_prefix = scope.chars().count() + 1;
        // `0` is the character after `/`.
        SqlPredicate::all(vec![
            SqlPredicate::new(format!("{column} >= {value}"), vec![SqlValue::Text(scope.into())]),
            SqlPredicate::new(
                format!("{column} < {value}"),
                vec![SqlValue::Text(format!("{scope}0"))],
            ),
            SqlPredicate::without_values(format!(
                "substr({column}, {after_prefix}, 1) IN ('', '/')"
            )),
        ])
    }
}
