//! Draws the paths by which principals could give themselves the access that is being checked.

use maud::{Markup, html};

use crate::engine::BadRequest;
use crate::policy::{Plane, principal};
use crate::review::who_can::{AllowedPrincipal, StepKind, StepView, WhoCan, WhoCanQuery};
use crate::ui::html::chain::{ChainStep, render_chain};
use crate::ui::html::icons::Icon;
use crate::ui::html::paging::paginate_with_size;
use crate::ui::html::{elements, links};
use crate::ui::model::UiModel;
use crate::ui::page_context::PageContext;

const PATHS_PER_PAGE: usize = 10;

pub fn list(
    context: &PageContext<'_>,
    query: &WhoCanQuery,
    result: &WhoCan,
    controls: Markup,
) -> Result<Markup, BadRequest> {
    let model = context.model;
    let direct_count = result.principals.iter().filter(|allowed| !allowed.indirect).count();
    let mut with_paths =
        Vec::from_iter(result.principals.iter().filter(|allowed| !allowed.steps.is_empty()));
    let typed = context.query.get_trimmed("principal");
    let checked_id = model
        .snapshot
        .find_principal(typed)
        .map_or(principal::canonical_id(typed), |id| model.policy().principal_id(id).into());
    with_paths.sort_by_cached_key(|allowed| {
        (allowed.id != checked_id, allowed.steps.len(), model.sort_position_of_id(&allowed.id))
    });
    let plane =
        model.snapshot.resolve_target(&query.action, query.is_data_action, &query.scope)?.plane;
    let page = paginate_with_size(PATHS_PER_PAGE, context, "who", &with_paths);
    Ok(html! {
        (elements::heading_with_count("Who could get this access", with_paths.len()))
        (controls)
        p.quiet { "Each path is a shortest series of steps that the policy allows. Principals that already have the access: " (direct_count) "." }
        (elements::note_list("What this search may lack", result.notes.iter().map(|note| links::sentence_with_links(model, note))))
        @if with_paths.is_empty() { (elements::empty_state("No path was found for anyone else.")) } @else {
            div.verdict { @for allowed in page.items { (figure(model, allowed, &query.action, plane)) } }
            (page.links)
        }
    })
}

fn figure(model: &UiModel, allowed: &AllowedPrincipal, action: &str, plane: Plane) -> Markup {
    let mut steps = vec![ChainStep::for_principal(model, "", &allowed.id)];
    steps.extend(allowed.steps.iter().map(|step| chain_step(model, step)));
    steps.push(ChainStep {
        connector: "to do",
        icon: Icon::Pattern,
        caption: "Action",
        content: html! {
            (links::action_pattern(action, plane))
            @if !allowed.role.is_empty() { small { "with " (allowed.role) " at " (links::scope(model, &allowed.scope)) } }
        },
        is_satisfied: true,
    });
    html! {
        figure.why.warn {
            figcaption {
                span.badge.warn { @if allowed.indirect { "Could get access" } @else { "Could get unconditional access" } }
                strong { (links::principal_by_id(model, &allowed.id, allowed.name.as_deref())) }
                @if allowed.indirect && allowed.conditional { span.badge { "Depends on a condition" } }
            }
            (render_chain(&steps))
            ol.steps { @for step in &allowed.steps { li { (links::sentence_with_links(model, &step.description)) } } }
        }
    }
}

fn chain_step(model: &UiModel, step: &StepView) -> ChainStep {
    let change = &step.change;
    let principal = |id: &Option<String>| html! { @if let Some(id) = id { (links::principal_by_id(model, id, None)) } };
    let scope = html! { @if let Some(scope) = &change.scope { (links::scope(model, scope)) } };
    let role = html! {
        @match change.role_definition_id.as_deref().and_then(|id| model.role_with_id(id)) {
            Some(role) => (links::role(model, role)),
            None => "A new role",
        }
        @if change.scope.is_some() { small { "at " (scope) } }
    };
    let (icon, caption, content) = match step.kind {
        StepKind::AssignRole => (Icon::Role, "Assign", role),
        StepKind::Activate => (Icon::Role, "Activate", role),
        StepKind::EditRole => (Icon::Role, "Add actions to", role),
        StepKind::RemoveDeny => (Icon::Deny, "Delete a deny at", scope),
        StepKind::OwnGroup if change.joins.is_some() => {
            (Icon::Group, "Join", principal(&change.joins))
        }
        StepKind::OwnGroup => (Icon::Group, "Leave", principal(&change.leaves)),
        StepKind::OwnApplication | StepKind::ManagedIdentity => {
            (Icon::Application, "Act as", principal(&change.principal))
        }
        StepKind::StorageKey => (Icon::Scope, "Get a key of", scope),
        StepKind::VaultPolicy => (Icon::Scope, "Write an access policy of", scope),
    };
    ChainStep { connector: "can", icon, caption, content, is_satisfied: true }
}
