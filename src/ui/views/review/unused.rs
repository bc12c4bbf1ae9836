//! Renders what the logs of `--log` suggest removing or narrowing.

use std::collections::BTreeMap;

use maud::{Markup, html};

use crate::policy::AssignmentId;
use crate::review::least_privilege::Suggestion;
use crate::review::views::AssignmentView;
use crate::text::{Timestamp, pluralize};
use crate::ui::html::paging::paginate;
use crate::ui::html::{elements, links, rules};
use crate::ui::page_context::PageContext;
use crate::ui::review_cache::Usage;

pub fn section(context: &PageContext<'_>, usage: Option<&Usage>) -> Markup {
    html! {
        section #unused {
            h2 { "Unused access" }
            @match usage {
                None => p.empty { "To find it, start " code { "rbacd ui" } " with " code { "--log" } " and a decision log or an activity log." },
                Some(usage) => (suggestions(context, usage)),
            }
        }
    }
}

fn suggestions(context: &PageContext<'_>, usage: &Usage) -> Markup {
    let mut changes = Vec::new();
    let mut kept: BTreeMap<&str, usize> = BTreeMap::new();
    for &id in &usage.assignments {
        match usage.findings.suggestions[id] {
            Suggestion::Keep(reason) => *kept.entry(reason).or_default() += 1,
            Suggestion::Remove | Suggestion::Replace(_) => changes.push(id),
        }
    }
    let page = paginate(context, "unused", &changes);
    let notes = [usage.logs.notes_on_use(), usage.findings.notes.clone()].concat();
    html! {
        p.quiet { (elements::sentence(&usage.logs.describe())) }
        p.quiet { "The logs were read at " (rules::format_time(&Timestamp::from(usage.read_at).to_string())) ". Restart " code { "rbacd ui" } " to include newer lines." }
        (links::caveat_notices(context.model, &notes))
        @if changes.is_empty() {
            (elements::empty_state("The logs give no reason to remove or narrow any assignment."))
        } @else {
            table {
                (elements::table_header(&["Who", "Role", "Where", "Suggestion"]))
                tbody { @for &id in page.items { (row(context, id, &usage.findings.suggestions[id])) } }
            }
            (page.links)
        }
        ul.quiet { @for (reason, count) in kept { li { "Keep " (pluralize(count, "assignment")) ": " (reason) } } }
    }
}

fn row(context: &PageContext<'_>, id: AssignmentId, suggestion: &Suggestion) -> Markup {
    let model = context.model;
    let strings = &*model.policy().strings;
    let assignment = &model.policy().assignments[id];
    let view = AssignmentView::new(assignment, model.policy(), "/", context.now);
    html! {
        tr {
            td data-label="Who" { div { (links::principal(model, assignment.principal)) } }
            td data-label="Role" { div { (links::role(model, assignment.role)) (rules::restriction_badges(model, (&view).into())) } }
            td data-label="Where" { div {
                (links::scope(model, &strings[assignment.scope]))
                small { (elements::file_location(&strings[assignment.location.file], assignment.location.line)) }
            } }
            td data-label="Suggestion" { div {
                span.badge.warn { (suggestion.name()) }
                @if let Suggestion::Replace(replacements) = suggestion {
                    @for one in replacements { div { "with " (links::role(model, one.role)) " at " (links::scope(model, &one.scope)) } }
                }
            } }
        }
    }
}
