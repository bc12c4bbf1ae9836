//! The form of the Check access view.

use maud::{Markup, html};

use super::attributes;
use crate::condition::attribute_name::is_sub_operation;
use crate::text::to_single_line;
use crate::ui::html::{fields, links};
use crate::ui::page_context::{PageContext, ShownPolicy};
use crate::ui::typed_attribute::TypedName;
use crate::ui::url::View;

const MAX_ATTRIBUTE_FIELDS: usize = 24;

/// Each of `names_in_conditions` gets a labelled field, unless another field is for that attribute.
pub fn render(context: &PageContext<'_>, names_in_conditions: &[String]) -> Markup {
    let query = context.query;
    let unlabelled = attributes::unlabelled(query).unwrap_or_default();
    let mut reads_sub_operation = false;
    let mut read_attributes = Vec::new();
    for written in names_in_conditions {
        let Ok(name) = TypedName::parse(written) else { continue };
        if is_sub_operation(name.source, name.name) {
            reads_sub_operation = true;
        } else if !name.is_in(&unlabelled) {
            // A condition may leave out the `@`, which is what marks a labelled field in the URL.
            read_attributes.push(format!("@{}", to_single_line(written.trim_start_matches('@'))));
        }
    }
    read_attributes.sort();
    read_attributes.dedup();
    read_attributes.truncate(MAX_ATTRIBUTE_FIELDS);
    for (name, _) in query.attribute_fields() {
        if !read_attributes.iter().any(|other| other == name) {
            read_attributes.push(name.into());
        }
    }
    let has_advanced_fields = ["plane", "attribute", "group", "sub", "json", "account"]
        .iter()
        .any(|name| !query.get_all_trimmed(name).is_empty());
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
                        label { span { code { (links::breakable_path(name)) } } (fields::input(name, query.get(name), "One value to send")) }
                    }
                }
            }
            details open[has_advanced_fields || reads_sub_operation] {
                summary { "Attributes, groups and more" }
                div.row.tops {
                    (repeated_field(context, "attribute", "Attribute", "resource.amount=250"))
                    (repeated_field(context, "group", "Additional group", "Such as one from a token"))
                    (fields::plane_select(context))
                    (fields::labelled_input(context, "sub", "Sub-operation", "Such as Blob.List"))
                    @if !query.get("json").is_empty() { (fields::labelled_input(context, "json", "Attributes, as JSON", "")) }
                }
                fieldset.flags {
                    label {
                        input type="checkbox" name="account" checked[!query.get("account").is_empty()];
                        "The principal is a local Unix account (" code { "isAccount" } ")"
                    }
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
