//! Converts one AuthZEN evaluation to an rbacd request.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value as Json;

use super::attributes::{AttributeCollector, PropertyFilter, STRING_BYTES_PER_STEP};
use super::entity::{Action, Entity, Properties};
use super::scope::resource_scope;
use crate::api::error::ApiError;
use crate::api::joined_groups;
use crate::condition::{Attributes, Budget, Source};
use crate::engine::{Snapshot, scoped_group_steps};
use crate::policy::request::scoped_group;
use crate::policy::{Request, ScopedGroup};

const STEPS_PER_SCOPED_GROUP: usize = 4;

/// One evaluation, which asks whether a subject may perform an action on a resource.
#[derive(JsonSchema)]
#[schemars(rename = "AuthzenQuestion")]
pub struct Evaluation<'e> {
    pub(super) subject: &'e Entity,
    pub(super) action: &'e Action,
    pub(super) resource: &'e Entity,
    pub(super) context: Option<&'e Properties>,
}

impl<'e> Evaluation<'e> {
    /// Converts the evaluation to a request. The work counts against `budget`, because a batch's
    /// defaults are converted again for every item, so even a small body can cause much work.
    pub fn to_request(
        &self,
        snapshot: &Snapshot,
        budget: &Budget,
    ) -> Result<Request<'e>, ApiError> {
        budget.charge(self.resource.kind.len() + self.resource.id.len());
        let scope = resource_scope(&self.resource.kind, &self.resource.id)?;
        let mut request = Request::new(&*self.subject.id, &*self.action.name, scope);
        request.is_account = property(&self.subject.properties, "isAccount")?.unwrap_or(false);
        request.is_data_action = property(&self.action.properties, "isDataAction")?;
        let sub_operation: Option<&str> = property(&self.action.properties, "subOperation")?;
        request.sub_operation = sub_operation.map(Cow::Borrowed);
        request.groups = subject_groups(self.subject, budget)?;
        request.scoped_groups = subject_scoped_groups(self.subject, budget)?;
        let scoped_groups = request.scoped_groups.iter().map(|entry| &entry.group);
        let mut groups = request.groups.iter().chain(scoped_groups);
        if groups.any(|item| joined_groups::may_contain_denied_group(item, snapshot)) {
            return Err(ApiError::bad_request(
                "an item of `groups` or `scopedGroups` joins several groups or has brackets, quotes or spaces around it, which could bypass a deny assignment; send each group as a separate plain item",
            ));
        }
        // Keep all properties if possible, so that the decision log shows them. If that fails, for
        // example because there are too many values, keep only those that a condition reads.
        request.attributes = match self.collect_attributes(PropertyFilter::All, snapshot, budget) {
            Ok(attributes) => attributes,
            Err(_) => {
                self.collect_attributes(PropertyFilter::ReadByConditions, snapshot, budget)?
            }
        };
        Ok(request)
    }

    fn collect_attributes(
        &self,
        filter: PropertyFilter,
        snapshot: &Snapshot,
        budget: &Budget,
    ) -> Result<Attributes, ApiError> {
        let mut collector = AttributeCollector::new(filter, snapshot, budget);
        collector.add_all(Source::Principal, self.subject.properties.as_ref())?;
        collector.add_all(Source::Resource, self.resource.properties.as_ref())?;
        collector.add_all(Source::Request, self.action.properties.as_ref())?;
        collector.add_all(Source::Environment, self.context)?;
        Ok(collector.finish())
    }
}

/// Returns one property, or `None` if it is absent or null.
fn property<'e, T: Deserialize<'e>>(
    properties: &'e Option<Properties>,
    name: &str,
) -> Result<Option<T>, ApiError> {
    let Some(properties) = properties else { return Ok(None) };
    let Some(value) = properties.get(name) else { return Ok(None) };
    Option::deserialize(value).map_err(|error| ApiError::bad_request(format!("`{name}`: {error}")))
}

/// Returns the ids in the subject's `groups` property, which is one group or a list of groups.
fn subject_groups<'e>(subject: &'e Entity, budget: &Budget) -> Result<Vec<Cow<'e, str>>, ApiError> {
    let Some(properties) = &subject.properties else { return Ok(Vec::new()) };
    let items = match properties.get("groups") {
        None | Some(Json::Null) => return Ok(Vec::new()),
        Some(Json::Array(groups)) => groups.as_slice(),
        Some(Json::String(text)) if joined_groups::may_be_a_list(text) => {
            return Err(ApiError::bad_request(
                "`groups` is one string that may contain several groups; send a list with an item for each group",
            ));
        }
        Some(group) => std::slice::from_ref(group),
    };
    let mut groups = Vec::new();
    for group in items {
        // Skipping a malformed group could bypass a deny assignment on that group.
        let Some(id) = group_id(group) else {
            return Err(ApiError::bad_request(
                "each item of `groups` must be an id, or an object with `id` or `value`",
            ));
        };
        budget.charge(1 + id.len() / STRING_BYTES_PER_STEP);
        groups.push(id);
    }
    Ok(groups)
}

fn subject_scoped_groups<'e>(
    subject: &'e Entity,
    budget: &Budget,
) -> Result<Vec<ScopedGroup<'e>>, ApiError> {
    let Some(properties) = &subject.properties else { return Ok(Vec::new()) };
    let Some(json) = properties.get("scopedGroups") else { return Ok(Vec::new()) };
    // The list is charged for before it is read, because reading it may fail at its last entry.
    budget.charge(STEPS_PER_SCOPED_GROUP * json.as_array().map_or(0, Vec::len));
    let entries = scoped_group::deserialize_list(json)
        .map_err(|error| ApiError::bad_request(format!("`scopedGroups`: {error}")))?;
    budget.charge(scoped_group_steps(&entries));
    Ok(entries)
}

/// Returns the id in one item of `groups`. The item is a string, an integer, or an object with a
/// string or integer under the key `id` or `value`. (Identity tokens that follow the SCIM standard
/// use `value`.) Returns `None` for any other form.
fn group_id(group: &Json) -> Option<Cow<'_, str>> {
    let id = match group {
        Json::Object(fields) => fields.get("id").or_else(|| fields.get("value"))?,
        bare => bare,
    };
    match id {
        Json::String(text) => Some(text.into()),
        Json::Number(number) if !number.is_f64() => Some(number.to_string().into()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn group_id_accepts_a_bare_id_or_an_object_with_one() {
        assert_eq!(group_id(&json!(7)).as_deref(), Some("7"));
        assert_eq!(group_id(&json!({"value": "ops"})).as_deref(), Some("ops"));
        assert_eq!(group_id(&json!({"id": "dev", "value": "ops"})).as_deref(), Some("dev"));
        assert_eq!(group_id(&json!(1.5)), None);
    }
}
