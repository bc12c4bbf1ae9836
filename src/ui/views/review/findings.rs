//! Renders the flagged rows of the access report.

use maud::{Markup, html};

use crate::review::report::{Flag, Summary, WorstRow};
use crate::text::pluralize;
use crate::ui::html::paging::paginate_with_size;
use crate::ui::html::rules::{self, DisplayedRestrictions};
use crate::ui::html::{elements, links};
use crate::ui::model::UiModel;
use crate::ui::page_context::PageContext;

const FINDINGS_PER_PAGE: usize = 20;

pub fn section(context: &PageContext<'_>, summary: &Summary<'_>) -> Markup {
    let page = paginate_with_size(FINDINGS_PER_PAGE, context, "findings", &summary.worst);
    let omitted = summary.omitted_row_count();
    html! {
        section #findings {
            (elements::heading_with_count("Flagged rows, the worst first", summary.flagged_row_count as usize))
            @if summary.worst.is_empty() {
                (elements::empty_state("No row has a flag."))
            } @else {
                table {
                    (elements::table_header(&["Who", "Role", "Where", "Flags"]))
                    tbody { @for worst in page.items { (row(context.model, worst)) } }
                }
                (page.links)
            }
            @if omitted > 0 { p.quiet { "The CSV has " (pluralize(omitted as usize, "more flagged row")) "." } }
        }
    }
}

fn row(model: &UiModel, WorstRow { row, similar_rows }: &WorstRow<'_>) -> Markup {
    let restrictions = DisplayedRestrictions {
        start: row.start_date_time.as_deref(),
        end: row.end_date_time.as_deref(),
        condition: row.condition.as_deref(),
        is_inactive: false,
    };
    let through = Vec::from_iter(row.through.iter().map(|group| group.to_string()));
    html! {
        tr {
            td data-label="Who" { div {
                (links::principal_by_id(model, &row.principal, row.name.as_deref()))
                @if *similar_rows > 0 { " and " (similar_rows) " more" }
                @if !through.is_empty() { small { "in " (links::group_chain(model, &through)) } }
            } }
            td data-label="Role" { div {
                @if let Some(role) = row.role_id { (links::role(model, role)) }
                (rules::restriction_badges(model, restrictions))
            } }
            td data-label="Where" { div {
                (links::scope(model, &row.scope))
                small { (elements::file_location(&row.file, row.line)) }
            } }
            td data-label="Flags" { div {
                @for flag in row.flags.iter() {
                    @let is_risky = matches!(flag, Flag::Guest | Flag::Orphaned | Flag::Disabled) || flag.needs_logs();
                    span.badge.bad[flag == Flag::Privileged].warn[is_risky] title=(flag.meaning()) { (flag.name()) } " "
                }
                @if let Some(last_used) = row.usage.as_ref().and_then(|usage| usage.last_used.as_ref()) {
                    small { "Last used " (rules::format_time(last_used)) }
                }
            } }
        }
    }
}
