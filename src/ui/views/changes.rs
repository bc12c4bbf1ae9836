//! The Changes view: the diff from the `--against` policy to the policy directory.

use std::sync::Arc;

use maud::{Markup, html};

use crate::policy::change::Sides;
use crate::ui::background::{JobState, Jobs};
use crate::ui::comparison::{OwnedDiff, diff_job};
use crate::ui::html::layout::short_hash;
use crate::ui::html::page::HtmlPage;
use crate::ui::html::{diff, elements};
use crate::ui::page_context::{PageContext, ShownPolicy};
use crate::ui::policy_directory::DirectoryLoadState;
use crate::ui::url::View;

pub fn page(
    context: &PageContext<'_>,
    old: Option<DirectoryLoadState>,
    diffs: &Jobs<OwnedDiff>,
) -> HtmlPage {
    let with_heading = |content: Markup| {
        HtmlPage::new(View::Changes.title(), html! { h1 { (View::Changes.title()) } (content) })
    };
    let (Some(baseline), Some(old)) = (&context.settings.baseline, old) else {
        return with_heading(html! {
            p.empty { "There is nothing to compare with. Start " code { "rbacd ui" } " with " code { "--against" } " and an older policy." }
        });
    };
    let Some(old_model) = old.model.as_ref().filter(|_| !old.is_rejected()) else {
        return with_heading(html! {
            div.notice.bad role="alert" {
                p { code { (baseline.name) } " is not a valid policy, so nothing can be compared with it." }
                (elements::error_list(old.diagnostics()))
            }
        });
    };
    if context.shown != ShownPolicy::Current {
        return with_heading(elements::empty_state(
            "The changes cannot be shown until the errors above are fixed.",
        ));
    }
    let snapshots =
        Sides { old: Arc::clone(&old_model.snapshot), new: Arc::clone(&context.model.snapshot) };
    let changes = match diff_job(diffs, snapshots).state() {
        JobState::Running(phrase) => return HtmlPage::in_progress(context, &phrase),
        JobState::Finished(Ok(owned_diff)) => diff::render(context, &owned_diff),
        JobState::Finished(Err(error)) => elements::error_notice(&error),
    };
    with_heading(html! {
        p.lead {
            "From " code { (baseline.name) } " (revision " code { (short_hash(&old_model.policy().revision)) } ") to " code { (context.settings.name) } "."
        }
        (changes)
    })
}
