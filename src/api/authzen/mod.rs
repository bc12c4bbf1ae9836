//! Implements the OpenID AuthZEN Authorization API 1.0 by converting its requests to checks.

mod attributes;
mod entity;
mod evaluation;
mod evaluations_request;
mod metadata;
mod page;
mod properties;

mod scope;
mod search;

pub use evaluation::Evaluation;
pub use evaluations_request::{EvaluationResult, EvaluationsRequest, EvaluationsResponse};
pub use metadata::{METADATA, Metadata};
pub use search::{ActionSearch, AuthzenSearch, ResourceSearch, SearchResponse, SubjectSearch};
