//! Lists everyone who may do the action that is being checked.

use std::error::Error;
use std::sync::Arc;

use maud::{Markup, html};

use super::indirect;
use crate::engine::{GroupPaths, ScopeDepth};
use crate::policy::{PrincipalId, Request};
use crate::review::views::AssignmentView;
use crate::review::who_can::{self, DecidingAssignment, WhoCan, WhoCanQuery};
use crate::ui::background::Job;
use crate::ui::html::paging::paginate;
use crate::ui::html::{elements, links, rules};
use crate::ui::page_context::PageContext;
use crate::ui::url::{ELIGIBLE_FIELD, View};
use crate::ui::who_can_cache::WhoCanResult;

/// The values of the URL's `list` field, each with its label.
const LISTS: [(&str, &str); 3] =
    [("", "Here"), ("below", "Here or anywhere below"), ("indirect", "Indirect access")];

fn query(context: &PageContext<'_>, request: &Request<'_>) -> WhoCanQuery {
    let chosen = context.query.get("list");
    WhoCanQuery {
        action: request.action.to_string(),
        scope: request.scope.to_string(),
        is_data_action: request.is_data_action,
        below: Some(chosen == "below"),
        indirect: Some(chosen == "indirect"),
        attributes: request.attributes.clone(),
    }
}

/// Returns the job that finds the chosen list, unless that is the quick list for the scope itself.
pub fn slow_list_job(
    context: &PageContext<'_>,
    request: &Request<'_>,
) -> Option<Arc<Job<WhoCanResult>>> {
    let query = query(context, request);
    let is_slow = query.below == Some(true) || query.indirect == Some(true);
    let model = context.model;
    is_slow
        .then(|| model.who_can.job(&model.snapshot, query, model.time_windows.locate(context.now)))
}

pub fn section(context: &PageContext<'_>, request: &Request<'_>) -> Result<Markup, Box<dyn Error>> {
    let chosen = context.query.get("list");
    let query = query(context, request);
    let controls = html! {
        p.questions {
            @for (list, label) in LISTS {
                a.chip href={ (View::Check.url(&context.query.with_field("list", list))) "#who" } aria-current=[(list == chosen).then_some("true")] { (label) }
            }
        }
        @if request.principal.is_empty() { (super::request::sent_attributes(request)) }
        @if !request.groups.is_empty() || request.sub_operation.is_some() || request.is_account {
            p.quiet { "This list ignores the additional groups, the sub-operation and " code { "isAccount" } "." }
        }
    };
    let Some(job) = slow_list_job(context, request) else {
        return Ok(html! { section #who { (list_here(context, &query, controls)?) } });
    };
    let result = job.wait()?;
    Ok(html! {
        section #who {
            @if chosen == "below" { (list_below(context, &query, &result.found, controls)) }
            @else { (indirect::list(context, &query, &result.found, controls)?) }
            p.quiet.remark { "As of " (rules::format_time(&result.time.to_string())) "." }
        }
    })
}

fn nobody(context: &PageContext<'_>, query: &WhoCanQuery) -> Markup {
    let roles_url =
        View::Roles.url(&[("action", &query.action), ("plane", context.query.get("plane"))]);
    html! { p.empty { "Nobody can. " a href=(roles_url) { "See which roles would grant it" } } }
}

fn list_here(
    context: &PageContext<'_>,
    query: &WhoCanQuery,
    controls: Markup,
) -> Result<Markup, Box<dyn Error>> {
    let model = context.model;
    let mut grants = who_can::grants_at(&model.snapshot, query, context.now)?;
    grants.sort_unstable_by_key(|&(principal, _)| model.sort_position(principal));
    let page = paginate(context, "who", &grants);
    Ok(html! {
        (elements::heading_with_count("Who can do this here", grants.len()))
        (controls)
        // If a principal was given, the decision above already shows these caveats.
        @if context.query.get_trimmed("principal").is_empty() {
            (links::caveat_notices(model, &model.snapshot.caveats(&query.action, query.is_data_action, &query.scope, ScopeDepth::ScopeOnly)))
        }
        @if grants.is_empty() { (nobody(context, query)) } @else {
            table {
                thead { tr {
                    @for heading in ["Who", "Role", "Through", "Assigned at"] { th scope="col" { (heading) } }
                    th scope="col" { span.unseen { "Why" } }
                } }
                tbody { @for &(principal, grant) in page.items { (row(context, principal, grant)) } }
            }
            (page.links)
        }
    })
}

fn row(context: &PageContext<'_>, principal: PrincipalId, grant: DecidingAssignment) -> Markup {
    let model = context.model;
    let policy = model.policy();
    let assignment = &policy.assignments[grant.assignment];
    let view = AssignmentView::new(assignment, policy, "/", context.now);
    let groups = GroupPaths::from_principal(policy, Some(principal))
        .path_to(policy, assignment.principal.into());
    let mut fields =
        context.query.with_field("principal", links::principal_form_value(model, principal));
    // The list ignores these, so the explanation of its row must too.
    fields.retain(|(name, _)| !["group", "sub", "account", ELIGIBLE_FIELD].contains(name));
    let explain_url = View::Check.url(&fields);
    html! {
        tr {
            td data-label="Who" { div { (links::principal(model, principal)) @if grant.conditional { " " span.badge.warn { "Depends on a condition" } } } }
            td data-label="Role" { div { (links::role(model, assignment.role)) (rules::restriction_badges(model, (&view).into())) } }
            td data-label="Through" { div { (links::group_chain(model, &groups)) } }
            td data-label="Assigned at" { div { (links::scope(model, &view.scope)) } }
            td.end { a href=(explain_url) { "Why?" span.unseen { " For " (links::principal_text(model, principal)) } } }
        }
    }
}

fn list_below(
    context: &PageContext<'_>,
    query: &WhoCanQuery,
    result: &WhoCan,
    controls: Markup,
) -> Markup {
    let model = context.model;
    let mut principals = Vec::from_iter(&result.principals);
    principals.sort_by_cached_key(|allowed| model.sort_position_of_id(&allowed.id));
    let page = paginate(context, "who", &principals);
    html! {
        (elements::heading_with_count("Who can do this here or below", result.principals.len()))
        (controls)
        (links::caveat_notices(model, &result.notes))
        @if result.principals.is_empty() { (nobody(context, query)) } @else {
            table {
                (elements::table_header(&["Who", "Where the access begins"]))
                tbody { @for allowed in page.items {
                    @let scopes = allowed.scopes.as_deref().unwrap_or_default().iter().map(|scope| html! {
                        (links::scope(model, scope))
                        @if allowed.conditional_scopes.contains(scope) { " " span.badge.warn { "Depends on a condition" } }
                    });
                    tr {
                        td data-label="Who" { div { (links::principal_by_id(model, &allowed.id, None)) } }
                        td data-label="Where" { div { (rules::collapsible_list(scopes)) } }
                    }
                } }
            }
            (page.links)
        }
    }
}
