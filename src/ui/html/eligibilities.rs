//! Renders PIM eligibilities as a table.

use maud::{Markup, html};

use super::paging::paginate;
use super::rules::{self, DisplayedRestrictions};
use super::{elements, links};
use crate::policy::{AssignmentApplicability, Eligibility};
use crate::ui::page_context::PageContext;

/// Renders nothing if there are no eligibilities.
pub fn section(context: &PageContext<'_>, eligibilities: &[&Eligibility]) -> Markup {
    let page = paginate(context, "eligible", eligibilities);
    html! {
        @if !eligibilities.is_empty() {
            section #eligible {
                (elements::heading_with_count("Eligible", eligibilities.len()))
                p.quiet { "An eligibility grants nothing until it is activated in Privileged Identity Management." }
                table {
                    (elements::table_header(&["Who", "Role", "Where", "Written in"]))
                    tbody { @for eligibility in page.items { (row(context, eligibility)) } }
                }
                (page.links)
            }
        }
    }
}

fn row(context: &PageContext<'_>, eligibility: &Eligibility) -> Markup {
    let model = context.model;
    let strings = &*model.policy().strings;
    let &Eligibility {
        principal, principal_name, role, scope, condition, validity, location, ..
    } = eligibility;
    let start = validity.start_rfc_3339();
    let end = validity.end_rfc_3339();
    let restrictions = DisplayedRestrictions {
        start: start.as_deref(),
        end: end.as_deref(),
        condition: condition.map(|condition| &strings[condition.original]),
        is_inactive: validity.applicability(context.now) != AssignmentApplicability::Applies,
    };
    html! {
        tr {
            td data-label="Who" { div { (links::principal_by_id(model, &strings[principal], principal_name.map(|name| &strings[name]))) } }
            td data-label="Role" { div { (links::role(model, role)) (rules::restriction_badges(model, restrictions)) (rules::description(model, location)) } }
            td data-label="Where" { div { (links::scope(model, &strings[scope])) } }
            td data-label="Written in" { (elements::file_location(&strings[location.file], location.line)) }
        }
    }
}
