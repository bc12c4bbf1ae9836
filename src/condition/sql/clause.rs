//! The finished SQL clause, with its placeholders written as the database's driver expects them.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Dialect, Placeholders, SqlTable};

/// An SQL filter, to be run as `SELECT … WHERE <where>`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(into = "SqlJson", try_from = "SqlJson")]
#[non_exhaustive]
pub struct Sql {
    /// The SQL expression. It is enclosed in parentheses, and never evaluates to NULL.
    pub text: String,
    /// The values to bind, in the order of their placeholders.
    pub params: Vec<SqlValue>,
    /// The number in the first placeholder's name, or `None` if the placeholders have no names.
    first_name: Option<u32>,
}

/// The value of one placeholder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum SqlValue {
    /// A scope, a string, a pattern or a GUID.
    Text(String),
    /// A `bigint`.
    Integer(i64),
    /// A boolean, for PostgreSQL. SQLite gets the integer 0 or 1 instead.
    Bool(bool),
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct SqlJson {
    /// The SQL expression. It is enclosed in parentheses, and never evaluates to NULL.
    #[serde(rename = "where")]
    text: String,
    params: SqlParameters,
}

/// The values to bind: a list in the order of the placeholders, or an object if the request set
/// `placeholders`.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub enum SqlParameters {
    Positional(Vec<SqlValue>),
    Named(BTreeMap<String, SqlValue>),
}

impl Sql {
    /// `text` has one `?` for each value.
    pub(super) fn new(text: &str, params: Vec<SqlValue>, table: &SqlTable) -> Self {
        let first = table.first_parameter.unwrap_or(1);
        let mut pieces = text.split('?');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for (number, piece) in (first..).zip(pieces) {
            text += &placeholder(number, table);
            text += piece;
        }
        Self { text, params, first_name: table.placeholders.map(|_| first) }
    }

    pub(crate) fn parameters_as_sent(&self) -> SqlParameters {
        SqlJson::from(self.clone()).params
    }
}

fn placeholder(number: u32, table: &SqlTable) -> String {
    let named = match (table.placeholders, table.dialect) {
        (Some(Placeholders::Named), _) => format!(":p{number}"),
        (Some(Placeholders::Pyformat), _) => format!("%(p{number})s"),
        (None, Dialect::Postgres) => return format!("${number}"),
        (None, Dialect::Sqlite) if table.first_parameter.is_some() => return format!("?{number}"),
        (None, Dialect::Sqlite) => return "?".into(),
    };
    // A cast follows each placeholder in PostgreSQL, and SQLAlchemy would misread `:p1::text`.
    if table.dialect == Dialect::Postgres { format!("({named})") } else { named }
}

impl From<Sql> for SqlJson {
    fn from(Sql { text, params, first_name }: Sql) -> Self {
        let Some(first) = first_name else {
            return Self { text, params: SqlParameters::Positional(params) };
        };
        let names = (first..=u32::MAX).map(|number| format!("p{number}"));
        Self { text, params: SqlParameters::Named(names.zip(params).collect()) }
    }
}

impl TryFrom<SqlJson> for Sql {
    type Error = &'static str;

    fn try_from(SqlJson { text, params }: SqlJson) -> Result<Self, Self::Error> {
        let by_name = match params {
            SqlParameters::Positional(params) => {
                return Ok(Self { text, params, first_name: None });
            }
            SqlParameters::Named(by_name) => by_name,
        };
        let mut by_number = BTreeMap::new();
        for (name, value) in by_name {
            let number = name.strip_prefix('p').and_then(|digits| digits.parse().ok());
            by_number.insert(number.ok_or("a parameter's name is not `p` and a number")?, value);
        }
        let first = by_number.keys().next().copied().unwrap_or(1);
        Ok(Self { text, params: by_number.into_values().collect(), first_name: Some(first) })
    }
}
