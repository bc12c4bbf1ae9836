//! Renders principals, roles, scopes and actions as links, using their display names where they
//! have any.
//!
//! See [`crate::ui::model`] for a principal's *label* and *names*.

use maud::{Markup, html};

use super::elements;
use super::icons::Icon;
use crate::policy::principal::is_caller;
use crate::policy::scope::ScopeKind;
use crate::policy::{Plane, PrincipalId, PrincipalKind, RoleId, action, scope};
use crate::text::guid;
use crate::ui::model::UiModel;
use crate::ui::url::View;

/// A long chain of nested groups is abbreviated to this many groups at each end.
const GROUPS_SHOWN_PER_END: usize = 3;

/// Renders a link to a principal, followed by its sign-in name or its id if its label is ambiguous.
pub fn principal(model: &UiModel, principal: PrincipalId) -> Markup {
    if !model.has_ambiguous_label(principal) {
        return listed_principal(model, principal, None);
    }
    let name =
        Some(principal_form_value(model, principal)).filter(|&name| name != model.label(principal));
    listed_principal(model, principal, name.or(Some(model.policy().principal_id(principal))))
}

/// Returns a principal's label as plain text, followed by its id if the label is ambiguous.
pub fn principal_text(model: &UiModel, principal: PrincipalId) -> String {
    let label = model.label(principal);
    if !model.has_ambiguous_label(principal) {
        return label.into();
    }
    format!("{label} ({})", model.policy().principal_id(principal))
}

/// Renders a link to a principal, followed by its id unless that is also its label.
pub fn principal_with_id(model: &UiModel, principal: PrincipalId) -> Markup {
    listed_principal(model, principal, Some(model.policy().principal_id(principal)))
}

/// Renders a link to a principal that the policy lists.
fn listed_principal(model: &UiModel, principal: PrincipalId, other_name: Option<&str>) -> Markup {
    let id = model.policy().principal_id(principal);
    let definition = &model.policy().principals[principal];
    let label = model.label(principal);
    html! {
        (principal_link(id, html! { (Icon::for_principal_kind(definition.kind)) (breakable_name(label)) }))
        @if let Some(name) = other_name.filter(|&name| name != label) { " " span.place { "(" (breakable_name(name)) ")" } }
        @if model.guests[principal] { " " span.badge.warn { "Guest" } }
        @if definition.disabled { " " span.badge.bad { "Disabled" } }
    }
}

/// Renders the principal that `id_or_name` would refer to in a request.
pub fn principal_by_id_or_name(model: &UiModel, id_or_name: &str) -> Markup {
    match model.snapshot.find_principal(id_or_name) {
        Some(principal_id) => principal(model, principal_id),
        None => principal_as_recorded(model, id_or_name, None),
    }
}

/// Renders the principal with exactly this id. The id may come from a diff or an audit event, so
/// the current policy may not list it. In that case this falls back to [`principal_as_recorded`]
/// with `label`.
pub fn principal_by_id(model: &UiModel, id: &str, label: Option<&str>) -> Markup {
    match model.principal_with_id(id) {
        Some(principal_id) => principal(model, principal_id),
        None => principal_as_recorded(model, id, label),
    }
}

/// Renders a principal with the id and label that it had in an audit event or in another revision.
///
/// Either may since have become a name of another principal. For example, `ana` may have been an id
/// then, and be an alias now. The markup makes that visible.
pub fn principal_as_recorded(model: &UiModel, id: &str, label: Option<&str>) -> Markup {
    let label = label.unwrap_or(id);
    let principal_id = model.principal_with_id(id);
    if principal_id.is_none()
        && let Some(named_principal) = model.snapshot.find_principal(id)
    {
        // The name is not a link, because the link would open the principal that has the name now.
        return html! {
            span.name { (Icon::Unknown) (label) }
            @if label != id { " " span.place { "(" (id) ")" } }
            " " span.quiet { "(now a name of " (principal_with_id(model, named_principal)) ")" }
        };
    }
    let icon = principal_id.map_or(Icon::Unknown, |principal_id| {
        Icon::for_principal_kind(model.policy().principals[principal_id].kind)
    });
    let label_resolves_to_another =
        model.snapshot.find_principal(label).is_some_and(|resolved| Some(resolved) != principal_id);
    let is_label_ambiguous =
        principal_id.is_some_and(|principal_id| model.has_ambiguous_label(principal_id));
    html! {
        (principal_link(id, html! { (icon) (breakable_name(label)) }))
        @if label != id && (label_resolves_to_another || is_label_ambiguous) { " " span.place { "(" (id) ")" } }
    }
}

fn principal_link(id: &str, content: Markup) -> Markup {
    html! { a.name href=(View::Principals.url(&[("principal", id)])) title=(id) { (content) } }
}

/// Returns the text to put in a form field for a principal. This is its sign-in name if a request
/// could use that, and the id otherwise.
pub fn principal_form_value(model: &UiModel, principal: PrincipalId) -> &str {
    let policy = model.policy();
    let name = policy.principals[principal].display_name.map(|name| &policy.strings[name]);
    let usable_name = name
        .filter(|name| !is_caller(name) && model.snapshot.find_principal(name) == Some(principal));
    usable_name.unwrap_or(policy.principal_id(principal))
}

pub fn principal_kind_label(kind: PrincipalKind) -> &'static str {
    match kind {
        PrincipalKind::User => "User",
        PrincipalKind::Group => "Group",
        PrincipalKind::MailGroup => "Mail group",
        PrincipalKind::ServicePrincipal => "Service principal",
        PrincipalKind::Unknown => "Principal",
    }
}

/// One item in an abbreviated chain of nested groups.
pub enum GroupChainItem<'l> {
    Group(&'l str),
    /// The number of groups that are omitted at this point.
    Omitted(usize),
}

pub fn abbreviate_group_chain(groups: &[String]) -> Vec<GroupChainItem<'_>> {
    let mut items: Vec<_> = groups.iter().map(|group| GroupChainItem::Group(group)).collect();
    if items.len() > 2 * GROUPS_SHOWN_PER_END + 1 {
        let middle = GROUPS_SHOWN_PER_END..items.len() - GROUPS_SHOWN_PER_END;
        items.splice(middle.clone(), [GroupChainItem::Omitted(middle.len())]);
    }
    items
}

/// Renders a chain of nested groups, given by id, as "A in B in C". An empty chain is "Directly".
pub fn group_chain(model: &UiModel, groups: &[String]) -> Markup {
    html! {
        @if groups.is_empty() { span.quiet { "Directly" } }
        @for (position, item) in abbreviate_group_chain(groups).into_iter().enumerate() {
            @if position > 0 { span.quiet { " in " } }
            @match item {
                GroupChainItem::Group(id) => (principal_by_id(model, id, None)),
                GroupChainItem::Omitted(count) => { (count) " more groups" },
            }
        }
    }
}

pub fn role(model: &UiModel, role: RoleId) -> Markup {
    role_as_recorded(model, role, None)
}

/// Renders a link to a role, showing `name` (from an audit event) if given, or else the role's
/// current name.
pub fn role_as_recorded(model: &UiModel, role: RoleId, name: Option<&str>) -> Markup {
    let policy = model.policy();
    let role = &policy.roles[role];
    let name = name.unwrap_or(&policy.strings[role.name]);
    html! { a href=(View::Roles.url(&[("role", &policy.strings[role.id])])) { (name) } }
}

pub fn scope(model: &UiModel, scope: &str) -> Markup {
    html! {
        a href=(View::Scopes.url(&[("scope", scope)])) title=(scope) {
            @if scope == "/" { (model.scope_tree.display_name(scope)) } @else { (breakable_path(&model.scope_tree.breadcrumbs(scope).join(" › "))) }
        }
        @if scope::is_management_group(scope) { " " span.quiet { "(management group)" } }
    }
}

/// Returns the kind of an Azure scope, such as a subscription, or just "Scope" for any other path.
pub fn scope_kind_label(scope: &str) -> &'static str {
    if scope == "/" || scope::container(scope).is_some() {
        ScopeKind::of(scope).name()
    } else {
        "Scope"
    }
}

/// Renders an action pattern. A pattern without a wildcard links to the roles that grant that
/// action.
pub fn action_pattern(pattern: &str, plane: Plane) -> Markup {
    html! {
        @if action::is_valid_in_request(pattern) {
            a href=(View::Roles.url(&[("action", pattern), ("plane", plane_field(plane))])) { code { (breakable_path(pattern)) } }
        } @else {
            code { (breakable_path(pattern)) }
            @if pattern == "*" { " " span.quiet { "(every action)" } }
        }
    }
}

/// Returns the value of a link's `plane` field. Only a data action ever needs one.
pub fn plane_field(plane: Plane) -> &'static str {
    if plane.is_data() { plane.name() } else { "" }
}

/// Renders a name or an address that the browser may wrap between its parts.
pub fn breakable_name(name: &str) -> Markup {
    html! { @for part in name.split_inclusive(['@', '.', '_', '#']) { (part) wbr; } }
}

/// Renders a path that the browser may wrap after any slash but a leading one.
pub fn breakable_path(path: &str) -> Markup {
    html! { @for part in path.split_inclusive('/') { (part) @if part.len() > 1 && part.ends_with('/') { wbr; } } }
}

/// Renders a condition with its spaces and line breaks preserved, because they are significant
/// inside its string literals.
pub fn condition(model: &UiModel, text: &str) -> Markup {
    html! {
        code.condition {
            @for (position, line) in text.trim().lines().enumerate() {
                @if position > 0 { br; }
                @let unindented = line.trim_start_matches('\t');
                ("  ".repeat(line.len() - unindented.len())) (annotate_guids(model, unindented, |guid, link| html! { (guid) " " span.meaning { "(" (link) ")" } }))
            }
        }
    }
}

/// Renders a message from the engine as a sentence, with links for the GUIDs in it.
pub fn sentence_with_links(model: &UiModel, text: &str) -> Markup {
    elements::sentence_with(text, |part| annotate_guids(model, part, |_, link| link))
}

/// Renders caveats as prominent warnings.
pub fn caveat_notices(model: &UiModel, notes: &[String]) -> Markup {
    html! { @for note in notes { p.notice.warn { (sentence_with_links(model, note)) } } }
}

/// Renders `text`. `render_guid` gets each GUID of a known principal or role, and a link to that.
fn annotate_guids(
    model: &UiModel,
    text: &str,
    render_guid: impl Fn(&str, Markup) -> Markup,
) -> Markup {
    let mut parts = Vec::new();
    let mut copied_to = 0;
    for range in guid::find_all(text) {
        let Some(link) = guid_link(model, &text[range.clone()]) else { continue };
        parts.push(
            html! { (breakable_path(&text[copied_to..range.start])) (render_guid(&text[range.clone()], link)) },
        );
        copied_to = range.end;
    }
    html! { @for part in parts { (part) } (breakable_path(&text[copied_to..])) }
}

fn guid_link(model: &UiModel, text: &str) -> Option<Markup> {
    let id = guid::canonical(text)?;
    if let Some(role_id) = model.role_with_id(&id) {
        return Some(role(model, role_id));
    }
    Some(principal(model, model.principal_with_id(&id)?))
}
