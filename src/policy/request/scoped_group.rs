//! Defines an entry of a request's `scopedGroups`, and reads a list of them from JSON.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use crate::text::json_object::JsonObject;

/// A group that counts as one of a request's `groups` if the request's scope is at or below `scope`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ScopedGroup<'a> {
    /// The group's id or name.
    #[serde(borrow)]
    #[schemars(length(min = 1, max = 4096), example = &"editors")]
    pub group: Cow<'a, str>,
    /// A path that starts with `/`. Management groups play no part in what is below it.
    #[serde(borrow)]
    #[schemars(length(max = 4096), pattern("^/"), example = &"/orgs/acme/folders/7")]
    pub scope: Cow<'a, str>,
}

impl ScopedGroup<'_> {
    pub fn to_static(&self) -> ScopedGroup<'static> {
        ScopedGroup { group: self.group.to_string().into(), scope: self.scope.to_string().into() }
    }
}

/// Reads a list of entries, or `null` as an empty list.
pub fn deserialize_list<'de: 'a, 'a, D: Deserializer<'de>>(
    json: D,
) -> Result<Vec<ScopedGroup<'a>>, D::Error> {
    let entries: Option<Vec<JsonObject<ScopedGroup<'a>>>> = Option::deserialize(json)?;
    Ok(entries.unwrap_or_default().into_iter().map(|JsonObject(entry)| entry).collect())
}
