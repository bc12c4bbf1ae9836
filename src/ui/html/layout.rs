//! The layout around every page: navigation, the revision, and notices about the policy directory
//! and the daemon.

use maud::{DOCTYPE, Markup, html};

use super::{elements, rules};
use crate::text::pluralize;
use crate::ui::daemon_status::DaemonStatus;
use crate::ui::html::page::HtmlPage;
use crate::ui::page_context::{PageContext, ShownPolicy};
use crate::ui::policy_directory::DirectoryLoadState;
use crate::ui::url::View;

const SHORT_HASH_LENGTH: usize = 8;

pub struct PageLayout<'f> {
    pub context: &'f PageContext<'f>,
    pub load_state: &'f DirectoryLoadState,
}

impl PageLayout<'_> {
    pub fn render(&self, page: &HtmlPage) -> Markup {
        html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (page.title) " · rbacd" }
                    link rel="stylesheet" href="style.css";
                    link rel="icon" href="icon.svg";
                }
                body {
                    header.top {
                        a.skip href="#main" { "Skip to the content" }
                        a.brand href=(View::Scopes.url(&[])) { img src="icon.svg" alt="" width="22" height="22"; "rbacd" }
                        (self.navigation())
                        (self.status_badges())
                    }
                    main #main {
                        (self.rejection_notice())
                        (self.revision_notice())
                        (self.daemon_notice())
                        (self.daemon_problems())
                        (page.body)
                    }
                    footer { (self.footer()) }
                }
            }
        }
    }

    fn navigation(&self) -> Markup {
        let mut views = vec![
            View::Scopes,
            View::Check,
            View::Principals,
            View::Roles,
            View::Actions,
            View::Review,
            View::Guardrails,
        ];
        if self.context.settings.socket.is_some() {
            views.push(View::History);
        }
        if self.context.settings.baseline.is_some() {
            views.push(View::Changes);
        }
        if self.context.settings.may_edit {
            views.push(View::Add);
        }
        html! {
            nav aria-label="Views" {
                @for view in views {
                    a href=(view.url(&[])) aria-current=[(view == self.context.view).then_some("page")] { (view.title()) }
                }
            }
        }
    }

    fn revision(&self) -> Option<&str> {
        (self.context.shown != ShownPolicy::Nothing).then(|| &*self.context.model.policy().revision)
    }

    fn status_badges(&self) -> Markup {
        html! {
            p.state {
                @match self.revision() {
                    Some(revision) => span { "Revision " code title=(revision) { (short_hash(revision)) } },
                    None => span { "No revision" },
                }
                @if self.load_state.is_rejected() {
                    span.badge.bad { @if self.context.shown == ShownPolicy::LastValid { "Stale" } @else { "Rejected" } }
                }
                @match self.context.daemon_status {
                    DaemonStatus::Running(status) if status.unavailable => span.badge.bad { "Unavailable" },
                    DaemonStatus::Running(status) if Some(&*status.revision) == self.revision() => span.badge.good { "Live" },
                    DaemonStatus::Running(_) => span.badge.warn { "Not live" },
                    DaemonStatus::Unreachable(_) => span.badge.warn { "No answer" },
                    DaemonStatus::Refused(_) => span.badge.warn { "Status unknown" },
                    DaemonStatus::NotConfigured => {},
                }
            }
        }
    }

    fn rejection_notice(&self) -> Markup {
        html! {
            @if self.load_state.is_rejected() {
                div.notice.bad role="alert" {
                    p {
                        strong { "The policy directory has errors, and is rejected." }
                        @match self.context.shown {
                            ShownPolicy::LastValid => " This page shows its last valid revision.",
                            ShownPolicy::Failing => " This page shows the rejected files, which no daemon would serve.",
                            _ => {},
                        }
                        @if self.context.view != View::Guardrails && self.load_state.failing_model.as_ref().is_some_and(|model| model.loaded.guardrails.iter().any(|guardrail| !guardrail.holds)) {
                            " " a href=(View::Guardrails.url(&[])) { "See the broken guardrails." }
                        }
                    }
                    (elements::error_list(self.load_state.diagnostics()))
                }
            }
        }
    }

    fn revision_notice(&self) -> Markup {
        let settings = self.context.settings;
        let is_baseline = self.context.shown == ShownPolicy::Baseline;
        let baseline = settings
            .baseline
            .as_ref()
            .filter(|_| is_baseline || self.context.view == View::Changes);
        let git_revisions = settings
            .git_revision
            .iter()
            .chain(baseline.and_then(|baseline| baseline.git_revision.as_ref()));
        // These two views cover every time.
        let shown_time =
            settings.at.filter(|_| !matches!(self.context.view, View::History | View::Changes));
        html! {
            @if let Some(baseline) = baseline.filter(|_| is_baseline) {
                p.notice.warn { strong { "This page shows the older policy, " code { (baseline.name) } "." } }
            }
            @if let Some(time) = shown_time {
                p.notice.warn { strong { "This page shows access as at " (rules::format_time(&time.to_string())) ", and not as it is now." } }
            }
            @for revision in git_revisions.filter(|revision| revision.has_moved()) {
                p.notice.warn { strong { code { (revision.name) } " has moved since it was read." } " Restart " code { "rbacd ui" } " to read it again." }
            }
        }
    }

    fn daemon_problems(&self) -> Markup {
        let DaemonStatus::Running(status) = self.context.daemon_status else { return html! {} };
        html! {
            @if status.unavailable {
                p.notice.bad role="alert" {
                    strong { "The daemon refuses every request, whatever this page says." }
                    " Its policy is older than " code { "--max-stale" } " or " code { "--max-sync-age" } " allows."
                }
            }
            (elements::note_list("The daemon reports problems", status.problems.iter().map(|problem| elements::sentence(problem))))
        }
    }

    fn daemon_notice(&self) -> Markup {
        html! {
            @match self.context.daemon_status {
                DaemonStatus::Running(_) if matches!(self.context.shown, ShownPolicy::Baseline | ShownPolicy::Failing) => {},
                DaemonStatus::Running(status) if status.stale => div.notice.warn {
                    p { "The daemon has rejected its policy directory, and its live policy is still revision " code { (short_hash(&status.revision)) } "." }
                    @if !self.load_state.is_rejected() { (elements::error_list(&status.diagnostics)) }
                },
                DaemonStatus::Running(status) if status.waiting && Some(&*status.revision) != self.revision() => p.notice.idle {
                    "The daemon has yet to load the latest change to " code { (status.directory) } "."
                },
                DaemonStatus::Running(status) if Some(&*status.revision) != self.revision() => p.notice.warn {
                    "The daemon's live policy is revision " code { (short_hash(&status.revision)) } ", from " code { (status.directory) }
                    ", so its decisions may differ from those shown here."
                },
                DaemonStatus::Unreachable(message) | DaemonStatus::Refused(message) => p.notice.warn { (elements::sentence(message)) },
                _ => {},
            }
        }
    }

    fn footer(&self) -> Markup {
        let settings = self.context.settings;
        let baseline =
            settings.baseline.as_ref().filter(|_| self.context.shown == ShownPolicy::Baseline);
        let warnings = self.load_state.diagnostics();
        html! {
            p {
                "Showing " code { (baseline.map_or(&settings.name, |baseline| &baseline.name)) }
                @if settings.may_edit && baseline.is_none() { ". Edits change its files, but do not commit them." } @else { ", read only." }
            }
            @if baseline.is_none() && !self.load_state.is_rejected() && !warnings.is_empty() {
                details {
                    summary { (pluralize(warnings.len(), "warning")) }
                    (elements::diagnostic_list(warnings.iter()))
                }
            }
        }
    }
}

pub fn short_hash(revision: &str) -> &str {
    revision.get(..SHORT_HASH_LENGTH).unwrap_or(revision)
}
