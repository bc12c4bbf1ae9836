//! Parses the body of `/v1/check/batch` and enforces the limits on a batch.

use std::fmt;

use schemars::JsonSchema;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::error::ApiError;
use crate::policy::request::scoped_group;
use crate::policy::{Request, ScopedGroup};
use crate::text::json_object::{self, JsonObject};

const MAX_REQUESTS: usize = 1000;
/// The limit on the total length of a batch's attribute names. An attribute whose value is an
/// object expands to one `name:key` attribute for each key. That repeats the name, so the names
/// together can be much larger than the body.
const MAX_ATTRIBUTE_NAME_BYTES: usize = 32 << 20;

/// Requests that are all decided against the same revision of the policy.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schemars(bound = "")]
pub struct Batch<'a, T> {
    #[schemars(with = "Vec<Request<'static>>", length(max = 1000))]
    pub requests: T,
    /// Scoped groups for all the requests, in addition to any of their own.
    #[serde(borrow, default, deserialize_with = "scoped_group::deserialize_list")]
    #[schemars(with = "Option<Vec<ScopedGroup<'static>>>", length(max = 10_000))]
    pub scoped_groups: Vec<ScopedGroup<'a>>,
}

/// A batch in which each item that could not be parsed is an `Err`.
pub type ParsedBatch<'a> = Batch<'a, Vec<Result<Request<'a>, ApiError>>>;

/// Parses a batch. A malformed item becomes an `Err` in the list, and does not fail the batch.
pub fn parse(body: &str) -> Result<ParsedBatch<'_>, ApiError> {
    // Parsing in one pass is faster. Only a batch that contains an error needs the slow path.
    if let Ok(batch) = json_object::parse::<Batch<'_, ValidBatch<'_>>>(body) {
        return Ok(Batch { requests: batch.requests.0, scoped_groups: batch.scoped_groups });
    }
    parse_item_by_item(body)
}

/// Splits the batch into items before parsing them, so that an error affects only its own item.
fn parse_item_by_item(body: &str) -> Result<ParsedBatch<'_>, ApiError> {
    let batch: Batch<'_, Vec<&RawValue>> = json_object::parse(body)?;
    let items = batch.requests;
    check_size(items.len())?;
    let mut requests = Vec::with_capacity(items.len());
    let mut name_bytes = 0;
    for item in items {
        let request = json_object::parse::<Request<'_>>(item.get());
        if let Ok(request) = &request {
            name_bytes += request.attributes.total_name_bytes();
        }
        if name_bytes > MAX_ATTRIBUTE_NAME_BYTES {
            let message = "the batch's expanded attribute names exceed the limit of 32 MiB";
            return Err(ApiError::too_large(message));
        }
        requests.push(request.map_err(ApiError::from));
    }
    Ok(Batch { requests, scoped_groups: batch.scoped_groups })
}

/// Fails if a batch has too many requests.
pub fn check_size(request_count: usize) -> Result<(), ApiError> {
    if request_count > MAX_REQUESTS {
        return Err(ApiError::too_large("the batch exceeds the limit of 1,000 requests"));
    }
    Ok(())
}

/// A list of requests that deserializes only if every request is well formed and the list is within
/// the limits.
struct ValidBatch<'a>(Vec<Result<Request<'a>, ApiError>>);

impl<'de> Deserialize<'de> for ValidBatch<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for ValidBatch<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a list of requests")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        let mut name_bytes = 0;
        while let Some(JsonObject::<Request<'de>>(request)) = items.next_element()? {
            name_bytes += request.attributes.total_name_bytes();
            self.0.push(Ok(request));
            if self.0.len() > MAX_REQUESTS || name_bytes > MAX_ATTRIBUTE_NAME_BYTES {
                return Err(Error::custom("the batch exceeds a limit"));
            }
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REQUEST: &str = r#"{"principal": "ana", "action": "a/read", "scope": "/"}"#;

    fn batch_of(items: &[&str]) -> String {
        format!(r#"{{"requests": [{}]}}"#, items.join(","))
    }

    #[test]
    fn a_malformed_item_does_not_affect_the_others() {
        let body = batch_of(&[r#"["ana", "a/read", "/"]"#, REQUEST]);
        let requests = parse(&body).unwrap().requests;
        assert!(requests[0].as_ref().unwrap_err().message.contains("expected a JSON object"));
        assert_eq!(requests[1].as_ref().unwrap().principal, "ana");
    }

    #[test]
    fn one_request_over_the_limit_fails_the_batch() {
        assert_eq!(
            parse(&batch_of(&[REQUEST; MAX_REQUESTS])).unwrap().requests.len(),
            MAX_REQUESTS
        );
        assert_eq!(parse(&batch_of(&[REQUEST; MAX_REQUESTS + 1])).err().unwrap().status(), 413);
    }
}
