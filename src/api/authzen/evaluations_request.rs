//! Parses a request to `/access/v1/evaluation` or `/access/v1/evaluations`, and evaluates each of
//! its items.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value as Json, json};

use super::entity::{Action, Entity, Properties};
use super::evaluation::Evaluation;
use crate::api::batch;
use crate::api::error::ApiError;
use crate::text::json_object::{self, JsonObject};

/// The fields of one evaluation. In a batch, an omitted field is taken from the top level.
#[derive(Debug, Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenEvaluation")]
struct EvaluationFields {
    subject: Option<JsonObject<Entity>>,
    action: Option<JsonObject<Action>>,
    resource: Option<JsonObject<Entity>>,
    context: Option<Properties>,
}

/// The fields that a batch has in addition to its defaults.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenItems")]
struct BatchFields<'a> {
    #[serde(borrow)]
    #[schemars(with = "Option<Vec<EvaluationFields>>", length(max = 1000))]
    evaluations: Option<Vec<&'a RawValue>>,
    options: Option<JsonObject<BatchOptions>>,
}

/// A batch of evaluations, with defaults for their fields at the top level.
#[derive(JsonSchema)]
#[schemars(rename = "AuthzenEvaluations")]
pub struct EvaluationsRequest<'a> {
    #[serde(flatten)]
    defaults: EvaluationFields,
    #[serde(flatten)]
    batch: BatchFields<'a>,
}

#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenOptions")]
struct BatchOptions {
    evaluations_semantic: Option<EvaluationsSemantic>,
}

/// Whether a batch stops at its first refusal, at its first allowed item, or not at all.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "AuthzenSemantic")]
enum EvaluationsSemantic {
    ExecuteAll,
    DenyOnFirstDeny,
    PermitOnFirstPermit,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "AuthzenDecision")]
pub struct EvaluationResult {
    decision: bool,
    /// The error, which is present only if the item could not be evaluated.
    #[serde(skip_serializing_if = "Option::is_none")]
    context: Option<Json>,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "AuthzenDecisions")]
pub enum EvaluationsResponse {
    Single(EvaluationResult),
    Batch { evaluations: Vec<EvaluationResult> },
}

impl<'a> EvaluationsRequest<'a> {
    pub fn parse_single(body: &'a str) -> Result<Self, ApiError> {
        Ok(Self {
            defaults: json_object::parse(body)?,
            batch: BatchFields { evaluations: None, options: None },
        })
    }

    pub fn parse_batch(body: &'a str) -> Result<Self, ApiError> {
        let batch: BatchFields<'a> = json_object::parse(body)?;
        let defaults = json_object::parse(body)?;
        if let Some(evaluations) = &batch.evaluations {
            batch::check_size(evaluations.len())?;
        }
        Ok(Self { defaults, batch })
    }

    /// Returns the length of the `evaluations` list, or 1 if there is no such list.
    pub fn item_count(&self) -> usize {
        self.batch.evaluations.as_ref().map_or(1, Vec::len)
    }

    /// Evaluates the items in order. `decide` returns whether one evaluation is allowed.
    pub fn evaluate(
        &self,
        decide: impl Fn(Evaluation<'_>) -> Result<bool, ApiError>,
    ) -> Result<EvaluationsResponse, ApiError> {
        let items = self.batch.evaluations.as_deref().unwrap_or_default();
        if items.is_empty() {
            // A request without items is a single evaluation, given by its top-level fields.
            let top_level = &self.defaults;
            let evaluation = top_level.with_defaults(top_level)?;
            let result = EvaluationResult::from_decision(decide(evaluation)?);
            return Ok(EvaluationsResponse::Single(result));
        }
        let semantic = self.semantic();
        let mut evaluations = Vec::new();
        for item in items {
            let result =
                self.evaluate_item(item, &decide).unwrap_or_else(EvaluationResult::from_error);
            let is_last = semantic.stops_at(&result);
            evaluations.push(result);
            if is_last {
                break;
            }
        }
        Ok(EvaluationsResponse::Batch { evaluations })
    }

    fn evaluate_item(
        &self,
        item: &RawValue,
        decide: impl Fn(Evaluation<'_>) -> Result<bool, ApiError>,
    ) -> Result<EvaluationResult, ApiError> {
        let fields: EvaluationFields = json_object::parse(item.get())?;
        let evaluation = fields.with_defaults(&self.defaults)?;
        Ok(EvaluationResult::from_decision(decide(evaluation)?))
    }

    fn semantic(&self) -> EvaluationsSemantic {
        match &self.batch.options {
            Some(JsonObject(BatchOptions { evaluations_semantic: Some(semantic) })) => *semantic,
            _ => EvaluationsSemantic::ExecuteAll,
        }
    }
}

impl EvaluationsSemantic {
    fn stops_at(self, result: &EvaluationResult) -> bool {
        match self {
            Self::ExecuteAll => false,
            Self::DenyOnFirstDeny => !result.decision,
            Self::PermitOnFirstPermit => result.decision,
        }
    }
}

impl EvaluationResult {
    fn from_decision(decision: bool) -> Self {
        Self { decision, context: None }
    }

    fn from_error(error: ApiError) -> Self {
        let context = json!({"error": {"status": error.status(), "message": error.message}});
        Self { decision: false, context: Some(context) }
    }
}

impl EvaluationFields {
    fn with_defaults<'e>(&'e self, defaults: &'e Self) -> Result<Evaluation<'e>, ApiError> {
        Ok(Evaluation {
            subject: value_or_default(&self.subject, &defaults.subject, "subject")?,
            action: value_or_default(&self.action, &defaults.action, "action")?,
            resource: value_or_default(&self.resource, &defaults.resource, "resource")?,
            context: self.context.as_ref().or(defaults.context.as_ref()),
        })
    }
}

fn value_or_default<'e, T>(
    value: &'e Option<JsonObject<T>>,
    default: &'e Option<JsonObject<T>>,
    name: &str,
) -> Result<&'e T, ApiError> {
    match value.as_ref().or(default.as_ref()) {
        Some(JsonObject(entity)) => Ok(entity),
        None => Err(ApiError::bad_request(format!("missing field `{name}`"))),
    }
}
