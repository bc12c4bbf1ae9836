//! The Scopes view: the tree of scopes, and the role assignments and deny assignments at the
//! selected scope.

mod check_shortcuts;
mod rule_filter;
mod tree;

use maud::{Markup, html};

use self::check_shortcuts::who_can_links;
use self::rule_filter::RuleFilter;
use self::tree::render_tree;
use crate::engine::{ScopeDepth, normalize_request_scope};
use crate::policy::{Assignment, ScopeRelation};
use crate::review::relevant_rules::{self, RulesForScope};
use crate::ui::html::page::HtmlPage;
use crate::ui::html::paging::paginate;
use crate::ui::html::rules::{self, AssignmentColumn};
use crate::ui::html::{elements, eligibilities, fields, links, suggestions};
use crate::ui::page_context::PageContext;
use crate::ui::search::SearchWords;
use crate::ui::url::View;

/// Shorter lists are easy to read without a filter.
const MIN_ROWS_FOR_FILTER: usize = 12;

pub fn page(context: &PageContext<'_>) -> HtmlPage {
    let requested = Some(context.query.get("scope")).filter(|scope| !scope.is_empty());
    let scope = match normalize_request_scope(requested.unwrap_or("/")) {
        Ok(scope) => scope,
        Err(error) => return HtmlPage::not_found(&error.to_string()),
    };
    let search_text = context.query.get_trimmed("find");
    let body = html! {
        div.split {
            (fields::search_form(context, "Find a scope"))
            div.detail {
                @if search_text.is_empty() { (scope_detail(context, &scope)) } @else { (search_results(context, search_text)) }
            }
            nav.side #below aria-label="Scopes" { (render_tree(context, &scope)) }
        }
    };
    HtmlPage::new(context.model.scope_tree.display_name(&scope), body)
}

fn search_results(context: &PageContext<'_>, search_text: &str) -> Markup {
    let model = context.model;
    let matching = model.scope_tree.search(&SearchWords::new(search_text));
    let page = paginate(context, "found", &matching);
    html! {
        h1 #found { "Scopes matching “" (search_text) "”" }
        @if matching.is_empty() {
            (elements::empty_state("No policy file mentions a matching scope. Try fewer words, or its full path."))
        } @else {
            table {
                (elements::table_header(&["Scope", "Kind", "Rules made there"]))
                tbody {
                    @for &node in page.items {
                        @let node = &model.scope_tree.nodes[node];
                        tr {
                            td data-label="Scope" { div { (links::scope(model, &node.scope)) } }
                            td data-label="Kind" { (links::scope_kind_label(&node.scope)) }
                            td data-label="Rules" { (node.rule_count) }
                        }
                    }
                }
            }
            (page.links)
        }
        @if let Ok(path) = normalize_request_scope(search_text) && model.scope_tree.find(&path).is_none() {
            p { "See what " (links::scope(model, &path)) " inherits." }
        }
    }
}

fn scope_detail(context: &PageContext<'_>, scope: &str) -> Markup {
    let model = context.model;
    let policy = model.policy();
    let RulesForScope { mut direct, mut inherited, mut below, denies, denies_below } =
        relevant_rules::for_scope(policy, scope);
    let filter = RuleFilter::from_query(context);
    let is_related = |rule_scope| {
        policy.hierarchy.relation(&policy.strings[rule_scope], scope) != ScopeRelation::Unrelated
    };
    let eligible = Vec::from_iter(
        policy
            .eligibilities
            .iter()
            .filter(|one| is_related(one.scope) && filter.keeps_eligibility(one)),
    );
    for list in [&mut direct, &mut inherited, &mut below] {
        list.retain(|assignment| filter.keeps_assignment(assignment));
        list.sort_by_cached_key(|assignment| model.sort_position(assignment.principal));
    }
    let enforced_count = denies.iter().filter(|deny| deny.is_enforced()).count();
    let sections = [
        ("denies", "Denies", enforced_count),
        ("audits", "Audit-only denies", denies.len() - enforced_count),
        ("here", "Assigned here", direct.len()),
        ("inherited", "Inherited", inherited.len()),
        ("eligible", "Eligible", eligible.len()),
        ("lower", "Further down", below.len()),
        ("lower-denies", "Denies further down", denies_below.len()),
        (
            "below",
            "Child scopes",
            model
                .scope_tree
                .find(scope)
                .map_or(0, |node| model.scope_tree.nodes[node].children.len()),
        ),
    ];
    html! {
        @if context.query.get("saved") == policy.revision {
            p.notice.good role="status" { strong { "Saved." } " The policy files were changed, but not committed." }
        } @else {
            (suggestions::for_scope(context))
        }
        (links::caveat_notices(model, model.snapshot.incomplete_hierarchy_caveat(scope, ScopeDepth::ScopeAndBelow).as_slice()))
        div.head {
            div {
                p.kind { (links::scope_kind_label(scope)) (parent_link(context, scope)) }
                h1 { (links::breakable_name(model.scope_tree.display_name(scope))) }
                p.path { code { (links::breakable_path(scope)) } }
            }
            p.actions {
                a.button href=(View::Check.url(&[("scope", scope)])) { "Check access here" }
                @if context.settings.may_edit {
                    a.button.primary href=(View::Add.url(&[("scope", scope)])) { "Add access here" }
                }
            }
        }
        @if scope == "/" { (overview(context)) } @else { (who_can_links(scope)) }
        @if sections.iter().any(|&(_, _, count)| count > 0) {
            p.questions.contents {
                span { "Go to" }
                @for (id, label, count) in sections.into_iter().filter(|&(_, _, count)| count > 0) {
                    a.chip.bad[id == "denies"] href={ "#" (id) } { (label) " " strong { (count) } }
                }
            }
        }
        (rules::deny_section(context, &denies))
        @if filter.is_active() || direct.len() + inherited.len() + below.len() > MIN_ROWS_FOR_FILTER { (filter.form(context)) }
        section #here {
            (elements::heading_with_count("Assigned here", direct.len()))
            @if direct.is_empty() {
                (elements::empty_state(if filter.is_active() { "No assignment at this scope matches the filter." } else { "No role is assigned directly at this scope." }))
            } @else {
                (rules::assignment_table(context, "here", &direct, &[AssignmentColumn::Principal, AssignmentColumn::Role]))
            }
        }
        @if !inherited.is_empty() {
            section #inherited {
                (elements::heading_with_count("Inherited from above", inherited.len()))
                (rules::assignment_table(context, "inherited", &inherited, &[AssignmentColumn::Principal, AssignmentColumn::Role, AssignmentColumn::Scope("From")]))
            }
        }
        (eligibilities::section(context, &eligible))
        (child_scope_assignments(context, &below))
        (rules::deny_section_with_title("Deny assignments further down", context, "lower-denies", &denies_below))
    }
}

fn parent_link(context: &PageContext<'_>, scope: &str) -> Markup {
    let tree = &context.model.scope_tree;
    html! {
        @if let Some(parent) = tree.find(scope).and_then(|node| tree.nodes[node].parent).filter(|&parent| parent != tree.root) {
            @let parent = &tree.nodes[parent].scope;
            " in " a href=(View::Scopes.url(&[("scope", parent)])) { (tree.display_name(parent)) }
        }
    }
}

fn overview(context: &PageContext<'_>) -> Markup {
    let model = context.model;
    let policy = model.policy();
    let figures = [
        (policy.assignments.len(), "Assignments"),
        (policy.denies.iter().filter(|deny| deny.is_enforced()).count(), "Denies"),
        (policy.principals.len(), "Principals"),
        (model.role_assignment_counts.iter().filter(|&&count| count > 0).count(), "Roles in use"),
    ];
    html! {
        p.lead { "Choose a scope to see who holds which role there. A role that is assigned at a scope is inherited by every scope below it." }
        dl.figures { @for (count, label) in figures { div { dt { (label) } dd { (count) } } } }
    }
}

/// Lists the assignments below the selected scope, each of which gives access to part of that
/// scope.
fn child_scope_assignments(context: &PageContext<'_>, assignments: &[&Assignment]) -> Markup {
    html! {
        @if !assignments.is_empty() {
            section #lower {
                (elements::heading_with_count("Assigned further down", assignments.len()))
                (rules::assignment_table(context, "lower", assignments, &[AssignmentColumn::Principal, AssignmentColumn::Role, AssignmentColumn::Scope("Only at")]))
            }
        }
    }
}
