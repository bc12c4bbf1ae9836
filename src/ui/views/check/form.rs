//! The form of the Check access view.

use maud::{Markup, html};

use crate::ui::html::{fields, links};
use crate::ui::page_context::{PageContext, ShownPolicy};
use crate::ui::url::View;

const MAX_ATTRIBUTE_FIELDS: usize = 24;

/// Each of `read_attributes`, as a condition writes it, gets a field of that name.
pub fn render(context: &PageContext<'_>, mut read_attributes: Vec<String>) -> Markup {
    let query = context.query;
    read_attributes.sort();
    read_attributes.dedup();
    read_attributes.truncate(MAX_ATTRIBUTE_FIELDS);
    for (name, _) in query.attribute_fields() {
        if !read_attributes.iter().any(|other| other == name) {
            read_attributes.push(name.into());
        }
    }
    let has_advanced_fields = ["plane", "attribute", "group", "sub", "json"]
        .iter()
        .any(|name| !query.get_all_trimmed(name).is_empty());
    let has_other_attributes =
        ["attribute", "json"].iter().any(|name| !query.get_all_trimmed(name).is_empty());
    let placeholder =
        if has_other_attributes { "Replaces any value below" } else { "A value to send" };
    html! {
        form.card action=(View::Check.segment()) {
            (fields::hidden_copies(context, &["list", ShownPolicy::FIELD]))
            div.row {
                (fields::principal_input(context, "Who", "A name or an id (optional)"))
                (fields::action_input(context, "Action"))
                (fields::scope_input(context, "Scope"))
                button.primary { "Check" }
            }
            @if !read_attributes.is_empty() {
                fieldset.row {
                    legend { "Attributes that the conditions read" }
                    @for name in &read_attributes {
                        label { span { code { (links::breakable_path(name)) } } (fields::input(name, query.get(name), placeholder)) }
                    }
                }
            }
            details open[has_advanced_fields] {
                summary { "Attributes, groups and more" }
                div.row.tops {
                    (repeated_field(context, "attribute", "Attribute", "resource.amount=250"))
                    (repeated_field(context, "group", "Additional group", "Such as one from a token"))
                    (fields::plane_select(context))
                    (fields::labelled_input(context, "sub", "Sub-operation", "Such as Blob.List"))
                    @if !query.get("json").is_empty() { (fields::labelled_input(context, "json", "Attributes, as JSON", "")) }
                }
            }
        }
    }
}

/// Renders one input for each existing value of a repeated field, and an empty input for adding
/// another.
fn repeated_field(context: &PageContext<'_>, name: &str, label: &str, placeholder: &str) -> Markup {
    html! {
        div.stack {
            @for value in context.query.get_all_trimmed(name).into_iter().chain([""]) {
                label { span { (label) } (fields::input(name, value, placeholder)) }
            }
        }
    }
}
