//! The AuthZEN searches for subjects, resources and actions.
//!
//! The *candidates* of a search are the principals, scopes or actions that the policy mentions. The
//! search runs an ordinary evaluation for each candidate and returns the allowed ones, so its
//! results agree with those of the evaluation routes.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::entity::{Action, Entity, Properties};
use super::evaluation::Evaluation;
use super::page::{PageCursor, PageInfo, PageRequest};
use super::scope::{resource_id_from_scope, resource_scope, resource_type_scope};
use crate::api::error::ApiError;
use crate::condition::Budget;
use crate::engine::{Decision, Snapshot, normalize_request_scope, scoped_group_steps};
use crate::policy::{PrincipalKind, Request, scope};
use crate::text::json_object::JsonObject;
use crate::text::{Timestamp, case};

/// A page ends early after this many [`Budget`] steps. Its token resumes the search at that point.
const MAX_STEPS_PER_PAGE: usize = 256_000_000;
/// The steps charged for each candidate, in addition to those of its conditions.
const STEPS_PER_CHECK: usize = 256;
/// The steps charged for each of the request's groups, for each candidate.
const STEPS_PER_GROUP: usize = 32;
/// The action that an action search uses until it substitutes the first candidate. Every policy's
/// operation catalogue says that this is a data action, so checking it needs no `isDataAction`.
const PLACEHOLDER_ACTION: &str = "Microsoft.Compute/virtualMachines/login/action";

/// The type of entity to search for. Any `id` or `properties` is ignored.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenSought")]
struct SearchedEntity {
    #[serde(rename = "type")]
    kind: String,
}

/// A search for the subjects that may perform an action on a resource.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenSubjectSearch")]
pub struct SubjectSearch {
    subject: JsonObject<SearchedEntity>,
    action: JsonObject<Action>,
    resource: JsonObject<Entity>,
    context: Option<Properties>,
    page: Option<JsonObject<PageRequest>>,
}

/// A search for the resources on which a subject may perform an action.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenResourceSearch")]
pub struct ResourceSearch {
    subject: JsonObject<Entity>,
    action: JsonObject<Action>,
    resource: JsonObject<SearchedEntity>,
    context: Option<Properties>,
    page: Option<JsonObject<PageRequest>>,
}

/// A search for the actions that a subject may perform on a resource.
#[derive(Deserialize, JsonSchema)]
#[schemars(rename = "AuthzenActionSearch")]
pub struct ActionSearch {
    subject: JsonObject<Entity>,
    resource: JsonObject<Entity>,
    context: Option<Properties>,
    page: Option<JsonObject<PageRequest>>,
}

/// A search of any kind, stored as an evaluation with a placeholder in the field that is searched.
pub struct AuthzenSearch {
    /// The scope at which the caller needs permission to read role assignments.
    pub scope: String,
    kind: SearchKind,
    subject: Entity,
    action: Action,
    resource: Entity,
    context: Option<Properties>,
    page: Option<JsonObject<PageRequest>>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
enum SearchKind {
    Subject,
    Resource,
    Action,
}

#[derive(Serialize, JsonSchema)]
#[schemars(rename = "AuthzenResults")]
pub struct SearchResponse {
    page: PageInfo,
    results: Vec<SearchResult>,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(rename = "AuthzenFound")]
enum SearchResult {
    Entity {
        #[serde(rename = "type")]
        kind: String,
        id: String,
    },
    Action {
        name: String,
    },
}

impl SearchedEntity {
    fn into_placeholder(self, id: &str) -> Entity {
        Entity { kind: self.kind, id: id.into(), properties: None }
    }
}

impl AuthzenSearch {
    pub fn for_subjects(body: SubjectSearch) -> Result<Self, ApiError> {
        let SubjectSearch {
            subject,
            action: JsonObject(action),
            resource: JsonObject(resource),
            context,
            page,
        } = body;
        let subject = subject.0.into_placeholder("anyone");
        let scope = resource_scope(&resource.kind, &resource.id)?;
        Ok(Self { scope, kind: SearchKind::Subject, subject, action, resource, context, page })
    }

    pub fn for_resources(body: ResourceSearch) -> Result<Self, ApiError> {
        let ResourceSearch {
            subject: JsonObject(subject),
            action: JsonObject(action),
            resource,
            context,
            page,
        } = body;
        // `/` is a valid id for every resource type, including the type `scope`.
        let resource = resource.0.into_placeholder("/");
        let scope = normalize_request_scope(&resource_type_scope(&resource.kind)?)?.into_owned();
        Ok(Self { scope, kind: SearchKind::Resource, subject, action, resource, context, page })
    }

    pub fn for_actions(body: ActionSearch) -> Result<Self, ApiError> {
        let ActionSearch {
            subject: JsonObject(subject),
            resource: JsonObject(resource),
            context,
            page,
        } = body;
        let action = Action { name: PLACEHOLDER_ACTION.into(), properties: None };
        let scope = resource_scope(&resource.kind, &resource.id)?;
        Ok(Self { scope, kind: SearchKind::Action, subject, action, resource, context, page })
    }

    /// Returns one page of the candidates for which the evaluation is allowed. `record` receives the
    /// check behind each result.
    pub fn execute(
        &self,
        snapshot: &Snapshot,
        now: Timestamp,
        record: impl Fn(&Request<'_>, &Decision<'_>),
    ) -> Result<SearchResponse, ApiError> {
        let Self { scope: _, kind, subject, action, resource, context, page } = self;
        let budget = Budget::default();
        let evaluation = Evaluation { subject, action, resource, context: context.as_ref() };
        let mut request = evaluation.to_request(snapshot, &budget)?;
        // The loop below skips a candidate whose check returns an error. An invalid field elsewhere
        // in the request would therefore give an empty list. Check once with the placeholder, so
        // that such an error is reported.
        let _ = snapshot.check(&request, || now)?;

        let search_key =
            json!([snapshot.policy.revision, kind, subject, action, resource, context]).to_string();
        let cursor = match page {
            Some(JsonObject(page_request)) => page_request.cursor(&search_key)?,
            None => PageRequest::default().cursor(&search_key)?,
        };
        let mut results = Vec::new();
        let mut next_token = String::new();
        if cursor.limit == 0 {
            // Return no token, because it would lead to the same empty page for ever.
            return Ok(SearchResponse { page: PageInfo { next_token, count: 0 }, results });
        }
        let steps_per_candidate = STEPS_PER_CHECK
            + STEPS_PER_GROUP * request.groups.len()
            + scoped_group_steps(&request.scoped_groups);
        for (position, candidate) in self.candidates(snapshot, cursor.start) {
            if budget.spent() > MAX_STEPS_PER_PAGE {
                next_token = PageCursor { start: position, ..cursor }.to_token(&search_key);
                break;
            }
            budget.charge(steps_per_candidate);
            budget.renew();
            *self.searched_field(&mut request) = candidate.into();
            let decision = snapshot.check_with_budget(&request, || now, &budget);
            let Some(decision) = decision.ok().filter(Decision::is_allowed) else { continue };
            let Some(result) = self.result_for(candidate) else { continue };
            // A full page gets a token only once a further result is found. Otherwise the token
            // could lead to an empty last page.
            if results.len() == cursor.limit {
                next_token = PageCursor { start: position, ..cursor }.to_token(&search_key);
                break;
            }
            record(&request, &decision);
            results.push(result);
        }
        Ok(SearchResponse { page: PageInfo { next_token, count: results.len() }, results })
    }

    /// Returns the field of `request` that each candidate is substituted into.
    fn searched_field<'r, 'a>(&self, request: &'r mut Request<'a>) -> &'r mut Cow<'a, str> {
        match self.kind {
            SearchKind::Subject => &mut request.principal,
            SearchKind::Resource => &mut request.scope,
            SearchKind::Action => &mut request.action,
        }
    }

    /// Returns the candidates from position `start` onwards, each with its position in the
    /// snapshot's list of known principals, scopes or actions.
    fn candidates<'s>(
        &'s self,
        snapshot: &'s Snapshot,
        start: usize,
    ) -> Box<dyn Iterator<Item = (usize, &'s str)> + 's> {
        let policy = &*snapshot.policy;
        match self.kind {
            SearchKind::Subject => {
                let principals = snapshot.known_principals().iter().enumerate().skip(start);
                let matching_type = principals.filter(|&(_, &principal)| {
                    subject_type(policy.principals[principal].kind)
                        .eq_ignore_ascii_case(&self.subject.kind)
                });
                Box::new(
                    matching_type
                        .map(|(position, &principal)| (position, policy.principal_id(principal))),
                )
            }
            SearchKind::Resource => {
                let scopes = snapshot.known_scopes();
                let prefix = format!("{}/", case::fold(self.scope.trim_end_matches('/')));
                let first =
                    scopes.partition_point(|&scope| *case::fold(&policy.strings[scope]) < *prefix);
                let remaining = scopes
                    .iter()
                    .map(|&scope| &policy.strings[scope])
                    .enumerate()
                    .skip(first.max(start));
                Box::new(remaining.take_while(|(_, scope)| scope::is_prefix(&self.scope, scope)))
            }
            SearchKind::Action => {
                let actions =
                    snapshot.known_actions().iter().map(|&action| &policy.strings[action]);
                Box::new(actions.enumerate().skip(start))
            }
        }
    }

    /// Converts an allowed candidate to a result. Returns `None` for a scope that is not a resource
    /// of the searched type.
    fn result_for(&self, candidate: &str) -> Option<SearchResult> {
        let entity = |kind: &str, id| SearchResult::Entity { kind: kind.into(), id };
        Some(match self.kind {
            SearchKind::Subject => entity(&self.subject.kind, candidate.into()),
            SearchKind::Resource => {
                entity(&self.resource.kind, resource_id_from_scope(&self.resource.kind, candidate)?)
            }
            SearchKind::Action => SearchResult::Action { name: candidate.into() },
        })
    }
}

/// Returns the AuthZEN type of a principal. A principal with no declared type counts as a user.
fn subject_type(kind: PrincipalKind) -> &'static str {
    if kind == PrincipalKind::Unknown { "User" } else { kind.name() }
}
