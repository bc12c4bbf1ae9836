//! Form fields. Each takes its initial value from the URL's query.

use maud::{Markup, PreEscaped, html};

use crate::ui::page_context::PageContext;

/// A field with more possible values than this has no autocomplete list, because part of a list
/// would mislead. Any words of a name then lead to suggestions.
const MAX_COMPLETIONS: usize = 500;

pub fn labelled_input(
    context: &PageContext<'_>,
    name: &str,
    label: &str,
    placeholder: &str,
) -> Markup {
    html! { label { span { (label) } (input(name, context.query.get(name), placeholder)) } }
}

/// Renders the URL's values of these fields as hidden inputs, so that a form keeps them.
pub fn hidden_copies(context: &PageContext<'_>, names: &[&str]) -> Markup {
    html! {
        @for name in names.iter().filter(|name| !context.query.get(name).is_empty()) {
            input type="hidden" name=(name) value=(escape_field_value(context.query.get(name)));
        }
    }
}

pub fn input(name: &str, value: &str, placeholder: &str) -> Markup {
    html! {
        input type="text" name=(escape_field_value(name)) value=(escape_field_value(value)) placeholder=(placeholder)
            autocomplete="off" autocapitalize="off" spellcheck="false";
    }
}

/// Escapes a form field's value so that the browser submits it unchanged.
///
/// Control characters and non-ASCII characters become numeric character references. This is needed
/// because `site` passes the whole page through `printable`, which would replace a character such
/// as a bidirectional mark with a visible escape, and so change the submitted value.
pub fn escape_field_value(value: &str) -> Markup {
    let mut escaped = String::new();
    for character in html! { (value) }.into_string().chars() {
        if character.is_ascii() && !character.is_control() {
            escaped.push(character);
        } else {
            escaped += &format!("&#{};", u32::from(character));
        }
    }
    PreEscaped(escaped)
}

/// An autocomplete suggestion: the value to fill in, and the label to show beside it.
struct DatalistOption<'s> {
    value: &'s str,
    label: &'s str,
}

fn input_with_suggestions<'s>(
    context: &PageContext<'_>,
    name: &str,
    label: &str,
    placeholder: &str,
    suggestions: impl ExactSizeIterator<Item = DatalistOption<'s>>,
) -> Markup {
    let count = if suggestions.len() > MAX_COMPLETIONS { 0 } else { suggestions.len() };
    html! {
        label {
            span { (label) }
            input type="text" name=(name) value=(escape_field_value(context.query.get(name))) placeholder=(placeholder)
                list={ (name) "-list" } autocomplete="off" autocapitalize="off" spellcheck="false";
        }
        datalist id={ (name) "-list" } {
            @for DatalistOption { value, label } in suggestions.take(count) {
                option value=(escape_field_value(value)) { (label) }
            }
        }
    }
}

pub fn principal_input(context: &PageContext<'_>, label: &str, placeholder: &str) -> Markup {
    let model = context.model;
    let suggestions = model.principals.iter().map(|entry| DatalistOption {
        value: super::links::principal_form_value(model, entry.principal),
        label: model.label(entry.principal),
    });
    input_with_suggestions(context, "principal", label, placeholder, suggestions)
}

pub fn scope_input(context: &PageContext<'_>, label: &str) -> Markup {
    let tree = &context.model.scope_tree;
    let suggestions = tree
        .nodes
        .iter()
        .map(|node| DatalistOption { value: &node.scope, label: tree.display_name(&node.scope) });
    input_with_suggestions(context, "scope", label, "A path, or any words of a name", suggestions)
}

pub fn action_input(context: &PageContext<'_>, label: &str) -> Markup {
    let strings = &context.model.policy().strings;
    let suggestions = context
        .model
        .actions_in_use
        .iter()
        .map(|&action| DatalistOption { value: &strings[action], label: "" });
    input_with_suggestions(context, "action", label, "An action, or any words of one", suggestions)
}

pub fn plane_select(context: &PageContext<'_>) -> Markup {
    let choices =
        [("", "Infer from the policy"), ("control", "Control action"), ("data", "Data action")];
    html! {
        label {
            span { "Kind of action" }
            select name="plane" {
                @for (value, text) in choices {
                    option value=(value) selected[context.query.get("plane") == value] { (text) }
                }
            }
        }
    }
}

/// Returns the choice made in [`plane_select`] as a request's `isDataAction`. `None` leaves the
/// engine to infer the plane.
pub fn is_data_action(context: &PageContext<'_>) -> Option<bool> {
    match context.query.get("plane") {
        "data" => Some(true),
        "control" => Some(false),
        _ => None,
    }
}

pub fn search_form(context: &PageContext<'_>, label: &str) -> Markup {
    html! {
        form.search action=(context.view.segment()) role="search" {
            input type="search" name="find" value=(escape_field_value(context.query.get("find"))) placeholder=(label) aria-label=(label);
            button { "Find" }
        }
    }
}
