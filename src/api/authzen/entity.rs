//! The parts of an AuthZEN evaluation: its subject, its action and its resource.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use super::properties::Properties;

/// A subject or a resource.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenEntity")]
pub struct Entity {
    #[serde(rename = "type")]
    pub kind: String,
    #[schemars(length(min = 1))]
    pub id: String,
    pub properties: Option<Properties>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenAction")]
pub struct Action {
    #[schemars(length(min = 1))]
    pub name: String,
    pub properties: Option<Properties>,
}
