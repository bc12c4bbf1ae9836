//! Builds the request that the URL of the Check access view describes.

use std::error::Error;

use maud::{Markup, html};

use super::attributes;
use crate::condition::AttributeValue;
use crate::engine::sent_time;
use crate::host::accounts::Credentials;
use crate::policy::{Request, principal};
use crate::text::guid;
use crate::ui::html::{fields, links, suggestions};
use crate::ui::page_context::PageContext;
use crate::ui::url::ELIGIBLE_FIELD;

pub fn from_query<'v>(context: &PageContext<'v>) -> Result<Request<'v>, Box<dyn Error>> {
    let query = context.query;
    let mut request = Request::new(
        query.get_trimmed("principal"),
        query.get_trimmed("action"),
        query.get_trimmed("scope"),
    );
    for group in query.get_all_trimmed("group") {
        request = request.group(group);
    }
    if let [name, ..] = query.get_all_trimmed("sub")[..] {
        request = request.sub_operation(name);
    }
    request.attributes = attributes::all(query)?;
    // Without a principal there is no decision that would reject an invalid time.
    sent_time(&request.attributes)?;
    request.is_account = !query.get("account").is_empty();
    request.is_data_action = fields::is_data_action(context);
    if request.is_about_caller() {
        Credentials::of_current_process()?.look_up_account()?.set_as_principal(&mut request);
    }
    Ok(request)
}

/// Lists the attributes that the request sends, wherever in the form they were given.
pub fn sent_attributes(request: &Request<'_>) -> Markup {
    html! {
        @for (source, attributes) in request.attributes.to_json() {
            @for (name, value) in attributes {
                small { "Sent: " code { (source) "." (links::breakable_path(&name)) " = " (value) } }
            }
        }
    }
}

/// Remarks on a principal, a group or an attribute's value that will not be read as it was meant.
pub fn remarks(context: &PageContext<'_>) -> Markup {
    let model = context.model;
    let typed = context.query.get_trimmed("principal");
    html! {
        @if !context.query.get(ELIGIBLE_FIELD).is_empty() {
            p.notice.warn { "This counterexample is allowed only once an eligibility is activated. The decision below is the one before activation." }
        }
        @if !principal::is_caller(typed) { (suggestions::for_principal(context, "principal", typed)) }
        @for group in context.query.get_all_trimmed("group") {
            (suggestions::for_principal(context, "group", group))
            @if model.snapshot.find_principal(group).is_some() && model.snapshot.find_added_group(group).is_none() {
                p.notice.warn { (links::principal_by_id_or_name(model, group)) " is not a security group, so it is ignored as an additional group." }
            }
        }
        @for (name, value) in attributes::as_typed(context.query) {
            @if value.contains([',', ';']) {
                p.notice.warn {
                    code { (value) } " is sent as one value. To send several, give each in an Attribute field of its own, as "
                    code { (links::breakable_path(name)) "=VALUE" } "."
                }
            }
            (white_space_remark(name))
            (white_space_remark(value))
        }
        @for (field, value) in context.query.fields() {
            @if ["principal", "action", "scope", "group", "sub"].contains(&field) { (white_space_remark(value)) }
        }
        @for (_, name, values) in attributes::all(context.query).unwrap_or_default().iter() {
            @if name.contains(':') && values == [AttributeValue::Text(String::new())] {
                p.notice.warn { code { (links::breakable_path(name)) } " is sent with an empty value, since a key cannot be sent without one. If a condition compares its value, give the real one." }
            }
            @for value in values {
                @if let AttributeValue::Text(text) = value && let Some(id) = id_meant_by(context, name, text) {
                    p.notice.warn { "A condition compares " code { (links::breakable_path(name)) } " with an id, and not with a name. The id of " code { (text) } " is " code { (id) } "." }
                }
            }
        }
    }
}

/// White space is usually pasted by accident, but the engine can tell the difference.
fn white_space_remark(typed: &str) -> Markup {
    html! {
        @if typed != typed.trim() {
            p.notice.warn {
                @if typed.trim().is_empty() { "A value that has only white space was taken to be empty. " }
                @else { "The white space around " code { (typed.trim()) } " was removed. " }
                code { "rbacd check" } " would keep it, and may decide otherwise."
            }
        }
    }
}

/// Returns the id of the role or principal that `value` names, if the attribute holds such ids.
fn id_meant_by<'v>(context: &PageContext<'v>, attribute: &str, value: &str) -> Option<&'v str> {
    let policy = context.model.policy();
    let attribute = attribute.to_ascii_lowercase();
    if guid::parse(value).is_some() {
        return None;
    }
    let id = if attribute.ends_with("roledefinitionid") {
        &policy.strings[policy.roles[*policy.find_roles(value).first()?].id]
    } else if attribute.ends_with("principalid") {
        policy.principal_id(context.model.snapshot.find_principal(value)?)
    } else {
        return None;
    };
    (id != value).then_some(id)
}
