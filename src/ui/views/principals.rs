//! The Principals view: a searchable list of all principals, and a page for each that shows its
//! roles, deny assignments, groups and members.

use foldhash::HashSet;
use maud::{Markup, html};

use crate::condition::Attributes;
use crate::text::case;
use crate::ui::model::UiModel;
use crate::ui::search::SearchWords;

use crate::engine::GroupPaths;
use crate::policy::{PrincipalId, PrincipalKind, principal};
use crate::review::inventory::{self, AssignmentsQuery, InventoryError};
use crate::review::relevant_rules;
use crate::ui::html::page::HtmlPage;
use crate::ui::html::paging::paginate;
use crate::ui::html::rules::{self, AssignmentColumn};
use crate::ui::html::{elements, eligibilities, fields, links, suggestions};
use crate::ui::page_context::PageContext;
use crate::ui::url::View;

pub fn page(context: &PageContext<'_>) -> HtmlPage {
    let id_or_name = context.query.get("principal");
    if id_or_name.is_empty() {
        return HtmlPage::new(View::Principals.title(), principal_list(context));
    }
    let page = match context.model.snapshot.find_principal(id_or_name) {
        Some(principal) => principal_detail(context, principal)
            .map(|body| HtmlPage::new(context.model.label(principal), body)),
        None => unlisted_principal_detail(context, id_or_name)
            .map(|body| HtmlPage::new(id_or_name, body)),
    };
    page.unwrap_or_else(|error| HtmlPage::not_found(&error.to_string()))
}

fn principal_list(context: &PageContext<'_>) -> Markup {
    let model = context.model;
    let typed = context.query.get_trimmed("find");
    let words = SearchWords::new(typed);
    let mut matches = model.principals_matching(typed);
    // An eligibility does not add its principal to the policy's principals.
    let strings = &*model.policy().strings;
    let only_eligible = Vec::from_iter(model.policy().eligibilities.iter().filter(|one| {
        let names = [one.principal, one.principal_name.unwrap_or(one.principal)]
            .map(|name| case::fold(&strings[name]));
        model.principal_with_id(&strings[one.principal]).is_none()
            && words.matches(&[&names[0], &names[1]])
    }));
    let is_inexact = matches.is_empty() && only_eligible.is_empty();
    if is_inexact {
        matches = model.principals_like(typed);
    }
    html! {
        div.head #found {
            h1 { (View::Principals.title()) " " span.count { (matches.len()) } }
            (fields::search_form(context, "Find by name, address or id"))
        }
        @if is_inexact && matches.is_empty() {
            (elements::empty_state("No principal has all of these words in its names. Try fewer words, or its id."))
        } @else if is_inexact {
            p.notice.warn { "No principal has all of these words in its names. These come close." }
        }
        @if !matches.is_empty() { (principal_table(context, "found", &matches)) }
        (eligibilities::section(context, &only_eligible))
    }
}

fn principal_table(
    context: &PageContext<'_>,
    page_field: &str,
    principals: &[PrincipalId],
) -> Markup {
    let model = context.model;
    let policy = model.policy();
    let page = paginate(context, page_field, principals);
    html! {
        table {
            (elements::table_header(&["Name", "Kind", "Other names", "Id"]))
            tbody {
                @for &principal in page.items {
                    tr {
                        td data-label="Name" { div { (links::principal(model, principal)) } }
                        td data-label="Kind" { (links::principal_kind_label(policy.principals[principal].kind)) }
                        td data-label="Other names" { @for name in other_names(model, principal) { div.other { (links::breakable_name(name)) } } }
                        td data-label="Id" { span.place { (policy.principal_id(principal)) } }
                    }
                }
            }
        }
        (page.links)
    }
}

/// Returns the principal's sign-in name and mail address, unless they repeat its label.
fn other_names(model: &UiModel, principal: PrincipalId) -> Vec<&str> {
    let policy = model.policy();
    let mail = policy.profiles.get(&principal).and_then(|profile| profile.mail);
    let symbols = [policy.principals[principal].display_name, mail].into_iter().flatten();
    let mut names = Vec::from_iter(symbols.map(|name| &policy.strings[name]));
    names.retain(|name| !name.eq_ignore_ascii_case(model.label(principal)));
    names.dedup_by(|one, other| one.eq_ignore_ascii_case(other));
    names
}

/// Lists the eligibilities whose principal has one of these ids.
fn eligibility_section(context: &PageContext<'_>, ids: &HashSet<&str>) -> Markup {
    let policy = context.model.policy();
    let held = Vec::from_iter(
        policy.eligibilities.iter().filter(|one| ids.contains(&policy.strings[one.principal])),
    );
    let of_unknown_roles = policy
        .unknown_role_eligibilities
        .iter()
        .filter(|one| ids.contains(&policy.strings[one.principal]));
    html! {
        (eligibilities::section(context, &held))
        @if let count @ 1.. = of_unknown_roles.count() {
            p.notice.warn { "Eligibilities for roles that no file defines: " (count) ". The warnings at the foot of the page name them." }
        }
    }
}

fn details_card(model: &UiModel, principal: PrincipalId) -> Markup {
    let policy = model.policy();
    let aliases = policy.principal_aliases.iter().filter(|alias| alias.principal == principal);
    let aliases = Vec::from_iter(aliases.map(|alias| &policy.strings[alias.name]));
    let profile = policy.profiles.get(&principal);
    let owners = profile.and_then(|profile| profile.owners.as_deref()).unwrap_or_default();
    let attributes = policy.principals[principal].attributes.as_deref().unwrap_or(Attributes::NONE);
    let rows = html! {
        @if !aliases.is_empty() { dt { "Signs in as" } dd { (rules::collapsible_list(aliases.iter().map(|name| links::breakable_name(name)))) } }
        @if let Some(mail) = profile.and_then(|profile| profile.mail) { dt { "Mail" } dd { (links::breakable_name(&policy.strings[mail])) } }
        @if !owners.is_empty() {
            dt { "Owners" } dd { (rules::collapsible_list(owners.iter().map(|&owner| links::principal_by_id(model, &policy.strings[owner], None)))) }
        }
        @if !attributes.is_empty() {
            dt { "Attributes" }
            dd { @for (_, name, values) in attributes.iter() {
                @let values = Vec::from_iter(values.iter().map(|value| value.to_json().to_string()));
                div { code { (links::breakable_path(name)) } " is " (values.join(", ")) }
            } }
        }
    };
    html! { @if !rows.0.is_empty() { div.card { dl { (rows) } } } }
}

fn action_buttons(context: &PageContext<'_>, id_or_name: &str) -> Markup {
    html! {
        p.actions {
            a.button href=(View::Check.url(&[("principal", id_or_name)])) { "Check their access" }
            @if context.settings.may_edit {
                a.button.primary href=(View::Add.url(&[("principal", id_or_name)])) { "Give them access" }
            }
        }
    }
}

fn unlisted_principal_detail(
    context: &PageContext<'_>,
    id_or_name: &str,
) -> Result<Markup, InventoryError> {
    let snapshot = &context.model.snapshot;
    let denies =
        relevant_rules::denies_applying_to(snapshot, &snapshot.resolve_subject(id_or_name, &[])?)?;
    let eligible =
        eligibility_section(context, &HashSet::from_iter([&*principal::canonical_id(id_or_name)]));
    Ok(html! {
        div.head { div { p.kind { "Principal" } h1 { (id_or_name) } } (action_buttons(context, id_or_name)) }
        @if eligible.0.is_empty() { (suggestions::for_principal(context, "principal", id_or_name)) }
        (elements::empty_state("No role is assigned to this exact id or name."))
        (eligible)
        (rules::deny_section(context, &denies))
    })
}

fn principal_detail(
    context: &PageContext<'_>,
    principal: PrincipalId,
) -> Result<Markup, InventoryError> {
    let model = context.model;
    let snapshot = &model.snapshot;
    let policy = model.policy();
    let definition = &policy.principals[principal];
    let id = policy.principal_id(principal);
    let subject = snapshot.known_subject(principal);
    let paths = snapshot.group_paths(&subject);
    let query = AssignmentsQuery { principal: Some(id.into()), role: None, scope: None };
    let mut assignments = inventory::select_assignments(snapshot, &query, &[])?;
    assignments.sort_by_key(|assignment| &policy.strings[assignment.scope]);
    let denies = relevant_rules::denies_applying_to(snapshot, &subject)?;
    Ok(html! {
        div.head {
            div {
                p.kind { @if model.guests[principal] { "Guest" } @else { (links::principal_kind_label(definition.kind)) } }
                h1 { (model.label(principal)) }
                p.path { code { (id) } " · " (elements::file_location(&policy.strings[definition.location.file], definition.location.line)) }
            }
            (action_buttons(context, links::principal_form_value(model, principal)))
        }
        @if definition.disabled {
            p.notice.bad { strong { "This account is disabled." } " Every request is refused, regardless of its roles." }
        }
        (details_card(model, principal))
        (rules::deny_section(context, &denies))
        section #held {
            (elements::heading_with_count("Role assignments", assignments.len()))
            @if assignments.is_empty() {
                (elements::empty_state("No role is assigned to this principal, directly or through a group."))
            } @else {
                (rules::assignment_table(context, "held", &assignments, &[AssignmentColumn::Role, AssignmentColumn::Scope("Where"), AssignmentColumn::GroupChain(&paths)]))
            }
        }
        (eligibility_section(context, &paths.principals().map(|holder| policy.principal_id(holder)).collect()))
        (groups_section(context, principal, &paths))
        (members_section(context, principal))
    })
}

fn groups_section(context: &PageContext<'_>, principal: PrincipalId, paths: &GroupPaths) -> Markup {
    let model = context.model;
    let mut groups: Vec<_> = paths.principals().filter(|&group| group != principal).collect();
    groups.sort_unstable_by_key(|&group| model.sort_position(group));
    let page = paginate(context, "groups", &groups);
    html! {
        section #groups {
            (elements::heading_with_count("Member of", groups.len()))
            @if groups.is_empty() {
                (elements::empty_state("This principal is not in any security group."))
            } @else {
                table {
                    (elements::table_header(&["Group", "Through"]))
                    tbody {
                        @for &group in page.items {
                            tr {
                                td data-label="Group" { div { (links::principal(model, group)) } }
                                @let path = paths.path_to(model.policy(), group.into());
                                td data-label="Through" { div { (links::group_chain(model, &path[..path.len().saturating_sub(1)])) } }
                            }
                        }
                    }
                }
                (page.links)
            }
        }
    }
}

fn members_section(context: &PageContext<'_>, group: PrincipalId) -> Markup {
    let model = context.model;
    let policy = model.policy();
    let is_member = |&member: &PrincipalId| {
        policy.memberships_of(member).iter().any(|membership| membership.group == group)
    };
    let members: Vec<_> =
        model.principals.iter().map(|entry| entry.principal).filter(is_member).collect();
    let kind = policy.principals[group].kind;
    html! {
        @if !members.is_empty() || kind == PrincipalKind::Group {
            section #members {
                (elements::heading_with_count("Direct members", members.len()))
                @if kind == PrincipalKind::MailGroup { p.quiet { "This is a mail group, so its members get no access through it." } }
                @if members.is_empty() {
                    (elements::empty_state("No policy file lists a member. A request can still add this group, by listing it in the request's groups field."))
                } @else {
                    (principal_table(context, "members", &members))
                }
            }
        }
    }
}
