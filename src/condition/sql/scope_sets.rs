//! Builds SQL that compares a row's scope with thousands of scopes, in a time that is linear in their
//! number. Each set of scopes is bound as one parameter, which is a JSON array.

use std::collections::BTreeMap;

use super::{Dialect, SqlColumns, SqlPredicate, SqlValue};

impl SqlColumns<'_> {
    /// Returns tests, one of which is true exactly if the row's scope is at or below one of the
    /// case-folded `scopes`. They are correct only in combination with `scope_is_normalized`.
    pub fn scope_is_below_set(&self, scopes: &[&str]) -> Vec<SqlPredicate> {
        let mut by_length: BTreeMap<usize, Vec<String>> = BTreeMap::new();
        for scope in scopes {
            let prefix = format!("{}/", scope.trim_end_matches('/'));
            by_length.entry(prefix.chars().count()).or_default().push(prefix);
        }
        let column = self.with_binary_collation(&self.scope);
        let items = self.items_of_json_array();
        let mut tests = Vec::new();
        for (length, prefixes) in by_length {
            let text =
                format!("substr({column} || '/', 1, {length}) IN (SELECT item.value FROM {items})");
            tests.push(SqlPredicate::new(text, vec![json_array(prefixes)]));
        }
        tests
    }

    /// Returns a test that searches the table's index once for each of the case-folded `scopes`, none
    /// of which may be `/`. It is true for every row at or below them, and for some others. Returns
    /// `None` if the table's name is not known.
    pub fn search_index_for(&self, scopes: &[&str]) -> Option<SqlPredicate> {
        let table = self.table.as_ref()?;
        let column = self.with_binary_collation(&self.scope);
        let unqualified = self.scope.rsplit('.').next()?;
        let found = self.with_binary_collation(&format!("found.{unqualified}"));
        let items = self.items_of_json_array();
        // `0` is the character after `/`.
        let is_in_range = format!("{found} >= item.value AND {found} < (item.value || '0')");
        // `CROSS JOIN` and `OFFSET 0` make the planners search for each item in turn.
        let text = match self.dialect {
            Dialect::Sqlite => format!(
                "{column} IN (SELECT {found} FROM {items} CROSS JOIN {table} AS found ON {is_in_range})"
            ),
            Dialect::Postgres => format!(
                "{column} = ANY (ARRAY(SELECT below.scope FROM {items}, LATERAL \
                 (SELECT {found} AS scope FROM {table} AS found WHERE {is_in_range} OFFSET 0) AS below))"
            ),
        };
        Some(SqlPredicate::new(text, vec![json_array(scopes.iter().copied())]))
    }

    /// Returns a table called `item`, whose column `value` has the items of one parameter.
    fn items_of_json_array(&self) -> String {
        let array = self.placeholder("text");
        match self.dialect {
            Dialect::Sqlite => format!("json_each({array}) AS item"),
            Dialect::Postgres => format!("json_array_elements_text({array}::json) AS item (value)"),
        }
    }
}

fn json_array(items: impl IntoIterator<Item = impl Into<serde_json::Value>>) -> SqlValue {
    SqlValue::Text(serde_json::Value::from_iter(items).to_string())
}
