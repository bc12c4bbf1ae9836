//! The Add access and Remove access views: a form, a preview of the edit, and the POST that
//! confirms it.

mod form;
mod proposal;

use std::path::Path;

use hyper::StatusCode;
use maud::{Markup, html};

use self::proposal::{PreparedEdit, ProposedEdit};
use crate::edit::{EditError, SaveError, SharedLoader};
use crate::policy::change::Sides;
use crate::text::{Timestamp, parse_duration, pluralize, quoted};
use crate::ui::comparison::OwnedDiff;
use crate::ui::html::page::HtmlPage;
use crate::ui::html::{diff, elements, links, rules, suggestions};
use crate::ui::page_context::PageContext;
use crate::ui::url::{UrlQuery, View};

/// The URL field that is set when the user changed the form and then confirmed. They get a new
/// preview instead, and this field makes it show a notice that nothing was written.
const EDITED_FIELD: &str = "edited";

pub fn page(context: &PageContext<'_>, loader: &SharedLoader) -> HtmlPage {
    let required = [("principal", "a principal"), ("role", "a role"), ("scope", "a scope")];
    let missing = Vec::from_iter(
        required
            .iter()
            .filter(|(name, _)| context.query.get_trimmed(name).is_empty())
            .map(|&(_, noun)| noun),
    );
    // A link from another view fills in one field. Only the form sends empty ones.
    let is_submitted = context.query.fields().any(|(_, value)| value.is_empty());
    let body = html! {
        h1 { (context.view.title()) }
        @if !context.settings.may_edit {
            p.empty { "The web UI is read-only. Start " code { "rbacd ui" } " with " code { "--edit" } " to change access." }
        } @else {
            @if context.view == View::Add { (form::render(context)) }
            (suggestions::for_principal(context, "principal", context.query.get_trimmed("principal")))
            (suggestions::for_scope(context))
            @if !missing.is_empty() && is_submitted {
                (elements::error_notice(&format!("choose {} too", missing.join(" and "))))
            } @else if missing.is_empty() {
                (preview(context, loader).unwrap_or_else(|error| edit_error_notice(&error)))
            } @else if context.view == View::Add {
                (elements::empty_state("Choose a principal, a role and a scope. You will see who gains which access before anything is written."))
            } @else {
                (elements::empty_state("Find the assignment under its scope, its principal or its role, and choose Remove beside it."))
            }
        }
    };
    HtmlPage::new(context.view.title(), body)
}

fn preview(context: &PageContext<'_>, loader: &SharedLoader) -> Result<Markup, EditError> {
    let proposal = ProposedEdit::from_query(context.view, context.query, context.now)?;
    let PreparedEdit { pending, description, notes, removed } =
        proposal.prepare(&context.settings.policy_directory, Some(loader), context.now)?;
    let Some(after) = &pending.new_snapshot else {
        return Ok(html! { p.notice.warn role="status" { (elements::sentence(&description)) } });
    };
    let owned_diff =
        match OwnedDiff::compute(Sides { old: &pending.old_snapshot, new: after }, |_| {}) {
            Ok(owned_diff) => owned_diff,
            // Do not offer to confirm an edit whose effect cannot be shown.
            Err(error) => return Err(EditError::PreviewTooCostly(error)),
        };
    let before = &pending.old_snapshot.policy;
    let role_id = match before.find_roles(proposal.assignment.role)[..] {
        [role] => &before.strings[before.roles[role].id],
        _ => proposal.assignment.role,
    };
    let confirmation = proposal.confirmation_url(role_id, &before.revision, &after.policy.revision);
    let is_adding = context.view == View::Add;
    Ok(html! {
        @if !context.query.get(EDITED_FIELD).is_empty() {
            p.notice.warn role="status" { "The form was changed after its preview, so nothing was written. This is the new preview." }
        }
        div.card.proposal {
            p { (summary(context, &proposal)) small { code { (links::breakable_path(proposal.assignment.scope)) } } small { (elements::sentence(&description)) } }
            form.actions method="post" action=(confirmation) {
                a.button href=(View::Scopes.url(&[("scope", proposal.assignment.scope)])) { "Cancel" }
                @if is_adding {
                    button.primary form=(form::ID) formmethod="post" formaction=(confirmation) {
                        "Confirm and add" @if context.model.snapshot.find_principal(proposal.assignment.principal).is_none() { " as a new principal" }
                    }
                } @else {
                    button.danger { "Confirm and remove" }
                }
            }
        }
        @if removed.len() > 1 {
            div.notice.warn {
                p { strong { "All " (removed.len()) " assignments of this role to this principal at this scope will be removed, whatever their conditions and dates." } }
                (rules::collapsible_list(removed.iter().map(|assignment| html! { (elements::file_location(&assignment.file, assignment.line)) (rules::restriction_badges(context.model, assignment.into())) })))
            }
        }
        (links::caveat_notices(context.model, &notes))
        (diff::render(context, &owned_diff))
    })
}

fn summary(context: &PageContext<'_>, proposal: &ProposedEdit<'_>) -> Markup {
    let model = context.model;
    let spec = &proposal.assignment;
    let role = match model.policy().find_roles(spec.role)[..] {
        [role] => links::role(model, role),
        _ => html! { (spec.role) },
    };
    html! {
        @match model.snapshot.find_principal(spec.principal) {
            Some(principal) => (links::principal_with_id(model, principal)),
            None => { "A new principal, " code { (spec.principal) } "," },
        }
        @if context.view == View::Add { " will be assigned " } @else { " will no longer be assigned " }
        (role) " at " (links::scope(model, spec.scope))
        @if let Some(until) = proposal.until { ", until " (rules::format_time(&until.to_string())) }
        @if let Some(condition) = proposal.condition { ", only if " (links::condition(model, condition)) }
    }
}

/// If `until` is a duration such as `8h`, returns the URL of the same preview with an absolute time
/// instead. A duration counts from now, so it would give a later end each time the URL is used.
pub fn url_with_absolute_end_time(query: &UrlQuery, now: Timestamp) -> Option<String> {
    let typed = query.get_trimmed("until");
    parse_duration(typed).ok()?;
    let end = Timestamp::parse_end_time(typed, now).ok()?.to_string();
    Some(View::Add.url(&query.with_field("until", &end)))
}

/// Returns the URL of a new preview if the submitted form differs from the one that was previewed.
pub fn preview_url_if_form_changed(previewed: &UrlQuery, submitted: &UrlQuery) -> Option<String> {
    let is_unchanged = |&name: &&str| {
        let typed = submitted.get_trimmed(name);
        previewed.get_trimmed(name)
            == if name == "scope" { proposal::without_trailing_slash(typed) } else { typed }
    };
    if submitted.is_empty() || form::FIELDS.iter().all(is_unchanged) {
        return None;
    }
    Some(View::Add.url(&submitted.with_field(EDITED_FIELD, "1")))
}

/// Saves the edit, provided that the revisions before and after it are the ones that were previewed
/// (`from` and `to` in the URL). Returns the URL to redirect to.
pub fn confirm(
    view: View,
    query: &UrlQuery,
    directory: &Path,
    now: Timestamp,
) -> Result<String, EditError> {
    let proposal = ProposedEdit::from_query(view, query, now)?;
    // Unlike a preview, this reads every file afresh.
    let PreparedEdit { pending, .. } = proposal.prepare(directory, None, now)?;
    let to_revision = query.get("to");
    let saved_url =
        View::Scopes.url(&[("scope", proposal.assignment.scope), ("saved", to_revision)]);
    // The edit has already been saved, as happens with the second POST of a double click.
    if pending.old_snapshot.policy.revision == to_revision && pending.new_snapshot.is_none() {
        return Ok(saved_url);
    }
    let is_as_previewed = pending.old_snapshot.policy.revision == query.get("from")
        && pending.new_snapshot.as_ref().is_some_and(|after| after.policy.revision == to_revision);
    if !is_as_previewed {
        return Err(EditError::ChangedSincePreview);
    }
    pending.save()?;
    Ok(saved_url)
}

pub fn error_page(context: &PageContext<'_>, error: &EditError) -> HtmlPage {
    let title = match error {
        EditError::Save(SaveError::PartlyChanged { .. }) => "Partly saved",
        _ => "Not saved",
    };
    let body = html! {
        h1 { (title) }
        (edit_error_notice(error))
        p { a.button href=(context.view.url(&context.query.with_field("from", ""))) { "Preview it again" } }
    };
    HtmlPage { status: StatusCode::CONFLICT, ..HtmlPage::new(title, body) }
}

fn edit_error_notice(error: &EditError) -> Markup {
    let (heading, diagnostics) = match error {
        EditError::InvalidBefore(diagnostics) => (
            "the policy files have errors; fix them before you change access".into(),
            diagnostics.clone(),
        ),
        EditError::InvalidAfter { diagnostics, drafts, failed_guardrails } => {
            let heading = match &failed_guardrails[..] {
                [] => "this change would make the policy invalid, or fail one of its tests".into(),
                names => format!(
                    "this change would break {}: {}",
                    pluralize(names.len(), "guardrail"),
                    Vec::from_iter(names.iter().map(|name| quoted(name))).join(", ")
                ),
            };
            let mut diagnostics = diagnostics.clone();
            // A draft was never written, so the user cannot look up its lines.
            for diagnostic in
                diagnostics.iter_mut().filter(|diagnostic| drafts.contains_key(&diagnostic.file))
            {
                diagnostic.file.clear();
                diagnostic.line = 0;
            }
            (heading, diagnostics)
        }
        _ => return elements::error_notice(&error.to_string()),
    };
    html! {
        div.notice.bad role="alert" {
            p { strong { (elements::sentence(&heading)) } }
            (elements::error_list(&diagnostics))
            @if matches!(error, EditError::InvalidAfter { .. }) {
                small { "Any line number is that of the file as this change would leave it." }
            }
        }
    }
}
