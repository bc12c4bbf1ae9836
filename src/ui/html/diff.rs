//! Renders the diff between two policies, with one card for each group of rows.

use maud::{Markup, html};

use super::paging::paginate_with_size;
use super::{elements, links, rules};
use crate::policy::Plane;
use crate::review::diff::AccessChange;
use crate::ui::comparison::{OwnedDiff, OwnedDiffGroup};
use crate::ui::page_context::{PageContext, ShownPolicy};
use crate::ui::url::{self, View};

const CHANGES_PER_PAGE: usize = 20;
const PRINCIPALS_PER_PAGE: usize = 60;

pub fn render(context: &PageContext<'_>, diff: &OwnedDiff) -> Markup {
    let numbered: Vec<_> = diff.groups.iter().enumerate().collect();
    let page = paginate_with_size(CHANGES_PER_PAGE, context, "changes", &numbered);
    html! {
        section #changes {
            (elements::heading_with_count("Who gains or loses what", numbered.len()))
            @if numbered.is_empty() { (elements::empty_state("Nobody gains or loses anything.")) }
            @for (number, group) in page.items { (change_card(context, diff, &format!("who{number}"), group)) }
            (page.links)
            @for note in &diff.notes { p.quiet { (elements::sentence(note)) } }
        }
    }
}

fn change_card(
    context: &PageContext<'_>,
    diff: &OwnedDiff,
    page_field: &str,
    group: &OwnedDiffGroup,
) -> Markup {
    let model = context.model;
    let page = paginate_with_size(PRINCIPALS_PER_PAGE, context, page_field, &group.principals);
    let principals = page.items.iter().map(|&principal| &diff.principals[principal]);
    let principals = principals
        .map(|principal| links::principal_by_id(model, &principal.id, principal.label.as_deref()));
    let example_principals =
        group.example_principals.iter().map(|id| links::principal_by_id(model, id, None));
    let is_gain = group.change == AccessChange::Gained;
    let plane = Plane::from_is_data_action(group.is_data_action);
    html! {
        div.card.gained[is_gain].lost[!is_gain] id=(page_field) {
            h3 {
                span { @if is_gain { "Gained" } @else { "Lost" } " at " (links::scope(model, &group.scope)) }
                @if group.eligibility.is_some() { span.badge.warn { "Eligible" } }
                @if group.is_privileged { span.badge.bad { "Can change access" } }
                @if group.is_conditional { span.badge { "Conditional" } }
                @if group.example.is_none() { span.badge { "Not proved" } }
                @if group.adds_groups { span.badge { "With added groups" } }
                (elements::file_location(&group.file, group.line))
            }
            dl {
                dt { "Who" } dd { (rules::collapsible_list(principals)) (page.links) }
                dt { @if group.is_data_action { "Data actions" } @else { "Actions" } }
                dd { (rules::pattern_list(&group.actions, plane)) }
                @if !group.excluded_actions.is_empty() { dt { "Except" } dd { (rules::pattern_list(&group.excluded_actions, plane)) } }
                @if !group.example_principals.is_empty() { dt { "With, for example" } dd { (rules::collapsible_list(example_principals)) } }
                @if let Some(eligibility) = &group.eligibility {
                    dt { "Via" }
                    dd { (links::sentence_with_links(model, &eligibility.description)) " " (elements::file_location(&eligibility.file, eligibility.line)) }
                }
                dt { "Why" } dd { (links::sentence_with_links(model, &group.cause)) }
                @for line in &group.details {
                    dt { (line.label[..1].to_uppercase()) (line.label[1..]) } dd { code.condition.(line.label) { (line.text) } } }
                // Only Changes has both of its policies to check the request against.
                @if let Some(request) = group.example.as_ref().filter(|_| context.view == View::Changes && group.eligibility.is_none()) {
                    dt { "Example" }
                    dd {
                        code { (links::breakable_path(request["action"].as_str().unwrap_or_default())) } ": check it "
                        a href=(url::check_of_request(request, &[(ShownPolicy::FIELD, ShownPolicy::Baseline.field_value())])) { "before" }
                        " and " a href=(url::check_of_request(request, &[])) { "after" } " the change"
                    }
                }
            }
        }
    }
}
