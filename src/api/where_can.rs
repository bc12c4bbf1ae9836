//! Parses the body of `/v1/where-can`, which has the fields of a check and an optional `sql` field.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::value::MapDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::condition::sql::SqlTable;
use crate::policy::Request;
use crate::text::json_object::JsonObject;

/// Parsing stops after this many fields. A valid check has fewer, so the fields that were read must
/// include an unrecognized or duplicate one, and deserializing them reports it.
const MAX_FIELDS: usize = 32;

pub struct WhereCanQuery<'a> {
    pub request: Request<'a>,
    pub sql: Option<SqlTable>,
}

/// This is written by hand because `#[serde(flatten)]` would accept unknown fields.
impl<'de> Deserialize<'de> for WhereCanQuery<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(WhereCanVisitor)
    }
}

struct WhereCanVisitor;

impl<'de> Visitor<'de> for WhereCanVisitor {
    type Value = WhereCanQuery<'de>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let mut request_fields: Vec<(String, &'de RawValue)> = Vec::new();
        let mut sql: Option<Option<JsonObject<SqlTable>>> = None;
        while request_fields.len() < MAX_FIELDS
            && let Some(name) = fields.next_key::<String>()?
        {
            if name != "sql" {
                request_fields.push((name, fields.next_value()?));
            } else if sql.replace(fields.next_value()?).is_some() {
                return Err(A::Error::duplicate_field("sql"));
            }
        }
        let request_map = MapDeserializer::<_, serde_json::Error>::new(request_fields.into_iter());
        let request = Request::deserialize(request_map).map_err(A::Error::custom)?;
        Ok(WhereCanQuery { request, sql: sql.flatten().map(|JsonObject(table)| table) })
    }
}

impl JsonSchema for WhereCanQuery<'_> {
    fn schema_name() -> Cow<'static, str> {
        "WhereCanQuery".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = Request::json_schema(generator).to_value();
        schema["description"] =
            "Asks where, at or below a scope, a principal may perform an action.".into();
        schema["properties"]["sql"] = generator.subschema_for::<Option<SqlTable>>().to_value();
        schema.try_into().unwrap_or_default()
    }
}
