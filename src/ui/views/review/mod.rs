//! The Review view: the findings of the access report, worst first, and unused access.

mod findings;
mod unused;

use std::sync::Arc;

use maud::{Markup, html};

use crate::engine::normalize_request_scope;
use crate::review::report::{Flag, Flags, OwnerList, Summary};
use crate::text::{Timestamp, pluralize, quoted};
use crate::ui::UiSettings;
use crate::ui::background::{Job, JobState};
use crate::ui::html::page::HtmlPage;
use crate::ui::html::paging::paginate;
use crate::ui::html::{elements, fields, links, suggestions};
use crate::ui::model::UiModel;
use crate::ui::page_context::{PageContext, ShownPolicy};
use crate::ui::review_cache::Review;
use crate::ui::url::{UrlQuery, View};

fn chosen_flags(query: &UrlQuery) -> Result<Flags, String> {
    let parse = |name: &str| {
        let flag = Flag::ALL.into_iter().find(|flag| flag.name() == name);
        flag.ok_or_else(|| format!("there is no flag {}", quoted(name)))
    };
    query.get_all_trimmed("flag").into_iter().map(parse).collect()
}

/// Returns the job that prepares the review with the URL's filters.
pub fn job(
    model: &UiModel,
    query: &UrlQuery,
    settings: &UiSettings,
    now: Timestamp,
) -> Result<Arc<Job<Review>>, String> {
    let typed = Some(query.get_trimmed("scope")).filter(|scope| !scope.is_empty());
    let scope = normalize_request_scope(typed.unwrap_or("/")).map_err(|error| error.to_string())?;
    Ok(model.reviews.review(
        &scope,
        chosen_flags(query)?,
        &settings.logs,
        model.time_windows.locate(now),
    ))
}

pub fn page(context: &PageContext<'_>) -> HtmlPage {
    let state = job(context.model, context.query, context.settings, context.now)
        .map_or_else(|error| JobState::Finished(Err(error)), |job| job.state());
    let content = match state {
        JobState::Running(phrase) => return HtmlPage::in_progress(context, &phrase),
        JobState::Finished(Err(error)) => {
            html! { (form(context, None)) (elements::error_notice(&error)) }
        }
        JobState::Finished(Ok(review)) => sections(context, &review),
    };
    HtmlPage::new(View::Review.title(), html! { h1 { (View::Review.title()) } (content) })
}

fn form(context: &PageContext<'_>, summary: Option<&Summary<'_>>) -> Markup {
    let chosen = chosen_flags(context.query).unwrap_or_default();
    let has_logs = !context.settings.logs.paths.is_empty();
    let count_of =
        |flag: Flag| Some(summary?.flag_counts.iter().find(|counted| counted.flag == flag)?.rows);
    html! {
        form.card action=(View::Review.segment()) {
            fieldset.flags {
                legend { "Only rows with all of these flags" }
                @for flag in Flag::ALL.into_iter().filter(|flag| has_logs || !flag.needs_logs()) {
                    label title=(flag.meaning()) {
                        input type="checkbox" name="flag" value=(flag.name()) checked[chosen.contains(flag)];
                        (flag.name())
                        @if let Some(count) = count_of(flag) { " " span.count { (count) } }
                    }
                }
            }
            div.row { (fields::scope_input(context, "At or below")) button.primary { "Filter" } }
            details {
                summary { "What the flags mean" }
                dl { @for flag in Flag::ALL { dt { (flag.name()) } dd { (flag.meaning()) } } }
            }
        }
        (suggestions::for_scope(context))
    }
}

fn sections(context: &PageContext<'_>, review: &Review) -> Markup {
    let summary = &review.summary;
    let mut filters = Vec::from_iter(
        context.query.get_all_trimmed("flag").into_iter().map(|flag| ("flag", flag)),
    );
    filters.push(("scope", context.query.get_trimmed("scope")));
    html! {
        (form(context, Some(summary)))
        div.head {
            p.questions {
                span { "Go to" }
                a.chip href="#owners" { "Owners of subscriptions" }
                a.chip href="#privileged" { "Privileged custom roles" }
                a.chip href="#unused" { "Unused access" }
            }
            @if context.shown == ShownPolicy::Current && !context.settings.has_revision_moved() {
                a.button href=(View::ReviewCsv.url(&filters)) { "Download " (pluralize(summary.row_count as usize, "row")) " as CSV" }
            } @else {
                p.quiet { "There is no CSV until the problem above is fixed." }
            }
        }
        (elements::note_list("What this report may lack", summary.notes.iter().map(|note| links::sentence_with_links(context.model, note))))
        (findings::section(context, summary))
        (owners_section(context, summary))
        (privileged_roles_section(context, summary))
        (unused::section(context, review.usage.as_deref()))
    }
}

fn owners_section(context: &PageContext<'_>, summary: &Summary<'_>) -> Markup {
    let model = context.model;
    let page = paginate(context, "owners", &summary.subscriptions);
    let list = |OwnerList { count, names, ids }: &OwnerList| {
        html! {
            div {
                strong { (count) }
                ul.items {
                    @for (name, id) in names.iter().zip(ids) { li { (links::principal_by_id(model, id, Some(name))) } }
                    @if *count > names.len() { li { "and " (count - names.len()) " more" } }
                }
            }
        }
    };
    html! {
        section #owners {
            (elements::heading_with_count("Owners of each subscription", summary.subscriptions.len()))
            @if summary.subscriptions.is_empty() {
                (elements::empty_state("The policy names no subscription here."))
            } @else {
                table.rules {
                    (elements::table_header(&["Subscription", "Owners", "Eligible"]))
                    tbody { @for owners in page.items { tr {
                        td data-label="Subscription" { div { (links::scope(model, &owners.subscription)) } }
                        td data-label="Owners" { (list(&owners.owners)) }
                        td data-label="Eligible" { (list(&owners.eligible)) }
                    } } }
                }
                (page.links)
            }
        }
    }
}

fn privileged_roles_section(context: &PageContext<'_>, summary: &Summary<'_>) -> Markup {
    let roles = &summary.privileged_custom_roles;
    let page = paginate(context, "privileged", roles);
    html! {
        section #privileged {
            (elements::heading_with_count("Privileged custom roles", roles.len()))
            @if roles.is_empty() {
                (elements::empty_state("No custom role is privileged."))
            } @else {
                table {
                    (elements::table_header(&["Role", "Assignments", "Written in"]))
                    tbody { @for role in page.items { tr {
                        td data-label="Role" { a href=(View::Roles.url(&[("role", &role.id)])) { (role.name) } }
                        td data-label="Assignments" { (role.assignments) }
                        td data-label="Written in" { (elements::file_location(&role.file, role.line)) }
                    } } }
                }
                (page.links)
            }
        }
    }
}
