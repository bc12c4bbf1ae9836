//! The Guardrails view: whether each guardrail is kept, and the requests that break it.

use maud::{Markup, html};

use crate::load::{GuardrailResult, GuardrailViolations, MAX_COUNTEREXAMPLES, TestFailure};
use crate::policy::{Guardrail, Symbol};
use crate::review::views::BlockView;
use crate::ui::html::page::HtmlPage;
use crate::ui::html::paging::paginate_with_size;
use crate::ui::html::{elements, links, rules};
use crate::ui::page_context::{PageContext, ShownPolicy};
use crate::ui::url::{self, View};

const GUARDRAILS_PER_PAGE: usize = 20;

struct ProvedGuardrail<'g> {
    definition: &'g Guardrail,
    result: &'g GuardrailResult,
    failure: Option<&'g TestFailure>,
}

pub fn page(context: &PageContext<'_>) -> HtmlPage {
    if context.shown == ShownPolicy::LastValid {
        let message = "The guardrails cannot be proved until the errors above are fixed.";
        return HtmlPage::new(
            View::Guardrails.title(),
            html! { h1 { (View::Guardrails.title()) } (elements::empty_state(message)) },
        );
    }
    let loaded = &context.model.loaded;
    let mut failures = loaded.failed_tests.iter().filter(|failure| failure.guardrail.is_some());
    let mut guardrails = Vec::new();
    for (definition, result) in context.model.policy().guardrails.iter().zip(&loaded.guardrails) {
        let failure = if result.holds { None } else { failures.next() };
        guardrails.push(ProvedGuardrail { definition, result, failure });
    }
    guardrails.sort_by_key(|guardrail| guardrail.result.holds);
    let page = paginate_with_size(GUARDRAILS_PER_PAGE, context, "guardrails", &guardrails);
    let body = html! {
        h1 { (View::Guardrails.title()) }
        p.lead { "A guardrail says what must never be allowed. It is proved for every possible request, and a policy that breaks one does not go live." }
        section #guardrails {
            @let kept = guardrails.iter().filter(|guardrail| guardrail.result.holds).count();
            h2 { (kept) " of " (guardrails.len()) " kept" }
            @if guardrails.is_empty() {
                p.empty { "The policy has no guardrails. Write one with " code { "never" } " in a file named " code { "*.test.json" } "." }
            }
            @for guardrail in page.items { (card(context, guardrail)) }
            (page.links)
        }
    };
    HtmlPage::new(View::Guardrails.title(), body)
}

fn card(
    context: &PageContext<'_>,
    &ProvedGuardrail { definition, result, failure }: &ProvedGuardrail<'_>,
) -> Markup {
    let found = failure
        .and_then(|failure| failure.guardrail.as_ref())
        .filter(|found| !found.violations.is_empty());
    html! {
        div.card.gained[result.holds].deny[!result.holds] {
            h3 {
                @if result.holds { span.badge.good { "Kept" } }
                @else if found.is_some() { span.badge.bad { "Broken" } }
                @else { span.badge.bad { "Not proved" } }
                span { (result.name) }
                (elements::file_location(&result.file, result.line))
            }
            dl {
                (definition_rows(context, definition))
                dt { "Covers" }
                dd { @if result.planes.is_empty() { "No action" } @else { (elements::sentence(&format!("{} actions", result.planes.join(" and ")))) } }
                @if let Some(found) = found { dt { "Broken by" } dd { (counterexamples(context, found)) } }
                @else if let Some(failure) = failure { dt { "Why" } dd { (elements::diagnostic_list([&failure.diagnostic].into_iter())) } }
            }
            @if !result.warnings.is_empty() { div.notice.warn { (elements::diagnostic_list(result.warnings.iter())) } }
        }
    }
}

fn definition_rows(context: &PageContext<'_>, guardrail: &Guardrail) -> Markup {
    let model = context.model;
    let strings = &*model.policy().strings;
    let list = |ids: &[Symbol]| {
        rules::collapsible_list(
            ids.iter().map(|&id| links::principal_by_id_or_name(model, &strings[id])),
        )
    };
    html! {
        dt { "Never for" }
        dd {
            @match &guardrail.principals { Some(ids) => (list(ids)), None => "Anyone" }
            @if guardrail.only_guests { " " span.badge { "Guests only" } }
            @if guardrail.with_eligible == Some(true) { " " span.badge { "Even after activating a role" } }
            @if guardrail.with_added_groups == Some(true) { " " span.badge { "Even with added groups" } }
        }
        @if !guardrail.excluded.is_empty() { dt { "Excluded" } dd { (list(&guardrail.excluded)) } }
        dt { "Where" }
        dd { (links::scope(model, &strings[guardrail.scope])) @if guardrail.only_at_scope { ", and not below it" } @else { " and below" } }
        @for block in BlockView::from_blocks(&guardrail.blocks, strings) { (rules::permission_block(model, &block)) }
        @if let Some(condition) = guardrail.condition { dt { "Condition" } dd { (links::condition(model, &strings[condition.original])) } }
    }
}

fn counterexamples(context: &PageContext<'_>, found: &GuardrailViolations) -> Markup {
    html! {
        ul.diagnostics {
            @for (violation, request) in found.violations.iter().zip(&found.counterexamples) {
                // Such a request is refused until the role is activated, which indirect access shows.
                @let (list, eligible) = if violation.eligible { ("indirect", "1") } else { ("", "") };
                li {
                    (links::sentence_with_links(context.model, &violation.summary))
                    a href=(url::check_of_request(request, &[(ShownPolicy::FIELD, context.shown.field_value()), ("list", list), (url::ELIGIBLE_FIELD, eligible)])) {
                        "Open in Check access" span.unseen { " for " (violation.principal) }
                    }
                }
            }
            @if found.violations.len() == MAX_COUNTEREXAMPLES { li { "Others may break it too." } }
        }
    }
}
