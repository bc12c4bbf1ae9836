//! The Roles view: a search for roles by name or by action, and a page for each role that shows
//! what it allows and who holds it.

use maud::{Markup, html};

use crate::engine::Certainty;
use crate::policy::{Plane, RoleId};
use crate::review::inventory::{self, AssignmentsQuery, InventoryError, RoleView, RolesQuery};
use crate::review::role_choice::WantedAction;
use crate::review::views::OperationView;
use crate::ui::html::page::HtmlPage;
use crate::ui::html::paging::paginate;
use crate::ui::html::rules::{self, AssignmentColumn};
use crate::ui::html::{elements, eligibilities, fields, links, suggestions};
use crate::ui::page_context::PageContext;
use crate::ui::search::SearchWords;
use crate::ui::url::View;

pub fn page(context: &PageContext<'_>) -> HtmlPage {
    let name_or_id = context.query.get("role");
    if name_or_id.is_empty() {
        return HtmlPage::new(View::Roles.title(), role_search(context));
    }
    page_for_role_name(context, name_or_id)
        .unwrap_or_else(|error| HtmlPage::not_found(&error.to_string()))
}

fn page_for_role_name(
    context: &PageContext<'_>,
    name_or_id: &str,
) -> Result<HtmlPage, InventoryError> {
    let roles = inventory::resolve_roles(context.model.policy(), name_or_id)?;
    let [role] = roles[..] else {
        return Ok(HtmlPage::new(
            name_or_id,
            html! { h1 #found { "Roles named “" (name_or_id) "”" } (role_table(context, &roles)) },
        ));
    };
    let view = inventory::expanded_role(&context.model.snapshot, role, context.now);
    Ok(HtmlPage::new(
        &view.name,
        role_detail(context, &view, context.model.policy().roles[role].bundled)?,
    ))
}

fn role_search(context: &PageContext<'_>) -> Markup {
    let has_action = !context.query.get_trimmed("action").is_empty();
    html! {
        h1 { (View::Roles.title()) }
        form.card action=(View::Roles.segment()) role="search" {
            div.row {
                (fields::labelled_input(context, "find", "Name", "Any words of the name"))
                (fields::action_input(context, "Action to grant"))
                (fields::plane_select(context))
                button.primary { "Find" }
            }
        }
        (suggestions::for_action(context))
        @match matching_roles(context) {
            Ok(roles) => section #found {
                (elements::heading_with_count(if has_action { "Roles that grant the action, narrowest first" } else { "Roles, those in use first" }, roles.len()))
                (links::caveat_notices(context.model, &inventory::role_query_caveats(&context.model.snapshot, &roles_query(context))))
                @if roles.is_empty() {
                    (elements::empty_state("No role matches. Only some of Azure's built-in roles are bundled with rbacd; import a tenant to get them all."))
                } @else {
                    (role_table(context, &roles))
                }
            },
            Err(error) => (elements::error_notice(&error.to_string())),
        }
    }
}

fn roles_query(context: &PageContext<'_>) -> RolesQuery {
    let grants: Vec<_> =
        context.query.get_all_trimmed("action").into_iter().map(String::from).collect();
    let is_data_action = fields::is_data_action(context).filter(|_| !grants.is_empty());
    RolesQuery { grants, is_data_action, ..RolesQuery::default() }
}

fn matching_roles(context: &PageContext<'_>) -> Result<Vec<RoleId>, InventoryError> {
    let model = context.model;
    let query = roles_query(context);
    let mut roles = inventory::select_roles(&model.snapshot, &query, context.now)?;
    let words = SearchWords::new(context.query.get("find"));
    roles.retain(|&role| words.matches(&[&model.role_search_texts[role]]));
    if query.grants.is_empty() {
        roles.sort_by_key(|&role| model.role_assignment_counts[role] == 0);
    }
    Ok(roles)
}

fn role_table(context: &PageContext<'_>, roles: &[RoleId]) -> Markup {
    let model = context.model;
    let policy = model.policy();
    let page = paginate(context, "found", roles);
    let query = roles_query(context);
    let wanted = query
        .grants
        .iter()
        .filter_map(|action| WantedAction::new(&model.snapshot, action, query.is_data_action).ok());
    let wanted = Vec::from_iter(wanted);
    let is_conditional = |role| {
        wanted.iter().any(|action| {
            action.certainty_in(role, &model.snapshot, context.now) == Certainty::Conditional
        })
    };
    html! {
        table {
            (elements::table_header(&["Role", "Kind", "Assignments", "Description"]))
            tbody {
                @for &id in page.items {
                    @let role = &policy.roles[id];
                    tr {
                        td data-label="Role" { div { (links::role(model, id)) @if is_conditional(id) { " " span.badge.warn { "Only if a condition is true" } } } }
                        td.short data-label="Kind" { (role_type_label(role.built_in)) }
                        td data-label="Assignments" { (model.role_assignment_counts[id]) }
                        td.quiet.wide data-label="Description" { @if let Some(description) = role.description { (policy.strings[description]) } }
                    }
                }
            }
        }
        (page.links)
    }
}

fn role_type_label(is_built_in: bool) -> &'static str {
    if is_built_in { "Built-in" } else { "Custom" }
}

fn role_detail(
    context: &PageContext<'_>,
    role: &RoleView,
    is_bundled: bool,
) -> Result<Markup, InventoryError> {
    let model = context.model;
    let query = AssignmentsQuery { principal: None, role: Some(role.id.clone()), scope: None };
    let mut assignments = inventory::select_assignments(&model.snapshot, &query, &[])?;
    assignments.sort_by_cached_key(|assignment| model.sort_position(assignment.principal));
    let policy = model.policy();
    let eligible = Vec::from_iter(
        policy
            .eligibilities
            .iter()
            .filter(|one| policy.strings[policy.roles[one.role].id] == role.id),
    );
    let assignable = role.assignable_scopes.iter().map(|scope| links::scope(model, scope));
    Ok(html! {
        div.head {
            div {
                p.kind { (role_type_label(role.built_in)) " role" }
                h1 { (role.name) }
                p.path { code { (role.id) } " · " @if is_bundled { "bundled with rbacd" } @else { (elements::file_location(&role.file, role.line)) } }
            }
            @if context.settings.may_edit {
                p.actions { a.button.primary href=(View::Add.url(&[("role", &role.id)])) { "Assign this role" } }
            }
        }
        @if let Some(description) = &role.description { p.lead { (description) } }
        section {
            h2 { "Allows" }
            @for block in &role.permissions { div.card { dl { (rules::permission_block(model, block)) } } }
            div.card { dl { dt { "Assignable at" } dd { (rules::collapsible_list(assignable)) } } }
        }
        section #holders {
            (elements::heading_with_count("Held by", assignments.len()))
            @if assignments.is_empty() {
                (elements::empty_state("Nobody holds this role."))
            } @else {
                (rules::assignment_table(context, "holders", &assignments, &[AssignmentColumn::Principal, AssignmentColumn::Scope("Where")]))
            }
        }
        (eligibilities::section(context, &eligible))
        (operations_section(context, role.operations.as_deref().unwrap_or_default()))
    })
}

fn operations_section(context: &PageContext<'_>, operations: &[OperationView]) -> Markup {
    let page = paginate(context, "operations", operations);
    html! {
        section #operations {
            (elements::heading_with_count("Effective operations", operations.len()))
            p.quiet { "Only operations in the operation catalogue are listed. The role's patterns may match other actions too." }
            @if operations.is_empty() {
                p.empty {
                    "None of this role's actions is in the operation catalogue. List your operations in an " code { "operations" }
                    " document, or get Azure's with " code { "rbacd import azure" } "."
                }
            } @else {
                table {
                    (elements::table_header(&["Operation", "Plane"]))
                    tbody {
                        @for operation in page.items {
                            tr {
                                td data-label="Operation" { div {
                                    (links::action_pattern(&operation.name, Plane::from_is_data_action(operation.is_data_action)))
                                    @if operation.conditional { " " span.badge.warn { "Only if a condition is true" } }
                                } }
                                td data-label="Plane" { (Plane::from_is_data_action(operation.is_data_action).name()) }
                            }
                        }
                    }
                }
                (page.links)
            }
        }
    }
}
