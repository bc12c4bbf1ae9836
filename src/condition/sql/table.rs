//! Describes the application's table: its SQL dialect, and the columns for the scope and
//! attributes.

use std::collections::BTreeMap;
use std::fmt;

use schemars::JsonSchema;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use super::UnsupportedInSql;
use crate::condition::AttributeSelection;
use crate::condition::residual::RowAttribute;
use crate::text::{case, quoted};

/// PostgreSQL truncates a longer identifier, which could then name a different column.
const MAX_IDENTIFIER_BYTES: usize = 63;

/// The SQL dialect to generate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Dialect {
    /// SQLite, with `?` as the placeholder.
    Sqlite,
    /// PostgreSQL, with `$1`, `$2` and so on as the placeholders.
    Postgres,
}

/// A style of placeholder that has names: `named` for `:p1`, or `pyformat` for `%(p1)s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Placeholders {
    Named,
    Pyformat,
}

/// The table to generate SQL for. Write each column as `name` or `table.name`, using only letters,
/// digits and `_`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct SqlTable {
    pub(crate) dialect: Dialect,
    /// The column that holds each row's scope, normalized and case-folded. The default is `scope`.
    #[serde(default)]
    pub(crate) scope_column: Option<String>,
    /// The column of each `@Resource` attribute, by the attribute's name.
    #[serde(default, deserialize_with = "deserialize_unique_keys")]
    pub(crate) columns: BTreeMap<String, String>,
    /// The table's name, as `name` or `schema.name`. With it, a filter of many scopes is much faster.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) table: Option<String>,
    /// How to write the placeholders, if not as the dialect does. `params` is then an object.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) placeholders: Option<Placeholders>,
    /// The number of the first placeholder, for a query that has parameters of its own. The default is 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 32_000))]
    pub(crate) first_parameter: Option<u32>,
}

impl SqlTable {
    /// Creates a table whose scopes are in the column `scope`, with no attribute columns.
    pub fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            scope_column: None,
            columns: BTreeMap::new(),
            table: None,
            placeholders: None,
            first_parameter: None,
        }
    }

    /// Names the table. The SQL for a filter of many scopes then searches the table's index in a
    /// subquery, which is much faster.
    #[must_use]
    pub fn name(mut self, table: impl Into<String>) -> Self {
        self.table = Some(table.into());
        self
    }

    /// Sets the number of the first placeholder, for a query that has parameters of its own.
    #[must_use]
    pub fn first_parameter(mut self, number: u32) -> Self {
        self.first_parameter = Some(number);
        self
    }

    /// Names the column that holds each row's scope, normalized and case-folded.
    #[must_use]
    pub fn scope_column(mut self, column: impl Into<String>) -> Self {
        self.scope_column = Some(column.into());
        self
    }

    /// Names the column that holds a `@Resource` attribute.
    #[must_use]
    pub fn column(mut self, attribute: impl Into<String>, column: impl Into<String>) -> Self {
        self.columns.insert(attribute.into(), column.into());
        self
    }
}

/// Deserializes a map and rejects a duplicate key, for which serde would silently keep the last
/// value.
fn deserialize_unique_keys<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<BTreeMap<String, String>, D::Error> {
    deserializer.deserialize_map(UniqueKeysVisitor)
}

struct UniqueKeysVisitor;

impl<'de> Visitor<'de> for UniqueKeysVisitor {
    type Value = BTreeMap<String, String>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object of attributes and their columns")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        let mut columns = BTreeMap::new();
        while let Some((attribute, column)) = entries.next_entry()? {
            if columns.insert(attribute, column).is_some() {
                return Err(A::Error::custom("an attribute is given twice in `columns`"));
            }
        }
        Ok(columns)
    }
}

/// A table's column names, validated and quoted.
pub struct SqlColumns<'t> {
    pub(super) dialect: Dialect,
    pub(super) scope: String,
    pub(super) table: Option<String>,
    by_folded_name: BTreeMap<String, Vec<AttributeColumn<'t>>>,
}

struct AttributeColumn<'t> {
    /// The part of the attribute's name after the first colon, in its original case.
    key: Option<&'t str>,
    quoted: String,
}

impl<'t> SqlColumns<'t> {
    pub fn new(table: &'t SqlTable) -> Result<Self, UnsupportedInSql> {
        let dialect = table.dialect;
        let mut by_folded_name: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (attribute, column) in &table.columns {
            let column = AttributeColumn {
                key: attribute.split_once(':').map(|(_, key)| key),
                quoted: quote_identifier(column, dialect)?,
            };
            by_folded_name.entry(case::fold(attribute).into_owned()).or_default().push(column);
        }
        let scope = quote_identifier(table.scope_column.as_deref().unwrap_or("scope"), dialect)?;
        let table = table.table.as_ref().map(|name| quote_identifier(name, dialect)).transpose()?;
        Ok(Self { dialect, scope, table, by_folded_name })
    }

    pub(super) fn column_for(&self, attribute: &RowAttribute) -> Result<&str, UnsupportedInSql> {
        let same_name =
            self.by_folded_name.get(&attribute.parsed.name).map_or(&[][..], Vec::as_slice);
        let unsupported =
            |reason| Err(UnsupportedInSql(format!("{} {reason}", quoted(&attribute.to_string()))));
        let matching: Vec<_> = match &attribute.parsed.selection {
            AttributeSelection::Values => same_name.iter().collect(),
            AttributeSelection::ValuesOfKey(key) => {
                same_name.iter().filter(|column| column.key == Some(key)).collect()
            }
            AttributeSelection::Keys => {
                return unsupported("is a list, and a column holds one value");
            }
        };
        match matching[..] {
            [column] => Ok(&column.quoted),
            [] => unsupported("has no column; name one under `columns` (--column)"),
            _ => unsupported("has several columns, whose attributes differ only in case"),
        }
    }

    /// Returns an expression that compares the column byte by byte, whatever its own collation.
    pub(super) fn with_binary_collation(&self, column: &str) -> String {
        match self.dialect {
            Dialect::Sqlite => format!("{column} COLLATE BINARY"),
            Dialect::Postgres => format!("{column}::text COLLATE \"C\""),
        }
    }

    /// Returns the placeholder for a value. PostgreSQL gets a cast, because it cannot always infer
    /// the type.
    pub(super) fn placeholder(&self, sql_type: &str) -> String {
        match self.dialect {
            Dialect::Sqlite => "?".into(),
            Dialect::Postgres => format!("?::{sql_type}"),
        }
    }
}

fn quote_identifier(column: &str, dialect: Dialect) -> Result<String, UnsupportedInSql> {
    let is_name = |part: &&str| {
        (1..=MAX_IDENTIFIER_BYTES).contains(&part.len())
            && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    let parts: Vec<_> = column.split('.').collect();
    if parts.len() > 2 || !parts.iter().all(is_name) {
        let column = quoted(column);
        return Err(UnsupportedInSql(format!(
            "the column or table {column} must be `name` or `qualifier.name`, each up to 63 letters, digits and `_`"
        )));
    }
    // SQLite reads an unknown name in double quotes as a string, which would hide a misspelt
    // column.
    let quote = if dialect == Dialect::Sqlite { '`' } else { '"' };
    Ok(Vec::from_iter(parts.iter().map(|part| format!("{quote}{part}{quote}"))).join("."))
}
