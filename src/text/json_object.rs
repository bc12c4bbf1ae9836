//! Deserializes a struct from a JSON object only. By default serde also accepts an array, and
//! assigns its items to the fields by position.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::value::MapAccessDeserializer;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

/// A wrapper that deserializes `T` only from a JSON object.
#[derive(Clone, Debug, Default)]
pub struct JsonObject<T>(pub T);

#[inline]
pub fn parse<'de, T: Deserialize<'de>>(json: &'de str) -> serde_json::Result<T> {
    let JsonObject(value) = serde_json::from_str(json)?;
    Ok(value)
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for JsonObject<T> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = deserializer.deserialize_map(ObjectVisitor(PhantomData))?;
        Ok(Self(value))
    }
}

struct ObjectVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for ObjectVisitor<T> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a JSON object")
    }

    #[inline]
    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<T, A::Error> {
        T::deserialize(MapAccessDeserializer::new(entries))
    }
}

/// The wrapper has the same schema as `T`.
impl<T: JsonSchema> JsonSchema for JsonObject<T> {
    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn schema_id() -> Cow<'static, str> {
        T::schema_id()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        T::json_schema(generator)
    }
}
