//! Builds SQL predicates from parts, keeping the parameter values separate from the SQL text.

use super::{Dialect, Sql, SqlTable, SqlValue, UnsupportedInSql};

/// A chain of `AND` or `OR` parses to a tree that is as deep as the chain is long, so a chain
/// longer than this is split into parenthesized chunks.
const MAX_CHAIN_LENGTH: usize = 64;
// These four limits are lower than the databases' own, to leave room for the rest of the query.
const MAX_PARAMETERS: usize = 32_000;
const MAX_SQL_BYTES: usize = 16 << 20;
const SQLITE_MAX_HEIGHT: usize = 900;
const SQLITE_MAX_NESTING: usize = 20;

/// An SQL expression that is true or false for each row.
#[derive(Clone)]
pub struct SqlPredicate {
    /// The SQL text. Validated column names are the only user input in it, so every `?` is a
    /// placeholder.
    text: String,
    values: Vec<SqlValue>,
    /// The height of the expression's tree of `AND`, `OR` and `NOT`.
    height: usize,
    /// The depth of the parentheses around its `AND` and `OR` groups.
    nesting: usize,
}

impl SqlPredicate {
    /// Creates a single test. `text` must bind tighter than `NOT`, and have one `?` for each value.
    pub(super) fn new(text: String, values: Vec<SqlValue>) -> Self {
        debug_assert_eq!(text.matches('?').count(), values.len());
        Self { text, values, height: 0, nesting: 0 }
    }

    pub(super) fn without_values(text: String) -> Self {
        Self::new(text, Vec::new())
    }

    /// Returns a constant predicate. It avoids `TRUE`, which SQLite would read as a column if the
    /// table had one of that name.
    pub(super) fn constant(value: bool) -> Self {
        Self::without_values(if value { "1 = 1" } else { "1 = 0" }.into())
    }

    pub fn negated(self) -> Self {
        Self { text: format!("NOT {}", self.text), height: self.height + 1, ..self }
    }

    pub fn all(parts: Vec<Self>) -> Self {
        Self::join_in_chunks(parts, " AND ").unwrap_or_else(|| Self::constant(true))
    }

    pub fn any(parts: Vec<Self>) -> Self {
        Self::join_in_chunks(parts, " OR ").unwrap_or_else(|| Self::constant(false))
    }

    /// Joins `parts` with the connective. Returns `None` if there are no parts.
    fn join_in_chunks(mut parts: Vec<Self>, connective: &str) -> Option<Self> {
        while parts.len() > 1 {
            parts =
                parts.chunks(MAX_CHAIN_LENGTH).map(|chunk| Self::join(chunk, connective)).collect();
        }
        parts.pop()
    }

    fn join(parts: &[Self], connective: &str) -> Self {
        let sql_parts: Vec<_> = parts.iter().map(|part| part.text.as_str()).collect();
        Self {
            text: format!("({})", sql_parts.join(connective)),
            values: parts.iter().flat_map(|part| part.values.iter().cloned()).collect(),
            height: parts.len() + parts.iter().map(|part| part.height).max().unwrap_or(0),
            nesting: 1 + parts.iter().map(|part| part.nesting).max().unwrap_or(0),
        }
    }

    pub fn into_sql(self, table: &SqlTable) -> Result<Sql, UnsupportedInSql> {
        let first_parameter = table.first_parameter.unwrap_or(1) as usize;
        if !(1..=MAX_PARAMETERS).contains(&first_parameter) {
            return Err(UnsupportedInSql("`firstParameter` must be from 1 to 32,000".into()));
        }
        SqlSize { parameters: first_parameter - 1, bytes: 0 }.add(&self)?;
        let is_too_deep = self.height > SQLITE_MAX_HEIGHT || self.nesting > SQLITE_MAX_NESTING;
        if table.dialect == Dialect::Sqlite && is_too_deep {
            return Err(UnsupportedInSql(
                "the SQL exceeds SQLite's limit on nesting; flatten the conditions".into(),
            ));
        }
        let has_parentheses = self.nesting > 0 && self.text.starts_with('(');
        let text = if has_parentheses { self.text } else { format!("({})", self.text) };
        Ok(Sql::new(&text, self.values, table))
    }
}

/// The total size of several predicates, so that code that collects many can stop at the limit.
#[derive(Default)]
pub struct SqlSize {
    parameters: usize,
    bytes: usize,
}

impl SqlSize {
    pub fn add(&mut self, predicate: &SqlPredicate) -> Result<(), UnsupportedInSql> {
        self.parameters += predicate.values.len();
        self.bytes += predicate.text.len();
        let limit = if self.parameters > MAX_PARAMETERS {
            "32,000 parameters"
        } else if self.bytes > MAX_SQL_BYTES {
            "16 MiB"
        } else {
            return Ok(());
        };
        Err(UnsupportedInSql(format!(
            "the SQL exceeds the limit of {limit}; ask for a narrower scope"
        )))
    }
}
