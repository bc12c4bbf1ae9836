//! The History view: the daemon's audit log, requested with the rights of the user who runs `rbacd
//! ui`.

use std::error::Error;
use std::path::Path;
use std::time::Duration;

use maud::{Markup, html};

use crate::api::{AuditPage, AuditQuery};
use crate::client::{Client, ClientError};
use crate::policy::principal::EVERYONE;
use crate::store::audit::{Action, Event, EventKind};
use crate::ui::daemon_status::DaemonStatus;
use crate::ui::html::layout::short_hash;
use crate::ui::html::page::HtmlPage;
use crate::ui::html::rules::DisplayedRestrictions;
use crate::ui::html::{elements, fields, links, rules, suggestions};
use crate::ui::model::UiModel;
use crate::ui::page_context::PageContext;
use crate::ui::url::View;

/// A page goes on to the end of a revision, so that an edit's removal and addition stay together.
const MIN_EVENTS_PER_PAGE: usize = 50;
const MAX_EVENTS_PER_PAGE: usize = 300;
/// The URL field that is set if the previous page ended within a revision.
const CONTINUED_FIELD: &str = "continued";
/// The timeout is long because a filtered query may read the whole log, and may be queued
/// behind another query.
const AUDIT_TIMEOUT: Duration = Duration::from_secs(60);
const OLD_DAEMON_MESSAGE: &str = "the daemon is too old to list its newest events first; restart it with this version of rbacd, or use `rbacd audit`";

pub fn page(context: &PageContext<'_>) -> HtmlPage {
    let body = html! {
        h1 { (View::History.title()) }
        @match &context.settings.socket {
            Some(socket) => {
                (form(context))
                (suggestions::for_scope(context))
                // A daemon that did not answer for its status would keep this page waiting too.
                @if matches!(context.daemon_status, DaemonStatus::Unreachable(_)) {
                    (elements::empty_state("The history cannot be read until the daemon answers."))
                } @else {
                    @match fetch_audit_page(context, socket) {
                        Ok(page) => (events_section(context, &page)),
                        Err(error) => (elements::error_notice(&error.to_string())),
                    }
                }
            },
            None => p.empty { "The history comes from a daemon's audit log. Start " code { "rbacd ui" } " with " code { "--socket" } " to read it." },
        }
    };
    HtmlPage::new(View::History.title(), body)
}

fn form(context: &PageContext<'_>) -> Markup {
    html! {
        form.card action=(View::History.segment()) {
            div.row {
                @for (name, label) in [("since", "From (UTC)"), ("until", "To (UTC)")] {
                    label { span { (label) } input type="date" name=(name) value=(context.query.get(name)); }
                }
                (fields::scope_input(context, "At or below"))
                button.primary { "Show" }
            }
        }
    }
}

fn fetch_audit_page(context: &PageContext<'_>, socket: &Path) -> Result<AuditPage, Box<dyn Error>> {
    let field_value =
        |name| context.query.get_all_trimmed(name).first().map(|&value| value.to_owned());
    let query = AuditQuery {
        since: field_value("since"),
        until: field_value("until"),
        scope: field_value("scope"),
        after: None,
        before: Some(context.query.get("before").parse().unwrap_or(u64::MAX)),
        limit: Some(MAX_EVENTS_PER_PAGE),
    };
    let target = format!("/v1/audit?{}", serde_urlencoded::to_string(query)?);
    match Client::new(socket).timeout(AUDIT_TIMEOUT).get(&target) {
        // An older daemon has no error code for this.
        Err(ClientError::Rejected { message, .. })
            if message.contains("unknown field `before`") =>
        {
            Err(OLD_DAEMON_MESSAGE.into())
        }
        page => Ok(cut_between_revisions(page?)),
    }
}

fn cut_between_revisions(mut page: AuditPage) -> AuditPage {
    for end in MIN_EVENTS_PER_PAGE..page.events.len() {
        let last = &page.events[end - 1];
        if last.revision != page.events[end].revision {
            page.next = Some(last.seq);
            page.events.truncate(end);
            break;
        }
    }
    page
}

fn events_section(context: &PageContext<'_>, page: &AuditPage) -> Markup {
    let is_cut_short = page.events.len() == MAX_EVENTS_PER_PAGE && page.next.is_some();
    let url_before = |before: &str| {
        let mut fields = context.query.with_field("before", before);
        fields.retain(|&(name, _)| name != CONTINUED_FIELD);
        if is_cut_short && !before.is_empty() {
            fields.push((CONTINUED_FIELD, "1"));
        }
        View::History.url(&fields)
    };
    let is_replaced = |removal: &Event| page.events.iter().any(|event| event.replaces(removal));
    let is_replacement = |event: &Event| page.events.iter().any(|removal| event.replaces(removal));
    html! {
        section {
            h2 { "Changes that went live, newest first" }
            @if is_cut_short || !context.query.get(CONTINUED_FIELD).is_empty() {
                p.notice.warn { "One revision's changes fill several pages. A rule that was only edited may be listed as removed on one page, and as added on another." }
            }
            @if page.events.is_empty() {
                @let is_filtered = context.query.fields().any(|(_, value)| !value.is_empty());
                (elements::empty_state(if is_filtered { "No changes match this scope and period." } else { "The audit log is empty." }))
            } @else {
                table {
                    (elements::table_header(&["When", "Change", "What", "Who", "Where", "By"]))
                    tbody { @for event in page.events.iter().filter(|event| !is_replaced(event)) {
                        (event_row(context.model, event, if is_replacement(event) { Action::Changed } else { event.action }))
                    } }
                }
            }
            p.paging {
                @if !context.query.get("before").is_empty() { a.button href=(url_before("")) { "Newest" } }
                @if let Some(next) = page.next { a.button href=(url_before(&next.to_string())) rel="next" { "Older" } }
            }
        }
    }
}

fn event_row(model: &UiModel, event: &Event, action: Action) -> Markup {
    let is_deny = event.kind == EventKind::DenyAssignment;
    html! {
        tr {
            td.short data-label="When" { (rules::format_time(&event.timestamp)) }
            td data-label="Change" { div {
                @match action {
                    // The colours say whether access is given or taken, which a deny reverses.
                    Action::Granted => span.badge.good[!is_deny].warn[is_deny] { "Added" },
                    Action::Revoked => span.badge.good[is_deny].warn[!is_deny] { "Removed" },
                    Action::Changed => span.badge { "Changed" },
                }
            } }
            td data-label="What" { div { (change_cell(model, event)) } }
            td data-label="Who" { (principals_cell(model, event)) }
            td data-label="Where" { @if let Some(scope) = &event.scope { div { (links::scope(model, scope)) } } }
            td data-label="By" { div {
                @match (&event.commit, &event.caller) {
                    (Some(commit), caller) => { (links::breakable_name(caller.as_deref().unwrap_or_default())) " " span.place title=(commit) { (short_hash(commit)) } },
                    (None, Some(owner)) => { span.quiet { "Not known" } small.short { "File owner: " (owner) } },
                    (None, None) => span.quiet { "Not known" },
                }
            } }
        }
    }
}

fn change_cell(model: &UiModel, event: &Event) -> Markup {
    let restrictions = DisplayedRestrictions {
        start: event.start_date_time.as_deref(),
        end: event.end_date_time.as_deref(),
        condition: event.condition.as_deref(),
        is_inactive: false,
    };
    let role = event.role_definition_id.as_deref().and_then(|id| model.role_with_id(id));
    let role = role.map(|role| links::role_as_recorded(model, role, event.role_name.as_deref()));
    html! {
        @match (event.kind, role, &event.group_id) {
            (EventKind::RoleAssignment, Some(role), _) => (role),
            (EventKind::Eligibility, Some(role), _) => { "Eligibility for " (role) },
            (EventKind::RoleDefinition, Some(role), _) => { "Definition of " (role) },
            (EventKind::Membership, _, Some(group)) => {
                "Membership of " (links::principal_as_recorded(model, group, event.group_name.as_deref()))
            },
            _ => (links::sentence_with_links(model, &event.summary())),
        }
        (rules::restriction_badges(model, restrictions))
        @if let Some(detail) = &event.detail { small { (links::sentence_with_links(model, detail)) } }
    }
}

fn principals_cell(model: &UiModel, event: &Event) -> Markup {
    let render_principal = |id: &String| match &**id {
        EVERYONE => html! { "Everyone" },
        id => links::principal_by_id(model, id, None),
    };
    html! {
        @if let Some(id) = event.principal_id.as_ref().filter(|_| event.principals.len() <= 1) {
            div { (links::principal_as_recorded(model, id, event.principal_name.as_deref())) }
        } @else if !event.principals.is_empty() {
            div { (rules::collapsible_list(event.principals.iter().map(render_principal))) }
        }
    }
}
