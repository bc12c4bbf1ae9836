//! The Check access view: the decision for a request with its explanation, and a list of everyone
//! who may do the same action.

mod attributes;
mod form;
mod indirect;
mod request;
mod who_can;

use std::error::Error;

use maud::{Markup, html};

use crate::engine::{
    Decision, Explanation, Outcome, Reason, RuleKind, normalize_request_scope, sent_time,
};
use crate::policy::{Plane, Request};
use crate::ui::background::JobState;
use crate::ui::html::explanation::ExplanationDiagram;
use crate::ui::html::icons::Icon;
use crate::ui::html::page::HtmlPage;
use crate::ui::html::{elements, links, rules, suggestions};
use crate::ui::page_context::PageContext;
use crate::ui::url::View;

pub fn page(context: &PageContext<'_>) -> HtmlPage {
    let request = request::from_query(context);
    // A counterexample may send a time. Every part of the page must then be about that time.
    let sent_time =
        request.as_ref().ok().and_then(|request| sent_time(&request.attributes).ok()?);
    let context = &PageContext { now: sent_time.unwrap_or(context.now), ..*context };
    if let Ok(request) = &request
        && let Some(job) = who_can::slow_list_job(context, request)
        && let JobState::Running(phrase) = job.state()
    {
        return HtmlPage::in_progress(context, &phrase);
    }
    let is_given = |field| !context.query.get_trimmed(field).is_empty();
    let mut read_attributes = Vec::new();
    let result = if is_given("action") && is_given("scope") {
        request
            .and_then(|request| result_sections(context, &request, &mut read_attributes))
            .unwrap_or_else(|error| elements::error_notice(&error.to_string()))
    } else {
        elements::empty_state(
            "Enter an action and a scope to see who can do that action there. Enter a principal too, to see why it is allowed or refused.",
        )
    };
    let body = html! {
        h1 { (View::Check.title()) }
        (form::render(context, &read_attributes))
        @if let Some(time) = sent_time {
            p.notice.warn { strong { "This request sends " code { "UtcNow" } ", so the answers below are as at " (rules::format_time(&time.to_string())) ", and at no other time." } }
        }
        (request::remarks(context))
        (suggestions::for_action(context))
        (suggestions::for_scope(context))
        (result)
    };
    HtmlPage::new(View::Check.title(), body)
}

/// Adds the attributes that the explanation's conditions read to `read_attributes`.
fn result_sections(
    context: &PageContext<'_>,
    request: &Request<'_>,
    read_attributes: &mut Vec<String>,
) -> Result<Markup, Box<dyn Error>> {
    if request.principal.is_empty() {
        return who_can::section(context, request);
    }
    let (decision, explanation) = context.model.snapshot.explain(request, context.now)?;
    let traces = explanation.candidates.iter().flat_map(|candidate| &candidate.conditions);
    for term in traces.flat_map(|trace| &trace.terms) {
        read_attributes.extend(term.read.keys().chain(&term.missing).cloned());
    }
    Ok(html! {
        (decision_section(context, request, &decision, &explanation)?)
        (who_can::section(context, request).unwrap_or_else(|error| elements::error_notice(&error.to_string())))
    })
}

fn headline(decision: &Decision<'_>, explanation: &Explanation, is_known: bool) -> &'static str {
    let closest =
        explanation.candidates.iter().find(|candidate| candidate.kind == RuleKind::RoleAssignment);
    match (decision.reason(), closest.map(|candidate| candidate.outcome)) {
        (Reason::Granted, _) => "Allowed",
        (Reason::Denied, _) => "Refused: a deny assignment applies",
        (Reason::Disabled, _) => "Refused: the account is disabled",
        (_, Some(Outcome::ConditionNotMet)) => "Refused: a condition is not met",
        (_, Some(Outcome::OutsideTimeWindow)) => {
            "Refused: the assignment has ended, or has not started"
        }
        (_, Some(Outcome::ActionExcluded)) => "Refused: the role excludes this action",
        (_, Some(Outcome::OtherPlane)) => {
            "Refused: the role has this action only in the other plane"
        }
        _ if !is_known => "Refused: the policy does not mention this principal",
        _ => "Refused: no role grants it",
    }
}

fn decision_section(
    context: &PageContext<'_>,
    request: &Request<'_>,
    decision: &Decision<'_>,
    explanation: &Explanation,
) -> Result<Markup, Box<dyn Error>> {
    let model = context.model;
    let is_allowed = decision.is_allowed();
    let is_known = model.snapshot.find_principal(&request.principal).is_some();
    let tone = match decision.reason() {
        Reason::Granted => "good",
        // The refusal may be about a typo, and not about the person who was meant.
        Reason::NotGranted if !is_known => "warn",
        _ => "bad",
    };
    let plane = Plane::from_is_data_action(decision.is_data_action());
    let diagram = ExplanationDiagram { model, request, reason: decision.reason(), plane };
    Ok(html! {
        section.verdict.(tone) {
            div.headline {
                span.seal { @if is_allowed { (Icon::Yes) } @else { (Icon::No) } }
                div {
                    h2 { (headline(decision, explanation, is_known)) }
                    p {
                        (links::principal_by_id_or_name(model, &request.principal))
                        @if is_allowed { " can do " } @else { " cannot do " }
                        (links::action_pattern(&request.action, plane))
                        @if decision.is_data_action() { ", a data action," }
                        " at " (links::scope(model, &normalize_request_scope(&request.scope)?))
                    }
                    (request::sent_attributes(request))
                    @if !is_allowed { small { (links::sentence_with_links(model, &explanation.summary)) } }
                }
            }
            (diagram.render(explanation))
        }
    })
}
