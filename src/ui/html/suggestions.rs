//! Remarks on a principal, scope or action that the policy does not know, and suggests what was
//! meant. Each suggestion links to the current view, with that value in the field.

use maud::{Markup, html};

use super::{elements, links};
use crate::policy::{Plane, azure_scope, scope};
use crate::text::{case, closest_match};
use crate::ui::page_context::PageContext;
use crate::ui::search::SearchWords;
use crate::ui::url::View;

const MAX_SUGGESTIONS: usize = 5;

struct Suggestion {
    url: String,
    label: Markup,
}

/// `all_url` opens the list of every match, which is offered if there are too many to show.
fn did_you_mean(suggestions: impl Iterator<Item = Suggestion>, all_url: &str) -> Markup {
    let suggestions = Vec::from_iter(suggestions.take(MAX_SUGGESTIONS + 1));
    html! {
        @if !suggestions.is_empty() {
            p { "Did you mean:" }
            ul.items {
                @for Suggestion { url, label } in suggestions.iter().take(MAX_SUGGESTIONS) {
                    li { a href=(url) { (label) } }
                }
                @if suggestions.len() > MAX_SUGGESTIONS { li { a href=(all_url) { "See every match" } } }
            }
        }
    }
}

/// Renders nothing if `typed`, a value of the URL's `field`, is a principal's id or name.
pub fn for_principal(context: &PageContext<'_>, field: &str, typed: &str) -> Markup {
    let model = context.model;
    if typed.is_empty() || model.snapshot.find_principal(typed).is_some() {
        return html! {};
    }
    let suggestions = model.principals_like(typed).into_iter().map(|principal| {
        let value = links::principal_form_value(model, principal);
        let name = model.label(principal);
        Suggestion {
            url: context.view.url(&context.query.with_value_replaced(field, typed, value)),
            label: html! { (name) @if value != name { " (" (links::breakable_name(value)) ")" } },
        }
    });
    html! {
        div.notice.warn {
            p { "No principal has the id or sign-in name " code { (typed) } "." }
            (did_you_mean(suggestions, &View::Principals.url(&[("find", typed)])))
        }
    }
}

/// Renders nothing if a policy file names the scope in the URL's `scope` field.
pub fn for_scope(context: &PageContext<'_>) -> Markup {
    let model = context.model;
    let tree = &model.scope_tree;
    let typed = context.query.get_trimmed("scope");
    let suggest = |scope: &str| Suggestion {
        url: context.view.url(&context.query.with_field("scope", scope)),
        label: html! { (tree.breadcrumbs(scope).join(" › ")) },
    };
    let all_url = View::Scopes.url(&[("find", typed.rsplit('/').next().unwrap_or(typed))]);
    let Ok(scope) = scope::normalize(typed) else {
        let matches =
            if typed.is_empty() { Vec::new() } else { tree.search(&SearchWords::new(typed)) };
        return html! {
            @if !matches.is_empty() {
                div.notice.warn { (did_you_mean(matches.iter().map(|&node| suggest(&tree.nodes[node].scope)), &all_url)) }
            }
        };
    };
    if tree.find(&scope).is_some() {
        return html! {};
    }
    let nearest = tree.nearest(&scope, model.policy());
    let corrections = tree.corrections(&scope, nearest, MAX_SUGGESTIONS);
    let format_error = azure_scope::find_format_error(&scope);
    let is_suspect = format_error.is_some() || !corrections.is_empty() || nearest == tree.root;
    html! {
        div.notice.warn[is_suspect].idle[!is_suspect] {
            p {
                "No policy file names the scope " code { (links::breakable_path(&scope)) } ", so check its spelling. "
                "It inherits from " (links::scope(model, &tree.nodes[nearest].scope)) "."
            }
            @if let Some(problem) = format_error {
                p { (elements::sentence(&format!("Azure has no such scope: {problem}"))) }
            }
            (did_you_mean(corrections.iter().map(|scope| suggest(scope)), &all_url))
        }
    }
}

/// Returns `action` with its last segment corrected, if that is nearly one of Azure's four verbs.
fn with_corrected_verb(action: &str) -> Option<String> {
    let (start, verb) = action.rsplit_once('/')?;
    let closest = closest_match(verb, ["read", "write", "delete", "action"], 2)?;
    (!closest.eq_ignore_ascii_case(verb)).then(|| format!("{start}/{closest}"))
}

/// Remarks on the URL's `action` field, unless that is a known action. Without a catalogue, most
/// real actions are unknown too, so there is then a remark only if something looks wrong.
pub fn for_action(context: &PageContext<'_>) -> Markup {
    let model = context.model;
    let typed = context.query.get_trimmed("action");
    if typed.is_empty() || model.snapshot.knows_action(&case::fold(typed)) {
        return html! {};
    }
    let words = typed.replace('*', " ");
    let corrected = with_corrected_verb(typed);
    let matches = model.actions_matching(&SearchWords::new(&words));
    let mut actions = Vec::from_iter(matches.iter().map(|action| (&*action.name, action.plane)));
    if let Some(name) = &corrected
        && !actions.iter().any(|(other, _)| other.eq_ignore_ascii_case(name))
    {
        let known = model.actions_matching(&SearchWords::new(name));
        let same = known.iter().find(|action| action.name.eq_ignore_ascii_case(name));
        actions.insert(0, (name, same.map_or(Plane::Control, |action| action.plane)));
    }
    let suggestions = actions.iter().map(|&(action, plane)| {
        let mut fields = context.query.with_field("action", action);
        // A kind of action that the user chose is part of the request, and stays.
        if context.query.get("plane").is_empty() {
            fields.retain(|&(name, _)| name != "plane");
            fields.push(("plane", links::plane_field(plane)));
        }
        Suggestion {
            url: context.view.url(&fields),
            label: html! { code { (links::breakable_path(action)) } @if plane.is_data() { " (data action)" } },
        }
    });
    html! {
        @if !actions.is_empty() || model.has_own_catalogue || typed.contains(' ') {
            div.notice.warn {
                p { "No known action is named " code { (links::breakable_path(typed)) } "." }
                (did_you_mean(suggestions, &View::Actions.url(&[("find", &words)])))
            }
        }
    }
}
