//! Converts the `properties` and `context` of an AuthZEN evaluation to attributes for conditions.

use serde_json::Value as Json;

use super::entity::Properties;
use crate::api::error::ApiError;
use crate::condition::{AttributeValue, Attributes, Budget, Source};
use crate::engine::Snapshot;
use crate::policy::Request;
use crate::text::quoted;

/// The approximate cost of processing one property, in steps of the request's [`Budget`].
const STEPS_PER_PROPERTY: usize = 32;
const NAME_BYTES_PER_STEP: usize = 4;
pub const STRING_BYTES_PER_STEP: usize = 16;

/// Which properties to keep.
#[derive(Clone, Copy)]
pub enum PropertyFilter {
    All,
    ReadByConditions,
}

pub struct AttributeCollector<'a> {
    filter: PropertyFilter,
    snapshot: &'a Snapshot,
    budget: &'a Budget,
    attributes: Attributes,
    value_count: usize,
}

impl<'a> AttributeCollector<'a> {
    pub fn new(filter: PropertyFilter, snapshot: &'a Snapshot, budget: &'a Budget) -> Self {
        Self { filter, snapshot, budget, attributes: Attributes::default(), value_count: 0 }
    }

    pub fn add_all(
        &mut self,
        source: Source,
        properties: Option<&Properties>,
    ) -> Result<(), ApiError> {
        let Some(properties) = properties else { return Ok(()) };
        for (name, json) in properties.iter() {
            if is_attribute(source, name) {
                self.add_property(source, name, json)?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Attributes {
        self.attributes
    }

    /// Adds one property. An object becomes one attribute, named `name:key`, for each of its keys.
    fn add_property(&mut self, source: Source, name: &str, json: &Json) -> Result<(), ApiError> {
        let Json::Object(fields) = json else {
            return self.add_attribute(source, name.into(), json);
        };
        for (key, json) in fields {
            self.add_attribute(source, format!("{name}:{key}"), json)?;
        }
        Ok(())
    }

    fn add_attribute(&mut self, source: Source, name: String, json: &Json) -> Result<(), ApiError> {
        let items = match json {
            Json::Array(items) => items.as_slice(),
            Json::Null => &[],
            single => std::slice::from_ref(single),
        };
        self.budget.charge(STEPS_PER_PROPERTY + name.len() / NAME_BYTES_PER_STEP + items.len());
        if self.budget.has_run_out() {
            return Err(ApiError::too_large(
                "reading the properties exceeds the limit of 32,000,000 steps",
            ));
        }
        // An unsupported value that a condition reads must be an error. Keeping only part of a list
        // could make a `ForAll` comparison true, and treating the attribute as missing could make a
        // `NOT` true.
        let is_supported = items.iter().all(is_scalar);
        if !is_supported && self.snapshot.reads_attribute(source, &name) {
            return Err(ApiError::bad_request(format!(
                "a condition reads {}, which must be a string, a number, a boolean or a list of those",
                quoted(&name)
            )));
        }
        if !is_supported || items.is_empty() || !self.should_keep(source, &name) {
            return Ok(());
        }
        self.value_count += items.len();
        if self.value_count > Request::MAX_ATTRIBUTE_VALUES {
            return Err(ApiError::bad_request(
                "the number of attribute values exceeds the limit of 1,024",
            ));
        }
        let mut values = Vec::new();
        for item in items {
            if let Json::String(text) = item {
                self.budget.charge(text.len() / STRING_BYTES_PER_STEP);
            }
            if let Some(value) = AttributeValue::from_json(item.clone()) {
                values.push(value);
            }
        }
        self.attributes.insert(source, name, values).map_err(ApiError::bad_request)
    }

    fn should_keep(&self, source: Source, name: &str) -> bool {
        match self.filter {
            PropertyFilter::All => true,
            PropertyFilter::ReadByConditions => self.snapshot.reads_attribute(source, name),
        }
    }
}

fn is_scalar(json: &Json) -> bool {
    json.is_string() || json.is_number() || json.is_boolean()
}

/// Returns whether a property becomes an attribute. All do, except the subject's `groups` and
/// `scopedGroups`, which become those of the request, and `UtcNow` in `context`.
fn is_attribute(source: Source, name: &str) -> bool {
    match source {
        Source::Principal => !matches!(name, "groups" | "scopedGroups"),
        // A gateway may copy `context` from its own clients, who must not be able to set the time.
        Source::Environment => !name.eq_ignore_ascii_case("UtcNow"),
        Source::Resource | Source::Request => true,
    }
}
